//! Exact decimals, floats, and exact sums of both.

mod decimal;
mod float;
pub(crate) mod format;
mod precise;
mod sum;

pub use decimal::Decimal;
pub(crate) use decimal::written_scale;
pub(crate) use float::{compare_floats, parse_float, special_number, write_float};
pub(crate) use precise::{Rounded, exp, ln, log, power, sqrt};
pub use sum::Sum;
