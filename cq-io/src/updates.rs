//! Reads a stream of updates: CSV lines, JSON lines, or Debezium events.

use std::collections::VecDeque;
use std::fmt;
use std::io::Read;

use cq_block::{Layout, Parcel};
use cq_syntax::internal::find_name;
use cq_value::{Action, Value};

use crate::cells::Cells;
use crate::debezium::{Debezium, Envelope};
use crate::dialect::DELIMITERS;
use crate::event::Event;
use crate::input::Input;
use crate::json::{Object, cell, frame, member, object, string};
use crate::records::{Field, Syntax, split};
use crate::table::stem_and_extension;
use crate::{Error, Options, Target};

/// What an [`UpdateReader`] has next.
#[derive(Debug)]
pub enum Next<'a> {
    /// An update.
    Event(&'a mut Event),
    /// Nothing yet: the next call may wait for input, so now is the time to flush output.
    Idle,
    /// The stream has ended.
    End,
}

/// Reads updates from a file or a pipe, as they come.
///
/// The stream is JSON if its name ends in `.jsonl` or it starts with `{`, and otherwise CSV lines of
/// a sign, a relation and a row. Tombstones, and Debezium events for other tables, are passed over.
pub struct UpdateReader {
    input: Input,
    /// `None` for JSON.
    syntax: Option<Syntax>,
    cells: Cells,
    fields: Vec<Field>,
    debezium: Debezium,
    targets: Vec<Target>,
    /// Documents that were read to find columns, with their lines.
    ahead: VecDeque<(u64, Vec<u8>)>,
    event: Event,
    idle: bool,
    /// The table of the first event that was passed over, and whether any event was not.
    other: Option<String>,
    any: bool,
}

impl UpdateReader {
    /// Waits for the start of the stream, to see its format.
    pub fn new(
        stream: impl Read + Send + 'static,
        name: &str,
        options: &Options,
    ) -> Result<Self, Error> {
        let mut input = Input::new(Box::new(stream), name, options)?;
        while input.pending().trim_ascii_start().len() < 4 && !input.ended {
            input.fill()?;
        }
        let declared = input.take_separator_line()?;
        let start = input.pending().trim_ascii_start();
        let json = matches!(stem_and_extension(name).1.as_str(), "jsonl" | "ndjson" | "json")
            || start.starts_with(b"{")
            || start.starts_with(b"null");
        let found = start.iter().take(4).position(|byte| DELIMITERS.contains(byte));
        let delimiter =
            found.map(|at| start[at]).or(declared).or(options.delimiter).unwrap_or(b',');
        let padded = found.is_some_and(|at| start.get(at + 1) == Some(&b' '));
        Ok(Self {
            syntax: (!json).then_some(Syntax { delimiter, quotes: true, padded }),
            cells: Cells::new(options, input.unicode, delimiter),
            debezium: Debezium::new(options),
            input,
            fields: Vec::new(),
            targets: Vec::new(),
            ahead: VecDeque::new(),
            event: Event::default(),
            idle: false,
            other: None,
            any: false,
        })
    }

    /// The stream's name.
    pub fn name(&self) -> &str {
        &self.input.name
    }

    /// Sets the relations that updates may name.
    pub fn set_targets(&mut self, targets: Vec<Target>) {
        self.targets = targets;
    }

    /// The fields of each of these tables' first row, in a JSON stream that has one. It reads ahead,
    /// and keeps what it read, until it has seen them all.
    pub fn first_columns(&mut self, tables: &[&str]) -> Result<Vec<Option<Vec<String>>>, Error> {
        let mut found = vec![None; tables.len()];
        let mut look = |document: &[u8]| {
            let (table, row) = match parse(document).ok()?? {
                Document::Plain(table, _, row) => (table, row),
                Document::Debezium(envelope) => (envelope.table.clone(), envelope.row().ok()??),
            };
            found[find_name(tables, &table)?].get_or_insert_with(|| row.into_keys().collect());
            found.iter().all(Option::is_some).then_some(())
        };
        let mut done = tables.is_empty()
            || self.syntax.is_some()
            || self.ahead.iter().any(|(_, document)| look(document).is_some());
        while !done {
            match frame(self.input.pending(), self.input.ended) {
                Some((bytes, lines)) => {
                    done = look(&self.input.pending()[..bytes]).is_some();
                    self.ahead.push_back((self.input.line, self.input.pending()[..bytes].to_vec()));
                    self.input.consume(bytes, lines)?;
                }
                None if self.input.ended => done = true,
                None => self.input.fill()?,
            }
        }
        Ok(found)
    }

