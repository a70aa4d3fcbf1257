//! Brings values to a type: as a column takes them, as a join matches them, and as SQL's `CAST` converts them.

use std::fmt::Write;

use cq_number::{Decimal, written_scale};
use cq_syntax::{Dialect, Literal, Type, Zone};

use crate::error::Error;
use crate::number::{parse_float, special_number};
use crate::time::{Interval, NANOS_PER_DAY, Time, Timestamp, Written};
use crate::value::Value;

/// The precision of a decimal column whose scale comes from its first rows, and not from a declaration. That scale may
/// be a guess, so a value with more places is refused, and not rounded.
pub const SOURCE_PRECISION: u8 = 254;

impl Value {
    /// The value as a column of this type holds it. NULL fits every type.
    pub fn cast(&self, ty: Type) -> Result<Self, Error> {
        let wrong = |expected: &'static str| Error::new(&self.to_text(), expected);
        Ok(match (ty, self) {
            (_, Self::Null | Self::Failed(_))
            | (Type::Null | Type::Cell | Type::Number, _)
            | (Type::Integer, Self::Int(_))
            | (Type::Text | Type::UndeclaredText, Self::Text(_))
            | (Type::Float, Self::Float(_))
            | (Type::Date, Self::Date(_))
            | (Type::Time, Self::Time(_))
            | (Type::Interval, Self::Interval(_)) => self.clone(),
            (Type::SmallInteger, _) => {
                let small =
                    self.to_decimal().ok().and_then(|number| i32::try_from(number.to_i64()?).ok());
                small.ok_or_else(|| wrong("a 32-bit integer"))?.into()
            }
            (Type::Integer, _) => {
                let whole = self.to_decimal().ok().and_then(|number| number.to_i64());
                whole.ok_or_else(|| wrong("a 64-bit integer"))?.into()
            }
            (Type::BigInteger, _) => {
                let whole = self.to_decimal().ok().filter(|number| *number == number.truncate());
                Self::whole(whole.ok_or_else(|| wrong("an integer"))?)
            }
            (Type::Decimal { .. } | Type::Numeric | Type::VaryingDecimal, _) => {
                self.to_exact(ty)?
            }
            (Type::Real | Type::Float, _) => self.to_float(ty)?.into(),
            (Type::Boolean, _) => match self.to_text().trim().to_ascii_lowercase().as_str() {
                "1" | "t" | "true" | "y" | "yes" | "on" => true.into(),
                "0" | "f" | "false" | "n" | "no" | "off" => false.into(),
                _ => return Err(wrong("true or false")),
            },
            (Type::Date, _) => {
                let midnight =
                    self.to_timestamp().ok().filter(|moment| moment.time() == Time::MIDNIGHT);
                match midnight {
                    Some(midnight) => midnight.date().into(),
                    // There are dates beyond the last timestamp.
                    None => Written::parse(&self.to_text())
                        .and_then(|written| written.date.filter(|_| written.time.is_none()))
                        .ok_or_else(|| wrong("a date such as 2024-12-31"))?
                        .into(),
                }
            }
            (Type::Timestamp, _) => self.to_timestamp()?.into(),
            (Type::Instant(zone), _) => Self::Instant(self.to_instant(zone)?),
            (Type::Time, _) => {
                let time = Written::parse(&self.to_text()).and_then(|written| written.time);
                time.ok_or_else(|| wrong("a time of day such as 23:59:00"))?.into()
            }
            (Type::Interval, _) => Interval::parse(&self.to_text())
                .ok_or_else(|| wrong("an interval such as 1 day 12:00:00"))?
                .into(),
            (Type::Uuid, _) => uuid(&self.to_text()).ok_or_else(|| wrong("a UUID"))?.into(),
            (Type::Bytes, _) => text_of_bytes(
                &bytes_of_text(&self.to_text()).ok_or_else(|| wrong("bytes such as \\x00ff"))?,
            )
            .into(),
            (Type::Enum(labels), _) if labels.rank(&self.to_text()).is_none() => {
                return Err(wrong("one of the labels of its enum"));
            }
            _ if ty.is_padded() => self.to_text().trim_end_matches(' ').into(),
            _ => Self::Text(self.to_text()),
        })
    }

