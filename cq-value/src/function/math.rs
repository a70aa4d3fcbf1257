//! Functions of numbers. Outside of its domain, one is an error in PostgreSQL and NULL in SQLite.

use cq_number::RoundingMode;
use cq_number::{Decimal, Rounded};
use cq_syntax::{Dialect, Type};

use super::call::Call;
use super::entry::{COUNT, FLOAT, Function, Returns, entry};
use super::parameter::Parameter::{Count, Exact, Float, Fraction};
use crate::error::Error;
use crate::expression::Program;
use crate::value::Value;

/// The most places, on either side of the point, that a number is rounded to.
const MAX_PLACES: i64 = 2000;

const WHOLE: Returns = Returns::Fixed(Type::decimal(0));
const NUMERIC: Returns = Returns::Fixed(Type::Numeric);
const VARYING: Returns = Returns::Fixed(Type::VaryingDecimal);
const IN_PLACES: Returns = Returns::Rule(in_places);
/// In SQLite, an integer stays one.
const WITHOUT_FRACTION: Returns = Returns::Rule(|operands, _| match operands[0].ty() {
    Type::Decimal { .. } | Type::VaryingDecimal => Type::decimal(0),
    ty => ty,
});

pub(super) static FUNCTIONS: &[Function] = &[
    entry("floor", &[Exact], WITHOUT_FRACTION, |call| to_places(call, RoundingMode::Floor))
        .sqlite(),
    entry("floor", &[Fraction], WHOLE, |call| to_places(call, RoundingMode::Floor)).postgres(),
    entry("floor", &[Float], FLOAT, |call| Ok(call.float(0).floor().into())),
    entry("ceil ceiling", &[Exact], WITHOUT_FRACTION, |call| {
        to_places(call, RoundingMode::Ceiling)
    })
    .sqlite(),
    entry("ceil ceiling", &[Fraction], WHOLE, |call| to_places(call, RoundingMode::Ceiling))
        .postgres(),
    entry("ceil ceiling", &[Float], FLOAT, |call| Ok(call.float(0).ceil().into())),
    entry("trunc", &[Exact], WITHOUT_FRACTION, |call| to_places(call, RoundingMode::Down)).sqlite(),
    entry("trunc", &[Fraction], WHOLE, |call| to_places(call, RoundingMode::Down)).postgres(),
    entry("trunc", &[Float], FLOAT, |call| Ok(call.float(0).trunc().into())),
    entry("trunc", &[Count, Count], IN_PLACES, |call| to_places(call, RoundingMode::Down)),
    entry("round", &[Count], NUMERIC, |call| to_places(call, RoundingMode::HalfUp)).sqlite(),
    entry("round", &[Count, Count], NUMERIC, |call| to_places(call, RoundingMode::HalfUp)).sqlite(),
    entry("round", &[Fraction], WHOLE, |call| to_places(call, RoundingMode::HalfUp)).postgres(),
    entry("round", &[Float], FLOAT, |call| Ok(call.float(0).round_ties_even().into())).postgres(),
    entry("round", &[Count, Count], IN_PLACES, |call| to_places(call, RoundingMode::HalfUp))
        .postgres(),
    entry("sign", &[Count], COUNT, sign).sqlite(),
    entry("sign", &[Fraction], WHOLE, sign).postgres(),
    entry("sign", &[Float], FLOAT, sign).postgres(),
    entry("scale", &[Exact], COUNT, |call| {
        Ok((!call.has_special()).then(|| i64::from(call.scale(0))).into())
    }),
    entry("trim_scale", &[Exact], NUMERIC, |call| Ok(call.values[0].clone().key())),
    entry("sqrt", &[Fraction], VARYING, exact_root).postgres().partial(),
    entry("sqrt", &[Float], FLOAT, root).partial(),
    entry("$root_in_places", &[Exact], VARYING, |call| {
        if call.has_special() {
            Ok(call.values[0].clone())
        } else {
            Ok(call.exact(call.decimal(0).square_root(call.scale(0)), call.scale(0)))
        }
    }),
    entry("cbrt", &[Float], FLOAT, |call| Ok(call.float(0).cbrt().into())),
    entry("power pow", &[Fraction, Fraction], VARYING, exact_power).postgres().partial(),
    entry("power pow", &[Float, Float], FLOAT, power).partial(),
    entry("exp", &[Fraction], VARYING, |call| {
        if call.has_special() {
            Ok(call.beyond_exact(call.float(0).exp()))
        } else {
            Ok(rounded(call, cq_number::exp(&call.decimal(0), call.scale(0))?))
        }
    })
    .postgres()
    .partial(),
    entry("exp", &[Float], FLOAT, |call| of_float(call, f64::exp)).partial(),
    entry("ln", &[Fraction], VARYING, |call| {
        exact_logarithm(call, |number| cq_number::ln(number, call.scale(0)))
    })
    .postgres()
    .partial(),
    entry("ln", &[Float], FLOAT, |call| logarithm(call, f64::ln)).partial(),
    entry("log10 log", &[Fraction], VARYING, |call| {
        exact_logarithm(call, |number| cq_number::log(&10.into(), number, call.scale(0)))
    })
    .postgres()
    .partial(),
    entry("log10 log", &[Float], FLOAT, |call| logarithm(call, f64::log10)).partial(),
    entry("log2", &[Float], FLOAT, |call| logarithm(call, f64::log2)).partial(),
    entry("log", &[Exact, Exact], VARYING, logarithm_to_base).postgres().partial(),
    entry("log", &[Float, Float], FLOAT, logarithm_to_base).partial(),
    entry("pi", &[], FLOAT, |_| Ok(std::f64::consts::PI.into())),
    entry("sin", &[Float], FLOAT, |call| of_float(call, f64::sin)).partial(),
    entry("cos", &[Float], FLOAT, |call| of_float(call, f64::cos)).partial(),
    entry("tan", &[Float], FLOAT, |call| of_float(call, f64::tan)).partial(),
    entry("asin", &[Float], FLOAT, |call| of_float(call, f64::asin)).partial(),
    entry("acos", &[Float], FLOAT, |call| of_float(call, f64::acos)).partial(),
    entry("atan", &[Float], FLOAT, |call| Ok(call.float(0).atan().into())),
    entry("atan2", &[Float, Float], FLOAT, |call| Ok(call.float(0).atan2(call.float(1)).into())),
    entry("radians", &[Float], FLOAT, |call| Ok((call.float(0) * RADIANS_PER_DEGREE).into())),
    entry("degrees", &[Float], FLOAT, |call| {
        of_float(call, |radians| radians / RADIANS_PER_DEGREE)
    })
    .partial(),
];

