//! The rows that a caller gives: a frame, or tuples and dicts.

use arrow_array::RecordBatch;
use cq_engine::{Action, Batch, Column, DatabaseBuilder, RelationId, Type, Value};
use cq_run::ArrowEncoder;
use cq_run::internal::EncoderParts;
use pyo3::exceptions::{PyTypeError, PyUnicodeError};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyList, PyMapping, PyString, PyTuple};

use crate::cells::{self, Typed};
use crate::errors::Place;
use crate::{frame, interrupt};

/// Rows between two checks for a signal.
const ROWS_PER_CHECK: usize = 1 << 16;

/// It has been read to its end. A second query on a DuckDB connection would cut an open stream short.
pub(crate) enum Given<'py> {
    /// There is one batch at least.
    Frame(Vec<RecordBatch>),
    Rows(Vec<Record<'py>>),
}

/// One row. It is a copy, since a generator may give the same list or dict each time.
pub(crate) enum Record<'py> {
    Listed(Bound<'py, PyTuple>),
    Named(Bound<'py, PyDict>),
}

/// A table of a builder or a database.
#[derive(Clone, Copy)]
pub(crate) struct Target<'a> {
    pub(crate) encoder: &'a ArrowEncoder,
    pub(crate) table: RelationId,
}

impl<'a> Target<'a> {
    pub(crate) fn find(encoder: &'a ArrowEncoder, name: &str) -> PyResult<Self> {
        let table = encoder.table(name).map_err(|error| Place::table(name).engine_error(&error))?;
        Ok(Self { encoder, table })
    }

    pub(crate) fn name(self) -> &'a str {
        self.encoder.name(self.table)
    }
}

impl<'py> Given<'py> {
    pub(crate) fn read(table: &str, object: &Bound<'py, PyAny>) -> PyResult<Self> {
        let py = object.py();
        let is_plain = object.is_exact_instance_of::<PyList>();
        if !is_plain && object.hasattr(intern!(py, "__arrow_c_stream__"))? {
            return frame::read(table, object).map(Self::Frame);
        }
        let mut records = Vec::new();
        for (position, row) in object.try_iter()?.enumerate() {
            keep_watch(py, position)?;
            records.push(Record::new(Place::row(table, position), &row?)?);
        }
        Ok(Self::Rows(records))
    }

    /// Its columns, if it names them.
    pub(crate) fn named_columns(&self) -> PyResult<Option<Vec<Column>>> {
        match self {
            Self::Frame(batches) => Ok(Some(cq_io::arrow::columns(&batches[0]))),
            Self::Rows(records) => {
                let Some(Record::Named(first)) = records.first() else { return Ok(None) };
                let column = |name: Bound<'py, PyAny>| {
                    let cells = records.iter().filter_map(|record| match record {
                        Record::Named(row) => row.get_item(&name).ok()?,
                        Record::Listed(_) => None,
                    });
                    Ok(Column::new(name.extract::<String>()?, common_type(cells)))
                };
                first.keys().into_iter().map(column).collect::<PyResult<_>>().map(Some)
            }
        }
    }

    /// For tuples, columns named `c1`, `c2` and so on.
    pub(crate) fn numbered_columns(&self, width: usize) -> Option<Vec<Column>> {
        let Self::Rows(records) = self else { return None };
        let column = |position: usize| {
            let cells = records.iter().filter_map(|record| match record {
                Record::Listed(row) => row.get_item(position).ok(),
                Record::Named(_) => None,
            });
            Column::new(format!("c{}", position + 1), common_type(cells))
        };
        (!records.is_empty()).then(|| (0..width).map(column).collect())
    }

    /// Makes it the contents of a table.
    pub(crate) fn load(
        &self,
        py: Python<'_>,
        target: Target<'_>,
        views: DatabaseBuilder,
    ) -> PyResult<DatabaseBuilder> {
        match self {
            Self::Frame(batches) => interrupt::detached(py, || {
                // A static table must be given rows, even if they are none.
                let mut views = views.table(target.name(), None::<[Value; 0]>);
                each_slice(batches, target, |rows| {
                    target.encoder.load(&mut views, target.table, rows)
                })?;
                Ok(views)
            }),
            Self::Rows(records) => {
                let mut failure = None;
                let rows = values(records, target, Action::Insert);
                let views = views.table(
                    target.name(),
                    rows.map_while(|row| row.map_err(|error| failure = Some(error)).ok()),
                );
                failure.map_or(Ok(views), Err)
            }
        }
    }

    /// Adds an update for each row.
    pub(crate) fn push(
        &self,
        py: Python<'_>,
        target: Target<'_>,
        action: Action,
        batch: &mut Batch,
    ) -> PyResult<()> {
        match self {
            Self::Frame(batches) => interrupt::detached(py, || {
                each_slice(batches, target, |rows| {
                    target.encoder.push(batch, target.table, action, rows)
                })
            }),
            Self::Rows(records) => {
                for row in values(records, target, action) {
                    batch.push_slice(target.table, action, &row?);
                }
                Ok(())
            }
        }
    }
}

