//! The failures that the rows of a stage have, for as long as those rows are there.

use std::collections::BTreeMap;

use cq_block::unpack;
use cq_plan::{Error, Fallout};
use cq_storage::{Dictionary, Spilled, Weight, Word, as_failure};
use cq_value::Value;

use crate::update::life_cycle::LifeCycle;
use crate::update::resources::Resources;

/// It retains their words, which counts and candidates refer to.
#[derive(Debug, Default)]
pub(crate) struct Failures {
    /// How many rows have each failure that goes along with them, and may or may not reach the result.
    carried: BTreeMap<Word, i128>,
    /// The same for those that spoil the view.
    spoiling: BTreeMap<Word, i128>,
    /// What the current step has counted.
    log: Vec<Counted>,
}

/// Copies of a row with some failure that have come, or gone if they are negative.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Counted {
    pub(crate) word: Word,
    pub(crate) fallout: Fallout,
    pub(crate) copies: Weight,
}

/// The failure of an expression on one row of a block.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RowFailure {
    /// The row's position.
    pub(crate) row: usize,
    pub(crate) word: Word,
    pub(crate) fallout: Fallout,
}

impl RowFailure {
    /// `None` if the word is a value.
    #[inline(always)]
    pub(crate) fn if_failed(row: usize, word: Word, fallout: Fallout) -> Option<Self> {
        as_failure(word).map(|_| Self { row, word, fallout })
    }
}

/// What a count gives that knows of different failures. It cannot tell which they are.
pub(crate) fn several_failures() -> cq_value::Error {
    cq_value::Error::from_record(
        &cq_value::Error::other("an expression fails").arisen_at("several rows").to_record(),
    )
}

/// The failure that a word is.
pub(crate) fn failure_of(word: Word, dictionary: &impl Spilled) -> cq_value::Error {
    match unpack(word, dictionary) {
        Value::Failed(failure) => failure,
        _ => unreachable!("the word is a failure, and has not been freed"),
    }
}

impl Failures {
    /// Takes over what a shard has counted.
    #[inline(always)]
    pub(crate) fn take(&mut self, counted: &mut Vec<Counted>, dictionary: &mut Dictionary) {
        if !counted.is_empty() {
            counted.iter().for_each(|&counted| self.add(counted, dictionary));
            self.log.append(counted);
        }
    }

    #[cold]
    fn add(&mut self, Counted { word, fallout, copies }: Counted, dictionary: &mut Dictionary) {
        let counts = if fallout == Fallout::View { &mut self.spoiling } else { &mut self.carried };
        let count = counts.entry(word).or_default();
        if *count == 0 {
            dictionary.retain(&[word]);
        }
        *count += i128::from(copies);
        if *count == 0 {
            counts.remove(&word);
            dictionary.release(&[word]);
        }
    }

    /// Whether some row has a failure that goes along with it.
    #[inline]
    pub(crate) fn are_carried(&self) -> bool {
        !self.carried.is_empty()
    }

    /// Those failures.
    pub(crate) fn carried(&self) -> impl Iterator<Item = Word> {
        self.carried.keys().copied()
    }

    /// One that spoils the view, if there is any.
    #[inline]
    pub(crate) fn spoiling(&self) -> Option<Word> {
        self.spoiling.keys().next().copied()
    }

    /// Fails if the view is spoiled.
    pub(crate) fn check(&self, dictionary: &Dictionary) -> Result<(), Error> {
        self.spoiling().map_or(Ok(()), |word| Err(failure_of(word, dictionary).into()))
    }
}

impl LifeCycle for Failures {
    #[inline]
    fn commit(&mut self, _: &mut Resources) {
        if !self.log.is_empty() {
            self.log = Vec::new();
        }
    }

    fn roll_back(&mut self, resources: &mut Resources) {
        for counted in std::mem::take(&mut self.log) {
            self.add(Counted { copies: -counted.copies, ..counted }, &mut resources.dictionary);
        }
    }
}
