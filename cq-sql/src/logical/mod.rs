//! The logical plan: query blocks over stored and derived tables, with all names resolved.

pub(crate) mod aggregate_call;
pub(crate) mod block;
pub(crate) mod conditions;
pub(crate) mod derived;
pub(crate) mod derived_table;
pub(crate) mod plan;
pub(crate) mod print;
pub(crate) mod products;
pub(crate) mod window;
