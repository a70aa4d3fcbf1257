//! The conversions that typing puts between an operand and its operator.

use crate::{Decimal, Error, Type, Value};

/// A way to read a value as another type. NULL stays NULL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Conversion {
    /// To a number, which is an integer if it is spelled as one.
    Number,
    /// To 0 or 1, from a number or from a word such as `true`.
    Truth,
    /// To a date, or to a timestamp if it is spelled with a time.
    Moment,
    /// To the cell that is spelled like it.
    Cell,
    /// To text in which a whole number that is not an integer ends in `.0`, as in SQLite.
    RealText,
    /// To this type, by [`Value::cast`].
    To(Type),
    /// To the equal value of this type, or else NULL.
    Equivalent(Type),
}

impl Conversion {
    pub(crate) fn apply(self, value: Value) -> Result<Value, Error> {
        Ok(match (self, &value) {
            (_, Value::Null) => value,
            (Self::Number, Value::Text(text)) => number(text)?,
            (Self::Number, _) => value,
            (Self::Truth, _) => match value.to_decimal() {
                Ok(number) => (number != Decimal::ZERO).into(),
                Err(error) => value.cast(Type::Boolean).or(Err(error))?,
            },
            (Self::Moment, _) if value.to_text().contains(':') => value.cast(Type::Timestamp)?,
            (Self::Moment, _) => value.cast(Type::Date).or_else(|_| value.cast(Type::Timestamp))?,
            (Self::Cell, _) => Value::from_cell(&value.to_text()),
            (Self::RealText, Value::Decimal(number)) => format!("{number:.1}").into(),
            (Self::RealText, _) => Value::Text(value.to_text()),
            (Self::To(ty), _) => value.cast(ty)?,
            (Self::Equivalent(ty), _) => value.equivalent(ty),
        })
    }
}

fn number(text: &str) -> Result<Value, Error> {
    let text = text.trim();
    if let Ok(integer) = text.parse::<i64>() {
        return Ok(integer.into());
    }
    text.parse().map(Value::Decimal).map_err(|error| {
        if text.parse::<jiff::civil::Date>().is_ok() {
            Error::new(
                text,
                "a number; to compute with dates, declare the column as DATE or CAST it",
            )
        } else {
            error
        }
    })
}
