//! One step: all tables and views move, or none.
//!
//! Updates to different tables commute, so each joins its table's requests, and these are applied in blocks.
//!
//! A stage whose changes are to be listed goes through four phases. It is *recorded* from before the updates, so that
//! it keeps a journal. It is *sealed* once they are over, and its changes can then be listed. It is *retired* by
//! dropping the journal. Every step is at last *committed*, which drops what could undo it.

use cq_block::{Parcel, Update};
use cq_plan::{Error, ErrorKind, OnFailure, Schema};
use cq_storage::{Meter, NULL, Word};
use cq_syntax::Mark;
use cq_value::Action;

use crate::list::rows::Changes;
use crate::load::Loader;
use crate::update::failures::failure_of;
use crate::update::life_cycle::{LifeCycle, Resources};
use crate::update::ranking::Ranking;
use crate::update::reader::Purpose;
use crate::update::requests::weight_of;
use crate::update::stage::Record;
use crate::update::state::State;
use crate::update::table::{BLOCK, Downstream, Table};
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
        let Some(Update { table, action, row }) = updates.iter().next() else { return Ok(()) };
        let is_plain = row.pool.is_empty() && !self.recorded && !self.always_records;
        let own = match self.tables.get(table) {
            Some(own) if is_plain && own.takes_directly(row.words) => own,
            _ => return self.apply(updates),
        };
        let weight = weight_of(action);
        let reader = &own.readers[0];
        let mut effect = [weight];
        self.stages[reader.stage].runtime.apply(
            reader.relation,
            reader.direct_block(row.words, &mut effect),
            &mut self.meter,
        );
        if let Err(error) = self.check_memory() {
            // The log is written only now that it is needed.
            self.begin();
            self.tables[table].requests.changes.push(row.words, weight);
            self.tables[table].requests.effects.extend(effect);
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
        let mut changes =
            self.endangered_views().map(|view| Changes::new(view, self.meter.stop.clone()));
        changes.find_map(Changes::first_error).map_or(Ok(()), Err)
    }

    fn run_recorded(&mut self, updates: &Parcel, record: Record) -> Result<(), Error> {
        self.recorded = true;
        for stage in self.stages.iter_mut().filter(|stage| record.includes(stage)) {
            stage.runtime.record();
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
        let resources = &mut Resources { dictionary: &mut self.dictionary, meter: &mut self.meter };
        self.stages.iter_mut().for_each(|stage| stage.commit(resources));
        self.derived.iter_mut().for_each(|derived| derived.operator.commit(resources));
        self.dictionary.sweep();
    }

    fn retire_stages(&mut self) {
        self.recorded = false;
        self.stages.iter_mut().for_each(|stage| stage.runtime.retire(&mut self.meter));
    }

    #[inline(always)]
    fn begin(&mut self) {
        if self.recorded {
            self.finish_recorded(); // The last step's guard was leaked.
        }
        self.tables.iter_mut().for_each(|table| table.requests.clear());
    }

    #[inline(always)]
    fn receive_and_apply(&mut self, updates: &Parcel) -> Result<(), Error> {
        for update in updates.iter() {
            self.receive(update)?;
            if update.action == Action::Truncate {
                self.truncate(update.table)?;
            }
        }
        for table in 0..self.tables.len() {
            if self.tables[table].requests.is_pending() {
                self.apply_pending(table)?;
            }
        }
        Ok(())
    }

    /// Checks an update, and adds it to the requests of its table.
    #[inline(always)]
    fn receive(&mut self, Update { table, action, row }: Update<'_>) -> Result<(), Error> {
        let tables = &mut self.tables[..self.settings.tables.len()];
        let Some(own) = tables.get_mut(table).filter(|own| own.schema.mark == Mark::Dynamic) else {
            return Err(self.takes_no_updates(table));
        };
        if own.schema.append_only {
            check_is_insert(action, &own.schema)?;
        }
        if action == Action::Truncate {
            return Ok(());
        }
        own.requests.push(weight_of(action), row, &own.schema, &own.layout)?;
        if own.layout.key_width() > 0 {
            let stored = own.requests.changes.rows.get(own.requests.len() - 1);
            if stored[..own.layout.key_width()].contains(&NULL) {
                return check_null_key(action, stored, own);
            }
        }
        Ok(())
    }

    #[cold]
    fn takes_no_updates(&self, table: usize) -> Error {
        let names = || self.user_tables().iter().map(|table| table.schema.name.clone());
        match names().nth(table) {
            Some(relation) => ErrorKind::StaticUpdate { relation }.into(),
            None => ErrorKind::UnknownRelation {
                name: format!("number {table}"),
                known: names().collect(),
            }
            .into(),
        }
    }

    #[cold]
    fn truncate(&mut self, table: usize) -> Result<(), Error> {
        self.apply_pending(table)?;
        self.tables[table].request_truncation(&self.stages);
        Ok(())
    }

    #[inline]
    pub(crate) fn apply_pending(&mut self, table: usize) -> Result<(), Error> {
        self.tables[table].requests.intern(&mut self.dictionary);
        while self.tables[table].requests.is_pending() {
            let mut downstream = Downstream {
                stages: &mut self.stages,
                dictionary: &mut self.dictionary,
                meter: &mut self.meter,
            };
            self.tables[table].apply_block(Purpose::Update, &mut downstream)?;
            // A stop counts as the limit.
            if self.meter.must_end() {
                return Err(self.too_large());
            }
            self.check_memory()?;
        }
        Ok(())
    }

    /// Undoes a step that has failed, and finds the update at fault.
    #[cold]
    fn fail(&mut self, error: Error, updates: &Parcel) -> Error {
        let last_applied = self.last_applied(updates);
        self.roll_back();
        match last_applied {
            Some(position) if error.is_limit() => error.at(position),
            // No update is at fault, and the caller wants no more work done.
            _ if self.meter.stop.is_due() => error,
            _ => {
                let cause = if let ErrorKind::Value { cause, .. } = error.kind() {
                    Some(cause)
                } else {
                    None
                };
                match self.find_fault(updates, cause) {
                    Err(fault) => fault,
                    Ok(()) => error,
                }
            }
        }
    }

    /// The position of the update that ends the last block that was applied. Tables take their turns in order.
    ///
    /// It takes each request for an update. A truncation makes many, so after one it may name a later update.
    fn last_applied(&self, updates: &Parcel) -> Option<usize> {
        let tables = self.user_tables();
        let table = tables.iter().rposition(|table| !table.requests.effects.is_empty())?;
        let own = updates.iter().enumerate().filter(|(_, update)| update.table == table);
        let (position, _) = own.take(tables[table].requests.effects.len()).last()?;
        Some(position)
    }

    /// Takes back all that the current step has done.
    pub(crate) fn roll_back(&mut self) {
        // The undoing cannot be stopped.
        let limit = self.meter.limit();
        let stop = std::mem::take(&mut self.meter.stop);
        // If a join was cut short, the trees are wrong. The meter then stays exceeded, so that undoing skips the joins
        // and restores just the tables, from which the trees are made again. Otherwise undoing must not trip it.
        let cut_short = self.meter.exceeded() && self.cuts_joins;
        if !cut_short {
            self.meter.set_limit(usize::MAX);
        }
        self.retire_stages();

        let mut downstream = Downstream {
            stages: &mut self.stages,
            dictionary: &mut self.dictionary,
            meter: &mut self.meter,
        };
        for table in &mut self.tables {
            table.requests = table.requests.inverse();
            while table.requests.is_pending() {
                table
                    .apply_block(Purpose::Replay, &mut downstream)
                    .expect("the rows have been read before");
            }
            table.requests.clear();
        }
        let resources = &mut Resources { dictionary: &mut self.dictionary, meter: &mut self.meter };
        self.stages.iter_mut().for_each(|stage| stage.roll_back(resources));
        self.derived.iter_mut().for_each(|derived| derived.operator.roll_back(resources));
        self.dictionary.sweep();
        if cut_short {
            self.reload(limit);
        }
        self.meter.set_limit(limit);
        self.meter.stop = stop;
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
            self.meter.add(ranking.as_ref().map_or(0, Ranking::metered_bytes));
            self.always_records |= ranking.is_some();
            stage.ranking = ranking;
        }
    }

    /// Finds the first update that `apply` would refuse whatever the tables hold. Nothing is applied.
    pub(crate) fn validate(&mut self, updates: &Parcel) -> Result<(), Error> {
        self.find_fault(updates, None)
    }

    /// The same, where this failure is known to reach a result, so that the update which brings it is at fault too.
    fn find_fault(
        &mut self,
        updates: &Parcel,
        reached: Option<&cq_value::Error>,
    ) -> Result<(), Error> {
        // A block does not say which update each of its rows is from, so then they are tried one by one.
        let outcome = self.try_range(updates, 0..updates.len(), reached).or_else(|_| {
            (0..updates.len()).try_for_each(|position| {
                self.try_range(updates, position..position + 1, reached)
                    .map_err(|error| error.at(position))
            })
        });
        self.begin();
        self.dictionary.sweep();
        outcome
    }

    fn try_range(
        &mut self,
        updates: &Parcel,
        range: std::ops::Range<usize>,
        reached: Option<&cq_value::Error>,
    ) -> Result<(), Error> {
        self.begin();
        updates.range(range).try_for_each(|update| self.receive(update))?;
        for table in self
            .tables
            .iter_mut()
            .filter(|table| table.readers.iter().any(|reader| reader.can_fail()))
        {
            table.requests.intern(&mut self.dictionary);
            let len = table.requests.len();
            for start in (0..len).step_by(BLOCK) {
                table.read(start..len.min(start + BLOCK), Purpose::Update, &mut self.dictionary)?;
                for reader in &table.readers {
                    let inserted =
                        reader.failures.iter().filter(|failure| reader.weights[failure.row] > 0);
                    let mut failures =
                        inserted.map(|failure| failure_of(failure.word, &self.dictionary));
                    if let Some(failure) = failures.find(|failure| Some(failure) == reached) {
                        return Err(failure.into());
                    }
                }
            }
        }
        Ok(())
    }
}

/// If it were inlined, the action would be tested first. No processor can predict that branch, and every table would pay for it.
#[inline(never)]
fn check_is_insert(action: Action, schema: &Schema) -> Result<(), Error> {
    if action == Action::Insert {
        return Ok(());
    }
    Err(ErrorKind::AppendOnly { relation: schema.name.clone() }.into())
}

/// To a database, no two NULLs are the same key. Here the second insert would replace the first.
#[cold]
fn check_null_key(action: Action, stored: &[Word], table: &Table) -> Result<(), Error> {
    let is_null = |&&column: &&usize| {
        table.layout.position(column).is_some_and(|position| stored[position] == NULL)
    };
    match table.layout.key().iter().find(is_null) {
        Some(&column) if action == Action::Insert => {
            let column = table.schema.columns[column].name().to_owned();
            Err(ErrorKind::NullKey { relation: table.schema.name.clone(), column }.into())
        }
        _ => Ok(()),
    }
}
