//! Reads a stream of updates: CSV lines, JSON lines, or Debezium events.
//!
//! A CSV line has two parsers. `read_stored` goes straight to stored words, and takes only a whole row in the usual
//! spelling. `read` goes through values, and defines what a line means: it takes JSON, odd lines, and the rows that the
//! caller wants as values, such as a sample. The first consumes nothing unless it succeeds, so the second reports every error.

use std::collections::VecDeque;
use std::fmt;
use std::io::Read;

use cq_block::{Layout, Parcel};
use cq_value::{Action, Column, Value};

use crate::debezium::transactions::Transactions;
use crate::delimited::cells::Cells;
use crate::delimited::dialect::DELIMITERS;
use crate::delimited::records::{Field, Syntax, split};
use crate::event::Event;
use crate::input::Input;
use crate::json::Framing;
use crate::json::document::{Document, plain_json};
use crate::json::json_stream::{JsonStream, Taken};
use crate::names::FileName;
use crate::target::{TableName, find_target};
use crate::{Error, ErrorKind, Options, Target};

/// What an [`UpdateReader`] has next.
#[derive(Debug)]
pub enum Next<'a> {
    /// The updates of one line or document.
    Event(&'a mut Event),
    /// Nothing yet: the next call may wait for input, so now is the time to flush output.
    Idle,
    /// The stream has ended.
    End,
}

/// The same, for a caller that has asked for commits.
#[derive(Debug)]
pub enum NextOrCommit<'a> {
    /// Anything else.
    Next(Next<'a>),
    /// The events since the last commit are a whole transaction.
    Commit,
}

/// Reads updates from a file or a pipe, as they come.
///
/// The stream is JSON if its name ends in `.jsonl` or it starts with `{` or `[`, and otherwise CSV lines of
/// a sign, a relation and a row. Tombstones, and Debezium events for other tables, are passed over.
pub struct UpdateReader {
    input: Input,
    /// `None` for JSON.
    syntax: Option<Syntax>,
    cells: Cells,
    fields: Vec<Field>,
    framing: Framing,
    json: JsonStream,
    targets: Vec<Target>,
    /// Documents that were read to find columns, and not yet as events.
    ahead: VecDeque<EarlyDocument>,
    event: Event,
    /// Whether the caller has been told that the next read from the stream may block.
    has_said_idle: bool,
    has_ended: bool,
    /// Whether any event was for a target.
    has_updates: bool,
}

struct EarlyDocument {
    line: u64,
    text: Vec<u8>,
}

/// What has come of parsing the next line or document.
enum Parsed {
    /// The event has its updates, which may be none.
    Event,
    /// It is malformed, and has been passed over.
    Bad(String),
    /// The pending bytes hold no whole one.
    Incomplete,
}

/// Which columns the fields of a CSV line are.
enum Given {
    /// Or a wrong number of them, which the engine has the words for.
    AllColumns,
    AllButGenerated,
    /// In the key's own order.
    Key,
}

