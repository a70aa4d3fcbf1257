//! Functions of dates and timestamps. All times are UTC.

use cq_syntax::{DateField, TimeFunction};
use jiff::civil::{self, DateTime, Weekday};
use jiff::{SignedDuration, Span};

use crate::cast::timestamp_text;
use crate::types::ExprType;
use crate::{Decimal, Error, Type, Value, time_format};

const EPOCH: DateTime = civil::datetime(1970, 1, 1, 0, 0, 0, 0);
const JULIAN_EPOCH_MILLIS: i128 = 210_866_760_000_000;
const MILLIS_PER_DAY: f64 = 86_400_000.0;

pub(crate) fn result_type(function: TimeFunction) -> ExprType {
    use TimeFunction as T;
    match function {
        T::StartOf(_) | T::StartOfWeek | T::FromEpoch | T::Modify => ExprType::TIMESTAMP,
        T::Zoned | T::Unzoned => ExprType::TIMESTAMP,
        T::DayOfWeek | T::IsoDayOfWeek | T::DayOfYear | T::IsoWeek | T::IsoYear => {
            ExprType::INTEGER
        }
        T::Seconds | T::Epoch => ExprType::Declared(Type::Numeric),
        T::JulianDay => ExprType::Declared(Type::Float),
        T::Strftime | T::ToChar => ExprType::TEXT,
    }
}

pub(crate) fn apply(function: TimeFunction, operands: &[Value]) -> Result<Value, Error> {
    use TimeFunction as T;
    let Some(first) = operands.first() else { return Ok(Value::Null) };
    let second = operands.get(1).unwrap_or(&Value::Null).to_text();
    let timestamp = |moment: Option<DateTime>| {
        let moment = moment.filter(|moment| moment.year() >= 0);
        moment.map(timestamp_text).ok_or_else(|| {
            Error::new(&first.to_text(), "a time that leads to a year from 0 to 9999")
        })
    };
    let moment = if function == T::FromEpoch { EPOCH } else { first.to_timestamp()? };
    let from_monday = moment.weekday().to_monday_zero_offset();
    Ok(match function {
        T::FromEpoch => timestamp(after_seconds(moment, first.to_decimal()?.to_f64()))?,
        T::Zoned | T::Unzoned => timestamp_text(moment),
        T::StartOf(field) => timestamp_text(start_of(field, moment)),
        T::StartOfWeek => {
            timestamp(moment.start_of_day().checked_sub(Span::new().days(from_monday)).ok())?
        }
        T::DayOfWeek => Value::Int(moment.weekday().to_sunday_zero_offset().into()),
        T::IsoDayOfWeek => Value::Int(i64::from(from_monday) + 1),
        T::DayOfYear => Value::Int(moment.day_of_year().into()),
        T::IsoWeek => Value::Int(moment.iso_week_date().week().into()),
        T::IsoYear => Value::Int(moment.iso_week_date().year().into()),
        T::Seconds => Decimal::new(
            i128::from(moment.second()) * 1_000_000_000 + i128::from(moment.subsec_nanosecond()),
            9,
        )
        .into(),
        T::Epoch => Decimal::new(moment.duration_since(EPOCH).as_nanos(), 9).into(),
        T::JulianDay => {
            let millis = moment.duration_since(EPOCH).as_millis() + JULIAN_EPOCH_MILLIS;
            Decimal::try_from(millis as f64 / MILLIS_PER_DAY).ok().into()
        }
        T::Modify => timestamp(modified(moment, &second)?)?,
        T::Strftime => time_format::strftime(moment, &second)?.into(),
        T::ToChar => time_format::to_char(moment, &second)?.into(),
    })
}

fn start_of(field: DateField, moment: DateTime) -> DateTime {
    let date = moment.date();
    match field {
        DateField::Year => date.first_of_year().into(),
        DateField::Quarter => {
            civil::date(date.year(), date.month() - (date.month() - 1) % 3, 1).into()
        }
        DateField::Month => date.first_of_month().into(),
        DateField::Day => date.into(),
        DateField::Hour => date.at(moment.hour(), 0, 0, 0),
        DateField::Minute => date.at(moment.hour(), moment.minute(), 0, 0),
        DateField::Second => date.at(moment.hour(), moment.minute(), moment.second(), 0),
    }
}

/// To the microsecond.
fn after_seconds(moment: DateTime, seconds: f64) -> Option<DateTime> {
    moment.checked_add(SignedDuration::from_micros((seconds * 1e6).round() as i64)).ok()
}

/// Applies one of SQLite's modifiers. `None` if that leaves the calendar.
fn modified(moment: DateTime, modifier: &str) -> Result<Option<DateTime>, Error> {
    let unknown =
        || Error::new(modifier, "a modifier such as '-7 days', 'start of month' or 'weekday 1'");
    let lowered = modifier.to_ascii_lowercase();
    let words: Vec<&str> = lowered.split_whitespace().collect();
    Ok(match words[..] {
        ["start", "of", "year"] => Some(start_of(DateField::Year, moment)),
        ["start", "of", "month"] => Some(start_of(DateField::Month, moment)),
        ["start", "of", "day"] => Some(start_of(DateField::Day, moment)),
        ["weekday", day] => {
            let day = day
                .parse()
                .ok()
                .and_then(|day| Weekday::from_sunday_zero_offset(day).ok())
                .ok_or_else(unknown)?;
            moment.checked_add(Span::new().days(day.since(moment.weekday()))).ok()
        }
        [amount, unit] => {
            let whole = || amount.parse::<i32>().map(i64::from).map_err(|_| unknown());
            let real =
                || amount.parse::<f64>().ok().filter(|real| real.is_finite()).ok_or_else(unknown);
            match unit.strip_suffix('s').unwrap_or(unit) {
                "year" => after_months(moment, whole()? * 12),
                "month" => after_months(moment, whole()?),
                "day" => after_seconds(moment, real()? * 86_400.0),
                "hour" => after_seconds(moment, real()? * 3_600.0),
                "minute" => after_seconds(moment, real()? * 60.0),
                "second" => after_seconds(moment, real()?),
                _ => return Err(unknown()),
            }
        }
        _ => return Err(unknown()),
    })
}

/// Days that the new month lacks run over into the next, as in SQLite.
fn after_months(moment: DateTime, months: i64) -> Option<DateTime> {
    let first = moment.first_of_month().checked_add(Span::new().try_months(months).ok()?).ok()?;
    first.checked_add(Span::new().days(moment.day() - 1)).ok()
}
