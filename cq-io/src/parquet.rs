//! Reads a Parquet table. Each cell becomes what a CSV export of it would have.

use std::fs::File;
use std::panic::{AssertUnwindSafe, catch_unwind};

use cq_value::Value;
use parquet::basic::{LogicalType, TimeUnit as Unit};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::record::Field;
use parquet::record::reader::RowIter;

use crate::encodings::{date, decimal, time, timestamp};
use crate::format::Rows;
use crate::{Error, ErrorKind, TimeUnit};

pub(crate) struct Parquet {
    rows: RowIter<'static>,
    name: String,
    columns: Vec<String>,
    /// Per column, whether its integers are timestamps in nanoseconds, which the reader leaves raw.
    nanos: Vec<bool>,
    read: u64,
}

/// The reader panics on some damaged files.
fn guarded<T>(work: impl FnOnce() -> parquet::errors::Result<T>) -> Result<T, String> {
    catch_unwind(AssertUnwindSafe(work))
        .map_err(|_| "the Parquet file is damaged, or has a type that cannot be read".to_owned())?
        .map_err(|error| error.to_string())
}

impl Parquet {
    pub(crate) fn new(file: File, name: &str) -> Result<Self, Error> {
        let reader = guarded(|| SerializedFileReader::new(file))
            .map_err(|message| Error::new(ErrorKind::Io, name, None, message))?;
        let fields = reader.metadata().file_metadata().schema().get_fields();
        let columns = fields.iter().map(|field| field.name().to_owned()).collect();
        let nanos = fields
            .iter()
            .map(|field| match field.get_basic_info().logical_type_ref() {
                Some(LogicalType::Timestamp(timestamp)) => timestamp.unit == Unit::NANOS,
                _ => false,
            })
            .collect();
        Ok(Self {
            rows: RowIter::from_file_into(Box::new(reader)),
            name: name.to_owned(),
            columns,
            nanos,
            read: 0,
        })
    }
}

fn cell(field: Field, nanos: bool) -> Result<Value, String> {
    Ok(match field {
        Field::Null => Value::Null,
        Field::Long(count) if nanos => timestamp(count, TimeUnit::Nanos)?,
        Field::Long(number) => number.into(),
        Field::Int(number) => number.into(),
        Field::Str(text) => Value::from_cell(&text),
        Field::Float(number) => Value::from_cell(&number.to_string()),
        Field::Double(number) => Value::from_cell(&number.to_string()),
        Field::Decimal(number) => decimal(number.data(), number.scale().into())?,
        Field::Date(days) => date(days.into())?,
        Field::TimestampMillis(count) => timestamp(count, TimeUnit::Millis)?,
        Field::TimestampMicros(count) => timestamp(count, TimeUnit::Micros)?,
        Field::TimeMillis(count) => time(count.into(), TimeUnit::Millis)?,
        Field::TimeMicros(count) => time(count, TimeUnit::Micros)?,
        Field::Bytes(ref bytes) if let Ok(text) = bytes.as_utf8() => Value::from_cell(text),
        other => Value::from_cell(&other.to_string()),
    })
}

impl Rows for Parquet {
    fn columns(&self) -> Option<&[String]> {
        Some(&self.columns)
    }

    fn width(&self) -> usize {
        self.columns.len()
    }

    fn read(&mut self, row: &mut Vec<Value>) -> Result<Option<u64>, Error> {
        self.read += 1;
        let failed =
            |message: String| Error::new(ErrorKind::Io, &self.name, Some(self.read), message);
        let Some(fields) = guarded(|| self.rows.next().transpose()).map_err(failed)? else {
            return Ok(None);
        };
        for ((_, field), &nanos) in fields.into_columns().into_iter().zip(&self.nanos) {
            row.push(cell(field, nanos).map_err(failed)?);
        }
        Ok(Some(self.read))
    }
}
