//! The type of each Arrow column, and the value of each cell.

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{
    Array, ArrayRef, RecordBatch, downcast_dictionary_array, downcast_integer_array,
    downcast_run_array,
};
use arrow_schema::{DataType, Field, FieldRef, IntervalUnit, TimeUnit};
use cq_value::{Labels, Type, Value, Zone, text_of_bytes};

use super::period::{PERIOD, period};
use crate::encodings::{
    NANOS_PER_DAY, NANOS_PER_SECOND, clock, date, decimal, decimal_type, hexadecimal, interval,
    timestamp,
};

/// The extension types of fixed-size bytes. The last two are Parquet's, which Arrow's own types would cut short.
pub(super) const UUID: &str = "arrow.uuid";
pub(super) const INT96: &str = "cq.int96";
pub(super) const INTERVAL: &str = "cq.interval";

/// The Julian day on which 1970 starts.
const JULIAN_EPOCH: i128 = 2_440_588;

pub(super) fn column_type(field: &Field) -> Option<Type> {
    match field.extension_type_name() {
        Some(INT96) => Some(Type::Timestamp),
        Some(PERIOD) => Some(Type::Text),
        Some(UUID) => Some(Type::Uuid),
        Some(INTERVAL) => Some(Type::Interval),
        _ => type_of(field.data_type()),
    }
}

/// The type of each column of a batch. A dictionary of text that is in order is an enum, with the labels that this batch has.
pub(super) fn column_types(batch: &RecordBatch) -> Vec<Option<Type>> {
    let column = |(field, array): (&FieldRef, &ArrayRef)| {
        let ty = column_type(field);
        match array.as_any_dictionary_opt().filter(|dictionary| !dictionary.values().is_empty()) {
            Some(dictionary) if field.dict_is_ordered() == Some(true) && ty == Some(Type::Text) => {
                let labels = dictionary.values();
                Some(Type::Enum(Labels::new(
                    (0..labels.len()).map(|row| value(field, labels, row).to_string()),
                )))
            }
            _ => ty,
        }
    };
    batch.schema_ref().fields().iter().zip(batch.columns()).map(column).collect()
}

fn type_of(data_type: &DataType) -> Option<Type> {
    use DataType as D;
    Some(match data_type {
        D::Null | D::Union(..) => return None,
        D::Dictionary(_, values) => return type_of(values),
        D::RunEndEncoded(_, values) => return column_type(values),
        D::Boolean => Type::Boolean,
        D::UInt64 => Type::BigInteger,
        _ if data_type.is_integer() => Type::Integer,
        _ if data_type.is_floating() => Type::Float,
        D::Decimal32(_, scale)
        | D::Decimal64(_, scale)
        | D::Decimal128(_, scale)
        | D::Decimal256(_, scale) => decimal_type((*scale).into()),
        D::Date32 | D::Date64 => Type::Date,
        D::Timestamp(_, None) => Type::Timestamp,
        D::Timestamp(_, Some(_)) => Type::Instant(Zone::UTC),
        D::Time32(_) | D::Time64(_) => Type::Time,
        D::Duration(_) | D::Interval(_) => Type::Interval,
        _ => Type::Text,
    })
}

pub(super) fn nanoseconds(unit: TimeUnit) -> i128 {
    match unit {
        TimeUnit::Second => NANOS_PER_SECOND,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    }
}

pub(super) fn row_values(batch: &RecordBatch, row: usize) -> impl Iterator<Item = Value> {
    let fields = batch.schema_ref().fields().iter();
    fields.zip(batch.columns()).map(move |(field, array)| value(field, array, row))
}

