//! The sum of what each source gives to each row of a node.

use std::ops::Range;

use cq_number::Sum;
use cq_storage::{Arena, Meter, RowId};

use crate::annotation::Lanes;
use crate::extrema::Extrema;
use crate::extreme::Extreme;

/// The lanes that one source has among those of its node.
#[derive(Clone, Debug, Default)]
pub(crate) struct LaneRanges {
    pub(crate) sums: Range<usize>,
    pub(crate) extrema: Range<usize>,
}

#[derive(Clone, Debug)]
pub(crate) struct Totals {
    sums: Arena<Sum>,
    pub(crate) extrema: Extrema,
}

impl Totals {
    pub(crate) fn new(sum_lanes: usize, extrema: Extrema) -> Self {
        Self { sums: Arena::new(sum_lanes), extrema }
    }

    /// Makes room for a new row. One that reuses an id finds zeros, since all was taken away again.
    pub(crate) fn reserve(&mut self, row: RowId) {
        while row.0 >= self.sums.records() {
            self.sums.push();
        }
        self.extrema.reserve(row);
    }

    #[inline(always)]
    pub(crate) fn sums(&self, row: RowId, lanes: &LaneRanges) -> &[Sum] {
        &self.sums.get(row.0)[lanes.sums.clone()]
    }

    pub(crate) fn extrema(&self, row: RowId, lanes: &LaneRanges) -> Vec<Option<Extreme>> {
        lanes.extrema.clone().map(|lane| self.extrema.best(row, lane).cloned()).collect()
    }

    #[inline(always)]
    pub(crate) fn add(
        &mut self,
        row: RowId,
        lanes: &LaneRanges,
        part: Lanes<'_>,
        copies: u64,
        meter: &mut Meter,
    ) {
        for (total, part) in self.sums.get_mut(row.0)[lanes.sums.clone()].iter_mut().zip(part.sums)
        {
            total.add(part);
        }
        for (lane, extreme) in candidates(lanes, part) {
            self.extrema.add(row, lane, extreme, copies, meter);
        }
    }

    #[inline(always)]
    pub(crate) fn subtract(
        &mut self,
        row: RowId,
        lanes: &LaneRanges,
        part: Lanes<'_>,
        copies: u64,
        meter: &mut Meter,
    ) {
        for (total, part) in self.sums.get_mut(row.0)[lanes.sums.clone()].iter_mut().zip(part.sums)
        {
            total.subtract(part);
        }
        for (lane, extreme) in candidates(lanes, part) {
            self.extrema.remove(row, lane, extreme, copies, meter);
        }
    }

    #[inline]
    pub(crate) fn prefetch(&self, row: RowId) {
        self.sums.prefetch(row.0);
    }
}

#[inline]
fn candidates<'a>(
    lanes: &LaneRanges,
    part: Lanes<'a>,
) -> impl Iterator<Item = (usize, &'a Extreme)> {
    let given = lanes.extrema.clone().zip(part.extrema);
    given.filter_map(|(lane, extreme)| Some((lane, extreme.as_ref()?)))
}
