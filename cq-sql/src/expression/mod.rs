//! Translates and types scalar expressions and aggregates.

pub(crate) mod aggregate;
pub(crate) mod aggregate_call;
pub(crate) mod builtin;
pub(crate) mod call;
pub(crate) mod cast;
pub(crate) mod coercion;
pub(crate) mod collation;
pub(crate) mod format;
pub(crate) mod native;
pub(crate) mod operator;
pub(crate) mod respell;
pub(crate) mod scalar;
pub(crate) mod statistics;
pub(crate) mod time;
pub(crate) mod truth;
pub(crate) mod typing;
