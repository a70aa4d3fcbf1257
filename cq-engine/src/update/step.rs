//! One step: all tables and views move, or none.
//!
//! Updates to different tables commute, so each joins its table's requests. These are applied in rounds: the table's
//! shards find what they change, and then the shards of the stages take those changes.
//!
//! A stage whose changes are to be listed goes through four phases. It is *recorded* from before the updates, so that
//! it keeps a journal. It is *sealed* once they are over, and its changes can then be listed. It is *retired* by
//! dropping the journal. Every step is at last *committed*, which drops what could undo it.

use cq_block::{Parcel, Update};
use cq_plan::{Error, OnFailure};
use cq_storage::Meter;

use crate::list::rows::Changes;
use crate::load::Loader;
use crate::update::life_cycle::LifeCycle;
use crate::update::ranking::Ranking;
use crate::update::requests::weight_of;
use crate::update::shard::TakenRange;
use crate::update::stage::Record;
use crate::update::state::State;
use crate::update::table::Table;
use crate::view_ref::ViewRef;

impl State {
    /// Applies all updates, or on an error none.
    #[inline(never)]
    pub(crate) fn apply(&mut self, updates: &Parcel) -> Result<(), Error> {
        self.begin();
        if self.always_records {
            self.run_as_needed(updates)?;
            self.finish_recorded();
        } else {
            self.receive_and_apply(updates).map_err(|error| self.fail(error, updates))?;
            self.commit();
        }
        Ok(())
    }

    /// The same for a parcel of one update. Where a view can take its row as it is, that saves the log.
    ///
    /// Such a row has no long value and no aggregate, so there is nothing to commit. Nothing in it is evaluated, so
    /// only the memory limit can refuse it. Misses are counted for batches alone.
    #[inline(always)]
    pub(crate) fn apply_one(&mut self, updates: &Parcel) -> Result<(), Error> {
        let Some(Update { table, action, row }) = updates.only() else {
            return self.apply(updates);
        };
        let is_plain = row.pool.is_empty() && !self.recorded && !self.always_records;
        let is_direct =
            |table: &&Table| is_plain && table.is_direct && table.layout.width() == row.words.len();
        let Some(Table { readers, shards, .. }) = self.tables.get(table).filter(is_direct) else {
            return self.apply(updates);
        };
        let relation = readers[0].relation;
        let stage = readers[0].stage;
        let list = shards[0].share.owner_of(row.words);
        let shard = &mut self.stages[stage].shards[list];
        let reader = &shard.intakes[relation.index()].reader;
        if !reader.accepts(row.words) {
            return self.apply(updates);
        }
        let mut effect = [weight_of(action)];
        shard.runtime.apply(
            relation,
            reader.direct_block(row.words, &mut effect),
            &mut self.resources.meter,
        );
        if let Err(error) = self.check_memory() {
            // The log is written only now that it is needed.
            self.begin();
            self.tables[table].shards[list].changes.push(row.words, effect[0]);
            self.stages[stage].shards[list].note(TakenRange { relation, list, range: 0..1 });
            self.roll_back();
            return Err(error);
        }
        Ok(())
    }

    /// As [`apply`](Self::apply), and keeps what is needed to list the changes, until the step is retired.
    pub(crate) fn apply_recorded(&mut self, updates: &Parcel) -> Result<(), Error> {
        self.begin();
        self.start_rankings()?;
        self.run_recorded(updates, Record::AllStages)
    }

    /// Finds whether [`apply`](Self::apply) would refuse the updates, and changes nothing.
    pub(crate) fn attempt(&mut self, updates: &Parcel) -> Result<(), Error> {
        self.begin();
        self.run_as_needed(updates)?;
        self.roll_back();
        Ok(())
    }

    /// Records the user's views only if their rows carry failures. Only the changes tell whether one reaches a result.
    fn run_as_needed(&mut self, updates: &Parcel) -> Result<(), Error> {
        if self.endangered_views().next().is_none() {
            self.run_recorded(updates, Record::NeededStages)?;
            if self.endangered_views().next().is_none() {
                return Ok(());
            }
            self.roll_back();
        }
        self.apply_recorded(updates)
    }

