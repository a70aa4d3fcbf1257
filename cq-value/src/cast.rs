//! Brings values to their declared types.

use cq_syntax::Literal;
use jiff::civil::{DateTime, Time};
use jiff::tz::TimeZone;

use crate::{Decimal, Error, Type, Value};

/// The precision of a decimal column whose scale comes from its first rows, and not from a declaration. That scale may
/// be a guess, so a value with more places is refused, and not rounded.
pub const SOURCE_PRECISION: u8 = 254;

impl Value {
    /// The value as a column of this type holds it. NULL fits every type.
    pub fn cast(&self, ty: Type) -> Result<Self, Error> {
        let wrong = |expected: &'static str| Error::new(&self.to_text(), expected);
        Ok(match (ty, self) {
            (_, Self::Null) | (Type::Integer, Self::Int(_)) | (Type::Text, Self::Text(_)) => {
                self.clone()
            }
            (Type::Integer, _) => self
                .to_decimal()
                .ok()
                .and_then(|number| number.to_i64())
                .ok_or_else(|| wrong("a 64-bit integer"))?
                .into(),
            (Type::BigInteger, _) => {
                let whole = self.to_decimal().ok().filter(|number| *number == number.truncate());
                Self::whole(whole.ok_or_else(|| wrong("an integer"))?)
            }
            (Type::Char, _) => self.to_text().trim_end_matches(' ').into(),
            (Type::Float, _) => self.to_decimal()?.as_double().into(),
            (Type::Decimal { precision, scale }, _) => {
                let number = self.to_decimal()?;
                let rounded = number.round(scale);
                if precision == SOURCE_PRECISION && rounded != number {
                    return Err(wrong(
                        "within the decimal places of the table's first rows; declare the column in a CREATE TABLE",
                    ));
                }
                if !rounded.fits(precision.saturating_sub(scale)) {
                    return Err(wrong("within the declared precision; it overflows"));
                }
                rounded.into()
            }
            // A date that has its one spelling already needs no new text.
            (Type::Date, Self::Text(text))
                if text.len() == 10
                    && text.as_bytes()[4] == b'-'
                    && text.parse::<jiff::civil::Date>().is_ok() =>
            {
                self.clone()
            }
            (Type::Date, _) => {
                let midnight =
                    self.to_timestamp().ok().filter(|moment| moment.time() == Time::midnight());
                midnight
                    .ok_or_else(|| wrong("a date such as 2024-12-31"))?
                    .date()
                    .to_string()
                    .into()
            }
            (Type::Timestamp, _) => timestamp_text(self.to_timestamp()?),
            (Type::Boolean, _) => match self.to_text().trim().to_ascii_lowercase().as_str() {
                "1" | "t" | "true" | "y" | "yes" => true.into(),
                "0" | "f" | "false" | "n" | "no" => false.into(),
                _ => return Err(wrong("true or false")),
            },
            (ty, _) if ty.is_numeric() => self.to_decimal()?.into(),
            _ => Self::Text(self.to_text()),
        })
    }

    /// Reads ISO 8601. A time with an offset becomes UTC.
    pub(crate) fn to_timestamp(&self) -> Result<DateTime, Error> {
        let text = self.to_text();
        let text = text.trim();
        // The date has hyphens of its own, so an offset is looked for only behind it.
        let zoned = text.get(11..).is_some_and(|time| time.contains(['Z', 'z', '+', '-']));
        let moment = if zoned {
            text.parse().map(|instant| TimeZone::UTC.to_datetime(instant))
        } else {
            text.parse()
        };
        moment
            .ok()
            .filter(|moment| moment.year() >= 0)
            .ok_or_else(|| Error::new(text, "a date or timestamp such as 2024-12-31 23:59:00"))
    }

    /// The value of this type that a comparison finds equal to it, or else NULL. A join converts
    /// one side by this.
    pub fn equivalent(&self, ty: Type) -> Self {
        let is_number = matches!(self, Self::Int(_) | Self::Decimal(_));
        let converted = match ty {
            // A computed value may have more digits than any column of its type.
            Type::Integer => self.cast(Type::BigInteger),
            Type::Float => self.cast(Type::Numeric),
            Type::Decimal { scale, .. } => self.to_decimal().map(|number| {
                if number.round(scale) == number { number.into() } else { Self::Null }
            }),
            Type::Boolean if is_number => self.cast(Type::Integer).and_then(|whole| whole.cast(ty)),
            _ => self.cast(ty),
        };
        converted.unwrap_or_default()
    }

    /// An integer of any size.
    pub fn whole(number: Decimal) -> Self {
        number.to_i64().map_or(Self::Decimal(number), Self::Int)
    }

    /// Storage keeps one form of `7`, `7.00` and the text `7`. This gives back the type's own.
    #[inline]
    pub fn restored(self, ty: Option<Type>) -> Self {
        match (ty, &self) {
            (Some(Type::Text | Type::Char), Self::Int(_)) => Self::Text(self.to_text()),
            (Some(Type::Numeric | Type::Decimal { .. } | Type::Float), Self::Int(number)) => {
                Decimal::from(*number).into()
            }
            _ => self,
        }
    }

    /// The cell that is spelled like this constant.
    pub fn from_literal(literal: &Literal) -> Self {
        match literal {
            Literal::Number(text) | Literal::Text(text) => Self::from_cell(text),
            _ => Self::Null,
        }
    }
}

/// The one spelling of a timestamp, which sorts as time does.
pub fn timestamp_text(moment: DateTime) -> Value {
    format!("{} {}", moment.date(), moment.time()).into()
}
