//! Reads an object's Arrow C stream to its end.

use arrow_array::ffi_stream::RecordBatchStreamReader;
use arrow_array::{ArrayRef, RecordBatch, RecordBatchOptions, RecordBatchReader, new_null_array};
use arrow_pyarrow::FromPyArrow;
use arrow_schema::{ArrowError, DataType, SchemaRef};
use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use pyo3::types::IntoPyDict;

use crate::errors::Place;
use crate::interrupt;

/// The first batch is empty, and is there to tell the columns.
pub(crate) fn read(table: &str, object: &Bound<'_, PyAny>) -> PyResult<Vec<RecordBatch>> {
    let mut stream = RecordBatchStreamReader::from_pyarrow_bound(object)?;
    let schema = stream.schema();
    let has_null_type = schema.fields().iter().any(|field| field.data_type().is_null());
    if has_null_type && let Some(typed) = without_null_type(object)? {
        stream = RecordBatchStreamReader::from_pyarrow_bound(&typed)?;
    }
    // pandas adds an unnamed index as a column, once rows have been picked from a frame.
    let is_data = |&field: &usize| !schema.field(field).name().starts_with("__index_level_");
    let data_fields = Vec::from_iter((0..schema.fields().len()).filter(is_data));
    let unreadable = |error: ArrowError| Place::table(table).data_error(error);
    interrupt::detached(object.py(), || {
        let empty = RecordBatch::new_empty(schema.clone());
        let mut batches = vec![empty.project(&data_fields).map_err(unreadable)?];
        for batch in stream {
            interrupt::go_on()?;
            let batch = batch.map_err(|error| {
                // Python code that feeds the stream has taken the signal, and the stream passes on only its text.
                if error.to_string().contains("KeyboardInterrupt") {
                    PyKeyboardInterrupt::new_err(())
                } else {
                    unreadable(error)
                }
            })?;
            let batch = checked(&batch, &schema).and_then(|batch| batch.project(&data_fields));
            batches.push(batch.map_err(unreadable)?);
        }
        Ok(batches)
    })
}

/// polars exports a column of the type Null with a buffer, which Arrow's reader refuses. So it travels as booleans.
fn without_null_type<'py>(object: &Bound<'py, PyAny>) -> PyResult<Option<Bound<'py, PyAny>>> {
    let py = object.py();
    let Some(polars) = py.import("sys")?.getattr("modules")?.get_item("polars").ok() else {
        return Ok(None);
    };
    if polars.is_none() || !object.is_instance(&polars.getattr("DataFrame")?)? {
        return Ok(None);
    }
    let types = [(polars.getattr("Null")?, polars.getattr("Boolean")?)].into_py_dict(py)?;
    object.call_method1("cast", (types,)).map(Some)
}

/// The batch in the types of the schema, with offsets and text that have not been taken on trust.
fn checked(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch, ArrowError> {
    let mut columns: Vec<ArrayRef> = Vec::new();
    for (column, field) in batch.columns().iter().zip(schema.fields()) {
        column.to_data().validate_full()?;
        columns.push(match field.data_type() {
            DataType::Null => new_null_array(&DataType::Null, column.len()),
            _ => column.clone(),
        });
    }
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    RecordBatch::try_new_with_options(schema.clone(), columns, &options)
}
