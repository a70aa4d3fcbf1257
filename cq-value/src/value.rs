//! One cell.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::Deref;

use cq_number::{Decimal, Sum, canonical_integer};
use smol_str::{SmolStr, ToSmolStr};

use crate::error::Error;
use crate::number::{compare_floats, write_float};
use crate::time::{Date, Interval, Time, Timestamp};
use cq_syntax::{Column, ColumnDefault, Type, Zone};

/// A cell of a table or of a result. Truth values are 0 and 1, and UUIDs, bytes and enums are their text.
///
/// Values are equal if they print alike in one column, so `2` equals the float `2.0`, and `1 mon` differs from
/// `30 days`. [`compare`](Self::compare) is SQL's comparison. NULL is the least, and prints as nothing.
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
    /// A [`Type::VaryingDecimal`]: an exact number, and the digits that it shows after the point.
    Scaled(Decimal, u16),
    /// A float. NaN and the infinities of the exact types are held so too.
    Float(f64),
    /// Text.
    Text(Text),
    /// A date.
    Date(Date),
    /// A time of day.
    Time(Time),
    /// A date and a time, in no zone.
    Timestamp(Timestamp),
    /// A point in time, as its timestamp in UTC.
    Instant(Timestamp),
    /// An interval.
    Interval(Interval),
    /// What an expression gives where it fails. The engine passes it on as it does NULL, and gives out no row that has one.
    #[doc(hidden)]
    Failed(Error),
}

/// A string that is cheap to clone.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Text(SmolStr);

impl Value {
    /// Reads a cell with no declared type: an integer if it is written as one canonically, such as
    /// `7` or `-12`, and otherwise text as written, such as `007` or `1.50`.
    #[inline]
    pub fn from_cell(cell: &str) -> Self {
        canonical_integer(cell.as_bytes()).map_or_else(|| cell.into(), Self::Int)
    }

    /// An integer of any size.
    pub fn whole(number: Decimal) -> Self {
        number.to_i64().map_or(Self::Decimal(number), Self::Int)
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

    /// Why its expression has failed, if it has.
    #[doc(hidden)]
    #[inline]
    pub fn failure(&self) -> Option<&Error> {
        if let Self::Failed(error) = self { Some(error) } else { None }
    }

    /// Whether it is a number of any kind. Text that spells one is not.
    #[inline]
    pub fn is_number(&self) -> bool {
        matches!(self, Self::Int(_) | Self::Decimal(_) | Self::Scaled(..) | Self::Float(_))
    }

    /// Whether it is NaN, or an infinite number.
    #[inline]
    pub fn is_special(&self) -> bool {
        matches!(self, Self::Float(number) if !number.is_finite())
    }

    /// Its value, if it is a whole number that fits.
    #[inline]
    pub fn as_i64(&self) -> Option<i64> {
        match self {
            Self::Int(number) => Some(*number),
            _ if self.is_number() => self.to_decimal().ok()?.to_i64(),
            _ => None,
        }
    }

    /// The nearest float, if it is a number.
    #[inline]
    pub fn as_f64(&self) -> Option<f64> {
        match self {
            Self::Int(number) => Some(*number as f64),
            Self::Decimal(number) | Self::Scaled(number, _) => Some(number.to_f64()),
            Self::Float(number) => Some(*number),
            _ => None,
        }
    }

    /// Its text, if it is text.
    #[inline]
    pub fn as_str(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }

    /// Reads it as a number, even if it is text. A float gives the shortest decimal that denotes it.
    #[inline]
    pub fn to_decimal(&self) -> Result<Decimal, Error> {
        match self {
            Self::Int(number) => Ok((*number).into()),
            Self::Decimal(number) | Self::Scaled(number, _) => Ok(number.clone()),
            Self::Float(number) if number.is_finite() => Ok(Decimal::try_from(*number)?),
            Self::Text(text) => Ok(text.trim().parse()?),
            Self::Null => Err(Error::new("NULL", "a number")),
            _ => Err(Error::new(&self.to_text(), "a finite number")),
        }
    }

    /// The term that it is in a sum.
    pub fn to_sum(&self) -> Result<Sum, Error> {
        match self {
            Self::Float(number) => Ok(Sum::of_float(*number)),
            Self::Text(text) => Ok(Sum::from_text(text)?),
            _ => Ok(Sum::from(&self.to_decimal()?)),
        }
    }

    /// A value that [gives this sum back](Self::to_sum).
    pub fn of_sum(sum: &Sum) -> Self {
        if sum.special().is_none() { sum.to_decimal().into() } else { sum.to_text().into() }
    }

    /// The digits that it shows after the point, as an exact number of this type.
    pub fn scale(&self, ty: Type) -> u16 {
        match (self, ty) {
            (Self::Scaled(_, scale), _) => *scale,
            (_, Type::Decimal { scale, .. }) => scale.into(),
            (Self::Decimal(number), _) => number.least_scale(),
            _ => 0,
        }
    }

    /// Prints it as a column of this type does: `1.50` for `DECIMAL(9,2)`, `true` for `BOOLEAN`.
    pub fn display_as(&self, ty: Option<Type>) -> impl fmt::Display {
        fmt::from_fn(move |f| match (self, ty) {
            (Self::Int(truth), Some(Type::Boolean)) => write!(f, "{}", *truth != 0),
            (Self::Decimal(number), Some(Type::Decimal { scale, .. })) => {
                write!(f, "{number:.0$}", scale.into())
            }
            (Self::Float(number), Some(Type::Real)) => write_float(f, *number as f32, f32::DIGITS),
            (Self::Instant(instant), Some(Type::Instant(zone))) => instant.write_in(f, zone),
            (Self::Text(text), _) => f.write_str(&text.shown_as(ty)),
            _ => write!(f, "{self}"),
        })
    }

    pub(crate) fn to_text(&self) -> Text {
        if let Self::Text(text) = self { text.clone() } else { Text(self.to_smolstr()) }
    }

    /// SQL's order, in which NaN is the greatest number. Text goes by its bytes.
    #[inline]
    pub fn compare(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Int(a), Self::Int(b)) => a.cmp(b),
            (Self::Text(a), Self::Text(b)) => a.cmp(b),
            (Self::Timestamp(a), Self::Timestamp(b)) | (Self::Instant(a), Self::Instant(b)) => {
                a.cmp(b)
            }
            (Self::Float(a), Self::Float(b)) => compare_floats(*a, *b),
            (Self::Decimal(a) | Self::Scaled(a, _), Self::Decimal(b) | Self::Scaled(b, _)) => {
                a.cmp(b)
            }
            _ => self.compare_others(other),
        }
    }

    fn compare_others(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Date(a), Self::Date(b)) => a.cmp(b),
            (Self::Time(a), Self::Time(b)) => a.cmp(b),
            (Self::Failed(a), Self::Failed(b)) => a.cmp(b),
            (Self::Interval(a), Self::Interval(b)) => a.length().cmp(&b.length()),
            // Any finite number will do beside one that is not.
            (Self::Float(a), _) if self.is_special() && other.is_number() => {
                compare_floats(*a, 0.0)
            }
            (_, Self::Float(b)) if other.is_special() && self.is_number() => {
                compare_floats(0.0, *b)
            }
            _ if self.is_number() && other.is_number() => {
                self.to_decimal().ok().cmp(&other.to_decimal().ok())
            }
            _ => self.kind().cmp(&other.kind()),
        }
    }

    /// Values of different kinds sort by this.
    fn kind(&self) -> u8 {
        match self {
            Self::Null => 0,
            Self::Int(_) | Self::Decimal(_) | Self::Scaled(..) | Self::Float(_) => 1,
            Self::Text(_) => 2,
            Self::Date(_) => 3,
            Self::Time(_) => 4,
            Self::Timestamp(_) => 5,
            Self::Instant(_) => 6,
            Self::Interval(_) => 7,
            Self::Failed(_) => 8,
        }
    }

    /// What tells it from the other values that [compare](Self::compare) as equal.
    #[inline]
    fn spelling(&self) -> [i32; 2] {
        match self {
            Self::Scaled(number, scale) => [i32::from(*scale) - i32::from(number.least_scale()), 0],
            Self::Float(zero) if *zero == 0.0 => [0, zero.is_sign_negative().into()],
            Self::Interval(interval) => [interval.months, interval.days],
            _ => [0; 2],
        }
    }

    /// The one value that stands for all that compare as equal to it.
    #[must_use]
    pub fn key(self) -> Self {
        match self {
            Self::Scaled(number, _) => Self::Decimal(number),
            // Minus zero plus zero is zero.
            Self::Float(number) => Self::Float(number + 0.0),
            Self::Interval(interval) => Self::Interval(interval.key()),
            other => other,
        }
    }
}

