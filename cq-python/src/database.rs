//! `Database`.

use std::num::NonZeroUsize;
use std::sync::Arc;

use cq_engine::{Action, Batch, Misses, RelationId};
use cq_run::ArrowEncoder;
use cq_syntax::find_name;
use pyo3::exceptions::PyKeyError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyIterator, PyList};

use crate::arguments::{self, Mapping};
use crate::changes::{Changes, Wanted, as_tuples, changes_of};
use crate::errors::{Place, build_error, warn};
use crate::given::{Given, Target};
use crate::interrupt;
use crate::setup::{Arguments, Loaded, Setup};
use crate::shared::Shared;
use crate::view::{Heading, View};

/// Tables, and the views that `text` defines over them in SQL or as rules.
///
/// `tables` gives first rows by table: a frame with the Arrow C stream, or tuples, or dicts. A table that the SQL does
/// not declare takes its columns from them. `static` tables take no updates, and `append_only` ones no deletes. `keys`
/// gives a table's key columns, and `indexes` the columns by which a view will be looked up. `memory_limit` is in
/// bytes, and by default 70% of the machine's. `workers` is the most threads for loads and large steps, by default one per core.
///
/// `db[name]` is a `View`. Iterating gives the views' names. Threads may share a database, and take turns.
#[pyclass(frozen, module = "cq_engine")]
pub(crate) struct Database {
    shared: Arc<Shared>,
    encoder: ArrowEncoder,
    table_names: Vec<String>,
    views: Vec<Arc<Heading>>,
}

/// The updates of one step, and where each came from.
#[derive(Default)]
struct Updates {
    batch: Batch,
    parts: Vec<Part>,
}

/// The updates that one frame or list has made.
struct Part {
    table: RelationId,
    start: usize,
}

#[pymethods]
impl Database {
    #[new]
    #[pyo3(signature = (text, tables=None, *, r#static=None, append_only=None, keys=None, dialect="sqlite", time_zone="UTC", indexes=None, memory_limit=None, workers=None))]
    #[expect(clippy::too_many_arguments, reason = "they are keywords in Python")]
    fn new<'py>(
        py: Python<'py>,
        text: &str,
        tables: Option<Mapping<'py>>,
        r#static: Option<Bound<'py, PyAny>>,
        append_only: Option<Bound<'py, PyAny>>,
        keys: Option<Mapping<'py>>,
        dialect: &str,
        time_zone: &str,
        indexes: Option<Mapping<'py>>,
        memory_limit: Option<usize>,
        workers: Option<NonZeroUsize>,
    ) -> PyResult<Self> {
        let setup = Setup::new(
            py,
            Arguments {
                text,
                tables,
                fixed: r#static,
                append_only,
                keys,
                dialect,
                time_zone,
                workers,
            },
        )?;
        let Loaded { mut views, encoder, table_names } =
            setup.load(&setup.queries, memory_limit)?;
        drop(setup);
        for index in arguments::column_lists(indexes)? {
            views = views.index(&index.name, index.value);
        }
        let database = interrupt::detached(py, || {
            views.build().map_err(|error| build_error(&error, &table_names))
        })?;
        let views = database.views().map(|view| Arc::new(Heading::of(view))).collect();
        Ok(Self { shared: Arc::new(Shared::new(database)), encoder, table_names, views })
    }

    /// Inserts rows, all or none. In a table with a key, a row replaces the one with its key.
    fn insert(&self, table: &str, rows: &Bound<'_, PyAny>) -> PyResult<()> {
        self.update_one_table(table, Action::Insert, rows)
    }

    /// Deletes one copy of each row, all or none. A row may be just its key. Rows that were surely not there cause a warning.
    fn delete(&self, table: &str, rows: &Bound<'_, PyAny>) -> PyResult<()> {
        self.update_one_table(table, Action::Delete, rows)
    }

    /// Changes several tables in one step, all or none: first the deletes, then the inserts.
    ///
    /// With `changes=True` it returns each view's net change, as a list of `("+", row)` and `("-", row)`. With `changes="arrow"`
    /// each is a `Changes`, which is quicker for many rows.
    #[pyo3(signature = (*, delete=None, insert=None, changes=None))]
    fn apply<'py>(
        &self,
        py: Python<'py>,
        delete: Option<Mapping<'py>>,
        insert: Option<Mapping<'py>>,
        changes: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Option<Bound<'py, PyDict>>> {
        let wanted = Wanted::new(changes.as_ref())?;
        let mut updates = Updates::default();
        for (action, tables) in [(Action::Delete, delete), (Action::Insert, insert)] {
            arguments::entries(tables, |table, rows| self.add(&mut updates, table, action, &rows))?;
        }
        if wanted == Wanted::Nothing {
            self.step(py, &updates, |database| database.apply(&updates.batch))?;
            return Ok(None);
        }
        let listed = self.step(py, &updates, |database| {
            changes_of(database.apply_with_changes(&updates.batch)?)
        })?;
        let by_view = PyDict::new(py);
        for (view, changes) in self.views.iter().zip(listed) {
            if wanted == Wanted::Arrow {
                by_view.set_item(&view.name, Changes::new(view, changes)?)?;
            } else {
                by_view.set_item(&view.name, as_tuples(py, view, changes)?)?;
            }
        }
        Ok(Some(by_view))
    }

    /// Replaces all rows of a table, even of a static one. The views are planned and built anew, which
    /// cannot be done if the rows of another, append-only table were not kept.
    fn replace(&self, table: &str, rows: &Bound<'_, PyAny>) -> PyResult<()> {
        let py = rows.py();
        let target = Target::find(&self.encoder, table)?;
        let refused = |error: cq_engine::Error| build_error(&error, &self.table_names);
        // The rows are read first, so that no Python code runs while the database is locked.
        let empty = self.shared.read(py, |database, _| Ok(database.empty_builder()))?;
        let loaded =
            Given::read(target.name(), rows, self.encoder.threads())?.load(py, target, empty)?;
        self.shared.change(py, |database| database.replace_tables(loaded).map_err(refused))
    }

    fn __getitem__(&self, name: &str) -> PyResult<View> {
        let Some(position) = find_name(self.names(), name) else {
            let known = Vec::from_iter(self.names()).join(", ");
            return Err(PyKeyError::new_err(format!(
                "there is no view {name}; the views are {known}"
            )));
        };
        Ok(View::new(self.shared.clone(), self.views[position].clone()))
    }

    fn __iter__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyIterator>> {
        PyList::new(py, Vec::from_iter(self.names()))?.try_iter()
    }

    fn __repr__(&self) -> String {
        format!(
            "<cq_engine.Database: {} over {}>",
            Vec::from_iter(self.names()).join(", "),
            self.table_names.join(", ")
        )
    }
}

