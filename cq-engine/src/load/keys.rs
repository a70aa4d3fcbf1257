//! Checks that no two of the rows that a table starts with have the same key.

use cq_plan::{Error, ErrorKind};
use cq_storage::{Dictionary, Probe, Repeats, Rows, Word, gather};

use crate::update::resources::Resources;
use crate::update::share::{MOST_SHARDS, owner};
use crate::update::table::{Piece, Table};

/// Lookups that are started together.
const TOGETHER: usize = 64;

/// Equal rows are one row, unless the table keeps duplicates. An error has the position of its row.
pub(crate) fn check_key(
    table: &Table,
    key: &[usize],
    pieces: &[Piece],
    resources: &mut Resources,
) -> Result<(), Error> {
    let positions = Vec::from_iter(key.iter().filter_map(|&column| table.layout.position(column)));
    let rows = pieces.iter().map(|piece| piece.rows.len()).sum();
    // Many files are sorted by their key, and then no table is needed to see that it is one.
    let ascending =
        resources.map(rows, pieces, |piece, _| Ok(is_ascending(piece.rows.iter(), &positions)))?;
    if !ascending.contains(&false) && follow_each_other(pieces, &positions) {
        return Ok(());
    }
    let shards = resources.threads.for_rows(rows).count().min(MOST_SHARDS);
    let search =
        Search { pieces, positions: &positions, repeats: table.schema.repeats, rows, shards };
    let repeated = resources.map(rows, 0..shards, |shard, _| Ok(search.first_repeat(shard)))?;
    match repeated.into_iter().flatten().min() {
        Some((position, row)) => {
            Err(duplicate(table, key, &gather(row, &positions), &resources.dictionary).at(position))
        }
        None => Ok(()),
    }
}

/// Whether each row is greater than the one before it, by the words at these positions.
fn is_ascending<'a>(mut rows: impl Iterator<Item = &'a [Word]>, positions: &[usize]) -> bool {
    let ascends = |before: &[Word], after: &[Word]| {
        // Going from the last position to the first needs no branch, which would be hard to predict.
        positions.iter().rfold(false, |later_ascends, &at| {
            (before[at] < after[at]) | (before[at] == after[at]) & later_ascends
        })
    };
    let mut before = None;
    rows.all(|row| before.replace(row).is_none_or(|before| ascends(before, row)))
}

/// Whether ascending pieces can be put in an order in which each begins after the one before it has ended. A folder may
/// have its files in any order.
fn follow_each_other(pieces: &[Piece], positions: &[usize]) -> bool {
    let mut parts = Vec::from_iter(pieces.iter().map(|piece| &piece.rows));
    parts.sort_by_cached_key(|rows| gather(rows.get(0), positions));
    parts.windows(2).all(|pair| {
        is_ascending([pair[0].get(pair[0].len() - 1), pair[1].get(0)].into_iter(), positions)
    })
}

/// Looks for a repeated key. Each shard takes the keys that hash to it.
struct Search<'a> {
    pieces: &'a [Piece],
    positions: &'a [usize],
    repeats: Repeats,
    rows: usize,
    shards: usize,
}

impl<'a> Search<'a> {
    /// The first row of a shard whose key an earlier one has, with its position.
    fn first_repeat(&self, shard: usize) -> Option<(usize, &'a [Word])> {
        let key_of = |row: &'a [Word]| self.positions.iter().map(|&at| row[at]);
        let all = self.pieces.iter().flat_map(|piece| piece.rows.iter()).enumerate();
        let mut own = all.filter(|&(_, row)| owner(key_of(row), self.shards) == shard);
        let mut seen = cq_storage::Table::new(self.positions.len(), 2);
        seen.reserve(self.rows / self.shards);
        let mut firsts: Vec<&[Word]> = Vec::new();
        let mut part = Vec::new();
        let mut keys = Rows::new(self.positions.len());
        let mut probes = [Probe::default(); TOGETHER];
        loop {
            part.clear();
            part.extend(own.by_ref().take(TOGETHER));
            if part.is_empty() {
                return None;
            }
            keys.truncate(0);
            part.iter().for_each(|&(_, row)| keys.push(key_of(row)));
            seen.start(keys.iter(), &mut probes[..part.len()]);
            for ((&(position, row), key), &probe) in part.iter().zip(keys.iter()).zip(&probes) {
                match (seen.insert_probed(key, probe), self.repeats) {
                    ((_, true), Repeats::Counted) => {}
                    ((_, true), Repeats::Ignored) => firsts.push(row),
                    ((entry, false), Repeats::Ignored) if firsts[entry.0 as usize] == row => {}
                    ((_, false), _) => return Some((position, row)),
                }
            }
        }
    }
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
