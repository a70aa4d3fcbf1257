//! The values in tables and results, their declared types, and the evaluator of scalar expressions
//! that rules and SQL share.
//!
//! ```
//! use cq_value::{Type, Value};
//!
//! assert_eq!(Value::from_cell("7"), Value::Int(7));
//! assert_eq!(Value::from_cell("1.50").to_string(), "1.50");
//! assert_eq!(Value::from("1.50").cast(Type::Numeric)?.to_string(), "1.5");
//! # Ok::<(), cq_value::Error>(())
//! ```

mod action;
mod aggregate;
mod builtin;
mod calendar;
mod cast;
mod compare;
mod conversion;
mod decimal;
mod error;
mod eval;
mod fallible;
mod functions;
mod math;
mod number_format;
mod operand;
mod ordered;
mod pattern;
mod program;
mod sum;
mod text;
mod time_format;
mod types;
mod typing;
mod value;

pub use action::Action;
pub use cq_syntax::{Column, ColumnDefault, Type};
pub use decimal::Decimal;
pub use error::Error;
pub use value::{Text, Value};

/// For the other `cq` crates only. May change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::aggregate::{aggregate_factor, aggregate_type, window_type};
    pub use crate::cast::{CastParts, SOURCE_PRECISION, timestamp_text};
    pub use crate::compare::{Domain, join_type};
    pub use crate::conversion::Conversion;
    pub use crate::decimal::DecimalParts;
    pub use crate::eval::{EvalError, satisfies};
    pub use crate::ordered::Ordered;
    pub use crate::program::{Code, Program};
    pub use crate::sum::Sum;
    pub use crate::types::ExprType;
    pub use crate::typing::Slot;
    pub use crate::value::ValueParts;
}
