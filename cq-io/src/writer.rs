//! Writes rows as CSV, as JSON Lines, or as a table for a terminal.

use std::io::{self, Write};

use cq_syntax::inert;
use cq_value::{Column, Type, Value};
use unicode_width::UnicodeWidthStr;

use crate::json::json_objects::JsonObjects;

/// How rows are written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// A header, then the rows. NULL is an empty cell, and empty text is `""`.
    Csv,
    /// An object per line. A repeated column name gets `_2`, `_3`, ...
    JsonLines,
    /// Aligned columns.
    Table,
}

/// Rows of a table that are aligned together. Later ones can only widen the columns.
const PAGE: usize = 1000;
const BUFFER: usize = 64 << 10;

/// Writes rows with these columns. It buffers, so call [`flush`](Self::flush) at the end.
#[derive(Debug)]
pub struct Writer<W: Write> {
    out: W,
    format: Format,
    columns: Vec<Column>,
    terminal: bool,
    spreadsheet: bool,
    started: bool,
    buffer: Vec<u8>,
    objects: JsonObjects,
    /// For a table, the rows not yet aligned.
    page: Vec<Vec<PageCell>>,
    widths: Vec<usize>,
}

#[derive(Debug)]
struct PageCell {
    text: String,
    /// Numbers are aligned to the right.
    is_number: bool,
}

impl<W: Write> Writer<W> {
    /// Nothing is written before the first row or flush.
    pub fn new(out: W, format: Format, columns: Vec<Column>) -> Self {
        let objects = JsonObjects::new(&columns);
        let widths = vec![0; columns.len()];
        Self {
            out,
            format,
            columns,
            terminal: false,
            spreadsheet: false,
            started: false,
            buffer: Vec::new(),
            objects,
            page: Vec::new(),
            widths,
        }
    }

    /// Spells control characters as escapes in CSV too, as a table and JSON always do.
    #[must_use]
    pub fn for_terminal(self) -> Self {
        Self { terminal: true, ..self }
    }

    /// Puts `'` before each CSV cell that a spreadsheet could take for a formula.
    #[must_use]
    pub fn for_spreadsheet(self) -> Self {
        Self { spreadsheet: true, ..self }
    }

    fn start(&mut self) {
        if self.started {
            return;
        }
        self.started = true;
        if self.format != Format::JsonLines {
            let names: Vec<Value> =
                self.columns.iter().map(|column| column.name().into()).collect();
            // A name is plain text, whatever its column holds.
            let plain = self.columns.iter().map(|column| column.clone().with_type(None)).collect();
            let columns = std::mem::replace(&mut self.columns, plain);
            self.push(names);
            self.columns = columns;
        }
    }

    /// Writes a row with a value per column.
    #[inline]
    pub fn write_row(&mut self, row: impl IntoIterator<Item = Value>) -> io::Result<()> {
        self.start();
        self.push(row);
        if self.buffer.len() >= BUFFER || self.page.len() >= PAGE { self.drain() } else { Ok(()) }
    }

    #[inline]
    fn push(&mut self, row: impl IntoIterator<Item = Value>) {
        match self.format {
            Format::Csv => self.push_csv(row),
            Format::JsonLines => {
                self.objects.push(&mut self.buffer, row);
                self.buffer.push(b'\n');
            }
            Format::Table => {
                let cells = row.into_iter().zip(&self.columns).map(|(value, column)| PageCell {
                    text: inert(&value.display_as(column.ty()).to_string()).into_owned(),
                    is_number: value.is_number() || value.to_decimal().is_ok(),
                });
                self.page.push(cells.collect());
            }
        }
    }

    #[inline]
    fn push_csv(&mut self, row: impl IntoIterator<Item = Value>) {
        let buffer = &mut self.buffer;
        for (position, (value, column)) in row.into_iter().zip(&self.columns).enumerate() {
            if position > 0 {
                buffer.push(b',');
            }
            let ty = column.ty();
            match &value {
                Value::Int(number) if ty != Some(Type::Boolean) => {
                    buffer.extend(itoa::Buffer::new().format(*number).as_bytes());
                }
                Value::Decimal(number)
                    if ty == Some(Type::Numeric)
                        && let Some((whole, 0)) = number.small() =>
                {
                    buffer.extend(itoa::Buffer::new().format(whole).as_bytes());
                }
                Value::Null => {}
                Value::Text(text) if self.terminal => {
                    csv_text(buffer, &inert(&text.shown_as(ty)), self.spreadsheet);
                }
                Value::Text(text) => csv_text(buffer, &text.shown_as(ty), self.spreadsheet),
                Value::Interval(_) => csv_text(buffer, &value.to_string(), self.spreadsheet),
                _ => buffer.extend(value.display_as(ty).to_string().as_bytes()),
            }
        }
        buffer.push(b'\n');
    }

    /// Moves the page's rows to the buffer, with a rule under the header.
    fn align_page(&mut self) -> io::Result<()> {
        let is_first_page = self.widths.iter().all(|&width| width == 0);
        for row in &self.page {
            for (width, cell) in self.widths.iter_mut().zip(row) {
                *width = cell.text.width().max(*width).max(1);
            }
        }
        for (number, row) in self.page.drain(..).enumerate() {
            let cells = row.into_iter().zip(&self.widths).map(|(cell, width)| {
                let padding = " ".repeat(width - cell.text.width());
                if cell.is_number { padding + &cell.text } else { cell.text + &padding }
            });
            writeln!(self.buffer, "{}", Vec::from_iter(cells).join(" │ ").trim_end())?;
            if is_first_page && number == 0 {
                let rules = Vec::from_iter(self.widths.iter().map(|&width| "─".repeat(width)));
                writeln!(self.buffer, "{}", rules.join("─┼─"))?;
            }
        }
        Ok(())
    }

    fn drain(&mut self) -> io::Result<()> {
        self.align_page()?;
        let outcome = self.out.write_all(&self.buffer);
        self.buffer.clear();
        outcome
    }

    /// Writes all that is buffered, and the header if there has been no row.
    pub fn flush(&mut self) -> io::Result<()> {
        self.start();
        self.drain()?;
        self.out.flush()
    }
}

#[inline]
fn csv_text(buffer: &mut Vec<u8>, text: &str, spreadsheet: bool) {
    // A number is no formula, and neither is a sign by itself.
    let formula = spreadsheet
        && (text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']))
        && !matches!(text, "+" | "-")
        && text.parse::<cq_value::Decimal>().is_err();
    let separates = |byte: u8| {
        matches!(byte, b',' | b'"' | b'\n' | b'\r') || spreadsheet && matches!(byte, b';' | b'\t')
    };
    if formula
        || text.bytes().next().is_none_or(|first| first.is_ascii_whitespace())
        || text.bytes().any(separates)
    {
        buffer.extend(
            format!("\"{}{}\"", if formula { "'" } else { "" }, text.replace('"', "\"\""))
                .as_bytes(),
        );
    } else {
        buffer.extend(text.as_bytes());
    }
}
