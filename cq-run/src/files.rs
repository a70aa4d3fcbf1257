//! Loads table files on all cores, and hands what they show on to the update stream.

use cq_block::{BadCell, Cell, Chunk, Form, Layout};
use cq_engine::{Mark, Outline, RelationId, Value};
use cq_io::{TableReader, Target};

use crate::error::Error;
use crate::run::Run;
use crate::spelling::SpellingCheck;
use crate::stream::{Stream, StreamSource};

/// Rows that are read as values at a time.
const CHUNK_ROWS: usize = 4096;

/// The files of a run.
#[derive(Debug)]
pub struct Inputs<'a> {
    outline: &'a Outline,
    spelling: SpellingCheck,
    /// With a target per table.
    stream: Option<(Stream, Vec<Target>)>,
}

/// The lines of a table's rows.
#[derive(Debug, Default)]
pub struct Lines {
    rows: usize,
    /// The first row, and each one that is not on the line after the row before.
    jumps: Vec<Jump>,
    files: Vec<FileStart>,
}

#[derive(Debug)]
struct Jump {
    row: usize,
    line: u64,
}

#[derive(Debug)]
struct FileStart {
    row: usize,
    name: String,
}

impl Lines {
    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The line of a row.
    pub fn line_of(&self, row: usize) -> Option<u64> {
        let jump = self.jumps.iter().rfind(|jump| jump.row <= row)?;
        Some(jump.line + (row - jump.row) as u64)
    }

    /// The file of a row.
    pub fn file_of(&self, row: usize) -> Option<&str> {
        self.files.iter().rfind(|file| file.row <= row).map(|file| file.name.as_str())
    }

    fn note(&mut self, row: usize, line: u64) {
        if self.line_of(row) != Some(line) {
            self.jumps.push(Jump { row, line });
        }
    }

    fn start_file(&mut self, name: &str) {
        self.files.push(FileStart { row: self.rows, name: name.to_owned() });
    }
}

type Take<'a> = &'a mut dyn FnMut(Chunk) -> Result<(), cq_engine::Error>;

impl<'a> Inputs<'a> {
    /// `stream` comes with a target for each table.
    pub fn new(outline: &'a Outline, stream: Option<(Stream, Vec<Target>)>) -> Self {
        Self { outline, spelling: SpellingCheck::new(outline), stream }
    }

    /// Gives `take` all rows of a table, in one chunk at least.
    pub fn load(
        &mut self,
        table: RelationId,
        reader: &mut TableReader,
        take: Take<'_>,
    ) -> Result<Lines, Error> {
        let info = &self.outline.tables[table.index()];
        let stream = self
            .stream
            .as_mut()
            .filter(|(stream, _)| info.mark == Mark::Dynamic && stream.may_be_json());
        let mut target = stream.map(|(_, targets)| &mut targets[table.index()]);
        let mut take = |rows: Chunk| {
            if let Some(target) = &mut target {
                target.remember_stored(&rows);
            }
            take(rows)
        };
        reader.set_unread(info.layout.unread());
        let width = reader.width();
        let mut lines = Lines::default();
        let mut values = Vec::new();
        lines.start_file(reader.file_name());
        loop {
            while !self.spelling.wants(table)
                && let pieces = reader.read_pieces(&info.layout)?
                && !pieces.is_empty()
            {
                for piece in pieces {
                    for &(row, line) in &piece.jumps {
                        lines.note(lines.rows + row, line);
                    }
                    lines.rows += piece.rows.len();
                    take(piece.rows)?;
                }
            }
            // Values serve the rows that the spelling check samples, and any that pieces cannot hold.
            let first = lines.rows;
            values.clear();
            while lines.rows < first + CHUNK_ROWS
                && let Some(line) = reader.read_in_file(&mut values)?
            {
                lines.note(lines.rows, line);
                lines.rows += 1;
            }
            let rows: Vec<&[Value]> =
                (0..lines.rows - first).map(|row| &values[row * width..][..width]).collect();
            for row in &rows {
                self.spelling.see(table, row);
            }
            encode(&rows, &info.layout, &mut take)?;
            if rows.len() < CHUNK_ROWS {
                if !reader.open_next_file()? {
                    return Ok(lines);
                }
                lines.start_file(reader.file_name());
            }
        }
    }

    /// Takes what the user should be told of the rows so far.
    pub fn warnings(&mut self) -> Vec<String> {
        self.spelling.warnings()
    }

    /// Makes the stream, if there is one, the source of a run.
    pub fn feed(self, run: Run) -> Run {
        let Some((stream, targets)) = self.stream else { return run };
        let layouts = self.outline.tables.iter().map(|table| table.layout.clone()).collect();
        let name = stream.name().to_owned();
        let step_size = run.step_size;
        run.source(
            name,
            StreamSource {
                stream,
                targets: Some(targets),
                layouts,
                spelling: self.spelling,
                step_size,
                told: Vec::new(),
            },
        )
    }
}

/// The rows as they are stored. From the first bad one on they stay as given, for the engine to refuse.
fn encode(rows: &[&[Value]], layout: &Layout, take: Take<'_>) -> Result<(), cq_engine::Error> {
    let mut stored = Chunk::new(Form::Stored);
    let bad = rows.iter().position(|row| {
        let cell = |column: usize, _| Ok::<_, BadCell>(Cell::Value(row[column].clone()));
        row.len() != layout.columns() || stored.push_encoded(layout, cell).is_err()
    });
    take(stored)?;
    bad.map_or(Ok(()), |bad| Chunk::gather(rows[bad..].iter().copied(), take))
}
