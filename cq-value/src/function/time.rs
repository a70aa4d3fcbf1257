//! The operators and functions of dates, times and intervals.

use cq_number::Decimal;
use cq_syntax::{Dialect, Type};

use super::call::Call;
use super::entry::{BOOLEAN, COUNT, Function, Returns, entry};
use super::parameter::Parameter::{
    Count, Date, Float, Instant, Integer, Interval, Spelled, Text, Time, Timestamp,
};
use crate::error::Error;
use crate::expression::Program;
use crate::time::{
    self, Civil, Field, MICROS_PER_DAY, MICROS_PER_SECOND, NANOS_PER_SECOND, Rules, format,
};
use crate::value::Value;

const DATE: Returns = Returns::Fixed(Type::Date);
const TIME: Returns = Returns::Fixed(Type::Time);
const TIMESTAMP: Returns = Returns::Fixed(Type::Timestamp);
const INTERVAL: Returns = Returns::Fixed(Type::Interval);
const INTEGER: Returns = Returns::Fixed(Type::Integer);
const CELL: Returns = Returns::Fixed(Type::Cell);
const MOVED_DATE: Returns = Returns::Rule(moved_date_type);
const PART: Returns = Returns::Rule(part_type);
const FLOAT_PART: Returns = Returns::Rule(|operands, dialect| {
    if dialect == Dialect::Postgres { Type::Float } else { part_type(operands, dialect) }
});

