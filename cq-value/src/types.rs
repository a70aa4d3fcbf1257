//! The types of expressions.

use cq_syntax::Type;

/// What is known of an expression's values before any row is seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ExprType {
    /// The constant `NULL`, which fits every type.
    Null,
    /// Values of this type. Computed numbers may have more digits than a column would take.
    Declared(Type),
    /// The cells of a column without a declared type. Each goes by its own spelling.
    Cell,
    /// A number computed from cells. It is an integer if they were spelled as integers.
    Number,
    /// A date or a timestamp, computed from a cell that was spelled as the one or the other.
    Moment,
}

/// Only the scale of a computed decimal matters.
const ANY_PRECISION: u8 = u8::MAX;

#[expect(missing_docs, reason = "the names say it all")]
impl ExprType {
    pub const INTEGER: Self = Self::Declared(Type::Integer);
    pub const TEXT: Self = Self::Declared(Type::Text);
    pub const DATE: Self = Self::Declared(Type::Date);
    pub const TIMESTAMP: Self = Self::Declared(Type::Timestamp);

    /// The type of a column that is declared so, or not at all.
    pub fn of_column(declared: Option<Type>) -> Self {
        declared.map_or(Self::Cell, Self::Declared)
    }

    pub(crate) fn decimal(scale: u8) -> Self {
        Self::Declared(Type::Decimal { precision: ANY_PRECISION, scale })
    }

    #[inline]
    pub fn declared(self) -> Option<Type> {
        if let Self::Declared(ty) = self { Some(ty) } else { None }
    }

    pub fn is_number(self) -> bool {
        self == Self::Number || self.declared().is_some_and(Type::is_numeric)
    }

    pub fn is_integer(self) -> bool {
        matches!(self, Self::Declared(Type::Integer | Type::BigInteger | Type::Boolean))
    }

    pub fn is_text(self) -> bool {
        matches!(self, Self::Declared(Type::Text | Type::Char))
    }

    pub fn is_time(self) -> bool {
        matches!(self, Self::DATE | Self::TIMESTAMP | Self::Moment)
    }

    /// The type that holds what is computed from two numbers, whose scales combine in this way.
    pub(crate) fn widened(self, other: Self, scales: fn(u8, u8) -> u8) -> Self {
        let either = |ty: Type| self == Self::Declared(ty) || other == Self::Declared(ty);
        let scale = |ty: Self| match ty {
            Self::Declared(Type::Decimal { scale, .. }) => Some(scale),
            _ => None,
        };
        let from_cells = self == Self::Number || other == Self::Number;
        let has_decimal = scale(self).or(scale(other)).is_some();
        if either(Type::Float) {
            Self::Declared(Type::Float)
        } else if either(Type::Numeric) || has_decimal && from_cells {
            Self::Declared(Type::Numeric)
        } else if has_decimal {
            Self::decimal(scales(scale(self).unwrap_or(0), scale(other).unwrap_or(0)))
        } else if from_cells {
            Self::Number
        } else {
            Self::INTEGER
        }
    }
}
