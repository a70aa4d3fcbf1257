//! Functions of numbers. Outside its domain, a function is NULL.

use cq_syntax::internal::MathFunction;

use crate::functions::saturated;
use crate::program::Program;
use crate::types::ExprType;
use crate::{Decimal, Error, Type, Value};

/// The most places, on either side of the point, that a number can be rounded to.
const MAX_PLACES: i64 = 255;

/// The type of the result, given operands that are numbers.
pub(crate) fn result_type(function: MathFunction, operands: &[Program]) -> ExprType {
    use MathFunction as M;
    let first = operands.first().map_or(ExprType::Null, Program::ty);
    let is_exact = matches!(first, ExprType::Declared(Type::Decimal { .. }));
    match function {
        M::Spelled => ExprType::TEXT,
        M::Sign | M::Nearest => ExprType::INTEGER,
        M::Floor | M::Ceil if is_exact => ExprType::decimal(0),
        M::Floor | M::Ceil | M::Divisor => first,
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
        M::Divisor => first.clone(),
        M::Spelled => first.display_as(typed[0].ty.declared()).to_string().into(),
        _ => Decimal::try_from(of_doubles(function, number.to_f64(), second.to_f64())).ok().into(),
    })
}

fn power_of_ten(exponent: i64) -> Result<Decimal, Error> {
    format!("1e{exponent}").parse()
}

fn of_doubles(function: MathFunction, x: f64, y: f64) -> f64 {
    use MathFunction as M;
    match function {
        M::Sqrt => x.sqrt(),
        M::Power => x.powf(y),
        M::Exp => x.exp(),
        M::Ln => x.ln(),
        M::Log10 => x.log10(),
        M::Log2 => x.log2(),
        M::Sin => x.sin(),
        M::Cos => x.cos(),
        M::Tan => x.tan(),
        M::Asin => x.asin(),
        M::Acos => x.acos(),
        M::Atan => x.atan(),
        M::Atan2 => x.atan2(y),
        M::Radians => x.to_radians(),
        M::Degrees => x.to_degrees(),
        M::Spelled
        | M::Floor
        | M::Ceil
        | M::Round
        | M::Trunc
        | M::Nearest
        | M::Sign
        | M::Mod
        | M::Divisor => f64::NAN,
    }
}
