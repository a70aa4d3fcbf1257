//! How the values of each type become words.
//!
//! Dates, timestamps and decimals of a declared scale are integers, which compare and add as their
//! values do. A value for which that integer would not be exact is spilled.

use cq_storage::{
    NULL, Spill, Spilled, Word, as_integer, from_decimal, from_integer, pack, unpack,
};
use cq_value::{Decimal, Type, Value, timestamp_text};
use jiff::SignedDuration;
use jiff::civil::{Date, DateTime, Time, date};

use crate::spelling::{
    MAX_DIGITS, POWERS_OF_TEN, SECONDS_PER_DAY, Scaled, parse_date, parse_decimal, parse_timestamp,
};

const EPOCH: Date = date(1970, 1, 1);
/// The years 0 to 9999.
const DAYS: std::ops::RangeInclusive<i64> = -719_528..=2_932_896;

/// What an untagged word means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unit {
    /// That integer. Other values are tagged.
    One,
    /// That integer over `10^scale`.
    Scaled(u8),
    /// Days since 1970.
    Day,
    /// Microseconds since 1970.
    Microsecond,
}

/// Encodes and decodes the values of one type, or of a column without one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Codec {
    ty: Option<Type>,
    pub(crate) unit: Unit,
    pub(crate) takes: Takes,
    /// What the words of a decimal column stay below, in magnitude.
    bound: u64,
}

/// Which words of given values are the column's words as they are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Takes {
    Anything,
    /// Text, which includes integers.
    Text,
    /// The same, unless it ends in a space.
    UnpaddedText,
    Integers,
    OnlyNull,
}

impl Codec {
    /// The codec of this type.
    pub fn new(ty: Option<Type>) -> Self {
        let unit = match ty {
            Some(Type::Decimal { scale, .. }) if usize::from(scale) <= MAX_DIGITS => {
                Unit::Scaled(scale)
            }
            Some(Type::Date) => Unit::Day,
            Some(Type::Timestamp) => Unit::Microsecond,
            _ => Unit::One,
        };
        let takes = match ty {
            None => Takes::Anything,
            Some(Type::Text) => Takes::Text,
            Some(Type::Char) => Takes::UnpaddedText,
            Some(Type::Integer | Type::BigInteger | Type::Numeric) => Takes::Integers,
            _ => Takes::OnlyNull,
        };
        let bound = match ty {
            Some(Type::Decimal { precision, scale }) => {
                POWERS_OF_TEN.get(usize::from(precision.max(scale)))
            }
            _ => None,
        };
        Self { ty, unit, takes, bound: bound.map_or(u64::MAX, |bound| bound.unsigned_abs()) }
    }

    /// Its type.
    #[inline]
    pub fn ty(self) -> Option<Type> {
        self.ty
    }

    /// Whether an untagged word is the integer that it looks like.
    #[inline]
    pub fn keeps_integers(self) -> bool {
        self.unit == Unit::One
    }

    /// The word of a value of its type.
    pub fn encode(self, value: &Value, spill: &mut impl Spill) -> Word {
        match (self.unit, value.as_str()) {
            _ if value.is_null() => NULL,
            (Unit::One, _) => pack(value, spill),
            (Unit::Scaled(scale), None) => {
                let number = value.to_decimal().unwrap_or_default();
                let scaled =
                    number.parts().and_then(|(mantissa, own)| rescale(mantissa, own, scale));
                scaled.unwrap_or_else(|| spill.number(&number))
            }
            (_, Some(text)) => self.parse(text.as_bytes()).unwrap_or_else(|| spill.text(text)),
            (_, None) => spill.text(&value.to_string()),
        }
    }

    /// The value of a word.
    #[inline]
    pub fn decode(self, word: Word, spilled: &impl Spilled) -> Value {
        match (self.unit, as_integer(word)) {
            (Unit::One, _) | (_, None) => unpack(word, spilled).restored(self.ty),
            (Unit::Scaled(scale), Some(mantissa)) => Decimal::new(mantissa.into(), scale).into(),
            (Unit::Day, Some(days)) => date_text(date_of(days)),
            (Unit::Microsecond, Some(micros)) => {
                let midnight = DateTime::from_parts(EPOCH, Time::midnight());
                timestamp_text(midnight.saturating_add(SignedDuration::from_micros(micros)))
            }
        }
    }

