//! The kinds of argument that several functions take.

use cq_sql::Dialect;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyMapping, PyString};

/// Any mapping with text keys, in its order.
pub(crate) type Mapping<'py> = Bound<'py, PyMapping>;

/// An entry of a [`Mapping`].
pub(crate) struct Named<T> {
    pub(crate) name: String,
    pub(crate) value: T,
}

/// Converts each value of a mapping. It is told the value's key.
pub(crate) fn entries<'py, T>(
    mapping: Option<Mapping<'py>>,
    mut convert: impl FnMut(&str, Bound<'py, PyAny>) -> PyResult<T>,
) -> PyResult<Vec<Named<T>>> {
    let Some(mapping) = mapping else { return Ok(Vec::new()) };
    let mut entries = Vec::new();
    for item in mapping.items()? {
        let (name, value): (String, Bound<'py, PyAny>) = item.extract()?;
        entries.push(Named { value: convert(&name, value)?, name });
    }
    Ok(entries)
}

/// A list of names. A lone string is refused, since Python would take it for a list of letters.
pub(crate) fn names(list: Option<Bound<'_, PyAny>>) -> PyResult<Vec<String>> {
    let Some(list) = list else { return Ok(Vec::new()) };
    if list.is_instance_of::<PyString>() {
        return Err(PyTypeError::new_err(format!("give a list of names: [{}]", list.repr()?)));
    }
    list.try_iter()?.map(|name| name?.extract()).collect()
}

/// For each table or view, some of its columns.
pub(crate) fn column_lists(mapping: Option<Mapping<'_>>) -> PyResult<Vec<Named<Vec<String>>>> {
    entries(mapping, |_, columns| names(Some(columns)))
}

pub(crate) fn dialect(name: &str) -> PyResult<Dialect> {
    match name {
        "sqlite" => Ok(Dialect::Sqlite),
        "postgres" => Ok(Dialect::Postgres),
        _ => Err(PyValueError::new_err(format!(
            "the dialect is 'sqlite' or 'postgres', not {name:?}"
        ))),
    }
}
