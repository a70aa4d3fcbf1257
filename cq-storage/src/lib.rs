//! The storage under `cq-engine`: words and their dictionary, flat tables, lists and a worst-case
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
mod dictionary;
mod index;
mod join;
mod lists;
mod meter;
mod rows;
pub mod steps;
mod table;
mod word;

pub use arena::Arena;
pub use dictionary::Dictionary;
pub use index::Place;
pub use join::Join;
pub use lists::{Lists, Slot};
pub use meter::Meter;
pub use prefetch_index::prefetch_index as prefetch;
pub use rows::Rows;
pub use table::{RowId, Table};
pub use word::{Key, NULL, Word, as_integer, gather};
