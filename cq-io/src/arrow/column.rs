//! The cells of an Arrow column, straight into words. [`value`] defines them, and this is a shorter way for the usual types.

use std::ops::RangeInclusive;

use arrow_array::cast::AsArray;
use arrow_array::types::{
    Date32Type, Decimal64Type, Decimal128Type, Float64Type, Int32Type, Int64Type,
};
use arrow_array::{Array, LargeStringArray, StringArray, StringViewArray};
use arrow_buffer::NullBuffer;
use arrow_schema::{DataType, Field};
use cq_block::{Cell, Codec, ColumnWords};
use cq_storage::{NULL, UNKNOWN, Word};
use cq_value::{Date, Type, Value, Zone};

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

    /// Gives `words` the cells from the row `first` on. `typed` has a say in each that must go through its value.
    pub(super) fn write(
        &self,
        first: usize,
        words: &mut ColumnWords<'_>,
        typed: &dyn Fn(Value) -> Value,
    ) {
        let codec = words.codec();
        self.write_own_words(first, codec, words.words_mut());
        if let Some(nulls) = self.nulls.filter(|nulls| nulls.null_count() > 0) {
            for (row, word) in (first..).zip(words.words_mut()) {
                *word = if nulls.is_null(row) { NULL } else { *word };
            }
        }
        // Each kind of text gets a loop of its own.
        match self.data {
            Data::Text(array) => words.fill_rest(|row| self.text(array.value(first + row))),
            Data::LargeText(array) => words.fill_rest(|row| self.text(array.value(first + row))),
            Data::TextViews(array) => words.fill_rest_by_tags(&array.views()[first..], |row| {
                self.text(array.value(first + row))
            }),
            _ => words.fill_rest(|row| match self.cell(first + row, codec) {
                Cell::Value(value) => Cell::Value(typed(value)),
                quick => quick,
            }),
        }
    }

    /// Copies the numbers and dates that are stored just as Arrow has them.
    fn write_own_words(&self, first: usize, codec: Codec, words: &mut [Word]) {
        match self.data {
            Data::Int32(values) if let Some(own) = codec.own_words(0) => {
                copy_within(&values[first..], own, words)
            }
            Data::Int64 { values, scale } if let Some(own) = codec.own_words(scale) => {
                copy_within(&values[first..], own, words)
            }
            Data::Decimal128 { values, scale } if let Some(own) = codec.own_words(scale) => {
                copy_within(&values[first..], own, words)
            }
            Data::Days(values) if codec.ty() == Some(Type::Date) => {
                copy_within(&values[first..], Date::DAYS, words)
            }
            _ => {}
        }
    }

    #[inline(always)]
    fn text(&self, text: &'a str) -> Cell<'a> {
        if self.markers.has(text.as_bytes()) { Cell::Encoded(NULL) } else { Cell::Text(text) }
    }

    /// A cell, as a value.
    pub(super) fn value(&self, row: usize) -> Value {
        self.markers.apply(value(self.field, self.array, row))
    }

    #[inline(always)]
    fn cell(&self, row: usize, codec: Codec) -> Cell<'a> {
        if self.nulls.is_some_and(|nulls| nulls.is_null(row)) {
            return Cell::Encoded(NULL);
        }

        let word = match &self.data {
            Data::Text(array) => return self.text(array.value(row)),
            Data::LargeText(array) => return self.text(array.value(row)),
            Data::TextViews(array) => return self.text(array.value(row)),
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
            _ => Cell::Value(self.value(row)),
        }
    }
}

/// Makes each number within the range its own word, and leaves the others unknown.
#[inline(always)]
fn copy_within<T: Copy + TryInto<i64>>(
    numbers: &[T],
    range: RangeInclusive<i64>,
    words: &mut [Word],
) {
    let (least, greatest) = range.into_inner();
    for (word, &number) in words.iter_mut().zip(numbers) {
        let number = number.try_into().unwrap_or(i64::MIN);
        *word =
            if least <= number && number <= greatest { number.cast_unsigned() } else { UNKNOWN };
    }
}
