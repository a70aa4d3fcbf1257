//! Reads an object's Arrow C stream to its end, and makes such streams.

use arrow_array::ffi_stream::{FFI_ArrowArrayStream, RecordBatchStreamReader};
use arrow_array::{
    ArrayRef, RecordBatch, RecordBatchIterator, RecordBatchOptions, RecordBatchReader,
    new_null_array,
};
use arrow_pyarrow::FromPyArrow;
use arrow_schema::{ArrowError, DataType, Field, Schema, SchemaRef};
use cq_io::HeldRows;
use cq_threads::Threads;
use pyo3::exceptions::{PyException, PyKeyboardInterrupt};
use pyo3::prelude::*;
use pyo3::types::PyCapsule;

use crate::errors::Place;
use crate::interrupt;
use crate::objects::{Mended, Unreadable};

pub(crate) struct Frame {
    /// The first is empty, and is there to tell the columns.
    pub(crate) batches: Vec<RecordBatch>,
    pub(crate) unreadable: Vec<Unreadable>,
}

pub(crate) fn read(table: &str, object: &Bound<'_, PyAny>, threads: Threads) -> PyResult<Frame> {
    let mut mended = Mended::new(object)?;
    let stream = match RecordBatchStreamReader::from_pyarrow_bound(&mended.frame) {
        Err(error)
            if error.is_instance_of::<PyException>(object.py())
                && mended.spell_mixed_columns()? =>
        {
            RecordBatchStreamReader::from_pyarrow_bound(&mended.frame)?
        }
        stream => stream?,
    };
    let exported = stream.schema();
    let fields = exported.fields().iter().map(|field| {
        if mended.untyped.contains(field.name()) {
            Field::new(field.name(), DataType::Null, true).into()
        } else {
            field.clone()
        }
    });
    let schema = SchemaRef::new(Schema::new(Vec::from_iter(fields)));
    // pandas adds an unnamed index as a column, once rows have been picked from a frame.
    let is_data = |&field: &usize| !schema.field(field).name().starts_with("__index_level_");
    let data_fields = Vec::from_iter((0..schema.fields().len()).filter(is_data));
    let unreadable = |error: ArrowError| Place::table(table).data_error(error);
    let batches = interrupt::detached(object.py(), || {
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
            let batch =
                checked(&batch, &schema, threads).and_then(|batch| batch.project(&data_fields));
            batches.push(batch.map_err(unreadable)?);
        }
        Ok(batches)
    })?;
    Ok(Frame { batches, unreadable: mended.unreadable })
}

/// The batch in the types of the schema, with offsets and text that have not been taken on trust.
fn checked(
    batch: &RecordBatch,
    schema: &SchemaRef,
    threads: Threads,
) -> Result<RecordBatch, ArrowError> {
    let mut columns: Vec<ArrayRef> = Vec::new();
    let threads = threads.for_rows(batch.num_rows());
    threads
        .map(batch.columns(), |column| column.to_data().validate_full())
        .into_iter()
        .collect::<Result<(), _>>()?;
    for (column, field) in batch.columns().iter().zip(schema.fields()) {
        columns.push(match field.data_type() {
            DataType::Null => new_null_array(&DataType::Null, column.len()),
            _ => column.clone(),
        });
    }
    let options = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    RecordBatch::try_new_with_options(schema.clone(), columns, &options)
}

/// A copy of some rows, as `__arrow_c_stream__` returns it.
pub(crate) fn export<'py>(py: Python<'py>, rows: &HeldRows) -> PyResult<Bound<'py, PyCapsule>> {
    let stream = interrupt::detached(py, || {
        let schema = rows.schema();
        let batches = rows.batches(&schema).map(|batch| interrupt::go_on().map(|()| batch));
        let batches = batches.collect::<PyResult<Vec<_>>>()?;
        Ok(FFI_ArrowArrayStream::new(Box::new(RecordBatchIterator::new(batches, schema))))
    })?;
    PyCapsule::new_with_value(py, stream, c"arrow_array_stream")
}
