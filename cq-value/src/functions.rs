//! The operators on values that are not NULL. Where dialects differ, these follow SQLite.
//!
//! Typing has converted the operands already, so each is what its operator takes.

use cq_syntax::{DateField, Op};
use jiff::Span;

use crate::cast::timestamp_text;
use crate::pattern::{Case, like};
use crate::types::ExprType;
use crate::{Decimal, Error, Type, Value};

/// Applies an operator whose result has this type.
pub(crate) fn apply(op: Op, ty: ExprType, operands: &[Value]) -> Result<Value, Error> {
    Ok(match (op, operands) {
        (Op::Add | Op::Subtract | Op::Multiply, [a, b]) => arithmetic(op, a, b)?,
        (Op::Divide, [a, b]) => divide(ty, a, b)?,
        (Op::Remainder, [a, b]) => remainder(a, b)?,
        (Op::Negate, [a]) => arithmetic(Op::Subtract, &Value::Int(0), a)?,
        (Op::Abs, [a]) if *a < Value::Int(0) => arithmetic(Op::Subtract, &Value::Int(0), a)?,
        (Op::Abs, [a]) => a.clone(),
        (Op::Round, [a]) => a.to_decimal()?.round(0).into(),
        (Op::Round, [a, digits]) => {
            a.to_decimal()?.round(saturated(digits)?.clamp(0, 255) as u8).into()
        }
        (Op::Like(escape), [text, pattern]) => {
            like(&text.to_text(), &pattern.to_text(), escape, Case::IgnoredInAscii).into()
        }
        (Op::Concat, [a, b]) => format!("{a}{b}").into(),
        (Op::Lower, [a]) => a.to_text().to_ascii_lowercase().into(),
        (Op::Upper, [a]) => a.to_text().to_ascii_uppercase().into(),
        (Op::Length, [a]) => Value::Int(a.to_text().chars().count() as i64),
        (Op::Substring, [text, start, length @ ..]) => {
            let length = length.first().map(saturated).transpose()?;
            substring(&text.to_text(), saturated(start)?, length).into()
        }
        (Op::Extract(field), [a]) => extract(field, a)?.into(),
        (Op::Shift(field), [a, amount]) => shift(field, a, saturated(amount)?)?,
        (Op::Days, [a]) => {
            let epoch = jiff::civil::date(1970, 1, 1);
            (a.to_timestamp()?.date().duration_since(epoch).as_hours() / 24).into()
        }
        (Op::Cast(ty @ (Type::Integer | Type::BigInteger)), [a]) => {
            Value::from(a.to_decimal()?.truncate()).cast(ty)?
        }
        (Op::Cast(Type::Date), [a]) => a.to_timestamp()?.date().to_string().into(),
        (Op::Cast(ty) | Op::Store(ty), [a]) => a.cast(ty)?,
        _ => return Err(Error::new(&format!("{op:?}"), "an operator for this many operands")),
    })
}

/// A number's whole part, or the nearest that 64 bits hold.
pub(crate) fn saturated(value: &Value) -> Result<i64, Error> {
    let whole = value.to_decimal()?.truncate();
    Ok(whole.to_i64().unwrap_or(if whole < Decimal::ZERO { -i64::MAX } else { i64::MAX }))
}

/// Integers give integers, unless they overflow into exact decimals.
fn arithmetic(op: Op, a: &Value, b: &Value) -> Result<Value, Error> {
    if let (Value::Int(a), Value::Int(b)) = (a, b) {
        let exact = match op {
            Op::Add => a.checked_add(*b),
            Op::Subtract => a.checked_sub(*b),
            _ => a.checked_mul(*b),
        };
        if let Some(number) = exact {
            return Ok(number.into());
        }
    }
    let a = a.to_decimal()?;
    let b = b.to_decimal()?;
    Ok(match op {
        Op::Add => (&a + &b).into(),
        Op::Subtract => (&a - &b).into(),
        _ => (&a * &b).into(),
    })
}

/// The result's type says whether the fraction is cut off. Division by zero is NULL.
fn divide(ty: ExprType, a: &Value, b: &Value) -> Result<Value, Error> {
    let both_integers = matches!((a, b), (Value::Int(_), Value::Int(_)));
    let a = a.to_decimal()?;
    let b = b.to_decimal()?;
    if ty.is_integer() || ty == ExprType::Number && both_integers {
        let small = a.to_i64().zip(b.to_i64()).and_then(|(a, b)| a.checked_div(b));
        return Ok(small.map(Value::Int).or_else(|| a.divide_whole(&b).map(Value::whole)).into());
    }
    Ok(a.divide(&b).into())
}

/// Both operands lose their fractions first. The result is an integer only if they were.
fn remainder(a: &Value, b: &Value) -> Result<Value, Error> {
    if let (Value::Int(a), Value::Int(b)) = (a, b) {
        return Ok((*b != 0).then(|| a.wrapping_rem(*b)).into());
    }
    Ok(a.to_decimal()?.truncate().remainder(&b.to_decimal()?.truncate()).into())
}

/// Positions count from 1, or from the end if negative. A negative length reaches backwards.
fn substring(text: &str, start: i64, length: Option<i64>) -> String {
    let count = text.chars().count() as i64;
    let from = if start < 0 { count + start } else { start - 1 };
    let to = length.map_or(count.max(from), |length| from.saturating_add(length));
    let [from, to] = [from.min(to), from.max(to)].map(|position| position.clamp(0, count) as usize);
    text.chars().take(to).skip(from).collect()
}

fn extract(field: DateField, value: &Value) -> Result<i64, Error> {
    let moment = value.to_timestamp()?;
    Ok(match field {
        DateField::Year => moment.year().into(),
        DateField::Quarter => ((moment.month() + 2) / 3).into(),
        DateField::Month => moment.month().into(),
        DateField::Day => moment.day().into(),
        DateField::Hour => moment.hour().into(),
        DateField::Minute => moment.minute().into(),
        DateField::Second => moment.second().into(),
    })
}

/// A date moved by whole days stays a date.
fn shift(field: DateField, value: &Value, amount: i64) -> Result<Value, Error> {
    let span = match field {
        DateField::Year => Span::new().try_years(amount),
        DateField::Quarter => Span::new().try_months(amount.saturating_mul(3)),
        DateField::Month => Span::new().try_months(amount),
        DateField::Day => Span::new().try_days(amount),
        DateField::Hour => Span::new().try_hours(amount),
        DateField::Minute => Span::new().try_minutes(amount),
        DateField::Second => Span::new().try_seconds(amount),
    };
    let moment = value.to_timestamp()?;
    let text = value.to_text();
    let moved =
        span.and_then(|span| moment.checked_add(span)).ok().filter(|moved| moved.year() >= 0);
    let moved = moved.ok_or_else(|| Error::new(&text, "a date that can be moved this far"))?;
    Ok(if !field.is_time_of_day() && !text.contains(':') {
        moved.date().to_string().into()
    } else {
        timestamp_text(moved)
    })
}
