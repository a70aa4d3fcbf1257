//! Runs a plan: loads it, keeps it up to date, and lists its rows and its changes. It sees words,
//! never text or files. Its tests go through `cq-engine`.
//!
//! This crate is public for the other `cq` crates only, and may change in any release.
//!
//! ```
//! use cq_storage::{Meter, Rows};
//! use cq_viewtree::{Block, Inputs, Measures, Treatment, Tree, Visit};
//! use cq_vo::{Demands, Plan};
//!
//! struct Seven;
//! impl Inputs for Seven {
//!     fn expected_rows(&self, _: cq_syntax::RelationId) -> usize { 1 }
//!     fn pull(&mut self, _: cq_syntax::RelationId, visit: Visit<'_>) {
//!         let rows = Rows::from_words(vec![7], 1, 1);
//!         _ = visit(Block { rows: rows.all(), columns: &[0], weights: &mut [1], annotations: None });
//!     }
//! }
//!
//! let plan = Plan::new(&"Q(A) = R(A)".parse()?, &Demands::default(), &());
//! let mut tree = Tree::new(&plan, Measures::default(), &[Treatment::default()], &[0]);
//! let meter = &mut Meter::new(1 << 20);
//! tree.load_static(&mut Seven, meter).unwrap();
//! tree.load_dynamic(&mut Seven, meter).unwrap();
//! let mut rows = tree.rows();
//! assert!(rows.advance() && rows.binding() == [7]);
//! # Ok::<(), cq_syntax::Error>(())
//! ```

mod ahead;
mod annotation;
mod apply;
mod block;
mod bucket;
mod candidates;
mod check;
mod compile;
mod count;
mod cursor;
mod data;
mod dependency;
mod extrema;
mod extreme;
mod freezer;
mod frozen;
mod journal;
mod leaf;
mod load;
mod loops;
mod node;
mod regions;
mod route;
mod support;
mod totals;
mod tree;
mod update;
mod value;
mod version;
mod warm;

pub use annotation::{Annotation, Annotations, Lanes, Measures};
pub use block::{Block, Inputs, Visit};
pub use compile::{can_hold, entrances_of, takes_back_extrema};
pub use cursor::Cursor;
pub use extreme::{Extreme, SortKey, Tail};
pub use load::TooLarge;
pub use tree::{Treatment, Tree, cuts_joins};
pub use version::Version;
