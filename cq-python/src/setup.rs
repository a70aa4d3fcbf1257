//! Matches the queries' tables with the frames and rows that were given.

use std::num::NonZeroUsize;

use cq_engine::{Column, Database, DatabaseBuilder, Query, TableUse};
use cq_run::ArrowEncoder;
use cq_sql::Definitions;
use cq_syntax::find_name;
use cq_threads::Threads;
use pyo3::prelude::*;

use crate::arguments::{self, Mapping, Named};
use crate::errors::{QueryError, build_error, syntax_error, warn};
use crate::given::{Given, Target};
use crate::interrupt;

/// The arguments that say what the views and their tables are.
pub(crate) struct Arguments<'a, 'py> {
    pub(crate) text: &'a str,
    pub(crate) tables: Option<Mapping<'py>>,
    pub(crate) fixed: Option<Bound<'py, PyAny>>,
    pub(crate) append_only: Option<Bound<'py, PyAny>>,
    pub(crate) keys: Option<Mapping<'py>>,
    pub(crate) dialect: &'a str,
    pub(crate) time_zone: &'a str,
    pub(crate) workers: Option<NonZeroUsize>,
}

/// The queries, with all that is known of their tables.
pub(crate) struct Setup<'py> {
    py: Python<'py>,
    definitions: Definitions,
    pub(crate) queries: Vec<Query>,
    tables: Vec<Named<Given<'py>>>,
    keys: Vec<Named<Vec<String>>>,
    threads: Threads,
}

/// Views that have their rows, and are yet to be built.
pub(crate) struct Loaded {
    pub(crate) views: DatabaseBuilder,
    pub(crate) encoder: ArrowEncoder,
    /// In the order of their ids.
    pub(crate) table_names: Vec<String>,
}

fn find<'a, T>(entries: &'a [Named<T>], name: &str) -> Option<&'a T> {
    find_name(entries.iter().map(|entry| &entry.name), name).map(|at| &entries[at].value)
}

impl<'py> Setup<'py> {
    pub(crate) fn new(py: Python<'py>, arguments: Arguments<'_, 'py>) -> PyResult<Self> {
        let text = arguments.text;
        let mut definitions = py.detach(|| Definitions::parse(text)).map_err(syntax_error)?;
        definitions.fixed = arguments::names(arguments.fixed)?;
        definitions.append_only = arguments::names(arguments.append_only)?;
        definitions.script.set_dialect(arguments::dialect(arguments.dialect)?);
        definitions.script.set_time_zone(arguments.time_zone).map_err(syntax_error)?;
        for note in definitions.script.notes() {
            warn(py, note)?;
        }
        let threads =
            arguments.workers.map_or_else(Threads::all, |workers| Threads::new(workers.get()));
        let tables =
            arguments::entries(arguments.tables, |name, rows| Given::read(name, &rows, threads))?;
        for name in definitions.script.undeclared() {
            let Some(given) = find(&tables, &name) else { continue };
            let unnamed = || {
                QueryError::new_err(format!(
                    "the columns of {name} have no names; give a frame or dicts, or add a CREATE TABLE"
                ))
            };
            definitions.script.declare(&name, given.named_columns().ok_or_else(unnamed)?);
        }
        let queries = py.detach(|| definitions.queries()).map_err(syntax_error)?;
        let keys = arguments::column_lists(arguments.keys)?;
        let named = tables.iter().map(|table| &table.name).chain(keys.iter().map(|key| &key.name));
        let named = named.chain(&definitions.fixed).chain(&definitions.append_only);
        Definitions::check_tables(&queries, &Vec::from_iter(named.cloned()))
            .map_err(syntax_error)?;
        Ok(Self { py, definitions, queries, tables, keys, threads })
    }

    /// Whether anything but the text says what the tables hold.
    pub(crate) fn has_tables_or_keys(&self) -> bool {
        !self.tables.is_empty() || !self.keys.is_empty()
    }

    /// The position of the view with this name, or else of the only one, or of a final `SELECT`.
    pub(crate) fn choose(&self, view: Option<&str>) -> PyResult<usize> {
        let names = Vec::from_iter(self.queries.iter().map(Query::name));
        let Some(wanted) = view.map(str::to_owned).or_else(|| self.definitions.default_view())
        else {
            return Err(QueryError::new_err(format!(
                "pick one of {} with view=",
                names.join(", ")
            )));
        };
        let unknown = || {
            QueryError::new_err(format!(
                "there is no view {wanted}; the views are {}",
                names.join(", ")
            ))
        };
        find_name(&names, &wanted).ok_or_else(unknown)
    }

    /// These of its queries, with the tables that they read.
    pub(crate) fn load(&self, queries: &[Query], memory_limit: Option<usize>) -> PyResult<Loaded> {
        let mut views = Database::builder(queries)
            .workers(self.threads.count())
            .memory_limit(memory_limit.unwrap_or(*interrupt::DEFAULT_MEMORY_LIMIT));
        views.set_stop(interrupt::stop());
        let uses = views.uses().map_err(|error| build_error(&error, &[]))?;
        for table in &uses {
            if let Some(columns) = self.columns(table)? {
                views = views.columns(&table.name, columns);
            }
            if let Some(key) = find(&self.keys, &table.name).filter(|key| **key != table.key) {
                views = views.key(&table.name, key);
            }
        }
        let table_names = Vec::from_iter(uses.into_iter().map(|table| table.name));
        let encoder =
            ArrowEncoder::new(&views).map_err(|error| build_error(&error, &table_names))?;
        for table in self.tables.iter().filter(|table| encoder.table(&table.name).is_ok()) {
            views = table.value.load(self.py, Target::find(&encoder, &table.name)?, views)?;
        }
        Ok(Loaded { views, encoder, table_names })
    }

    /// `None` if nothing but the queries' atoms tells.
    fn columns(&self, table: &TableUse) -> PyResult<Option<Vec<Column>>> {
        if let Some((declared, ..)) = self.definitions.script.declaration(&table.name) {
            return Ok(Some(declared.to_vec()));
        }
        let Some(given) = find(&self.tables, &table.name) else { return Ok(None) };
        let columns = given.named_columns().or_else(|| given.numbered_columns(table.arity?));
        Ok(columns.map(|columns| self.definitions.script.in_time_zone(columns)))
    }
}
