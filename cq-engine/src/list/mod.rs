//! Lists results and their changes.

pub(crate) mod aggregates;
pub(crate) mod listing;
pub(crate) mod row;
pub(crate) mod rows;
pub(crate) mod systems;
pub(crate) mod tuple;
