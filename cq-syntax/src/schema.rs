//! Columns and their declared types.

use std::fmt;

/// A declared column type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Type {
    /// A 64-bit signed integer.
    Integer,
    /// An exact number with any digits after the point.
    Numeric,
    /// An exact number, rounded on input to `scale` digits after the point.
    Decimal {
        /// The most digits in all.
        precision: u8,
        /// The digits after the point.
        scale: u8,
    },
    /// A finite double, held as the shortest decimal that denotes it.
    Float,
    /// Text, even where it looks like a number.
    Text,
    /// A date, held as the text `YYYY-MM-DD`.
    Date,
    /// A date and time, held as the text `YYYY-MM-DD HH:MM:SS[.fraction]`.
    Timestamp,
    /// A truth value, held as 0 or 1.
    Boolean,
    /// SQL's `CHAR(n)`: text whose trailing spaces are padding. It is held without them.
    Char,
    /// An integer that may need more than 64 bits, such as SQL's `UBIGINT`.
    BigInteger,
}

impl Type {
    /// Whether values of this type are held and compared as numbers rather than as text.
    pub fn is_numeric(self) -> bool {
        !matches!(self, Self::Text | Self::Char | Self::Date | Self::Timestamp)
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Decimal { precision, scale } => write!(f, "DECIMAL({precision},{scale})"),
            other => f.write_str(&format!("{other:?}").to_uppercase()),
        }
    }
}

/// A column of a table or of a result.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Column {
    name: String,
    ty: Option<Type>,
    generated: bool,
    default: ColumnDefault,
}

/// What a column holds in a row that leaves it out.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ColumnDefault {
    /// NULL.
    Null,
    /// What a cell with this text would give.
    Constant(String),
    /// Something that only its database knows, such as the time or the next of a sequence.
    Unknown,
}

impl Column {
    /// A column with this name and, if given, this declared type.
    pub fn new(name: impl Into<String>, ty: Option<Type>) -> Self {
        Self { name: name.into(), ty, generated: false, default: ColumnDefault::Null }
    }

    /// The same column, with this `DEFAULT`.
    #[must_use]
    pub fn with_default(self, default: ColumnDefault) -> Self {
        Self { default, ..self }
    }

    /// Its `DEFAULT`.
    pub fn default(&self) -> &ColumnDefault {
        &self.default
    }

    /// Whether SQL computes it from the other columns. Input may leave it out, and what input gives
    /// for it is ignored.
    pub fn is_generated(&self) -> bool {
        self.generated
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its declared type.
    #[inline]
    pub fn ty(&self) -> Option<Type> {
        self.ty
    }

    /// The same column, declared as `GENERATED ALWAYS AS (...)`.
    pub fn generated(self) -> Self {
        Self { generated: true, ..self }
    }
}

impl From<&str> for Column {
    fn from(name: &str) -> Self {
        Self::new(name, None)
    }
}

impl From<String> for Column {
    fn from(name: String) -> Self {
        Self::new(name, None)
    }
}

/// What a declaration says of a column beyond its type, as far as that helps to read a change stream.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Remarks {
    /// Whether it is SQL's `TIME`, which is held as text.
    pub is_time_of_day: bool,
}
