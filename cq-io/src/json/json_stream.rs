//! The part of an update stream's reader that takes JSON documents.

use cq_syntax::find_name;
use cq_value::{Action, Column, Value};

use crate::debezium::connect::field_schemas;
use crate::debezium::schemaless::Decoder;
use crate::debezium::transactions::Transactions;
use crate::debezium::{Debezium, History};
use crate::json::document::{Document, Envelope, plain_json};
use crate::json::{Object, cell};
use crate::nulls::Markers;
use crate::target::{TableName, find_target};
use crate::{Event, Options, Target};

pub(crate) struct JsonStream {
    decoder: Decoder,
    markers: Markers,
    /// Per target.
    histories: Vec<History>,
    /// If they are wanted.
    pub(crate) transactions: Option<Transactions>,
    /// The table of the first event that was passed over.
    pub(crate) other_table: Option<String>,
    other_schema: Option<OtherSchema>,
}

/// The first event that only its database schema ruled out.
struct OtherSchema {
    target: usize,
    schema: String,
}

/// What has become of a document.
#[derive(PartialEq, Eq)]
pub(crate) enum Taken {
    Yes,
    /// It must be given again, after a commit.
    NotYet,
}

impl JsonStream {
    pub(crate) fn new(options: &Options) -> Self {
        Self {
            decoder: Decoder { unit: options.timestamp_unit, base64: options.base64_decimals },
            markers: Markers::new(options),
            histories: Vec::new(),
            transactions: None,
            other_table: None,
            other_schema: None,
        }
    }

    /// Which of these tables a document has a row of, and that row's columns.
    pub(crate) fn columns_in(
        &self,
        text: &[u8],
        tables: &[TableName],
    ) -> Option<(usize, Vec<Column>)> {
        let find = |name: &str| find_name(tables.iter().map(|own| &own.name), name);
        match Document::parse(&plain_json(text)).ok()? {
            Document::Plain { table, row, .. } => {
                Some((find(&table)?, row.into_keys().map(Column::from).collect()))
            }
            Document::Debezium(envelope) => {
                let table = find(&envelope.table).filter(|&own| envelope.fits(&tables[own]))?;
                let fields = field_schemas(envelope.schema);
                let columns = envelope.row()?.into_iter().map(|(name, first)| {
                    let field = fields.iter().find(|field| field.name == name);
                    Column::new(
                        name,
                        field.and_then(|field| field.column_type(first, self.decoder.base64)),
                    )
                });
                Some((table, columns.collect()))
            }
            _ => None,
        }
    }

    /// Puts a document's updates into the event.
    pub(crate) fn read(
        &mut self,
        text: &[u8],
        targets: &mut [Target],
        event: &mut Event,
    ) -> Result<Taken, String> {
        let text = plain_json(text);
        let document = Document::parse(&text)?;
        if let Some(transactions) = &mut self.transactions {
            let is_admitted = match &document {
                Document::Plain { .. } => transactions.admit(None),
                Document::Debezium(envelope) => transactions.admit(envelope.transaction()),
                Document::Begin | Document::End | Document::Nothing => true,
            };
            if !is_admitted {
                return Ok(Taken::NotYet);
            }
            match document {
                Document::Begin => transactions.begin(),
                Document::End => transactions.end(),
                Document::Debezium(ref envelope) if envelope.ends_snapshot() => {
                    transactions.finish()
                }
                _ => {}
            }
        }
        match document {
            Document::Plain { table, action, row } => {
                let index = find_target(targets, &table)?;
                event.push(index, action, self.plain_row(&mut targets[index], action, &row)?);
            }
            Document::Debezium(envelope) => self.read_envelope(&envelope, targets, event)?,
            Document::Begin | Document::End | Document::Nothing => {}
        }
        Ok(Taken::Yes)
    }

    fn read_envelope(
        &mut self,
        envelope: &Envelope<'_>,
        targets: &mut [Target],
        event: &mut Event,
    ) -> Result<(), String> {
        let Some(index) = find_name(targets.iter().map(|own| &own.name.name), &envelope.table)
        else {
            self.other_table.get_or_insert_with(|| envelope.table.clone());
            return Ok(());
        };
        if !envelope.fits(&targets[index].name) {
            self.other_schema
                .get_or_insert_with(|| OtherSchema { target: index, schema: envelope.namespace() });
            return Ok(());
        }
        self.histories.resize_with(targets.len(), History::default);
        let target = &mut targets[index];
        let history = &mut self.histories[index];
        Debezium { target, history, decoder: &mut self.decoder, markers: &self.markers }
            .read(envelope, index, event)
    }

    /// A field that the row lacks has its column's default, except that a delete with the key needs no other.
    fn plain_row(
        &self,
        target: &mut Target,
        action: Action,
        object: &Object<'_>,
    ) -> Result<Vec<Value>, String> {
        let given = target.fields(object)?;
        let value = |column: usize| match given[column] {
            Some(field) => Ok(self.markers.apply(cell(field.raw))),
            None => target.default_of(column),
        };
        let has_key =
            !target.key.is_empty() && target.key.iter().all(|&column| given[column].is_some());
        if action == Action::Delete && has_key && given.iter().any(Option::is_none) {
            let key: Vec<Value> =
                target.key.iter().copied().map(value).collect::<Result<_, _>>()?;
            target.shadow().remove_key(&key);
            return Ok(key);
        }
        let row: Vec<Value> = (0..given.len()).map(value).collect::<Result<_, _>>()?;
        if action == Action::Insert {
            target.remember(&row);
        } else if target.key.is_empty() {
            target.shadow().remove(&row);
        } else {
            let key = target.key_of(&row);
            target.shadow().remove_key(&key);
        }
        Ok(row)
    }

    pub(crate) fn notes(&self, targets: &[Target]) -> Vec<String> {
        let mut notes = Vec::from_iter(
            self.histories.iter().zip(targets).flat_map(|(own, target)| own.notes(target)),
        );
        if self.transactions.as_ref().is_some_and(|own| own.has_lone_events) {
            notes.push("some events name no transaction, so each is a step; set the connector's provide.transaction.metadata".into());
        }
        if let Some(OtherSchema { target: index, schema }) = &self.other_schema
            && let Some(TableName { name, qualifier: Some(own) }) =
                targets.get(*index).map(|target| &target.name)
        {
            notes.push(format!(
                "the events for {schema}.{name} are passed over, since the query reads {own}.{name}"
            ));
        }
        notes
    }
}
