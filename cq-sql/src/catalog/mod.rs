//! What declarations say of the tables.

pub(crate) mod declare;
pub(crate) mod schema;
pub(crate) mod types;
