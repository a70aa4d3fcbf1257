//! Collects a database's tables and options.

mod inspect;
mod shards;

pub use inspect::Advice;

use cq_block::Chunk;
use cq_plan::{Error, OnFailure, Plan, Settings, Strategy};
use cq_storage::{Meter, Stop};
use cq_syntax::{Column, Query, RelationId};
use cq_threads::Threads;
use cq_value::Value;
use cq_vo::VariableOrder;

use crate::database::Database;
use crate::load::Loader;
use crate::update::limits::table_too_large;
use crate::update::resources::threads_of;
use crate::update::state::TableRows;
use crate::update::table::Contents;

/// Sets up a [`Database`]. Its methods are those of [`ViewBuilder`](crate::ViewBuilder), and hold
/// for all views. The first mistake is reported by [`build`](Self::build).
#[derive(Debug)]
#[must_use]
pub struct DatabaseBuilder {
    pub(crate) settings: Settings,
    pub(crate) rows: TableRows,
    pub(crate) bytes: usize,
    pub(crate) error: Option<Error>,
    pub(crate) stop: Stop,
}

impl Database {
    /// Starts a database with a view for each query, under that query's name. Relations of one name
    /// are one table.
    pub fn builder<'a>(queries: impl IntoIterator<Item = &'a Query>) -> DatabaseBuilder {
        let mut settings = Settings::default();
        let error = queries.into_iter().try_for_each(|query| settings.add_view(query)).err();
        DatabaseBuilder { error, ..DatabaseBuilder::new(settings) }
    }

    /// Replaces the contents of a table, most often a static one that has changed after all.
    ///
    /// The views are planned and built anew, and the other tables keep their rows. Until that has
    /// worked, the old database stays, so both are in memory for a while.
    pub fn replace_table(
        &mut self,
        relation: &str,
        rows: impl IntoIterator<Item = impl IntoIterator<Item = impl Into<Value>>>,
    ) -> Result<(), Error> {
        self.replace_tables(self.empty_builder().table(relation, rows))
    }

    /// A builder of the same tables and views, without rows.
    pub fn empty_builder(&self) -> DatabaseBuilder {
        let stop = self.state.resources.meter.stop.clone();
        DatabaseBuilder { stop, ..DatabaseBuilder::new(self.state.settings.clone()) }
    }

    /// Becomes what such a builder builds. The tables that it has no rows for keep theirs.
    pub fn replace_tables(&mut self, mut builder: DatabaseBuilder) -> Result<(), Error> {
        if let Some(error) = builder.error {
            return Err(error);
        }
        for (table, rows) in self.state.user_tables().iter().zip(&mut builder.rows) {
            if rows.is_some() {
                continue;
            }
            if matches!(table.contents, Contents::Forgotten) {
                return Err(Error::unsupported(format!(
                    "the rows of the append-only table {} are not kept, so the views cannot be made \
                     again; build a new database",
                    table.schema.name
                )));
            }
            *rows = Some(self.state.export(table));
        }
        *self = builder.build()?;
        Ok(())
    }
}

impl DatabaseBuilder {
    pub(crate) fn new(settings: Settings) -> Self {
        let tables = settings.tables.len();
        Self { settings, rows: vec![None; tables], bytes: 0, error: None, stop: Stop::default() }
    }

    /// Makes a change, unless an earlier one has failed.
    pub(crate) fn change(mut self, change: impl FnOnce(&mut Self) -> Result<(), Error>) -> Self {
        if self.error.is_none() {
            self.error = change(&mut self).err();
        }
        self
    }

    /// Adds rows to a table. A static table must be given rows, even if they are none; a dynamic one
    /// starts empty otherwise.
    pub fn table(
        self,
        relation: &str,
        rows: impl IntoIterator<Item = impl IntoIterator<Item = impl Into<Value>>>,
    ) -> Self {
        self.change(|builder| {
            let table = builder.settings.find_table(relation)?;
            Chunk::gather(rows, |chunk| builder.add_rows(table, chunk))
        })
    }

    /// Adds rows that a reader has gathered to a table.
    pub fn add_rows(&mut self, table: RelationId, mut chunk: Chunk) -> Result<(), Error> {
        chunk.shrink_to_fit();
        // A row without columns takes no memory here, yet an endless number of them must be refused.
        self.bytes += chunk.bytes().max(chunk.len());
        self.rows[table.index()].get_or_insert_default().push(chunk);
        if self.bytes > self.settings.memory_limit {
            return Err(table_too_large(&self.settings.tables[table.index()].name, &self.meter()));
        }
        Ok(())
    }

