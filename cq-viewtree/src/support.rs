//! Counts the supports of a row in a 32-bit field, however many there are.

use ahash::HashMap;
use cq_storage::RowId;
use cq_vo::internal::NodeId;

/// One source of one row.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Place {
    pub(crate) node: NodeId,
    pub(crate) row: RowId,
    pub(crate) source: usize,
}

/// The supports that full fields cannot hold. Only a join, or copies of one row, give so many.
#[derive(Debug, Default)]
pub(crate) struct Excess(HashMap<Place, u64>);

impl Excess {
    #[inline(always)]
    pub(crate) fn add(&mut self, field: &mut u32, place: Place) {
        if *field == u32::MAX { self.spill(place) } else { *field += 1 }
    }

    /// There must be a support to take.
    #[inline(always)]
    pub(crate) fn take(&mut self, field: &mut u32, place: Place) {
        if *field != u32::MAX || !self.refill(place) {
            *field -= 1;
        }
    }

    #[cold]
    fn spill(&mut self, place: Place) {
        *self.0.entry(place).or_default() += 1;
    }

    #[cold]
    fn refill(&mut self, place: Place) -> bool {
        self.0.get_mut(&place).filter(|left| **left > 0).map(|left| *left -= 1).is_some()
    }
}

#[test]
fn a_full_field_loses_no_support() {
    let (mut excess, mut field) = (Excess::default(), u32::MAX - 1);
    for _ in 0..4 {
        excess.add(&mut field, Place::default());
    }
    for below_full in [0, 0, 0, 1, 2] {
        excess.take(&mut field, Place::default());
        assert_eq!(u32::MAX - field, below_full);
    }
}