    /// The word of a number or a time that is spelled the usual way. `None` leaves all else, right or
    /// wrong, to [`Value::cast`], which gives the same wherever this gives anything.
    #[inline(always)]
    pub fn parse(self, text: &[u8]) -> Option<Word> {
        match self.unit {
            Unit::Scaled(_) => self.fit(parse_decimal(text)?),
            Unit::Day => from_integer(parse_date(text)?),
            _ if self.ty == Some(Type::Integer) => from_integer(Value::canonical_integer(text)?),
            _ => self.parse_other(text),
        }
    }

    #[inline(never)]
    fn parse_other(self, text: &[u8]) -> Option<Word> {
        match self.ty? {
            Type::BigInteger => from_integer(Value::canonical_integer(text)?),
            Type::Numeric | Type::Float => shortest(parse_decimal(text)?),
            Type::Timestamp => from_integer(parse_timestamp(text)?),
            _ => None,
        }
    }

    /// The word of `mantissa / 10^scale`. As with [`parse`](Self::parse), `None` leaves it to a cast.
    #[inline(always)]
    pub fn of_number(self, mantissa: i64, scale: u8) -> Option<Word> {
        match self.ty {
            Some(Type::Decimal { .. }) => self.fit(Scaled { mantissa, scale }),
            Some(Type::Numeric | Type::Float) => shortest(Scaled { mantissa, scale }),
            _ if scale == 0 && self.takes != Takes::OnlyNull => from_integer(mantissa),
            _ => None,
        }
    }

    /// The same for a date, in days since 1970.
    #[inline(always)]
    pub fn of_days(self, days: i64) -> Option<Word> {
        from_integer(days).filter(|_| self.unit == Unit::Day && DAYS.contains(&days))
    }

    /// The same for a timestamp, in microseconds since 1970.
    #[inline(always)]
    pub fn of_microseconds(self, count: i64) -> Option<Word> {
        let days = count.div_euclid(SECONDS_PER_DAY * 1_000_000);
        from_integer(count).filter(|_| self.unit == Unit::Microsecond && DAYS.contains(&days))
    }

    /// The word of a number in a decimal column, if it needs no rounding and is within the precision.
    #[inline(always)]
    pub(crate) fn fit(self, number: Scaled) -> Option<Word> {
        let Unit::Scaled(scale) = self.unit else { return None };
        let word = rescale(number.mantissa, number.scale, scale)?;
        (word.cast_signed().unsigned_abs() < self.bound).then_some(word)
    }
}

/// The word of a number in a column without a scale of its own.
#[inline(always)]
fn shortest(Scaled { mut mantissa, mut scale }: Scaled) -> Option<Word> {
    while scale > 0 && mantissa % 10 == 0 {
        mantissa /= 10;
        scale -= 1;
    }
    // A double holds any 15 digits, so they need no rounding.
    from_decimal(mantissa, scale)
        .filter(|_| mantissa.unsigned_abs() < POWERS_OF_TEN[15].unsigned_abs())
}

#[inline(always)]
fn rescale(mantissa: i64, from: u8, to: u8) -> Option<Word> {
    from_integer(mantissa.checked_mul(*POWERS_OF_TEN.get(usize::from(to.checked_sub(from)?))?)?)
}

pub(crate) fn date_of(days: i64) -> Date {
    EPOCH.saturating_add(SignedDuration::from_secs(days.saturating_mul(SECONDS_PER_DAY)))
}

fn date_text(date: Date) -> Value {
    let digit = |number: i16, place: i16| b'0' + (number / place % 10).unsigned_abs() as u8;
    let year = date.year();
    let month = date.month().into();
    let day = date.day().into();
    let year = [1000, 100, 10, 1].map(|place| digit(year, place));
    let mut text =
        [0, 0, 0, 0, b'-', digit(month, 10), digit(month, 1), b'-', digit(day, 10), digit(day, 1)];
    text[..4].copy_from_slice(&year);
    str::from_utf8(&text).ok().into()
}