fn keep_watch(py: Python<'_>, position: usize) -> PyResult<()> {
    if (position + 1).is_multiple_of(ROWS_PER_CHECK) {
        // Other threads get their turn.
        py.detach(|| {});
        interrupt::check(py)?;
    }
    Ok(())
}

fn each_slice(
    batches: &[RecordBatch],
    target: Target<'_>,
    mut take: impl FnMut(&RecordBatch) -> Result<(), cq_engine::Error>,
) -> PyResult<()> {
    for batch in batches {
        for start in (0..batch.num_rows()).step_by(ROWS_PER_CHECK) {
            interrupt::go_on()?;
            let slice = batch.slice(start, ROWS_PER_CHECK.min(batch.num_rows() - start));
            take(&slice).map_err(|error| Place::table(target.name()).engine_error(&error))?;
        }
    }
    Ok(())
}

impl<'py> Record<'py> {
    fn new(place: Place<'_>, row: &Bound<'py, PyAny>) -> PyResult<Self> {
        let py = row.py();
        if let Ok(tuple) = row.cast::<PyTuple>() {
            return Ok(Self::Listed(tuple.clone()));
        }
        if let Ok(mapping) = row.cast::<PyMapping>() {
            let copy = PyDict::new(py);
            copy.update(mapping)?;
            return Ok(Self::Named(copy));
        }
        let is_text = row.is_instance_of::<PyString>() || row.is_instance_of::<PyBytes>();
        // A set has a length, but no order.
        if is_text || !row.hasattr(intern!(py, "__getitem__"))? || row.len().is_err() {
            let class = row.get_type().name()?;
            return Err(place.data_error(format!(
                "a row is a tuple or a dict, not {class}; give a list of rows, or a frame"
            )));
        }
        Ok(Self::Listed(py.get_type::<PyTuple>().call1((row,))?.cast_into()?))
    }

    fn values(&self, target: Target<'_>, action: Action, position: usize) -> PyResult<Vec<Value>> {
        let place = Place::row(target.name(), position);
        let value = |cell: Bound<'py, PyAny>| match cells::from_python(&cell) {
            Ok(typed) => Ok(typed.value),
            Err(error) if is_about_cell(cell.py(), &error) => {
                Err(place.data_error(error.value(cell.py())))
            }
            Err(error) => Err(error),
        };
        match self {
            Self::Listed(row) => {
                keep_watch(row.py(), position)?;
                row.iter().map(value).collect()
            }
            Self::Named(row) => {
                keep_watch(row.py(), position)?;
                let names: Vec<String> = row.keys().extract()?;
                let fields = target.encoder.fields(target.table, action, &names);
                let cells = row.values();
                let cell = |field: &Option<usize>| {
                    field.map_or(Ok(Value::Null), |field| value(cells.get_item(field)?))
                };
                fields
                    .map_err(|error| place.engine_error(&error))?
                    .positions
                    .iter()
                    .map(cell)
                    .collect()
            }
        }
    }
}

fn is_about_cell(py: Python<'_>, error: &PyErr) -> bool {
    error.is_instance_of::<PyTypeError>(py) || error.is_instance_of::<PyUnicodeError>(py)
}

fn values(
    records: &[Record<'_>],
    target: Target<'_>,
    action: Action,
) -> impl Iterator<Item = PyResult<Vec<Value>>> {
    records
        .iter()
        .enumerate()
        .map(move |(position, record)| record.values(target, action, position))
}

/// The type that all cells have. Whole numbers alone give none, since later rows may have fractions.
fn common_type<'py>(cells: impl Iterator<Item = Bound<'py, PyAny>>) -> Option<Type> {
    let mut types = Vec::new();
    for cell in cells {
        let Typed { ty, .. } = cells::from_python(&cell).ok()?;
        let ty = ty.map(|ty| if ty == Type::BigInteger { Type::Integer } else { ty });
        types.extend(ty.filter(|ty| !types.contains(ty)));
    }
    match types[..] {
        [Type::Integer] => None,
        [only] => Some(only),
        [Type::Integer, wider @ (Type::Float | Type::Numeric)]
        | [wider @ (Type::Float | Type::Numeric), Type::Integer] => Some(wider),
        _ => None,
    }
}