/// The counts in an array of timestamps, durations or 64-bit times.
pub(super) fn counts(array: &dyn Array) -> &[i64] {
    macro_rules! first_of {
        ($($kind:ty),*) => { None$(.or_else(|| array.as_primitive_opt::<$kind>().map(|own| &own.values()[..])))* };
    }
    first_of!(
        TimestampMicrosecondType,
        TimestampNanosecondType,
        TimestampMillisecondType,
        TimestampSecondType,
        DurationMicrosecondType,
        DurationNanosecondType,
        DurationMillisecondType,
        DurationSecondType,
        Time64MicrosecondType,
        Time64NanosecondType
    )
    .expect("the array's type is one of these")
}

pub(super) fn value(field: &Field, array: &dyn Array, row: usize) -> Value {
    use DataType as D;
    if array.is_null(row) {
        return Value::Null;
    }
    macro_rules! cell {
        ($kind:ty) => {
            array.as_primitive::<$kind>().value(row)
        };
    }
    let scaled =
        |bytes: &[u8], scale: i8| decimal(bytes, scale.into()).expect("Arrow's decimals are short");
    match *array.data_type() {
        D::Null => Value::Null,
        D::Boolean => array.as_boolean().value(row).to_string().into(),
        D::Int64 if field.extension_type_name() == Some(PERIOD) => period(field, cell!(Int64Type)),
        D::Float16 => float(cell!(Float16Type).to_f32()),
        D::Float32 => float(cell!(Float32Type)),
        D::Float64 => float(cell!(Float64Type)),
        D::Decimal32(_, scale) => scaled(&cell!(Decimal32Type).to_be_bytes(), scale),
        D::Decimal64(_, scale) => scaled(&cell!(Decimal64Type).to_be_bytes(), scale),
        D::Decimal128(_, scale) => scaled(&cell!(Decimal128Type).to_be_bytes(), scale),
        D::Decimal256(_, scale) => scaled(&cell!(Decimal256Type).to_be_bytes(), scale),
        D::Date32 => date(cell!(Date32Type).into()),
        D::Date64 => date(cell!(Date64Type).div_euclid(86_400_000)),
        D::Timestamp(unit, ref zone) => {
            let moment = match counts(array)[row] {
                // In nanoseconds these would be ordinary years.
                count if count.unsigned_abs() >= i64::MAX.unsigned_abs() => {
                    timestamp(i128::from(count) * NANOS_PER_SECOND)
                }
                count => timestamp(i128::from(count) * nanoseconds(unit)),
            };
            match moment {
                Value::Timestamp(moment) if zone.is_some() => Value::Instant(moment),
                other => other,
            }
        }
        D::Time32(TimeUnit::Second) => {
            clock(i128::from(cell!(Time32SecondType)) * NANOS_PER_SECOND)
        }
        D::Time32(unit) => clock(i128::from(cell!(Time32MillisecondType)) * nanoseconds(unit)),
        D::Time64(unit) => clock(i128::from(counts(array)[row]) * nanoseconds(unit)),
        D::Duration(unit) => interval(0, 0, i128::from(counts(array)[row]) * nanoseconds(unit)),
        D::Interval(IntervalUnit::YearMonth) => interval(cell!(IntervalYearMonthType), 0, 0),
        D::Interval(IntervalUnit::DayTime) => {
            let own = cell!(IntervalDayTimeType);
            interval(0, own.days, i128::from(own.milliseconds) * 1_000_000)
        }
        D::Interval(IntervalUnit::MonthDayNano) => {
            let own = cell!(IntervalMonthDayNanoType);
            interval(own.months, own.days, own.nanoseconds.into())
        }
        D::Utf8 => Value::from_cell(array.as_string::<i32>().value(row)),
        D::LargeUtf8 => Value::from_cell(array.as_string::<i64>().value(row)),
        D::Utf8View => Value::from_cell(array.as_string_view().value(row)),
        D::Binary => bytes(array.as_binary::<i32>().value(row)),
        D::LargeBinary => bytes(array.as_binary::<i64>().value(row)),
        D::BinaryView => bytes(array.as_binary_view().value(row)),
        D::FixedSizeBinary(_) => fixed_bytes(field, array.as_fixed_size_binary().value(row)),
        D::Union(..) => value(field, &array.as_union().value(row), 0),
        D::Dictionary(..) => downcast_dictionary_array! {
            array => array.key(row).map_or(Value::Null, |key| value(field, array.values(), key)),
            _ => unreachable!("it is a dictionary"),
        },
        D::RunEndEncoded(..) => downcast_run_array! {
            array => value(field, array.values(), array.get_physical_index(row)),
            _ => unreachable!("it has runs"),
        },
        _ => downcast_integer_array! {
            array => Value::from_cell(itoa::Buffer::new().format(array.value(row))),
            _ => json(field, array, row).into(),
        },
    }
}

