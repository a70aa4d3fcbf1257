//! Runs a plan: loads it, keeps it up to date, and lists its rows and its changes. It sees words,
//! never text or files. Its tests go through `cq-engine`.
//!
//! This crate is public for the other `cq` crates only, and may change in any release.
//!
//! ```
//! use cq_storage::Meter;
//! use cq_viewtree::{Input, Measures, Tree};
//! use cq_vo::{VarSet, internal::Plan};
//!
//! let plan = Plan::new(&"Q(A) = R(A)".parse()?, &VarSet::default(), &());
//! let mut input = Input::new(1, Measures::default(), true);
//! input.rows.push([7]);
//! let tree = Tree::load(&plan, &[input], Measures::default(), &Meter::new(1 << 20)).unwrap();
//! let mut rows = tree.rows();
//! assert!(rows.advance() && rows.binding() == [7]);
//! # Ok::<(), cq_syntax::Error>(())
//! ```

mod annotation;
mod cursor;
mod frozen;
mod join;
mod journal;
mod load;
mod node;
mod payload;
mod prefetch;
mod probes;
mod route;
mod support;
mod totals;
mod tree;
mod update;
mod warm;
mod widen;

pub use annotation::{Annotation, Extreme, Measures};
pub use cursor::{Cursor, Version};
pub use load::{Input, TooLarge};
pub use prefetch::BLOCK;
pub use tree::Tree;
