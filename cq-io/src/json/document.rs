//! Tells what a JSON document in an update stream is.

use std::borrow::Cow;

use cq_value::Action;
use serde_json::value::RawValue;

use crate::json::{Object, cell, member, object, string, with_floats_quoted};
use crate::target::TableName;

pub(crate) enum Document<'a> {
    Plain {
        table: String,
        action: Action,
        row: Object<'a>,
    },
    Debezium(Envelope<'a>),
    Begin,
    End,
    /// A tombstone, a message, a heartbeat or a schema change.
    Nothing,
}

/// A Debezium event, taken out of its `payload` wrapper if it has one.
pub(crate) struct Envelope<'a> {
    pub(crate) payload: Object<'a>,
    pub(crate) schema: &'a str,
    pub(crate) op: String,
    pub(crate) table: String,
    source: Object<'a>,
}

/// All that the start or the end of a transaction has.
const BOUNDARY_FIELDS: [&str; 7] =
    ["status", "id", "event_count", "data_collections", "ts_ms", "ts_us", "ts_ns"];

const FLATTENED: &str = "this is a bare row, as Debezium's events are once flattened; take the ExtractNewRecordState \
    transformation out of the connector, or write {\"table\": ..., \"insert\": {...}} and the same with \"delete\"";

/// Why an object is none of Debezium's documents.
enum Fault {
    BareRow,
    Other(String),
}

impl From<String> for Fault {
    fn from(message: String) -> Self {
        Self::Other(message)
    }
}

impl<'a> Document<'a> {
    pub(crate) fn parse(text: &'a [u8]) -> Result<Self, String> {
        let fields = match object(text) {
            Ok(fields) => fields,
            Err(fault) => object(after_key(text).ok_or(fault)?)?,
        };
        let Some(fields) = fields else { return Ok(Self::Nothing) };
        let table = fields.get("table").and_then(|table| string(table));
        let Some(table) = table.filter(|_| !fields.contains_key("__deleted")) else {
            // Before a tab and no value stands the key of a tombstone.
            let is_key = text.get(text.trim_ascii_end().len()) == Some(&b'\t');
            return match Self::of_debezium(fields) {
                Ok(document) => Ok(document),
                Err(Fault::BareRow) if is_key => Ok(Self::Nothing),
                Err(Fault::BareRow) => Err(FLATTENED.into()),
                Err(Fault::Other(message)) => Err(message),
            };
        };
        match (member(&fields, "insert")?, member(&fields, "delete")?) {
            (Some(row), None) => Ok(Self::Plain { table, action: Action::Insert, row }),
            (None, Some(row)) => Ok(Self::Plain { table, action: Action::Delete, row }),
            _ => Err(r#"an update has "table" and one of "insert" and "delete""#.into()),
        }
    }

    fn of_debezium(document: Object<'a>) -> Result<Self, Fault> {
        // A flattened row may have a column of any of these names.
        let is_wrapper = document.contains_key("payload")
            && (["schema", "topic"].iter().any(|name| document.contains_key(*name))
                || document.len() == 1);
        let schema = document.get("schema").filter(|_| is_wrapper).map_or("", |raw| raw.get());
        let payload = if is_wrapper { member(&document, "payload")? } else { Some(document) };
        let Some(payload) = payload else { return Ok(Self::Nothing) };
        let text = |name: &str| payload.get(name).and_then(|raw| string(raw));
        let has = |name: &str| payload.contains_key(name);
        let Some(op) = text("op") else {
            let is_boundary = (!has("id") || text("id").is_some())
                && (has("event_count")
                    || payload.keys().all(|name| BOUNDARY_FIELDS.contains(&name.as_str())));
            return match text("status").as_deref() {
                Some("BEGIN") if is_boundary => Ok(Self::Begin),
                Some("END") if is_boundary => Ok(Self::End),
                _ if has("ddl") && (has("source") || has("databaseName") || payload.len() == 1) => {
                    Ok(Self::Nothing)
                }
                _ if payload.keys().eq(["ts_ms"]) => Ok(Self::Nothing),
                _ => Err(Fault::BareRow),
            };
        };
        if op == "m" && !has("__deleted") {
            return Ok(Self::Nothing);
        }
        if !has("source") && !has("before") && !has("after") {
            return Err(Fault::BareRow);
        }
        let source = member(&payload, "source")?.unwrap_or_default();
        let table = source.get("table").and_then(|raw| string(raw));
        let table =
            table.ok_or_else(|| "this event does not name its table in source.table".to_owned())?;
        Ok(Self::Debezium(Envelope { payload, schema, op, table, source }))
    }
}

/// The document as JSON has it, and out of the string in which `kcat -J` puts it.
pub(crate) fn plain_json(text: &[u8]) -> Cow<'_, [u8]> {
    if text.starts_with(br#"{"topic":"#)
        && let Ok(Some(fields)) = object(text)
        && let Some(payload) = fields.get("payload").and_then(|raw| string(raw))
    {
        return payload.into_bytes().into();
    }
    with_floats_quoted(text)
}

/// The value in a line that has a Kafka record's key before it.
fn after_key(line: &[u8]) -> Option<&[u8]> {
    let line = line.trim_ascii_start();
    let key_length = if line.starts_with(b"{") || line.starts_with(b"\"") {
        let key =
            serde_json::Deserializer::from_slice(line).into_iter::<&RawValue>().next()?.ok()?;
        // An event that shares its line with another must not be dropped as a key.
        if key.get().starts_with('{')
            && key.get().len() < line.trim_ascii_end().len()
            && is_event(key)
        {
            return None;
        }
        key.get().len()
    } else {
        line.iter().take_while(|byte| byte.is_ascii_alphanumeric()).count()
    };
    let rest = &line[key_length..];
    let separator = rest.iter().take_while(|byte| b" \t|,;:-=".contains(byte)).count();
    let is_value = |text: &[u8]| !text.trim_ascii().is_empty() && object(text).is_ok();
    if separator > 0 && is_value(&rest[separator..]) {
        return Some(&rest[separator..]);
    }
    // The console consumer also puts times, partitions and offsets first, with tabs between.
    let last_tab = line.iter().rposition(|&byte| byte == b'\t')?;
    let last_part = &line[last_tab + 1..];
    is_value(last_part).then_some(last_part)
}

fn is_event(raw: &RawValue) -> bool {
    let text = raw.get().as_bytes();
    // What is no object would be searched for a key again.
    object(text).is_ok()
        && matches!(Document::parse(text), Ok(Document::Plain { .. } | Document::Debezium(_)))
}

impl<'a> Envelope<'a> {
    /// The new row, or else the old.
    pub(crate) fn row(&self) -> Option<Object<'a>> {
        ["after", "before"].into_iter().find_map(|name| member(&self.payload, name).ok()?)
    }

