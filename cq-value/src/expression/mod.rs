//! Typed expressions: how they get their types and conversions, and how they run on one row.

mod common;
mod compare;
mod conversion;
mod eval;
mod program;
mod typing;

pub use common::common_type;
pub(crate) use common::{product_type, text_type, widest_type};
pub use compare::{comparison_type, join_type};
pub use conversion::Conversion;
pub use eval::{EvalError, satisfies};
pub use program::{Code, Program};
pub use typing::Slot;
