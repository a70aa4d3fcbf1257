//! A record batch that a program has handed over, and that was never a file.

use arrow_array::RecordBatch;
use cq_block::{Cell, Codec};
use cq_value::{Type, Value};

use super::column::ArrowColumn;
use super::values::{column_type, value};
use crate::nulls::Markers;

/// The cells of a batch. NaN is NULL, and a value keeps its type in a column that has none.
pub struct Frame<'a> {
    batch: &'a RecordBatch,
    columns: Vec<ArrowColumn<'a>>,
    types: Vec<Option<Type>>,
}

impl Frame<'_> {
    /// Lends the cells of a batch to `work`.
    pub fn with<T>(batch: &RecordBatch, work: impl FnOnce(&Frame<'_>) -> T) -> T {
        let fields = batch.schema_ref().fields();
        let markers = Markers::default();
        let columns = fields
            .iter()
            .zip(batch.columns())
            .map(|(field, array)| ArrowColumn::new(field, array, &markers));
        work(&Frame {
            batch,
            columns: columns.collect(),
            types: fields.iter().map(|field| column_type(field)).collect(),
        })
    }
}

impl<'a> Frame<'a> {
    /// A cell, for a column with this codec.
    #[inline(always)]
    pub fn cell(&self, row: usize, field: usize, codec: Codec) -> Cell<'a> {
        match self.columns[field].cell(row, codec) {
            Cell::Value(spelled) => Cell::Value(self.typed(field, spelled)),
            quick => quick,
        }
    }

    /// A cell, as a value.
    pub fn value(&self, row: usize, field: usize) -> Value {
        self.typed(
            field,
            value(self.batch.schema_ref().field(field), self.batch.column(field), row),
        )
    }

    fn typed(&self, field: usize, spelled: Value) -> Value {
        match self.types[field] {
            Some(Type::Float) if spelled.as_str() == Some("NaN") => Value::Null,
            Some(ty) => spelled.cast(ty).unwrap_or(spelled),
            None => spelled,
        }
    }
}

impl std::fmt::Debug for Frame<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Frame").field("types", &self.types).finish_non_exhaustive()
    }
}
