//! Reads tables and update streams as people have them, and writes results. It knows nothing of
//! queries or plans. Where input is ambiguous it stops, and names the option of `cq` that settles it.
//!
//! ```
//! use cq_io::{Expected, Options, TableReader};
//!
//! let file = "Stores, March\n\nid;city\n1;\"Zürich\"\n".as_bytes();
//! let mut table = TableReader::new(file, "stores.csv", &Options::default(), &Expected::default())?;
//! assert_eq!(table.columns(), Some(&["id".to_owned(), "city".to_owned()][..]));
//! let mut row = Vec::new();
//! assert_eq!(table.read_row(&mut row)?, Some(4));
//! assert_eq!(row, [1.into(), "Zürich".into()]);
//! # Ok::<(), cq_io::Error>(())
//! ```

#[cfg(feature = "arrow")]
pub mod arrow;
mod debezium;
mod defaults;
mod delimited;
mod encodings;
mod error;
mod event;
mod find;
mod folder;
mod format;
mod inference;
mod input;
mod json;
mod kind;
mod names;
mod nulls;
mod open;
mod options;
mod packing;
#[cfg(feature = "xlsx")]
mod sheet;
mod table;
mod target;
mod updates;
mod writer;

#[cfg(feature = "arrow")]
pub use arrow::{export::HeldRows, frame::Frame};
pub use cq_value::{Action, Column, Type, Value};
pub use error::{Error, ErrorKind};
pub use event::Event;
pub use find::Directory;
pub use find::find_table;
pub use format::Expected;
pub use format::{Origin, Piece};
pub use input::Interrupted;
pub use json::json_objects::JsonObjects;
pub use kind::is_text;
pub use options::{DateOrder, Header, Options, TimeUnit};
pub use table::TableReader;
pub use target::Target;
pub use target::{Facts, TableName};
pub use updates::NextOrCommit;
pub use updates::{Next, UpdateReader};
pub use writer::{Format, Writer};
