//! The rows that a caller gives: a frame, or tuples and dicts.

use arrow_array::RecordBatch;
use cq_engine::{Action, Batch, Column, DatabaseBuilder, RelationId, Type, Value};
use cq_io::Origin;
use cq_run::ArrowEncoder;
use cq_threads::Threads;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::PyList;

use crate::cells::{self, Typed};
use crate::errors::Place;
use crate::frame::{self, Frame};
use crate::interrupt;
use crate::record::{Names, Record};

/// Rows between two checks for a signal.
const ROWS_PER_CHECK: usize = 1 << 16;

/// It has been read to its end. A second query on a DuckDB connection would cut an open stream short.
pub(crate) enum Given<'py> {
    Frame(Frame),
    Rows(Vec<Record<'py>>),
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
    pub(crate) fn read(
        table: &str,
        object: &Bound<'py, PyAny>,
        threads: Threads,
    ) -> PyResult<Self> {
        let py = object.py();
        let is_plain = object.is_exact_instance_of::<PyList>();
        if !is_plain && object.hasattr(intern!(py, "__arrow_c_stream__"))? {
            return frame::read(table, object, threads).map(Self::Frame);
        }
        let mut records = Vec::new();
        for (position, row) in object.try_iter()?.enumerate() {
            keep_watch(py, position)?;
            records.push(Record::new(Place::row(table, position), &row?)?);
        }
        Ok(Self::Rows(records))
    }

    /// Its columns, if it names them.
    pub(crate) fn named_columns(&self) -> Option<Vec<Column>> {
        match self {
            // Only a batch with rows has the labels of an enum.
            Self::Frame(frame) => {
                frame.batches.iter().take(2).next_back().map(cq_io::arrow::columns)
            }
            Self::Rows(records) => {
                let names = records.first()?.names()?;
                let column = |name: &String| {
                    Column::new(
                        name,
                        common_type(records.iter().filter_map(|record| record.cell_named(name))),
                    )
                };
                Some(names.iter().map(column).collect())
            }
        }
    }

    /// For tuples, columns named `c1`, `c2` and so on.
    pub(crate) fn numbered_columns(&self, width: usize) -> Option<Vec<Column>> {
        let Self::Rows(records) = self else { return None };
        let column = |position: usize| {
            let listed = records.iter().filter(|record| record.names().is_none());
            let cells = listed.filter_map(|record| record.cells.get_item(position).ok());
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
            Self::Frame(frame) => interrupt::detached(py, || {
                // A static table must be given rows, even if they are none.
                let mut views = views.table(target.name(), None::<[Value; 0]>);
                each_slice(frame, target, |rows| {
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
            Self::Frame(frame) => interrupt::detached(py, || {
                each_slice(frame, target, |rows| {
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
    frame: &Frame,
    target: Target<'_>,
    mut take: impl FnMut(&RecordBatch) -> Result<(), cq_engine::Error>,
) -> PyResult<()> {
    if let Some(bad) =
        frame.unreadable.iter().find(|bad| target.encoder.needs(target.table, &bad.column))
    {
        return Err(Place::table(target.name())
            .data_error(format!("column {}: {}", bad.column, bad.reason)));
    }
    for batch in &frame.batches {
        for start in (0..batch.num_rows()).step_by(ROWS_PER_CHECK) {
            interrupt::go_on()?;
            let slice = batch.slice(start, ROWS_PER_CHECK.min(batch.num_rows() - start));
            take(&slice).map_err(|error| Place::table(target.name()).engine_error(&error))?;
        }
    }
    Ok(())
}

fn row_values(
    record: &Record<'_>,
    target: Target<'_>,
    action: Action,
    position: usize,
) -> PyResult<Vec<Value>> {
    let py = record.cells.py();
    keep_watch(py, position)?;
    let place = Place::row(target.name(), position);
    let value = |cell: Bound<'_, PyAny>| match cells::from_python(&cell) {
        Ok(typed) => Ok(typed.value),
        Err(error) if cells::is_about_cell(py, &error) => Err(place.data_error(error.value(py))),
        Err(error) => Err(error),
    };
    let names = match &record.names {
        Names::Optional(names)
            if names.iter().any(|name| target.encoder.has(target.table, name)) =>
        {
            names
        }
        Names::Required(names) => names,
        Names::None | Names::Optional(_) => return record.cells.iter().map(value).collect(),
    };
    let fields = target
        .encoder
        .fields(target.table, action, names)
        .map_err(|error| place.engine_error(&error))?;
    let cell = |origin: Origin| match origin {
        Origin::Field(field) => value(record.cells.get_item(field)?),
        Origin::Constant(constant) => Ok(constant),
    };
    fields.origins.into_iter().map(cell).collect()
}

fn values(
    records: &[Record<'_>],
    target: Target<'_>,
    action: Action,
) -> impl Iterator<Item = PyResult<Vec<Value>>> {
    records
        .iter()
        .enumerate()
        .map(move |(position, record)| row_values(record, target, action, position))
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
