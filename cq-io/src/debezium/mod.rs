//! Turns one table's Debezium events into inserts and deletes.

pub(crate) mod connect;
pub(crate) mod placeholder;
pub(crate) mod schemaless;
pub(crate) mod shadow;
pub(crate) mod transactions;

use cq_value::{Action, Value};

use crate::debezium::connect::{FieldSchema, field_schemas};
use crate::debezium::placeholder::is_placeholder;
use crate::debezium::schemaless::{Declared, Decoder};
use crate::json::document::Envelope;
use crate::json::{Object, cell, member};
use crate::nulls::Markers;
use crate::target::Given;
use crate::{Event, Target, TimeUnit};

/// A column of an event's `before` or `after`.
#[derive(Clone)]
enum Sent {
    Value(Value),
    /// Its value is large, and unchanged.
    Placeholder,
    Missing,
}

impl Sent {
    fn value(&self) -> Option<&Value> {
        if let Self::Value(value) = self { Some(value) } else { None }
    }
}

/// What an event says has happened.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Op {
    Create,
    /// A row of a snapshot.
    Read,
    Update,
    Delete,
    Truncate,
}

impl Op {
    fn parse(letter: &str) -> Result<Self, String> {
        match letter {
            "c" => Ok(Self::Create),
            "r" => Ok(Self::Read),
            "u" => Ok(Self::Update),
            "d" => Ok(Self::Delete),
            "t" => Ok(Self::Truncate),
            other => Err(format!("the op {other:?} is none of c, r, u, d and t")),
        }
    }
}

/// What the earlier events of one table have shown.
#[derive(Default)]
pub(crate) struct History {
    /// The last schema, as text and by column. It rarely changes.
    schema: String,
    fields: Vec<FieldSchema>,
    /// The database schema of the first event.
    namespace: Option<String>,
    /// Per column.
    guesses: Vec<Option<TimeUnit>>,
    /// A change of a key comes as a delete and then an insert, which may need these.
    last_delete: Option<LastDelete>,
    has_events: bool,
    /// The first column of which neither a type nor a schema says how it is encoded, where that may matter.
    undecoded: Option<String>,
}

struct LastDelete {
    position: Option<String>,
    large_values: Vec<(usize, Value)>,
}

/// All that one event is read with.
pub(crate) struct Debezium<'a> {
    pub(crate) target: &'a mut Target,
    pub(crate) history: &'a mut History,
    pub(crate) decoder: &'a mut Decoder,
    pub(crate) markers: &'a Markers,
}

/// What a database puts in the columns that it leaves out of an old row.
fn is_blank(value: &Value) -> bool {
    value.is_null()
        || value.to_decimal().is_ok_and(|number| number == cq_value::Decimal::ZERO)
        || matches!(
            value.to_string().trim_end(),
            "" | "false"
                | "[]"
                | "{}"
                | "00:00:00"
                | "1970-01-01"
                | "1970-01-01 00:00:00"
                | "1970-01-01T00:00:00Z"
        )
}

impl History {
    pub(crate) fn notes(&self, target: &Target) -> Vec<String> {
        let name = &target.name.name;
        let mut notes = Vec::new();
        // In a set, a repeated insert changes nothing.
        if self.has_events && target.key.is_empty() && target.other_fields {
            notes.push(format!(
                "{name} has no key, so an event that Debezium delivers again would count twice; declare its PRIMARY KEY, or give --key"
            ));
        }
        notes.extend(self.undecoded.iter().map(|column| {
            format!("the events have no schema and {column} of {name} has no type, so dates, times and decimals stay encoded; declare the table with --schema")
        }));
        for (column, guess) in target.columns.iter().zip(&self.guesses) {
            let unit = match guess {
                None => continue,
                Some(TimeUnit::Millis) => "milliseconds",
                Some(TimeUnit::Micros) => "microseconds",
                Some(TimeUnit::Nanos) => "nanoseconds",
            };
            notes.push(format!(
                "{} of {name} is taken to count {unit}; if that is wrong, give --timestamp-unit",
                column.name()
            ));
        }
        notes
    }
}