const RADIANS_PER_DEGREE: f64 = std::f64::consts::PI / 180.0;

/// The places are the result's scale, if they are known.
fn in_places(operands: &[Program], _: Dialect) -> Type {
    let places = operands[1]
        .as_constant()
        .and_then(Value::as_i64)
        .and_then(|places| u8::try_from(places.max(0)).ok());
    places.map_or(Type::VaryingDecimal, Type::decimal)
}

/// A float is taken as the decimal that it prints as.
fn to_places(call: &Call<'_>, mode: RoundingMode) -> Result<Value, Error> {
    let is_whole = matches!(call.values, [Value::Int(_)]);
    if call.has_special() || is_whole {
        return Ok(call.values[0].clone());
    }
    // SQLite does not round to tens.
    let least = if call.dialect == Dialect::Sqlite && mode == RoundingMode::HalfUp {
        0
    } else {
        -MAX_PLACES
    };
    let places = call.count(1).clamp(least, MAX_PLACES);
    Ok(call.exact(call.decimal(0).to_places(places, mode), places.max(0) as u16))
}

fn sign(call: &Call<'_>) -> Result<Value, Error> {
    if call.float(0).is_nan() {
        return Ok(match call.result {
            Type::Float => 0.0.into(),
            ty if ty.is_integer() => Value::Null,
            _ => f64::NAN.into(),
        });
    }
    Ok(call.exact((call.values[0].compare(&Value::Int(0)) as i64).into(), 0))
}