    /// Names a table's columns and, optionally, declares their types.
    pub fn columns(
        self,
        relation: &str,
        columns: impl IntoIterator<Item = impl Into<Column>>,
    ) -> Self {
        self.change(|builder| {
            let table = builder.settings.find_table(relation)?;
            builder.settings.tables[table.index()].columns =
                Some(columns.into_iter().map(Into::into).collect());
            Ok(())
        })
    }

    /// Declares a key.
    pub fn key(self, relation: &str, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.change(|builder| {
            let table = builder.settings.find_table(relation)?;
            builder.settings.tables[table.index()]
                .keys
                .push(columns.into_iter().map(Into::into).collect());
            Ok(())
        })
    }

    /// Declares that a table takes no deletes.
    pub fn append_only(self, relation: &str) -> Self {
        self.change(|builder| {
            let table = builder.settings.find_table(relation)?;
            builder.settings.tables[table.index()].append_only = true;
            Ok(())
        })
    }

    /// Puts these result columns on top of one view's variable order.
    pub fn index(self, view: &str, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.change(|builder| {
            let view = builder.settings.find_view(view)?;
            builder.settings.views[view].indexed = columns.into_iter().map(Into::into).collect();
            Ok(())
        })
    }

    /// Chooses the strategy.
    pub fn strategy(mut self, strategy: Strategy) -> Self {
        self.settings.strategy = strategy;
        self
    }

    /// Keeps the views' counts up to date, so that reading one takes constant time.
    pub fn maintain_count(mut self) -> Self {
        self.settings.maintains_count = true;
        self
    }

    /// Makes it an error if some update would not take constant time in some view.
    pub fn require_constant_updates(mut self) -> Self {
        self.settings.requires_constant = true;
        self
    }

    /// Refuses a load or an update that would take the rows of all tables and views past this many
    /// bytes. The default, and the highest, is 32 GiB.
    pub fn memory_limit(mut self, bytes: usize) -> Self {
        self.settings.memory_limit = bytes.min(Meter::MAX_LIMIT);
        self
    }

    /// The most states that [`Strategy::Expo`] may build for a view. The default is 2^24.
    pub fn max_states(mut self, states: u64) -> Self {
        self.settings.max_states = states;
        self
    }

    /// The most threads that loading and large steps use, the caller's included. The default is one per core.
    pub fn workers(mut self, workers: usize) -> Self {
        self.settings.workers = Some(workers);
        self
    }

    /// Those threads.
    pub fn threads(&self) -> Threads {
        threads_of(&self.settings)
    }

    /// Has a table or a stage of this many rows split among the workers. With zero each one is that can be, which is for tests.
    pub fn fewest_sharded_rows(mut self, rows: usize) -> Self {
        self.settings.fewest_sharded_rows = rows;
        self
    }

    fn meter(&self) -> Meter {
        let mut meter = Meter::new(self.settings.memory_limit);
        meter.stop = self.stop.clone();
        meter
    }

    pub(crate) fn into_loader(self) -> Result<Loader, Error> {
        let meter = self.meter();
        self.error.map_or_else(|| Loader::new(self.settings, self.rows, meter), Err)
    }

    /// The plan that [`build`](Self::build) would use for each view, without computing any.
    pub fn plans(self) -> Result<Vec<Plan>, Error> {
        self.into_loader()?.plans()
    }

    /// Plans and preprocesses.
    pub fn build(self) -> Result<Database, Error> {
        self.into_loader()?.load().map(Database::new)
    }

    /// For a source that cannot be refused. A step on whose rows an expression fails is then applied, and each view that
    /// the failure reaches has an error in place of its rows, until the cause has gone.
    pub fn keep_failures(&mut self) {
        self.settings.on_failure = OnFailure::Keep;
    }

    /// Lets loading, and each later step, be stopped. They then fail as they do at the memory limit.
    pub fn set_stop(&mut self, stop: Stop) {
        self.stop = stop;
    }

    /// Drops the other views. All tables stay, and those that the view does not read keep no rows.
    pub fn keep_view(&mut self, view: usize) {
        self.settings.views = self.settings.views.get(view).cloned().into_iter().collect();
    }

    /// Has a view run on this order.
    pub fn set_order(&mut self, view: usize, order: VariableOrder) {
        if let Some(view) = self.settings.views.get_mut(view) {
            view.order = Some(order);
        }
    }

    /// A copy, with all its rows.
    pub fn copy(&self) -> Self {
        let Self { settings, rows, bytes, error, stop } = self;
        Self {
            settings: settings.clone(),
            rows: rows.clone(),
            bytes: *bytes,
            error: error.clone(),
            stop: stop.clone(),
        }
    }
}
