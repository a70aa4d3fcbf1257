//! Takes a step's updates to their tables, and the tables' changes to the stages.

use cq_block::{Parcel, Run, Stretch, Update};
use cq_plan::{Error, ErrorKind, Schema};
use cq_storage::{NULL, Word};
use cq_syntax::Mark;
use cq_threads::Threads;
use cq_value::Action;

use crate::update::requests::weight_of;
use crate::update::share::BLOCK;
use crate::update::state::State;
use crate::update::table::{Contents, ReaderId, Table};
use crate::update::table_shard::TableShard;

/// The requests in a round on several threads. The memory limit is looked at between two rounds.
const LARGE_ROUND: usize = 32 * BLOCK;

impl State {
    #[inline(always)]
    pub(crate) fn receive_and_apply(&mut self, updates: &Parcel) -> Result<(), Error> {
        for stretch in updates.stretches() {
            match stretch {
                Stretch::Singles(singles) => {
                    for update in singles.iter() {
                        self.receive_in_turn(update)?;
                    }
                }
                Stretch::Run(run) if self.receive_run(run) => {}
                Stretch::Run(_) => self.receive_each(stretch)?,
            }
        }
        for table in 0..self.settings.tables.len() {
            if self.tables[table].requests.pending() > 0 {
                self.apply_pending(table)?;
            }
        }
        Ok(())
    }

    /// It is out of line, so that it does not weigh on a step of one update.
    #[inline(never)]
    fn receive_each(&mut self, stretch: Stretch<'_>) -> Result<(), Error> {
        stretch.iter().try_for_each(|update| self.receive_in_turn(update))
    }

    #[inline(always)]
    fn receive_in_turn(&mut self, update: Update<'_>) -> Result<(), Error> {
        self.receive(update)?;
        if update.action == Action::Truncate {
            self.truncate(update.table)?;
        }
        Ok(())
    }

    /// Adds a whole run to the requests of its table, and says so, unless its updates must be looked at one by one.
    #[inline(never)]
    fn receive_run(&mut self, Run { table, action, rows, .. }: &Run) -> bool {
        let tables = &mut self.tables[..self.settings.tables.len()];
        let Some(Table { schema, layout, requests, .. }) = tables.get_mut(*table) else {
            return false;
        };
        let Some((rows, pool)) = rows.as_stored(layout) else { return false };
        let is_allowed =
            *action == Action::Insert || *action == Action::Delete && !schema.append_only;
        let has_null =
            |position: usize| rows.iter().fold(false, |any, row| any | (row[position] == NULL));
        if schema.mark != Mark::Dynamic || !is_allowed || (0..layout.key_width()).any(has_null) {
            return false;
        }
        requests.extend(weight_of(*action), rows, pool, &mut self.resources.dictionary);
        true
    }

    /// Checks an update, and adds it to the requests of its table.
    #[inline(always)]
    pub(crate) fn receive(
        &mut self,
        Update { table, action, row }: Update<'_>,
    ) -> Result<(), Error> {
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
            let stored = own.requests.rows.rows.get(own.requests.rows.len() - 1);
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
    fn apply_pending(&mut self, table: usize) -> Result<(), Error> {
        self.tables[table].requests.intern(&mut self.resources.dictionary);
        if self.resources.threads.for_rows(self.tables[table].requests.pending()) != Threads::ONE {
            self.split_if_grown(table);
        }
        while let pending @ 1.. = self.tables[table].requests.pending() {
            // On one thread, a block's changes reach the stages while they are in cache.
            let is_alone = self.resources.threads.for_rows(pending) == Threads::ONE;
            self.find_changes(table, pending.min(if is_alone { BLOCK } else { LARGE_ROUND }))?;
            self.pass_on(table)?;
        }
        Ok(())
    }

    /// Gives a shard for each worker to a stored table that has started small, when a large step makes it large. A table that
    /// has grown much further by small steps stays whole, so that no pause grows with it.
    #[inline(never)]
    fn split_if_grown(&mut self, table: usize) {
        let table = &mut self.tables[table];
        let [TableShard { store: Some(store), .. }] = &table.shards[..] else { return };
        let fewest = self.settings.fewest_sharded_rows;
        if table.requests.applied == 0
            && store.len() + table.requests.pending() >= fewest
            && store.len() <= 4 * fewest
        {
            table.split_store(self.resources.most_shards());
        }
    }

    /// Applies this many of a table's pending requests to the table itself.
    #[inline(always)]
    fn find_changes(&mut self, table: usize, count: usize) -> Result<(), Error> {
        let Table { contents, requests, shards, .. } = &mut self.tables[table];
        requests.applied += count;
        let round = requests.rows.slice(requests.applied - count..requests.applied);
        let Contents::Held(ReaderId { stage, relation }) = *contents else {
            let has_keys = requests.has_keys;
            return self
                .resources
                .spread(count, shards, |shard, worker| shard.apply(round, has_keys, worker));
        };
        let pairs = shards.iter_mut().zip(&mut self.stages[stage].shards).enumerate();
        self.resources.spread(count, pairs, |(number, (shard, holder)), worker| {
            shard.apply_held(round, number, holder, relation, worker)
        })
    }

    /// Gives the stages the changes of a table that they have not had yet.
    #[inline(always)]
    pub(crate) fn pass_on(&mut self, index: usize) -> Result<(), Error> {
        let table = &self.tables[index];
        let holder = if let Contents::Held(holder) = table.contents { Some(holder) } else { None };
        if table.readers.len() > usize::from(holder.is_some()) {
            self.give_to_readers(index, holder)?;
        }
        let Self { tables, stages, resources, .. } = self;
        tables[index]
            .readers
            .iter()
            .for_each(|reader| stages[reader.stage].gather_failures(resources));
        tables[index].shards.iter_mut().for_each(|shard| shard.passed = shard.changes.len());
        // A stop counts as the limit.
        if self.resources.meter.must_end() {
            return Err(self.too_large());
        }
        self.check_memory()
    }

    /// The reader that holds the rows has had them.
    #[inline(never)]
    fn give_to_readers(&mut self, table: usize, holder: Option<ReaderId>) -> Result<(), Error> {
        let table = &self.tables[table];
        let rows = table.shards.iter().map(|shard| shard.changes.len() - shard.passed).sum();
        if rows == 0 {
            return Ok(());
        }
        let source = table.source();
        let mut later_stages = self.stages.iter_mut();
        let mut next_stage = 0;
        let shards =
            table.readers.chunk_by(|one, other| one.stage == other.stage).flat_map(|readers| {
                let skipped =
                    readers[0].stage - std::mem::replace(&mut next_stage, readers[0].stage + 1);
                let stage =
                    later_stages.nth(skipped).expect("readers are in the order of their stages");
                stage.shards.iter_mut().map(move |shard| (shard, readers))
            });
        self.resources.spread(rows, shards, |(shard, readers), worker| {
            let mut others = readers.iter().filter(|&&reader| Some(reader) != holder);
            others.try_for_each(|reader| shard.take(reader.relation, source, worker))
        })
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
