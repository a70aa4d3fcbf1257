//! Rows into record batches, and into Parquet.
//!
//! Arrow wants a column's width first, and a sum has as many digits as it needs. So all rows are seen before any is written.

use std::sync::Arc;

use arrow_array::{
    ArrayRef, BinaryArray, BooleanArray, Date32Array, Decimal128Array, DurationMicrosecondArray,
    Float32Array, Float64Array, Int64Array, IntervalMonthDayNanoArray, RecordBatch,
    RecordBatchOptions, StringArray, Time64MicrosecondArray, TimestampMicrosecondArray,
    TimestampNanosecondArray,
};
use arrow_buffer::IntervalMonthDayNano;
use arrow_schema::{ArrowError, DataType, Field, IntervalUnit, Schema, SchemaRef, TimeUnit};
use cq_block::{pack, unpack};
use cq_storage::{Pool, Word};
use cq_syntax::unused_name;
use cq_value::{Column, Decimal, Type, Value, bytes_of_text};

use super::batches::BATCH_ROWS;
use super::values::nanoseconds;

const MAX_DIGITS: u8 = 38;

/// One batch with these rows, each of which has a value per column.
///
/// A column's Arrow type is the usual one for its declared type, or a wider one if some value needs it. Without a declared
/// type it is that of its values. A repeated name gets `_2`, `_3`, ...
pub fn record_batch(
    columns: &[Column],
    rows: impl IntoIterator<Item = impl IntoIterator<Item = impl Into<Value>>>,
) -> Result<RecordBatch, ArrowError> {
    let mut held = HeldRows::new(columns.to_vec());
    for row in rows {
        held.push(row)?;
    }
    held.batch(&held.schema(), 0..held.rows)
}

/// Rows that wait for their schema, at a word per cell.
#[derive(Debug)]
pub struct HeldRows {
    columns: Vec<Column>,
    words: Vec<Word>,
    pool: Pool,
    rows: usize,
    /// Whether an interval with months can be written. Parquet's writer takes none.
    takes_months: bool,
}

/// A timestamp, a time or an interval as a count of this unit, if it is one. Infinities are the largest counts, as in DuckDB.
fn count(value: &Value, unit: TimeUnit) -> Option<i64> {
    let nanos = match value {
        Value::Timestamp(moment) | Value::Instant(moment) if moment.finite().is_none() => {
            return Some(if moment.nanos() < 0 { -i64::MAX } else { i64::MAX });
        }
        Value::Timestamp(moment) | Value::Instant(moment) => moment.nanos(),
        Value::Time(time) => time.nanos().into(),
        Value::Interval(interval) if interval.months == 0 => interval.length() * 1000,
        _ => return None,
    };
    i64::try_from(nanos / nanoseconds(unit)).ok().filter(|_| nanos % nanoseconds(unit) == 0)
}

fn days(value: &Value) -> Option<i32> {
    let Value::Date(date) = value else { return None };
    Some((date.days() as i32).max(-i32::MAX))
}

fn interval_parts(value: &Value) -> Option<IntervalMonthDayNano> {
    let Value::Interval(interval) = value else { return None };
    Some(IntervalMonthDayNano::new(
        interval.months,
        interval.days,
        interval.micros.checked_mul(1000)?,
    ))
}

/// The digits of a number with this many after the point, if they hold it.
fn mantissa(value: &Value, scale: u8) -> Option<i128> {
    let number = value.to_decimal().ok().filter(|number| places(number) <= usize::from(scale))?;
    let digits: i128 = format!("{number:.0$}", scale.into()).replace('.', "").parse().ok()?;
    (digits.unsigned_abs() < 10_u128.pow(MAX_DIGITS.into())).then_some(digits)
}

fn places(number: &Decimal) -> usize {
    number.least_scale().into()
}

impl HeldRows {
    /// For rows with these columns.
    pub fn new(columns: Vec<Column>) -> Self {
        Self { columns, words: Vec::new(), pool: Pool::default(), rows: 0, takes_months: true }
    }

    /// Takes a row with a value per column.
    pub fn push(
        &mut self,
        row: impl IntoIterator<Item = impl Into<Value>>,
    ) -> Result<(), ArrowError> {
        let start = self.words.len();
        self.words.extend(row.into_iter().map(|value| pack(&value.into(), &mut self.pool)));
        let found = self.words.len() - start;
        let wanted = self.columns.len();
        if found != wanted {
            self.words.truncate(start);
            return Err(ArrowError::InvalidArgumentError(format!(
                "a row has {found} values for {wanted} columns"
            )));
        }
        self.rows += 1;
        Ok(())
    }

