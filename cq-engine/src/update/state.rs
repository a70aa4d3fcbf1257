//! All that a database has: one dictionary, its tables, and its stages.

use std::collections::BTreeSet;

use cq_block::{Chunk, Form, RowWords};
use cq_plan::{Error, ErrorKind, Settings};
use cq_storage::Pool;

use crate::update::derived::Derived;
use crate::update::failures::{failure_of, several_failures};
use crate::update::limits::table_too_large;
use crate::update::resources::Resources;
use crate::update::runtime::Runtime;
use crate::update::stage::Stage;
use crate::update::store::Store;
use crate::update::table::Table;

/// Per table, its rows; `None` if none were given.
pub(crate) type TableRows = Vec<Option<Vec<Chunk>>>;

#[derive(Debug)]
pub(crate) struct State {
    pub(crate) settings: Settings,
    /// The user's tables and views, and after them those that the catalog has added.
    pub(crate) tables: Vec<Table>,
    pub(crate) stages: Vec<Stage>,
    pub(crate) derived: Vec<Derived>,
    /// Whether some stage [is always recorded](Stage::is_always_recorded), may have to be, or has a combiner.
    pub(crate) always_records: bool,
    pub(crate) resources: Resources,
    /// Whether the memory limit can cut an update short, after which all views must be made again.
    pub(crate) cuts_joins: bool,
    /// Whether a step is recorded and not yet retired.
    pub(crate) recorded: bool,
}

impl State {
    #[inline(always)]
    pub(crate) fn user_tables(&self) -> &[Table] {
        &self.tables[..self.settings.tables.len()]
    }

    /// The updates of the current step, or of the last one.
    pub(crate) fn step_rows(&self) -> usize {
        self.user_tables().iter().map(|table| table.requests.applied).sum()
    }

    /// A stage, and all those that it reads.
    fn stages_under(&self, stage: usize) -> impl Iterator<Item = &Stage> {
        let mut pending = vec![stage];
        let mut seen = BTreeSet::new();
        while let Some(stage) = pending.pop() {
            if seen.insert(stage) {
                let readings = &self.stages[stage].definition.shape.readings;
                let origins = self.derived.iter().map(|derived| &derived.origin);
                let read = origins.filter(|origin| {
                    readings.iter().any(|reading| reading.table.index() == origin.table)
                });
                pending.extend(read.flat_map(|origin| &origin.parts));
            }
        }
        seen.into_iter().map(|stage| &self.stages[stage])
    }

    pub(crate) fn bytes_under(&self, stage: usize) -> usize {
        self.stages_under(stage).map(Stage::bytes).sum()
    }

    /// A failure that spoils a view, in any of its stages.
    pub(crate) fn failure_under(&self, view: usize) -> Option<Error> {
        // Mostly there is none anywhere, which is quicker to see.
        self.stages.iter().find_map(|stage| stage.failures.spoiling())?;
        let word = self.stages_under(view).find_map(|stage| stage.failures.spoiling())?;
        Some(self.explain(&failure_of(word, &self.resources.dictionary), view))
    }

    /// The error for a failure that has reached a view. Where several have, it names one that the view's rows carry.
    #[cold]
    pub(crate) fn explain(&self, failure: &cq_value::Error, view: usize) -> Error {
        let several = several_failures();
        if *failure != several {
            return failure.clone().into();
        }
        let carried = self.stages_under(view).flat_map(|stage| stage.failures.carried());
        let mut examples = carried.map(|word| failure_of(word, &self.resources.dictionary));
        let Some(cause) = examples.find(|example| *example != several) else {
            return several.into();
        };
        let place = format!("several rows, perhaps at {}", cause.place().unwrap_or_default());
        ErrorKind::Value { place, cause }.into()
    }

    #[inline(always)]
    pub(crate) fn check_memory(&self) -> Result<(), Error> {
        if self.resources.meter.exceeded()
            || self.resources.memory_used() > self.resources.meter.limit()
        {
            return Err(self.too_large());
        }
        Ok(())
    }

    /// Names the part that takes the most memory.
    #[cold]
    pub(crate) fn too_large(&self) -> Error {
        let tables =
            self.tables.iter().filter(|table| table.stores().next().is_some()).map(|table| {
                (
                    table.stores().map(Store::bytes).sum(),
                    table_too_large(&table.schema.name, &self.resources.meter),
                )
            });
        let parts =
            self.stages.iter().map(|stage| stage.largest(&self.resources.meter)).chain(tables);
        parts
            .max_by_key(|(bytes, _)| *bytes)
            .map_or_else(|| table_too_large("", &self.resources.meter), |(_, error)| error)
    }

    /// The rows of a table, in a form from which a database with the same settings can be loaded.
    pub(crate) fn export(&self, table: &Table) -> Vec<Chunk> {
        let mut chunks = Vec::new();
        let mut words = Vec::new();
        let mut pool = Pool::default();
        table.for_each_block(&self.stages, |rows| {
            let mut chunk = Chunk::new(Form::Stored);
            for row in rows.iter() {
                words.clear();
                pool.clear();
                words.extend(
                    row.iter().map(|&word| self.resources.dictionary.export(word, &mut pool)),
                );
                chunk.push(RowWords { form: Form::Stored, words: &words, pool: &pool });
            }
            chunks.push(chunk);
        });
        chunks
    }

    /// Checks every view tree against its invariants, and names the first that is broken.
    pub(crate) fn check(&self) -> Result<(), String> {
        self.stages.iter().flat_map(Stage::runtimes).try_for_each(|runtime| match runtime {
            Runtime::Tree(tree) => tree.check(),
            Runtime::Expo(_) => Ok(()),
        })
    }
}
