//! Reads a delimited table.

use std::collections::VecDeque;
use std::ops::Range;

use cq_block::Layout;
use cq_value::{Type, Value};

use crate::cells::Cells;
use crate::dialect::{Clues, DELIMITERS, Line, detect};
use crate::format::{Expected, Piece, Place, Rows};
use crate::input::Input;
use crate::pieces::PieceReader;
use crate::records::{Field, Syntax, split};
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

impl Delimited {
    pub(crate) fn new(
        mut input: Input,
        extension: &str,
        options: &Options,
        expected: &Expected,
    ) -> Result<Self, Error> {
        input.fill_to(SAMPLE)?;
        let mut fields = Vec::new();
        (0..options.skip_lines.unwrap_or(0).min(SAMPLE as u64))
            .try_for_each(|_| input.skip_line())?;
        let given = options.delimiter.or(input.take_separator_line()?);
        let bare = match extension {
            "tbl" => Some(b'|'),
            "facts" => Some(b'\t'),
            _ => None,
        };
        let (header, given, names) =
            (bare.is_none() && options.header != Header::Absent, given.or(bare), expected.names());
        let delimiters = given.as_ref().map_or(&DELIMITERS[..], std::slice::from_ref);
        let (preamble, arity) = (
            header && options.skip_lines.is_none(),
            if header { expected.arity } else { expected.width() },
        );
        let dialect = detect(
            input.pending(),
            input.ended,
            &Clues {
                delimiters,
                quotes: bare.is_none(),
                escapes: options.backslash_escapes,
                preamble,
                header,
                names: &names,
                arity,
            },
        );

        let (syntax, mut notes) = (
            Syntax { padded: dialect.syntax.padded && bare.is_none(), ..dialect.syntax },
            Vec::new(),
        );
        for _ in 0..dialect.above {
            if let Some(record) =
                split(input.pending(), input.ended, Syntax { padded: true, ..syntax }, &mut fields)
            {
                input.consume(record.bytes, record.lines)?;
            }
        }
        if let Some(title) = dialect.lines[..dialect.above]
            .iter()
            .flat_map(|line| &line.cells)
            .find(|cell| !cell.is_empty())
        {
            notes.push(format!(
                "the header is taken to be line {}, below the title {title:.60?}; if that is \
                 wrong, give --skip-lines",
                input.line
            ));
        }
        if dialect.has_loose_quotes {
            notes.push("its quotes do not enclose cells, so they were read as text".into());
        }
        let cells = Cells::new(options, input.unicode, syntax);
        let mut table = Self {
            input,
            syntax,
            cells,
            fields,
            columns: None,
            types: Vec::new(),
            unread: Vec::new(),
            held: Default::default(),
            keep_empty_rows: options.keep_empty_rows || bare.is_some() || syntax.escapes,
            gap: None,
            notes,
        };
        let (first, below) = dialect.lines[dialect.above..]
            .split_first()
            .map_or((None, &[][..]), |(first, below)| (Some(first), below));
        if header && (first.is_some() || !table.input.ended) {
            if let Some(first) =
                first.filter(|first| options.header == Header::Expected && !first.has_all(&names))
            {
                table.doubt_header(first, below)?;
            }
            table.read_header(expected)?;
        } else {
            let found = first.map(|line| {
                line.cells.len()
                    - usize::from(
                        extension == "tbl" && line.cells.last().is_some_and(String::is_empty),
                    )
            });
            table.types = (0..expected.width().or(found).unwrap_or(0))
                .map(|column| expected.schema.as_ref().and_then(|schema| schema[column].ty()))
                .collect();
        }
        table.protect_text();
        table.learn_spelling();
        Ok(table)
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
        let Some((bytes, lines)) = self.split()? else { return Ok(()) };
        let names = self
            .fields
            .iter()
            .map(|&field| Ok(self.cells.text(field, self.input.pending())?.trim().to_owned()));
        let mut names: Vec<String> = names
            .collect::<Result<_, String>>()
            .map_err(|message| self.input.bad(line, message))?;
        // A delimiter at the end of each line makes no column.
        while names.len() > expected.arity.unwrap_or(1)
            && names.pop_if(|name| name.is_empty()).is_some()
        {}
        self.types = names.iter().map(|name| expected.type_of(name)).collect();
        self.columns = Some(names);
        self.input.consume(bytes, lines)
    }

    /// Gives the columns without a type the one that `infer` has for their position, below the header's last line.
    #[cfg(feature = "xlsx")]
    pub(crate) fn infer_types(&mut self, infer: impl Fn(usize, u64) -> Option<Type>) {
        for (column, ty) in self.types.iter_mut().enumerate() {
            *ty = ty.or_else(|| infer(column, self.input.line));
        }
    }

