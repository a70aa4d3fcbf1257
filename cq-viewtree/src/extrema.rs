//! The candidates for `MIN` and `MAX` that each source gives to each row of a node.
//!
//! Where a delete can take away the best one, all are kept in order, which costs O(log N). Where the
//! tables below only grow, the best is enough. A step that fails must still be undone, so until it is
//! committed, the candidates that beat that best are kept apart.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use cq_storage::{Arena, Meter, RowId, steps};

use crate::extreme::Extreme;

/// These sort by row, then by lane, and then with the best first.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Candidate {
    row: RowId,
    lane: usize,
    extreme: Option<Extreme>,
}

/// A B-tree's nodes are at least half full.
const CANDIDATE_BYTES: usize = 2 * size_of::<(Candidate, u128)>();

/// How often each candidate is given.
#[derive(Debug, Default)]
struct Candidates(BTreeMap<Candidate, u128>);

impl Candidates {
    fn best(&self, row: RowId, lane: usize) -> Option<&Extreme> {
        let before = |lane: usize| Candidate { row, lane, extreme: None };
        self.0.range(before(lane)..before(lane + 1)).next()?.0.extreme.as_ref()
    }

    /// Counts the levels of a binary search, so that tests can tell O(log N) from O(1).
    fn entry(&mut self, candidate: Candidate) -> Entry<'_, Candidate, u128> {
        for _ in 0..=self.0.len().max(1).ilog2() {
            steps::tick();
        }
        self.0.entry(candidate)
    }

    fn add(&mut self, candidate: Candidate, copies: u64, meter: &mut Meter) {
        let count = self.entry(candidate).or_default();
        if *count == 0 {
            meter.add(CANDIDATE_BYTES);
        }
        *count += u128::from(copies);
    }

    fn remove(&mut self, candidate: Candidate, copies: u64, meter: &mut Meter) {
        if let Entry::Occupied(mut count) = self.entry(candidate) {
            *count.get_mut() -= u128::from(copies);
            if *count.get() == 0 {
                count.remove();
                meter.remove(CANDIDATE_BYTES);
            }
        }
    }
}

#[derive(Debug)]
pub(crate) struct Extrema {
    /// Per lane whose source only grows, its position in `committed`.
    places: Vec<Option<usize>>,
    /// For those lanes, the best of all earlier steps, and what beats it in this one.
    committed: Arena<Option<Extreme>>,
    recent: Candidates,
    /// For the other lanes.
    all: Candidates,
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
            places,
            committed: Arena::new(growing),
            recent: Candidates::default(),
            all: Candidates::default(),
        }
    }

    /// What each row takes, even without a candidate.
    pub(crate) fn row_bytes(&self) -> usize {
        self.places.iter().flatten().count() * size_of::<Option<Extreme>>()
    }

    pub(crate) fn candidate_bytes(&self) -> usize {
        (self.all.0.len() + self.recent.0.len()) * CANDIDATE_BYTES
    }

    /// A row with a committed candidate is never removed, so one that reuses an id finds none.
    pub(crate) fn reserve(&mut self, row: RowId) {
        while !self.places.is_empty() && row.0 >= self.committed.records() {
            self.committed.push();
        }
    }

    pub(crate) fn best(&self, row: RowId, lane: usize) -> Option<&Extreme> {
        match self.places[lane] {
            Some(place) => {
                self.recent.best(row, lane).or(self.committed.get(row.0)[place].as_ref())
            }
            None => self.all.best(row, lane),
        }
    }

    /// Where a candidate belongs; nowhere if it can never be the best.
    fn home(&mut self, row: RowId, lane: usize, extreme: &Extreme) -> Option<&mut Candidates> {
        let Some(place) = self.places[lane] else { return Some(&mut self.all) };
        let best = self.committed.get(row.0)[place].as_ref();
        best.is_none_or(|best| extreme < best).then_some(&mut self.recent)
    }

    pub(crate) fn add(
        &mut self,
        row: RowId,
        lane: usize,
        extreme: &Extreme,
        copies: u64,
        meter: &mut Meter,
    ) {
        if let Some(home) = self.home(row, lane, extreme) {
            home.add(Candidate { row, lane, extreme: Some(extreme.clone()) }, copies, meter);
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
        if let Some(home) = self.home(row, lane, extreme) {
            home.remove(Candidate { row, lane, extreme: Some(extreme.clone()) }, copies, meter);
        }
    }

    /// Keeps only the best of the recent candidates. No step can be undone after this.
    #[inline]
    pub(crate) fn commit(&mut self, meter: &mut Meter) {
        // The best of each row and lane comes last.
        while let Some((Candidate { row, lane, extreme }, _)) = self.recent.0.pop_last() {
            let place = self.places[lane].expect("only growing lanes have recent candidates");
            self.committed.get_mut(row.0)[place] = extreme;
            meter.remove(CANDIDATE_BYTES);
        }
    }
}
