//! The conversions that typing puts between an operand and its operator.

use cq_number::Decimal;
use cq_syntax::{Dialect, Type};

use super::program::{Code, Program};
use crate::error::Error;
use crate::time::Written;
use crate::value::Value;

/// A way to read a value as the type of its program. NULL stays NULL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Conversion {
    /// Both types hold it in the same way.
    Same,
    /// To a number, which is an integer if it is spelled as one.
    Number,
    /// To 0 or 1, from a number or from a word such as `true`.
    Truth,
    /// To the cell that is spelled like it.
    Cell,
    /// To a cell that holds it whole. A word cannot tell the number 2.0 from 2, but its spelling can.
    Spelled,
    /// By [`Value::key`].
    Key,
    /// By [`Value::cast`], as a column takes it.
    Read,
    /// To the equal value of the type, or else NULL.
    Equivalent,
    /// By SQL's `CAST`.
    Cast(Dialect),
}

impl Conversion {
    pub(crate) fn apply(self, value: Value, from: Type, to: Type) -> Result<Value, Error> {
        Ok(match (self, &value) {
            (_, Value::Null) | (Self::Same, _) => value,
            (Self::Number, Value::Text(text)) => number(text)?,
            (Self::Number, _) => value,
            (Self::Truth, _) => match value.to_decimal() {
                Ok(number) => (number != Decimal::ZERO).into(),
                Err(error) => value.cast(Type::Boolean).or(Err(error))?,
            },
            (Self::Cell, _) => Value::from_cell(
                &value.display_as(Some(from).filter(|&ty| ty == Type::Real)).to_string(),
            ),
            (Self::Spelled, _) => value.spelled_out(from),
            (Self::Key, _) => value.key(),
            (Self::Read, _) => value.cast(to)?,
            (Self::Equivalent, _) => value.equivalent(to),
            (Self::Cast(dialect), _) => value.converted(from, to, dialect)?,
        })
    }

    pub(crate) fn can_fail(self, from: Type, to: Type) -> bool {
        match (self, to) {
            (Self::Same | Self::Cell | Self::Spelled | Self::Key | Self::Equivalent, _) => false,
            (Self::Number | Self::Truth, _) => true,
            _ if to.is_text() => from == Type::Bytes,
            (
                _,
                Type::Numeric
                | Type::VaryingDecimal
                | Type::Decimal { precision: u8::MAX, .. }
                | Type::Boolean,
            ) => !from.is_numeric(),
            (_, Type::Float) => !from.is_integer(),
            (_, Type::Date | Type::Time) => from != Type::Timestamp,
            _ => true,
        }
    }
}

fn number(text: &str) -> Result<Value, Error> {
    let text = text.trim();
    if let Ok(integer) = text.parse::<i64>() {
        return Ok(integer.into());
    }
    text.parse().map(Value::Decimal).map_err(|error| {
        match Written::parse(text).and_then(|written| written.date?.finite()) {
            Some(_) => Error::new(
                text,
                "a number; to compute with dates, declare the column as DATE or CAST it",
            ),
            None => error.into(),
        }
    })
}

/// Whether each value of one type is a value of the other as it is.
fn is_held_alike(from: Type, to: Type) -> bool {
    match (from, to) {
        (Type::Null, _)
        | (Type::Boolean, Type::SmallInteger)
        | (Type::Boolean | Type::SmallInteger, Type::Integer)
        | (Type::Boolean | Type::SmallInteger | Type::Integer, Type::BigInteger)
        | (Type::Real, Type::Float)
        | (Type::Instant(_), Type::Instant(_)) => true,
        (Type::Decimal { scale, .. }, _) if to == Type::decimal(scale) => true,
        _ if to.is_padded() => from.is_padded(),
        _ if to.is_text() => from.is_text() || matches!(from, Type::Enum(_) | Type::Uuid),
        // A computed integer may have outgrown its type.
        _ => from == to && !matches!(to, Type::SmallInteger | Type::Integer),
    }
}

/// Whether some value of one type is a value of the other.
fn can_convert(from: Type, to: Type, dialect: Dialect) -> bool {
    let is_spelled = |ty: Type| ty.is_text() || matches!(ty, Type::Cell | Type::Null);
    match (from, to) {
        _ if is_spelled(from) || is_spelled(to) => true,
        (Type::Timestamp | Type::Instant(_) | Type::Interval, Type::Time)
        | (Type::Time, Type::Interval) => true,
        // A number such as 20241231 spells a date.
        _ if to.is_moment() => from.is_moment() || from.is_numeric() && dialect == Dialect::Sqlite,
        _ => from == to || from.is_numeric() && to.is_numeric(),
    }
}

