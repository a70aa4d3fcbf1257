//! The exceptions, and how the libraries' errors become them.

use std::ffi::CString;
use std::fmt::Display;

use cq_engine::ErrorKind;
use cq_syntax::inert;
use pyo3::exceptions::{PyException, PyRuntimeWarning};
use pyo3::prelude::*;
use pyo3::{PyTypeInfo, create_exception};

create_exception!(
    cq_engine,
    Error,
    PyException,
    "The base of all that cq refuses. A refused step changes nothing."
);
create_exception!(
    cq_engine,
    QueryError,
    Error,
    "A query or an option is at fault. `line` and `column` count from 1, or are None."
);
create_exception!(
    cq_engine,
    DataError,
    Error,
    "A table or an update is at fault. `table` is a name and `row` counts from 1, or they are None."
);
create_exception!(
    cq_engine,
    LimitError,
    Error,
    "The work does not fit a limit, such as that of memory."
);

pub(crate) fn add_to(module: &Bound<'_, PyModule>) -> PyResult<()> {
    add::<Error>(module, &[])?;
    add::<QueryError>(module, &["line", "column"])?;
    add::<DataError>(module, &["table", "row"])?;
    add::<LimitError>(module, &[])
}

fn add<T: PyTypeInfo>(module: &Bound<'_, PyModule>, attributes: &[&str]) -> PyResult<()> {
    let class = T::type_object(module.py());
    for attribute in attributes {
        class.setattr(attribute, module.py().None())?;
    }
    module.add(class.name()?, class)
}

/// Where in the given rows a fault is.
#[derive(Clone, Copy, Default)]
pub(crate) struct Place<'a> {
    pub(crate) table: Option<&'a str>,
    /// From 0.
    pub(crate) row: Option<usize>,
}

impl<'a> Place<'a> {
    pub(crate) fn table(table: &'a str) -> Self {
        Self { table: Some(table), row: None }
    }

    pub(crate) fn row(table: &'a str, row: usize) -> Self {
        Self { table: Some(table), row: Some(row) }
    }

    pub(crate) fn data_error(self, cause: impl Display) -> PyErr {
        let row = self.row.map(|row| row + 1);
        let message = match (self.table, row) {
            (Some(table), Some(row)) => format!("{table}, row {row}: {cause}"),
            (Some(table), None) => format!("{table}: {cause}"),
            (None, _) => cause.to_string(),
        };
        let error = DataError::new_err(inert(&message).into_owned());
        with_attributes(error, |own| {
            own.setattr("table", self.table)?;
            own.setattr("row", row)
        })
    }

    /// For an error that the engine has with rows.
    pub(crate) fn engine_error(self, error: &cq_engine::Error) -> PyErr {
        if error.is_limit() {
            return LimitError::new_err(error.kind().to_string());
        }
        self.data_error(error.kind())
    }
}

fn with_attributes(error: PyErr, set: impl FnOnce(&Bound<'_, PyAny>) -> PyResult<()>) -> PyErr {
    Python::attach(|py| set(error.value(py))).err().unwrap_or(error)
}

pub(crate) fn syntax_error(error: cq_syntax::Error) -> PyErr {
    let exception = QueryError::new_err(error.to_string());
    with_attributes(exception, |own| {
        own.setattr("line", error.line())?;
        own.setattr("column", error.column())
    })
}

/// For an error of a builder whose tables have these names.
pub(crate) fn build_error(error: &cq_engine::Error, tables: &[String]) -> PyErr {
    let table = error.table().and_then(|table| tables.get(table.index())).map(String::as_str);
    let is_about_rows = table.is_some() || matches!(error.kind(), ErrorKind::Value { .. });
    if is_about_rows || error.is_limit() {
        return Place { table, row: error.position() }.engine_error(error);
    }
    QueryError::new_err(error.to_string())
}

pub(crate) fn report_error(error: cq_report::Error, tables: &[String]) -> PyErr {
    match error {
        cq_report::Error::Query(error) => syntax_error(error),
        cq_report::Error::Engine(error) => build_error(&error, tables),
        cq_report::Error::Limit(message) => LimitError::new_err(message),
        cq_report::Error::NoReduction(_) => QueryError::new_err(error.to_string()),
        _ => Error::new_err(error.to_string()),
    }
}

pub(crate) fn warn(py: Python<'_>, message: &str) -> PyResult<()> {
    let message = CString::new(inert(message).as_bytes())?;
    PyErr::warn(py, &py.get_type::<PyRuntimeWarning>(), &message, 1)
}
