//! The one set of rules for comparing values of different types, in a filter or in a join.

use crate::conversion::Conversion;
use crate::program::Program;
use crate::types::ExprType;
use crate::{Error, Type};

/// What the operands of a comparison are all read as. Of two domains, the later one wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Domain {
    /// Cells of no declared type.
    Cells,
    Text,
    /// Text without its trailing spaces.
    Padded,
    /// Numbers, where a cell may also be a word such as `true`.
    Truths,
    Numbers,
    Dates,
    /// Timestamps, where a date is its midnight.
    Timestamps,
}

impl Domain {
    fn of_type(ty: ExprType) -> Self {
        match ty {
            ExprType::Null | ExprType::Cell => Self::Cells,
            ExprType::TEXT => Self::Text,
            ExprType::Declared(Type::Char) => Self::Padded,
            ExprType::Declared(Type::Boolean) => Self::Truths,
            ExprType::DATE => Self::Dates,
            ExprType::TIMESTAMP | ExprType::Moment => Self::Timestamps,
            ExprType::Declared(_) | ExprType::Number => Self::Numbers,
        }
    }

    /// The domain in which these operands are compared.
    pub fn of(operands: &[Program]) -> Result<Self, Error> {
        let all = || operands.iter();
        if let Some(number) = all().find(|operand| operand.ty.is_number())
            && all().any(|operand| operand.ty.is_time())
        {
            return Err(match number.as_constant() {
                Some(value) => {
                    Error::new(&value.to_string(), "a date; write one in quotes, as '2024-12-31'")
                }
                None => Error::types("a date or timestamp cannot be compared with a number"),
            });
        }
        let domain = |operand: &Program| Self::of_type(operand.ty);
        let of_all = all().map(domain).max().unwrap_or(Self::Cells);
        let of_columns = all().filter(|operand| operand.as_constant().is_none()).map(domain).max();
        Ok(match (of_columns, of_all) {
            // A declared type wins over a constant's, so that a text column reads 7 as text.
            (Some(text @ (Self::Text | Self::Padded)), Self::Truths | Self::Numbers) => text,
            (Some(Self::Truths), Self::Numbers) => Self::Truths,
            // Whether text has a time of day is known only for a constant.
            (_, Self::Dates) if all().any(may_have_a_time) => Self::Timestamps,
            _ => of_all,
        })
    }

    /// Converts an operand of a comparison. A value that does not convert is an error.
    pub(crate) fn read(self, operand: Program) -> Result<Program, Error> {
        match self {
            Self::Cells => Ok(operand),
            Self::Text => operand.text(),
            Self::Padded if operand.ty == ExprType::Declared(Type::Char) => Ok(operand),
            Self::Padded => operand.text()?.converted_to(Type::Char),
            Self::Truths if !operand.ty.is_number() => operand.converted_to(Type::Boolean),
            Self::Truths | Self::Numbers => operand.number(),
            Self::Dates => operand.converted_to(Type::Date),
            Self::Timestamps => operand.converted_to(Type::Timestamp),
        }
    }
}

fn may_have_a_time(operand: &Program) -> bool {
    match operand.as_constant() {
        Some(value) => value.as_str().is_some_and(|text| text.contains(':')),
        None => operand.ty != ExprType::DATE,
    }
}

/// The type of a variable that joins these sides.
///
/// It is that of the first side that is in the comparison's domain by itself. Only equality is asked,
/// so a value of another side that has no equivalent of this type can be dropped.
pub fn join_type(sides: &[Program]) -> Result<ExprType, Error> {
    let domain = Domain::of(sides)?;
    let at_home = |ty: &ExprType| match domain {
        Domain::Truths | Domain::Numbers => ty.is_number(),
        Domain::Dates | Domain::Timestamps => ty.is_time(),
        _ => Domain::of_type(*ty) == domain,
    };
    Ok(match sides.iter().map(Program::ty).find(at_home) {
        Some(ExprType::Moment) => ExprType::TIMESTAMP,
        Some(ExprType::Number) => ExprType::Declared(Type::Numeric),
        Some(ExprType::Null) | None => ExprType::Cell,
        Some(ty) => ty,
    })
}

impl Program {
    /// Converts a side of a join to the [`join_type`]. A value that does not convert joins nothing.
    pub fn joined_as(self, ty: ExprType) -> Result<Self, Error> {
        match ty.declared() {
            None => self.grouped(),
            Some(_) if self.ty == ty => Ok(self),
            Some(declared) => self.converted(Conversion::Equivalent(declared), ty),
        }
    }

    /// Gives equal values one form, so that they fall into one group. `COALESCE(cell, 1.5)` gives
    /// the number 1.5 in one row, and in the next a cell with that spelling.
    pub fn grouped(self) -> Result<Self, Error> {
        if self.ty == ExprType::Cell && self.as_input().is_none() {
            return self.converted(Conversion::Cell, ExprType::Cell);
        }
        Ok(self)
    }
}
