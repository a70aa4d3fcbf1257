//! What a function takes at one position, and how well each type fits there.

use cq_syntax::{Dialect, Session, Type};

use crate::error::Error;
use crate::expression::Program;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Parameter {
    /// An integer of at most 64 bits.
    Integer,
    /// Any number, whose fraction the kernel cuts off.
    Count,
    /// An integer or an exact decimal, in its own type.
    Exact,
    /// The same, where PostgreSQL would rather make a float of an integer.
    Fraction,
    Real,
    Float,
    Text,
    Bytes,
    Date,
    Time,
    Timestamp,
    Instant,
    Interval,
    /// Text or a cell, as it is spelled.
    Spelled,
    /// Anything, in the one type of all operands.
    Common,
}

// What it costs to read an operand as a parameter. The cheaper way is the one that PostgreSQL prefers.
const FITS: u32 = 0;
const NEAR: u32 = 1;
const WIDER: u32 = 2;
const FAR: u32 = 3;
/// From here on, only SQLite converts without being asked.
const PARSED: u32 = 6;
const LAST_RESORT: u32 = 12;
/// For a constant that is no such value. If nothing else fits, the conversion then says what is wrong with it.
const HOPELESS: u32 = 100;

impl Parameter {
    /// `None` if the operand cannot be read as it.
    pub(super) fn cost(self, operand: &Program, session: Session) -> Option<u32> {
        let ty = operand.ty();
        let is_postgres = session.dialect == Dialect::Postgres;
        // PostgreSQL has no integer type of over 64 bits.
        let is_integer = ty.is_integer() && !(is_postgres && ty == Type::BigInteger);
        let is_exact = ty.is_numeric() && !ty.is_float();
        Some(match (self, ty) {
            (Self::Common, _) => FITS,
            (_, Type::Null) => NEAR,
            (Self::Text, _) if ty.is_text() => FITS,
            _ if operand.as_quoted().is_some() => match self {
                _ if !self.takes_quoted(operand, session) => HOPELESS,
                // Given the choice, PostgreSQL reads a constant in quotes as a float.
                Self::Fraction => WIDER,
                _ => NEAR,
            },
            _ if ty.is_text() || ty == Type::Cell => PARSED + self.rank_for_cells()?,

            (Self::Integer, _) if is_integer => FITS,
            (Self::Integer, Type::Number | Type::BigInteger) => FAR,
            (Self::Count, _) if ty.is_numeric() => FITS,
            (Self::Exact, _) if is_exact => FITS,
            (Self::Fraction, _) if is_exact => {
                if is_integer {
                    FAR
                } else {
                    FITS
                }
            }
            (Self::Real, Type::Real) | (Self::Float, Type::Float) => FITS,
            (Self::Float, Type::Real) => NEAR,
            (Self::Float, _) if is_exact => {
                if is_integer {
                    WIDER
                } else {
                    FAR + 1
                }
            }

            (Self::Date, Type::Date)
            | (Self::Time, Type::Time)
            | (Self::Timestamp, Type::Timestamp)
            | (Self::Instant, Type::Instant(_))
            | (Self::Interval, Type::Interval)
            | (Self::Bytes, Type::Bytes) => FITS,
            (Self::Timestamp, Type::Date)
            | (Self::Instant, Type::Timestamp)
            | (Self::Interval, Type::Time) => WIDER,
            (Self::Instant, Type::Date) => {
                if is_postgres {
                    NEAR
                } else {
                    FAR
                }
            }
            (Self::Timestamp, Type::Instant(_)) => LAST_RESORT,
            (Self::Text, _) if ty != Type::Bytes => LAST_RESORT,
            _ => return None,
        })
    }

    /// The order in which a cell is tried as each parameter.
    fn rank_for_cells(self) -> Option<u32> {
        match self {
            Self::Exact | Self::Count => Some(0),
            Self::Fraction | Self::Text | Self::Spelled => Some(1),
            Self::Float | Self::Timestamp => Some(2),
            Self::Integer | Self::Date => Some(3),
            Self::Interval | Self::Time | Self::Instant => Some(4),
            Self::Real | Self::Bytes | Self::Common => None,
        }
    }

    fn takes_quoted(self, operand: &Program, session: Session) -> bool {
        self != Self::Spelled && self.convert(operand.clone(), session).is_ok()
    }

    pub(super) fn convert(self, operand: Program, session: Session) -> Result<Program, Error> {
        let ty = match self {
            Self::Common | Self::Spelled => return Ok(operand),
            Self::Text if operand.ty().is_text() => return Ok(operand),
            Self::Text => return operand.cast(Type::Text, session.dialect),
            Self::Integer if operand.ty().is_integer() => return Ok(operand),
            // In PostgreSQL, a number in quotes keeps its places.
            Self::Exact | Self::Fraction
                if session.dialect == Dialect::Postgres
                    && operand.as_quoted().is_some_and(|text| text.contains('.')) =>
            {
                Type::VaryingDecimal
            }
            Self::Count | Self::Exact | Self::Fraction => return operand.number(),
            Self::Integer => return operand.read_as(Type::Integer),
            Self::Instant if matches!(operand.ty(), Type::Instant(_)) => return Ok(operand),
            Self::Instant => Type::Instant(session.zone),
            Self::Real => Type::Real,
            Self::Float => Type::Float,
            Self::Bytes => Type::Bytes,
            Self::Date => Type::Date,
            Self::Time => Type::Time,
            Self::Timestamp => Type::Timestamp,
            Self::Interval => Type::Interval,
        };
        // SQLite's cast would cut the time off a date in quotes.
        let is_spelled = operand.ty().is_text() || operand.ty() == Type::Cell;
        if is_spelled && session.dialect == Dialect::Sqlite {
            operand.read_as(ty)
        } else {
            operand.cast(ty, session.dialect)
        }
    }
}
