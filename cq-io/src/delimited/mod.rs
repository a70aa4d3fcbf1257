//! Reads a delimited table.

pub(crate) mod cells;
pub(crate) mod dialect;
mod inferred;
pub(crate) mod pieces;
pub(crate) mod records;
pub(crate) mod spelling;

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use cq_block::Layout;
use cq_value::{Column, Type, Value};

use crate::delimited::cells::Cells;
use crate::delimited::dialect::{Clues, DELIMITERS, Line, detect};
use crate::delimited::inferred::{Inferred, infer_columns};
use crate::delimited::pieces::PieceReader;
use crate::delimited::records::{Field, Record, Syntax, split};
use crate::format::{Expected, FormatReader, Origin, Piece};
use crate::input::Input;
use crate::{Error, Header, Options};

/// Bytes read ahead to detect the dialect and the spelling of numbers and dates.
const SAMPLE: usize = 1 << 20;

pub(crate) struct Delimited {
    input: Input,
    syntax: Syntax,
    cells: Cells,
    fields: Vec<Field>,
    columns: Option<Vec<String>>,
    /// Per column.
    types: Vec<Option<Type>>,
    unread: Vec<bool>,
    infers_types: bool,
    /// By column, as [`Inferred::doubt`].
    doubts: BTreeMap<usize, String>,
    /// The lines of rows of bare delimiters, held back until a row with data shows that they are
    /// not just the empty end of a spreadsheet.
    held: VecDeque<Range<u64>>,
    keep_empty_rows: bool,
    /// The first empty line of a one-column table.
    gap: Option<u64>,
    pub(crate) notes: Vec<String>,
}

fn is_data(cell: &str) -> bool {
    cell.starts_with(|c: char| c.is_ascii_digit() || c == '-')
        && cell.bytes().all(|byte| byte.is_ascii_digit() || b"-+.,/: ".contains(&byte))
        && cell != "-"
}

/// The type of each column of a table without a header.
fn types_by_position(
    first: Option<&Line>,
    extension: &str,
    expected: &Expected,
) -> Vec<Option<Type>> {
    if let Some(schema) = &expected.schema {
        return schema.iter().map(Column::ty).collect();
    }
    let found = match first.map(|line| &line.cells[..]) {
        // Each line of a `.tbl` file ends with a delimiter.
        Some([cells @ .., last]) if extension == "tbl" && last.is_empty() => cells.len(),
        Some(cells) => cells.len(),
        None => 0,
    };
    (1..=expected.arity.unwrap_or(found))
        .map(|position| expected.type_of(&format!("c{position}")))
        .collect()
}

impl Delimited {
    pub(crate) fn new(
        mut input: Input,
        extension: &str,
        options: &Options,
        expected: &Expected,
    ) -> Result<Self, Error> {
        input.fill_to(SAMPLE)?;
        input.choose_encoding(SAMPLE)?;
        for _ in 0..options.skip_lines.unwrap_or(0).min(SAMPLE as u64) {
            input.skip_line()?;
        }
        let stated = input.take_separator_line()?;
        // These formats have a fixed delimiter, and no header, quotes or padding.
        let bare = match extension {
            "tbl" => Some(b'|'),
            "facts" => Some(b'\t'),
            _ => None,
        };
        let given = options.delimiter.or(stated).or(bare);
        let header = bare.is_none() && options.header != Header::Absent;
        let names = expected.names();
        let clues = Clues {
            delimiters: given.as_ref().map_or(&DELIMITERS[..], std::slice::from_ref),
            quotes: bare.is_none(),
            escapes: options.backslash_escapes,
            preamble: header && options.skip_lines.is_none(),
            header,
            names: &names,
            arity: if header { expected.arity } else { expected.width() },
        };
        let dialect = detect(input.pending(), input.ended, &clues);
        let syntax = Syntax { padded: dialect.syntax.padded && bare.is_none(), ..dialect.syntax };
        let cells = Cells::new(options, syntax);
        let mut table = Self {
            input,
            syntax,
            cells,
            fields: Vec::new(),
            columns: None,
            types: Vec::new(),
            unread: Vec::new(),
            infers_types: expected.schema.is_none(),
            doubts: BTreeMap::new(),
            held: Default::default(),
            keep_empty_rows: options.keep_empty_rows || bare.is_some() || syntax.escapes,
            gap: None,
            notes: Vec::new(),
        };
        table.skip_preamble(&dialect.lines[..dialect.above])?;
        if dialect.has_loose_quotes {
            table.notes.push("its quotes do not enclose cells, so they were read as text".into());
        }
        let lines = &dialect.lines[dialect.above..];
        if header && (!lines.is_empty() || !table.input.ended) {
            if let [first, below @ ..] = lines
                && options.header == Header::Expected
                && !first.has_all(&names)
            {
                table.doubt_header(first, below)?;
            }
            table.read_header(expected)?;
        } else {
            table.types = types_by_position(lines.first(), extension, expected);
        }
        table.learn_spelling();
        if table.infers_types {
            table.infer_types();
        }
        Ok(table)
    }