    fn to_exact(&self, ty: Type) -> Result<Self, Error> {
        let special =
            self.as_str().map_or(self.as_f64().filter(|_| self.is_special()), special_number);
        if let Some(special) = special {
            return Ok(special.into());
        }
        let number = self.to_decimal()?;
        let wrong = |expected: &'static str| Err(Error::new(&self.to_text(), expected));
        match ty {
            Type::Decimal { precision, scale } => {
                let rounded = number.round(scale.into());
                if precision == SOURCE_PRECISION && rounded != number {
                    return wrong(
                        "within the decimal places of the table's first rows; declare the column in a CREATE TABLE",
                    );
                }
                if !rounded.fits(i64::from(precision) - i64::from(scale)) {
                    return wrong("within the declared precision; it overflows");
                }
                Ok(rounded.into())
            }
            Type::VaryingDecimal => {
                let scale =
                    self.as_str().map_or(self.scale(ty), written_scale).max(number.least_scale());
                Ok(Self::Scaled(number, scale))
            }
            _ => Ok(number.into()),
        }
    }

    fn to_float(&self, ty: Type) -> Result<f64, Error> {
        let too_large =
            || Error::new(&self.to_text(), "within the range of its float; it overflows");
        let double = match self {
            Self::Float(number) => *number,
            // To round twice could miss the nearest 32-bit float.
            _ if ty == Type::Real || !self.is_number() => return parse_float(&self.to_text(), ty),
            _ => self.as_f64().filter(|number| number.is_finite()).ok_or_else(too_large)?,
        };
        let rounded = if ty == Type::Real { f64::from(double as f32) } else { double };
        if rounded.is_infinite() && double.is_finite() { Err(too_large()) } else { Ok(rounded) }
    }

    /// A time with an offset becomes UTC.
    pub(crate) fn to_timestamp(&self) -> Result<Timestamp, Error> {
        self.to_instant(Zone::UTC)
    }

    /// A time without an offset is in this zone.
    fn to_instant(&self, zone: Zone) -> Result<Timestamp, Error> {
        match self {
            Self::Instant(instant) => Ok(*instant),
            Self::Timestamp(local) => local.to_instant(zone),
            Self::Date(date) => date.midnight()?.to_instant(zone),
            _ => self.written()?.instant(zone),
        }
    }

    fn written(&self) -> Result<Written, Error> {
        let text = self.to_text();
        let written = Written::parse(&text).filter(|written| written.date.is_some());
        written.ok_or_else(|| {
            Error::new(text.trim(), "a date or timestamp such as 2024-12-31 23:59:00")
        })
    }

    /// The value of this type that a comparison finds equal to it, or else NULL. A join converts one side by this.
    #[must_use]
    pub fn equivalent(&self, ty: Type) -> Self {
        let converted = match ty {
            // A computed value may have more digits than any column of its type.
            Type::SmallInteger | Type::Integer => self.cast(Type::BigInteger),
            Type::Decimal { scale, .. } => self.cast(Type::Numeric).map(|number| match &number {
                Self::Decimal(exact) if exact.least_scale() > scale.into() => Self::Null,
                _ => number,
            }),
            // A database's enum may have gained labels.
            Type::Enum(_) => self.cast(Type::Text),
            Type::Boolean if self.is_number() => {
                self.cast(Type::Integer).and_then(|whole| whole.cast(ty))
            }
            _ => self.cast(ty),
        };
        converted.unwrap_or_default()
    }

