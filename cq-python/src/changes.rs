//! The changes of a step, as lists of tuples or as Arrow.

use cq_engine::{Column, Op, Row, Step, Type, Value, ViewRef};
use cq_io::HeldRows;
use cq_syntax::{find_name, unused_name};
use pyo3::exceptions::PyValueError;
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyList, PyString};

use crate::errors::Place;
use crate::view::Heading;
use crate::{cells, frame, interrupt};

pub(crate) type ViewChanges = Vec<(Op, Row)>;

/// The argument `changes`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Wanted {
    Nothing,
    Tuples,
    Arrow,
}

impl Wanted {
    pub(crate) fn new(argument: Option<&Bound<'_, PyAny>>) -> PyResult<Self> {
        match argument {
            None => Ok(Self::Nothing),
            Some(name) if name.is_instance_of::<PyString>() && name.eq("arrow")? => Ok(Self::Arrow),
            Some(name) if name.is_instance_of::<PyString>() => Err(PyValueError::new_err(format!(
                "changes is True, False or 'arrow', and not {name:?}"
            ))),
            Some(flag) => Ok(if flag.extract()? { Self::Tuples } else { Self::Nothing }),
        }
    }
}

/// What one step has changed in a view, for `polars.DataFrame` or `pyarrow.table`.
///
/// Its first column, `op`, is "+" for a row that has come and "-" for one that has gone. The view's columns follow.
#[pyclass(frozen, module = "cq_engine")]
pub(crate) struct Changes {
    rows: HeldRows,
    len: usize,
}

#[pymethods]
impl Changes {
    fn __len__(&self) -> usize {
        self.len
    }

    /// A copy of them as an Arrow C stream. The types are the view's own, whatever is requested.
    #[pyo3(signature = (requested_schema=None))]
    fn __arrow_c_stream__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<Bound<'py, PyCapsule>> {
        drop(requested_schema);
        frame::export(py, &self.rows)
    }
}

impl Changes {
    pub(crate) fn new(view: &Heading, changes: ViewChanges) -> PyResult<Self> {
        let is_taken =
            |name: &str| find_name(view.columns.iter().map(Column::name), name).is_some();
        let op = Column::new(unused_name("op", is_taken), Some(Type::Text));
        let mut rows = HeldRows::new([&[op], &view.columns[..]].concat());
        let len = changes.len();
        for (op, row) in changes {
            let op = Value::from(if op == Op::Insert { "+" } else { "-" });
            rows.push([op].into_iter().chain(row))
                .map_err(|error| Place::table(&view.name).data_error(error))?;
        }
        Ok(Self { rows, len })
    }
}

pub(crate) fn as_tuples<'py>(
    py: Python<'py>,
    view: &Heading,
    changes: ViewChanges,
) -> PyResult<Bound<'py, PyList>> {
    let list = PyList::empty(py);
    for (op, row) in changes {
        let op = if op == Op::Insert { intern!(py, "+") } else { intern!(py, "-") };
        list.append((op, cells::tuple(py, &row, &view.columns)?))?;
    }
    Ok(list)
}

/// A step whose changes cannot all be listed is taken back, so that the caller misses none.
pub(crate) fn changes_of(step: Step<'_>) -> Result<Vec<ViewChanges>, cq_engine::Error> {
    let list = |view: ViewRef<'_>| {
        let mut stop = interrupt::stop();
        let mut changes = step.changes_until(view.id(), stop.clone())?;
        let listed = changes.by_ref().take_while(|_| !stop.looks_due()).collect();
        changes.error().cloned().map_or(Ok(listed), Err)
    };
    let listed: Result<_, _> = step.database().views().map(list).collect();
    if listed.is_err() || interrupt::was_due() {
        step.revert();
    }
    listed
}
