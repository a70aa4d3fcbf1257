//! Takes a step from stage to stage, once the user's tables have had it.

use cq_plan::{Error, OnFailure};

use crate::list::aggregates::look_alike;
use crate::list::rows::{Bounds, Rows};
use crate::update::life_cycle::Resources;
use crate::update::outlet::Taken;
use crate::update::ranking::Net;
use crate::update::requests::Requests;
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
            if record.includes(&self.stages[index]) {
                self.seal(index)?;
            }
        }
        Ok(())
    }

    /// Finds the changes of one derived table, and applies them.
    fn flow_into(&mut self, number: usize) -> Result<(), Error> {
        let table = self.derived[number].origin.table;
        let mut has_changed = false;
        for part in 0..self.derived[number].origin.parts.len() {
            let index = self.derived[number].origin.parts[part];
            if self.requests_of(index).all(Requests::is_empty) {
                continue;
            }
            has_changed = true;
            self.seal(index)?;
            let Self { settings, derived, stages, tables, dictionary, meter, .. } = self;
            let resources = &mut Resources { dictionary, meter };
            derived[number].take(
                Taken::Changes,
                part,
                &mut stages[index],
                &mut tables[table],
                settings.on_failure,
                resources,
            )?;
        }
        if !has_changed {
            return Ok(());
        }
        let Self { derived, tables, dictionary, meter, .. } = self;
        derived[number].finish(&mut tables[table], &mut Resources { dictionary, meter });
        self.apply_pending(table)
    }

    fn requests_of(&self, index: usize) -> impl Iterator<Item = &Requests> + Clone {
        let readings = self.stages[index].definition.shape.readings.iter();
        readings.map(|reading| &self.tables[reading.table.index()].requests)
    }

    fn seal(&mut self, index: usize) -> Result<(), Error> {
        // Only the user's feed must have its changes cancelled.
        let went_both_ways = index < self.settings.views.len()
            && self.requests_of(index).any(Requests::have_added)
            && self.requests_of(index).any(Requests::have_removed);
        let Self { settings, stages, dictionary, meter, .. } = self;
        let stage = &mut stages[index];
        stage.went_both_ways = went_both_ways;
        stage.runtime.seal(|old, new| look_alike(&stage.definition.output, old, new));
        let Some(mut ranking) = stage.ranking.take() else { return Ok(()) };
        ranking.begin_step();
        let outcome =
            stage.rank(Taken::Changes, &mut ranking, &mut Resources { dictionary, meter });
        stage.ranking = Some(ranking);
        outcome?;
        if settings.on_failure == OnFailure::Refuse {
            stage.failures.check(dictionary)?;
        }
        self.check_memory()
    }

    /// Gives a ranking to each view that has a limit, since its changes are about to be read.
    #[inline(never)]
    pub(crate) fn start_rankings(&mut self) -> Result<(), Error> {
        for index in 0..self.settings.views.len() {
            let stage = &self.stages[index];
            if stage.ranking.is_some() || !stage.definition.output.select.is_limited() {
                continue;
            }
            let mut listed = Net::new();
            let bounds = Bounds { rows: None, stop: self.meter.stop.clone() };
            let mut rows = Rows::new(ViewRef::new(self, index), Vec::new(), bounds);
            rows.by_ref().for_each(|row| *listed.entry(row.to_vec()).or_default() += 1);
            let was_listed = rows.error().is_none();
            drop(rows);

            let Self { settings, stages, dictionary, meter, .. } = self;
            let ranking = stages[index]
                .new_ranking(settings.on_failure, &mut Resources { dictionary, meter });
            // Nothing is left of a ranking that has failed, so the next step must not fail for it.
            let mut ranking = ranking.inspect_err(|_| meter.set_limit(meter.limit()))?;
            if was_listed {
                ranking.take_over(listed);
            }
            stages[index].ranking = Some(ranking);
            self.always_records = true;
        }
        Ok(())
    }
}
