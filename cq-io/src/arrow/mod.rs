//! Arrow record batches, into rows and out of them.
//!
//! ```
//! use cq_io::{Column, Type, Value, arrow};
//!
//! let columns = [Column::new("day", Some(Type::Date)), Column::new("price", Some(Type::Float))];
//! let row: [Value; 2] = [Value::from("2024-02-29").cast(Type::Date)?, "1.5".into()];
//! let batch = arrow::record_batch(&columns, [&row])?;
//! assert_eq!(arrow::columns(&batch), columns);
//! assert!(arrow::rows(&batch).eq([row]));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod batches;
mod column;
pub(crate) mod export;
#[cfg(feature = "parquet")]
mod footer;
pub(crate) mod frame;
mod ipc;
#[cfg(feature = "parquet")]
mod parquet;
mod period;
mod values;

pub use arrow_array::RecordBatch;
pub use arrow_schema::ArrowError;
use cq_value::{Column, Value};

#[cfg(feature = "parquet")]
pub use self::export::ParquetWriter;
pub use self::export::record_batch;
pub(crate) use self::ipc::open_ipc;
#[cfg(feature = "parquet")]
pub(crate) use self::parquet::open_parquet;

/// The names and types of a batch's columns. What has no [`Type`](crate::Type) of its own, such as a list,
/// is text.
pub fn columns(batch: &RecordBatch) -> Vec<Column> {
    let fields = batch.schema_ref().fields().iter();
    fields
        .zip(values::column_types(batch))
        .map(|(field, ty)| Column::new(field.name(), ty))
        .collect()
}

/// Its rows, for a table with [those columns](columns). Each cell prints as a CSV export would have it.
pub fn rows(batch: &RecordBatch) -> impl Iterator<Item = Vec<Value>> {
    (0..batch.num_rows()).map(|row| values::row_values(batch, row).collect())
}
