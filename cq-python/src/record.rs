//! One row that a caller gives as a Python object.

use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyList, PyMapping, PyString, PyTuple};

use crate::errors::Place;

/// It is a copy, since a generator may give the same list or dict each time.
pub(crate) struct Record<'py> {
    pub(crate) cells: Bound<'py, PyTuple>,
    pub(crate) names: Names,
}

pub(crate) enum Names {
    /// As in a tuple.
    None,
    /// As in a named tuple. They count if the table has any of them, and otherwise the order does.
    Optional(Vec<String>),
    /// As in a dict.
    Required(Vec<String>),
}

impl<'py> Record<'py> {
    pub(crate) fn new(place: Place<'_>, row: &Bound<'py, PyAny>) -> PyResult<Self> {
        let py = row.py();
        if let Ok(tuple) = row.cast_exact::<PyTuple>() {
            return Ok(Self { cells: tuple.clone(), names: Names::None });
        }
        if let Ok(mapping) = row.cast::<PyMapping>() {
            let copy = PyDict::new(py);
            copy.update(mapping)?;
            return Ok(Self {
                cells: copy.values().to_tuple(),
                names: Names::Required(copy.keys().extract()?),
            });
        }
        let is_text = row.is_instance_of::<PyString>() || row.is_instance_of::<PyBytes>();
        // A set has a length, but no order.
        if is_text || !row.hasattr(intern!(py, "__getitem__"))? || row.len().is_err() {
            let class = row.get_type().name()?;
            return Err(place.data_error(format!(
                "a row is a tuple or a dict, not {class}; give a list of rows, or a frame"
            )));
        }
        let cells: Bound<'py, PyTuple> = py.get_type::<PyTuple>().call1((row,))?.cast_into()?;
        let names = labels(row)?.filter(|names| names.len() == cells.len());
        Ok(Self { cells, names: names.map_or(Names::None, Names::Optional) })
    }

    pub(crate) fn names(&self) -> Option<&[String]> {
        match &self.names {
            Names::None => None,
            Names::Optional(names) | Names::Required(names) => Some(names),
        }
    }

    pub(crate) fn cell_named(&self, name: &str) -> Option<Bound<'py, PyAny>> {
        self.cells.get_item(self.names()?.iter().position(|other| other == name)?).ok()
    }
}

/// The names of a sequence's items: of a named tuple, a pandas series, a driver's row, or a NumPy record.
fn labels(row: &Bound<'_, PyAny>) -> PyResult<Option<Vec<String>>> {
    let py = row.py();
    if row.is_exact_instance_of::<PyList>() {
        return Ok(None);
    }
    // A row may give its cells as attributes, so `keys` is looked for in its class.
    let labels = if row.get_type().hasattr(intern!(py, "_fields"))? {
        row.getattr(intern!(py, "_fields"))?
    } else if let Some(keys) = row.get_type().getattr_opt(intern!(py, "keys"))? {
        keys.call1((row,))?
    } else if let Some(ty) = row.getattr_opt(intern!(py, "dtype"))? {
        ty.getattr_opt(intern!(py, "names"))?.unwrap_or_else(|| py.None().into_bound(py))
    } else {
        return Ok(None);
    };
    // Labels that are no text, such as a series' 0, 1 and 2, are no names.
    Ok(labels.try_iter().and_then(|labels| labels.map(|label| label?.extract()).collect()).ok())
}
