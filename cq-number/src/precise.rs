//! Roots, powers and logarithms of exact numbers, rounded to the places that PostgreSQL gives them.
//!
//! It aims at 16 significant digits, by an estimate of the result's size, and keeps at least the places of the operands.

use std::f64::consts::{LN_10, LOG10_E};

use bigdecimal::{BigDecimal, One, ToPrimitive, Zero};

use crate::decimal::{Decimal, MAX_RESULT_SCALE, SIGNIFICANT_DIGITS, divide};
use crate::error::Error;

/// Digits beyond those of the result, which take up the errors of all steps.
const GUARD_DIGITS: i64 = 20;
/// The most digits that a result has before its point.
const MAX_WEIGHT: f64 = 4000.0;

/// A number, and the places that it shows.
#[derive(Debug)]
pub struct Rounded {
    /// The number.
    pub number: Decimal,
    /// Its places.
    pub scale: u16,
}

/// The places for a result of about 10 to the power of `weight`.
fn scale_for(weight: f64, least: u16) -> u16 {
    ((SIGNIFICANT_DIGITS - weight as i64).clamp(least.into(), i64::MAX))
        .min(MAX_RESULT_SCALE.into()) as u16
}

fn rounded(number: BigDecimal, scale: u16) -> Rounded {
    Rounded { number: Decimal::from_big(number).round(scale.into()), scale }
}

/// The operand is not negative.
pub fn sqrt(number: &Decimal, least_scale: u16) -> Rounded {
    let weight = 2 * number.leading_group().weight + 1;
    let scale = scale_for(weight as f64, least_scale);
    Rounded { number: number.square_root(scale), scale }
}

/// `e` to this power.
pub fn exp(exponent: &Decimal, least_scale: u16) -> Result<Rounded, Error> {
    let weight = exponent.to_f64() * LOG10_E;
    exponential(weight, scale_for(weight, least_scale), |_| exponent.big())
}

/// The operand is positive.
pub fn ln(number: &Decimal, least_scale: u16) -> Rounded {
    let scale = scale_for(weight_of_logarithm(number), least_scale);
    rounded(natural_logarithm(&number.big(), i64::from(scale) + GUARD_DIGITS), scale)
}

/// Both operands are positive, and the base is not 1.
pub fn log(base: &Decimal, number: &Decimal, least_scale: u16) -> Rounded {
    let base_weight = weight_of_logarithm(base);
    let scale = scale_for(weight_of_logarithm(number) - base_weight, least_scale);
    // A small divisor enlarges the errors.
    let places = i64::from(scale) + GUARD_DIGITS + 2 * base_weight.abs() as i64;
    let [dividend, divisor] =
        [number, base].map(|operand| natural_logarithm(&operand.big(), places));
    rounded(divide(&dividend, &divisor, places), scale)
}

/// A negative base has a whole exponent, and zero has no negative one.
pub fn power(base: &Decimal, exponent: &Decimal, least_scale: u16) -> Result<Rounded, Error> {
    let magnitude = base.big().abs();
    if magnitude.is_zero() {
        let one_or_zero = BigDecimal::from(u8::from(*exponent == Decimal::ZERO));
        let least_scale = if exponent.least_scale() == 0 { least_scale } else { 0 };
        return Ok(rounded(one_or_zero, scale_for(0.0, least_scale)));
    }
    let weight = weight_of_power(&magnitude, &exponent.big());
    let scale = scale_for(weight, least_scale);
    // A few products are exact, so that a result that ends in a 5 is rounded the right way.
    if let Some(count @ 0..=64) = exponent.to_i64().filter(|_| weight.abs() < MAX_WEIGHT) {
        let product = (0..count).fold(Decimal::ONE, |product, _| &product * base);
        return Ok(Rounded { number: product.round(scale.into()), scale });
    }
    let exponent_digits = decimal_exponent(&exponent.big()).max(0);
    let mut result = exponential(weight, scale, |places| {
        exponent.big() * natural_logarithm(&magnitude, places + exponent_digits)
    })?;
    if *base < Decimal::ZERO && exponent.remainder(&2.into()) != Some(Decimal::ZERO) {
        result.number = -&result.number;
    }
    Ok(result)
}

/// `e` to the power that `exponent` gives to some places. That is about 10 to the power of `weight`.
fn exponential(
    weight: f64,
    scale: u16,
    exponent: impl Fn(i64) -> BigDecimal,
) -> Result<Rounded, Error> {
    if weight > MAX_WEIGHT {
        return Err(Error::LongPower);
    }
    if weight < -f64::from(scale) - 2.0 {
        return Ok(Rounded { number: Decimal::ZERO, scale });
    }
    let digits = (weight as i64 + i64::from(scale)).max(0) + GUARD_DIGITS;
    Ok(rounded(natural_power(&exponent(digits), digits), scale))
}

/// To this many significant digits. The exponent is halved until Taylor's series is short, and the sum squared as often.
fn natural_power(exponent: &BigDecimal, digits: i64) -> BigDecimal {
    let halvings = (exponent.abs().to_f64().unwrap_or(0.0) * 256.0).max(1.0).log2().ceil() as u32;
    let places = digits + i64::from(halvings);
    let small = divide(exponent, &BigDecimal::from(1_u64 << halvings), places);
    let mut sum = BigDecimal::one();
    let mut term = BigDecimal::one();
    for position in 1_u32.. {
        term = divide(&(term * &small), &position.into(), places);
        if term.is_zero() {
            break;
        }
        sum += &term;
    }
    (0..halvings).fold(sum, |power, _| power.square().with_prec(places.unsigned_abs()))
}

/// To this many places, by Halley's method, each step of which triples the digits that are right.
fn natural_logarithm(number: &BigDecimal, places: i64) -> BigDecimal {
    let mut guess = BigDecimal::try_from(rough_logarithm(number) * LN_10).unwrap_or_default();
    let mut right_places = 8;
    while right_places < places {
        let power = natural_power(&guess, places + GUARD_DIGITS);
        guess += divide(&((number - &power) * 2_u8), &(number + &power), places + 2);
        right_places *= 3;
    }
    guess
}

/// To the base 10, of a positive number that may be beyond the range of floats. That of a power of ten is whole.
fn rough_logarithm(number: &BigDecimal) -> f64 {
    let (mantissa, scale) = number.with_prec(17).into_bigint_and_exponent();
    mantissa.to_f64().unwrap_or(1.0).log10() - scale as f64
}

/// The place of its first digit.
fn decimal_exponent(number: &BigDecimal) -> i64 {
    number.digits() as i64 - number.fractional_digit_count() - 1
}

/// About the decimal exponent of a power with a positive base.
fn weight_of_power(base: &BigDecimal, exponent: &BigDecimal) -> f64 {
    let distance = base - BigDecimal::one();
    if distance.is_zero() || decimal_exponent(&distance) < -8 {
        // A float would take the base for 1. There its natural logarithm is its distance from 1.
        return (distance * exponent).to_f64().unwrap_or(f64::INFINITY) * LOG10_E;
    }
    exponent.to_f64().unwrap_or(f64::INFINITY) * rough_logarithm(base)
}

/// About the decimal exponent of a number's logarithm.
fn weight_of_logarithm(number: &Decimal) -> f64 {
    let distance = (number - &Decimal::ONE).big().abs();
    if distance.is_zero() {
        0.0
    } else if distance <= Decimal::new(1, 1).big() {
        // Near 1, the logarithm is about the distance from it.
        decimal_exponent(&distance) as f64
    } else {
        (rough_logarithm(&number.big()) * LN_10).abs().log10().trunc()
    }
}
