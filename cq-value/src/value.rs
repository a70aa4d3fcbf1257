//! One cell.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;

use smol_str::{SmolStr, ToSmolStr};

use crate::{Column, ColumnDefault, Decimal, Error, Type};

/// A cell of a table or of a result. Dates and timestamps are ISO text, and booleans are 0 and 1.
///
/// Numbers are equal if their values are. The order is NULL, numbers, text. NULL prints as nothing.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Value {
    /// No value. It joins nothing and passes no comparison.
    #[default]
    Null,
    /// An integer.
    Int(i64),
    /// An exact number.
    Decimal(Decimal),
    /// Text.
    Text(Text),
}

/// A string that is cheap to clone.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Text(SmolStr);

impl Value {
    /// Reads a cell with no declared type: an integer if it is written as one canonically, such as
    /// `7` or `-12`, and otherwise text as written, such as `007` or `1.50`.
    #[inline]
    pub fn from_cell(cell: &str) -> Self {
        Self::canonical_integer(cell.as_bytes()).map_or_else(|| cell.into(), Self::Int)
    }

    /// That of a column in a row that leaves it out. `None` if its default is unknown.
    pub fn default_of(column: &Column) -> Option<Self> {
        match column.default() {
            ColumnDefault::Null => Some(Self::Null),
            ColumnDefault::Constant(text) => Some(Self::from_cell(text)),
            _ => None,
        }
    }

    /// Whether it is NULL.
    #[inline]
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// Its value, if it is a whole number that fits.
    #[inline]
    pub fn as_i64(&self) -> Option<i64> {
        match self {
            Self::Int(number) => Some(*number),
            Self::Decimal(number) => number.to_i64(),
            _ => None,
        }
    }

    /// Its text, if it is text.
    #[inline]
    pub fn as_str(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// Reads it as a number, even if it is text.
    #[inline]
    pub fn to_decimal(&self) -> Result<Decimal, Error> {
        match self {
            Self::Int(number) => Ok((*number).into()),
            Self::Decimal(number) => Ok(number.clone()),
            Self::Text(text) => text.trim().parse(),
            Self::Null => Err(Error::new("NULL", "a number")),
        }
    }

    /// Prints it as a column of this type does: `1.50` for `DECIMAL(9,2)`, `true` for `BOOLEAN`.
    pub fn display_as(&self, ty: Option<Type>) -> impl fmt::Display {
        fmt::from_fn(move |f| match (self, ty) {
            (Self::Int(truth), Some(Type::Boolean)) => write!(f, "{}", *truth != 0),
            (Self::Decimal(number), Some(Type::Decimal { scale, .. })) => {
                write!(f, "{number:.0$}", scale.into())
            }
            _ => write!(f, "{self}"),
        })
    }

    pub(crate) fn to_text(&self) -> Text {
        if let Self::Text(text) = self { text.clone() } else { Text(self.to_smolstr()) }
    }

    /// The integer that is printed as just these bytes, if there is one.
    #[inline]
    pub fn canonical_integer(cell: &[u8]) -> Option<i64> {
        let digits = cell.strip_prefix(b"-").unwrap_or(cell);
        if !matches!(digits, [b'1'..=b'9', ..]) || digits.len() > 19 {
            return (cell == b"0").then_some(0);
        }
        // Nineteen digits cannot overflow a `u64`.
        let magnitude = digits.iter().try_fold(0_u64, |sum, digit| {
            digit.is_ascii_digit().then(|| sum * 10 + u64::from(digit - b'0'))
        })?;
        if digits.len() < cell.len() {
            0_i64.checked_sub_unsigned(magnitude)
        } else {
            magnitude.try_into().ok()
        }
    }
}

impl Ord for Value {
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Int(a), Self::Int(b)) => a.cmp(b),
            (Self::Text(a), Self::Text(b)) => a.cmp(b),
            (Self::Text(_), _) => Ordering::Greater,
            (_, Self::Text(_)) => Ordering::Less,
            (Self::Null, _) | (_, Self::Null) => other.is_null().cmp(&self.is_null()),
            _ => self.to_decimal().ok().cmp(&other.to_decimal().ok()),
        }
    }
}

impl PartialOrd for Value {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Value {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Text(a), Self::Text(b)) => a == b,
            _ => self.cmp(other).is_eq(),
        }
    }
}

impl Eq for Value {}

impl Hash for Value {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self {
            Self::Null => state.write_u8(0),
            // An integer equals the decimal of its value, and so must hash like it.
            Self::Int(number) => Decimal::from(*number).hash(state),
            Self::Decimal(number) => number.hash(state),
            Self::Text(text) => text.hash(state),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.pad(""),
            Self::Int(number) => number.fmt(f),
            Self::Decimal(number) => number.fmt(f),
            Self::Text(text) => f.pad(text),
        }
    }
}

macro_rules! from {
    ($($source:ty => |$value:ident| $body:expr;)*) => {$(
        impl From<$source> for Value {
            #[inline(always)]
            fn from($value: $source) -> Self { $body }
        }
    )*};
}

from! {
    i64 => |number| Self::Int(number);
    i32 => |number| Self::Int(number.into());
    u32 => |number| Self::Int(number.into());
    bool => |truth| Self::Int(truth.into());
    Decimal => |number| Self::Decimal(number);
    &str => |text| Self::Text(Text(text.into()));
    String => |text| Self::Text(Text(text.into()));
    &String => |text| Self::Text(Text(text.into()));
    &Value => |value| value.clone();
}

impl<T: Into<Value>> From<Option<T>> for Value {
    #[inline]
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

impl Deref for Text {
    type Target = str;
    #[inline]
    fn deref(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&**self, f)
    }
}
