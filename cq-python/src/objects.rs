//! Mends the frames of pandas and polars where their own export to Arrow would lose a column, fail, or give addresses.

use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PySlice};

use crate::cells;

/// A frame that can be exported.
pub(crate) struct Mended<'py> {
    pub(crate) frame: Bound<'py, PyAny>,
    pub(crate) unreadable: Vec<Unreadable>,
    /// The columns that have no type, and travel as booleans.
    pub(crate) untyped: Vec<String>,
}

/// A column of objects that are no values. It is exported as NULLs, which no view may read.
pub(crate) struct Unreadable {
    pub(crate) column: String,
    pub(crate) reason: String,
}

/// The library, if the object is one of its frames. It is never imported.
fn library_of<'py>(object: &Bound<'py, PyAny>, name: &str) -> PyResult<Option<Bound<'py, PyAny>>> {
    let modules = object.py().import("sys")?.getattr("modules")?;
    let Some(library) = modules.get_item(name).ok().filter(|library| !library.is_none()) else {
        return Ok(None);
    };
    Ok(object.is_instance(&library.getattr("DataFrame")?)?.then_some(library))
}

impl<'py> Mended<'py> {
    pub(crate) fn new(object: &Bound<'py, PyAny>) -> PyResult<Self> {
        let mut mended =
            Self { frame: object.clone(), unreadable: Vec::new(), untyped: Vec::new() };
        if let Some(pandas) = library_of(object, "pandas")? {
            mended.keep_index(&pandas)?;
        } else if let Some(polars) = library_of(object, "polars")? {
            mended.spell_polars_objects(&polars)?;
        }
        Ok(mended)
    }

    /// pandas exports a named index as a column, unless its values happen to be evenly spaced.
    fn keep_index(&mut self, pandas: &Bound<'py, PyAny>) -> PyResult<()> {
        let index = self.frame.getattr("index")?;
        let name = index.getattr("name")?;
        if index.is_instance(&pandas.getattr("RangeIndex")?)?
            && !name.is_none()
            && !self.frame.contains(&name)?
        {
            self.frame = self.frame.call_method1("copy", (false,))?;
            self.frame.call_method1(
                "insert",
                (self.frame.getattr("columns")?.len()?, name, index.call_method0("to_numpy")?),
            )?;
        }
        Ok(())
    }

    /// Turns into text the columns of a pandas frame that Arrow has no type for, such as one of numbers and words.
    /// Finding them takes an export of each. False if there is none.
    pub(crate) fn spell_mixed_columns(&mut self) -> PyResult<bool> {
        let py = self.frame.py();
        let Some(pandas) = library_of(&self.frame, "pandas")? else { return Ok(false) };
        self.frame = self.frame.call_method1("copy", (false,))?;
        let mut has_changed = false;
        for (position, name) in self.frame.getattr("columns")?.try_iter()?.enumerate() {
            let column = self.frame.getattr("iloc")?.get_item((PySlice::full(py), position))?;
            match column.call_method0("to_frame")?.call_method0("__arrow_c_stream__") {
                Err(error) if error.is_instance_of::<PyException>(py) => {
                    let texts = self.spell(&name?, &column)?;
                    self.frame.call_method1(
                        "isetitem",
                        (position, pandas.call_method1("array", (texts, "string"))?),
                    )?;
                    has_changed = true;
                }
                outcome => drop(outcome?),
            }
        }
        Ok(has_changed)
    }

    /// polars exports the address of each Python object, and a column of the type Null with a buffer that Arrow's reader refuses.
    fn spell_polars_objects(&mut self, polars: &Bound<'py, PyAny>) -> PyResult<()> {
        let (object, null) = (polars.getattr("Object")?, polars.getattr("Null")?);
        for entry in self.frame.getattr("schema")?.call_method0("items")?.try_iter()? {
            let (name, ty): (Bound<'py, PyAny>, Bound<'py, PyAny>) = entry?.extract()?;
            if ty.eq(&object)? {
                let texts = self.spell(&name, &self.frame.get_item(&name)?)?;
                let column =
                    polars.call_method1("Series", (name, texts, polars.getattr("String")?))?;
                self.frame = self.frame.call_method1("with_columns", (column,))?;
            } else if ty.eq(&null)? {
                let types = [(&name, polars.getattr("Boolean")?)].into_py_dict(polars.py())?;
                self.frame = self.frame.call_method1("cast", (types,))?;
                self.untyped.push(name.extract()?);
            }
        }
        Ok(())
    }

    /// Each cell as text, or else all as NULL.
    fn spell(
        &mut self,
        name: &Bound<'py, PyAny>,
        column: &Bound<'py, PyAny>,
    ) -> PyResult<Vec<Option<String>>> {
        let mut texts = Vec::new();
        for cell in column.try_iter()? {
            match cells::from_python(&cell?) {
                Ok(typed) => texts.push(
                    (!typed.value.is_null()).then(|| typed.value.display_as(typed.ty).to_string()),
                ),
                Err(error) if cells::is_about_cell(column.py(), &error) => {
                    self.unreadable.push(Unreadable {
                        column: name.to_string(),
                        reason: error.value(column.py()).to_string(),
                    });
                    return Ok(vec![None; column.len()?]);
                }
                Err(error) => return Err(error),
            }
        }
        Ok(texts)
    }
}
