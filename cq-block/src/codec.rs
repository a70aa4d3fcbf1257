//! How the values of each type become words.
//!
//! Dates, timestamps and decimals of a declared scale are integers, which compare and add as their
//! values do. A value for which that integer would not be exact is spilled.

use cq_storage::{
    NULL, Spill, Spilled, Word, as_integer, from_decimal, from_integer, pack, unpack,
};
use cq_value::internal::timestamp_text;
use cq_value::{Decimal, Type, Value};
use jiff::SignedDuration;
use jiff::civil::{Date, DateTime, Time, date};

const EPOCH: Date = date(1970, 1, 1);
const EPOCH_FROM_YEAR_0: i64 = 719_528;
const SECONDS_PER_DAY: i64 = 86_400;
pub(crate) const MICROS_PER_DAY: i64 = SECONDS_PER_DAY * 1_000_000;
/// The most digits that always fit a word.
const MAX_DIGITS: usize = 18;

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
    /// Whether an integer is a value of its type as it is.
    takes_integers: bool,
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
        let takes_integers = matches!(
            ty,
            None | Some(Type::Integer | Type::BigInteger | Type::Numeric | Type::Text | Type::Char)
        );
        Self { ty, unit, takes_integers }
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
            Unit::Scaled(_) => {
                parse_decimal(text).and_then(|(mantissa, scale)| self.fit(mantissa, scale))
            }
            Unit::Day => from_integer(parse_date(text)?),
            _ if self.ty == Some(Type::Integer) => from_integer(Value::canonical_integer(text)?),
            _ => self.parse_other(text),
        }
    }

    #[inline(never)]
    fn parse_other(self, text: &[u8]) -> Option<Word> {
        match self.ty? {
            Type::BigInteger => from_integer(Value::canonical_integer(text)?),
            Type::Numeric | Type::Float => {
                let (mut mantissa, mut scale) = parse_decimal(text)?;
                while scale > 0 && mantissa % 10 == 0 {
                    mantissa /= 10;
                    scale -= 1;
                }
                // A double holds any 15 digits, so they need no rounding.
                from_decimal(mantissa, scale).filter(|_| mantissa.abs() < POWERS_OF_TEN[15])
            }
            Type::Timestamp => from_integer(parse_timestamp(text)?),
            _ => None,
        }
    }

    /// The word of an integer that fits a word. `None` leaves it to [`Value::cast`].
    #[inline(always)]
    pub(crate) fn integer(self, number: i64) -> Option<Word> {
        if self.takes_integers { Some(number.cast_unsigned()) } else { self.fit(number, 0) }
    }

    /// The word of a number in a decimal column, if it needs no rounding and is within the precision.
    #[inline(always)]
    fn fit(self, mantissa: i64, own_scale: u8) -> Option<Word> {
        let (Some(Type::Decimal { precision, .. }), Unit::Scaled(scale)) = (self.ty, self.unit)
        else {
            return None;
        };
        let word = rescale(mantissa, own_scale, scale)?;
        let bound = POWERS_OF_TEN.get(usize::from(precision.max(scale)));
        bound.is_none_or(|bound| word.cast_signed().abs() < *bound).then_some(word)
    }
}

pub(crate) const POWERS_OF_TEN: [i64; MAX_DIGITS + 1] = {
    let mut powers = [1; MAX_DIGITS + 1];
    let mut exponent = 1;
    while exponent <= MAX_DIGITS {
        powers[exponent] = 10 * powers[exponent - 1];
        exponent += 1;
    }
    powers
};

#[inline(always)]
fn rescale(mantissa: i64, from: u8, to: u8) -> Option<Word> {
    from_integer(mantissa.checked_mul(*POWERS_OF_TEN.get(usize::from(to.checked_sub(from)?))?)?)
}

#[inline(always)]
fn digits(text: &[u8]) -> Option<i64> {
    text.iter()
        .try_fold(0, |sum, byte| byte.is_ascii_digit().then(|| sum * 10 + i64::from(byte - b'0')))
}

/// The mantissa and the scale of text such as `-12.50`.
#[inline(always)]
fn parse_decimal(text: &[u8]) -> Option<(i64, u8)> {
    let unsigned = text.strip_prefix(b"-").unwrap_or(text);
    if !unsigned.first()?.is_ascii_digit() || unsigned.len() > MAX_DIGITS {
        return None;
    }
    let (mut mantissa, mut point) = (0_i64, None);
    for (at, &byte) in unsigned.iter().enumerate() {
        match byte {
            b'0'..=b'9' => mantissa = mantissa * 10 + i64::from(byte - b'0'),
            b'.' if point.is_none() => point = Some(at),
            _ => return None,
        }
    }
    let scale = point.map_or(0, |point| unsigned.len() - point - 1);
    Some((if unsigned.len() < text.len() { -mantissa } else { mantissa }, scale as u8))
}

#[inline(always)]
fn parse_date(text: &[u8]) -> Option<i64> {
    let &[a, b, c, d, b'-', m, n, b'-', x, y] = text else { return None };
    let (year, month, day) = (digits(&[a, b, c, d])?, digits(&[m, n])?, digits(&[x, y])?);
    // Building a `Date` for this showed in the profile of every load.
    const DAYS_BEFORE: [i64; 13] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365];
    let (&start, &end) =
        (DAYS_BEFORE.get((month as usize).wrapping_sub(1))?, DAYS_BEFORE.get(month as usize)?);
    let is_leap = (year % 4 == 0) & ((year % 100 != 0) | (year % 400 == 0));
    let length = end - start + i64::from(is_leap & (month == 2));
    let leap_days =
        (year + 3) / 4 - (year + 99) / 100 + (year + 399) / 400 + i64::from(is_leap & (month > 2));
    (1..=length)
        .contains(&day)
        .then_some(365 * year + leap_days + start + day - 1 - EPOCH_FROM_YEAR_0)
}

fn parse_timestamp(text: &[u8]) -> Option<i64> {
    let (date, time) = text.split_at_checked(10)?;
    let &[b' ' | b'T', h, i, b':', m, n, b':', s, t, ref fraction @ ..] = time else { return None };
    let (hour, minute, second) = (digits(&[h, i])?, digits(&[m, n])?, digits(&[s, t])?);
    let micros = match fraction {
        [] => 0,
        [b'.', fraction @ ..] if (1..=6).contains(&fraction.len()) => {
            digits(fraction)? * POWERS_OF_TEN[6 - fraction.len()]
        }
        _ => return None,
    };
    let within_day = ((hour * 60 + minute) * 60 + second) * 1_000_000 + micros;
    (hour < 24 && minute < 60 && second < 60)
        .then_some(parse_date(date)? * MICROS_PER_DAY + within_day)
}

pub(crate) fn date_of(days: i64) -> Date {
    EPOCH.saturating_add(SignedDuration::from_secs(days.saturating_mul(SECONDS_PER_DAY)))
}

fn date_text(date: Date) -> Value {
    let digit = |number: i16, place: i16| b'0' + (number / place % 10).unsigned_abs() as u8;
    let (year, month, day) = (date.year(), date.month().into(), date.day().into());
    let year = [1000, 100, 10, 1].map(|place| digit(year, place));
    let mut text =
        [0, 0, 0, 0, b'-', digit(month, 10), digit(month, 1), b'-', digit(day, 10), digit(day, 1)];
    text[..4].copy_from_slice(&year);
    str::from_utf8(&text).ok().into()
}
