//! Turns a query into a plan: edge covers, variable orders, widths, rewritings and their safety.
//! This crate never sees a row.
//!
//! ```
//! use cq_vo::{VariableOrder, preprocessing_width};
//!
//! let query = "Q(A,C,D) = R^d(A,D), S^s(A,B), T^s(B,C), U^d(D)".parse()?;
//! assert_eq!(preprocessing_width(&query).map(|width| width.value.to_string()).as_deref(), Some("2"));
//!
//! let order = VariableOrder::parse(&query, "D(A(C(B)))")?;
//! assert!(order.is_canonical() && order.is_free_top());
//! assert_eq!(order.rewrite().violations(), []);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod cover;
mod error;
mod fan_out;
mod fraction;
mod keys;
mod layout;
mod node;
mod order;
mod plan;
mod planner;
mod rewriting;
mod safety;
mod score;
mod search;
mod statistics;
mod tiers;
mod twins;
mod width;

pub use cover::{EdgeCover, edge_cover};
pub use cq_hypergraph::{Dependencies, Dependency};
pub use cq_hypergraph::{Hypergraph, VarSet};
pub use cq_syntax::Query;
pub use error::Error;
pub use fraction::Fraction;
pub use keys::Widening;
pub use node::{Input, Join, Node, NodeId, Source};
pub use order::VariableOrder;
pub use plan::{Origin, Plan, Step, Walk};
pub use planner::{Aim, Demands};
pub use rewriting::{Rewriting, ViewTree};
pub use safety::{Property, Violation};
pub use statistics::Statistics;
pub use width::{Width, create_vo, preprocessing_width};