fn rounded(call: &Call<'_>, Rounded { number, scale }: Rounded) -> Value {
    call.exact(number, scale)
}

fn is_below_zero(call: &Call<'_>, position: usize) -> bool {
    call.values[position].compare(&Value::Int(0)).is_lt()
}

fn is_zero(call: &Call<'_>, position: usize) -> bool {
    call.values[position].compare(&Value::Int(0)).is_eq()
}

/// NaN comes only from NaN, and an infinity only from one.
fn checked(call: &Call<'_>, number: f64) -> Result<Value, Error> {
    let has_nan = call.values.iter().any(|value| value.as_f64().is_some_and(f64::is_nan));
    if number.is_nan() && !has_nan || number.is_infinite() && !call.has_special() {
        return call.undefined("the operand of a function of floats is out of range");
    }
    Ok(if call.result == Type::Float { number.into() } else { call.beyond_exact(number) })
}

fn of_float(call: &Call<'_>, function: fn(f64) -> f64) -> Result<Value, Error> {
    checked(call, function(call.float(0)))
}

fn root(call: &Call<'_>) -> Result<Value, Error> {
    if is_below_zero(call, 0) {
        return call.undefined("a negative number has no square root");
    }
    of_float(call, f64::sqrt)
}

fn exact_root(call: &Call<'_>) -> Result<Value, Error> {
    if call.has_special() || is_below_zero(call, 0) {
        return root(call);
    }
    Ok(rounded(call, cq_number::sqrt(&call.decimal(0), call.scale(0))))
}

fn logarithm(call: &Call<'_>, function: fn(f64) -> f64) -> Result<Value, Error> {
    if is_below_zero(call, 0) || is_zero(call, 0) {
        return call.undefined("zero or a negative number has no logarithm");
    }
    of_float(call, function)
}

fn exact_logarithm(
    call: &Call<'_>,
    function: impl Fn(&Decimal) -> Rounded,
) -> Result<Value, Error> {
    if call.has_special() || is_below_zero(call, 0) || is_zero(call, 0) {
        return logarithm(call, f64::ln);
    }
    Ok(rounded(call, function(&call.decimal(0))))
}

fn logarithm_to_base(call: &Call<'_>) -> Result<Value, Error> {
    let is_positive = |position: usize| !is_below_zero(call, position) && !is_zero(call, position);
    if !is_positive(0) || !is_positive(1) || call.values[0].compare(&Value::Int(1)).is_eq() {
        return call
            .undefined("a logarithm takes a positive number, and a positive base other than 1");
    }
    if call.result != Type::Float && !call.has_special() {
        return Ok(rounded(
            call,
            cq_number::log(&call.decimal(0), &call.decimal(1), call.largest_scale()),
        ));
    }
    // It is whole where the number is a whole power of the base, which a quotient of two logarithms may just miss.
    let (base, number) = (call.float(0), call.float(1));
    let quotient = number.ln() / base.ln();
    checked(call, if base.powf(quotient.round()) == number { quotient.round() } else { quotient })
}

fn is_power_undefined(call: &Call<'_>) -> bool {
    let has_fraction = || !call.values[1].is_special() && call.decimal(1).least_scale() > 0;
    is_zero(call, 0) && is_below_zero(call, 1) || is_below_zero(call, 0) && has_fraction()
}

fn power(call: &Call<'_>) -> Result<Value, Error> {
    if is_power_undefined(call) {
        return call.undefined("zero has no negative power, and a negative number only whole ones");
    }
    checked(call, call.float(0).powf(call.float(1)))
}

fn exact_power(call: &Call<'_>) -> Result<Value, Error> {
    if call.has_special() || is_power_undefined(call) {
        return power(call);
    }
    Ok(rounded(call, cq_number::power(&call.decimal(0), &call.decimal(1), call.largest_scale())?))
}
