//! The sum of what each source gives to each row of a node.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use cq_storage::{Arena, Meter, RowId, steps};
use cq_value::Decimal;

use crate::node::Source;
use crate::{Annotation, Extreme};

type Candidate = (RowId, usize, Option<Extreme>);

/// A tree's nodes are at least half full.
const CANDIDATE_BYTES: usize = 2 * size_of::<(Candidate, u64)>();

#[derive(Debug)]
pub(crate) struct Totals {
    sums: Arena<Decimal>,
    /// How often each candidate is given to a row's lane. A delete can take away the best one, so
    /// all are kept in order: this is what makes `MIN` and `MAX` cost O(log N).
    candidates: BTreeMap<Candidate, u64>,
}

impl Totals {
    pub(crate) fn new(lanes: usize) -> Self {
        Self { sums: Arena::new(lanes), candidates: BTreeMap::new() }
    }

    pub(crate) fn reserve(&mut self, row: RowId) {
        if row.0 == self.sums.records() {
            self.sums.push();
        }
    }

    #[inline]
    pub(crate) fn sums(&self, row: RowId, source: &Source) -> &[Decimal] {
        &self.sums.get(row.0)[source.sums.clone()]
    }

    pub(crate) fn extrema(&self, row: RowId, source: &Source) -> Vec<Option<Extreme>> {
        let best =
            |lane: usize| self.candidates.range((row, lane, None)..(row, lane + 1, None)).next();
        source
            .extrema
            .clone()
            .map(|lane| best(lane).and_then(|((_, _, extreme), _)| extreme.clone()))
            .collect()
    }

    pub(crate) fn change(
        &mut self,
        row: RowId,
        source: &Source,
        add: bool,
        annotation: &Annotation,
        meter: &mut Meter,
    ) {
        for (total, part) in
            self.sums.get_mut(row.0)[source.sums.clone()].iter_mut().zip(&annotation.sums)
        {
            *total = if add { &*total + part } else { &*total - part };
        }
        for (lane, extreme) in
            source.extrema.clone().zip(&annotation.extrema).filter(|(_, extreme)| extreme.is_some())
        {
            steps::step();
            match self.candidates.entry((row, lane, extreme.clone())) {
                Entry::Vacant(entry) => {
                    entry.insert(1);
                    meter.add(CANDIDATE_BYTES);
                }
                Entry::Occupied(mut entry) if add => *entry.get_mut() += 1,
                Entry::Occupied(mut entry) if *entry.get() > 1 => *entry.get_mut() -= 1,
                Entry::Occupied(entry) => {
                    entry.remove();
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