    fn in_source(&self, name: &str) -> Option<String> {
        let value = cell(self.source.get(name)?).to_string();
        (!value.is_empty()).then_some(value)
    }

    /// The database and the schema of its table, with a dot between. MySQL has only the first.
    pub(crate) fn namespace(&self) -> String {
        Vec::from_iter(["db", "schema"].into_iter().filter_map(|name| self.in_source(name)))
            .join(".")
    }

    /// Whether it can be from the schema that a query names.
    pub(crate) fn fits(&self, table: &TableName) -> bool {
        let Some(wanted) = &table.qualifier else { return true };
        let own = self.namespace().to_lowercase();
        own.is_empty()
            || wanted
                .to_lowercase()
                .rsplit('.')
                .zip(own.rsplit('.'))
                .all(|(wanted, own)| wanted == own)
    }

    /// What is the same in all events of a transaction.
    pub(crate) fn transaction(&self) -> Option<String> {
        let in_source =
            ["txId", "gtid", "commit_lsn"].into_iter().find_map(|name| self.in_source(name));
        if in_source.is_some() {
            return in_source;
        }
        let transaction = member(&self.payload, "transaction").ok()??;
        let id = string(transaction.get("id")?)?;
        match id.split_once(':') {
            // PostgreSQL's has the event's own position after the number.
            Some((number, position))
                if number.parse::<u64>().is_ok() && !position.contains(':') =>
            {
                Some(number.to_owned())
            }
            _ => Some(id),
        }
    }

    pub(crate) fn ends_snapshot(&self) -> bool {
        self.in_source("snapshot").is_some_and(|snapshot| snapshot == "last")
    }

    /// Its place in the database's log.
    pub(crate) fn position(&self) -> Option<String> {
        ["lsn", "scn"].into_iter().find_map(|name| self.in_source(name))
    }
}
