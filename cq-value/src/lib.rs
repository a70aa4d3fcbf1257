//! The values in tables and results, the table of functions, and the typed expressions that rules and SQL share.
//!
//! ```
//! use cq_value::{Type, Value};
//!
//! assert_eq!(Value::from_cell("7"), Value::Int(7));
//! assert_eq!(Value::from_cell("1.50").to_string(), "1.50");
//! assert_eq!(Value::from("1.50").cast(Type::Numeric)?.to_string(), "1.5");
//! assert_eq!(Value::from("90 minutes").cast(Type::Interval)?.to_string(), "01:30:00");
//! # Ok::<(), cq_value::Error>(())
//! ```

mod action;
mod aggregate;
mod cast;
mod error;
mod expression;
mod function;
mod number;
mod ordered;
mod time;
mod value;

pub use action::Action;
pub use aggregate::{Total, aggregate_factor, aggregate_type, sum_type, window_type};
pub use cast::{SOURCE_PRECISION, bytes_of_text, text_of_bytes};
pub use cq_number::{Culprit, Decimal, Sum, canonical_integer, is_code};
pub use cq_syntax::{Column, ColumnDefault, Dialect, Labels, Type, Zone};
pub use error::Error;
pub use expression::{
    Code, Conversion, EvalError, Program, Slot, common_type, comparison_type, join_type, satisfies,
};
pub use function::{Function, function_name, function_names};

pub use ordered::Ordered;
pub use time::{Civil, Date, Field, Interval, Time, Timestamp, find_zone};
pub use value::{Text, Value};
