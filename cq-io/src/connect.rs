//! The values in Debezium's events. Kafka Connect's schema says how each is encoded, or else the declared type must.

use base64::prelude::{BASE64_STANDARD, Engine};
use cq_value::internal::ValueParts;
use cq_value::{Type, Value};
use serde_json::value::RawValue;

use crate::TimeUnit;
use crate::encodings::{NANOS_PER_DAY, clock, date, decimal, decimal_type, moment, timestamp};
use crate::json::{Object, cell, string};

const UNITS: [TimeUnit; 3] = [TimeUnit::Millis, TimeUnit::Micros, TimeUnit::Nanos];

/// What an event's schema says of one column.
#[derive(Clone)]
pub(crate) struct FieldSchema {
    pub(crate) name: String,
    encoding: Encoding,
    /// Of an array, if they are encoded.
    items: Option<Box<Self>>,
    pub(crate) default: serde_json::Value,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Encoding {
    /// As JSON has it.
    Plain(Option<Type>),
    /// A string without a logical type, which may be a decimal.
    String,
    Days,
    Timestamp(TimeUnit),
    /// A time of day or a duration.
    Clock(TimeUnit),
    IsoDate,
    IsoTime,
    IsoTimestamp,
    Decimal {
        scale: Option<i64>,
    },
    VariableDecimal,
    Bits {
        length: usize,
    },
}

/// The columns in an event's schema; none without one.
pub(crate) fn field_schemas(schema: &str) -> Vec<FieldSchema> {
    let parsed: serde_json::Value = serde_json::from_str(schema).unwrap_or_default();
    let mut parts = parsed["fields"].as_array().into_iter().flatten();
    let row = parts.find(|part| part["field"] == "after" || part["field"] == "before");
    row.and_then(|row| row["fields"].as_array())
        .into_iter()
        .flatten()
        .map(FieldSchema::new)
        .collect()
}

impl FieldSchema {
    fn new(field: &serde_json::Value) -> Self {
        use {Encoding as E, TimeUnit as U};
        let parameter = |name: &str| {
            let own = &field["parameters"][name];
            own.as_i64().or_else(|| own.as_str()?.parse().ok())
        };
        let logical = field["name"].as_str().and_then(|name| name.rsplit('.').next());
        let encoding =
            match (logical.unwrap_or_default(), field["type"].as_str().unwrap_or_default()) {
                ("Date", _) => E::Days,
                ("Timestamp", _) => E::Timestamp(U::Millis),
                ("MicroTimestamp", _) => E::Timestamp(U::Micros),
                ("NanoTimestamp", _) => E::Timestamp(U::Nanos),
                ("Time", _) => E::Clock(U::Millis),
                ("MicroTime" | "MicroDuration", _) => E::Clock(U::Micros),
                ("NanoTime" | "NanoDuration", _) => E::Clock(U::Nanos),
                ("IsoDate", _) => E::IsoDate,
                ("IsoTime" | "ZonedTime", _) => E::IsoTime,
                ("IsoTimestamp" | "ZonedTimestamp", _) => E::IsoTimestamp,
                ("Decimal", _) => E::Decimal { scale: parameter("scale") },
                ("VariableScaleDecimal", _) => E::VariableDecimal,
                ("Bits", _) => E::Bits {
                    length: parameter("length").and_then(|own| own.try_into().ok()).unwrap_or(0),
                },
                (_, "int8" | "int16" | "int32" | "int64") => E::Plain(Some(Type::Integer)),
                (_, "float" | "float32" | "float64" | "double") => E::Plain(Some(Type::Float)),
                (_, "boolean") => E::Plain(Some(Type::Boolean)),
                ("", "string") => E::String,
                (_, "") => E::Plain(None),
                _ => E::Plain(Some(Type::Text)),
            };
        Self {
            name: field["field"].as_str().unwrap_or_default().to_owned(),
            encoding,
            items: field["items"]["name"].is_string().then(|| Box::new(Self::new(&field["items"]))),
            default: field["default"].clone(),
        }
    }

    /// The type of a column that no script declares. `first` is its first value, and `base64` is as in the options.
    pub(crate) fn column_type(&self, first: &RawValue, base64: Option<bool>) -> Option<Type> {
        let is_fraction =
            |text: String| text.contains('.') && text.parse::<cq_value::Decimal>().is_ok();
        Some(match self.encoding {
            Encoding::Plain(ty) => return ty,
            // Where it may have decimals as strings, each cell goes by its spelling.
            Encoding::String if base64 == Some(false) || string(first).is_none_or(is_fraction) => {
                return None;
            }
            Encoding::String | Encoding::Clock(_) | Encoding::IsoTime | Encoding::Bits { .. } => {
                Type::Text
            }
            Encoding::Days | Encoding::IsoDate => Type::Date,
            Encoding::Timestamp(_) | Encoding::IsoTimestamp => Type::Timestamp,
            Encoding::Decimal { scale: Some(scale) } => decimal_type(scale),
            Encoding::Decimal { scale: None } | Encoding::VariableDecimal => Type::Numeric,
        })
    }

    /// Whether its decimals have more places than a column of this type keeps.
    pub(crate) fn outgrows(&self, ty: Option<Type>) -> bool {
        matches!((self.encoding, ty), (Encoding::Decimal { scale: Some(own) }, Some(Type::Decimal { scale, .. })) if own > scale.into())
    }

