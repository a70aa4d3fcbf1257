//! The state of a running database, and how a step changes it.

pub(crate) mod annotator;
pub(crate) mod derived;
pub(crate) mod failures;
pub(crate) mod flow;
pub(crate) mod frames;
pub(crate) mod life_cycle;
pub(crate) mod limits;
pub(crate) mod misses;
pub(crate) mod operator;
pub(crate) mod outlet;
pub(crate) mod pad;
pub(crate) mod ranking;
pub(crate) mod reader;
pub(crate) mod requests;
pub(crate) mod runtime;
pub(crate) mod sieve;
pub(crate) mod stage;
pub(crate) mod state;
pub(crate) mod step;
pub(crate) mod store;
pub(crate) mod table;
pub(crate) mod window;
