//! Debezium's change events.

use base64::prelude::{BASE64_STANDARD, Engine};
use cq_value::{Type, Value};
use serde_json::value::RawValue;

use crate::encodings::{date, decimal, time, timestamp};
use crate::json::{Object, cell, member, string};
use crate::{Action, Event, Options, Target, TimeUnit};

/// What Debezium sends for a large value that an update left alone.
const UNAVAILABLE: &str = "__debezium_unavailable_value";

/// An event, taken out of its `payload` wrapper if it has one.
pub(crate) struct Envelope<'a> {
    payload: Object<'a>,
    schema: Option<&'a RawValue>,
    op: String,
    pub(crate) table: String,
}

impl<'a> Envelope<'a> {
    /// `None` for what changes no row: a tombstone, a message, a heartbeat, a schema change or a
    /// transaction's boundary.
    pub(crate) fn open(document: Object<'a>) -> Result<Option<Self>, String> {
        let schema = document.get("schema").copied().filter(|_| document.contains_key("payload"));
        let Some(payload) = (if document.contains_key("payload") {
            member(&document, "payload")?
        } else {
            Some(document)
        }) else {
            return Ok(None);
        };
        let Some(op) = payload.get("op").and_then(|op| string(op)) else {
            let other = ["ddl", "status"].iter().any(|field| payload.contains_key(*field))
                || payload.keys().eq(["ts_ms"]);
            return if other {
                Ok(None)
            } else {
                Err(r#"expected a Debezium event with "op", or {"table": ..., "insert": {...}}, or the same with "delete""#.into())
            };
        };
        if op == "m" {
            return Ok(None);
        }
        let table = member(&payload, "source")?
            .and_then(|source| string(source.get("table")?))
            .ok_or("this event does not name its table in source.table")?;
        Ok(Some(Self { payload, schema, op, table }))
    }

    /// The new row, or else the old.
    pub(crate) fn row(&self) -> Result<Option<Object<'a>>, String> {
        member(&self.payload, "after")
            .transpose()
            .or_else(|| member(&self.payload, "before").transpose())
            .transpose()
    }
}

/// Decodes the events of one stream.
pub(crate) struct Debezium {
    unit: Option<TimeUnit>,
    base64: Option<bool>,
    /// The last schema seen, and its description of a row's fields. It rarely changes.
    schema: (String, Vec<serde_json::Value>),
}

impl Debezium {
    pub(crate) fn new(options: &Options) -> Self {
        Self {
            unit: options.timestamp_unit,
            base64: options.base64_decimals,
            schema: Default::default(),
        }
    }

    pub(crate) fn read(
        &mut self,
        envelope: &Envelope<'_>,
        index: usize,
        target: &mut Target,
        event: &mut Event,
    ) -> Result<(), String> {
        let schema = envelope.schema.map_or("", RawValue::get);
        if self.schema.0 != schema {
            let parsed: serde_json::Value = serde_json::from_str(schema).unwrap_or_default();
            let row = parsed["fields"].as_array().and_then(|parts| {
                parts.iter().find(|part| part["field"] == "after" || part["field"] == "before")
            });
            self.schema = (
                schema.to_owned(),
                row.and_then(|row| row["fields"].as_array()).cloned().unwrap_or_default(),
            );
        }
        let (removes, adds) = match envelope.op.as_str() {
            "c" | "r" => (false, true),
            "u" => (true, true),
            "d" => (true, false),
            "t" => {
                target.forget_all();
                event.push(index, Action::Truncate, []);
                return Ok(());
            }
            other => return Err(format!("the op {other:?} is none of c, r, u, d and t")),
        };
        let mut row = |name: &str, wanted: bool| {
            member(&envelope.payload, name)?
                .filter(|_| wanted)
                .map(|object| self.row(&object, target))
                .transpose()
        };
        let (after, before) = (row("after", adds)?, row("before", removes)?);
        let new = adds
            .then(|| complete(after.ok_or("this event has no after")?, before.as_deref(), target))
            .transpose()?;
        let by_key = |row: &[Option<Value>]| {
            target
                .key
                .iter()
                .map(|&column| row[column].clone().filter(|value| !value.is_null()))
                .collect::<Option<Vec<Value>>>()
        };
        let old = match before {
            _ if !removes => None,
            // An insert replaces the row with its key.
            before if !target.key.is_empty() => match before.as_deref().and_then(by_key) {
                None if !adds => {
                    return Err(format!("this delete does not give the key of {}", target.name));
                }
                key => key,
            },
            before => {
                let whole = before
                    .and_then(|before| before.into_iter().collect::<Option<Vec<Value>>>())
                    .filter(|row| target.forget(row));
                Some(whole.ok_or_else(|| {
                    format!(
                        "this event's before is missing or incomplete, and {} has no key to find \
                         the old row by; declare its PRIMARY KEY or give --key, or set REPLICA \
                         IDENTITY FULL",
                        target.name
                    )
                })?)
            }
        };
        old.into_iter().for_each(|row| event.push(index, Action::Delete, row));
        if let Some(row) = new {
            target.remember(&row);
            event.push(index, Action::Insert, row);
        }
        Ok(())
    }

