//! The operators of numbers. Integers and decimals are exact at any size, and floats are IEEE's.

use cq_number::Decimal;
use cq_syntax::{Dialect, Type};

use super::call::Call;
use super::entry::{FLOAT, Function, Returns, entry};
use super::parameter::Parameter::{Count, Exact, Float, Fraction, Integer, Real};
use crate::error::Error;
use crate::expression::{Program, product_type, widest_type};
use crate::value::Value;

const WIDEST: Returns = Returns::Rule(|operands, _| widest(operands));
const PRODUCT: Returns =
    Returns::Rule(|operands, _| product_type(operands[0].ty(), operands[1].ty()));
const REAL: Returns = Returns::Fixed(Type::Real);
const BITS: Returns = Returns::Rule(|operands, dialect| match operands[0].ty() {
    Type::SmallInteger if dialect == Dialect::Postgres => Type::SmallInteger,
    _ => Type::Integer,
});
const WIDEST_BITS: Returns = Returns::Rule(|operands, _| {
    if operands.iter().all(|operand| operand.ty() == Type::SmallInteger) {
        Type::SmallInteger
    } else {
        Type::Integer
    }
});

pub(super) static FUNCTIONS: &[Function] = &[
    entry("+", &[Exact, Exact], WIDEST, |call| Ok(SUM.apply(call))),
    entry("+", &[Float, Float], FLOAT, |call| call.float_result(call.float(0) + call.float(1)))
        .fallible(),
    entry("+", &[Real, Real], REAL, |call| call.float_result(call.float(0) + call.float(1)))
        .fallible(),
    entry("-", &[Exact, Exact], WIDEST, |call| Ok(DIFFERENCE.apply(call))),
    entry("-", &[Float, Float], FLOAT, |call| call.float_result(call.float(0) - call.float(1)))
        .fallible(),
    entry("-", &[Real, Real], REAL, |call| call.float_result(call.float(0) - call.float(1)))
        .fallible(),
    entry("*", &[Exact, Exact], PRODUCT, |call| Ok(MULTIPLE.apply(call))),
    entry("*", &[Float, Float], FLOAT, |call| call.float_result(call.float(0) * call.float(1)))
        .fallible(),
    entry("*", &[Real, Real], REAL, |call| call.float_result(call.float(0) * call.float(1)))
        .fallible(),
    entry("-", &[Count], WIDEST, |call| Ok(negated(&call.values[0]))),
    entry("abs", &[Count], WIDEST, |call| {
        Ok(match &call.values[0] {
            Value::Float(number) => number.abs().into(),
            number if *number < Value::Int(0) => negated(number),
            number => number.clone(),
        })
    }),
    entry("/", &[Integer, Integer], WIDEST, whole_quotient).postgres().partial().working_on(0),
    entry("/", &[Fraction, Fraction], Returns::Rule(quotient_type), quotient)
        .postgres()
        .partial()
        .working_on(0),
    entry("/", &[Exact, Exact], Returns::Rule(quotient_type), quotient).sqlite(),
    entry("/", &[Float, Float], FLOAT, float_quotient).fallible(),
    entry("/", &[Real, Real], REAL, float_quotient).fallible(),
    entry("div", &[Exact, Exact], Returns::Fixed(Type::decimal(0)), whole_quotient)
        .partial()
        .working_on(0),
    entry("% mod", &[Exact, Exact], WIDEST, remainder).postgres().partial().working_on(0),
    entry("%", &[Count, Count], WIDEST, whole_remainder).sqlite(),
    entry("mod", &[Exact, Exact], FLOAT, remainder).sqlite(),
    entry("mod %", &[Float, Float], FLOAT, |call| {
        if call.float(1) == 0.0 {
            by_zero(call)
        } else {
            Ok((call.float(0) % call.float(1)).into())
        }
    })
    .partial(),
    entry("$in_16_bits", &[Count], BITS, |call| {
        let small = i16::try_from(call.bits(0)).map_err(|_| Error::out_of_range("the smallint"))?;
        Ok(i64::from(small).into())
    })
    .fallible(),
    entry("&", &[Count, Count], WIDEST_BITS, |call| Ok((call.bits(0) & call.bits(1)).into())),
    entry("|", &[Count, Count], WIDEST_BITS, |call| Ok((call.bits(0) | call.bits(1)).into())),
    entry("~", &[Count], BITS, |call| Ok((!call.bits(0)).into())),
    entry("<<", &[Count, Count], BITS, |call| Ok(shifted(call, Direction::Left).into())),
    entry(">>", &[Count, Count], BITS, |call| Ok(shifted(call, Direction::Right).into())),
];

fn widest(operands: &[Program]) -> Type {
    operands.iter().map(Program::ty).fold(Type::Null, widest_type)
}

/// An operator of exact numbers, in each form that they have.
struct Operator {
    integers: fn(i64, i64) -> Option<i64>,
    decimals: fn(&Decimal, &Decimal) -> Decimal,
    specials: fn(f64, f64) -> f64,
    scale: fn(u16, u16) -> u16,
}

const SUM: Operator = Operator {
    integers: i64::checked_add,
    decimals: |a, b| a + b,
    specials: |a, b| a + b,
    scale: u16::max,
};
const DIFFERENCE: Operator = Operator {
    integers: i64::checked_sub,
    decimals: |a, b| a - b,
    specials: |a, b| a - b,
    scale: u16::max,
};
const MULTIPLE: Operator = Operator {
    integers: i64::checked_mul,
    decimals: |a, b| a * b,
    specials: |a, b| a * b,
    scale: u16::saturating_add,
};

