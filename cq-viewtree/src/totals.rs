//! The sum of what each source gives to each row of a node.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::ops::Range;

use cq_storage::{Arena, Meter, RowId, steps};
use cq_value::internal::Sum;

use crate::annotation::{Extreme, Lanes};

/// The lanes that one source has among those of its node.
#[derive(Clone, Debug, Default)]
pub(crate) struct LaneRanges {
    pub(crate) sums: Range<usize>,
    pub(crate) extrema: Range<usize>,
}

/// These sort by row, then by lane, and then with the best first.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    row: RowId,
    lane: usize,
    extreme: Option<Extreme>,
}

/// A B-tree's nodes are at least half full.
const CANDIDATE_BYTES: usize = 2 * size_of::<(Candidate, u64)>();

#[derive(Debug)]
pub(crate) struct Totals {
    sums: Arena<Sum>,
    /// How often each candidate is given to a row's lane. A delete can take away the best one, so
    /// all are kept in order: this is what makes `MIN` and `MAX` cost O(log N).
    candidates: BTreeMap<Candidate, u64>,
}

impl Totals {
    pub(crate) fn new(lanes: usize) -> Self {
        Self { sums: Arena::new(lanes), candidates: BTreeMap::new() }
    }

    /// Makes room for a new row. One that reuses an id finds zeros, since all was taken away again.
    pub(crate) fn reserve(&mut self, row: RowId) {
        while row.0 >= self.sums.records() {
            self.sums.push();
        }
    }

    #[inline]
    pub(crate) fn sums(&self, row: RowId, lanes: &LaneRanges) -> &[Sum] {
        &self.sums.get(row.0)[lanes.sums.clone()]
    }

    pub(crate) fn extrema(&self, row: RowId, lanes: &LaneRanges) -> Vec<Option<Extreme>> {
        let before = |lane: usize| Candidate { row, lane, extreme: None };
        let best = |lane: usize| self.candidates.range(before(lane)..before(lane + 1)).next();
        lanes.extrema.clone().map(|lane| best(lane)?.0.extreme.clone()).collect()
    }

    #[inline]
    pub(crate) fn add(
        &mut self,
        row: RowId,
        lanes: &LaneRanges,
        part: Lanes<'_>,
        meter: &mut Meter,
    ) {
        for (total, part) in self.sums.get_mut(row.0)[lanes.sums.clone()].iter_mut().zip(part.sums)
        {
            total.add(part);
        }
        for candidate in candidates(row, lanes, part) {
            let copies = self.candidates.entry(candidate).or_default();
            *copies += 1;
            meter.add(usize::from(*copies == 1) * CANDIDATE_BYTES);
        }
    }

    #[inline]
    pub(crate) fn subtract(
        &mut self,
        row: RowId,
        lanes: &LaneRanges,
        part: Lanes<'_>,
        meter: &mut Meter,
    ) {
        for (total, part) in self.sums.get_mut(row.0)[lanes.sums.clone()].iter_mut().zip(part.sums)
        {
            total.subtract(part);
        }
        for candidate in candidates(row, lanes, part) {
            if let Entry::Occupied(mut copies) = self.candidates.entry(candidate) {
                *copies.get_mut() -= 1;
                if *copies.get() == 0 {
                    copies.remove();
                    meter.remove(CANDIDATE_BYTES);
                }
            }
        }
    }

    pub(crate) fn candidate_bytes(&self) -> usize {
        self.candidates.len() * CANDIDATE_BYTES
    }

    #[inline]
    pub(crate) fn prefetch(&self, row: RowId) {
        self.sums.prefetch(row.0);
    }
}

#[inline]
fn candidates(row: RowId, lanes: &LaneRanges, part: Lanes<'_>) -> impl Iterator<Item = Candidate> {
    let given = lanes.extrema.clone().zip(part.extrema).filter(|(_, extreme)| extreme.is_some());
    given.map(move |(lane, extreme)| {
        steps::step();
        Candidate { row, lane, extreme: extreme.clone() }
    })
}
