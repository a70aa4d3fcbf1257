//! Writes rows as CSV, as JSON Lines, or as a table for a terminal.

use std::io::{self, Write};

use cq_syntax::internal::inert;
use cq_value::{Column, Type, Value};
use unicode_width::UnicodeWidthStr;

use crate::json_objects::JsonObjects;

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
    /// For a table, the cells not yet aligned and whether each is a number.
    page: Vec<Vec<(String, bool)>>,
    widths: Vec<usize>,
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
        if !std::mem::replace(&mut self.started, true) && self.format != Format::JsonLines {
            let names: Vec<Value> =
                self.columns.iter().map(|column| column.name().into()).collect();
            self.push(names);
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
        if self.format == Format::JsonLines {
            self.objects.push(&mut self.buffer, row);
            return self.buffer.push(b'\n');
        }
        let cells = row.into_iter().zip(&self.columns).map(|(value, column)| (value, column.ty()));
        if self.format == Format::Table {
            return self.page.push(
                cells
                    .map(|(value, ty)| {
                        (
                            inert(&value.display_as(ty).to_string()).into_owned(),
                            value.to_decimal().is_ok(),
                        )
                    })
                    .collect(),
            );
        }
        let buffer = &mut self.buffer;
        for (column, (value, ty)) in cells.enumerate() {
            buffer.extend((column > 0).then_some(b','));
            match &value {
                Value::Int(number) if ty != Some(Type::Boolean) => {
                    buffer.extend(itoa::Buffer::new().format(*number).as_bytes())
                }
                Value::Null => {}
                Value::Text(text) if self.terminal => {
                    csv_text(buffer, &inert(text), self.spreadsheet)
                }
                Value::Text(text) => csv_text(buffer, text, self.spreadsheet),
                _ => buffer.extend(value.display_as(ty).to_string().as_bytes()),
            }
        }
        buffer.push(b'\n');
    }

    fn drain(&mut self) -> io::Result<()> {
        let first_page = self.widths.iter().all(|&width| width == 0);
        for row in &self.page {
            self.widths
                .iter_mut()
                .zip(row)
                .for_each(|(width, (cell, _))| *width = cell.width().max(*width).max(1));
        }
        for (number, row) in self.page.drain(..).enumerate() {
            let cells = row.into_iter().zip(&self.widths).map(|((cell, right), width)| {
                let padding = " ".repeat(width - cell.width());
                if right { padding + &cell } else { cell + &padding }
            });
            writeln!(self.buffer, "{}", cells.collect::<Vec<_>>().join(" │ ").trim_end())?;
            if first_page && number == 0 {
                writeln!(
                    self.buffer,
                    "{}",
                    self.widths
                        .iter()
                        .map(|&width| "─".repeat(width))
                        .collect::<Vec<_>>()
                        .join("─┼─")
                )?;
            }
        }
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