    /// Consumes the sampled records that stand above the table.
    fn skip_preamble(&mut self, above: &[Line]) -> Result<(), Error> {
        let syntax = Syntax { padded: true, ..self.syntax };
        for _ in above {
            if let Some(record) =
                split(self.input.pending(), self.input.ended, syntax, &mut self.fields)
            {
                self.input.consume(record.bytes, record.lines)?;
            }
        }
        if let Some(title) = above.iter().flat_map(|line| &line.cells).find(|cell| !cell.is_empty())
        {
            self.notes.push(format!(
                "the header is taken to be line {}, below the title {title:.60?}; if that is \
                 wrong, give --skip-lines",
                self.input.line
            ));
        }
        Ok(())
    }

    fn doubt_header(&mut self, first: &Line, below: &[Line]) -> Result<(), Error> {
        if let Some(cell) = first.cells.iter().find(|cell| is_data(cell)) {
            let message = format!(
                "this row looks like data, not a header: it has {cell:?}; give --no-header if it \
                 is data, or --header if it is not"
            );
            return Err(self.input.bad(self.input.line, message));
        }
        let column = |column: usize| below.iter().filter_map(move |line| line.cells.get(column));
        if let Some((_, cell)) = first
            .cells
            .iter()
            .enumerate()
            .find(|(at, cell)| !cell.is_empty() && column(*at).any(|other| other == *cell))
        {
            self.notes.push(format!(
                "line {} is taken as the header, but {cell:?} comes again below; if it is data, \
                 give --no-header",
                self.input.line
            ));
        }
        Ok(())
    }

    fn read_header(&mut self, expected: &Expected) -> Result<(), Error> {
        let line = self.input.line;
        let Some(Record { bytes, lines, .. }) = self.split()? else { return Ok(()) };
        let names = self
            .fields
            .iter()
            .map(|&field| Ok(self.cells.text(field, self.input.pending())?.trim().to_owned()));
        let mut names: Vec<String> = names
            .collect::<Result<_, String>>()
            .map_err(|message| self.input.bad(line, message))?;
        // A delimiter at the end of each line makes no column.
        while names.len() > expected.arity.unwrap_or(1)
            && names.last().is_some_and(String::is_empty)
        {
            names.pop();
        }
        self.types = names.iter().map(|name| expected.type_of(name)).collect();
        self.columns = Some(names);
        self.input.consume(bytes, lines)
    }

    /// Gives the columns of an undeclared table the type that `known` has for their position, below the header's last line.
    #[cfg(feature = "xlsx")]
    pub(crate) fn prefer_types(&mut self, known: impl Fn(usize, u64) -> Option<Type>) {
        for column in (0..self.types.len()).filter(|_| self.infers_types) {
            if let Some(ty) = known(column, self.input.line) {
                self.types[column] = Some(ty);
                self.doubts.remove(&column);
            }
        }
    }

    /// Gives each column that has no type the one of its cells in the sample.
    fn infer_types(&mut self) {
        let mut columns = vec![Vec::new(); self.types.len()];
        let mut sample = self.input.pending();
        while let Some(record) = split(sample, self.input.ended, self.syntax, &mut self.fields) {
            let is_row = self.fields.iter().any(|field| !field.is_blank(sample))
                && !sample.starts_with(b"\\.");
            for (&field, cells) in self.fields.iter().zip(&mut columns).filter(|_| is_row) {
                // Quotes do not keep a cell from being NULL in a column of numbers or times.
                let bytes = field.bytes(sample);
                if !self.cells.is_null(field, bytes, Some(Type::Integer)) {
                    cells.push(str::from_utf8(bytes).unwrap_or("?"));
                }
            }
            sample = &sample[record.bytes..];
        }
        let untyped =
            columns.into_iter().enumerate().filter(|(column, _)| self.types[*column].is_none());
        for Inferred { column, ty, doubt } in
            infer_columns(untyped.collect(), &mut self.cells.spelling)
        {
            self.types[column] = ty;
            self.doubts.extend(doubt.map(|doubt| (column, doubt)));
        }
    }

    fn name_of(&self, column: usize) -> String {
        self.columns.as_ref().map_or((column + 1).to_string(), |names| names[column].clone())
    }

    /// Lets the whole sample settle how numbers and dates are spelled, not only the rows before.
    fn learn_spelling(&mut self) {
        let mut sample = self.input.pending();
        while self.types.iter().any(Option::is_some)
            && let Some(record) = split(sample, self.input.ended, self.syntax, &mut self.fields)
        {
            for (field, &ty) in self.fields.iter().zip(&self.types) {
                // A fault is reported when its row is read.
                let _ =
                    self.cells.spelling.standard(&String::from_utf8_lossy(field.bytes(sample)), ty);
            }
            sample = &sample[record.bytes..];
        }
    }