/// The shortest digits that give the same float.
fn float(number: impl ToString) -> Value {
    Value::from_cell(match &*number.to_string() {
        "inf" => "Infinity",
        "-inf" => "-Infinity",
        "-0" => "0",
        digits => digits,
    })
}

/// Older programs store text as bytes. Other bytes are spelled as in PostgreSQL.
fn bytes(bytes: &[u8]) -> Value {
    str::from_utf8(bytes).map_or_else(|_| text_of_bytes(bytes).into(), Value::from_cell)
}

fn fixed_bytes(field: &Field, cell: &[u8]) -> Value {
    let number = |start: usize| i32::from_le_bytes(std::array::from_fn(|at| cell[start + at]));
    match (field.extension_type_name(), cell.len()) {
        (Some(UUID), 16) => {
            [0..4, 4..6, 6..8, 8..10, 10..16].map(|part| hexadecimal(&cell[part])).join("-").into()
        }
        (Some(INT96), 12) => {
            let within_day = i64::from_le_bytes(std::array::from_fn(|at| cell[at]));
            timestamp(
                (i128::from(number(8)) - JULIAN_EPOCH) * NANOS_PER_DAY + i128::from(within_day),
            )
        }
        (Some(INTERVAL), 12) => interval(number(0), number(4), i128::from(number(8)) * 1_000_000),
        _ => bytes(cell),
    }
}

/// Lists, maps and structs are JSON text.
fn json(field: &Field, array: &dyn Array, row: usize) -> String {
    use DataType as D;
    let quoted = |text: &str| serde_json::Value::from(text).to_string();
    let list = |item: &Field, items: &dyn Array| {
        format!(
            "[{}]",
            Vec::from_iter((0..items.len()).map(|own| json(item, items, own))).join(",")
        )
    };
    match array.data_type() {
        _ if array.is_null(row) => "null".to_owned(),
        D::List(item) => list(item, &array.as_list::<i32>().value(row)),
        D::LargeList(item) => list(item, &array.as_list::<i64>().value(row)),
        D::ListView(item) => list(item, &array.as_list_view::<i32>().value(row)),
        D::LargeListView(item) => list(item, &array.as_list_view::<i64>().value(row)),
        D::FixedSizeList(item, _) => list(item, &array.as_fixed_size_list().value(row)),
        D::Struct(members) => {
            let members = members.iter().zip(array.as_struct().columns());
            let members = members
                .map(|(own, array)| format!("{}:{}", quoted(own.name()), json(own, array, row)));
            format!("{{{}}}", Vec::from_iter(members).join(","))
        }
        D::Map(..) => {
            let entries = array.as_map().value(row);
            let entry = |own: usize| {
                let key = value(&entries.fields()[0], entries.column(0), own).to_string();
                format!("{}:{}", quoted(&key), json(&entries.fields()[1], entries.column(1), own))
            };
            format!("{{{}}}", Vec::from_iter((0..entries.len()).map(entry)).join(","))
        }
        _ => match (value(field, array, row), column_type(field)) {
            (Value::Null, _) => "null".to_owned(),
            (own, Some(ty))
                if ty.is_numeric() && own.cast(ty).is_ok_and(|number| !number.is_special()) =>
            {
                own.to_string()
            }
            (own, _) => quoted(&own.to_string()),
        },
    }
}