    pub(crate) fn decode(&self, raw: &RawValue, ty: Option<Type>) -> Result<Value, String> {
        if let (Some(schema), Ok(items)) =
            (&self.items, serde_json::from_str::<Vec<&RawValue>>(raw.get()))
        {
            let spelled = |item: &&RawValue| match schema.decode(item, None)? {
                own if own == cell(item) => Ok(item.get().to_owned()),
                own if schema.column_type(item, None).is_some_and(Type::is_numeric) => {
                    Ok(own.to_string())
                }
                own => Ok(serde_json::Value::from(own.to_string()).to_string()),
            };
            let items: Vec<String> = items.iter().map(spelled).collect::<Result<_, String>>()?;
            return Ok(format!("[{}]", items.join(",")).into());
        }
        let (value, text) = (cell(raw), string(raw));
        let is_text = matches!(ty, Some(Type::Text | Type::Char));
        Ok(match (self.encoding, count(raw), text.as_deref()) {
            (Encoding::Days, Some(days), _) => date(days),
            (Encoding::Timestamp(unit), Some(count), _) => {
                timestamp(i128::from(count) * unit.nanoseconds())
            }
            (Encoding::Clock(unit), Some(count), _) => {
                clock(i128::from(count) * unit.nanoseconds())
            }
            (Encoding::IsoDate, _, Some(text)) => text.trim_end_matches('Z').into(),
            (Encoding::IsoTime, _, Some(text)) => time_text(text),
            (Encoding::IsoTimestamp, _, Some(_)) if !is_text => {
                value.cast(Type::Timestamp).unwrap_or(value)
            }
            (Encoding::Decimal { scale }, _, Some(text)) => {
                decimal(&unpacked(text)?, scale.ok_or("the schema gives this decimal no scale")?)?
            }
            (Encoding::VariableDecimal, ..) => variable_decimal(raw)?.unwrap_or(value),
            (Encoding::Bits { length }, _, Some(text)) => bits(&unpacked(text)?, length, ty),
            _ => value,
        })
    }
}

fn count(raw: &RawValue) -> Option<i64> {
    Value::canonical_integer(raw.get().as_bytes())
}

fn unpacked(text: &str) -> Result<Vec<u8>, String> {
    BASE64_STANDARD.decode(text).map_err(|_| format!("{text:.80?} is not in base64"))
}

/// A time in UTC, spelled as those that come as counts.
fn time_text(text: &str) -> Value {
    let time = text.strip_suffix('Z').and_then(|own| own.parse::<jiff::civil::Time>().ok());
    time.map_or(text.into(), |time| time.to_string().into())
}

fn variable_decimal(raw: &RawValue) -> Result<Option<Value>, String> {
    let Ok(parts) = serde_json::from_str::<Object<'_>>(raw.get()) else { return Ok(None) };
    let (scale, text) = (
        parts.get("scale").and_then(|own| count(own)),
        parts.get("value").and_then(|own| string(own)),
    );
    scale.zip(text).map(|(scale, text)| decimal(&unpacked(&text)?, scale)).transpose()
}

/// The bytes have the lowest bit first.
fn bits(bytes: &[u8], length: usize, ty: Option<Type>) -> Value {
    let number = num_bigint::BigUint::from_bytes_le(bytes);
    // A column without a length states the greatest.
    let width = if length > 8 * bytes.len() + 64 { 0 } else { length };
    if ty.is_some_and(Type::is_numeric) {
        Value::from_cell(&number.to_string())
    } else {
        format!("{number:0width$b}").into()
    }
}

/// What is known or has been found out of the events without a schema.
pub(crate) struct Decoder {
    pub(crate) unit: Option<TimeUnit>,
    pub(crate) base64: Option<bool>,
}

/// A column, as an event without a schema is decoded for it.
pub(crate) struct Declared<'a> {
    pub(crate) ty: Option<Type>,
    pub(crate) is_time_of_day: bool,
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
            (_, Some(count), _) if column.is_time_of_day => {
                self.time_of_day(count.into(), column.guess)
            }
            (_, _, Some(text)) if column.is_time_of_day => Ok(time_text(&text)),
            (Some(Type::Decimal { scale, .. }), _, Some(text)) => self.decimal(&text, scale),
            (Some(Type::Integer | Type::BigInteger), _, Some(text))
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
        *guess = guess.or_else(|| UNITS.into_iter().find(fits));
        match guess.filter(fits) {
            Some(unit) => Ok(clock(count * unit.nanoseconds())),
            None => Err(format!("the unit of the time {count} is unclear; give --timestamp-unit")),
        }
    }

    /// The first string that is only digits or only base64 decides for the stream.
    fn decimal(&mut self, text: &str, scale: u8) -> Result<Value, String> {
        let packed = unpacked(text).ok().filter(|bytes| !bytes.is_empty());
        let is_spelled = text.parse::<cq_value::Decimal>().is_ok();
        // These are words for what is no number, and one of them is base64 too.
        if matches!(text, "NAN" | "NaN" | "Infinity" | "POSITIVE_INFINITY" | "NEGATIVE_INFINITY") {
            return Ok(text.into());
        }
        if packed.is_some() != is_spelled {
            self.base64 = self.base64.or(Some(!is_spelled));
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