    /// The next update. After an error of kind [`Data`](crate::ErrorKind::Data), reading can go on.
    #[inline]
    pub fn read(&mut self) -> Result<Next<'_>, Error> {
        loop {
            self.event.changes.clear();
            self.event.values.clear();
            self.event.line = self.input.line;
            let outcome =
                if self.syntax.is_some() { self.csv_line()? } else { self.json_document()? };
            match outcome {
                Some(Err(message)) => return Err(self.input.bad(self.event.line, message)),
                Some(Ok(())) if self.event.changes.is_empty() => {}
                Some(Ok(())) => {
                    self.any = true;
                    return Ok(Next::Event(&mut self.event));
                }
                None if self.input.ended => return Ok(Next::End),
                None if std::mem::take(&mut self.idle) => self.input.fill()?,
                None => {
                    self.idle = true;
                    return Ok(Next::Idle);
                }
            }
        }
    }

    /// Appends the next update as it is stored, and gives its line. That takes a CSV line with a whole
    /// row in the usual spelling, and a layout for its target. All else is left for [`read`](Self::read).
    #[doc(hidden)]
    #[inline]
    pub fn read_stored<'a>(
        &mut self,
        into: &mut Parcel,
        layout_for: impl FnOnce(usize, Action) -> Option<&'a Layout>,
    ) -> Option<u64> {
        let record = split(self.input.pending(), self.input.ended, self.syntax?, &mut self.fields)?;
        let (bytes, [sign, relation, row @ ..]) =
            (&self.input.pending()[..record.bytes], &self.fields[..])
        else {
            return None;
        };
        let action = action_of(sign.bytes(bytes))?;
        let target = self.targets.iter().position(|target| {
            target.name.as_bytes().eq_ignore_ascii_case(relation.bytes(bytes))
        })?;
        let layout = layout_for(target, action).filter(|layout| layout.columns() == row.len())?;
        // Two targets may differ only in case, and then the exact name decides.
        let is_later_name =
            |later: &Target| later.name.eq_ignore_ascii_case(&self.targets[target].name);
        if record.fault.is_some()
            || record.bytes > self.input.max_row_size
            || self.targets[target + 1..].iter().any(is_later_name)
        {
            return None;
        }
        let text = self.cells.certain(bytes)?;
        into.push_encoded(
            target,
            action,
            layout,
            #[inline(always)]
            |column, codec| self.cells.cell(row[column], text, codec),
        )
        .ok()?;
        let line = self.input.line;
        self.input.advance(record.bytes, record.lines);
        self.any = true;
        Some(line)
    }

    /// What was guessed so far, to tell the user.
    pub fn notes(&self) -> Vec<String> {
        let unused = self.other.as_ref().filter(|_| !self.any).map(|table| {
            format!("no event was for a table of the query; the first was for {table}")
        });
        let notes = self.cells.guess().map(str::to_owned).into_iter().chain(unused);
        notes.map(|note| format!("{}: {note}", self.name())).collect()
    }

    #[inline]
    fn csv_line(&mut self) -> Result<Option<Result<(), String>>, Error> {
        let Some(record) = self.syntax.and_then(|syntax| {
            split(self.input.pending(), self.input.ended, syntax, &mut self.fields)
        }) else {
            return Ok(None);
        };
        let outcome = record.fault.map_or_else(|| self.csv_fields(), |fault| Err(fault.into()));
        self.input.consume(record.bytes, record.lines).map(|()| Some(outcome))
    }

    #[inline]
    fn csv_fields(&mut self) -> Result<(), String> {
        let record = self.input.pending();
        let (action, relation, row) = match &self.fields[..] {
            [sign, relation, row @ ..] if let Some(action) = action_of(sign.bytes(record)) => {
                (action, relation, row)
            }
            fields if fields.iter().all(|field| field.is_blank(record)) => return Ok(()),
            _ => {
                return Err("an update is + or -, a relation and its row, as in +,R,1,2; there \
                            is no header"
                    .into());
            }
        };
        let index = match self
            .targets
            .iter()
            .position(|target| target.name.as_bytes() == relation.bytes(record))
        {
            Some(index) => index,
            None => find(&self.targets, self.cells.text(*relation, record)?.trim())?,
        };
        let target = &self.targets[index];
        // A spreadsheet pads each line to the widest.
        let row = row
            .split_at_checked(target.columns.len())
            .filter(|(_, rest)| rest.iter().all(|field| field.is_blank(record)))
            .map_or(row, |(row, _)| row);
        let (columns, width) = (&target.columns, row.len());
        let by_key = action == Action::Delete && width == target.key.len() && width < columns.len();
        let without_generated = width < columns.len()
            && width == columns.iter().filter(|column| !column.is_generated()).count();
        if without_generated && !by_key {
            let mut fields = row.iter();
            for column in columns {
                let field = if column.is_generated() { None } else { fields.next() };
                let value = field.map(|&field| self.cells.value(field, record, column.ty()));
                self.event.values.push(value.transpose()?.into());
            }
        } else {
            for (position, &field) in row.iter().enumerate() {
                let column = columns.get(if by_key { target.key[position] } else { position });
                let ty = column.and_then(|column| column.ty());
                self.event.values.push(self.cells.value(field, record, ty)?);
            }
        }
        self.event.push(index, action, []);
        Ok(())
    }

    fn json_document(&mut self) -> Result<Option<Result<(), String>>, Error> {
        let Self { input, debezium, targets, ahead, event, other, .. } = self;
        let mut read = |document: &[u8], event: &mut Event| match parse(document)? {
            Some(Document::Plain(table, action, row)) => {
                let index = find(targets, &table)?;
                plain(index, &mut targets[index], action, &row, event)
            }
            Some(Document::Debezium(envelope)) => match find(targets, &envelope.table) {
                Ok(index) => debezium.read(&envelope, index, &mut targets[index], event),
                Err(_) => {
                    other.get_or_insert(envelope.table);
                    Ok(())
                }
            },
            None => Ok(()),
        };
        if let Some((line, document)) = ahead.pop_front() {
            event.line = line;
            return Ok(Some(read(&document, event)));
        }
        let Some((bytes, lines)) = frame(input.pending(), input.ended) else { return Ok(None) };
        let outcome = read(&input.pending()[..bytes], event);
        input.consume(bytes, lines).map(|()| Some(outcome))
    }
}