    /// Splits the next record into `fields`. One with a fault is consumed, so that reading can go on after the error.
    #[inline]
    fn split(&mut self) -> Result<Option<Record>, Error> {
        loop {
            match split(self.input.pending(), self.input.ended, self.syntax, &mut self.fields) {
                Some(record) => {
                    let Some(fault) = record.fault else { return Ok(Some(record)) };
                    let error = self.input.bad(self.input.line, fault);
                    self.input.consume(record.bytes, record.lines)?;
                    return Err(error);
                }
                None if self.input.ended => return Ok(None),
                None => self.input.fill()?,
            }
        }
    }

    #[inline]
    fn cells(&mut self, row: &mut Vec<Value>) -> Result<(), String> {
        let record = self.input.pending();
        let width = self.types.len();
        if self.fields.len() < width
            || self.fields[width..].iter().any(|field| !field.bytes(record).is_empty())
        {
            let whose = if self.columns.is_some() { "the header has" } else { "the table has" };
            return Err(format!(
                "this row has {} cell{}, and {whose} {width}; a cell with {:?} in it needs \
                 quotes, and --delimiter sets another",
                self.fields.len(),
                if self.fields.len() == 1 { "" } else { "s" },
                char::from(self.syntax.delimiter)
            ));
        }
        for (column, (&field, &ty)) in self.fields.iter().zip(&self.types).enumerate() {
            if self.unread.get(column) == Some(&true) {
                row.push(self.cells.unread_value(field, record, ty));
                continue;
            }
            let value = self.cells.value(field, record, ty);
            row.push(
                value.map_err(|message| format!("column {}: {message}", self.name_of(column)))?,
            );
        }
        Ok(())
    }
}

impl FormatReader for Delimited {
    fn columns(&self) -> Option<&[String]> {
        self.columns.as_deref()
    }

    fn width(&self) -> usize {
        self.types.len()
    }

    fn types(&self) -> Vec<Option<Type>> {
        self.types.clone()
    }

    fn infers_types(&self) -> bool {
        self.infers_types
    }

    fn set_unread(&mut self, fields: Vec<bool>) {
        self.unread = fields;
    }

    fn read(&mut self, row: &mut Vec<Value>) -> Result<Option<u64>, Error> {
        while let Some(Record { bytes, lines, .. }) = self.split()? {
            let line = self.input.line;
            let record = self.input.pending();
            let empty = self.fields.iter().all(|field| field.is_blank(record));
            if self.syntax.escapes && record[..bytes].trim_ascii_end() == b"\\." {
                // This ends the data of COPY.
            } else if empty
                && (self.fields.len() == 1 && !(self.keep_empty_rows && self.types.len() <= 1))
            {
                // An empty line is no row, though in a table of one column it could have been meant as NULL.
                if self.types.len() == 1 {
                    self.gap.get_or_insert(line);
                }
            } else if empty && !self.keep_empty_rows {
                match self.held.back_mut() {
                    Some(run) if run.end == line => run.end += 1,
                    _ => self.held.push_back(line..line + 1),
                }
            } else if let Some(line) = self.held.front_mut().and_then(Range::next) {
                // The held rows come first. This record is not consumed, so it is split again.
                self.held.pop_front_if(|run| run.is_empty());
                row.resize(row.len() + self.types.len(), Value::Null);
                return Ok(Some(line));
            } else {
                let outcome = self.cells(row).map_err(|message| self.input.bad(line, message));
                self.input.consume(bytes, lines)?;
                outcome?;
                return Ok(Some(line));
            }
            self.input.consume(bytes, lines)?;
        }
        Ok(None)
    }

    fn read_pieces(&mut self, origins: &[Origin], layout: &Layout) -> Result<Vec<Piece>, Error> {
        if !self.held.is_empty() {
            return Ok(Vec::new());
        }
        PieceReader { syntax: self.syntax, cells: &self.cells, types: &self.types, origins, layout }
            .read(&mut self.input)
    }

    fn notes(&self) -> Vec<String> {
        let skipped = self.held.front().map(|run| run.start).or(self.gap);
        let skipped = skipped.map(|line| {
            format!(
                "empty rows were skipped, the first on line {line}; if they are rows of NULLs, \
                 give --keep-empty-rows"
            )
        });
        let read =
            self.doubts.iter().filter(|(column, _)| self.unread.get(**column) != Some(&true));
        let doubts =
            read.map(|(&column, doubt)| format!("column {} {doubt}", self.name_of(column)));
        self.notes
            .iter()
            .cloned()
            .chain(doubts)
            .chain(self.input.note())
            .chain(skipped)
            .chain(self.cells.notes())
            .collect()
    }
}
