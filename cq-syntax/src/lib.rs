//! Conjunctive queries over static and dynamic relations: the model, a parser for rules, a builder
//! and a printer. This crate knows nothing of graphs or data.
//!
//! ```
//! use cq_syntax::{Mark, Query};
//!
//! let parsed: Query = "Q(A) :- R(A,B), S^s(B).".parse()?;
//! let built = Query::builder("Q")
//!     .head(["A"])
//!     .atom(Mark::Dynamic, "R", ["A", "B"])
//!     .atom(Mark::Static, "S", ["B"])
//!     .build()?;
//! assert_eq!(parsed, built);
//! assert_eq!(built.to_string(), "Q(A) = R^d(A,B), S^s(B)");
//! # Ok::<(), cq_syntax::Error>(())
//! ```

mod builder;
mod derivation;
mod error;
mod expr;
mod ids;
mod lexer;
mod names;
mod native;
mod nesting;
mod parser;
mod print;
mod query;
mod schema;
mod select;
mod session;
mod types;
mod window;

pub use builder::QueryBuilder;
pub use derivation::Operator;
pub use error::{Error, ErrorKind};
pub use expr::{Comparison, Literal};
pub use expr::{Expr, Op};
pub use ids::{AtomId, RelationId, VarId};
pub use names::{find_name, inert, unused_name};
pub use native::{Native, NativeKind};
pub use nesting::{Definition, DerivedRelation};
pub use parser::parse_rules;
pub use query::Derivation;
pub use query::{Atom, Mark, Query, Relation, Term};
pub use schema::{Column, ColumnDefault};
pub use select::{Aggregate, Function, Select, SortKey};
pub use session::{Alphabet, Collation, Dialect, Labels, LetterCase, Locale, Session, Zone};
pub use types::Type;
pub use window::{Cut, Frame, FrameUnit, Window, WindowCall, WindowFunction};