    /// The views that must be kept from failures which their rows carry.
    #[inline]
    pub(crate) fn endangered_views(&self) -> impl Iterator<Item = ViewRef<'_>> {
        let views = if self.settings.on_failure == OnFailure::Refuse {
            self.settings.views.len()
        } else {
            0
        };
        (0..views)
            .filter(|&view| self.stages[view].failures.are_carried())
            .map(|view| ViewRef::new(self, view))
    }

    /// Fails if a carried failure has reached a result in the sealed step.
    fn check_changes(&self) -> Result<(), Error> {
        let mut changes = self
            .endangered_views()
            .map(|view| Changes::new(view, self.resources.meter.stop.clone()));
        changes.find_map(Changes::first_error).map_or(Ok(()), Err)
    }

    fn run_recorded(&mut self, updates: &Parcel, record: Record) -> Result<(), Error> {
        self.recorded = true;
        for stage in self.stages.iter_mut().filter(|stage| record.includes(stage)) {
            stage.record();
        }
        let mut outcome = self.receive_and_apply(updates).and_then(|()| self.flow(record));
        if record == Record::AllStages {
            outcome = outcome.and_then(|()| self.check_changes());
        }
        outcome.map_err(|error| self.fail(error, updates))
    }

    /// Retires and commits a recorded step.
    pub(crate) fn finish_recorded(&mut self) {
        self.retire_stages();
        self.commit();
    }

    /// Frees what was kept only so that the step could be undone.
    #[inline(always)]
    pub(crate) fn commit(&mut self) {
        self.stages.iter_mut().for_each(|stage| stage.commit(&mut self.resources));
        self.derived.iter_mut().for_each(|derived| derived.commit(&mut self.resources));
        self.resources.dictionary.sweep();
    }

    fn retire_stages(&mut self) {
        self.recorded = false;
        self.stages.iter_mut().for_each(|stage| stage.retire(&mut self.resources));
    }

    #[inline(always)]
    pub(crate) fn begin(&mut self) {
        if self.recorded {
            self.finish_recorded(); // The last step's guard was leaked.
        }
        self.tables.iter_mut().for_each(Table::clear);
    }

    /// Takes back all that the current step has done.
    pub(crate) fn roll_back(&mut self) {
        // The undoing cannot be stopped.
        let meter = &mut self.resources.meter;
        let limit = meter.limit();
        let stop = std::mem::take(&mut meter.stop);
        // If a join was cut short, the trees are wrong. The meter then stays exceeded, so that undoing skips the joins
        // and restores just the tables, from which the trees are made again. Otherwise undoing must not trip it.
        let cut_short = meter.exceeded() && self.cuts_joins;
        if !cut_short {
            meter.set_limit(usize::MAX);
        }
        self.retire_stages();

        let Self { tables, stages, resources, .. } = self;
        resources.alone(|worker| {
            for shard in stages.iter_mut().flat_map(|stage| &mut stage.shards) {
                shard.take_back(&|table| tables[table].source(), worker);
            }
            for table in tables {
                let keeps_rows = table.keeps_rows();
                table.shards.iter_mut().for_each(|shard| shard.roll_back(keeps_rows, worker));
                table.requests.clear();
            }
        });
        self.stages.iter_mut().for_each(|stage| stage.roll_back(&mut self.resources));
        self.derived.iter_mut().for_each(|derived| derived.roll_back(&mut self.resources));
        self.commit();
        if cut_short {
            self.reload(limit);
        }
        self.resources.meter.set_limit(limit);
        self.resources.meter.stop = stop;
    }

    /// Makes all views again from the tables. That must not fail, so only their plans heed the memory limit.
    fn reload(&mut self, limit: usize) {
        let rows = self.user_tables().iter().map(|table| Some(self.export(table))).collect();
        let mut meter = Meter::new(0);
        meter.set_limit(usize::MAX);
        // A ranking holds values and no words, so it outlives its stage, and a feed goes on from the same rows.
        let views = &mut self.stages[..self.settings.views.len()];
        let rankings = Vec::from_iter(views.iter_mut().map(|stage| stage.ranking.take()));
        // Their memory is needed for the new ones.
        self.stages.clear();
        self.tables.clear();
        *self = Loader::new(self.settings.clone(), rows, meter)
            .and_then(|loader| loader.planned_within(limit).load())
            .expect("these rows made a database before");
        for (stage, ranking) in self.stages.iter_mut().zip(rankings) {
            self.resources.meter.add(ranking.as_ref().map_or(0, Ranking::metered_bytes));
            self.always_records |= ranking.is_some();
            stage.ranking = ranking;
        }
    }
}