impl Operator {
    /// Integers give integers, unless they overflow into exact decimals.
    #[inline]
    fn apply(&self, call: &Call<'_>) -> Value {
        if let [Value::Int(a), Value::Int(b)] = *call.values
            && let Some(number) = (self.integers)(a, b)
        {
            return number.into();
        }
        if call.has_special() {
            return call
                .beyond_exact((self.specials)(sign_or_special(call, 0), sign_or_special(call, 1)));
        }
        call.exact(
            (self.decimals)(&call.decimal(0), &call.decimal(1)),
            (self.scale)(call.scale(0), call.scale(1)),
        )
    }
}

/// Beside NaN or an infinity, only the sign of a finite number counts, and that fits a float.
fn sign_or_special(call: &Call<'_>, position: usize) -> f64 {
    match &call.values[position] {
        special if special.is_special() => call.float(position),
        finite => f64::from(finite.compare(&Value::Int(0)) as i8),
    }
}

fn negated(number: &Value) -> Value {
    match number {
        Value::Int(number) if let Some(negated) = number.checked_neg() => negated.into(),
        Value::Float(number) => (-number).into(),
        Value::Scaled(number, scale) => Value::Scaled(-number, *scale),
        _ => (-&number.to_decimal().unwrap_or_default()).into(),
    }
}

fn by_zero(call: &Call<'_>) -> Result<Value, Error> {
    call.undefined("division by zero; NULLIF(x, 0) makes the quotient NULL")
}

/// NaN divided by zero is NaN.
fn divides_by_zero(call: &Call<'_>) -> bool {
    call.values[1].compare(&Value::Int(0)).is_eq() && !call.float(0).is_nan()
}

fn quotient_type(operands: &[Program], dialect: Dialect) -> Type {
    match widest(operands) {
        Type::Number => Type::Number,
        _ if dialect == Dialect::Postgres => Type::VaryingDecimal,
        ty if ty.is_integer() => ty,
        _ => Type::Float,
    }
}

/// The result's type says how it is rounded.
fn quotient(call: &Call<'_>) -> Result<Value, Error> {
    let are_integers = matches!(call.values, [Value::Int(_), Value::Int(_)]);
    if call.result.is_integer()
        || call.result == Type::Number && are_integers
        || call.has_special()
        || divides_by_zero(call)
    {
        return whole_quotient(call);
    }
    let (dividend, divisor) = (call.decimal(0), call.decimal(1));
    Ok(match call.result {
        Type::VaryingDecimal => {
            let scale = dividend.quotient_scale(&divisor).max(call.largest_scale());
            call.exact(dividend.quotient(&divisor, scale), scale)
        }
        Type::Float => dividend.float_quotient(&divisor).into(),
        _ => Decimal::try_from(dividend.float_quotient(&divisor)).ok().into(),
    })
}

/// Cut toward zero.
fn whole_quotient(call: &Call<'_>) -> Result<Value, Error> {
    if divides_by_zero(call) {
        return by_zero(call);
    }
    if let [Value::Int(a), Value::Int(b)] = *call.values
        && let Some(quotient) = a.checked_div(b)
    {
        return Ok(quotient.into());
    }
    if call.has_special() {
        return Ok(call.beyond_exact(sign_or_special(call, 0) / sign_or_special(call, 1)));
    }
    let (dividend, divisor) = (call.decimal(0), call.decimal(1));
    let multiple = &dividend - &dividend.remainder(&divisor).unwrap_or_default();
    Ok(call.exact(multiple.quotient(&divisor, 0), 0))
}

fn float_quotient(call: &Call<'_>) -> Result<Value, Error> {
    if divides_by_zero(call) {
        by_zero(call)
    } else {
        call.float_result(call.float(0) / call.float(1))
    }
}

/// It has the sign of the dividend.
fn remainder(call: &Call<'_>) -> Result<Value, Error> {
    Ok(match call.values {
        _ if divides_by_zero(call) => return by_zero(call),
        [Value::Int(a), Value::Int(b)] if call.result != Type::Float => a.wrapping_rem(*b).into(),
        [dividend, _] if dividend.is_special() || call.float(1).is_nan() => f64::NAN.into(),
        [_, divisor] if divisor.is_special() => call.exact(call.decimal(0), call.scale(0)),
        _ => call.exact(
            call.decimal(0).remainder(&call.decimal(1)).unwrap_or_default(),
            call.largest_scale(),
        ),
    })
}

/// SQLite's, for which both operands lose their fractions first.
fn whole_remainder(call: &Call<'_>) -> Result<Value, Error> {
    if let [Value::Int(a), Value::Int(b)] = *call.values {
        return Ok((b != 0).then(|| a.wrapping_rem(b)).into());
    }
    let remainder = call.decimal(0).truncate().remainder(&call.decimal(1).truncate());
    Ok(remainder.filter(|_| !call.has_special()).map(|remainder| call.exact(remainder, 0)).into())
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Direction {
    Left,
    Right,
}

/// In PostgreSQL the count goes around at the width of the type. In SQLite a negative one shifts the other way.
fn shifted(call: &Call<'_>, direction: Direction) -> i64 {
    let (bits, count) = (call.bits(0), call.bits(1));
    let is_left = direction == Direction::Left;
    match call.dialect {
        Dialect::Postgres if call.result == Type::SmallInteger => {
            let bits = bits as i32;
            if is_left { bits.wrapping_shl(count as u32) } else { bits.wrapping_shr(count as u32) }
                .into()
        }
        Dialect::Postgres if is_left => bits.wrapping_shl(count as u32),
        Dialect::Postgres => bits.wrapping_shr(count as u32),
        _ => {
            let places = count.unsigned_abs().min(64) as u32;
            if is_left == (count >= 0) {
                bits.unbounded_shl(places)
            } else {
                bits.unbounded_shr(places)
            }
        }
    }
}
