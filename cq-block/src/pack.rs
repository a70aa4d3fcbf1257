//! The words of values that have no column yet.

use cq_storage::{
    Long, NULL, Spill, Spilled, Word, as_decimal, as_failure, as_integer, as_short_text,
    pack_decimal, pack_integer, pack_text,
};
use cq_value::{Decimal, Error, Value};

/// The word of a value that has no column yet. `7`, `7.0` and the text `7` have the same.
#[inline(always)]
pub fn pack(value: &Value, spill: &mut impl Spill) -> Word {
    match value {
        Value::Int(number) => pack_integer(*number, spill),
        Value::Text(text) => pack_text(text, spill),
        Value::Decimal(number) => pack_decimal(number, spill),
        Value::Null => NULL,
        _ => pack_other(value, spill),
    }
}

/// A column's type reads each of these back as the same value.
#[inline(never)]
fn pack_other(value: &Value, spill: &mut impl Spill) -> Word {
    match value {
        // No decimal is minus zero.
        Value::Float(number)
            if number.to_bits() != (-0.0_f64).to_bits()
                && let Ok(shortest) = value.to_decimal() =>
        {
            pack_decimal(&shortest, spill)
        }
        Value::Failed(error) => spill.failure(&error.to_record()),
        _ => pack_text(&value.to_string(), spill),
    }
}

/// The value of a word.
#[inline]
pub fn unpack(word: Word, spilled: &impl Spilled) -> Value {
    if let Some(number) = as_integer(word) {
        Value::Int(number)
    } else if word == NULL {
        Value::Null
    } else if let Some((bytes, length)) = as_short_text(word) {
        str::from_utf8(&bytes[..length]).ok().into()
    } else if let Some((mantissa, scale)) = as_decimal(word) {
        Decimal::new(mantissa.into(), scale).into()
    } else {
        match spilled.spilled(word) {
            Some(Long::Text(record)) if as_failure(word).is_some() => {
                Value::Failed(Error::from_record(&record))
            }
            Some(Long::Text(text)) => text.into(),
            Some(Long::Number(number)) => Value::whole(number),
            None => Value::Null,
        }
    }
}
