//! Floats, and numbers as text.

mod float;
pub(crate) mod format;

pub(crate) use float::{compare_floats, parse_float, special_number, write_float};
