//! `View`, and its iterator.

use std::sync::Arc;

use cq_engine::{Bounds, Column, Database, Row, Rows, Value, ViewRef};
use cq_io::HeldRows;
use cq_syntax::find_name;
use pyo3::exceptions::{PyKeyError, PyOverflowError, PyRuntimeError};
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyDict, PyList, PyTuple};

use crate::errors::{LimitError, Place};
use crate::shared::{CursorId, Shared, Version};
use crate::{cells, frame, interrupt};

/// An iterator reads one row ahead at first, then twice as many each time, up to this many.
const MOST_AHEAD: usize = 1024;
/// What a cell takes at least on its way into Arrow.
const BYTES_PER_CELL: u128 = 16;

/// What never changes about a view.
pub(crate) struct Heading {
    pub(crate) name: String,
    pub(crate) columns: Vec<Column>,
}

impl Heading {
    pub(crate) fn of(view: ViewRef<'_>) -> Self {
        Self { name: view.query().name().to_owned(), columns: view.columns().to_vec() }
    }
}

/// The current result of a query. It follows its database.
///
/// Iterating gives tuples, one at a time, and raises `RuntimeError` once the database has changed. It has `len` and
/// `in`, and `polars.DataFrame(view)` or `pyarrow.table(view)` copies it.
#[pyclass(frozen, skip_from_py_object, module = "cq_engine")]
#[derive(Clone)]
pub(crate) struct View {
    shared: Arc<Shared>,
    heading: Arc<Heading>,
    /// The values that columns must have, by position.
    wanted: Vec<(usize, Value)>,
}

#[pymethods]
impl View {
    /// The name of its query.
    #[getter]
    fn name(&self) -> &str {
        &self.heading.name
    }

    /// The names of its columns.
    #[getter]
    fn columns(&self) -> Vec<&str> {
        self.heading.columns.iter().map(Column::name).collect()
    }

    /// The rows in which these columns have these values, as a view. None finds NULL.
    #[pyo3(name = "where", signature = (**values))]
    fn narrowed(&self, values: Option<&Bound<'_, PyDict>>) -> PyResult<Self> {
        let mut view = self.clone();
        let columns = self.columns();
        for (name, value) in values.into_iter().flatten() {
            let unknown = || {
                PyKeyError::new_err(format!(
                    "there is no column {name}; the columns are {}",
                    columns.join(", ")
                ))
            };
            let column = find_name(&columns, name.extract()?).ok_or_else(unknown)?;
            view.wanted.push((column, cells::from_python(&value)?.value));
        }
        Ok(view)
    }

    fn __iter__(&self) -> RowIterator {
        RowIterator {
            view: self.clone(),
            version: self.shared.version(),
            cursor: self.shared.new_cursor_id(),
            progress: Progress::NotStarted,
            ahead: Vec::new().into_iter(),
            next_count: 1,
        }
    }

    fn __len__(&self, py: Python<'_>) -> PyResult<usize> {
        let count = self.shared.read(py, |database, _| self.count(database))?;
        let too_many = || {
            PyOverflowError::new_err(format!(
                "{} has {count} rows, which len cannot give",
                self.name()
            ))
        };
        isize::try_from(count).map(isize::unsigned_abs).map_err(|_| too_many())
    }

    fn __bool__(&self, py: Python<'_>) -> PyResult<bool> {
        self.shared.read(py, |database, _| {
            let mut rows = self.rows(database, Some(1))?;
            let found = rows.next_ref().is_some();
            self.check(&rows)?;
            Ok(found)
        })
    }

    fn __contains__(&self, row: &Bound<'_, PyAny>) -> PyResult<bool> {
        let is_row = row.is_instance_of::<PyTuple>() || row.is_instance_of::<PyList>();
        if !is_row || row.len()? != self.heading.columns.len() {
            return Ok(false);
        }
        let mut view = self.clone();
        for (column, cell) in row.try_iter()?.take(self.heading.columns.len()).enumerate() {
            view.wanted.push((column, cells::from_python(&cell?)?.value));
        }
        view.__bool__(row.py())
    }

    /// A copy of its rows as an Arrow C stream. The types are the view's own, whatever is requested.
    #[pyo3(signature = (requested_schema=None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        drop(requested_schema);
        let held = self.shared.read(py, |database, _| self.hold(database))?;
        frame::export(py, &held)
    }

    fn __repr__(&self) -> String {
        format!("<cq_engine.View {}({})>", self.name(), self.columns().join(", "))
    }
}

impl View {
    pub(crate) fn new(shared: Arc<Shared>, heading: Arc<Heading>) -> Self {
        Self { shared, heading, wanted: Vec::new() }
    }

    fn refused(&self, error: &cq_engine::Error) -> PyErr {
        Place::table(self.name()).engine_error(error)
    }

