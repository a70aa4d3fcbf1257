//! Takes a step from stage to stage, once the user's tables have had it.

use cq_storage::{Dictionary, Meter};

use crate::error::Error;
use crate::list::listing::{all_unranked, changes_unranked};
use crate::list::rows::{Bounds, Rows};
use crate::update::derived::{Flow, Taken};
use crate::update::ranking::{Net, Ranking};
use crate::update::requests::{Request, Requests};
use crate::update::stage::{Record, Stage};
use crate::update::state::State;

impl State {
    /// A stage is sealed once all that it reads has changed. The user's views come last.
    #[inline(never)]
    pub(crate) fn flow(&mut self, record: Record) -> Result<(), Error> {
        for number in 0..self.derived.len() {
            let origin = &self.derived[number].origin;
            let table = origin.table;
            let parts = origin.parts.clone();
            if !parts.iter().any(|&index| self.has_changed_input(index)) {
                continue;
            }
            for index in parts {
                self.seal(index)?;
            }
            let own = &mut self.tables[table];
            let Flow { deleted, inserted } = self.derived[number].run(
                Taken::Changes,
                &|stage| &self.stages[stage],
                &own.schema,
                &own.layout,
                &mut self.dictionary,
                &mut self.meter,
            )?;
            deleted.iter().for_each(|row| own.requests.push_known(Request::Delete, row));
            inserted.iter().for_each(|row| own.requests.push_known(Request::Insert, row));
            self.apply_pending(table)?;
        }
        for index in 0..self.settings.views.len() {
            if record.includes(&self.stages[index]) {
                self.seal(index)?;
            }
        }
        Ok(())
    }

    fn requests_of(&self, index: usize) -> impl Iterator<Item = &Requests> + Clone {
        let readings = self.stages[index].definition.shape.readings.iter();
        readings.map(|reading| &self.tables[reading.table.index()].requests)
    }

    fn has_changed_input(&self, index: usize) -> bool {
        self.requests_of(index).any(|requests| !requests.kinds.is_empty())
    }

    fn seal(&mut self, index: usize) -> Result<(), Error> {
        let went_both_ways = self.requests_of(index).any(Requests::have_added)
            && self.requests_of(index).any(Requests::have_removed);
        let stage = &mut self.stages[index];
        stage.went_both_ways = went_both_ways;
        stage.runtime.seal(&|old, new| stage.definition.output.looks_alike(old, new));
        let Some(mut ranking) = stage.ranking.take() else { return Ok(()) };
        ranking.begin_step();
        let stop = self.meter.stop.clone();
        let outcome = changes_unranked(stage, &self.dictionary, stop, &mut |row, copies| {
            ranking.change(stage.definition.output.rank(row), copies, &mut self.meter);
            Ok(())
        });
        stage.ranking = Some(ranking);
        outcome.and_then(|()| self.check_memory())
    }

    /// Gives a ranking to each view that has a limit, since its changes are about to be read.
    #[inline(never)]
    pub(crate) fn start_rankings(&mut self) -> Result<(), Error> {
        for stage in &mut self.stages {
            if stage.ranking.is_some() || !stage.definition.output.select.is_limited() {
                continue;
            }
            let mut listed = Net::new();
            let bounds = Bounds { rows: None, stop: self.meter.stop.clone() };
            Rows::new(stage, &self.dictionary, Vec::new(), bounds)
                .for_each(|row| *listed.entry(row.to_vec()).or_default() += 1);
            let ranking = rank(stage, &self.dictionary, &mut self.meter);
            // Nothing is left of a ranking that has failed, so the next step must not fail for it.
            let mut ranking = ranking.inspect_err(|_| self.meter.set_limit(self.meter.limit()))?;
            ranking.take_over(listed);
            stage.ranking = Some(ranking);
            self.always_records = true;
        }
        Ok(())
    }
}

/// Puts all rows of a stage in order. If that fails, the meter is as it was.
pub(crate) fn rank(
    stage: &Stage,
    dictionary: &Dictionary,
    meter: &mut Meter,
) -> Result<Ranking, Error> {
    let output = &stage.definition.output;
    let mut ranking = Ranking::new(&output.select);
    let before = meter.used();
    let outcome = all_unranked(stage, dictionary, meter.stop.clone(), &mut |row, copies| {
        ranking.change(output.rank(row), copies, meter);
        ranking.commit();
        if meter.must_end_soon() {
            Err(crate::update::limits::ranking_too_large(stage.definition.query.name(), meter))
        } else {
            Ok(())
        }
    });
    outcome.inspect_err(|_| meter.remove(meter.used() - before))?;
    Ok(ranking)
}
