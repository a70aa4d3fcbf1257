//! Reads a table from record batches.

use std::collections::VecDeque;
use std::fs::File;
use std::path::Path;

use arrow_array::RecordBatch;
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::{ArrowError, Schema, SchemaRef};
use cq_block::{BadCell, Cell, Chunk, Form, Layout};
use cq_value::{Type, Value};
use rayon::prelude::*;

use super::column::ArrowColumn;
use super::values::{column_type, row_values};
use crate::format::{Piece, Place, Rows, guarded};
use crate::kind::first_bytes;
use crate::nulls::Markers;
use crate::{Error, ErrorKind, Options};

/// The rows of a piece, and the pieces that each thread makes at a time.
pub(super) const BATCH_ROWS: usize = 4096;
const BATCHES_PER_TURN: usize = 16;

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
    /// Rows that are being read as values, and how many of them have been.
    current: Option<(Slice, usize)>,
}

/// Some rows, and the line of the first.
struct Slice {
    batch: RecordBatch,
    line: u64,
}

pub(crate) fn open_ipc(file: File, path: &Path, options: &Options) -> Result<BatchTable, Error> {
    let name = path.display().to_string();
    let open = || -> Result<(SchemaRef, Batches), ArrowError> {
        if first_bytes(path).starts_with(b"ARROW1") {
            let reader = FileReader::try_new_buffered(file, None)?;
            return Ok((reader.schema(), Box::new(reader)));
        }
        let reader = StreamReader::try_new_buffered(file, None)?;
        Ok((reader.schema(), Box::new(reader)))
    };
    let (schema, batches) =
        guarded(open).map_err(|message| Error::new(ErrorKind::Io, &name, None, message))?;
    Ok(BatchTable::new(name, &schema, vec![Section::new(batches, 1)], options))
}

impl Section {
    pub(super) fn new(batches: Batches, line: u64) -> Self {
        Self { batches, rest: None, line, has_ended: false }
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
        let (rows, line) = (whole.num_rows().min(BATCH_ROWS), self.line);
        self.rest = Some(whole.slice(rows, whole.num_rows() - rows));
        self.line += rows as u64;
        Ok(Some(Slice { batch: whole.slice(0, rows), line }))
    }
}

impl BatchTable {
    pub(super) fn new(
        name: String,
        schema: &Schema,
        sections: Vec<Section>,
        options: &Options,
    ) -> Self {
        Self {
            name,
            columns: schema.fields().iter().map(|field| field.name().clone()).collect(),
            types: schema.fields().iter().map(|field| column_type(field)).collect(),
            sections: sections.into(),
            markers: Markers::new(options),
            current: None,
        }
    }
}

/// The rows as they are stored. The first with a bad cell comes as given, and is the last.
fn encode(
    Slice { batch, line }: &Slice,
    places: &[Place],
    layout: &Layout,
    markers: &Markers,
) -> Vec<Piece> {
    let fields = batch.schema_ref().fields().iter().zip(batch.columns());
    let fields =
        Vec::from_iter(fields.map(|(field, array)| ArrowColumn::new(field, array, markers)));
    let mut stored = Chunk::new(Form::Stored);
    let bad = (0..batch.num_rows()).find(|&row| {
        let outcome = stored.push_encoded(
            layout,
            #[inline(always)]
            |column, codec| match &places[column] {
                Place::Field(field) => Ok::<_, BadCell>(fields[*field].cell(row, codec)),
                Place::Constant(value) => Ok(Cell::Value(value.clone())),
            },
        );
        outcome.is_err()
    });
    stored.shrink_to_fit();
    let mut pieces = vec![Piece { rows: stored, jumps: vec![(0, *line)] }];
    if let Some(row) = bad {
        let values = Vec::from_iter(row_values(batch, row).map(|own| markers.apply(own)));
        let given = places.iter().map(|place| place.value(&values));
        let Ok(()) = Chunk::gather([given], |rows| {
            pieces.push(Piece { rows, jumps: vec![(0, line + row as u64)] });
            Ok::<_, std::convert::Infallible>(())
        });
    }
    pieces
}

impl Rows for BatchTable {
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
            if let Some((slice, next)) =
                self.current.as_mut().filter(|(own, next)| *next < own.batch.num_rows())
            {
                let line = slice.line + *next as u64;
                row.extend(row_values(&slice.batch, *next).map(|own| self.markers.apply(own)));
                *next += 1;
                return Ok(Some(line));
            }
            let Some(section) = self.sections.front_mut() else { return Ok(None) };
            self.current = section.next(&self.name)?.map(|slice| (slice, 0));
            if self.current.is_none() {
                self.sections.pop_front();
            }
        }
    }

    /// Each thread reads a section of its own, so the pieces are not in the order of the file.
    fn read_pieces(&mut self, places: &[Place], layout: &Layout) -> Result<Vec<Piece>, Error> {
        let Self { name, sections, markers, .. } = self;
        let turn = |section: &mut Section| {
            let slices = std::iter::from_fn(|| section.next(name).transpose());
            let slices: Vec<Slice> = slices.take(BATCHES_PER_TURN).collect::<Result<_, _>>()?;
            Ok(slices
                .par_iter()
                .flat_map_iter(|slice| encode(slice, places, layout, markers))
                .collect())
        };
        let mut pieces = Vec::new();
        while pieces.is_empty() && !sections.is_empty() && places.len() == layout.columns() {
            let turns = sections.par_iter_mut().take(rayon::current_num_threads()).map(turn);
            pieces.extend(turns.collect::<Result<Vec<Vec<Piece>>, Error>>()?.into_iter().flatten());
            sections.retain(|section| !section.has_ended);
        }
        Ok(pieces)
    }
}
