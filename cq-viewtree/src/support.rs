//! Counts the supports of a row in a 32-bit field, however many there are.

use ahash::HashMap;
use cq_storage::RowId;

/// A node, a row of it, and a source.
type Place = (usize, RowId, usize);

/// The supports that full fields cannot hold. Only a join, or copies of one row, give so many.
#[derive(Debug, Default)]
pub(crate) struct Excess(HashMap<Place, u64>);

impl Excess {
    pub(crate) fn merge(parts: Vec<Self>) -> Self {
        Self(parts.into_iter().flat_map(|part| part.0).collect())
    }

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
    let (mut excess, mut field, place) = (Excess::default(), u32::MAX - 1, (0, RowId(0), 0));
    (0..4).for_each(|_| excess.add(&mut field, place));
    let seen = [(); 5].map(|()| (excess.take(&mut field, place), u32::MAX - field).1);
    assert_eq!(seen, [0, 0, 0, 1, 2]);
}
