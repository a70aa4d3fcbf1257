//! The one set of rules for comparing values of different types, in a filter or in a join.

use cq_syntax::{Dialect, Type};

use super::common::{text_type, widest_moment};
use super::program::Program;
use crate::error::Error;

/// Whether it is read as whatever it is compared with.
fn is_loose(ty: Type) -> bool {
    ty.is_text() || matches!(ty, Type::Cell | Type::Null)
}

/// The type as which these operands are compared. `Numeric` stands for exact numbers of any types.
pub fn comparison_type(operands: &[Program]) -> Result<Type, Error> {
    let all = || operands.iter().map(Program::ty);
    let columns =
        || operands.iter().filter(|operand| operand.as_constant().is_none()).map(Program::ty);
    let firm = || all().filter(|&ty| !is_loose(ty));
    let as_text = || text_type(all(), None, all().any(Type::is_padded));
    let Some(first) = firm().next() else {
        return if all().any(Type::is_text) { as_text() } else { Ok(Type::Cell) };
    };
    if firm().all(Type::is_numeric) {
        return Ok(match () {
            // A declared type wins over a constant's, so that a text column reads 7 as text.
            () if columns().all(is_loose)
                && columns().any(|ty| ty.is_text() && ty != Type::UndeclaredText) =>
            {
                as_text()?
            }
            () if columns().all(|ty| ty == Type::Real)
                && all().any(|ty| ty == Type::Real)
                && !all().any(|ty| ty == Type::Float) =>
            {
                Type::Real
            }
            () if all().any(Type::is_float) => Type::Float,
            () if firm().all(|ty| ty == Type::Boolean) => Type::Boolean,
            () if columns().any(|ty| ty == Type::Boolean)
                && columns().all(|ty| ty == Type::Boolean || is_loose(ty)) =>
            {
                Type::Boolean
            }
            () => Type::Numeric,
        });
    }
    if firm().all(Type::is_moment) {
        let has_time = operands.iter().any(may_have_a_time).then_some(Type::Timestamp);
        return Ok(widest_moment(firm().chain(has_time)));
    }
    // Labels that are no constants may lie outside of the enum.
    if firm().all(|ty| matches!(ty, Type::Enum(_)))
        && (columns().any(is_loose) || firm().any(|ty| ty != first))
    {
        return as_text();
    }
    let Some(other) = firm().find(|&ty| ty != first) else { return Ok(first) };
    let number =
        operands.iter().filter(|operand| operand.ty.is_numeric()).find_map(Program::as_constant);
    Err(match number.filter(|_| all().any(Type::is_moment)) {
        Some(number) => {
            Error::new(&number.to_string(), "a date; write one in quotes, as '2024-12-31'")
        }
        None => Error::other(format!(
            "a value of the type {first} cannot be compared with one of the type {other}"
        )),
    })
}

/// Whether text has a time of day is known only for a constant.
fn may_have_a_time(operand: &Program) -> bool {
    match operand.as_constant() {
        Some(value) => value.as_str().is_some_and(|text| text.contains(':')),
        None => operand.ty != Type::Date,
    }
}

/// Whether a date's month or day has one digit.
fn lacks_a_zero(date: &str) -> bool {
    date.trim()
        .split(['-', ' ', 'T'])
        .take(3)
        .skip(1)
        .any(|part| matches!(part.as_bytes(), [b'0'..=b'9']))
}

/// The type of a variable that joins these sides.
///
/// Only equality is asked, so it can be that of the first side that needs no reading. A value of another side that has
/// no equivalent of this type is dropped.
pub fn join_type(sides: &[Program]) -> Result<Type, Error> {
    let first =
        |is_at_home: fn(Type) -> bool| sides.iter().map(Program::ty).find(|&ty| is_at_home(ty));
    let compared = comparison_type(sides)?;
    let at_home = match compared {
        Type::Boolean | Type::Numeric => first(Type::is_numeric),
        Type::Date | Type::Timestamp => first(Type::is_moment),
        _ => None,
    };
    Ok(match at_home.unwrap_or(compared) {
        Type::Number | Type::VaryingDecimal => Type::Numeric,
        ty => ty,
    })
}

impl Program {
    /// Converts an operand to its [`comparison_type`]. A value that does not convert is an error.
    pub(super) fn compared_as(self, ty: Type) -> Result<Self, Error> {
        match ty {
            Type::Cell => Ok(self),
            Type::Numeric => self.number(),
            Type::Boolean if self.ty.is_numeric() => Ok(self),
            _ if ty.is_text() => self.cast(ty, Dialect::Sqlite),
            // SQLite would compare it as text, where 2024-3-1 is after 2024-12-31.
            _ if ty.is_moment()
                && let Some(text) = self.as_quoted()
                && lacks_a_zero(text) =>
            {
                Err(Error::new(text, "a date such as 2024-03-01"))
            }
            _ => self.read_as(ty),
        }
    }
}