    /// SQL's `CAST`, of a value of the type `from`.
    pub(crate) fn converted(&self, from: Type, to: Type, dialect: Dialect) -> Result<Self, Error> {
        let is_postgres = dialect == Dialect::Postgres;
        let local = |instant: &Timestamp| match from {
            Type::Instant(zone) => instant.to_local(zone),
            _ => Ok(*instant),
        };
        match (self, to) {
            (Self::Null, _) => Ok(Self::Null),
            _ if to.is_text() => Self::from(self.spelled(from, dialect)?).cast(to),
            (_, Type::Boolean) if self.is_number() => {
                Ok(self.compare(&Self::Int(0)).is_ne().into())
            }
            (Self::Float(number), _) if to.is_integer() && is_postgres => {
                Self::Float(number.round_ties_even()).exact_whole()?.cast(to)
            }
            (Self::Text(text), _) if to.is_integer() && is_postgres => {
                if to != Type::Boolean && text.contains(['.', 'e', 'E']) {
                    return Err(Error::new(text, "an integer"));
                }
                self.cast(to)
            }
            (Self::Float(number), Type::Decimal { .. }) if is_postgres && number.is_infinite() => {
                Err(Error::out_of_range("the decimal"))
            }
            _ if to.is_integer() && to != Type::Boolean => {
                let number = self.to_decimal()?;
                Self::from(if is_postgres { number.round(0) } else { number.truncate() }).cast(to)
            }
            // PostgreSQL keeps only the digits that every float of the type has.
            (Self::Float(number), _)
                if to.is_numeric() && !to.is_float() && is_postgres && number.is_finite() =>
            {
                let digits = if from == Type::Real { f32::DIGITS } else { f64::DIGITS };
                Self::Decimal(format!("{number:.0$e}", digits as usize - 1).parse()?).cast(to)
            }
            (Self::Float(_), _) if from == Type::Real && !to.is_float() => {
                Self::from(self.spelled(from, dialect)?).cast(to)
            }
            (Self::Decimal(number), Type::VaryingDecimal) => {
                Ok(Self::Scaled(number.clone(), self.scale(from)))
            }
            (Self::Timestamp(moment) | Self::Instant(moment), Type::Date) => {
                Ok(local(moment)?.date().into())
            }
            (Self::Timestamp(moment) | Self::Instant(moment), Type::Time) => {
                Ok(local(moment)?.finite().map(Timestamp::time).into())
            }
            (Self::Instant(instant), Type::Timestamp) => Ok(local(instant)?.into()),
            (Self::Time(time), Type::Interval) => Ok(Interval::of_time(*time).into()),
            (Self::Interval(interval), Type::Time) => {
                let finite = interval.finite().ok_or_else(|| Error::out_of_range("the time"))?;
                Ok(Time::MIDNIGHT.plus(finite).into())
            }
            // PostgreSQL passes over an offset that the type has no room for, and keeps only microseconds.
            (Self::Text(_), Type::Date) if is_postgres => Ok(self.written()?.date.into()),
            (Self::Text(_), Type::Timestamp) if is_postgres => {
                Ok(self.written()?.local()?.to_microsecond().into())
            }
            (Self::Text(_), Type::Time)
                if is_postgres && let Self::Time(time) = self.cast(to)? =>
            {
                if !(0..=NANOS_PER_DAY).contains(&time.nanos()) {
                    return Err(Error::new(&self.to_text(), "a time of day such as 23:59:00"));
                }
                let rounded =
                    Timestamp::from_nanos(time.nanos().into()).unwrap_or_default().to_microsecond();
                Ok(Time::from_nanos(rounded.nanos() as i64).into())
            }
            (Self::Text(_), Type::Instant(zone)) if is_postgres => {
                Ok(Self::Instant(self.to_instant(zone)?.to_microsecond()))
            }
            (Self::Text(_) | Self::Int(_), Type::Date) => Ok(self.to_timestamp()?.date().into()),
            _ => self.cast(to),
        }
    }

    /// A whole float with all its digits, of which the shortest decimal may lack the last.
    fn exact_whole(&self) -> Result<Self, Error> {
        let digits =
            self.as_f64().filter(|number| number.is_finite()).map(|number| format!("{number:.0}"));
        Ok(Self::whole(digits.ok_or_else(|| Error::new(&self.to_text(), "an integer"))?.parse()?))
    }