impl Program {
    /// Puts a conversion on top of it.
    pub(crate) fn converted(self, conversion: Conversion, ty: Type) -> Result<Self, Error> {
        Self { code: Code::Convert(conversion, Box::new(self)), ty }.folded()
    }

    /// It under a type that holds its values in the same way. An input stays a plain input.
    pub(crate) fn retyped(self, ty: Type) -> Self {
        match self.code {
            _ if self.ty == ty => self,
            Code::Input(_) | Code::Constant(_) => Self { ty, ..self },
            _ => Self { code: Code::Convert(Conversion::Same, Box::new(self)), ty },
        }
    }

    /// It as a column of this type takes it.
    pub(crate) fn read_as(self, ty: Type) -> Result<Self, Error> {
        match self.ty {
            from if from == ty || is_held_alike(from, ty) => Ok(self.retyped(ty)),
            _ if ty.is_text() => self.cast(ty, Dialect::Sqlite),
            _ => self.converted(Conversion::Read, ty),
        }
    }

    /// SQL's `CAST`.
    pub(crate) fn cast(self, ty: Type, dialect: Dialect) -> Result<Self, Error> {
        if is_held_alike(self.ty, ty) {
            return Ok(self.retyped(ty));
        }
        if !can_convert(self.ty, ty, dialect) {
            return Err(Error::other(format!(
                "a value of the type {} cannot be converted to {ty}",
                self.ty
            )));
        }
        // SQLite holds these as floats, which keep their point as text.
        let is_real = !self.ty.is_integer()
            && (self.is_call_of("round") || self.as_constant().is_some_and(Value::is_number));
        if ty.is_text() && dialect == Dialect::Sqlite && is_real && !self.ty.is_float() {
            return self.retyped(Type::Number).converted(Conversion::Cast(dialect), ty);
        }
        self.converted(Conversion::Cast(dialect), ty)
    }

    /// It as a number. Text is read by its spelling.
    pub fn number(self) -> Result<Self, Error> {
        match self.ty {
            ty if ty.is_numeric() || ty == Type::Null => Ok(self),
            // A constant may name NaN or an infinity, which among cells are words like any other.
            _ if self.as_quoted().is_some_and(|text| text.ends_with(char::is_alphabetic)) => {
                self.read_as(Type::Numeric)
            }
            ty if ty.is_text() || ty == Type::Cell => {
                self.converted(Conversion::Number, Type::Number)
            }
            ty if ty.is_moment() => Err(Error::other(
                "a date or timestamp is not a number; two can be subtracted, and one can be moved by an INTERVAL",
            )),
            ty => Err(Error::other(format!("a value of the type {ty} is not a number"))),
        }
    }

    /// It as a cell from which another stage can read it.
    pub fn spelled(self) -> Result<Self, Error> {
        if self.ty == Type::Cell {
            Ok(self)
        } else {
            self.converted(Conversion::Spelled, Type::Cell)
        }
    }

    /// It as a number that is zero for false.
    pub fn condition(self) -> Result<Self, Error> {
        match self.ty {
            ty if ty.is_integer() || ty == Type::Null => Ok(self),
            ty if ty.is_numeric() => self.cast(Type::Boolean, Dialect::Sqlite),
            ty if ty.is_text() || ty == Type::Cell => {
                self.converted(Conversion::Truth, Type::Boolean)
            }
            ty => Err(Error::other(format!("a value of the type {ty} is not a condition"))),
        }
    }

    /// It as the equal value of another type, or else NULL.
    pub fn equivalent_in(self, ty: Type) -> Result<Self, Error> {
        // The types of integers differ only in their ranges, and a value outside of one matches nothing in it.
        let are_integers = self.ty.is_integer() && ty.is_integer() && ty != Type::Boolean;
        if self.ty == ty || are_integers || is_held_alike(self.ty, ty) {
            return Ok(self.retyped(ty));
        }
        self.converted(Conversion::Equivalent, ty)
    }

    /// Converts a side of a join to the [`join_type`](crate::join_type). A value that does not convert joins nothing.
    pub fn joined_as(self, ty: Type) -> Result<Self, Error> {
        match ty.declared() {
            None => self.grouped(),
            Some(Type::Interval) => self.equivalent_in(ty)?.converted(Conversion::Key, ty),
            Some(_) => self.equivalent_in(ty)?.grouped(),
        }
    }

    /// Gives equal values one form, so that they fall into one group. `COALESCE(cell, 1.5)` gives the number 1.5 in one
    /// row, and in the next a cell with that spelling. Values that have [spellings](Type::has_spellings) keep them.
    pub fn grouped(self) -> Result<Self, Error> {
        match self.ty {
            Type::Cell if self.as_input().is_none() => self.converted(Conversion::Cell, Type::Cell),
            ty if ty.is_float() => self.converted(Conversion::Key, ty),
            _ => Ok(self),
        }
    }
}
