//! Dates, times and decimals as Debezium and Arrow count them.
//!
//! What no column of its type can hold becomes text. That is an error only where a view reads it, and can be named as a
//! marker for NULL.

use std::fmt::Write;

use cq_value::{Date, Interval, Time, Timestamp, Value};
use jiff::SignedDuration;
use jiff::civil::DateTime;
use num_bigint::{BigInt, Sign};

pub(crate) const NANOS_PER_SECOND: i128 = 1_000_000_000;
pub(crate) const NANOS_PER_DAY: i128 = 86_400 * NANOS_PER_SECOND;

/// What times are counted from.
pub(crate) const EPOCH: DateTime = jiff::civil::datetime(1970, 1, 1, 0, 0, 0, 0);

/// Databases write infinity as a count near the largest. This is beyond the year 290,000.
const INFINITE: i128 = 9_200_000_000_000_000_000_000;

/// A time between the years 0 and 9999, from its nanoseconds since 1970.
pub(crate) fn moment(nanos: i128) -> Option<DateTime> {
    let seconds = i64::try_from(nanos.div_euclid(NANOS_PER_SECOND)).ok()?;
    let duration = SignedDuration::new(seconds, nanos.rem_euclid(NANOS_PER_SECOND) as i32);
    let moment = EPOCH.checked_add(duration).ok();
    moment.filter(|moment| moment.year() >= 0)
}

pub(crate) fn hexadecimal(bytes: &[u8]) -> String {
    let mut digits = String::new();
    for byte in bytes {
        _ = write!(digits, "{byte:02x}");
    }
    digits
}

const OUT_OF_RANGE: &str = "out of range";

pub(crate) fn date(days: i64) -> Value {
    match Date::from_days(days) {
        Some(date) => date.into(),
        None if i128::from(days.unsigned_abs()) * NANOS_PER_DAY < INFINITE => OUT_OF_RANGE.into(),
        None => if days < 0 { Date::MINUS_INFINITY } else { Date::INFINITY }.into(),
    }
}

pub(crate) fn timestamp(nanos: i128) -> Value {
    match nanos {
        INFINITE.. => Timestamp::INFINITY.into(),
        _ if nanos <= -INFINITE => Timestamp::MINUS_INFINITY.into(),
        _ => Timestamp::from_nanos(nanos).map_or(OUT_OF_RANGE.into(), Value::from),
    }
}

/// A time of day. MySQL's may lie outside of the day.
pub(crate) fn clock(nanos: i128) -> Value {
    i64::try_from(nanos).map_or(OUT_OF_RANGE.into(), |nanos| Time::from_nanos(nanos).into())
}

pub(crate) fn interval(months: i32, days: i32, nanos: i128) -> Value {
    match i64::try_from(nanos / 1000) {
        Ok(micros) if nanos % 1000 == 0 => Interval { months, days, micros }.into(),
        Ok(_) => "finer than a microsecond".into(),
        Err(_) => OUT_OF_RANGE.into(),
    }
}

/// A big-endian two's-complement integer over `10^scale`, with all its digits after the point.
pub(crate) fn decimal(bytes: &[u8], scale: i64) -> Result<Value, String> {
    if bytes.len() > 200 || scale.unsigned_abs() > 400 {
        return Err("this decimal has more digits than the limit of 400".into());
    }
    let (sign, magnitude) = BigInt::from_signed_bytes_be(bytes).into_parts();
    let after = scale.max(0) as usize;
    let zeros = "0".repeat((-scale).max(0) as usize);
    let least_digits = after + 1;
    let digits = format!("{magnitude:0least_digits$}{zeros}");
    let (whole, fraction) = digits.split_at(digits.len() - after);
    Ok(Value::from_cell(&format!(
        "{}{whole}{}{fraction}",
        if sign == Sign::Minus { "-" } else { "" },
        if after > 0 { "." } else { "" }
    )))
}

/// The type of a source's decimals. A source may have fitted its precision to the rows that it had, so that is widened.
pub(crate) fn decimal_type(scale: i64) -> cq_value::Type {
    match u8::try_from(scale) {
        Ok(scale @ ..=76) => {
            cq_value::Type::Decimal { precision: cq_value::SOURCE_PRECISION, scale }
        }
        _ => cq_value::Type::Numeric,
    }
}
