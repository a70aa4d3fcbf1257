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
mod builtin;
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
mod window;

pub use builder::QueryBuilder;
pub use error::{Error, ErrorKind};
pub use expr::{Comparison, Literal};
pub use ids::{AtomId, RelationId, VarId};
pub use parser::parse_rules;
pub use query::{Atom, Mark, Query, Relation, Term};
pub use schema::{Column, ColumnDefault, Type};

/// For the other `cq` crates only. May change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::builder::QueryBuilderParts;
    pub use crate::builtin::{Builtin, DateField, MathFunction, TextFunction, TimeFunction};
    pub use crate::derivation::Operator;
    pub use crate::error::ErrorParts;
    pub use crate::expr::{Expr, Op};
    pub use crate::names::{find_name, inert, unused_name};
    pub use crate::native::{Native, NativeKind};
    pub use crate::nesting::{Definition, DerivedRelation, NestedQuery};
    pub use crate::query::{AtomParts, Derivation, QueryParts, RelationParts};
    pub use crate::schema::{ColumnParts, Remarks};
    pub use crate::select::{Aggregate, Function, Select, SortKey};
    pub use crate::window::{Cut, Frame, FrameUnit, Window, WindowCall, WindowFunction};
}
