//! In an order, no variable stands above one of an earlier tier.

/// What a variable is to the result.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Tier {
    /// Free, and to be looked up by.
    Indexed,
    Free,
    Bound,
    /// Only in semi-joins. These go last, so that their number can be forgotten in one place.
    Existential,
}

impl Tier {
    pub(crate) fn is_free(self) -> bool {
        self <= Self::Free
    }

    /// Whether the number of its values matters, and not only that there is one.
    pub(crate) fn is_counted(self) -> bool {
        self <= Self::Bound
    }
}
