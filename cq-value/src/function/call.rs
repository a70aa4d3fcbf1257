//! What a kernel is given. Typing has made each operand what its parameter takes, so reading one cannot fail.

use cq_number::Decimal;
use cq_syntax::{Dialect, Type, Zone};

use crate::error::Error;
use crate::expression::Program;
use crate::time::{Date, Interval, Time, Timestamp};
use crate::value::Value;

/// One call of a function, on one row.
pub(crate) struct Call<'a> {
    pub(crate) values: &'a [Value],
    /// Per value, what has given it.
    pub(crate) operands: &'a [Program],
    pub(crate) result: Type,
    pub(crate) dialect: Dialect,
}

impl Call<'_> {
    pub(super) fn ty(&self, position: usize) -> Type {
        self.operands[position].ty()
    }

    /// One that is left out is empty.
    pub(super) fn text(&self, position: usize) -> &str {
        self.values.get(position).and_then(Value::as_str).unwrap_or_default()
    }

    /// As [`bits`](Self::bits), but never so low that it could not be negated.
    pub(super) fn count(&self, position: usize) -> i64 {
        self.bits(position).max(-i64::MAX)
    }

    /// A number's whole part, or the nearest that 64 bits hold. One that is left out is zero.
    pub(super) fn bits(&self, position: usize) -> i64 {
        let Some(value) = self.values.get(position) else { return 0 };
        let whole = value.as_i64().or_else(|| value.to_decimal().ok()?.truncate().to_i64());
        whole.unwrap_or_else(|| self.float(position) as i64)
    }

    pub(super) fn float(&self, position: usize) -> f64 {
        self.values[position].as_f64().unwrap_or_default()
    }

    /// NaN and the infinities are zero here, so a kernel asks for [those](Self::has_special) first.
    pub(super) fn decimal(&self, position: usize) -> Decimal {
        self.values[position].to_decimal().unwrap_or_default()
    }

    pub(super) fn has_special(&self) -> bool {
        self.values.iter().any(Value::is_special)
    }

    /// The places that an exact operand shows.
    pub(super) fn scale(&self, position: usize) -> u16 {
        self.values[position].scale(self.ty(position))
    }

    /// The most that any operand shows.
    pub(super) fn largest_scale(&self) -> u16 {
        (0..self.values.len()).map(|position| self.scale(position)).max().unwrap_or(0)
    }

    pub(super) fn date(&self, position: usize) -> Date {
        if let Value::Date(date) = self.values[position] { date } else { Date::default() }
    }

    pub(super) fn time(&self, position: usize) -> Time {
        if let Value::Time(time) = self.values[position] { time } else { Time::default() }
    }

    /// A timestamp, or an instant in UTC.
    pub(super) fn timestamp(&self, position: usize) -> Timestamp {
        match self.values[position] {
            Value::Timestamp(timestamp) | Value::Instant(timestamp) => timestamp,
            _ => Timestamp::default(),
        }
    }

    /// That of an instant. A timestamp is computed with as an instant in UTC is.
    pub(super) fn zone(&self, position: usize) -> Zone {
        if let Type::Instant(zone) = self.ty(position) { zone } else { Zone::UTC }
    }

    /// A timestamp, or what the clocks show at an instant.
    pub(super) fn local(&self, position: usize) -> Result<Timestamp, Error> {
        self.timestamp(position).to_local(self.zone(position))
    }

    pub(super) fn interval(&self, position: usize) -> Interval {
        if let Value::Interval(interval) = self.values[position] {
            interval
        } else {
            Interval::default()
        }
    }

    /// The result, which is a date, a timestamp or an instant.
    pub(super) fn moment(&self, moment: Timestamp) -> Value {
        match self.result {
            Type::Date => moment.date().into(),
            Type::Instant(_) => Value::Instant(moment),
            _ => moment.into(),
        }
    }

    /// The result, which is an exact number. It shows this many places if its type leaves that open.
    pub(super) fn exact(&self, number: Decimal, scale: u16) -> Value {
        match self.result {
            Type::VaryingDecimal => Value::Scaled(number, scale),
            ty if ty.is_integer() => Value::whole(number),
            Type::Float => number.to_f64().into(),
            _ => number.into(),
        }
    }

    /// The result of an exact function that has been computed in floats, since an operand is NaN or infinite.
    pub(super) fn beyond_exact(&self, number: f64) -> Value {
        Decimal::try_from(number + 0.0).map_or(number.into(), |finite| self.exact(finite, 0))
    }

    /// The result where there is none: an error in PostgreSQL, and NULL in SQLite.
    pub(super) fn undefined(&self, why: &str) -> Result<Value, Error> {
        if self.dialect == Dialect::Postgres { Err(Error::other(why)) } else { Ok(Value::Null) }
    }

    /// The result of a float's arithmetic, which may not make an infinity of finite operands.
    pub(super) fn float_result(&self, number: f64) -> Result<Value, Error> {
        // A double has enough digits that to round it again gives what 32-bit arithmetic does.
        let number = if self.result == Type::Real { f64::from(number as f32) } else { number };
        if number.is_infinite() && !self.has_special() {
            return Err(Error::out_of_range("the float"));
        }
        Ok(number.into())
    }
}