    /// Keeps the options for numbers and dates away from a column that has other text too.
    fn protect_text(&mut self) {
        #[derive(Clone, Default)]
        struct Seen {
            has_respelled: bool,
            other: Option<String>,
        }
        let mut columns = vec![Seen::default(); self.types.len()];
        let mut sample = self.input.pending();
        while self.cells.spelling.has_option()
            && let Some(record) = split(sample, self.input.ended, self.syntax, &mut self.fields)
        {
            for (&field, seen) in self.fields.iter().zip(&mut columns) {
                let (bytes, mut spelling) = (field.bytes(sample), self.cells.spelling);
                let text = String::from_utf8_lossy(bytes);
                let is_of = |ty: Type| Value::from(&*text).cast(ty).is_ok();
                if field.is_blank(sample)
                    || bytes.is_empty()
                    || self.cells.is_null(field, bytes, None)
                {
                    continue;
                } else if spelling.standard(&text, None) != Ok(None) {
                    seen.has_respelled = true;
                } else if seen.other.is_none() && !is_of(Type::Numeric) && !is_of(Type::Timestamp) {
                    seen.other = Some(text.into_owned());
                }
            }
            sample = &sample[record.bytes..];
        }
        for (column, seen) in columns.into_iter().enumerate() {
            if let (None, true, Some(other)) = (self.types[column], seen.has_respelled, seen.other)
            {
                self.types[column] = Some(Type::Text);
                self.notes.push(format!(
                    "column {} has {other:.40?}, so it is text, and --decimal-mark and --date-order do not apply; \
                     if that stands for a missing value, give it to --null",
                    self.name_of(column)
                ));
            }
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

    /// Splits the next record into `fields`, and returns its bytes and lines.
    #[inline]
    fn split(&mut self) -> Result<Option<(usize, u64)>, Error> {
        loop {
            match split(self.input.pending(), self.input.ended, self.syntax, &mut self.fields) {
                Some(record) => {
                    let Some(fault) = record.fault else {
                        return Ok(Some((record.bytes, record.lines)));
                    };
                    let error = self.input.bad(self.input.line, fault);
                    return self.input.consume(record.bytes, record.lines).and(Err(error));
                }
                None if self.input.ended => return Ok(None),
                None => self.input.fill()?,
            }
        }
    }

    #[inline]
    fn cells(&mut self, row: &mut Vec<Value>) -> Result<(), String> {
        let (record, width) = (self.input.pending(), self.types.len());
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

impl Rows for Delimited {
    fn columns(&self) -> Option<&[String]> {
        self.columns.as_deref()
    }

    fn width(&self) -> usize {
        self.types.len()
    }

    fn types(&self) -> Vec<Option<Type>> {
        self.types.clone()
    }

    fn set_unread(&mut self, fields: Vec<bool>) {
        self.unread = fields;
    }

    fn read(&mut self, row: &mut Vec<Value>) -> Result<Option<u64>, Error> {
        while let Some((bytes, lines)) = self.split()? {
            let (line, record) = (self.input.line, self.input.pending());
            let empty = self.fields.iter().all(|field| field.is_blank(record));
            if self.syntax.escapes && record[..bytes].trim_ascii_end() == b"\\." {
                // This ends the data of COPY.
            } else if empty
                && (self.fields.len() == 1 && !(self.keep_empty_rows && self.types.len() <= 1))
            {
                self.gap = self.gap.or(Some(line).filter(|_| self.types.len() == 1));
            } else if empty && !self.keep_empty_rows {
                match self.held.back_mut() {
                    Some(run) if run.end == line => run.end += 1,
                    _ => self.held.push_back(line..line + 1),
                }
            } else if let Some(line) = self.held.front_mut().and_then(Range::next) {
                self.held.pop_front_if(|run| run.is_empty());
                row.resize(row.len() + self.types.len(), Value::Null);
                return Ok(Some(line));
            } else {
                let outcome = self.cells(row).map_err(|message| self.input.bad(line, message));
                return self.input.consume(bytes, lines).and(outcome).map(|()| Some(line));
            }
            self.input.consume(bytes, lines)?;
        }
        Ok(None)
    }

    fn read_pieces(&mut self, places: &[Place], layout: &Layout) -> Result<Vec<Piece>, Error> {
        if !self.held.is_empty() {
            return Ok(Vec::new());
        }
        PieceReader { syntax: self.syntax, cells: &self.cells, types: &self.types, places, layout }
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
        self.notes.iter().cloned().chain(skipped).chain(self.cells.notes()).collect()
    }
}
