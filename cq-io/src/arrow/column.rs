//! The cells of an Arrow column, straight into words. [`value`] defines them, and this is a shorter way for the usual types.

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Date32Type, Decimal64Type, Decimal128Type, Float64Type, Int32Type, Int64Type,
};
use arrow_array::{Array, LargeStringArray, StringArray, StringViewArray};
use arrow_buffer::NullBuffer;
use arrow_schema::{DataType, Field};
use cq_block::{Cell, Codec};
use cq_storage::NULL;
use cq_value::{Type, Zone};

use super::period::PERIOD;
use super::values::{counts, nanoseconds, value};
use crate::nulls::Markers;

pub(super) struct ArrowColumn<'a> {
    field: &'a Field,
    array: &'a dyn Array,
    nulls: Option<&'a NullBuffer>,
    data: Data<'a>,
    markers: &'a Markers,
}

enum Data<'a> {
    Int32(&'a [i32]),
    /// Also the narrow decimals.
    Int64 {
        values: &'a [i64],
        scale: u8,
    },
    Decimal128 {
        values: &'a [i128],
        scale: u8,
    },
    Float64(&'a [f64]),
    Days(&'a [i32]),
    Timestamps {
        values: &'a [i64],
        nanoseconds: i128,
        ty: Type,
    },
    Text(&'a StringArray),
    LargeText(&'a LargeStringArray),
    TextViews(&'a StringViewArray),
    Dictionary {
        keys: Vec<usize>,
        values: Box<ArrowColumn<'a>>,
    },
    Other,
}

impl<'a> ArrowColumn<'a> {
    pub(super) fn new(field: &'a Field, array: &'a dyn Array, markers: &'a Markers) -> Self {
        use DataType as D;
        let data = match *array.data_type() {
            D::Utf8 => Data::Text(array.as_string()),
            D::LargeUtf8 => Data::LargeText(array.as_string()),
            D::Utf8View => Data::TextViews(array.as_string_view()),
            D::Dictionary(..) if !array.as_any_dictionary().values().is_empty() => {
                let dictionary = array.as_any_dictionary();
                let values = Box::new(Self::new(field, dictionary.values(), markers));
                Data::Dictionary { keys: dictionary.normalized_keys(), values }
            }
            _ if markers.reach_beyond_text() || field.extension_type_name() == Some(PERIOD) => {
                Data::Other
            }
            D::Int32 => Data::Int32(array.as_primitive::<Int32Type>().values()),
            D::Int64 => {
                Data::Int64 { values: array.as_primitive::<Int64Type>().values(), scale: 0 }
            }
            D::Decimal64(_, scale @ 0..) => Data::Int64 {
                values: array.as_primitive::<Decimal64Type>().values(),
                scale: scale.unsigned_abs(),
            },
            D::Decimal128(_, scale @ 0..) => Data::Decimal128 {
                values: array.as_primitive::<Decimal128Type>().values(),
                scale: scale.unsigned_abs(),
            },
            D::Float64 => Data::Float64(array.as_primitive::<Float64Type>().values()),
            D::Date32 => Data::Days(array.as_primitive::<Date32Type>().values()),
            D::Timestamp(unit, ref zone) => {
                let ty = if zone.is_some() { Type::Instant(Zone::UTC) } else { Type::Timestamp };
                Data::Timestamps { values: counts(array), nanoseconds: nanoseconds(unit), ty }
            }
            _ => Data::Other,
        };
        Self { field, array, nulls: array.nulls(), data, markers }
    }

    #[inline(always)]
    pub(super) fn cell(&self, row: usize, codec: Codec) -> Cell<'a> {
        if self.nulls.is_some_and(|nulls| nulls.is_null(row)) {
            return Cell::Encoded(NULL);
        }
        let text = |text: &'a str| {
            if self.markers.has(text.as_bytes()) { Cell::Encoded(NULL) } else { Cell::Text(text) }
        };
        let word = match &self.data {
            Data::Text(array) => return text(array.value(row)),
            Data::LargeText(array) => return text(array.value(row)),
            Data::TextViews(array) => return text(array.value(row)),
            Data::Int32(values) => codec.of_number(values[row].into(), 0),
            Data::Int64 { values, scale } => codec.of_number(values[row], *scale),
            Data::Decimal128 { values, scale } => i64::try_from(values[row])
                .ok()
                .and_then(|mantissa| codec.of_number(mantissa, *scale)),
            Data::Float64(values) if values[row].is_nan() => None,
            Data::Float64(values) if codec.ty() == Some(Type::Float) => codec.of_float(values[row]),
            Data::Float64(values) => {
                // No two numbers of 15 digits are the same double, so these are its shortest digits.
                let cents = (values[row] * 100.0).round();
                let is_exact = cents.abs() < 1e15 && cents / 100.0 == values[row];
                codec.of_number(cents as i64, 2).filter(|_| is_exact)
            }
            Data::Days(values) => codec.of_days(values[row].into()),
            Data::Timestamps { values, nanoseconds, ty } => {
                let micros = match *nanoseconds {
                    1 => (values[row] % 1000 == 0).then_some(values[row] / 1000),
                    unit => values[row].checked_mul(unit as i64 / 1000),
                };
                micros.and_then(|micros| codec.of_microseconds(micros, *ty))
            }
            Data::Dictionary { .. } | Data::Other => None,
        };
        word.map_or_else(|| self.unusual_cell(row, codec), Cell::Encoded)
    }

    #[inline(never)]
    fn unusual_cell(&self, row: usize, codec: Codec) -> Cell<'a> {
        match &self.data {
            Data::Dictionary { keys, values } => values.cell(keys[row], codec),
            _ => Cell::Value(self.markers.apply(value(self.field, self.array, row))),
        }
    }
}
