//! One worker's part of a stage: the join of its share of the partitioned relations with all of the others.

use std::ops::Range;

use cq_plan::Error;
use cq_storage::{Meter, Weight, WeightedSlice};
use cq_syntax::RelationId;

use crate::update::failures::{Counted, failure_of};
use crate::update::intake::Intake;
use crate::update::misses::Misses;
use crate::update::outlet::Outlet;
use crate::update::reader::{Purpose, Reader};
use crate::update::resources::Worker;
use crate::update::runtime::Runtime;
use crate::update::share::BLOCK;
use crate::update::table_shard::TableShard;

#[derive(Debug)]
pub(crate) struct Shard {
    /// Per relation.
    pub(crate) intakes: Vec<Intake>,
    pub(crate) runtime: Runtime,
    pub(crate) outlet: Outlet,
    /// Whether its changes in the current step will be listed.
    pub(crate) is_recorded: bool,
    /// Whether the current step has given it any row. If not, it has nothing to seal, list, retire or commit.
    pub(crate) is_touched: bool,
    /// What it has taken in the current step, so that it can take that back.
    log: Vec<TakenRange>,
    /// The failures that its stage has yet to hear of.
    pub(crate) failures: Vec<Counted>,
}

/// Some changes of a relation's table, of which a shard has taken its share.
#[derive(Clone, Debug)]
pub(crate) struct TakenRange {
    pub(crate) relation: RelationId,
    /// The number of the table's shard that lists them.
    pub(crate) list: usize,
    pub(crate) range: Range<usize>,
}

/// The changes of a table, and what a shard must know to take them.
#[derive(Clone, Copy)]
pub(crate) struct Source<'a> {
    pub(crate) lists: &'a [TableShard],
    pub(crate) values: Values,
    /// Whether the changes have passed a screen on which nothing has ever failed.
    pub(crate) is_screened: bool,
}

/// Who keeps the long values of a table's rows in the dictionary.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Values {
    Table,
    /// Each reader keeps those that it takes.
    Readers,
    /// The same for rows that are never deleted. Their values stay for good, so only if they reach the view.
    JoinedReaders,
}

/// Why some changes are taken.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Direction {
    Forward,
    /// They undo others, and so cannot be refused.
    Back,
}

impl Shard {
    pub(crate) fn new(intakes: Vec<Intake>, runtime: Runtime, outlet: Outlet) -> Self {
        Self {
            intakes,
            runtime,
            outlet,
            is_recorded: false,
            is_touched: true,
            log: Vec::new(),
            failures: Vec::new(),
        }
    }

    /// It comes before each change of the runtime.
    #[inline(always)]
    pub(crate) fn touch(&mut self) {
        self.is_touched = true;
        if self.is_recorded {
            self.runtime.record();
        }
    }

    #[inline(always)]
    pub(crate) fn note(&mut self, taken: TakenRange) {
        self.log.push(taken);
    }

    /// How many changes it has looked at in the current step.
    pub(crate) fn taken_rows(&self) -> usize {
        self.log.iter().map(|taken| taken.range.len()).sum()
    }

    /// Takes its share of the changes that a relation's table has not passed on yet. It ends early if the meter says so.
    #[inline(always)]
    pub(crate) fn take(
        &mut self,
        relation: RelationId,
        source: Source<'_>,
        worker: &mut Worker<'_, '_>,
    ) -> Result<(), Error> {
        let span = self.intakes[relation.index()].share.span();
        for (list, TableShard { changes, passed, .. }) in source.lists.iter().enumerate() {
            let mut next = *passed;
            while next < changes.len() {
                let range = next..changes.len().min(next + span);
                next = range.end;
                if self.apply(
                    relation,
                    changes.slice(range.clone()),
                    source,
                    Direction::Forward,
                    worker,
                )? {
                    self.note(TakenRange { relation, list, range });
                }
                if next < changes.len() && worker.meter.must_end() {
                    return Ok(());
                }
            }
        }
        Ok(())
    }

    /// Says whether any of the rows has reached the runtime. If it fails, it has changed nothing.
    #[inline(always)]
    fn apply(
        &mut self,
        relation: RelationId,
        changes: WeightedSlice<'_>,
        source: Source<'_>,
        direction: Direction,
        worker: &mut Worker<'_, '_>,
    ) -> Result<bool, Error> {
        let intake = &mut self.intakes[relation.index()];
        let purpose = intake.purpose(source.is_screened);
        let Intake { share, reader, .. } = intake;
        let own = share.pick(changes);
        if own.is_empty() {
            return Ok(false);
        }
        reader.read(own, purpose, worker.dictionary);
        if reader.weights.iter().all(|&weight| weight == 0) {
            return Ok(false);
        }
        if direction == Direction::Forward {
            check(reader, worker)?;
        }
        reader.count_failures(&mut self.failures);
        if source.values == Values::Table {
            reader.count_computed_uses(worker.dictionary);
        } else if reader.takes_long_values(own.rows) {
            if source.values == Values::JoinedReaders {
                self.runtime.drop_unjoined(relation, reader.block(own.rows));
            }
            reader.count_all_uses(own.rows, worker.dictionary);
        }
        self.is_touched = true;
        if self.is_recorded {
            self.runtime.record();
        }
        self.runtime.apply(relation, reader.block(own.rows), worker.meter);
        Ok(true)
    }

    /// Applies requests of its share to a relation whose rows its tree holds, and returns the effect of each.
    #[inline(always)]
    pub(crate) fn hold(
        &mut self,
        relation: RelationId,
        requests: WeightedSlice<'_>,
        misses: &mut Misses,
        worker: &mut Worker<'_, '_>,
    ) -> Result<&[Weight], Error> {
        let count_deletes =
            |weights: &[Weight]| weights.iter().filter(|&&weight| weight < 0).count() as u64;
        self.touch();
        let reader = &mut self.intakes[relation.index()].reader;
        reader.read(requests, Purpose::Read, worker.dictionary);
        check(reader, worker)?;
        let requested_deletes = count_deletes(&reader.weights);
        // The tree zeroes the weight of each row that changes nothing.
        self.runtime.apply(relation, reader.block(requests.rows), worker.meter);
        reader.count_failures(&mut self.failures);
        misses.rows += requested_deletes - count_deletes(&reader.weights);
        Ok(&reader.weights)
    }

    /// Takes back all that it has taken in the current step. `source_of` gives the changes of a table.
    pub(crate) fn take_back<'a>(
        &mut self,
        source_of: &dyn Fn(usize) -> Source<'a>,
        worker: &mut Worker<'_, '_>,
    ) {
        while let Some(TakenRange { relation, list, range }) = self.log.pop() {
            let source = source_of(self.intakes[relation.index()].table);
            let inverse = source.lists[list].changes.slice(range).inverse();
            for block in inverse.all().parts(BLOCK) {
                let outcome = self.apply(relation, block, source, Direction::Back, worker);
                outcome.expect("rows that go back are not refused");
            }
        }
    }

    #[inline(always)]
    pub(crate) fn commit(&mut self, meter: &mut Meter) {
        if std::mem::take(&mut self.is_touched) {
            self.log.clear();
            self.runtime.commit(meter);
        }
    }
}

/// A screen passes over what fails only at some limit, such as the end of the calendar. That shows here.
#[inline(always)]
fn check(reader: &Reader, worker: &Worker<'_, '_>) -> Result<(), Error> {
    reader
        .refusal()
        .map_or(Ok(()), |failure| Err(failure_of(failure.word, worker.dictionary).into()))
}