pub(super) static FUNCTIONS: &[Function] = &[
    entry("-", &[Date, Date], COUNT, days_between).fallible(),
    entry("+", &[Date, Integer], DATE, |call| Ok(call.date(0).plus_days(call.count(1))?.into()))
        .fallible(),
    entry("+", &[Integer, Date], DATE, |call| Ok(call.date(1).plus_days(call.count(0))?.into()))
        .fallible(),
    entry("-", &[Date, Integer], DATE, |call| Ok(call.date(0).plus_days(-call.count(1))?.into()))
        .fallible(),
    entry("+", &[Date, Interval], MOVED_DATE, |call| moved(call, 0, call.interval(1))).fallible(),
    entry("+", &[Interval, Date], MOVED_DATE, |call| moved(call, 1, call.interval(0))).fallible(),
    entry("-", &[Date, Interval], MOVED_DATE, |call| moved(call, 0, negated(call, 1)?)).fallible(),
    entry("+", &[Date, Time], TIMESTAMP, |call| {
        Ok(time::Timestamp::new(call.date(0), call.time(1))?.into())
    })
    .fallible(),
    entry("+", &[Time, Date], TIMESTAMP, |call| {
        Ok(time::Timestamp::new(call.date(1), call.time(0))?.into())
    })
    .fallible(),
    entry("-", &[Timestamp, Timestamp], INTERVAL, difference).fallible(),
    entry("-", &[Instant, Instant], INTERVAL, difference).fallible(),
    entry("+", &[Timestamp, Interval], TIMESTAMP, |call| moved(call, 0, call.interval(1)))
        .fallible(),
    entry("+", &[Interval, Timestamp], TIMESTAMP, |call| moved(call, 1, call.interval(0)))
        .fallible(),
    entry("-", &[Timestamp, Interval], TIMESTAMP, |call| moved(call, 0, negated(call, 1)?))
        .fallible(),
    entry("+", &[Instant, Interval], Returns::Like(0), |call| moved(call, 0, call.interval(1)))
        .fallible(),
    entry("+", &[Interval, Instant], Returns::Like(1), |call| moved(call, 1, call.interval(0)))
        .fallible(),
    entry("-", &[Instant, Interval], Returns::Like(0), |call| moved(call, 0, negated(call, 1)?))
        .fallible(),
    entry("+", &[Spelled, Interval], CELL, |call| moved_cell(call, call.interval(1)))
        .sqlite()
        .fallible(),
    entry("-", &[Spelled, Interval], CELL, |call| moved_cell(call, negated(call, 1)?))
        .sqlite()
        .fallible(),
    entry("-", &[Time, Time], INTERVAL, |call| {
        Ok(time::Interval::of_time(call.time(0))
            .plus(time::Interval::of_time(call.time(1)), -1)?
            .into())
    }),
    entry("+", &[Time, Interval], TIME, |call| Ok(call.time(0).plus(finite(call, 1)?).into()))
        .fallible(),
    entry("+", &[Interval, Time], TIME, |call| Ok(call.time(1).plus(finite(call, 0)?).into()))
        .fallible(),
    entry("-", &[Time, Interval], TIME, |call| {
        finite(call, 1).and_then(|_| Ok(call.time(0).plus(negated(call, 1)?).into()))
    })
    .fallible(),
    entry("+", &[Interval, Interval], INTERVAL, |call| {
        Ok(call.interval(0).plus(call.interval(1), 1)?.into())
    })
    .fallible(),
    entry("-", &[Interval, Interval], INTERVAL, |call| {
        Ok(call.interval(0).plus(call.interval(1), -1)?.into())
    })
    .fallible(),
    entry("-", &[Interval], INTERVAL, |call| Ok(negated(call, 0)?.into())).fallible(),
    entry("*", &[Interval, Float], INTERVAL, |call| {
        Ok(call.interval(0).scaled(|part| part * call.float(1))?.into())
    })
    .fallible(),
    entry("*", &[Float, Interval], INTERVAL, |call| {
        Ok(call.interval(1).scaled(|part| part * call.float(0))?.into())
    })
    .fallible(),
    entry("/", &[Interval, Float], INTERVAL, |call| match call.float(1) {
        0.0 => call.undefined("division by zero; NULLIF(x, 0) makes the quotient NULL"),
        divisor => Ok(call.interval(0).scaled(|part| part / divisor)?.into()),
    })
    .fallible(),
    entry("age", &[Timestamp, Timestamp], INTERVAL, age).fallible(),
    entry("age", &[Instant, Instant], INTERVAL, age).fallible(),
    entry("justify_hours", &[Interval], INTERVAL, |call| {
        Ok(call.interval(0).with_whole_days()?.into())
    })
    .fallible(),
    entry("justify_days", &[Interval], INTERVAL, |call| {
        Ok(call.interval(0).with_whole_months()?.into())
    })
    .fallible(),
    entry("justify_interval", &[Interval], INTERVAL, |call| {
        Ok(call.interval(0).justified()?.into())
    })
    .fallible(),
    entry("isfinite", &[Date], BOOLEAN, |call| Ok(call.date(0).finite().is_some().into())),
    entry("isfinite", &[Timestamp], BOOLEAN, |call| {
        Ok(call.timestamp(0).finite().is_some().into())
    }),
    entry("isfinite", &[Instant], BOOLEAN, |call| Ok(call.timestamp(0).finite().is_some().into())),
    entry("isfinite", &[Interval], BOOLEAN, |call| Ok(call.interval(0).finite().is_some().into())),
    entry("extract", &[Text, Timestamp], PART, extract).working_on(1),
    entry("extract", &[Text, Date], PART, extract).working_on(1),
    entry("extract", &[Text, Instant], PART, extract).working_on(1),
    entry("extract", &[Text, Time], PART, extract).working_on(1),
    entry("extract", &[Text, Interval], PART, extract).working_on(1),
    entry("date_part", &[Text, Timestamp], FLOAT_PART, extract).working_on(1),
    entry("date_part", &[Text, Date], FLOAT_PART, extract).working_on(1),
    entry("date_part", &[Text, Instant], FLOAT_PART, extract).working_on(1),
    entry("date_part", &[Text, Time], FLOAT_PART, extract).working_on(1),
    entry("date_part", &[Text, Interval], FLOAT_PART, extract).working_on(1),
    entry("date_trunc", &[Text, Timestamp], TIMESTAMP, |call| {
        Ok(field(call)?.start_of(call.timestamp(1))?.into())
    })
    .working_on(1),
    entry("date_trunc", &[Text, Instant], Returns::Like(1), start_of_instant).working_on(1),
    entry("date_trunc", &[Text, Instant, Text], Returns::Like(1), start_of_instant).working_on(1),
    entry("date_trunc", &[Text, Interval], INTERVAL, |call| {
        Ok(field(call)?.cut(call.interval(1))?.into())
    })
    .working_on(1),
    entry("date_bin", &[Interval, Timestamp, Timestamp], TIMESTAMP, bin).fallible().working_on(1),
    entry("date_bin", &[Interval, Instant, Instant], Returns::Like(1), bin)
        .fallible()
        .working_on(1),
    // `AT TIME ZONE`.
    entry("timezone", &[Text, Instant], TIMESTAMP, |call| {
        Ok(rules(call, 0)?.local(call.timestamp(1))?.into())
    })
    .working_on(1),
    entry("timezone", &[Text, Timestamp], Returns::Instant, |call| {
        Ok(call.moment(rules(call, 0)?.instant(call.timestamp(1))?))
    })
    .working_on(1),
    entry("timezone", &[Interval, Instant], TIMESTAMP, |call| {
        Ok(rules(call, 0)?.local(call.timestamp(1))?.into())
    })
    .working_on(1),
    entry("timezone", &[Interval, Timestamp], Returns::Instant, |call| {
        Ok(call.moment(rules(call, 0)?.instant(call.timestamp(1))?))
    })
    .working_on(1),
    entry("to_char", &[Timestamp, Text], Returns::Text, to_char).fallible().working_on(0),
    entry("to_char", &[Instant, Text], Returns::Text, to_char).fallible().working_on(0),
    entry("to_timestamp", &[Float], Returns::Instant, from_epoch).postgres().fallible(),
    entry("to_timestamp", &[Float], TIMESTAMP, from_epoch).sqlite().fallible(),
    entry("make_date", &[Integer, Integer, Integer], DATE, |call| Ok(made_date(call)?.into()))
        .fallible(),
    entry("make_time", &[Integer, Integer, Float], TIME, |call| Ok(made_time(call, 0)?.into()))
        .fallible(),
    entry(
        "make_timestamp",
        &[Integer, Integer, Integer, Integer, Integer, Float],
        TIMESTAMP,
        |call| Ok(time::Timestamp::new(made_date(call)?, made_time(call, 3)?)?.into()),
    )
    .fallible(),
    // A sum of intervals is made of the sums of their parts.
    entry("$months", &[Interval], INTEGER, |call| Ok(finite(call, 0)?.months.into())).fallible(),
    entry("$days", &[Interval], INTEGER, |call| Ok(finite(call, 0)?.days.into())).fallible(),
    entry("$micros", &[Interval], INTEGER, |call| Ok(finite(call, 0)?.micros.into())).fallible(),
    entry("$interval", &[Count, Count, Count], INTERVAL, |call| {
        let part = |position: usize| call.values[position].as_i64().map_or(i128::MAX, i128::from);
        Ok(time::Interval::new(part(0), part(1), part(2))?.into())
    })
    .fallible(),
];

