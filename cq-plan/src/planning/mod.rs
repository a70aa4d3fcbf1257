//! Picks each view's strategy, and says what it costs and why.

pub(crate) mod choice;
pub(crate) mod costs;
pub(crate) mod describe;
pub(crate) mod plan;
pub(crate) mod remedy;
pub(crate) mod sharding;
pub(crate) mod sizes;
pub(crate) mod statistics;

pub(crate) mod walks;
pub(crate) mod whole;
