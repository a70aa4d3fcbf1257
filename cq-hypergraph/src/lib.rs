//! The structure of a conjunctive query: safe paths, join trees, free-connexity, hierarchy and
//! static parts. Each check returns a witness. This crate knows nothing of classes or widths.
//!
//! ```
//! use cq_hypergraph::Hypergraph;
//!
//! let graph = Hypergraph::new(&"Q(A,B) = R^d(A), S^s(A,B), T^d(B)".parse()?);
//! assert!(graph.join_tree().is_ok());
//! assert_eq!(graph.shortest_unsafe_path().map(|path| path.variables.len()), Some(2));
//! # Ok::<(), cq_syntax::Error>(())
//! ```

mod acyclic;
mod dependency;
mod graph;
mod hierarchy;
mod parts;
mod paths;
mod var_set;

pub use acyclic::{CyclicCore, JoinTree};
pub use dependency::{Dependencies, Dependency};
pub use graph::{Edge, Hypergraph};
pub use hierarchy::HierarchyViolation;
pub use parts::StaticPart;
pub use paths::UnsafePath;
pub use var_set::VarSet;
