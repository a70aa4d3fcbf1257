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
pub use aggregate::{aggregate_factor, aggregate_type, window_type};
pub use cast::{SOURCE_PRECISION, timestamp_text};
pub use compare::{Domain, join_type};
pub use conversion::Conversion;
pub use cq_syntax::{Column, ColumnDefault, Type};
pub use decimal::Decimal;
pub use error::Error;
pub use eval::{EvalError, satisfies};
pub use ordered::Ordered;
pub use program::{Code, Program};
pub use sum::Sum;
pub use types::ExprType;
pub use typing::Slot;
pub use value::{Text, Value};