fn negated(call: &Call<'_>, position: usize) -> Result<time::Interval, Error> {
    time::Interval::default().plus(call.interval(position), -1)
}

fn finite(call: &Call<'_>, position: usize) -> Result<time::Interval, Error> {
    call.interval(position)
        .finite()
        .ok_or_else(|| Error::new(&call.values[position].to_text(), "a finite interval"))
}

fn days_between(call: &Call<'_>) -> Result<Value, Error> {
    let dates = call.date(0).finite().zip(call.date(1).finite());
    let (end, start) =
        dates.ok_or_else(|| Error::other("an infinite date cannot be subtracted"))?;
    Ok((end.days() - start.days()).into())
}

fn difference(call: &Call<'_>) -> Result<Value, Error> {
    Ok(time::Interval::between(call.timestamp(1), call.timestamp(0))?.into())
}

fn age(call: &Call<'_>) -> Result<Value, Error> {
    Ok(time::Interval::age(call.local(1)?, call.local(0)?)?.into())
}

/// In SQLite, a date that is moved by whole days stays a date.
fn moved_date_type(operands: &[Program], dialect: Dialect) -> Type {
    if dialect == Dialect::Sqlite && operands.iter().any(is_whole_days) {
        Type::Date
    } else {
        Type::Timestamp
    }
}

fn is_whole_days(interval: &Program) -> bool {
    // An integer is converted before it multiplies an interval.
    let is_integer = |factor: &Program| match factor.operands() {
        [number] => number.ty().is_integer() || matches!(number.ty(), Type::Cell | Type::Number),
        _ => factor.as_constant().and_then(Value::as_i64).is_some(),
    };
    match interval.as_constant() {
        Some(constant) => matches!(constant, Value::Interval(time::Interval { micros: 0, .. })),
        None => {
            interval.is_call_of("*")
                && interval
                    .operands()
                    .iter()
                    .all(|factor| is_whole_days(factor) || is_integer(factor))
        }
    }
}

