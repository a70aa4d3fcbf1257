//! Takes in the rows that a table starts with: checks their arity, their types and their keys.

use std::collections::HashMap;
use std::iter::repeat_n;

use cq_block::{Chunk, Form};
use cq_plan::{Error, ErrorKind};
use cq_storage::{Dictionary, Pool, Probe, Repeats, Rows, Slice, Word, gather};
use cq_syntax::RelationId;

use crate::update::failures::{RowFailure, failure_of};
use crate::update::reader::{Purpose, Reader};
use crate::update::requests::push_stored;
use crate::update::table::{BLOCK, Table};

/// Lookups that are started together.
const TOGETHER: usize = 64;

/// The rows that some reader accepts, as they are stored. An error has the position of its row.
pub(crate) fn conform(
    table: &mut Table,
    chunks: Vec<Chunk>,
    places: &mut FailurePlaces,
    dictionary: &mut Dictionary,
) -> Result<Vec<Rows>, Error> {
    let mut all = Vec::new();
    let mut first = 0;
    for chunk in chunks.into_iter().filter(|chunk| !chunk.is_empty()) {
        let rows = encode(table, chunk, first, dictionary)?;
        first += rows.len();
        all.push(rows);
    }
    for key in &table.schema.keys {
        check_key(table, key, &all, dictionary)?;
    }
    let mut first = 0;
    for rows in &mut all {
        let accepted = screen(table, rows.all().parts(BLOCK), first, places, dictionary)?;
        first += rows.len();
        keep_accepted(rows, &accepted);
    }
    Ok(all)
}

fn encode(
    table: &Table,
    chunk: Chunk,
    first: usize,
    dictionary: &mut Dictionary,
) -> Result<Rows, Error> {
    let Table { schema, layout, .. } = table;
    if chunk.form() == Form::Given {
        schema.check_arity(chunk.width()).map_err(|error| error.at(first))?;
    }
    let (mut rows, pool) = if chunk.form() == Form::Stored || layout.is_verbatim() {
        let len = chunk.len();
        let (words, pool) = chunk.into_parts();
        (Rows::from_words(words, layout.width(), len), pool)
    } else {
        let mut rows = Rows::new(layout.width());
        let mut pool = Pool::default();
        rows.reserve(chunk.len());
        for (position, row) in (first..).zip(chunk.rows()) {
            push_stored(&mut rows, &mut pool, row, layout)
                .map_err(|cell| schema.bad_cell(cell).at(position))?;
        }
        (rows, pool)
    };
    if !pool.is_empty() {
        dictionary.intern_all(rows.words_mut(), &pool);
    }
    Ok(rows)
}

/// Equal rows are one row, unless the table keeps duplicates.
fn check_key(
    table: &Table,
    key: &[usize],
    all: &[Rows],
    dictionary: &Dictionary,
) -> Result<(), Error> {
    let positions: Vec<usize> =
        key.iter().filter_map(|&column| table.layout.position(column)).collect();
    // Many files are sorted by their key, and then no table is needed to see that it is one.
    if is_ascending(all, &positions) {
        return Ok(());
    }
    let mut seen = cq_storage::Table::new(key.len(), 2);
    seen.reserve(all.iter().map(Rows::len).sum());
    let mut keys = Rows::new(key.len());
    let mut probes = [Probe::default(); TOGETHER];
    let mut position = 0;
    let mut firsts: Vec<&[Word]> = Vec::new();
    for part in all.iter().flat_map(|rows| rows.all().parts(TOGETHER)) {
        keys.truncate(0);
        part.iter().for_each(|row| keys.push(positions.iter().map(|&at| row[at])));
        seen.start(keys.iter(), &mut probes[..part.len()]);
        for ((row, own), &probe) in part.iter().zip(keys.iter()).zip(&probes) {
            let (entry, fresh) = seen.insert_probed(own, probe);
            let is_set = table.schema.repeats == Repeats::Ignored;
            if fresh {
                if is_set {
                    firsts.push(row);
                }
            } else if !is_set || firsts[entry.0 as usize] != row {
                return Err(duplicate(table, key, own, dictionary).at(position));
            }
            position += 1;
        }
    }
    Ok(())
}

/// Whether the parts can be put in an order in which each row is greater than the one before it, by the words at these
/// positions. Threads that read one sorted file give its parts in any order.
fn is_ascending(all: &[Rows], positions: &[usize]) -> bool {
    let ascends = |before: &[Word], after: &[Word]| {
        // Going from the last position to the first needs no branch, which would be hard to predict.
        positions.iter().rfold(false, |later_ascends, &at| {
            (before[at] < after[at]) | (before[at] == after[at]) & later_ascends
        })
    };
    let mut parts = Vec::from_iter(all);
    parts.sort_by_cached_key(|rows| gather(rows.get(0), positions));
    let mut before = None;
    parts.iter().all(|rows| {
        rows.iter().all(|row| before.replace(row).is_none_or(|before| ascends(before, row)))
    })
}

fn duplicate(table: &Table, key: &[usize], words: &[Word], dictionary: &Dictionary) -> Error {
    let cells = key.iter().zip(words).map(|(&column, &word)| {
        format!(
            "{} = {}",
            table.schema.columns[column].name(),
            table.layout.codec(column).decode(word, dictionary)
        )
    });
    ErrorKind::DuplicateKey {
        relation: table.schema.name.clone(),
        key: cells.collect::<Vec<_>>().join(", "),
    }
    .into()
}

/// Where each failure that goes along with its row is first met.
pub(crate) type FailurePlaces = HashMap<cq_value::Error, RowPlace>;

/// A row that a table starts with.
#[derive(Clone, Copy)]
pub(crate) struct RowPlace {
    pub(crate) table: RelationId,
    pub(crate) position: usize,
}

/// Says of each row in these blocks whether some reader accepts it. The first has the position `first` in its table.
pub(crate) fn screen<'a>(
    table: &mut Table,
    blocks: impl Iterator<Item = Slice<'a>>,
    first: usize,
    places: &mut FailurePlaces,
    dictionary: &mut Dictionary,
) -> Result<Vec<bool>, Error> {
    let mut accepted: Vec<bool> = Vec::new();
    for block in blocks {
        let start = accepted.len();
        accepted.resize(start + block.len(), false);
        for reader in &mut table.readers {
            reader.read(block, repeat_n(1, block.len()), Purpose::Screen, dictionary);
            for (accepted, &weight) in accepted[start..].iter_mut().zip(&reader.weights) {
                *accepted |= weight != 0;
            }
            for failure in &reader.failures {
                let place =
                    RowPlace { table: table.schema.id, position: first + start + failure.row };
                places.entry(failure_of(failure.word, dictionary)).or_insert(place);
            }
        }
        let refusals = table.readers.iter().filter_map(Reader::refusal);
        if let Some(RowFailure { row, word, .. }) = refusals.min_by_key(|failure| failure.row) {
            return Err(Error::from(failure_of(word, dictionary)).at(first + start + row));
        }
    }
    Ok(accepted)
}

/// Drops the rows that are not accepted.
pub(crate) fn keep_accepted(rows: &mut Rows, accepted: &[bool]) {
    if !accepted.contains(&false) {
        return;
    }
    let mut kept = Rows::new(rows.width());
    kept.reserve(accepted.iter().filter(|&&accepted| accepted).count());
    for (row, _) in rows.iter().zip(accepted).filter(|(_, accepted)| **accepted) {
        kept.push_slice(row);
    }
    *rows = kept;
}