impl Database {
    fn names(&self) -> impl Iterator<Item = &str> + Clone {
        self.views.iter().map(|view| view.name.as_str())
    }

    fn add(
        &self,
        updates: &mut Updates,
        table: &str,
        action: Action,
        rows: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        let target = Target::find(&self.encoder, table)?;
        updates.parts.push(Part { table: target.table, start: updates.batch.len() });
        Given::read(target.name(), rows, self.encoder.threads())?.push(
            rows.py(),
            target,
            action,
            &mut updates.batch,
        )
    }

    fn update_one_table(
        &self,
        table: &str,
        action: Action,
        rows: &Bound<'_, PyAny>,
    ) -> PyResult<()> {
        let mut updates = Updates::default();
        self.add(&mut updates, table, action, rows)?;
        self.step(rows.py(), &updates, |database| database.apply(&updates.batch))
    }

    /// Has `apply` take the step. Says where an error is, and which deletes have found no row.
    fn step<T: Send>(
        &self,
        py: Python<'_>,
        updates: &Updates,
        apply: impl FnOnce(&mut cq_engine::Database) -> Result<T, cq_engine::Error> + Send,
    ) -> PyResult<T> {
        let mut misses = Vec::new();
        let outcome = self.shared.change(py, |database| {
            let outcome = apply(database)
                .map_err(|error| self.place(updates, error.position()).engine_error(&error))?;
            database.add_misses(&mut misses);
            Ok(outcome)
        })?;
        for (table, count) in self.table_names.iter().zip(misses.iter().map(Misses::certain)) {
            if count > 0 {
                warn(py, &format!("{count} of the rows to delete from {table} were not there"))?;
            }
        }
        Ok(outcome)
    }

    fn place(&self, updates: &Updates, position: Option<usize>) -> Place<'_> {
        let place = position.and_then(|position| {
            let part = updates.parts.iter().rfind(|part| part.start <= position)?;
            Some(Place::row(self.encoder.name(part.table), position - part.start))
        });
        place.unwrap_or_default()
    }
}
