//! Compiles views against the columns of their tables. Nothing here knows a row.

pub(crate) mod aggregates;
pub(crate) mod canonical;
pub(crate) mod catalog;
pub(crate) mod definition;
pub(crate) mod fallout;
pub(crate) mod outline;
pub(crate) mod output;
pub(crate) mod result_keys;
pub(crate) mod schema;
pub(crate) mod settings;
pub(crate) mod shape;
pub(crate) mod variables;
