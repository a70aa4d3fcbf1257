//! SQLite's functions of time, each of which takes a time and then modifiers such as `start of month`.

use cq_syntax::Type;

use super::call::Call;
use super::entry::{FLOAT, Function, Returns, entry};
use super::parameter::Parameter::{Instant, Text, Timestamp};
use crate::error::Error;
use crate::time::{self, Field, MICROS_PER_DAY, NANOS_PER_SECOND, format};
use crate::value::Value;

/// The milliseconds from the start of the Julian days to 1970.
const JULIAN_EPOCH: i128 = 210_866_760_000_000;
const INTEGER: Returns = Returns::Fixed(Type::Integer);

pub(super) static FUNCTIONS: &[Function] = &[
    entry("date", &[Timestamp], Returns::Fixed(Type::Date), |call| {
        Ok(modified(call, 0)?.date().into())
    })
    .then(Text)
    .fallible()
    .working_on(0),
    entry("datetime", &[Timestamp], Returns::Fixed(Type::Timestamp), |call| {
        Ok(Field::Second.start_of(modified(call, 0)?)?.into())
    })
    .then(Text)
    .fallible()
    .working_on(0),
    entry("time", &[Timestamp], Returns::Text, |call| {
        Ok(format::strftime(modified(call, 0)?, "%T")?.into())
    })
    .then(Text)
    .fallible()
    .working_on(0),
    entry("strftime", &[Text, Timestamp], Returns::Text, |call| {
        Ok(format::strftime(modified(call, 1)?, call.text(0))?.into())
    })
    .then(Text)
    .fallible()
    .working_on(1),
    entry("julianday", &[Timestamp], FLOAT, |call| {
        let millis = modified(call, 0)?
            .finite()
            .map(|moment| moment.nanos().div_euclid(1_000_000) + JULIAN_EPOCH);
        Ok(millis.map(|millis| millis as f64 / (MICROS_PER_DAY / 1000) as f64).into())
    })
    .then(Text)
    .fallible()
    .working_on(0),
    entry("unixepoch", &[Timestamp], INTEGER, seconds).then(Text).fallible().working_on(0),
    entry("unixepoch", &[Instant], INTEGER, seconds),
];

fn seconds(call: &Call<'_>) -> Result<Value, Error> {
    Ok(modified(call, 0)?
        .finite()
        .map(|moment| moment.nanos().div_euclid(NANOS_PER_SECOND.into()) as i64)
        .into())
}

/// The time at this position, after the modifiers that follow it.
fn modified(call: &Call<'_>, position: usize) -> Result<time::Timestamp, Error> {
    (position + 1..call.values.len())
        .try_fold(call.timestamp(position), |moment, modifier| apply(moment, call.text(modifier)))
}

fn apply(moment: time::Timestamp, modifier: &str) -> Result<time::Timestamp, Error> {
    let unknown =
        || Error::new(modifier, "a modifier such as '-7 days', 'start of month' or 'weekday 1'");
    let after_days = |days: i64| moment.plus_micros(days * MICROS_PER_DAY);
    let lowered = modifier.to_ascii_lowercase();
    match Vec::from_iter(lowered.split_whitespace())[..] {
        ["start", "of", unit @ ("year" | "month" | "day")] => {
            Field::parse(unit).ok_or_else(unknown)?.start_of(moment)
        }
        ["weekday", day] => {
            let from_sunday =
                day.parse::<i64>().ok().filter(|day| (0..7).contains(day)).ok_or_else(unknown)?;
            after_days((from_sunday - 1 - moment.date().weekday()).rem_euclid(7))
        }
        [amount, unit] => {
            let micros = match unit.strip_suffix('s').unwrap_or(unit) {
                "year" => {
                    return after_months(
                        moment,
                        i64::from(amount.parse::<i32>().map_err(|_| unknown())?) * 12,
                    );
                }
                "month" => {
                    return after_months(
                        moment,
                        amount.parse::<i32>().map_err(|_| unknown())?.into(),
                    );
                }
                "day" => Some(MICROS_PER_DAY),
                unit @ ("hour" | "minute" | "second") => Field::parse(unit).and_then(Field::micros),
                _ => None,
            };
            let amount = amount.parse::<f64>().ok().filter(|amount| amount.is_finite());
            let (amount, micros) = amount.zip(micros).ok_or_else(unknown)?;
            moment.plus_micros((amount * micros as f64).round() as i64)
        }
        _ => Err(unknown()),
    }
}

/// Days that the new month lacks run over into the next.
fn after_months(moment: time::Timestamp, months: i64) -> Result<time::Timestamp, Error> {
    let Some(date) = moment.date().finite() else { return Ok(moment) };
    let later_days = date.civil().day - 1;
    time::Timestamp::new(
        date.plus_days(-later_days)?.plus_months(months)?.plus_days(later_days)?,
        moment.time(),
    )
}
