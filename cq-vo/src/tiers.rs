//! In an order, no variable stands above one of a lower tier.

/// Free, and to be looked up by.
pub(crate) const INDEXED: u8 = 0;
pub(crate) const FREE: u8 = 1;
pub(crate) const BOUND: u8 = 2;
/// Only in semi-joins. These go last, so that their number can be forgotten in one place.
pub(crate) const EXISTENTIAL: u8 = 3;
