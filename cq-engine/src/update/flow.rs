//! Takes a step from stage to stage, once the user's tables have had it.

use cq_plan::{Error, OnFailure};

use crate::list::rows::{Bounds, Rows};
use crate::update::outlet::Taken;
use crate::update::ranking::Net;
use crate::update::share::BLOCK;
use crate::update::stage::Record;
use crate::update::state::State;
use crate::view_ref::ViewRef;

impl State {
    /// A stage is sealed once all that it reads has changed. The user's views come last.
    #[inline(never)]
    pub(crate) fn flow(&mut self, record: Record) -> Result<(), Error> {
        for number in 0..self.derived.len() {
            self.flow_into(number)?;
        }
        for index in 0..self.settings.views.len() {
            self.stages[index].combine(&mut self.resources.meter);
            if record.includes(&self.stages[index]) {
                self.seal(index)?;
            }
        }
        self.check_memory()
    }

    /// Finds the changes of one derived table, and applies them.
    fn flow_into(&mut self, number: usize) -> Result<(), Error> {
        let table = self.derived[number].origin.table;
        let mut has_changed = false;
        for part in 0..self.derived[number].origin.parts.len() {
            let index = self.derived[number].origin.parts[part];
            if !self.stages[index].is_touched() {
                continue;
            }
            has_changed = true;
            self.stages[index].combine(&mut self.resources.meter);
            self.seal(index)?;
            let Self { settings, derived, stages, tables, resources, .. } = self;
            let stage = &mut stages[index];
            derived[number].take(
                Taken::Changes,
                part,
                stage.taken_rows(),
                stage,
                &mut tables[table],
                resources,
            )?;
            if settings.on_failure == OnFailure::Refuse {
                stage.failures.check(&resources.dictionary)?;
            }
        }
        if !has_changed {
            return Ok(());
        }
        self.derived[number].finish(&mut self.tables[table], &mut self.resources)?;
        // Its changes need no screen to find them, but one may have to refuse them.
        for shard in self.tables[table].shards.iter_mut().filter(|shard| shard.screen.can_fail()) {
            let mut blocks = shard.changes.all().parts(BLOCK);
            self.resources.alone(|worker| {
                blocks.try_for_each(|block| shard.screen.check(block, worker.dictionary))
            })?;
        }
        self.pass_on(table)
    }

    /// Whether the step has both added rows to a stage's tables and removed some.
    pub(crate) fn goes_both_ways(&self, index: usize) -> bool {
        let tables =
            self.stages[index].shards[0].intakes.iter().map(|intake| &self.tables[intake.table]);
        let has = |sign: i64| {
            tables
                .clone()
                .any(|table| table.changed_weights().any(|weight| weight.signum() == sign))
        };
        has(1) && has(-1)
    }

    #[inline]
    fn seal(&mut self, index: usize) -> Result<(), Error> {
        let Self { settings, stages, resources, .. } = self;
        let stage = &mut stages[index];
        stage.seal(resources);
        let Some(mut ranking) = stage.ranking.take() else { return Ok(()) };
        ranking.begin_step();
        let outcome = stage.rank(Taken::Changes, &mut ranking, resources);
        stage.ranking = Some(ranking);
        outcome?;
        if settings.on_failure == OnFailure::Refuse {
            stage.failures.check(&resources.dictionary)?;
        }
        self.check_memory()
    }

    /// Gives a ranking to each view that has a limit, since its changes are about to be read.
    #[inline]
    pub(crate) fn start_rankings(&mut self) -> Result<(), Error> {
        for index in 0..self.settings.views.len() {
            let stage = &self.stages[index];
            if stage.ranking.is_none() && stage.definition.output.select.is_limited() {
                self.start_ranking(index)?;
            }
        }
        Ok(())
    }

    #[cold]
    fn start_ranking(&mut self, index: usize) -> Result<(), Error> {
        let mut listed = Net::new();
        let bounds = Bounds { rows: None, stop: self.resources.meter.stop.clone() };
        let mut rows = Rows::new(ViewRef::new(self, index), Vec::new(), bounds);
        rows.by_ref().for_each(|row| *listed.entry(row.to_vec()).or_default() += 1);
        let was_listed = rows.error().is_none();
        drop(rows);

        let Self { settings, stages, resources, .. } = self;
        let ranking = stages[index].new_ranking(settings.on_failure, resources);
        // Nothing is left of a ranking that has failed, so the next step must not fail for it.
        let mut ranking =
            ranking.inspect_err(|_| resources.meter.set_limit(resources.meter.limit()))?;
        if was_listed {
            ranking.take_over(listed);
        }
        stages[index].ranking = Some(ranking);
        self.always_records = true;
        Ok(())
    }
}