    fn of<'a>(&self, database: &'a Database) -> PyResult<ViewRef<'a>> {
        database.view(self.name()).map_err(|error| self.refused(&error))
    }

    fn rows<'a>(&self, database: &'a Database, at_most: Option<usize>) -> PyResult<Rows<'a>> {
        let bounds = Bounds { rows: at_most, stop: interrupt::stop() };
        self.of(database)?
            .rows_within(self.wanted.clone(), bounds)
            .map_err(|error| self.refused(&error))
    }

    /// An expression that has failed has left a NULL, which must not pass for a result.
    fn check(&self, rows: &Rows<'_>) -> PyResult<()> {
        rows.error().map_or(Ok(()), |error| Err(self.refused(error)))
    }

    fn count(&self, database: &Database) -> PyResult<u128> {
        let mut stop = interrupt::stop();
        if self.wanted.is_empty() {
            return self.of(database)?.count_until(stop).map_err(|error| self.refused(&error));
        }
        let mut rows = self.rows(database, None)?;
        let mut count = 0;
        while !stop.looks_due() && rows.next_ref().is_some() {
            count += 1;
        }
        self.check(&rows)?;
        Ok(count)
    }

    fn hold(&self, database: &Database) -> PyResult<HeldRows> {
        let columns = &self.heading.columns;
        if self.wanted.is_empty() {
            let count = self.count(database)?;
            if count.saturating_mul(BYTES_PER_CELL * columns.len() as u128)
                > *interrupt::DEFAULT_MEMORY_LIMIT as u128
            {
                let name = self.name();
                return Err(LimitError::new_err(format!(
                    "the {count} rows of {name} do not fit in memory; iterate, or use where"
                )));
            }
        }
        let mut held = HeldRows::new(columns.clone());
        let mut stop = interrupt::stop();
        let mut rows = self.rows(database, None)?;
        while let Some(row) = rows.next_ref().filter(|_| !stop.looks_due()) {
            held.push(row.values()).map_err(|error| Place::table(self.name()).data_error(error))?;
        }
        self.check(&rows)?;
        Ok(held)
    }
}

#[pyclass(module = "cq_engine")]
struct RowIterator {
    view: View,
    version: Version,
    cursor: CursorId,
    progress: Progress,
    ahead: std::vec::IntoIter<Row>,
    next_count: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    NotStarted,
    Reading,
    /// The cursor has no more rows, though some may have been read ahead.
    Drained,
    Ended,
    /// Rows may have been lost, so it cannot go on.
    Failed,
}

#[pymethods]
impl RowIterator {
    fn __iter__(this: PyRef<'_, Self>) -> PyRef<'_, Self> {
        this
    }

    fn __next__<'py>(&mut self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyTuple>>> {
        match self.progress {
            Progress::Ended => return Ok(None),
            Progress::Failed => {
                return Err(PyRuntimeError::new_err("this iteration has failed; start a new one"));
            }
            _ => self.check_version()?,
        }
        if self.ahead.len() == 0 && self.progress != Progress::Drained {
            self.read_ahead(py).inspect_err(|_| self.progress = Progress::Failed)?;
        }
        let Some(row) = self.ahead.next() else {
            self.progress = Progress::Ended;
            return Ok(None);
        };
        cells::tuple(py, &row, &self.view.heading.columns).map(Some)
    }
}

impl RowIterator {
    fn check_version(&self) -> PyResult<()> {
        if self.view.shared.version() != self.version {
            return Err(PyRuntimeError::new_err("the database changed during iteration"));
        }
        Ok(())
    }

    fn read_ahead(&mut self, py: Python<'_>) -> PyResult<()> {
        // `list(view)` runs no Python code that would see a signal.
        if self.next_count == MOST_AHEAD {
            py.check_signals()?;
        }
        let read = self.view.shared.read(py, |database, cursors| {
            // Another thread may have had the lock first.
            self.check_version()?;
            let mut rows = match cursors.remove(&self.cursor) {
                Some(rows) => rows,
                None => self.view.rows(database, None)?,
            };
            let read = Vec::from_iter(rows.by_ref().take(self.next_count));
            self.view.check(&rows)?;
            if read.len() == self.next_count {
                cursors.insert(self.cursor, rows);
            }
            Ok(read)
        })?;
        self.progress =
            if read.len() == self.next_count { Progress::Reading } else { Progress::Drained };
        self.next_count = MOST_AHEAD.min(2 * self.next_count);
        self.ahead = read.into_iter();
        Ok(())
    }
}

impl Drop for RowIterator {
    fn drop(&mut self) {
        if matches!(self.progress, Progress::Reading | Progress::Failed) {
            self.view.shared.abandon(self.cursor);
        }
    }
}
