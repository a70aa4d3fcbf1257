//! The storage under `cq-engine`: words and their dictionary, flat tables, buckets, lists and a worst-case
//! optimal join. Everything grows in pieces of bounded size, so no operation pays for a doubling.
//!
//! This crate is public for the other `cq` crates only, and may change in any release.
//!
//! ```
//! use cq_storage::Table;
//!
//! let mut table = Table::new(2, 1);
//! let (row, fresh) = table.insert(&[7, 8]);
//! assert!(fresh && table.find(&[7, 8]) == Some(row));
//! ```

mod arena;
mod buckets;
mod dictionary;
mod directory;
mod index;
mod join;
mod lists;
mod meter;
mod octet;
mod pages;
mod pool;
mod rows;
mod shared;
pub mod steps;
mod stop;
mod table;
mod word;

pub use arena::Arena;
pub use buckets::{Bucket, Buckets, Outcome};
pub use dictionary::Dictionary;
pub use join::Join;
pub use lists::{Lists, Slot};
pub use meter::Meter;
pub use octet::Octet;
pub use pool::Pool;
pub use prefetch_index::prefetch_index as prefetch;
pub use rows::{Repeats, Rows, Slice, Weight, WeightedRows, WeightedSlice};
pub use shared::SharedDictionary;
pub use stop::Stop;
pub use table::{Probe, RowId, Table};
pub use word::{
    Key, Long, NULL, Spill, Spilled, UNKNOWN, Word, as_decimal, as_failure, as_integer,
    as_short_text, copy_words, from_decimal, from_failure, from_integer, gather, pack_decimal,
    pack_integer, pack_text,
};
