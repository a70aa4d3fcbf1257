//! How the values of each type become words.
//!
//! Times, floats and decimals of a declared scale are integers, which compare as their values do. A value that has no
//! such integer is kept as a long number, or as its text.

use std::ops::RangeInclusive;

use cq_storage::{
    NULL, Spill, Spilled, Word, as_decimal, as_integer, from_decimal, from_integer, pack_text,
};
use cq_value::{
    Column, Date, Decimal, Time, Timestamp, Type, Value, Zone, canonical_integer, is_code,
};

use crate::float::{exact_float, float_of, float_place, float_word};
use crate::pack::{pack, unpack};
use crate::spelling::{
    MAX_DIGITS, POWERS_OF_TEN, Scaled, parse_date, parse_decimal, parse_timestamp,
};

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
    /// Nanoseconds since midnight.
    Nanosecond,
    /// The place of a float among all floats.
    Float,
}

/// Encodes and decodes the values of one type, or of a column without one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Codec {
    ty: Option<Type>,
    pub(crate) unit: Unit,
    pub(crate) takes: Takes,
    /// What the words of a decimal column stay below, in magnitude.
    bound: u64,
    /// As [`Column::is_inferred`].
    pub(crate) is_inferred: bool,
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
        let ty = ty.and_then(Type::declared);
        let unit = match ty {
            Some(Type::Decimal { scale, .. }) if usize::from(scale) <= MAX_DIGITS => {
                Unit::Scaled(scale)
            }
            Some(Type::Date) => Unit::Day,
            Some(Type::Timestamp | Type::Instant(_)) => Unit::Microsecond,
            Some(Type::Time) => Unit::Nanosecond,
            Some(Type::Real | Type::Float) => Unit::Float,
            _ => Unit::One,
        };
        let takes = match ty {
            None => Takes::Anything,
            Some(ty) if ty.is_padded() => Takes::UnpaddedText,
            Some(ty) if ty.is_text() => Takes::Text,
            Some(Type::Enum(labels)) if labels.is_open() => Takes::Text,
            Some(Type::Integer | Type::BigInteger | Type::Numeric | Type::VaryingDecimal) => {
                Takes::Integers
            }
            _ => Takes::OnlyNull,
        };
        let bound = match ty {
            Some(Type::Decimal { precision, scale }) => {
                POWERS_OF_TEN.get(usize::from(precision.max(scale)))
            }
            _ => None,
        };
        Self {
            ty,
            unit,
            takes,
            is_inferred: false,
            bound: bound.map_or(u64::MAX, |bound| bound.unsigned_abs()),
        }
    }

    /// The codec of a table's column.
    pub fn of_column(column: &Column) -> Self {
        Self { is_inferred: column.is_inferred(), ..Self::new(column.ty()) }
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

    /// Whether untagged words sort as their values do. Text does not, though it may be spelled as an integer.
    pub fn keeps_order(self) -> bool {
        self.ty.is_none_or(|ty| self.unit != Unit::One || ty.is_numeric())
    }

    /// The greatest integer whose word would not sort after a value with this [rank](Value::rank).
    pub fn floor(self, rank: &Value) -> i64 {
        let end = |is_low: bool| if is_low { i64::MIN } else { i64::MAX };
        match rank {
            Value::Float(number) if self.unit == Unit::Float => float_place(*number),
            Value::Float(number) if rank.is_special() => end(*number < 0.0),
            Value::Date(date) => date.days(),
            Value::Time(time) => time.nanos(),
            Value::Timestamp(moment) | Value::Instant(moment) => {
                moment.nanos().div_euclid(1000) as i64
            }
            _ if rank.is_number()
                && let Ok(number) = rank.to_decimal() =>
            {
                let scale = if let Unit::Scaled(scale) = self.unit { scale } else { 0 };
                let scaled = &number * &Decimal::from(POWERS_OF_TEN[usize::from(scale)]);
                scaled.floor().unwrap_or_else(|| end(number < Decimal::ZERO))
            }
            _ => i64::MAX,
        }
    }

    /// The word of a value of its type.
    #[inline]
    pub fn encode(self, value: &Value, spill: &mut impl Spill) -> Word {
        let word = match (self.unit, value) {
            (_, Value::Null) => return NULL,
            (Unit::Float, Value::Float(number)) => float_word(*number),
            (Unit::Day, Value::Date(date)) => from_integer(date.days()),
            (Unit::Microsecond, Value::Timestamp(moment) | Value::Instant(moment)) => {
                moment.micros().and_then(from_integer)
            }
            (Unit::Nanosecond, Value::Time(time)) => from_integer(time.nanos()),
            (Unit::One, Value::Scaled(number, scale)) => with_places(number, *scale),
            (Unit::One, _) | (_, Value::Failed(_)) => return pack(value, spill),
            (Unit::Scaled(scale), _) if let Ok(number) = value.to_decimal() => {
                let scaled =
                    number.parts().and_then(|(mantissa, own)| rescale(mantissa, own, scale));
                return scaled.unwrap_or_else(|| spill.number(&number));
            }
            _ => None,
        };
        word.unwrap_or_else(|| pack_text(&value.to_string(), spill))
    }

    /// The value of a word.
    #[inline]
    pub fn decode(self, word: Word, spilled: &impl Spilled) -> Value {
        let Some(ty) = self.ty else { return unpack(word, spilled) };
        match (self.unit, as_integer(word)) {
            (Unit::One, Some(number)) if ty.is_integer() => Value::Int(number),
            (Unit::One, _) | (_, None) => decode_other(word, ty, spilled),
            (Unit::Scaled(scale), Some(mantissa)) => Decimal::new(mantissa.into(), scale).into(),
            (Unit::Float, Some(place)) => float_of(place).into(),
            (Unit::Day, Some(days)) => Date::from_stored(days).into(),
            (Unit::Nanosecond, Some(nanos)) => Time::from_nanos(nanos).into(),
            (Unit::Microsecond, Some(micros)) if ty == Type::Timestamp => {
                Timestamp::from_stored(micros).into()
            }
            (Unit::Microsecond, Some(micros)) => Value::Instant(Timestamp::from_stored(micros)),
        }
    }

    /// The word of a number or a time that is spelled the usual way. `None` leaves all else, right or
    /// wrong, to [`Value::cast`], which gives the same wherever this gives anything.
    #[inline(always)]
    pub fn parse(self, text: &[u8]) -> Option<Word> {
        match (self.unit, self.ty?) {
            (Unit::Scaled(_), _) => self.fit(parse_decimal(text)?),
            (Unit::Day, _) => from_integer(parse_date(text)?),
            (_, Type::Integer) => from_integer(canonical_integer(text)?),
            (_, Type::Numeric) if let Some(number) = canonical_integer(text) => {
                from_integer(number)
            }
            (_, ty) => self.parse_other(text, ty),
        }
    }

    #[inline(never)]
    fn parse_other(self, text: &[u8], ty: Type) -> Option<Word> {
        let normal =
            |number: f64| float_word(number).filter(|_| number.is_normal() || text == b"0");
        match ty {
            Type::SmallInteger | Type::BigInteger => self.of_number(canonical_integer(text)?, 0),
            Type::Numeric if self.is_inferred && is_code(text) => None,
            Type::Numeric | Type::VaryingDecimal => parse_decimal(text)
                .and_then(|Scaled { mantissa, scale }| self.of_number(mantissa, scale)),
            Type::Float => {
                let short = parse_decimal(text).and_then(exact_float);
                normal(short.or_else(|| str::from_utf8(text).ok()?.parse().ok())?)
            }
            Type::Real => normal(str::from_utf8(text).ok()?.parse::<f32>().ok()?.into()),
            Type::Timestamp => from_integer(parse_timestamp(text, Zone::UTC)?),
            Type::Instant(zone) => from_integer(parse_timestamp(text, zone)?),
            _ => None,
        }
    }

    /// The word of `mantissa / 10^scale`. As with [`parse`](Self::parse), `None` leaves it to a cast.
    #[inline(always)]
    pub fn of_number(self, mantissa: i64, scale: u8) -> Option<Word> {
        match self.ty {
            Some(Type::Decimal { .. }) => self.fit(Scaled { mantissa, scale }),
            _ if scale == 0 && self.takes != Takes::OnlyNull => from_integer(mantissa),
            Some(Type::SmallInteger) if scale == 0 => {
                from_integer(i32::try_from(mantissa).ok()?.into())
            }
            Some(Type::Numeric) => shortest(Scaled { mantissa, scale }),
            Some(Type::VaryingDecimal) => from_decimal(mantissa, scale),
            Some(Type::Float) => float_word(exact_float(Scaled { mantissa, scale })?),
            _ => None,
        }
    }

    /// The mantissas at this scale that are their own words, if there are any. For them [`of_number`](Self::of_number) has
    /// nothing to do.
    pub fn own_words(self, scale: u8) -> Option<RangeInclusive<i64>> {
        let greatest = match self.ty {
            Some(Type::Decimal { .. }) if self.unit == Unit::Scaled(scale) => self.bound - 1,
            _ if scale == 0 && self.takes != Takes::OnlyNull => u64::MAX,
            Some(Type::SmallInteger) if scale == 0 => i32::MAX.unsigned_abs().into(),
            _ => return None,
        };
        // No integer within this bound looks tagged.
        let greatest = greatest.min(1 << 62).cast_signed();
        Some(-greatest..=greatest)
    }

    /// As [`of_number`](Self::of_number), for a float.
    #[inline(always)]
    pub fn of_float(self, number: f64) -> Option<Word> {
        let is_kept = self.ty == Some(Type::Float)
            || self.ty == Some(Type::Real) && f64::from(number as f32) == number;
        float_word(number).filter(|_| is_kept)
    }

    /// The same for a date, in days since 1970.
    #[inline(always)]
    pub fn of_days(self, days: i64) -> Option<Word> {
        from_integer(days).filter(|_| self.unit == Unit::Day && Date::DAYS.contains(&days))
    }

    /// The same for a value of the type `from`, which is a timestamp or an instant, in microseconds since 1970.
    #[inline(always)]
    pub fn of_microseconds(self, count: i64, from: Type) -> Option<Word> {
        let is_kept = match self.ty? {
            Type::Instant(zone) => zone == Zone::UTC || from != Type::Timestamp,
            ty => ty == Type::Timestamp,
        };
        from_integer(count).filter(|_| is_kept && Timestamp::MICROS.contains(&count))
    }

    /// The word of a number in a decimal column, if it needs no rounding and is within the precision.
    #[inline(always)]
    fn fit(self, number: Scaled) -> Option<Word> {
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
    from_decimal(mantissa, scale)
}

/// The word of a number that shows this many places, if it is short.
fn with_places(number: &Decimal, places: u16) -> Option<Word> {
    let (mantissa, scale) = number.parts()?;
    let places = u8::try_from(places).ok()?;
    from_decimal(rescale(mantissa, scale, places)?.cast_signed(), places)
}

#[inline(always)]
fn rescale(mantissa: i64, from: u8, to: u8) -> Option<Word> {
    from_integer(mantissa.checked_mul(*POWERS_OF_TEN.get(usize::from(to.checked_sub(from)?))?)?)
}

/// The value of a word that is tagged, or in no unit.
#[inline]
fn decode_other(word: Word, ty: Type, spilled: &impl Spilled) -> Value {
    let value = unpack(word, spilled);
    match ty {
        Type::VaryingDecimal if let Some((mantissa, scale)) = as_decimal(word) => {
            Value::Scaled(Decimal::new(mantissa.into(), scale), scale.into())
        }
        Type::Text
        | Type::UndeclaredText
        | Type::Char
        | Type::Collated { .. }
        | Type::Enum(_)
        | Type::Uuid
        | Type::Bytes => value.restored(ty),
        // A computed number may have more digits than a column of its type takes.
        Type::Decimal { .. } | Type::Numeric if value.as_str().is_some() => {
            value.equivalent(Type::Numeric)
        }
        Type::Decimal { .. } | Type::Numeric => value.restored(ty),
        _ if ty.is_integer() => value,
        _ => value.cast(ty).unwrap_or(value),
    }
}
