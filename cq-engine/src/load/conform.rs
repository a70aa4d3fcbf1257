//! Takes in the rows that a table starts with: checks their arity, their types and their keys, and drops those that no
//! stage accepts.

use std::collections::HashMap;
use std::sync::Arc;

use cq_block::{Chunk, Form};
use cq_plan::Error;
use cq_storage::{Pool, Rows};
use cq_syntax::RelationId;

use crate::load::keys::check_key;
use crate::update::failures::{RowFailure, failure_of};
use crate::update::reader::Purpose;
use crate::update::requests::push_stored;
use crate::update::resources::{Resources, Worker};
use crate::update::screen::Screen;
use crate::update::share::BLOCK;
use crate::update::table::{Piece, Table};

/// Each thread takes about this many turns at screening, so that all end at about the same time.
const TURNS_PER_THREAD: usize = 16;

/// Where each failure that goes along with its row is first met.
pub(crate) type FailurePlaces = HashMap<cq_value::Error, RowPlace>;

/// A row that a table starts with.
#[derive(Clone, Copy)]
pub(crate) struct RowPlace {
    pub(crate) table: RelationId,
    pub(crate) position: usize,
}

/// The rows as they are stored. An error has the position of its row.
pub(crate) fn conform(
    table: &Table,
    mut chunks: Vec<Chunk>,
    resources: &mut Resources,
) -> Result<Vec<Piece>, Error> {
    chunks.retain(|chunk| !chunk.is_empty());
    let rows = chunks.iter().map(Chunk::len).sum();
    let firsts = first_positions(chunks.iter().map(Chunk::len));
    let encoded = resources.map(rows, chunks.into_iter().zip(firsts), |(chunk, first), _| {
        encode(table, chunk, first)
    })?;
    // Values are interned in order, so that their words do not depend on the threads.
    let intern = |(rows, pool): (Rows, Pool)| {
        let mut interned = Vec::new();
        resources.dictionary.intern_pool(&pool, &mut interned);
        (rows, interned)
    };
    let encoded = Vec::from_iter(encoded.into_iter().map(intern));
    let pieces = resources.map(rows, encoded, |(mut rows, interned), _| {
        if !interned.is_empty() {
            Pool::resolve(rows.words_mut(), &interned);
        }
        Ok(Piece { rows, weights: None })
    })?;
    for key in &table.schema.keys {
        check_key(table, key, &pieces, resources)?;
    }
    Ok(pieces)
}

/// The position of the first row of each of some consecutive parts, given their lengths.
fn first_positions(lengths: impl Iterator<Item = usize>) -> Vec<usize> {
    lengths.scan(0, |next, length| Some(std::mem::replace(next, *next + length))).collect()
}

/// The first row has the position `first` in its table.
fn encode(table: &Table, chunk: Chunk, first: usize) -> Result<(Rows, Pool), Error> {
    let Table { schema, layout, .. } = table;
    if chunk.form() == Form::Given {
        schema.check_arity(chunk.width()).map_err(|error| error.at(first))?;
    }
    if chunk.form() == Form::Stored || layout.is_verbatim() {
        let len = chunk.len();
        let (words, pool) = chunk.into_parts();
        return Ok((Rows::from_words(words, layout.width(), len), pool));
    }
    let mut rows = Rows::new(layout.width());
    let mut pool = Pool::default();
    rows.reserve(chunk.len());
    for (position, row) in (first..).zip(chunk.rows()) {
        push_stored(&mut rows, &mut pool, row, layout)
            .map_err(|cell| schema.bad_cell(cell).at(position))?;
    }
    Ok((rows, pool))
}

/// One thread's turn at screening some consecutive pieces.
struct Screening {
    screen: Screen,
    /// The position in the table of the next row.
    position: usize,
    /// The failures that it has met, each with the position of its first row.
    failures: HashMap<cq_value::Error, usize>,
}

/// Leaves of the pieces the rows that the table's screen accepts. An error has the position of its row.
pub(crate) fn screen(
    table: &mut Table,
    mut pieces: Vec<Piece>,
    places: &mut FailurePlaces,
    resources: &mut Resources,
) -> Result<Vec<Arc<Piece>>, Error> {
    let rows_in = |pieces: &[Piece]| pieces.iter().map(|piece| piece.rows.len()).sum::<usize>();
    let rows = rows_in(&pieces);
    let per_turn = pieces.len().div_ceil(resources.threads.count() * TURNS_PER_THREAD).max(1);
    let firsts = first_positions(pieces.chunks(per_turn).map(rows_in));
    let screen = &mut table.shards[0].screen;
    let turns = resources.map(
        rows,
        pieces.chunks_mut(per_turn).zip(firsts),
        |(pieces, position), worker| {
            let mut screening =
                Screening { screen: screen.clone(), position, failures: HashMap::new() };
            pieces.iter_mut().try_for_each(|piece| screening.keep_accepted(piece, worker))?;
            Ok(screening.failures)
        },
    )?;
    for (failure, position) in turns.into_iter().flatten() {
        screen.has_met_failures = true;
        places.entry(failure).or_insert(RowPlace { table: table.schema.id, position });
    }
    Ok(pieces.into_iter().filter(|piece| !piece.rows.is_empty()).map(Arc::new).collect())
}

impl Screening {
    fn keep_accepted(
        &mut self,
        piece: &mut Piece,
        worker: &mut Worker<'_, '_>,
    ) -> Result<(), Error> {
        if self.screen.accepts_all() {
            return Ok(());
        }
        // The place of a row that is not accepted is overwritten by the next, which spares a branch.
        let mut accepted = vec![0; piece.rows.len()];
        let mut count = 0;
        for (first, block) in (0..).step_by(BLOCK).zip(piece.parts(BLOCK)) {
            self.screen.run(block, Purpose::Screen, worker.dictionary);
            for (row, &weight) in (first..).zip(&self.screen.accepted) {
                accepted[count] = row;
                count += usize::from(weight != 0);
            }
            for failure in self.screen.failures() {
                let position = self.position + failure.row;
                self.failures
                    .entry(failure_of(failure.word, worker.dictionary))
                    .or_insert(position);
            }
            if let Some(RowFailure { row, word, .. }) = self.screen.refusal() {
                return Err(
                    Error::from(failure_of(word, worker.dictionary)).at(self.position + row)
                );
            }
            self.position += block.len();
        }
        if count < piece.rows.len() {
            let accepted = &accepted[..count];
            let mut rows = Rows::default();
            rows.pick_from(piece.rows.all(), accepted);
            let weights = piece
                .weights
                .as_ref()
                .map(|all| accepted.iter().map(|&row| all[row as usize]).collect());
            *piece = Piece { rows, weights };
        }
        Ok(())
    }
}
