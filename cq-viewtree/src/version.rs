//! The two results that a tree holds between the sealing and the retiring of a step.

use std::hint::select_unpredictable;

use crate::node::{LIVE, TOUCHED, WAS_LIVE};

/// The result before or after the recorded step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    /// Before.
    Old,
    /// After; the only one outside a change feed.
    New,
}

/// A set of versions. Its bits are those of a touched row's flags, so that one mask reads it off.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Versions(u32);

impl Versions {
    pub(crate) const NONE: Self = Self(0);
    pub(crate) const OLD: Self = Self(WAS_LIVE);
    pub(crate) const NEW: Self = Self(LIVE);
    pub(crate) const BOTH: Self = Self(WAS_LIVE | LIVE);

    /// Those in which a row with these flags is live.
    #[inline(always)]
    pub(crate) fn of_row(flags: u32) -> Self {
        if flags & TOUCHED != 0 {
            return Self(flags & Self::BOTH.0);
        }
        // An untouched row was what it is. Live and dead rows come in no order, so this is no branch.
        select_unpredictable(flags & LIVE != 0, Self::BOTH, Self::NONE)
    }

    #[inline(always)]
    pub(crate) fn intersection(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    #[inline(always)]
    pub(crate) fn contains(self, version: Version) -> bool {
        let wanted = match version {
            Version::Old => Self::OLD,
            Version::New => Self::NEW,
        };
        self.intersection(wanted) != Self::NONE
    }
}
