//! The types of a logical plan's expressions, and the conversions between them.

pub(crate) mod coercion;
pub(crate) mod native;
pub(crate) mod program;
pub(crate) mod respell;
