//! Resolves the names in a query's clauses, and makes query blocks of them.

pub(crate) mod binder;
pub(crate) mod clauses;
pub(crate) mod conditions;
pub(crate) mod correlation;
pub(crate) mod expression;
pub(crate) mod frame;
pub(crate) mod from;
pub(crate) mod grouping;
pub(crate) mod inequality;
pub(crate) mod join;
pub(crate) mod query;
pub(crate) mod resolve;
pub(crate) mod scope;
pub(crate) mod select;
pub(crate) mod series;
pub(crate) mod sets;
pub(crate) mod subquery;
pub(crate) mod window;
