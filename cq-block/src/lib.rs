//! Rows as typed words, from the readers to the engine: how each type is encoded, which columns of a
//! table are kept, the forms in which rows travel, and expressions that run over many rows at once.
//!
//! This crate is public for the other `cq` crates only, and may change in any release.
//!
//! ```
//! use cq_block::Codec;
//! use cq_storage::Pool;
//! use cq_value::Type;
//!
//! let money = Codec::new(Some(Type::Decimal { precision: 9, scale: 2 }));
//! assert_eq!(money.parse(b"12.5"), Some(1250));
//! assert_eq!(money.decode(1250, &Pool::default()).to_string(), "12.5");
//! ```

mod cell;
mod chunk;
mod codec;
mod columns;
mod expression;
mod float;
mod instruction;
mod layout;
mod lowering;
mod pack;
mod parcel;
mod spelling;

pub use cell::Cell;
pub use chunk::{Chunk, Form, RowWords};
pub use codec::Codec;
pub use columns::{ColumnWords, Columns};
pub use expression::{Expression, Scope, Selection};
pub use layout::{BadCell, Layout};
pub use pack::{pack, unpack};
pub use parcel::{Parcel, Run, Singles, Stretch, Update};
