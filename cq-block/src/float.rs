//! Floats as integers in the same order.

use cq_storage::{Word, from_integer};

use crate::spelling::{POWERS_OF_TEN, Scaled};

/// The word of minus zero, which is just below that of zero.
pub(crate) const MINUS_ZERO: Word = Word::MAX;

/// Turns the bits of a negative float around, so that they grow with it. It is its own inverse.
#[inline(always)]
fn in_order(bits: i64) -> i64 {
    if bits < 0 { bits ^ i64::MAX } else { bits }
}

/// All NaNs have one word, which is the greatest. `None` below about -2.7e154, where the word would look tagged.
#[inline(always)]
pub(crate) fn float_word(number: f64) -> Option<Word> {
    from_integer(float_place(number))
}

#[inline(always)]
pub(crate) fn float_place(number: f64) -> i64 {
    let number = if number.is_nan() { f64::NAN.abs() } else { number };
    in_order(number.to_bits().cast_signed())
}

#[inline(always)]
pub(crate) fn float_of(place: i64) -> f64 {
    f64::from_bits(in_order(place).cast_unsigned())
}

/// The nearest float, if both the mantissa and the power of ten are floats, so that only the quotient is rounded.
#[inline(always)]
pub(crate) fn exact_float(Scaled { mantissa, scale }: Scaled) -> Option<f64> {
    let power = *POWERS_OF_TEN.get(usize::from(scale))?;
    (mantissa.unsigned_abs() <= 1 << f64::MANTISSA_DIGITS).then(|| mantissa as f64 / power as f64)
}