impl Given {
    #[inline]
    fn of(target: &Target, action: Action, fields: usize) -> Result<Self, String> {
        let Target { columns, key, .. } = target;
        if fields >= columns.len() {
            return Ok(Self::AllColumns);
        }
        if action == Action::Delete && fields == key.len() {
            return Ok(Self::Key);
        }
        let written = (0..columns.len()).filter(|&column| !columns[column].is_generated());
        if fields != written.clone().count() {
            return Ok(Self::AllColumns);
        }
        // A delete with these same fields would be read as a key, and remove another row.
        if fields == key.len() && !written.eq(key.iter().copied()) {
            let names = Vec::from_iter(key.iter().map(|&column| columns[column].name()));
            return Err(format!(
                "without its generated columns, a row of {} cannot be told from its key ({}); \
                 give an empty field for each of them",
                target.name.name,
                names.join(", ")
            ));
        }
        Ok(Self::AllButGenerated)
    }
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
        input.choose_encoding(4)?;
        let declared = input.take_separator_line()?;
        let start = input.pending().trim_ascii_start();
        let json = FileName::new(name).is_json()
            || ["{", "[", "null", "CreateTime:", "Struct{"]
                .iter()
                .any(|own| start.starts_with(own.as_bytes()));
        let found = start.iter().take(4).position(|byte| DELIMITERS.contains(byte));
        let delimiter =
            found.map(|at| start[at]).or(declared).or(options.delimiter).unwrap_or(b',');
        let padded = found.is_some_and(|at| start.get(at + 1) == Some(&b' '));
        let syntax = Syntax { padded, ..Syntax::new(delimiter, options.backslash_escapes) };
        Ok(Self {
            syntax: (!json).then_some(syntax),
            cells: Cells::new(options, syntax),
            framing: Framing::Lines,
            json: JsonStream::new(options),
            input,
            fields: Vec::new(),
            targets: Vec::new(),
            ahead: VecDeque::new(),
            event: Event::default(),
            has_said_idle: false,
            has_ended: false,
            has_updates: false,
        })
    }

    /// The stream's name.
    pub fn name(&self) -> &str {
        &self.input.name
    }

    /// Sets the relations that updates may name.
    pub fn set_targets(&mut self, targets: Vec<Target>) {
        self.targets = targets;
        // Only JSON events leave things out, so for CSV lines the loaded rows need not be kept.
        for shadow in self.targets.iter_mut().map(Target::shadow) {
            if self.syntax.is_some() { shadow.clear() } else { shadow.catch_up() }
        }
    }

    /// The fields of each of these tables' first row, in a JSON stream that has one. It reads ahead,
    /// and keeps what it read, until it has seen them all.
    pub fn first_columns(&mut self, tables: &[&str]) -> Result<Vec<Option<Vec<String>>>, Error> {
        let tables =
            tables.iter().map(|&name| TableName { name: name.to_owned(), qualifier: None });
        let found = self.look_ahead(&Vec::from_iter(tables))?;
        let names =
            |columns: Vec<Column>| columns.iter().map(|own| own.name().to_owned()).collect();
        Ok(found.into_iter().map(|columns| columns.map(names)).collect())
    }

    fn look_ahead(&mut self, tables: &[TableName]) -> Result<Vec<Option<Vec<Column>>>, Error> {
        let mut found = vec![None; tables.len()];
        let mut seen = 0;
        while self.is_json() && found.iter().any(Option::is_none) {
            if let Some(document) = self.ahead.get(seen) {
                if let Some((table, columns)) = self.json.columns_in(&document.text, tables) {
                    found[table].get_or_insert(columns);
                }
                seen += 1;
                continue;
            }
            match self.framing.next(self.input.pending(), self.input.ended) {
                Some(span) => {
                    let text = self.input.pending()[..span.length].to_vec();
                    self.ahead.push_back(EarlyDocument { line: self.input.line, text });
                    self.input.consume(span.bytes, span.lines)?;
                }
                None if self.input.ended => break,
                None => self.input.fill()?,
            }
        }
        Ok(found)
    }

    /// The next event. After an error of kind [`Data`](crate::ErrorKind::Data), reading can go on.
    #[inline]
    pub fn read(&mut self) -> Result<Next<'_>, Error> {
        Ok(match self.read_or_commit()? {
            NextOrCommit::Next(next) => next,
            // Only a caller of `find_commits` gets any.
            NextOrCommit::Commit => Next::Idle,
        })
    }

    /// The end, or first the commit of the last transaction.
    fn end(&mut self) -> Result<NextOrCommit<'static>, Error> {
        self.has_ended = true;
        if self.input.is_interrupted {
            return Ok(NextOrCommit::Next(Next::End));
        }
        self.framing.end().map_err(|fault| self.input.bad(self.input.line, fault))?;
        if let Some(transactions) = &mut self.json.transactions {
            transactions.finish();
            if transactions.take_commit() {
                return Ok(NextOrCommit::Commit);
            }
        }
        Ok(NextOrCommit::Next(Next::End))
    }

    /// What was guessed so far, to tell the user.
    pub fn notes(&self) -> Vec<String> {
        let mut notes = self.cells.notes();
        notes.extend(self.input.note());
        notes.extend(self.json.notes(&self.targets));
        if self.has_ended
            && !self.has_updates
            && let Some(table) = &self.json.other_table
        {
            notes.push(format!("no event was for a table of the query; the first was for {table}"));
        }
        notes.iter().map(|note| format!("{}: {note}", self.name())).collect()
    }

    #[inline]
    fn csv_line(&mut self, syntax: Syntax) -> Result<Parsed, Error> {
        let Some(record) = split(self.input.pending(), self.input.ended, syntax, &mut self.fields)
        else {
            return Ok(Parsed::Incomplete);
        };
        let outcome = match record.fault {
            Some(fault) => Err(fault.into()),
            None => self.csv_fields(),
        };
        self.input.consume(record.bytes, record.lines)?;
        Ok(match outcome {
            Ok(()) => Parsed::Event,
            Err(message) => Parsed::Bad(message),
        })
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
        let is_exact = |target: &Target| target.name.name.as_bytes() == relation.bytes(record);
        let index = match self.targets.iter().position(is_exact) {
            Some(index) => index,
            None => find_target(&self.targets, self.cells.text(*relation, record)?.trim())?,
        };
        let target = &self.targets[index];
        let row = without_padding(row, target.columns.len(), record);
        let columns = &target.columns;
        let mut read = |field: Field, column: usize| {
            let ty = columns.get(column).and_then(Column::ty);
            if target.is_read(column) {
                self.cells.value(field, record, ty)
            } else {
                Ok(self.cells.unread_value(field, record, ty))
            }
        };
        match Given::of(target, action, row.len())? {
            Given::AllColumns => {
                for (column, &field) in row.iter().enumerate() {
                    self.event.push_value(read(field, column)?);
                }
            }
            Given::Key => {
                for (&column, &field) in target.key.iter().zip(row) {
                    self.event.push_value(read(field, column)?);
                }
            }
            Given::AllButGenerated => {
                let mut fields = row.iter();
                for (position, column) in columns.iter().enumerate() {
                    let field = if column.is_generated() { None } else { fields.next() };
                    self.event.push_value(match field {
                        Some(&field) => read(field, position)?,
                        None => Value::Null,
                    });
                }
            }
        }
        self.event.end_update(index, action);
        Ok(())
    }

    /// A document that must wait for a commit stays where it is, and leaves the event empty.
    fn json_document(&mut self) -> Result<Parsed, Error> {
        let Self { input, framing, json, targets, ahead, event, .. } = self;
        let outcome;
        if let Some(document) = ahead.front() {
            event.line = document.line;
            outcome = json.read(&document.text, targets, event);
            if outcome != Ok(Taken::NotYet) {
                ahead.pop_front();
            }
        } else if let Some(span) = framing.next(input.pending(), input.ended) {
            outcome = json.read(&input.pending()[..span.length], targets, event);
            if outcome != Ok(Taken::NotYet) {
                input.consume(span.bytes, span.lines)?;
            }
        } else {
            return Ok(Parsed::Incomplete);
        }
        Ok(match outcome {
            Ok(_) => Parsed::Event,
            Err(message) => Parsed::Bad(message),
        })
    }

    /// Whether the updates are JSON.
    pub fn is_json(&self) -> bool {
        self.syntax.is_none()
    }

    /// Has [`read_or_commit`](Self::read_or_commit) tell where each transaction ends.
    pub fn find_commits(&mut self) -> Result<(), Error> {
        if !self.is_json() && !self.input.pending().trim_ascii().is_empty() {
            let message = "CSV lines have no transactions; give --batch a number, or a stream of Debezium events";
            return Err(Error::new(ErrorKind::Io, self.name(), None, message));
        }
        self.json.transactions = Some(Transactions::default());
        Ok(())
    }

    /// The same from the first transaction on, if the stream has any.
    pub fn notice_commits(&mut self) {
        self.json.transactions = self.is_json().then(Transactions::dormant);
    }

    /// Like [`UpdateReader::first_columns`], with the types that the events' schemas give. If no document at all can be
    /// read, that is the error.
    pub fn first_typed_columns(
        &mut self,
        tables: &[TableName],
    ) -> Result<Vec<Option<Vec<Column>>>, Error> {
        let found = self.look_ahead(tables)?;
        let mut first_fault = None;
        for EarlyDocument { line, text } in &self.ahead {
            match Document::parse(&plain_json(text)) {
                Ok(Document::Nothing) => {}
                Ok(_) => return Ok(found),
                Err(fault) => {
                    first_fault.get_or_insert_with(|| self.input.bad(*line, fault));
                }
            }
        }
        first_fault.map_or(Ok(found), Err)
    }

    /// Like [`UpdateReader::read`], with the commits that [`find_commits`](Self::find_commits) has asked for.
    #[inline]
    pub fn read_or_commit(&mut self) -> Result<NextOrCommit<'_>, Error> {
        loop {
            if self.json.transactions.as_mut().is_some_and(Transactions::take_commit) {
                return Ok(NextOrCommit::Commit);
            }
            self.event.restart(self.input.line);
            let parsed = match self.syntax {
                Some(syntax) => self.csv_line(syntax)?,
                None => self.json_document()?,
            };
            match parsed {
                Parsed::Bad(message) => return Err(self.input.bad(self.event.line, message)),
                Parsed::Event if self.event.is_empty() => {}
                Parsed::Event => {
                    self.has_updates = true;
                    return Ok(NextOrCommit::Next(Next::Event(&mut self.event)));
                }
                Parsed::Incomplete if self.input.ended => return self.end(),
                // Say Idle once before each read that may block, so that the caller can flush what it has.
                Parsed::Incomplete if self.has_said_idle => {
                    self.has_said_idle = false;
                    self.input.fill()?;
                }
                Parsed::Incomplete => {
                    self.has_said_idle = true;
                    return Ok(NextOrCommit::Next(Next::Idle));
                }
            }
        }
    }

    /// Appends the next update as it is stored, and gives its line. That takes a CSV line with a whole
    /// row in the usual spelling, and a layout for its target. All else is left for [`UpdateReader::read`].
    #[inline]
    pub fn read_stored<'a>(
        &mut self,
        into: &mut Parcel,
        layout_for: impl FnOnce(usize, Action) -> Option<&'a Layout>,
    ) -> Option<u64> {
        let record = split(self.input.pending(), self.input.ended, self.syntax?, &mut self.fields)?;
        let bytes = &self.input.pending()[..record.bytes];
        let [sign, relation, row @ ..] = &self.fields[..] else { return None };
        let action = action_of(sign.bytes(bytes))?;
        let target = self.targets.iter().position(|target| {
            target.name.name.as_bytes().eq_ignore_ascii_case(relation.bytes(bytes))
        })?;
        let layout = layout_for(target, action).filter(|layout| layout.columns() == row.len())?;
        // Two targets may differ only in case, and then the exact name decides.
        let is_later_name =
            |later: &Target| later.name.name.eq_ignore_ascii_case(&self.targets[target].name.name);
        if record.fault.is_some()
            || record.bytes > self.input.max_row_size
            || self.targets[target + 1..].iter().any(is_later_name)
        {
            return None;
        }
        let text = str::from_utf8(bytes).ok()?;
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
        self.has_updates = true;
        Some(line)
    }
}

impl fmt::Debug for UpdateReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UpdateReader").field("name", &self.name()).finish_non_exhaustive()
    }
}

#[inline(always)]
fn action_of(sign: &[u8]) -> Option<Action> {
    let &[sign] = sign else { return None };
    // Inserts and deletes come in no order that a branch could predict, so this is a selection.
    let action = if sign == b'+' { Action::Insert } else { Action::Delete };
    matches!(sign, b'+' | b'-').then_some(action)
}

/// The row without the blank fields beyond `width`, with which a spreadsheet pads each line to the widest.
#[inline]
fn without_padding<'a>(row: &'a [Field], width: usize, record: &[u8]) -> &'a [Field] {
    match row.split_at_checked(width) {
        Some((cells, rest)) if rest.iter().all(|field| field.is_blank(record)) => cells,
        _ => row,
    }
}
