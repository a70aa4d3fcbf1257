//! Tells whether a join query can be kept up to date in constant time per update, and why.
//!
//! The classes are those of "Tractable Conjunctive Queries over Static and Dynamic Relations"
//! (Kara, Luo, Nikolic, Olteanu, Zhang). This crate reads only the query: it needs no data, no LP
//! solver and no threads. With the `serde` feature its answers are `Serialize`.
//!
//! ```
//! use cq_classify::{Class, classify, freeze};
//!
//! let query = "Q(A,B) = R^d(A), S^s(A,B), T^d(B)".parse()?;
//! assert_eq!(classify(&query).class, Class::Exp);
//! assert_eq!(freeze(&query).sets.len(), 2); // make R static, or make T static
//! # Ok::<(), cq_classify::Error>(())
//! ```

mod bounds;
mod freeze;
mod keys;
mod redundancy;
mod verdict;

pub use bounds::{Conjecture, LowerBound};
pub use cq_hypergraph::{CyclicCore, HierarchyViolation, JoinTree, UnsafePath};
pub use cq_syntax::{AtomId, Error, Mark, Query, RelationId, VarId};
pub use freeze::{Freeze, freeze};
pub use keys::{Key, close};
pub use redundancy::{Redundancy, redundancy};
pub use verdict::{Class, Outlook, Verdict, classify};
