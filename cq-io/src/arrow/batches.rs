//! Reads a table from record batches.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering};

use arrow_array::RecordBatch;
use arrow_schema::{ArrowError, Schema};
use cq_block::{Chunk, Form, Layout};
use cq_threads::Threads;
use cq_value::{Type, Value};

use super::frame::Frame;
use super::values::{column_type, column_types, row_values};
use crate::format::{FormatReader, Origin, Piece, guarded};
use crate::nulls::Markers;
use crate::{Error, ErrorKind, Options};

/// The rows of a piece, the pieces that a section gives in one turn, and the sections that each thread has in it.
pub(super) const BATCH_ROWS: usize = 4096;
const BATCHES_PER_TURN: usize = 32;
const SECTIONS_PER_THREAD: usize = 4;
/// A piece counts against the limit each time that it has grown by this much.
const COUNTED_BYTES: usize = 1 << 20;

pub(super) type Batches = Box<dyn Iterator<Item = Result<RecordBatch, ArrowError>> + Send>;

/// Consecutive rows that can be read apart from all others, such as a row group.
pub(super) struct Section {
    batches: Batches,
    /// What is left of the last batch.
    rest: Option<RecordBatch>,
    /// The number of the next row in its file, from 1.
    line: u64,
    has_ended: bool,
}

pub(crate) struct BatchTable {
    name: String,
    columns: Vec<String>,
    types: Vec<Option<Type>>,
    sections: VecDeque<Section>,
    markers: Markers,
    max_unpacked_size: usize,
    /// The rows that are being read as values.
    current: Option<Slice>,
    /// How many of those have been.
    rows_read: usize,
}

/// Some rows, and the line of the first.
struct Slice {
    batch: RecordBatch,
    line: u64,
}

impl Section {
    pub(super) fn new(batches: Batches, line: u64) -> Self {
        Self { batches, rest: None, line, has_ended: false }
    }

    /// Its first batch, before any has been taken. A failure is kept for when that is.
    fn peek(&mut self) -> Option<&RecordBatch> {
        match guarded(|| self.batches.next().transpose()) {
            Ok(first) => self.rest = first,
            Err(message) => {
                self.batches =
                    Box::new([Err(ArrowError::ExternalError(message.into()))].into_iter())
            }
        }
        self.rest.as_ref()
    }

    fn next(&mut self, name: &str) -> Result<Option<Slice>, Error> {
        let mut pull = || {
            while self.rest.as_ref().is_none_or(|rest| rest.num_rows() == 0) {
                let Some(batch) = self.batches.next().transpose()? else { return Ok(None) };
                self.rest = Some(batch);
            }
            Ok::<_, ArrowError>(self.rest.take())
        };
        let pulled = if self.has_ended { Ok(None) } else { guarded(&mut pull) };
        self.has_ended = !matches!(pulled, Ok(Some(_)));
        let pulled =
            pulled.map_err(|message| Error::new(ErrorKind::Io, name, Some(self.line), message))?;
        let Some(whole) = pulled else { return Ok(None) };
        let rows = whole.num_rows().min(BATCH_ROWS);
        let line = self.line;
        self.rest = Some(whole.slice(rows, whole.num_rows() - rows));
        self.line += rows as u64;
        Ok(Some(Slice { batch: whole.slice(0, rows), line }))
    }
}

impl BatchTable {
    pub(super) fn new(
        name: String,
        schema: &Schema,
        mut sections: Vec<Section>,
        options: &Options,
    ) -> Self {
        // Only a batch has the labels of an enum.
        let has_enum = schema.fields().iter().any(|field| field.dict_is_ordered() == Some(true));
        let first = sections.first_mut().filter(|_| has_enum).and_then(Section::peek);
        let types = first.map_or_else(
            || schema.fields().iter().map(|field| column_type(field)).collect(),
            column_types,
        );
        Self {
            name,
            columns: schema.fields().iter().map(|field| field.name().clone()).collect(),
            types,
            sections: sections.into(),
            markers: Markers::new(options),
            max_unpacked_size: options.max_unpacked_size,
            current: None,
            rows_read: 0,
        }
    }
}

