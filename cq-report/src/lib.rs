//! What `cq classify`, `cq explain` and `cq hardness` say. Each report prints as the command's words, which may change,
//! and has the command's JSON or rows, which do not. The crate serves the other `cq` crates, and may change.
//!
//! ```
//! use cq_engine::Database;
//! use cq_report::{Classification, Explanation};
//!
//! let query = "Q(A,B) = R(A), S^s(A,B), T(B)".parse()?;
//! assert!(Classification::new(&query).to_string().contains("Make R static"));
//!
//! let views = Database::builder([&query]).table("S", [[1, 2], [1, 3]]);
//! assert!(Explanation::new(views)?.svg()?.starts_with("<svg"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod classification;
mod error;
mod explanation;
mod forecast;
mod hardness;
mod pictures;
mod prose;
mod states;

pub use classification::{Classification, overview};
pub use error::Error;
pub use explanation::Explanation;
pub use hardness::{Experiment, Hardness, Measurement, embed, values};
pub use pictures::plan_svg;
pub use prose::{feed_delay, slow_updates_in_brief};
