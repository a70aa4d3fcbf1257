//! Binds scalar expressions and aggregates.

pub(crate) mod aggregate;
pub(crate) mod builtin;
pub(crate) mod call;
pub(crate) mod cast;
pub(crate) mod collation;
pub(crate) mod format;
pub(crate) mod operator;
pub(crate) mod scalar;
pub(crate) mod statistics;
pub(crate) mod time;
pub(crate) mod truth;
