//! Counts the supports of a row in a 32-bit field, however many there are.

use ahash::HashMap;
use cq_storage::RowId;
use cq_vo::NodeId;

/// One source of one row.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Support {
    pub(crate) node: NodeId,
    pub(crate) row: RowId,
    pub(crate) source: usize,
}

/// The supports that full fields cannot hold. Only a join, or copies of one row, give so many.
#[derive(Debug, Default)]
pub(crate) struct Excess(HashMap<Support, u64>);

impl Excess {
    #[inline(always)]
    pub(crate) fn add(&mut self, field: &mut u32, support: Support) {
        if *field == u32::MAX { self.spill(support) } else { *field += 1 }
    }

    /// There must be a support to take.
    #[inline(always)]
    pub(crate) fn take(&mut self, field: &mut u32, support: Support) {
        if *field != u32::MAX || !self.refill(support) {
            *field -= 1;
        }
    }

    #[cold]
    fn spill(&mut self, support: Support) {
        *self.0.entry(support).or_default() += 1;
    }

    /// Takes one from the excess, if there is any.
    #[cold]
    fn refill(&mut self, support: Support) -> bool {
        match self.0.get_mut(&support) {
            Some(left) if *left > 0 => {
                *left -= 1;
                true
            }
            _ => false,
        }
    }
}

#[test]
fn a_full_field_loses_no_support() {
    let mut excess = Excess::default();
    let mut field = u32::MAX - 1;
    for _ in 0..4 {
        excess.add(&mut field, Support::default());
    }
    for below_full in [0, 0, 0, 1, 2] {
        excess.take(&mut field, Support::default());
        assert_eq!(u32::MAX - field, below_full);
    }
}
