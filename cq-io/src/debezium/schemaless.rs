//! The values in Debezium events that come without a schema. The declared type and the values themselves must
//! tell how each is encoded.

use cq_value::{Type, Value, text_of_bytes};
use serde_json::value::RawValue;

use crate::TimeUnit;
use crate::debezium::connect::{UNCLEAR_BYTES, count, from_base64, time_text, variable_decimal};
use crate::encodings::{NANOS_PER_DAY, clock, date, decimal, interval, moment, timestamp};
use crate::json::{cell, string};

const UNITS: [TimeUnit; 3] = [TimeUnit::Millis, TimeUnit::Micros, TimeUnit::Nanos];

/// What is known or has been found out of the events without a schema.
pub(crate) struct Decoder {
    pub(crate) unit: Option<TimeUnit>,
    pub(crate) base64: Option<bool>,
}

/// A column, as an event without a schema is decoded for it.
pub(crate) struct Declared<'a> {
    pub(crate) ty: Option<Type>,
    /// The unit that its first count has suggested.
    pub(crate) guess: &'a mut Option<TimeUnit>,
}

impl Decoder {
    pub(crate) fn decode(&mut self, raw: &RawValue, column: Declared<'_>) -> Result<Value, String> {
        let value = cell(raw);
        match (column.ty, count(raw), string(raw)) {
            (Some(Type::Date), Some(days), _) => Ok(date(days)),
            (Some(Type::Date), _, Some(text)) if text.len() == 11 => {
                Ok(text.trim_end_matches('Z').into())
            }
            (Some(Type::Timestamp), Some(count), _) => self.timestamp(count.into(), column.guess),
            (Some(Type::Instant(_)), Some(count), _) => {
                Ok(match self.timestamp(count.into(), column.guess)? {
                    Value::Timestamp(moment) => Value::Instant(moment),
                    other => other,
                })
            }
            (Some(Type::Interval), Some(micros), _) => {
                Ok(interval(0, 0, i128::from(micros) * 1000))
            }
            // Base64 of this length is hardly ever all hexadecimal.
            (Some(Type::Bytes), _, Some(text))
                if text.len() >= 8
                    && text.bytes().all(|digit| matches!(digit, b'0'..=b'9' | b'a'..=b'f')) =>
            {
                Err(UNCLEAR_BYTES.into())
            }
            (Some(Type::Bytes), _, Some(text)) => Ok(text_of_bytes(&from_base64(&text)?).into()),
            (Some(Type::Time), Some(count), _) => self.time_of_day(count.into(), column.guess),
            (Some(Type::Time), _, Some(text)) => Ok(time_text(&text)),
            (Some(Type::Decimal { scale, .. }), _, Some(text)) => self.decimal(&text, scale),
            (Some(Type::SmallInteger | Type::Integer | Type::BigInteger), _, Some(text))
                if self.base64 == Some(true) || text.ends_with('=') =>
            {
                self.decimal(&text, 0)
            }
            (Some(ty), None, None) if ty.is_numeric() => {
                Ok(variable_decimal(raw)?.unwrap_or(value))
            }
            _ => Ok(value),
        }
    }

    fn timestamp(&self, count: i128, guess: &mut Option<TimeUnit>) -> Result<Value, String> {
        // These mean the same in any unit: the start of 1970, and PostgreSQL's infinities.
        if count == 0 || self.unit.or(*guess).is_none() && count.abs() > 9_223_372_036_000_000_000 {
            return Ok(timestamp(count * TimeUnit::Micros.nanoseconds()));
        }
        let unclear =
            || format!("the unit of the timestamp {count} is unclear; give --timestamp-unit");
        if let Some(unit) = self.unit {
            return Ok(timestamp(count * unit.nanoseconds()));
        }
        let plausible = Vec::from_iter(
            UNITS.into_iter().filter(|unit| is_plausible(count * unit.nanoseconds())),
        );
        let unit = match (*guess, &plausible[..]) {
            (Some(unit), _) | (None, &[unit]) => unit,
            (None, _) => return Err(unclear()),
        };
        *guess = Some(unit);
        // A count that only another unit makes sense of shows that the guess was wrong.
        let nanos = count * unit.nanoseconds();
        if moment(nanos).is_none() && !plausible.is_empty() {
            Err(unclear())
        } else {
            Ok(timestamp(nanos))
        }
    }

    /// The unit is the largest in which the first count is within a day.
    fn time_of_day(&self, count: i128, guess: &mut Option<TimeUnit>) -> Result<Value, String> {
        if count == 0 {
            return Ok(clock(0));
        }
        let fits = |unit: &TimeUnit| (count * unit.nanoseconds()).abs() <= NANOS_PER_DAY;
        // MySQL has timestamps in milliseconds beside times in microseconds, and times beyond a day.
        if let Some(unit) =
            self.unit.filter(|unit| guess.is_none() && (fits(unit) || *unit != TimeUnit::Millis))
        {
            return Ok(clock(count * unit.nanoseconds()));
        }
        if guess.is_none() {
            *guess = UNITS.into_iter().find(fits);
        }
        match guess.filter(fits) {
            Some(unit) => Ok(clock(count * unit.nanoseconds())),
            None => Err(format!("the unit of the time {count} is unclear; give --timestamp-unit")),
        }
    }

    /// The first string that is only digits or only base64 decides for the stream.
    fn decimal(&mut self, text: &str, scale: u8) -> Result<Value, String> {
        let packed = from_base64(text).ok().filter(|bytes| !bytes.is_empty());
        let is_spelled = text.parse::<cq_value::Decimal>().is_ok();
        // These are words for what is no number, and one of them is base64 too.
        match text {
            "NAN" | "NaN" => return Ok(f64::NAN.into()),
            "Infinity" | "POSITIVE_INFINITY" => return Ok(f64::INFINITY.into()),
            "NEGATIVE_INFINITY" => return Ok(f64::NEG_INFINITY.into()),
            _ => {}
        }
        if self.base64.is_none() && packed.is_some() != is_spelled {
            self.base64 = Some(packed.is_some());
        }
        match (packed, self.base64) {
            (Some(bytes), Some(true)) => decimal(&bytes, scale.into()),
            (Some(_), None) => Err(format!(
                "{text:?} may be digits or base64; give --debezium-decimals string or --debezium-decimals base64"
            )),
            _ => Ok(Value::from_cell(text)),
        }
    }
}

/// Whether people store such a time. Any count in too small a unit is close to 1970, and far years stand for "never".
fn is_plausible(nanos: i128) -> bool {
    let Some(moment) = moment(nanos) else { return false };
    let is_turn_of_year = matches!((moment.month(), moment.day()), (1, 1) | (12, 31));
    match moment.year() {
        1969 | 1970 => false,
        1900..2200 => true,
        _ => is_turn_of_year,
    }
}