/// Makes the pieces of one turn.
struct Encoder<'a> {
    origins: &'a [Origin],
    layout: &'a Layout,
    markers: &'a Markers,
    /// The bytes that they may still take. Each row has its own copy of a value that the file has once.
    room: AtomicUsize,
}

impl Encoder<'_> {
    /// The rows as they are stored, or `None` without room. The first with a bad cell comes as given, and is the last.
    fn encode(&self, Slice { batch, line }: &Slice) -> Option<Vec<Piece>> {
        let Self { origins, layout, markers, room } = self;
        let frame = Frame::of_file(batch, origins, markers);
        let mut stored = Chunk::new(Form::Stored);
        let mut bad = None;
        let mut counted = 0;
        while stored.len() < batch.num_rows() {
            if stored.push_columns(layout, &frame, stored.len()..batch.num_rows()) == 0 {
                bad = Some(stored.len());
                break;
            }
            let new = stored.bytes() - counted;
            if new >= COUNTED_BYTES {
                room.try_update(Ordering::Relaxed, Ordering::Relaxed, |room| room.checked_sub(new))
                    .ok()?;
                counted += new;
            }
        }
        stored.shrink_to_fit();
        let mut pieces = vec![Piece { rows: stored, jumps: vec![(0, *line)] }];
        if let Some(row) = bad {
            let Ok(()) = Chunk::gather([frame.values(row)], |rows| {
                pieces.push(Piece { rows, jumps: vec![(0, line + row as u64)] });
                Ok::<_, std::convert::Infallible>(())
            });
        }
        Some(pieces)
    }
}

impl FormatReader for BatchTable {
    fn columns(&self) -> Option<&[String]> {
        Some(&self.columns)
    }

    fn width(&self) -> usize {
        self.columns.len()
    }

    fn types(&self) -> Vec<Option<Type>> {
        self.types.clone()
    }

    fn read(&mut self, row: &mut Vec<Value>) -> Result<Option<u64>, Error> {
        loop {
            if let Some(slice) = &self.current
                && self.rows_read < slice.batch.num_rows()
            {
                let line = slice.line + self.rows_read as u64;
                row.extend(
                    row_values(&slice.batch, self.rows_read).map(|own| self.markers.apply(own)),
                );
                self.rows_read += 1;
                return Ok(Some(line));
            }
            let Some(section) = self.sections.front_mut() else { return Ok(None) };
            self.current = section.next(&self.name)?;
            self.rows_read = 0;
            if self.current.is_none() {
                self.sections.pop_front();
            }
        }
    }

    /// Each thread reads a section of its own, so the pieces are not in the order of the file.
    fn read_pieces(&mut self, origins: &[Origin], layout: &Layout) -> Result<Vec<Piece>, Error> {
        let Self { name, sections, markers, max_unpacked_size, .. } = self;
        let encoder = Encoder { origins, layout, markers, room: (*max_unpacked_size).into() };
        let threads = Threads::all();
        let too_large = || Error::too_large(name, "these rows", *max_unpacked_size);
        let turn = |section: &mut Section, helpers: Threads| {
            let slices =
                std::iter::from_fn(|| section.next(name).transpose()).take(BATCHES_PER_TURN);
            let encode =
                |slice: Result<Slice, Error>| encoder.encode(&slice?).ok_or_else(too_large);
            // Without helpers, each batch is encoded while it is in cache.
            let encoded: Result<Vec<Vec<Piece>>, Error> = match helpers {
                Threads::ONE => slices.map(encode).collect(),
                _ => helpers.map(slices, encode).into_iter().collect(),
            };
            Ok::<_, Error>(encoded?.into_iter().flatten())
        };
        let mut pieces = Vec::new();
        while pieces.is_empty() && !sections.is_empty() && origins.len() == layout.columns() {
            let helpers = if sections.len() == 1 { threads } else { Threads::ONE };
            let next = sections.iter_mut().take(SECTIONS_PER_THREAD * threads.count());
            for made in threads.map(next, |section| turn(section, helpers)) {
                pieces.extend(made?);
            }
            sections.retain(|section| !section.has_ended);
        }
        Ok(pieces)
    }
}
