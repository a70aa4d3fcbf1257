//! The values in Debezium's events, where Kafka Connect's schema says how each is encoded.

use base64::prelude::{BASE64_STANDARD, Engine};
use cq_value::{Type, Value, Zone, canonical_integer, text_of_bytes};
use serde_json::value::RawValue;

use crate::TimeUnit;
use crate::encodings::{clock, date, decimal, decimal_type, interval, timestamp};
use crate::json::{Object, cell, string};

pub(crate) const UNCLEAR_BYTES: &str = "these bytes may be hexadecimal or base64; set binary.handling.mode to bytes, or declare the column as TEXT";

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
    Clock(TimeUnit),
    Duration(TimeUnit),
    /// In base64.
    Bytes,
    IsoDate,
    IsoTime,
    IsoTimestamp,
    ZonedTime,
    ZonedTimestamp,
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
                ("MicroTime", _) => E::Clock(U::Micros),
                ("MicroDuration", _) => E::Duration(U::Micros),
                ("NanoTime", _) => E::Clock(U::Nanos),
                ("NanoDuration", _) => E::Duration(U::Nanos),
                ("Interval", _) => E::Plain(Some(Type::Interval)),
                ("Uuid", _) => E::Plain(Some(Type::Uuid)),
                ("", "bytes") => E::Bytes,
                ("IsoDate", _) => E::IsoDate,
                ("IsoTime", _) => E::IsoTime,
                ("ZonedTime", _) => E::ZonedTime,
                ("IsoTimestamp", _) => E::IsoTimestamp,
                ("ZonedTimestamp", _) => E::ZonedTimestamp,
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
            Encoding::String | Encoding::ZonedTime | Encoding::Bits { .. } => Type::Text,
            Encoding::Clock(_) | Encoding::IsoTime => Type::Time,
            Encoding::Duration(_) => Type::Interval,
            Encoding::Bytes => Type::Bytes,
            Encoding::ZonedTimestamp => Type::Instant(Zone::UTC),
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

    /// An item of an array, whose cell is JSON text.
    fn decode_to_json(&self, item: &RawValue) -> Result<String, String> {
        let value = self.decode(item, None)?;
        Ok(if value == cell(item) {
            item.get().to_owned()
        } else if self.column_type(item, None).is_some_and(Type::is_numeric) {
            value.to_string()
        } else {
            serde_json::Value::from(value.to_string()).to_string()
        })
    }

    pub(crate) fn decode(&self, raw: &RawValue, ty: Option<Type>) -> Result<Value, String> {
        if let Some(schema) = &self.items
            && let Ok(items) = serde_json::from_str::<Vec<&RawValue>>(raw.get())
        {
            let items = items.iter().map(|item| schema.decode_to_json(item));
            let items: Vec<String> = items.collect::<Result<_, _>>()?;
            return Ok(format!("[{}]", items.join(",")).into());
        }
        let value = cell(raw);
        let text = string(raw);
        let is_text = ty.is_some_and(Type::is_text);
        Ok(match (self.encoding, count(raw), text.as_deref()) {
            (Encoding::Days, Some(days), _) => date(days),
            (Encoding::Timestamp(unit), Some(count), _) => {
                timestamp(i128::from(count) * unit.nanoseconds())
            }
            (Encoding::Clock(unit), Some(count), _) => {
                clock(i128::from(count) * unit.nanoseconds())
            }
            (Encoding::IsoDate, _, Some(text)) => text.trim_end_matches('Z').into(),
            (Encoding::Duration(unit), Some(count), _) => {
                interval(0, 0, i128::from(count) * unit.nanoseconds())
            }
            (Encoding::Bytes, _, Some(text)) if ty == Some(Type::Bytes) => {
                text_of_bytes(&from_base64(text)?).into()
            }
            (Encoding::String, _, Some(_)) if ty == Some(Type::Bytes) => {
                return Err(UNCLEAR_BYTES.into());
            }
            (Encoding::IsoTime | Encoding::ZonedTime, _, Some(text)) => time_text(text),
            (Encoding::ZonedTimestamp, _, Some(_)) if matches!(ty, Some(Type::Instant(_))) => value,
            (Encoding::IsoTimestamp | Encoding::ZonedTimestamp, _, Some(_)) if !is_text => {
                value.cast(Type::Timestamp).unwrap_or(value)
            }
            (Encoding::Decimal { scale }, _, Some(text)) => decimal(
                &from_base64(text)?,
                scale.ok_or("the schema gives this decimal no scale")?,
            )?,
            (Encoding::VariableDecimal, ..) => variable_decimal(raw)?.unwrap_or(value),
            (Encoding::Bits { length }, _, Some(text)) => bits(&from_base64(text)?, length, ty),
            _ => value,
        })
    }
}

pub(crate) fn count(raw: &RawValue) -> Option<i64> {
    canonical_integer(raw.get().as_bytes())
}

pub(crate) fn from_base64(text: &str) -> Result<Vec<u8>, String> {
    BASE64_STANDARD.decode(text).map_err(|_| format!("{text:.80?} is not in base64"))
}

/// A time in UTC, spelled as those that come as counts.
pub(crate) fn time_text(text: &str) -> Value {
    let time = text.strip_suffix('Z').and_then(|own| own.parse::<jiff::civil::Time>().ok());
    time.map_or(text.into(), |time| time.to_string().into())
}

pub(crate) fn variable_decimal(raw: &RawValue) -> Result<Option<Value>, String> {
    let Ok(parts) = serde_json::from_str::<Object<'_>>(raw.get()) else { return Ok(None) };
    let scale = parts.get("scale").and_then(|own| count(own));
    let text = parts.get("value").and_then(|own| string(own));
    scale.zip(text).map(|(scale, text)| decimal(&from_base64(&text)?, scale)).transpose()
}

/// The bytes have the lowest bit first.
fn bits(bytes: &[u8], length: usize, ty: Option<Type>) -> Value {
    let number = num_bigint::BigUint::from_bytes_le(bytes);
    // A column without a length states the greatest.
    let width = if length > 8 * bytes.len() + 64 { 0 } else { length };
    if ty.is_some_and(Type::is_numeric) {
        Value::from_cell(&number.to_string())
    } else {
        // A width in `format!` panics beyond 65,535.
        let digits = format!("{number:b}");
        ("0".repeat(width.saturating_sub(digits.len())) + &digits).into()
    }
}