fn moved(call: &Call<'_>, position: usize, interval: time::Interval) -> Result<Value, Error> {
    let start = match call.values[position] {
        Value::Date(date) => date.midnight()?,
        _ => call.timestamp(position),
    };
    Ok(call.moment(start.plus(interval, call.zone(position))?))
}

/// A cell that is spelled as a date stays one, if it is moved by whole days.
fn moved_cell(call: &Call<'_>, interval: time::Interval) -> Result<Value, Error> {
    let moved = call.values[0].to_timestamp()?.plus(interval, call.zone(0))?;
    let is_date = interval.micros == 0 && !call.text(0).contains(':');
    Ok(if is_date { moved.date().to_string() } else { moved.to_string() }.into())
}

fn field(call: &Call<'_>) -> Result<Field, Error> {
    Field::parse(call.text(0)).ok_or_else(|| {
        Error::new(call.text(0), "a part of a time, such as year, week, dow, hour or epoch")
    })
}

/// PostgreSQL's parts are no integers, so a division keeps its fraction.
fn part_type(operands: &[Program], dialect: Dialect) -> Type {
    let field = operands[0].as_constant().and_then(Value::as_str).and_then(Field::parse);
    match (dialect, field) {
        (Dialect::Postgres, None) => Type::VaryingDecimal,
        (Dialect::Postgres, Some(field)) => Type::decimal(part_scale(field, operands[1].ty())),
        (_, Some(Field::Epoch) | None) => Type::Numeric,
        _ => Type::Integer,
    }
}

fn part_scale(field: Field, ty: Type) -> u8 {
    match field {
        _ if ty == Type::Date => 0,
        Field::Second | Field::Epoch => 6,
        Field::Millisecond => 3,
        _ => 0,
    }
}

fn extract(call: &Call<'_>) -> Result<Value, Error> {
    let field = field(call)?;
    let infinite = |is_negative: bool, grows: bool| {
        let infinity = if is_negative { f64::NEG_INFINITY } else { f64::INFINITY };
        Ok((grows && !call.result.is_integer()).then_some(infinity).into())
    };
    let of_day = |date: time::Date, time: time::Time| {
        field.of_date(date).map(Decimal::from).or_else(|| field.of_clock(time.nanos().into()))
    };
    let part = match call.values[1] {
        // As a float, it is summed part by part, which decides its last digit.
        Value::Interval(interval)
            if field == Field::Epoch
                && call.result == Type::Float
                && interval.finite().is_some() =>
        {
            let days = [
                365.25 * f64::from(interval.months / 12),
                30.0 * f64::from(interval.months % 12),
                interval.days.into(),
            ];
            let seconds = interval.micros as f64 / MICROS_PER_SECOND as f64;
            return Ok(days.iter().fold(seconds, |sum, days| sum + days * 86_400.0).into());
        }
        Value::Interval(interval) if interval.finite().is_none() => {
            return infinite(
                interval.months < 0,
                field.only_grows() || matches!(field, Field::Day | Field::Hour),
            );
        }
        Value::Interval(interval) => field.of_interval(interval),
        Value::Time(time) if field == Field::Epoch => Some(Decimal::new(time.nanos().into(), 9)),
        Value::Time(time) => field.of_clock(time.nanos().into()),
        Value::Date(date) if date.finite().is_none() => {
            return infinite(date.days() < 0, field.only_grows());
        }
        Value::Date(date) if field == Field::Epoch => Some((date.days() * 86_400).into()),
        Value::Date(date) => of_day(date, time::Time::MIDNIGHT),
        _ if call.timestamp(1).finite().is_none() => {
            return infinite(call.timestamp(1).nanos() < 0, field.only_grows());
        }
        _ if field == Field::Epoch => Some(Decimal::new(call.timestamp(1).nanos(), 9)),
        Value::Instant(instant) if field == Field::Zone => {
            Some(Decimal::new(call.local(1)?.nanos() - instant.nanos(), 9))
        }
        _ => call.local(1).map(|local| of_day(local.date(), local.time()))?,
    };
    let part = part.ok_or_else(|| {
        Error::other(format!("a value of the type {} has no part {}", call.ty(1), call.text(0)))
    })?;
    let scale = part_scale(field, call.ty(1));
    Ok(match call.result {
        Type::Integer => call.exact(part.truncate(), 0),
        Type::Numeric | Type::Float => call.exact(part, 0),
        _ => call.exact(part.round(scale.into()), scale.into()),
    })
}