    /// As text, where it has the type `ty`.
    fn spelled(&self, ty: Type, dialect: Dialect) -> Result<String, Error> {
        Ok(match (self, ty) {
            _ if dialect == Dialect::Postgres => self.display_as(Some(ty)).to_string(),
            // To SQLite, a whole number that is not an integer ends in `.0`. A DECIMAL column that is whole is an integer there.
            (Self::Decimal(number), Type::Number) => format!("{number:.1}"),
            (Self::Float(_), _) => {
                let text = self.display_as(Some(ty)).to_string();
                if text.bytes().all(|byte| byte == b'-' || byte.is_ascii_digit()) {
                    text + ".0"
                } else {
                    text
                }
            }
            (Self::Text(text), Type::Bytes) => {
                let bytes = bytes_of_text(text).and_then(|bytes| String::from_utf8(bytes).ok());
                bytes.ok_or_else(|| Error::new(text, "text in UTF-8"))?
            }
            (Self::Instant(_), _) => self.display_as(Some(ty)).to_string(),
            _ => self.to_string(),
        })
    }

    /// Storage keeps one form of `7`, `7.00` and the text `7`. This gives back the type's own.
    #[inline]
    #[must_use]
    pub fn restored(self, ty: Type) -> Self {
        match (ty, &self) {
            (
                Type::Text
                | Type::UndeclaredText
                | Type::Char
                | Type::Collated { .. }
                | Type::Enum(_),
                Self::Int(_),
            ) => Self::Text(self.to_text()),
            (Type::Numeric | Type::Decimal { .. }, Self::Int(number)) => {
                Decimal::from(*number).into()
            }
            _ => self,
        }
    }

    /// A value of this type, as a cell from which another stage can read it.
    #[must_use]
    pub fn spelled_out(self, ty: Type) -> Self {
        match self {
            Self::Decimal(number) if ty == Type::Number => format!("{number:.1}").into(),
            other => other,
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

/// The usual spelling of 32 hexadecimal digits, which may have hyphens among them and braces around them.
fn uuid(text: &str) -> Option<String> {
    let text = text.trim();
    let text = text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}')).unwrap_or(text);
    let mut digits = text.replace('-', "").to_ascii_lowercase();
    if digits.len() != 32 || !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        return None;
    }
    for position in [20, 16, 12, 8] {
        digits.insert(position, '-');
    }
    Some(digits)
}

/// The text that a value of [`Type::Bytes`] is held as. It sorts as the bytes do.
pub fn text_of_bytes(bytes: &[u8]) -> String {
    bytes.iter().fold(String::from("\\x"), |mut text, byte| {
        _ = write!(text, "{byte:02x}");
        text
    })
}

/// Reads `\x00ff`, or else text in which `\377` is a byte and `\\` a backslash.
pub fn bytes_of_text(text: &str) -> Option<Vec<u8>> {
    let byte =
        |digits: &[u8], radix: u32| u8::from_str_radix(str::from_utf8(digits).ok()?, radix).ok();
    if let Some(digits) = text.strip_prefix("\\x") {
        let digits = Vec::from_iter(digits.bytes().filter(|digit| !digit.is_ascii_whitespace()));
        let (pairs, []) = digits.as_chunks::<2>() else { return None };
        return pairs.iter().map(|pair| byte(pair, 16)).collect();
    }
    let mut bytes = Vec::new();
    let mut rest = text.as_bytes();
    while let Some((&first, after)) = rest.split_first() {
        let (next, length) = match first {
            b'\\' if after.starts_with(b"\\") => (first, 2),
            b'\\' => (byte(after.get(..3)?, 8)?, 4),
            _ => (first, 1),
        };
        bytes.push(next);
        rest = &rest[length..];
    }
    Some(bytes)
}
