//! Finds the rows that a table must keep, since some stage accepts them, and those that it must refuse.

use cq_plan::{Error, Reading};
use cq_storage::{SharedDictionary, Weight, WeightedSlice};

use crate::update::failures::{RowFailure, failure_of};
use crate::update::reader::{Purpose, Reader};

#[derive(Clone, Debug, Default)]
pub(crate) struct Screen {
    /// They have no sieves, since a static table may be replaced.
    readers: Vec<Reader>,
    /// The weights of the last rows, zero where no reader accepts one.
    pub(crate) accepted: Vec<Weight>,
    /// Whether an expression has ever failed on a row that it accepts.
    pub(crate) has_met_failures: bool,
}

impl Screen {
    /// For all these readers of a table.
    pub(crate) fn new(readers: Vec<Reader>) -> Self {
        Self { readers, ..Self::default() }
    }

    /// The same, without the readers that cannot fail and accept only what another one does.
    pub(crate) fn of_widest(readers: &[(&Reader, &Reading)]) -> Self {
        let mut kept = readers.to_vec();
        for position in (0..kept.len()).rev() {
            let (reader, reading) = kept[position];
            let mut others = kept.iter().enumerate().filter(|(other, _)| *other != position);
            if !reader.can_fail && others.any(|(_, (_, other))| other.subsumes(reading)) {
                kept.remove(position);
            }
        }
        Self::new(kept.into_iter().map(|(reader, _)| reader.clone()).collect())
    }

    /// Whether no row needs to be looked at.
    pub(crate) fn accepts_all(&self) -> bool {
        !self.can_fail() && matches!(&self.readers[..], [only] if only.accepts_all())
    }

    pub(crate) fn can_fail(&self) -> bool {
        self.readers.iter().any(|reader| reader.can_fail)
    }

    #[inline(always)]
    pub(crate) fn run(
        &mut self,
        block: WeightedSlice<'_>,
        purpose: Purpose,
        dictionary: &SharedDictionary<'_>,
    ) {
        let Some((first, others)) = self.readers.split_first_mut() else {
            self.accepted.clear();
            return self.accepted.resize(block.len(), 0);
        };
        first.read(block, purpose, dictionary);
        self.has_met_failures |= !first.failures.is_empty();
        std::mem::swap(&mut self.accepted, &mut first.weights);
        for reader in others {
            reader.read(block, purpose, dictionary);
            self.has_met_failures |= !reader.failures.is_empty();
            // A reader's weight is zero or the row's own.
            for (accepted, weight) in self.accepted.iter_mut().zip(&reader.weights) {
                *accepted |= weight;
            }
        }
    }

    /// The failures of the last rows.
    pub(crate) fn failures(&self) -> impl Iterator<Item = &RowFailure> {
        self.readers.iter().flat_map(|reader| &reader.failures)
    }

    /// The first of them for which the rows must be refused.
    #[inline(always)]
    pub(crate) fn refusal(&self) -> Option<RowFailure> {
        if !self.has_met_failures {
            return None;
        }
        self.readers.iter().filter_map(Reader::refusal).min_by_key(|failure| failure.row)
    }

    /// Runs on some updates, and fails if they must be refused.
    #[inline(always)]
    pub(crate) fn check(
        &mut self,
        block: WeightedSlice<'_>,
        dictionary: &SharedDictionary<'_>,
    ) -> Result<(), Error> {
        self.run(block, Purpose::Check, dictionary);
        self.refusal().map_or(Ok(()), |failure| Err(failure_of(failure.word, dictionary).into()))
    }
}