    fn values(&self, column: usize, rows: std::ops::Range<usize>) -> impl Iterator<Item = Value> {
        // Words keep a number as it is, and the rest as text.
        let ty = self.columns[column]
            .ty()
            .filter(|ty| ty.is_float() || !ty.is_numeric() && !ty.is_text());
        rows.map(move |row| {
            let value = unpack(self.words[row * self.columns.len() + column], &self.pool);
            ty.and_then(|ty| value.cast(ty).ok()).unwrap_or(value)
        })
    }

    /// All rows, under their [`schema`](Self::schema).
    pub fn batches(
        &self,
        schema: &SchemaRef,
    ) -> impl Iterator<Item = Result<RecordBatch, ArrowError>> + use<'_> {
        let schema = schema.clone();
        let starts = (0..self.rows).step_by(BATCH_ROWS);
        starts.map(move |start| self.batch(&schema, start..self.rows.min(start + BATCH_ROWS)))
    }

    /// It fits the rows so far.
    pub fn schema(&self) -> SchemaRef {
        let mut fields: Vec<Field> = Vec::new();
        for (position, column) in self.columns.iter().enumerate() {
            let name =
                unused_name(column.name(), |name| fields.iter().any(|taken| taken.name() == name));
            fields.push(Field::new(name, self.data_type(position), true));
        }
        Arc::new(Schema::new(fields))
    }

    /// The first type that loses nothing. Text never does.
    fn data_type(&self, column: usize) -> DataType {
        let values = || self.values(column, 0..self.rows).filter(|value| !value.is_null());
        let all = |holds: &dyn Fn(&Value) -> bool| values().all(|value| holds(&value));
        let are_counts = |unit: TimeUnit| all(&|value| count(value, unit).is_some());
        let mut units = [TimeUnit::Microsecond, TimeUnit::Nanosecond].into_iter();
        match self.columns[column].ty() {
            Some(Type::Boolean) if all(&|value| value.cast(Type::Boolean).is_ok()) => {
                DataType::Boolean
            }
            Some(Type::Date) if all(&|value| days(value).is_some()) => DataType::Date32,
            Some(Type::Timestamp) if let Some(unit) = units.find(|&unit| are_counts(unit)) => {
                DataType::Timestamp(unit, None)
            }
            Some(Type::Instant(zone)) if let Some(unit) = units.find(|&unit| are_counts(unit)) => {
                DataType::Timestamp(unit, Some(zone.name().into()))
            }
            Some(Type::Time)
                if all(&|value| {
                    count(value, TimeUnit::Microsecond)
                        .is_some_and(|micros| (0..86_400_000_000).contains(&micros))
                }) =>
            {
                DataType::Time64(TimeUnit::Microsecond)
            }
            Some(Type::Interval) if are_counts(TimeUnit::Microsecond) => {
                DataType::Duration(TimeUnit::Microsecond)
            }
            Some(Type::Interval)
                if self.takes_months && all(&|value| interval_parts(value).is_some()) =>
            {
                DataType::Interval(IntervalUnit::MonthDayNano)
            }
            Some(Type::Bytes) if all(&|value| value.as_str().and_then(bytes_of_text).is_some()) => {
                DataType::Binary
            }
            Some(Type::Real) if all(&Value::is_number) => DataType::Float32,
            Some(Type::Float) if all(&Value::is_number) => DataType::Float64,
            Some(ty) if !ty.is_numeric() => DataType::Utf8,
            None if values().next().is_none() || !all(&|value| value.as_str().is_none()) => {
                DataType::Utf8
            }
            None | Some(Type::Integer | Type::Numeric)
                if all(&|value| value.as_i64().is_some()) =>
            {
                DataType::Int64
            }
            _ => self.number_type(column),
        }
    }

    /// The first of a decimal, a double and text that holds all of a column's numbers.
    fn number_type(&self, column: usize) -> DataType {
        let values = || self.values(column, 0..self.rows).filter(|value| !value.is_null());
        let declared = match self.columns[column].ty() {
            Some(Type::Decimal { scale, .. }) => scale.into(),
            _ => 0,
        };
        let needed =
            values().filter_map(|value| value.to_decimal().ok()).map(|number| places(&number));
        let scale = needed.fold(declared, usize::max).min(MAX_DIGITS.into()) as u8;
        let is_double = |value: Value| {
            value
                .cast(Type::Float)
                .is_ok_and(|float| value.cast(Type::Numeric).is_ok_and(|exact| exact == float))
        };
        if values().all(|value| mantissa(&value, scale).is_some()) {
            DataType::Decimal128(MAX_DIGITS, scale.cast_signed())
        } else if values().all(is_double) {
            DataType::Float64
        } else {
            DataType::Utf8
        }
    }

    fn batch(
        &self,
        schema: &SchemaRef,
        rows: std::ops::Range<usize>,
    ) -> Result<RecordBatch, ArrowError> {
        let mut arrays: Vec<ArrayRef> = Vec::new();
        for (column, field) in schema.fields().iter().enumerate() {
            let values = self.values(column, rows.clone());
            let text = |value: Value| match (value, self.columns[column].ty()) {
                (value, Some(ty @ Type::ShownChar(_))) => {
                    value.restored(Type::Text).display_as(Some(ty)).to_string()
                }
                (value, _) => value.to_string(),
            };
            let float = |value: Value| value.cast(Type::Float).ok()?.as_f64();
            arrays.push(match *field.data_type() {
                DataType::Boolean => Arc::new(BooleanArray::from_iter(
                    values.map(|own| Some(own.cast(Type::Boolean).ok()?.as_i64()? != 0)),
                )),
                DataType::Int64 => Arc::new(Int64Array::from_iter(values.map(|own| own.as_i64()))),
                DataType::Float32 => {
                    Arc::new(Float32Array::from_iter(values.map(|own| Some(float(own)? as f32))))
                }
                DataType::Float64 => Arc::new(Float64Array::from_iter(values.map(float))),
                DataType::Decimal128(precision, scale) => {
                    let digits = Decimal128Array::from_iter(
                        values.map(|own| mantissa(&own, scale.unsigned_abs())),
                    );
                    Arc::new(digits.with_precision_and_scale(precision, scale)?)
                }
                DataType::Date32 => Arc::new(Date32Array::from_iter(values.map(|own| days(&own)))),
                DataType::Timestamp(unit @ TimeUnit::Microsecond, ref zone) => Arc::new(
                    TimestampMicrosecondArray::from_iter(values.map(|own| count(&own, unit)))
                        .with_timezone_opt(zone.clone()),
                ),
                DataType::Timestamp(unit, ref zone) => Arc::new(
                    TimestampNanosecondArray::from_iter(values.map(|own| count(&own, unit)))
                        .with_timezone_opt(zone.clone()),
                ),
                DataType::Time64(unit) => {
                    Arc::new(Time64MicrosecondArray::from_iter(values.map(|own| count(&own, unit))))
                }
                DataType::Duration(unit) => Arc::new(DurationMicrosecondArray::from_iter(
                    values.map(|own| count(&own, unit)),
                )),
                DataType::Interval(_) => Arc::new(IntervalMonthDayNanoArray::from_iter(
                    values.map(|own| interval_parts(&own)),
                )),
                DataType::Binary => {
                    Arc::new(BinaryArray::from_iter(values.map(|own| bytes_of_text(own.as_str()?))))
                }
                _ => Arc::new(StringArray::from_iter(
                    values.map(|own| (!own.is_null()).then(|| text(own))),
                )),
            });
        }
        let options = RecordBatchOptions::new().with_row_count(Some(rows.len()));
        RecordBatch::try_new_with_options(schema.clone(), arrays, &options)
    }
}