impl Ord for Value {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Int(a), Self::Int(b)) => a.cmp(b),
            (Self::Text(a), Self::Text(b)) => a.cmp(b),
            _ => self.compare(other).then_with(|| self.spelling().cmp(&other.spelling())),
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
            (Self::Int(a), Self::Int(b)) => a == b,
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
            Self::Text(text) => text.hash(state),
            Self::Date(date) => date.hash(state),
            Self::Time(time) => time.hash(state),
            Self::Timestamp(timestamp) | Self::Instant(timestamp) => timestamp.hash(state),
            Self::Interval(interval) => interval.hash(state),
            // Equal numbers of different kinds must hash alike.
            _ => self.to_decimal().unwrap_or_default().hash(state),
        }
    }
}

/// As PostgreSQL prints it, with an instant in UTC.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.pad(""),
            Self::Int(number) => number.fmt(f),
            Self::Decimal(number) => number.fmt(f),
            Self::Scaled(number, scale) => write!(f, "{number:.0$}", usize::from(*scale)),
            Self::Float(number) => write_float(f, *number, f64::DIGITS),
            Self::Text(text) => f.pad(text),
            Self::Date(date) => date.fmt(f),
            Self::Time(time) => time.fmt(f),
            Self::Timestamp(timestamp) => timestamp.fmt(f),
            Self::Instant(instant) => instant.write_in(f, Zone::UTC),
            Self::Interval(interval) => interval.fmt(f),
            Self::Failed(error) => error.fmt(f),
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
    f64 => |number| Self::Float(number);
    Decimal => |number| Self::Decimal(number);
    Date => |date| Self::Date(date);
    Time => |time| Self::Time(time);
    Timestamp => |timestamp| Self::Timestamp(timestamp);
    Interval => |interval| Self::Interval(interval);
    &str => |text| Self::Text(Text(text.into()));
    String => |text| Self::Text(Text(text.into()));
    SmolStr => |text| Self::Text(Text(text));
    &String => |text| Self::Text(Text(text.into()));
    &Value => |value| value.clone();
}

impl<T: Into<Value>> From<Option<T>> for Value {
    #[inline]
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

impl Text {
    /// With the padding that a column of this type shows.
    #[inline]
    pub fn shown_as(&self, ty: Option<Type>) -> Cow<'_, str> {
        let Some(Type::ShownChar(length)) = ty else { return Cow::Borrowed(self) };
        let padding = (length as usize).saturating_sub(self.chars().count());
        Cow::Owned([&**self, &" ".repeat(padding)].concat())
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
