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

mod cells;
mod debezium;
mod delimited;
mod dialect;
mod encodings;
mod error;
mod event;
mod format;
mod input;
mod json;
mod json_table;
mod options;
#[cfg(feature = "parquet")]
mod parquet;
mod pieces;
mod records;
mod spelling;
mod table;
mod target;
mod updates;
mod writer;

pub use cq_value::{Action, Column, Type, Value};
pub use error::{Error, ErrorKind};
pub use event::Event;
pub use format::Expected;
pub use options::{DateOrder, Header, Options, TimeUnit};
pub use table::{TableReader, find_table};
pub use target::Target;
pub use updates::{Next, UpdateReader};
pub use writer::{Format, Writer};

/// For the other `cq` crates only. May change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::pieces::{Piece, Wanted};
}
