//! A record batch, as the columns of a table.

use std::sync::LazyLock;

use arrow_array::RecordBatch;
use cq_block::{Cell, ColumnWords, Columns};
use cq_value::{Type, Value};

use super::column::ArrowColumn;
use super::values::column_type;
use crate::format::Origin;
use crate::nulls::Markers;

/// The cells of a batch, by the columns of a table.
pub struct Frame<'a> {
    fields: Vec<ArrowColumn<'a>>,
    /// Per field, the type that its values keep even in a column that has none.
    kept_types: Vec<Option<Type>>,
    /// Per column of the table.
    origins: &'a [Origin],
}

impl<'a> Frame<'a> {
    /// A batch that a program has handed over. NaN is NULL, and a value keeps its type in a column that has none.
    pub fn new(batch: &'a RecordBatch, origins: &'a [Origin]) -> Self {
        static NO_MARKERS: LazyLock<Markers> = LazyLock::new(Markers::default);
        let fields = batch.schema_ref().fields().iter();
        let kept_types = fields.map(|field| column_type(field)).collect();
        Self { kept_types, ..Self::of_file(batch, origins, &NO_MARKERS) }
    }

    /// A batch of a file.
    pub(super) fn of_file(
        batch: &'a RecordBatch,
        origins: &'a [Origin],
        markers: &'a Markers,
    ) -> Self {
        let fields = batch.schema_ref().fields().iter().zip(batch.columns());
        Self {
            fields: fields.map(|(field, array)| ArrowColumn::new(field, array, markers)).collect(),
            kept_types: vec![None; batch.num_columns()],
            origins,
        }
    }

    /// The values of one row.
    pub fn values(&self, row: usize) -> impl Iterator<Item = Value> {
        self.origins.iter().map(move |origin| match origin {
            Origin::Field(field) => self.typed(*field, self.fields[*field].value(row)),
            Origin::Constant(value) => value.clone(),
        })
    }

    fn typed(&self, field: usize, spelled: Value) -> Value {
        match self.kept_types[field] {
            Some(Type::Float) if spelled.as_str() == Some("NaN") => Value::Null,
            Some(ty) => spelled.cast(ty).unwrap_or(spelled),
            None => spelled,
        }
    }
}

impl Columns for Frame<'_> {
    fn write(&self, column: usize, first: usize, words: &mut ColumnWords<'_>) {
        match &self.origins[column] {
            Origin::Field(field) => {
                self.fields[*field].write(first, words, &|value| self.typed(*field, value))
            }
            Origin::Constant(value) => words.fill_rest(|_| Cell::Value(value.clone())),
        }
    }
}

impl std::fmt::Debug for Frame<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Frame").field("origins", &self.origins).finish_non_exhaustive()
    }
}
