//! One step: all tables and views move, or none.
//!
//! Updates to different tables commute, so each joins its table's requests, and these are applied in blocks.
//!
//! A stage whose changes are to be listed goes through four phases. It is *recorded* from before the updates, so that
//! it keeps a journal. It is *sealed* once they are over, and its changes can then be listed. It is *retired* by
//! dropping the journal. Every step is at last *committed*, which drops what could undo it.

use cq_block::{Parcel, Update};
use cq_storage::{Meter, NULL, Weight, Word};
use cq_syntax::Mark;
use cq_value::Action;

use crate::define::schema::Schema;
use crate::error::{Error, ErrorKind};
use crate::load::Loader;
use crate::update::derived::Derived;
use crate::update::ranking::Ranking;
use crate::update::reader::Purpose;
use crate::update::requests::Request;
use crate::update::stage::Record;
use crate::update::state::State;
use crate::update::table::{BLOCK, Downstream, Table};

impl State {
    /// Applies all updates, or on an error none.
    #[inline(never)]
    pub(crate) fn apply(&mut self, updates: &Parcel) -> Result<(), Error> {
        self.begin();
        if self.always_records {
            self.run_recorded(updates, Record::NeededStages)?;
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
        let kind = Request::of(action);
        let reader = &own.readers[0];
        let mut effect = [kind as Weight];
        self.stages[reader.stage].runtime.apply(
            reader.relation,
            reader.direct_block(row.words, &mut effect),
            &mut self.meter,
        );
        if let Err(error) = self.check_memory() {
            // The log is written only now that it is needed.
            self.begin();
            self.tables[table].requests.push_known(kind, row.words);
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
        self.run_recorded(updates, Record::NeededStages)?;
        self.roll_back();
        Ok(())
    }

    fn run_recorded(&mut self, updates: &Parcel, record: Record) -> Result<(), Error> {
        self.recorded = true;
        for stage in self.stages.iter_mut().filter(|stage| record.includes(stage)) {
            stage.runtime.record();
        }
        let outcome = self.receive_and_apply(updates).and_then(|()| self.flow(record));
        outcome.map_err(|error| self.fail(error, updates))
    }

    /// Retires and commits a recorded step.
    pub(crate) fn finish_recorded(&mut self) {
        self.retire_stages();
        self.stages.iter_mut().filter_map(|stage| stage.ranking.as_mut()).for_each(Ranking::commit);
        self.derived.iter_mut().for_each(Derived::commit);
        self.commit();
    }

    /// Frees what was kept only so that the step could be undone.
    #[inline(always)]
    fn commit(&mut self) {
        self.stages.iter_mut().for_each(|stage| stage.runtime.commit(&mut self.meter));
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
        own.requests.push(Request::of(action), row, &own.schema, &own.layout)?;
        if own.layout.key_width() > 0 {
            let stored = own.requests.rows.get(own.requests.kinds.len() - 1);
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
            _ => self.validate(updates).err().unwrap_or(error),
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
        for ranking in self.stages.iter_mut().filter_map(|stage| stage.ranking.as_mut()) {
            ranking.roll_back(&mut self.meter);
        }
        for derived in &mut self.derived {
            derived.roll_back(&mut self.dictionary, &mut self.meter);
        }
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

    /// Finds the first update that `apply` would refuse, other than for lack of memory. Nothing is applied.
    pub(crate) fn validate(&mut self, updates: &Parcel) -> Result<(), Error> {
        // A block does not say which of its rows is at fault, so then they are tried one by one.
        let outcome = self.try_range(updates, 0..updates.len()).or_else(|_| {
            (0..updates.len()).try_for_each(|position| {
                self.try_range(updates, position..position + 1).map_err(|error| error.at(position))
            })
        });
        self.begin();
        self.dictionary.sweep();
        outcome
    }

    fn try_range(&mut self, updates: &Parcel, range: std::ops::Range<usize>) -> Result<(), Error> {
        self.begin();
        updates.range(range).try_for_each(|update| self.receive(update))?;
        for table in self
            .tables
            .iter_mut()
            .filter(|table| table.readers.iter().any(|reader| reader.can_fail()))
        {
            table.requests.intern(&mut self.dictionary);
            let len = table.requests.kinds.len();
            for start in (0..len).step_by(BLOCK) {
                table.read(start..len.min(start + BLOCK), Purpose::Update, &mut self.dictionary)?;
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
