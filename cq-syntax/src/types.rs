//! The one type system, for columns and for expressions. PostgreSQL's types are the model.

use std::fmt;

use crate::session::{Collation, Labels, Zone};

/// The type of a column or of an expression. It says how values compare, sort and print.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Type {
    /// A truth value, held as 0 or 1.
    Boolean,
    /// PostgreSQL's `integer` and `smallint`. Unlike that of wider integers, their sum divides as an integer.
    SmallInteger,
    /// A 64-bit signed integer.
    Integer,
    /// An integer that may need more than 64 bits, such as SQL's `UBIGINT`.
    BigInteger,
    /// An exact number, rounded on input to `scale` digits after the point.
    Decimal {
        /// The most digits in all.
        precision: u8,
        /// The digits after the point.
        scale: u8,
    },
    /// An exact number of any size, which prints without trailing zeros.
    Numeric,
    /// PostgreSQL's `numeric` without a scale. `1.5` and `1.50` are equal, and each prints as it was given.
    VaryingDecimal,
    /// An IEEE float of 32 bits.
    Real,
    /// An IEEE float of 64 bits.
    Float,
    /// Text that sorts by its bytes, even where it looks like a number.
    Text,
    /// The same in a column that nobody has declared. Beside a number it is read as one, so the code `07` is 7 there.
    UndeclaredText,
    /// SQL's `CHAR(n)`: text whose trailing spaces are padding. It is held without them.
    Char,
    /// A result's column that shows a database's `char(n)`. It prints with its padding, up to this many characters.
    ShownChar(u32),
    /// Text that sorts, and changes its case, as a database's collation says.
    Collated {
        /// Its collation.
        collation: Collation,
        /// Whether it is a `CHAR(n)`.
        is_padded: bool,
    },
    /// A day of the Gregorian calendar.
    Date,
    /// A time of day.
    Time,
    /// A date and a time of day, in no zone.
    Timestamp,
    /// SQL's `TIMESTAMP WITH TIME ZONE`: a point in time, which is read, printed and cut into days in this zone.
    Instant(Zone),
    /// Months, days and a time, of which the first two vary in length.
    Interval,
    /// A UUID, held as its text in lower case.
    Uuid,
    /// Bytes, held as the text `\x00ff`.
    Bytes,
    /// One of some labels, which sort in the order of their list.
    Enum(Labels),
    /// The type of the constant `NULL`, which fits every other. No column has it.
    Null,
    /// The type of a column that has started without a declaration and without rows. Each cell goes by its spelling.
    Cell,
    /// A number computed from cells. It is an integer if they were spelled as integers. No column has it.
    Number,
}

impl Type {
    /// The type of a column that is declared so, or not at all.
    pub fn of_column(declared: Option<Self>) -> Self {
        declared.unwrap_or(Self::Cell)
    }

    /// The type of a computed decimal, of which only the scale is known.
    pub const fn decimal(scale: u8) -> Self {
        Self::Decimal { precision: u8::MAX, scale }
    }

    /// The type with which a column of such values is declared.
    #[inline]
    pub fn declared(self) -> Option<Self> {
        (!matches!(self, Self::Null | Self::Cell | Self::Number)).then_some(self)
    }

    /// Whether its values are numbers. Truth values count as such.
    pub fn is_numeric(self) -> bool {
        self.is_integer()
            || self.is_float()
            || matches!(
                self,
                Self::Decimal { .. } | Self::Numeric | Self::VaryingDecimal | Self::Number
            )
    }

    /// Whether its values are whole numbers that divide as such.
    pub fn is_integer(self) -> bool {
        matches!(self, Self::Boolean | Self::SmallInteger | Self::Integer | Self::BigInteger)
    }

    /// Whether it is an IEEE float.
    pub fn is_float(self) -> bool {
        matches!(self, Self::Real | Self::Float)
    }

    /// Whether it is text, under any collation.
    pub fn is_text(self) -> bool {
        matches!(
            self,
            Self::Text
                | Self::UndeclaredText
                | Self::Char
                | Self::ShownChar(_)
                | Self::Collated { .. }
        )
    }

    /// Whether it is text whose trailing spaces do not count.
    pub fn is_padded(self) -> bool {
        matches!(self, Self::Char | Self::ShownChar(_) | Self::Collated { is_padded: true, .. })
    }

    /// Whether it is a date, a timestamp or an instant.
    pub fn is_moment(self) -> bool {
        matches!(self, Self::Date | Self::Timestamp | Self::Instant(_))
    }

    /// Whether equal values can print differently, so that they are joined and grouped by a key of their own.
    pub fn has_spellings(self) -> bool {
        matches!(self, Self::VaryingDecimal | Self::Interval)
    }

    /// `None` unless it is text that sorts by a collation.
    pub fn collation(self) -> Option<Collation> {
        if let Self::Collated { collation, .. } = self { Some(collation) } else { None }
    }

    /// The type of text under a collation, or else under the order of bytes.
    pub fn text(collation: Option<Collation>, is_padded: bool) -> Self {
        match collation {
            Some(collation) => Self::Collated { collation, is_padded },
            None if is_padded => Self::Char,
            None => Self::Text,
        }
    }

    /// The same type in a session with this zone.
    #[must_use]
    pub fn in_zone(self, zone: Zone) -> Self {
        if let Self::Instant(_) = self { Self::Instant(zone) } else { self }
    }
}

/// Its name in SQL.
impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Decimal { precision: u8::MAX, .. } | Self::Numeric | Self::VaryingDecimal => {
                "NUMERIC"
            }
            Self::Decimal { precision, scale } => return write!(f, "DECIMAL({precision},{scale})"),
            Self::Boolean => "BOOLEAN",
            Self::SmallInteger | Self::Integer => "INTEGER",
            Self::BigInteger => "BIGINTEGER",
            Self::Real => "REAL",
            Self::Float => "FLOAT",
            Self::Char | Self::ShownChar(_) | Self::Collated { is_padded: true, .. } => "CHAR",
            Self::Text | Self::UndeclaredText | Self::Collated { .. } => "TEXT",
            Self::Date => "DATE",
            Self::Time => "TIME",
            Self::Timestamp => "TIMESTAMP",
            Self::Instant(_) => "TIMESTAMPTZ",
            Self::Interval => "INTERVAL",
            Self::Uuid => "UUID",
            Self::Bytes => "BYTEA",
            Self::Enum(_) => "ENUM",
            Self::Null => "NULL",
            Self::Cell => "ANY",
            Self::Number => "NUMBER",
        })
    }
}