impl fmt::Debug for UpdateReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UpdateReader").field("name", &self.name()).finish_non_exhaustive()
    }
}

#[inline(always)]
fn action_of(sign: &[u8]) -> Option<Action> {
    let action =
        sign.first().map(|&sign| if sign == b'+' { Action::Insert } else { Action::Delete });
    action.filter(|_| matches!(sign, b"+" | b"-"))
}

enum Document<'a> {
    Plain(String, Action, Object<'a>),
    Debezium(Envelope<'a>),
}

fn parse(document: &[u8]) -> Result<Option<Document<'_>>, String> {
    let Some(fields) = object(document)? else { return Ok(None) };
    let Some(table) = fields.get("table").and_then(|table| string(table)) else {
        return Ok(Envelope::open(fields)?.map(Document::Debezium));
    };
    match (member(&fields, "insert")?, member(&fields, "delete")?) {
        (Some(row), None) => Ok(Some(Document::Plain(table, Action::Insert, row))),
        (None, Some(row)) => Ok(Some(Document::Plain(table, Action::Delete, row))),
        _ => Err(r#"an update has "table" and one of "insert" and "delete""#.into()),
    }
}

fn find(targets: &[Target], name: &str) -> Result<usize, String> {
    let names = || targets.iter().map(|target| target.name.as_str());
    find_name(names(), name).ok_or_else(|| {
        format!(
            "the query has no relation {name:.80}; it reads {}",
            names().collect::<Vec<_>>().join(", ")
        )
    })
}

/// A field that the row lacks is NULL, except that a delete with the key needs no other.
fn plain(
    index: usize,
    target: &mut Target,
    action: Action,
    row: &Object<'_>,
    event: &mut Event,
) -> Result<(), String> {
    let fields = target.fields(row)?;
    let value = |column: usize| fields[column].map_or(Value::Null, |(_, raw)| cell(raw));
    let by_key = action == Action::Delete
        && fields.iter().any(Option::is_none)
        && !target.key.is_empty()
        && target.key.iter().all(|&column| fields[column].is_some());
    let row: Vec<Value> = if by_key {
        target.key.iter().map(|&column| value(column)).collect()
    } else {
        (0..fields.len()).map(value).collect()
    };
    if action == Action::Insert {
        target.remember(&row)
    } else {
        _ = target.forget(&row)
    }
    event.push(index, action, row);
    Ok(())
}