    fn row(
        &mut self,
        object: &Object<'_>,
        target: &mut Target,
    ) -> Result<Vec<Option<Value>>, String> {
        let fields = target.fields(object)?.into_iter().zip(&target.columns);
        fields
            .map(|(field, column)| {
                field
                    .map(|(name, raw)| {
                        self.decode(name, raw, column.ty())
                            .map_err(|message| format!("column {name}: {message}"))
                    })
                    .transpose()
            })
            .collect()
    }

    /// The event's schema says how a field is encoded. Without one, the declared type must do.
    fn decode(&mut self, name: &str, raw: &RawValue, ty: Option<Type>) -> Result<Value, String> {
        let (value, field) = (cell(raw), self.schema.1.iter().find(|field| field["field"] == name));
        let logical =
            field.and_then(|field| field["name"].as_str()).and_then(|name| name.rsplit('.').next());
        let count = value.as_i64().filter(|_| !raw.get().starts_with('"'));
        let bytes = |text: &str| {
            BASE64_STANDARD.decode(text).map_err(|_| format!("{text:?} is not a decimal in base64"))
        };
        match (logical, ty, count) {
            (Some("Date"), _, Some(days)) | (None, Some(Type::Date), Some(days)) => date(days),
            (Some("Timestamp"), _, Some(count)) => timestamp(count, TimeUnit::Millis),
            (Some("MicroTimestamp"), _, Some(count)) => timestamp(count, TimeUnit::Micros),
            (Some("NanoTimestamp"), _, Some(count)) => timestamp(count, TimeUnit::Nanos),
            (Some("Time"), _, Some(count)) => time(count, TimeUnit::Millis),
            (Some("MicroTime"), _, Some(count)) => time(count, TimeUnit::Micros),
            (Some("NanoTime"), _, Some(count)) => time(count, TimeUnit::Nanos),
            (None, Some(Type::Timestamp), Some(count)) => timestamp(
                count,
                self.unit.or_else(|| plausible_unit(count)).ok_or_else(|| {
                    format!("the unit of the timestamp {count} is unclear; give --timestamp-unit")
                })?,
            ),
            (Some("Decimal"), ..) if let Some(text) = string(raw) => {
                let scale =
                    field.and_then(|field| field["parameters"]["scale"].as_str()?.parse().ok());
                decimal(&bytes(&text)?, scale.ok_or("the schema gives this decimal no scale")?)
            }
            _ if (logical == Some("VariableScaleDecimal") || ty.is_some_and(Type::is_numeric))
                && let Ok(parts) = serde_json::from_str::<Object<'_>>(raw.get()) =>
            {
                let (scale, text) = (
                    parts.get("scale").and_then(|scale| cell(scale).as_i64()),
                    parts.get("value").and_then(|value| string(value)),
                );
                scale.zip(text).map_or(Ok(value), |(scale, text)| decimal(&bytes(&text)?, scale))
            }
            (_, Some(Type::Decimal { scale, .. }), _)
                if field.is_none()
                    && let Some(text) = string(raw) =>
            {
                let (packed, spelled) = (
                    bytes(&text).ok().filter(|bytes| !bytes.is_empty()),
                    value.to_decimal().is_ok(),
                );
                if packed.is_some() != spelled {
                    self.base64 = self.base64.or(Some(!spelled));
                }
                match (packed, self.base64) {
                    (Some(bytes), Some(true)) => decimal(&bytes, scale.into()),
                    (Some(_), None) => Err(format!(
                        "{text:?} may be digits or base64; give --debezium-decimals string or \
                         --debezium-decimals base64"
                    )),
                    _ => Ok(value),
                }
            }
            _ => Ok(value),
        }
    }
}

/// The one unit in which a count is a time between 1971 and 2200.
fn plausible_unit(count: i64) -> Option<TimeUnit> {
    let units = [
        (TimeUnit::Millis, 1_000),
        (TimeUnit::Micros, 1_000_000),
        (TimeUnit::Nanos, 1_000_000_000),
    ];
    units
        .into_iter()
        .find(|(_, per_second)| {
            count == 0 || (31_536_000..7_258_118_400).contains(&(count / per_second))
        })
        .map(|(unit, _)| unit)
}

/// The whole new row. A value that Debezium left out is taken from the old row.
fn complete(
    after: Vec<Option<Value>>,
    before: Option<&[Option<Value>]>,
    target: &Target,
) -> Result<Vec<Value>, String> {
    let available = |value: &Value| value.as_str() != Some(UNAVAILABLE);
    let cells =
        after.into_iter().zip(&target.columns).enumerate().map(
            |(at, (value, column))| match value {
                Some(value) if available(&value) => Ok(value),
                Some(_) => before
                    .and_then(|before| before[at].clone())
                    .filter(|old| available(old) && !old.is_null())
                    .ok_or_else(|| {
                        format!(
                            "the value of {} was not sent, since it is large and unchanged; set \
                             REPLICA IDENTITY FULL, or leave the column out of the schema",
                            column.name()
                        )
                    }),
                None => Err(format!("this event has no column {}", column.name())),
            },
        );
    cells.collect()
}
