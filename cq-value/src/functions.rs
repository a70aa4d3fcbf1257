//! The operators on values that are not NULL. Where dialects differ, these follow SQLite.

use cq_syntax::internal::{DateField, Op};
use jiff::Span;

use crate::cast::timestamp_text;
use crate::{Decimal, Error, Type, Value};

pub(crate) fn apply(op: Op, operands: &[Value]) -> Result<Value, Error> {
    let integer = |value: &Value| {
        value
            .to_decimal()
            .and_then(|number| Value::from(number.truncate()).cast(Type::Integer))
            .map(|whole| whole.as_i64().unwrap_or(0))
    };
    Ok(match (op, operands) {
        (Op::Add | Op::Subtract | Op::Multiply | Op::Divide, [a, b]) => arithmetic(op, a, b)?,
        (Op::Remainder, [a, b]) => {
            let (a, b) = (integer(a)?, integer(b)?);
            (b != 0).then(|| a.wrapping_rem(b)).into()
        }
        (Op::Negate, [a]) => arithmetic(Op::Subtract, &Value::Int(0), a)?,
        (Op::Abs, [a]) => arithmetic(
            if a.to_decimal()? < Decimal::ZERO { Op::Subtract } else { Op::Add },
            &Value::Int(0),
            a,
        )?,
        (Op::Round, [a]) => a.to_decimal()?.round(0).into(),
        (Op::Round, [a, digits]) => {
            a.to_decimal()?.round(integer(digits)?.clamp(0, 255) as u8).into()
        }
        (Op::Like(escape), [text, pattern]) => {
            like(&text.to_text(), &pattern.to_text(), escape).into()
        }
        (Op::Concat, [a, b]) => format!("{a}{b}").into(),
        (Op::Lower, [a]) => a.to_text().to_ascii_lowercase().into(),
        (Op::Upper, [a]) => a.to_text().to_ascii_uppercase().into(),
        (Op::Length, [a]) => Value::Int(a.to_text().chars().count() as i64),
        (Op::Substring, [text, start, length @ ..]) => {
            substring(&text.to_text(), integer(start)?, length.first().map(integer).transpose()?)
                .into()
        }
        (Op::Extract(field), [a]) => extract(field, a)?.into(),
        (Op::Shift(field), [a, amount]) => shift(field, a, integer(amount)?)?,
        (Op::Cast(Type::Integer), [a]) => integer(a)?.into(),
        (Op::Cast(Type::Date), [a]) => a.to_timestamp()?.date().to_string().into(),
        (Op::Cast(ty), [a]) => a.cast(ty)?,
        _ => return Err(Error::new(&format!("{op:?}"), "an operator for this many operands")),
    })
}

/// Integers give integers, unless they overflow into exact decimals. Division by zero is NULL.
fn arithmetic(op: Op, a: &Value, b: &Value) -> Result<Value, Error> {
    let whole = |value: &Value| match value {
        Value::Int(number) => Some(*number),
        Value::Text(text) => text.trim().parse().ok(),
        _ => None,
    };
    let exact = whole(a).zip(whole(b)).and_then(|(a, b)| match op {
        Op::Add => a.checked_add(b),
        Op::Subtract => a.checked_sub(b),
        Op::Multiply => a.checked_mul(b),
        _ => a.checked_div(b),
    });
    if let Some(number) = exact {
        return Ok(number.into());
    }
    let (a, b) = (a.to_decimal()?, b.to_decimal()?);
    Ok(match op {
        Op::Add => (&a + &b).into(),
        Op::Subtract => (&a - &b).into(),
        Op::Multiply => (&a * &b).into(),
        _ => a.divide(&b).into(),
    })
}

/// Matches without regard to ASCII case. Only the last `%` is ever retried, so no pattern is
/// exponential.
fn like(mut text: &str, mut pattern: &str, escape: Option<char>) -> bool {
    let mut retry: Option<(&str, &str)> = None;
    loop {
        let (mut have, mut want) = (text.chars(), pattern.chars());
        let matched = match (want.next(), have.next()) {
            (None, None) => return true,
            (Some(c), next) if Some(c) == escape => {
                want.next().zip(next).is_some_and(|(c, next)| c.eq_ignore_ascii_case(&next))
            }
            (Some('%'), _) => {
                pattern = want.as_str();
                retry = Some((text, pattern));
                continue;
            }
            (Some(c), Some(next)) => c == '_' || c.eq_ignore_ascii_case(&next),
            _ => false,
        };
        if matched {
            (text, pattern) = (have.as_str(), want.as_str());
        } else if let Some((from, after)) = retry
            && let Some(skipped) = from.chars().next()
        {
            (text, pattern) = (&from[skipped.len_utf8()..], after);
            retry = Some((text, pattern));
        } else {
            return false;
        }
    }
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
    let (span, daily) = match field {
        DateField::Year => (Span::new().try_years(amount), true),
        DateField::Quarter => (Span::new().try_months(amount.saturating_mul(3)), true),
        DateField::Month => (Span::new().try_months(amount), true),
        DateField::Day => (Span::new().try_days(amount), true),
        DateField::Hour => (Span::new().try_hours(amount), false),
        DateField::Minute => (Span::new().try_minutes(amount), false),
        DateField::Second => (Span::new().try_seconds(amount), false),
    };
    let (moment, text) = (value.to_timestamp()?, value.to_text());
    let moved =
        span.and_then(|span| moment.checked_add(span)).ok().filter(|moved| moved.year() >= 0);
    let moved = moved.ok_or_else(|| Error::new(&text, "a date that can be moved this far"))?;
    Ok(if daily && !text.contains(':') {
        moved.date().to_string().into()
    } else {
        timestamp_text(moved)
    })
}