/// A zone by its name, or one that is always ahead by an interval.
fn rules(call: &Call<'_>, position: usize) -> Result<Rules, Error> {
    match call.values[position] {
        Value::Interval(time::Interval { months: 0, days: 0, micros }) => {
            Rules::fixed(micros / MICROS_PER_SECOND)
        }
        Value::Interval(_) => Err(Error::other("the offset of a time zone has no months or days")),
        _ => Rules::of_text(call.text(position)),
    }
}

/// A day starts at its own offset. Within a day the offset stays, so that the two 1 o'clocks of one are two hours.
fn start_of_instant(call: &Call<'_>) -> Result<Value, Error> {
    let (field, instant) = (field(call)?, call.timestamp(1));
    let named = (call.values.len() > 2).then(|| rules(call, 2)).transpose()?;
    let local = named.as_ref().map_or_else(|| call.local(1), |rules| rules.local(instant))?;
    let start = field.start_of(local)?;
    Ok(Value::Instant(match named {
        _ if field.micros().is_some() => instant.plus_nanos(start.nanos() - local.nanos())?,
        Some(rules) => rules.instant(start)?,
        None => start.to_instant(call.zone(1))?,
    }))
}

/// The start of the stride that a time lies in, counting from an origin.
fn bin(call: &Call<'_>) -> Result<Value, Error> {
    let time::Interval { months, days, micros } = call.interval(0);
    let stride = (i128::from(days) * i128::from(MICROS_PER_DAY) + i128::from(micros)) * 1000;
    if months != 0 || stride <= 0 || call.timestamp(2).finite().is_none() {
        return Err(Error::other(
            "date_bin takes a positive stride without months, and a finite origin",
        ));
    }
    let beyond = (call.timestamp(1).nanos() - call.timestamp(2).nanos()).rem_euclid(stride);
    Ok(call.moment(call.timestamp(1).plus_nanos(-beyond)?))
}

fn to_char(call: &Call<'_>) -> Result<Value, Error> {
    if call.timestamp(0).finite().is_none() || call.text(1).is_empty() {
        return Ok(Value::Null);
    }
    Ok(format::to_char(call.local(0)?, call.text(1))?.into())
}

fn from_epoch(call: &Call<'_>) -> Result<Value, Error> {
    /// PostgreSQL counts from 2000 before it rounds, which decides the last digit.
    const YEAR_2000: i64 = 946_684_800;
    Ok(call.moment(match call.float(0) {
        f64::INFINITY => time::Timestamp::INFINITY,
        f64::NEG_INFINITY => time::Timestamp::MINUS_INFINITY,
        seconds if seconds.is_nan() => return Err(Error::new("NaN", "a time")),
        seconds => {
            let micros =
                ((seconds - YEAR_2000 as f64) * MICROS_PER_SECOND as f64).round_ties_even();
            time::Timestamp::from_stored(YEAR_2000 * MICROS_PER_SECOND)
                .plus_micros(micros as i64)?
        }
    }))
}

/// A negative year is one before Christ.
fn made_date(call: &Call<'_>) -> Result<time::Date, Error> {
    let year = call.count(0);
    let date = time::Date::from_civil(Civil {
        year: year + i64::from(year < 0),
        month: call.count(1),
        day: call.count(2),
    });
    date.filter(|_| year != 0).ok_or_else(|| Error::out_of_range("a part of the date"))
}

fn made_time(call: &Call<'_>, first: usize) -> Result<time::Time, Error> {
    let (hour, minute, second) = (call.count(first), call.count(first + 1), call.float(first + 2));
    let is_in_range =
        (0..=24).contains(&hour) && (0..60).contains(&minute) && (0.0..=60.0).contains(&second);
    let nanos = || {
        (hour * 60 + minute) * 60 * NANOS_PER_SECOND
            + (second * 1e6).round_ties_even() as i64 * 1000
    };
    let nanos = is_in_range.then(nanos).filter(|&nanos| nanos <= MICROS_PER_DAY * 1000);
    nanos.map(time::Time::from_nanos).ok_or_else(|| Error::out_of_range("a part of the time"))
}
