//! `classify`, `explain` and `hardness`.

use std::num::NonZeroUsize;

use cq_report::{Experiment, Hardness};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arguments::Mapping;
use crate::errors::{report_error, warn};
use crate::interrupt;
use crate::setup::{Arguments, Loaded, Setup};

/// What `cq classify` says. It prints as words, and a notebook shows its hypergraph.
#[pyclass(frozen, module = "cq_engine")]
pub(crate) struct Classification(cq_report::Classification);

/// What `cq explain` says. It prints as words, and a notebook shows its plan.
#[pyclass(frozen, module = "cq_engine")]
pub(crate) struct Explanation(cq_report::Explanation);

fn parse_json(py: Python<'_>, json: String) -> PyResult<Bound<'_, PyAny>> {
    py.import("json")?.call_method1("loads", (json,))
}

#[pymethods]
impl Classification {
    /// The JSON of `cq classify --json`.
    fn as_dict<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        parse_json(py, self.0.json())
    }

    /// The picture, unless the query is too large to draw.
    fn _repr_svg_(&self, py: Python<'_>) -> Option<String> {
        py.detach(|| self.0.svg().ok())
    }

    fn __repr__(&self) -> String {
        self.0.to_string().trim_end().to_owned()
    }
}

#[pymethods]
impl Explanation {
    /// The JSON of `cq explain --format json`.
    fn as_dict<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        parse_json(py, self.0.json())
    }

    /// The picture, unless the query is too large to draw.
    fn _repr_svg_(&self, py: Python<'_>) -> Option<String> {
        py.detach(|| self.0.svg().ok())
    }

    fn __repr__(&self) -> String {
        self.0.to_string().trim_end().to_owned()
    }
}

/// Says whether updates can take constant time, why, and what to change.
///
/// The arguments are those of `Database`. `view` picks one of several queries.
#[pyfunction]
#[pyo3(signature = (text, tables=None, *, r#static=None, append_only=None, keys=None, dialect="sqlite", view=None))]
#[expect(clippy::too_many_arguments, reason = "they are keywords in Python")]
pub(crate) fn classify<'py>(
    py: Python<'py>,
    text: &str,
    tables: Option<Mapping<'py>>,
    r#static: Option<Bound<'py, PyAny>>,
    append_only: Option<Bound<'py, PyAny>>,
    keys: Option<Mapping<'py>>,
    dialect: &str,
    view: Option<&str>,
) -> PyResult<Classification> {
    let setup = Setup::new(
        py,
        Arguments {
            text,
            tables,
            fixed: r#static,
            append_only,
            keys,
            dialect,
            time_zone: "UTC",
            workers: None,
        },
    )?;
    let query = &setup.queries[setup.choose(view)?];
    let mut report = py.detach(|| cq_report::Classification::new(query));
    let planned = setup.load(std::slice::from_ref(query), None).and_then(
        |Loaded { views, table_names, .. }| {
            interrupt::detached(py, || {
                report.plan(views).map_err(|error| report_error(error, &table_names))
            })
        },
    );
    match planned {
        // The paper's verdict needs no plan.
        Err(error)
            if error.is_instance_of::<crate::errors::Error>(py) && !setup.has_tables_or_keys() =>
        {
            warn(py, &format!("{} cannot be planned: {}", query.name(), error.value(py)))?;
        }
        outcome => outcome?,
    }
    Ok(Classification(report))
}

/// Gives a view's plan, with the cost of an update to each table, and builds nothing.
///
/// The arguments are those of `Database`. `view` picks one of several queries.
#[pyfunction]
#[pyo3(signature = (text, tables=None, *, r#static=None, append_only=None, keys=None, dialect="sqlite", view=None))]
#[expect(clippy::too_many_arguments, reason = "they are keywords in Python")]
pub(crate) fn explain<'py>(
    py: Python<'py>,
    text: &str,
    tables: Option<Mapping<'py>>,
    r#static: Option<Bound<'py, PyAny>>,
    append_only: Option<Bound<'py, PyAny>>,
    keys: Option<Mapping<'py>>,
    dialect: &str,
    view: Option<&str>,
) -> PyResult<Explanation> {
    let setup = Setup::new(
        py,
        Arguments {
            text,
            tables,
            fixed: r#static,
            append_only,
            keys,
            dialect,
            time_zone: "UTC",
            workers: None,
        },
    )?;
    let Loaded { mut views, table_names, .. } = setup.load(&setup.queries, None)?;
    views.keep_view(setup.choose(view)?);
    let explain =
        || cq_report::Explanation::new(views).map_err(|error| report_error(error, &table_names));
    interrupt::detached(py, explain).map(Explanation)
}

/// Solves matrix problems with a query that is not well-behaved, and measures how the work grows.
///
/// It returns the rows of `cq hardness --format csv`, as dicts. `size` is the side of the largest matrix.
#[pyfunction]
#[pyo3(signature = (text, *, r#static=None, size=256, seed=0))]
pub(crate) fn hardness<'py>(
    py: Python<'py>,
    text: &str,
    r#static: Option<Bound<'py, PyAny>>,
    size: usize,
    seed: u64,
) -> PyResult<Vec<Bound<'py, PyDict>>> {
    let arguments = Arguments {
        text,
        tables: None,
        workers: None,
        fixed: r#static,
        append_only: None,
        keys: None,
        dialect: "sqlite",
        time_zone: "UTC",
    };
    let setup = Setup::new(py, arguments)?;
    let query = &setup.queries[setup.choose(None)?];
    let experiment = Experiment {
        size: NonZeroUsize::new(size)
            .ok_or_else(|| pyo3::exceptions::PyValueError::new_err("the size is 1 at least"))?,
        seed,
        memory_limit: *interrupt::DEFAULT_MEMORY_LIMIT,
        stop: interrupt::stop(),
    };
    let hardness = interrupt::detached(py, || {
        Hardness::of(query, &experiment).map_err(|error| report_error(error, &[]))
    })?;
    let mut rows = Vec::new();
    for measurement in hardness.measurements() {
        let row = PyDict::new(py);
        row.set_item("query", &measurement.query)?;
        row.set_item("size", measurement.size)?;
        row.set_item("N", measurement.rows)?;
        row.set_item("load_steps", measurement.load_steps)?;
        row.set_item("updates", measurement.updates)?;
        row.set_item("steps_per_update", measurement.steps_per_update)?;
        row.set_item("ns_per_update", measurement.ns_per_update)?;
        row.set_item("delay_steps", measurement.delay_steps)?;
        row.set_item("update_exponent", measurement.update_exponent)?;
        row.set_item("load_exponent", measurement.load_exponent)?;
        rows.push(row);
    }
    Ok(rows)
}
