//! Functions of numbers. Outside its domain, a function is NULL.

use cq_syntax::MathFunction;

use crate::functions::saturated;
use crate::program::Program;
use crate::types::ExprType;
use crate::{Decimal, Error, Type, Value};

/// The most places, on either side of the point, that a number can be rounded to.
const MAX_PLACES: i64 = 255;
const MAX_EXACT_POWER: i64 = 16;

/// The type of the result, given operands that are numbers.
pub(crate) fn result_type(function: MathFunction, operands: &[Program]) -> ExprType {
    use MathFunction as M;
    let first = operands.first().map_or(ExprType::Null, Program::ty);
    let is_exact = matches!(first, ExprType::Declared(Type::Decimal { .. }));
    match function {
        M::Spelled => ExprType::TEXT,
        M::Sign | M::Nearest => ExprType::INTEGER,
        M::BitAnd | M::BitOr | M::BitXor | M::ShiftLeft | M::ShiftRight => ExprType::INTEGER,
        M::Floor | M::Ceil if is_exact => ExprType::decimal(0),
        M::Floor | M::Ceil | M::Divisor | M::AsBigInt | M::AsDouble => first,
        M::Mod => operands.iter().fold(first, |ty, operand| ty.widened(operand.ty, u8::max)),
        M::Round | M::Trunc => {
            let places = operands.get(1).map_or(Some(0), |places| places.as_constant()?.as_i64());
            places.map_or(ExprType::Declared(Type::Numeric), |places| {
                ExprType::decimal(places.clamp(0, MAX_PLACES) as u8)
            })
        }
        _ => ExprType::Declared(Type::Float),
    }
}

/// `typed` has the operands, for the functions that depend on more than their values.
pub(crate) fn apply(
    function: MathFunction,
    typed: &[Program],
    operands: &[Value],
) -> Result<Value, Error> {
    use MathFunction as M;
    let Some(first) = operands.first() else { return Ok(Value::Null) };
    let number = first.to_decimal()?;
    let second = operands.get(1).map_or(Ok(Decimal::ZERO), Value::to_decimal)?;
    let whole = number.truncate();
    let double = |result: f64| Value::from(Decimal::try_from(result).ok());
    let of_double = |function: fn(f64) -> f64| double(function(number.to_f64()));
    let of_bits = |function: fn(i64, i64) -> i64| {
        Ok::<_, Error>(Value::Int(function(saturated(first)?, saturated(&operands[1])?)))
    };
    Ok(match function {
        M::Floor | M::Ceil if matches!(first, Value::Int(_)) => first.clone(),
        M::Floor if whole > number => (&whole - &Decimal::ONE).into(),
        M::Ceil if whole < number => (&whole + &Decimal::ONE).into(),
        M::Floor | M::Ceil => whole.into(),
        M::Round | M::Trunc => {
            let places = saturated(&second.into())?.clamp(-MAX_PLACES, MAX_PLACES);
            let shifted = &number * &power_of_ten(places)?;
            let kept = if function == M::Round { shifted.round(0) } else { shifted.truncate() };
            (&kept * &power_of_ten(-places)?).into()
        }
        M::Nearest if typed[0].ty == ExprType::Declared(Type::Float) => {
            Value::whole(Decimal::try_from(number.to_f64().round_ties_even()).unwrap_or(whole))
        }
        M::Nearest => Value::whole(number.round(0)),
        M::Sign => Value::Int(number.cmp(&Decimal::ZERO) as i64),
        M::Mod if operands.iter().all(|operand| matches!(operand, Value::Int(_))) => {
            number.remainder(&second).map(Value::whole).into()
        }
        M::Mod => number.remainder(&second).into(),
        M::Divisor if number == Decimal::ZERO => {
            return Err(Error::new(
                "0",
                "a divisor: division by zero; NULLIF(x, 0) makes the quotient NULL",
            ));
        }
        M::Divisor | M::AsBigInt | M::AsDouble => first.clone(),
        M::Single => of_double(|double| (double as f32).to_string().parse().unwrap_or(double)),
        M::Spelled if typed[0].ty == ExprType::Declared(Type::Float) => {
            spelled_float(number.to_f64()).into()
        }
        M::Spelled => first.display_as(typed[0].ty.declared()).to_string().into(),
        M::BitAnd => of_bits(|a, b| a & b)?,
        M::BitOr => of_bits(|a, b| a | b)?,
        M::BitXor => of_bits(|a, b| a ^ b)?,
        M::ShiftLeft => of_bits(shifted_left)?,
        M::ShiftRight => of_bits(|bits, count| shifted_left(bits, count.saturating_neg()))?,
        M::Sqrt => of_double(f64::sqrt),
        M::Cbrt => of_double(f64::cbrt),
        // A few products of an exact number are rounded once, and not each.
        M::Power
            if typed[0].ty != ExprType::Declared(Type::Float)
                && let Some(exponent @ 0..=MAX_EXACT_POWER) = second.to_i64() =>
        {
            double((0..exponent).fold(Decimal::ONE, |product, _| &product * &number).to_f64())
        }
        M::Log => double(logarithm(number.to_f64(), second.to_f64())),
        M::Power => double(number.to_f64().powf(second.to_f64())),
        M::Exp => of_double(f64::exp),
        M::Ln => of_double(f64::ln),
        M::Log10 => of_double(f64::log10),
        M::Log2 => of_double(f64::log2),
        M::Sin => of_double(f64::sin),
        M::Cos => of_double(f64::cos),
        M::Tan => of_double(f64::tan),
        M::Asin => of_double(f64::asin),
        M::Acos => of_double(f64::acos),
        M::Atan => of_double(f64::atan),
        M::Atan2 => double(number.to_f64().atan2(second.to_f64())),
        M::Radians => of_double(f64::to_radians),
        M::Degrees => of_double(f64::to_degrees),
    })
}

/// It is whole where the number is a whole power of the base, which a quotient of two logarithms may just miss.
fn logarithm(base: f64, number: f64) -> f64 {
    if base <= 0.0 {
        return f64::NAN;
    }
    let quotient = number.ln() / base.ln();
    if quotient.is_finite() && base.powf(quotient.round()) == number {
        quotient.round()
    } else {
        quotient
    }
}

/// A negative count shifts to the right.
fn shifted_left(bits: i64, count: i64) -> i64 {
    let places = count.unsigned_abs().min(64) as u32;
    if count < 0 { bits.unbounded_shr(places) } else { bits.unbounded_shl(places) }
}

fn power_of_ten(exponent: i64) -> Result<Decimal, Error> {
    format!("1e{exponent}").parse()
}

/// As PostgreSQL prints it, with an exponent if it is very large or small.
fn spelled_float(double: f64) -> String {
    let scientific = format!("{double:e}");
    match scientific.split_once('e').map(|(digits, exponent)| (digits, exponent.parse::<i32>())) {
        Some((digits, Ok(exponent))) if !(-4..15).contains(&exponent) => {
            format!("{digits}e{exponent:+03}")
        }
        _ => double.to_string(),
    }
}
