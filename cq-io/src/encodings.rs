//! Dates, times and decimals as Debezium and Parquet encode them, turned into their usual text.

use cq_value::Value;
use cq_value::internal::timestamp_text;
use jiff::SignedDuration;
use jiff::civil::DateTime;
use num_bigint::{BigInt, Sign};

use crate::TimeUnit;

fn since_1970(duration: Option<SignedDuration>, count: i64) -> Result<DateTime, String> {
    let moment = duration.and_then(|duration| {
        jiff::civil::date(1970, 1, 1).at(0, 0, 0, 0).checked_add(duration).ok()
    });
    moment
        .filter(|moment| moment.year() >= 0)
        .ok_or_else(|| format!("{count} is not a time between the years 0 and 9999"))
}

fn moment(count: i64, unit: TimeUnit) -> Result<DateTime, String> {
    let duration = match unit {
        TimeUnit::Millis => SignedDuration::from_millis(count),
        TimeUnit::Micros => SignedDuration::from_micros(count),
        TimeUnit::Nanos => SignedDuration::from_nanos(count),
    };
    since_1970(Some(duration), count)
}

pub(crate) fn date(days: i64) -> Result<Value, String> {
    Ok(since_1970(days.checked_mul(86_400).map(SignedDuration::from_secs), days)?
        .date()
        .to_string()
        .into())
}

pub(crate) fn timestamp(count: i64, unit: TimeUnit) -> Result<Value, String> {
    moment(count, unit).map(timestamp_text)
}

/// A time of day. One outside a day, as MySQL has them, stays a count.
pub(crate) fn time(count: i64, unit: TimeUnit) -> Result<Value, String> {
    let moment = moment(count, unit)?;
    Ok(if moment.date() == jiff::civil::date(1970, 1, 1) {
        moment.time().to_string().into()
    } else {
        count.into()
    })
}

/// A big-endian two's-complement integer over `10^scale`, with all its digits after the point.
pub(crate) fn decimal(bytes: &[u8], scale: i64) -> Result<Value, String> {
    if bytes.len() > 200 || scale.unsigned_abs() > 400 {
        return Err("this decimal has more digits than the limit of 400".into());
    }
    let (sign, magnitude) = BigInt::from_signed_bytes_be(bytes).into_parts();
    let (after, zeros) = (scale.max(0) as usize, "0".repeat((-scale).max(0) as usize));
    let digits = format!("{magnitude:00$}{zeros}", after + 1);
    let (whole, fraction) = digits.split_at(digits.len() - after);
    Ok(Value::from_cell(&format!(
        "{}{whole}{}{fraction}",
        if sign == Sign::Minus { "-" } else { "" },
        if after > 0 { "." } else { "" }
    )))
}
