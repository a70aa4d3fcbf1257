//! Exact numbers: decimals of any size, and running sums of decimals and floats. This crate knows no other type of value.
//!
//! ```
//! use cq_number::{Decimal, Sum};
//!
//! let mut total = Sum::from(&"0.1".parse::<Decimal>()?);
//! total.add(&Sum::of_float(1e300));
//! total.subtract(&Sum::of_float(1e300));
//! assert_eq!(total.to_decimal().to_string(), "0.1");
//! # Ok::<(), cq_number::Error>(())
//! ```

mod decimal;
mod error;
mod integer;
mod precise;
mod sum;

pub use bigdecimal::RoundingMode;
pub use decimal::{Decimal, written_scale};
pub use error::Error;
pub use integer::{canonical_integer, is_code};
pub use precise::{Rounded, exp, ln, log, power, sqrt};
pub use sum::{Culprit, Sum};