/// Writes a Parquet file, with the types that [`record_batch`] gives. It holds the rows until it is finished.
#[cfg(feature = "parquet")]
#[derive(Debug)]
pub struct ParquetWriter(HeldRows);

#[cfg(feature = "parquet")]
impl ParquetWriter {
    /// For rows with these columns.
    pub fn new(columns: Vec<Column>) -> Self {
        Self(HeldRows { takes_months: false, ..HeldRows::new(columns) })
    }

    /// Takes a row with a value per column.
    pub fn write_row(&mut self, row: impl IntoIterator<Item = Value>) -> std::io::Result<()> {
        self.0.push(row).map_err(std::io::Error::other)
    }

    /// Writes the file.
    pub fn finish(self, out: impl std::io::Write + Send) -> std::io::Result<()> {
        use parquet::arrow::ArrowWriter;
        use parquet::basic::Compression;
        use parquet::file::properties::WriterProperties;

        let Self(held) = self;
        let properties = WriterProperties::builder().set_compression(Compression::SNAPPY);
        let schema = held.schema();
        let mut writer = ArrowWriter::try_new(out, schema.clone(), Some(properties.build()))?;
        for batch in held.batches(&schema) {
            writer.write(&batch.map_err(std::io::Error::other)?)?;
        }
        writer.into_inner()?.flush()
    }
}