impl Debezium<'_> {
    /// `index` is the position of the target.
    pub(crate) fn read(
        &mut self,
        envelope: &Envelope<'_>,
        index: usize,
        event: &mut Event,
    ) -> Result<(), String> {
        self.check_origin(envelope)?;
        if self.history.schema != envelope.schema {
            self.history.fields = field_schemas(envelope.schema);
            self.history.schema = envelope.schema.to_owned();
        }
        let last_delete = self.history.last_delete.take();
        let op = Op::parse(&envelope.op)?;
        if op == Op::Truncate {
            self.target.shadow().clear();
            event.push(index, Action::Truncate, []);
            return Ok(());
        }
        let removes = matches!(op, Op::Update | Op::Delete);
        let adds = op != Op::Delete;
        let mut row = |name: &str, is_wanted: bool| {
            let object = member(&envelope.payload, name)?.filter(|_| is_wanted);
            object.map(|object| self.row(&object)).transpose()
        };
        let after = row("after", adds)?;
        let before = row("before", removes)?;
        if adds && after.is_none() {
            return Err("this event has no after".into());
        }

        let old_key = before.as_deref().and_then(|row| self.key_of(row));
        let moved =
            last_delete.filter(|own| op == Op::Create && own.position == envelope.position());
        let new = after.map(|after| self.complete(after, before.as_deref(), moved)).transpose()?;

        if removes && self.target.key.is_empty() {
            event.push(index, Action::Delete, self.old_row(before)?);
        } else if let Some(key) = old_key {
            if !adds {
                let large_values = self.target.shadow().large_values(&key);
                self.history.last_delete =
                    Some(LastDelete { position: envelope.position(), large_values });
            }
            self.target.shadow().remove_key(&key);
            event.push(index, Action::Delete, key);
        } else if !adds {
            // An update needs no old key, since its insert replaces the row.
            return Err(format!("this delete does not give the key of {}", self.target.name.name));
        }
        if let Some(row) = new {
            self.target.remember(&row);
            event.push(index, Action::Insert, row);
        }
        Ok(())
    }

    fn check_origin(&mut self, envelope: &Envelope<'_>) -> Result<(), String> {
        self.history.has_events = true;
        let own = envelope.namespace();
        if own.is_empty() {
            return Ok(());
        }
        let first = self.history.namespace.get_or_insert_with(|| own.clone());
        if first.eq_ignore_ascii_case(&own) {
            return Ok(());
        }
        let name = &self.target.name.name;
        Err(format!(
            "the stream has both {first}.{name} and {own}.{name}; name the table with its schema in the SQL"
        ))
    }

    fn key_of(&self, row: &[Sent]) -> Option<Vec<Value>> {
        if self.target.key.is_empty() {
            return None;
        }
        let value = |&column: &usize| row[column].value().filter(|own| !own.is_null()).cloned();
        self.target.key.iter().map(value).collect()
    }

    fn row(&mut self, object: &Object<'_>) -> Result<Vec<Sent>, String> {
        let fields = self.target.fields(object)?;
        self.history.guesses.resize(fields.len(), None);
        let mut row = Vec::new();
        for (column, given) in fields.into_iter().enumerate() {
            row.push(match given {
                None => Sent::Missing,
                Some(given) if is_placeholder(given.raw) => Sent::Placeholder,
                Some(given) => Sent::Value(match self.decode(column, given) {
                    Ok(value) => self.markers.apply(value),
                    Err(_) if !self.target.is_read(column) => cell(given.raw),
                    Err(message) => return Err(format!("column {}: {message}", given.name)),
                }),
            });
        }
        Ok(row)
    }

    fn decode(
        &mut self,
        column: usize,
        Given { name, raw }: Given<'_, '_>,
    ) -> Result<Value, String> {
        let ty = self.target.columns[column].ty();
        if self.markers.has(raw.get().trim_matches('"').as_bytes()) {
            return Ok(Value::Null);
        }
        match self.history.fields.iter().find(|field| field.name == name) {
            Some(field) if field.outgrows(ty) && !self.target.is_declared() => {
                Err("its decimals have gained places; declare its type with --schema".into())
            }
            Some(field) => field.decode(raw, ty),
            None => {
                if self.may_stay_encoded(column, raw.get()) {
                    self.history.undecoded.get_or_insert_with(|| name.to_owned());
                }
                self.decoder.decode(raw, Declared { ty, guess: &mut self.history.guesses[column] })
            }
        }
    }

    /// Whether a view would see a count or base64 for a value, because no type says how to decode it.
    fn may_stay_encoded(&self, column: usize, json: &str) -> bool {
        let target = &self.target;
        // Beside a file, any number may be a date that the file spells out.
        let is_count = |number: i64| target.has_file || number.unsigned_abs() > 100_000_000_000;
        target.columns[column].ty().is_none()
            && target.is_read(column)
            && !target.key.contains(&column)
            && (json.parse().is_ok_and(is_count) || json.ends_with("=\""))
    }

    /// The whole new row. `moved` is the row that it was before its key changed.
    fn complete(
        &mut self,
        after: Vec<Sent>,
        before: Option<&[Sent]>,
        moved: Option<LastDelete>,
    ) -> Result<Vec<Value>, String> {
        let mut known = moved.map(|own| own.large_values).unwrap_or_default();
        if known.is_empty()
            && after.iter().any(|own| matches!(own, Sent::Placeholder))
            && let Some(key) =
                before.and_then(|row| self.key_of(row)).or_else(|| self.key_of(&after))
        {
            known = self.target.shadow().large_values(&key);
        }
        let mut row = Vec::new();
        for (column, sent) in after.into_iter().enumerate() {
            let name = self.target.columns[column].name();
            let remembered = known.iter().find(|(own, _)| *own == column).map(|(_, value)| value);
            // With a key, `before` may have been filled in around that.
            let in_before = || before?[column].value().filter(|own| !is_blank(own));
            row.push(match sent {
                Sent::Value(value) => value,
                Sent::Placeholder if let Some(old) = remembered.or_else(in_before) => old.clone(),
                _ if !self.target.is_read(column) => Value::Null,
                Sent::Missing => return Err(format!("this event has no column {name}, which a view reads; was it dropped?")),
                Sent::Placeholder => {
                    return Err(format!(
                        "the value of {name} was not sent, since it is large and unchanged, and no earlier row with this key is \
                         known; declare the table's key and load its rows first, or set REPLICA IDENTITY FULL"
                    ));
                }
            });
        }
        Ok(row)
    }

    /// The row to delete from a table without a key. One that is not there is refused if it looks filled in.
    fn old_row(&mut self, before: Option<Vec<Sent>>) -> Result<Vec<Value>, String> {
        let values = before.iter().flatten().map(|own| own.value().cloned().unwrap_or_default());
        let row = Vec::from_iter(values);
        let is_sent =
            |(column, sent): (usize, &Sent)| sent.value().is_some() || !self.target.is_read(column);
        if before.is_some_and(|before| before.iter().enumerate().all(is_sent)) {
            let is_filled_in = row.len() > 1
                && (0..row.len()).any(|column| self.may_be_filled_in(column, &row[column]));
            if self.target.shadow().remove(&row) || !is_filled_in {
                return Ok(row);
            }
        }
        Err(format!(
            "this event's before is missing or incomplete, and {} has no key to find the old row by; declare its \
             PRIMARY KEY or give --key, or set REPLICA IDENTITY FULL",
            self.target.name.name
        ))
    }

    /// Debezium fills a column that the log lacks with its default, or else with a blank.
    fn may_be_filled_in(&self, column: usize, value: &Value) -> bool {
        let own = &self.target.columns[column];
        let typed = |value: Value| own.ty().and_then(|ty| value.cast(ty).ok()).unwrap_or(value);
        let declared = Value::default_of(own);
        let field =
            self.history.fields.iter().find(|field| field.name.eq_ignore_ascii_case(own.name()));
        let sent = field.and_then(|field| {
            field.decode(&serde_json::value::to_raw_value(&field.default).ok()?, own.ty()).ok()
        });
        !own.is_generated()
            && (is_blank(value)
                || declared
                    .into_iter()
                    .chain(sent)
                    .any(|default| typed(default) == typed(value.clone())))
    }
}
