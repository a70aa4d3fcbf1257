//! The paper's lower bounds as experiments: matrix problems, and their embedding into any query
//! outside C_lin. It drives any engine through the [`Engine`] trait, and knows none itself.
//!
//! ```
//! use cq_lowerbound::{Embedding, Instance, Problem};
//!
//! let embedding = Embedding::new(&"Q() = R^d(A), S^s(A,B), T^d(B)".parse()?)?;
//! assert_eq!(embedding.problem(), Problem::OuMv);
//! let instance = Instance::random(Problem::OuMv, 16, 7);
//! assert_eq!(embedding.tables(&instance).len(), 3);
//! assert_eq!(embedding.expected(&instance), instance.solve());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod drive;
mod embedding;
mod instance;

pub use cq_syntax::{Query, RelationId};
pub use drive::Engine;
pub use embedding::{Cell, Embedding, NoReduction, Table, Update};
pub use instance::{Instance, Problem, Round};
