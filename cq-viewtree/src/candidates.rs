//! The candidates for one `MIN` or `MAX` of one row, in order.

use std::collections::BTreeMap;

use cq_storage::steps;

use crate::extreme::Extreme;

/// Up to this many lie in an array. Most groups have no more, and a tree's first node alone would be larger.
const FEW: usize = 16;
/// An array, and each node of a B-tree, is about half full when it has just grown.
pub(crate) const CANDIDATE_BYTES: usize = 2 * size_of::<(Extreme, u128)>();

/// How often each candidate is given, with the best first.
#[derive(Clone, Debug)]
pub(crate) enum Candidates {
    Few(Vec<(Extreme, u128)>),
    #[expect(
        clippy::box_collection,
        reason = "without the box, each row of a node is a word longer"
    )]
    Many(Box<BTreeMap<Extreme, u128>>),
}

impl Default for Candidates {
    fn default() -> Self {
        Self::Few(Vec::new())
    }
}

impl Candidates {
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Few(few) => few.len(),
            Self::Many(many) => many.len(),
        }
    }

    #[inline]
    pub(crate) fn best(&self) -> Option<&Extreme> {
        match self {
            Self::Few(few) => few.first().map(|(best, _)| best),
            Self::Many(many) => many.keys().next(),
        }
    }

    /// Counts the levels of a binary search, so that tests can tell O(log N) from O(1).
    fn count_steps(&self) {
        for _ in 0..=self.len().max(1).ilog2() {
            steps::tick();
        }
    }

    /// Says whether the candidate is new.
    pub(crate) fn add(&mut self, extreme: &Extreme, copies: u64) -> bool {
        self.count_steps();
        if let Self::Few(few) = self
            && few.len() == FEW
        {
            *self = Self::Many(Box::new(few.drain(..).collect()));
        }
        let count = match self {
            Self::Few(few) => {
                let position = few.partition_point(|(known, _)| known < extreme);
                if few.get(position).is_none_or(|(known, _)| known != extreme) {
                    few.insert(position, (extreme.clone(), 0));
                }
                &mut few[position].1
            }
            Self::Many(many) => many.entry(extreme.clone()).or_default(),
        };
        let is_new = *count == 0;
        *count += u128::from(copies);
        is_new
    }

    /// Says whether those were its last copies.
    pub(crate) fn remove(&mut self, extreme: &Extreme, copies: u64) -> bool {
        self.count_steps();
        let is_used_up = |count: &mut u128| {
            *count -= u128::from(copies);
            *count == 0
        };
        let is_gone = match self {
            Self::Few(few) => {
                let position = few.iter().position(|(known, _)| known == extreme);
                position
                    .filter(|&position| is_used_up(&mut few[position].1))
                    .map(|position| few.remove(position))
                    .is_some()
            }
            Self::Many(many) => {
                many.get_mut(extreme).is_some_and(is_used_up) && many.remove(extreme).is_some()
            }
        };
        if self.len() == 0 {
            *self = Self::default();
        }
        is_gone
    }
}
