//! The candidates for `MIN` and `MAX` that each source gives to each row of a node.
//!
//! Where a delete can take away the best one, all are kept in order, which costs O(log N). Where the
//! tables below only grow, the best is enough. A step that fails must still be undone, so until it is
//! committed, the candidates that beat that best are kept apart.

use cq_storage::{Arena, Meter, RowId};

use crate::candidates::{CANDIDATE_BYTES, Candidates};
use crate::extreme::Extreme;

#[derive(Clone, Debug)]
pub(crate) struct Extrema {
    /// Per row and lane. In a lane that only grows, just those of this step which beat the committed best.
    candidates: Arena<Candidates>,
    /// The number of them all.
    len: usize,
    /// Per lane whose source only grows, its position in `committed`.
    places: Vec<Option<usize>>,
    /// For those lanes, the best of all earlier steps.
    committed: Arena<Option<Extreme>>,
    /// The rows and lanes in which that has been beaten since.
    beaten: Vec<(RowId, usize)>,
}

impl Extrema {
    /// Says for each lane whether its source only grows.
    pub(crate) fn new(only_grows: &[bool]) -> Self {
        let mut growing = 0;
        let mut places = Vec::new();
        for &grows in only_grows {
            places.push(grows.then_some(growing));
            growing += usize::from(grows);
        }
        Self {
            candidates: Arena::new(places.len()),
            places,
            committed: Arena::new(growing),
            beaten: Vec::new(),
            len: 0,
        }
    }

    /// What each row takes, even without a candidate.
    pub(crate) fn row_bytes(&self) -> usize {
        self.places.len() * size_of::<Candidates>()
            + self.places.iter().flatten().count() * size_of::<Option<Extreme>>()
    }

    pub(crate) fn candidate_bytes(&self) -> usize {
        self.len * CANDIDATE_BYTES
    }

    /// A row with a committed candidate is never removed, so one that reuses an id finds none.
    pub(crate) fn reserve(&mut self, row: RowId) {
        while !self.places.is_empty() && row.0 >= self.committed.records() {
            self.candidates.push();
            self.committed.push();
        }
    }

    pub(crate) fn best(&self, row: RowId, lane: usize) -> Option<&Extreme> {
        self.candidates.get(row.0)[lane].best().or_else(|| self.committed_best(row, lane))
    }

    fn committed_best(&self, row: RowId, lane: usize) -> Option<&Extreme> {
        self.committed.get(row.0)[self.places[lane]?].as_ref()
    }

    fn can_be_best(&self, row: RowId, lane: usize, extreme: &Extreme) -> bool {
        self.committed_best(row, lane).is_none_or(|best| extreme < best)
    }

    pub(crate) fn add(
        &mut self,
        row: RowId,
        lane: usize,
        extreme: &Extreme,
        copies: u64,
        meter: &mut Meter,
    ) {
        if !self.can_be_best(row, lane, extreme) {
            return;
        }
        let candidates = &mut self.candidates.get_mut(row.0)[lane];
        if self.places[lane].is_some() && candidates.len() == 0 {
            self.beaten.push((row, lane));
        }
        if candidates.add(extreme, copies) {
            self.len += 1;
            meter.add(CANDIDATE_BYTES);
        }
    }

    pub(crate) fn remove(
        &mut self,
        row: RowId,
        lane: usize,
        extreme: &Extreme,
        copies: u64,
        meter: &mut Meter,
    ) {
        if self.can_be_best(row, lane, extreme)
            && self.candidates.get_mut(row.0)[lane].remove(extreme, copies)
        {
            self.len -= 1;
            meter.remove(CANDIDATE_BYTES);
        }
    }

    /// Keeps only the best of this step's candidates in the lanes that grow. No step can be undone after this.
    #[inline]
    pub(crate) fn commit(&mut self, meter: &mut Meter) {
        while let Some((row, lane)) = self.beaten.pop() {
            let recent = std::mem::take(&mut self.candidates.get_mut(row.0)[lane]);
            self.len -= recent.len();
            meter.remove(recent.len() * CANDIDATE_BYTES);
            // A step that has been undone has left none.
            if let (Some(best), Some(place)) = (recent.best(), self.places[lane]) {
                self.committed.get_mut(row.0)[place] = Some(best.clone());
            }
        }
    }
}
