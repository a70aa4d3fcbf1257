//! What tells orders of one exponent apart.

/// Of a subtree. The first field matters most.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Score {
    /// The dynamic atoms that reach one row at each step to the root.
    pub(crate) constant: usize,
    /// The bags that an atom from elsewhere must filter, which makes that atom walk.
    pub(crate) filtered: usize,
    /// Summed over the dynamic atoms, the rows that one update reaches at the top. A step that walks
    /// multiplies it by its fan-out.
    pub(crate) reach: f64,
    /// The bags that no atom covers, which need a join.
    pub(crate) joins: usize,
}

impl Score {
    pub(crate) fn add(&mut self, other: Self) {
        self.constant += other.constant;
        self.filtered += other.filtered;
        self.reach += other.reach;
        self.joins += other.joins;
    }

    pub(crate) fn beats(self, other: Self) -> bool {
        let rank = |score: Self| {
            (score.filtered as isize - score.constant as isize, score.reach, score.joins)
        };
        rank(self) < rank(other)
    }
}
