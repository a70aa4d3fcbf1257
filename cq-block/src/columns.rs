//! Makes stored rows from a source that has its cells a column at a time, such as an Arrow batch.

use std::hash::{BuildHasher, Hasher};
use std::ops::Range;

use cq_storage::{NULL, Pool, UNKNOWN, Word};

use crate::cell::Cell;
use crate::codec::Codec;
use crate::layout::{Destination, Layout, Slot, hash_word};

/// Rows that are encoded together. Their words stay in the fastest cache while each column is written into them.
const BLOCK_ROWS: usize = 512;
/// A block ends early once its long values take this much. A source may repeat one huge value at no cost to itself.
const BLOCK_BYTES: usize = 1 << 20;

/// The cells of a column whose words are kept at hand.
const RECENT_TAGS: usize = 64;

/// The cells of some rows of a table.
pub trait Columns {
    /// Gives `words` one column's cells, from the row `first` on.
    fn write(&self, column: usize, first: usize, words: &mut ColumnWords<'_>);
}

/// Takes the cells of one column in a block.
pub struct ColumnWords<'a> {
    column: usize,
    codec: Codec,
    /// It is cut short before a cell that cannot be taken.
    words: &'a mut [Word],
    destination: Destination<'a>,
    /// The size of the pool at which the block ends.
    pool_limit: usize,
}

impl ColumnWords<'_> {
    /// The codec of the column.
    pub fn codec(&self) -> Codec {
        self.codec
    }

    /// A word for each row. They start as [`UNKNOWN`], and the source fills in those that it has a quick way to.
    pub fn words_mut(&mut self) -> &mut [Word] {
        self.words
    }

    /// Makes each word that is still unknown from the cell at its position in the block.
    #[inline(always)]
    pub fn fill_rest<'c>(&mut self, mut cell: impl FnMut(usize) -> Cell<'c>) {
        if !self.words.contains(&UNKNOWN) {
            return;
        }
        for row in 0..self.words.len() {
            if self.words[row] == UNKNOWN && !self.fill(row, cell(row)) {
                return;
            }
        }
    }

    /// The same, where cells with equal `tags` are equal. A column of a few values then has each made only once.
    #[inline(always)]
    pub fn fill_rest_by_tags<'c>(
        &mut self,
        tags: &[u128],
        mut cell: impl FnMut(usize) -> Cell<'c>,
    ) {
        let mut recent = [(0, UNKNOWN); RECENT_TAGS];
        for (row, &tag) in tags[..self.words.len()].iter().enumerate() {
            if self.words[row] != UNKNOWN {
                continue;
            }
            let mixed = (tag as u64 ^ (tag >> 64) as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            let (known_tag, word) = &mut recent[(mixed >> (64 - RECENT_TAGS.ilog2())) as usize];
            if *known_tag == tag && *word != UNKNOWN {
                self.words[row] = *word;
            } else if self.fill(row, cell(row)) {
                *known_tag = tag;
                *word = self.words[row];
            } else {
                return;
            }
        }
    }

    /// Says whether the block goes on. If not, it now ends before this row.
    #[inline(always)]
    fn fill(&mut self, row: usize, cell: Cell<'_>) -> bool {
        if row == 0 || self.destination.pooled_bytes() <= self.pool_limit {
            let word = cell.word(self.codec, &mut self.destination);
            if let Ok(word) = word.or_else(|cause| self.destination.take_bad(self.column, cause)) {
                self.words[row] = word;
                return true;
            }
        }
        self.end_before(row);
        false
    }

    #[cold]
    fn end_before(&mut self, row: usize) {
        self.words = &mut std::mem::take(&mut self.words)[..row];
    }
}

impl std::fmt::Debug for ColumnWords<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("ColumnWords").field("column", &self.column).finish_non_exhaustive()
    }
}

/// Appends one block of these rows to `stored`, just as [`Layout::encode`] would one by one. Returns its number of rows,
/// which is zero only if the first has a bad cell.
pub(crate) fn encode_block(
    layout: &Layout,
    source: &dyn Columns,
    rows: Range<usize>,
    stored: &mut Vec<Word>,
    pool: &mut Pool,
) -> usize {
    let start = stored.len();
    let width = layout.width();
    let mut len = rows.len().min(BLOCK_ROWS);
    stored.resize(start + len * width, NULL);
    let block = &mut stored[start..];
    let mut hashers = vec![layout.hasher.build_hasher(); if layout.hashed { len } else { 0 }];
    let mut scratch = [UNKNOWN; BLOCK_ROWS];
    let pool_limit = pool.bytes() + BLOCK_BYTES;

    for (column, field) in layout.fields.iter().enumerate() {
        let destination = match field.slot {
            Slot::Stored(_) => Destination::Pool(pool),
            Slot::Hashed => Destination::Hash(&layout.hasher),
            Slot::Ignored => continue,
        };
        scratch[..len].fill(UNKNOWN);
        let words = &mut scratch[..len];
        let mut words = ColumnWords { column, codec: field.codec, words, destination, pool_limit };
        source.write(column, rows.start, &mut words);
        len = words.words.len();
        if let Slot::Stored(position) = field.slot {
            for (row, &word) in block.chunks_exact_mut(width).zip(&scratch[..len]) {
                row[position] = word;
            }
        } else {
            for (hasher, &word) in hashers.iter_mut().zip(&scratch[..len]) {
                hasher.write_u64(word);
            }
        }
    }
    for (row, hasher) in hashers.iter().enumerate() {
        block[(row + 1) * width - 1] = hash_word(hasher);
    }
    stored.truncate(start + len * width);
    len
}
