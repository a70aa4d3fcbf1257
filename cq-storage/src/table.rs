//! A set of fixed-width keys, each with a few 32-bit fields and an id that never changes.

use std::hash::{BuildHasher, Hasher};

use ahash::RandomState;

use crate::index::{self, Index, Place};
use crate::{Arena, Word, steps};

/// A row of a [`Table`]. It may be reused once the row is removed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RowId(pub u32);

/// In field 0, marks a vacant row; field 1 then continues the chain of vacant rows.
const VACANT: u32 = u32::MAX;

/// Rows in flat storage under a hash index. Operations take expected constant time.
///
/// Field 0 must never be set to `u32::MAX`.
#[derive(Clone, Debug)]
pub struct Table {
    rows: Arena<Word>,
    index: Index,
    /// Random for each table, so that no input is slow for everyone.
    hasher: RandomState,
    width: usize,
    row_bytes: usize,
    /// The first vacant row, plus one.
    vacant: u32,
}

impl Table {
    /// An empty table with keys of `width` words, and at least `fields` fields.
    pub fn new(width: usize, fields: usize) -> Self {
        let stride = width + fields.div_ceil(2).max(1);
        let row_bytes = stride * size_of::<Word>() + index::BYTES_PER_ENTRY;
        Self {
            rows: Arena::new(stride),
            index: Index::default(),
            hasher: RandomState::new(),
            width,
            row_bytes,
            vacant: 0,
        }
    }

    /// The number of rows.
    #[inline]
    pub fn len(&self) -> usize {
        self.index.len()
    }

    /// Whether it has no row.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.index.is_empty()
    }

    /// Every row id is below this.
    #[inline]
    pub fn id_bound(&self) -> usize {
        self.rows.records() as usize
    }

    /// The most memory that a row takes, with its share of the index.
    #[inline]
    pub fn row_bytes(&self) -> usize {
        self.row_bytes
    }

    /// Makes room for this many rows, if it is still empty.
    pub fn reserve(&mut self, rows: usize) {
        self.index.reserve(rows);
    }

    #[inline(always)]
    fn hash(&self, key: impl IntoIterator<Item = Word>) -> u32 {
        let mut hasher = self.hasher.build_hasher();
        key.into_iter().for_each(|word| hasher.write_u64(word));
        (hasher.finish() >> 16) as u32
    }

    /// The row with this key if there is one, and its place in the index.
    #[inline(always)]
    pub fn locate(&self, key: &[Word]) -> (Option<RowId>, Place) {
        steps::step();
        let (row, place) = match *key {
            [a] => self
                .index
                .locate(self.hash([a]), |row| matches!(*self.rows.get(row), [x, ..] if x == a)),
            [a, b] => self.index.locate(
                self.hash([a, b]),
                |row| matches!(*self.rows.get(row), [x, y, ..] if (x, y) == (a, b)),
            ),
            _ => self.locate_wide(key),
        };
        (row.map(RowId), place)
    }

    #[inline(never)]
    fn locate_wide(&self, key: &[Word]) -> (Option<u32>, Place) {
        self.index.locate(self.hash(key.iter().copied()), |row| {
            self.rows.get(row).iter().zip(key).all(|(a, b)| a == b)
        })
    }

    /// The row with this key.
    #[inline(always)]
    pub fn find(&self, key: &[Word]) -> Option<RowId> {
        self.locate(key).0
    }

    /// The row with this key, and whether it is new. A new row's fields are zero.
    #[inline(always)]
    pub fn insert(&mut self, key: &[Word]) -> (RowId, bool) {
        let (found, place) = self.locate(key);
        if let Some(row) = found {
            return (row, false);
        }
        let row = self.vacant.checked_sub(1).unwrap_or_else(|| self.rows.push());
        let first = match (self.rows.get_mut(row), key) {
            ([a, first, ..], [x]) => (*a = *x, first).1,
            ([a, b, first, ..], [x, y]) => ((*a, *b) = (*x, *y), first).1,
            (own, _) => (own[..key.len()].copy_from_slice(key), &mut own[key.len()]).1,
        };
        self.vacant = bytemuck::cast::<Word, [u32; 2]>(std::mem::take(first))[1];
        self.index.insert(place, row);
        (RowId(row), true)
    }

    /// Removes a row that is there.
    pub fn remove(&mut self, row: RowId) {
        self.remove_at(row, self.locate(self.key(row)).1);
    }

    /// Removes the row that was just located.
    #[inline(always)]
    pub fn remove_at(&mut self, row: RowId, place: Place) {
        self.index.remove(place);
        let link = bytemuck::cast([VACANT, std::mem::replace(&mut self.vacant, row.0 + 1)]);
        // The rest is cleared now, while it is in cache, so that an insert need not.
        match &mut self.rows.get_mut(row.0)[self.width..] {
            [] => {}
            [first] => *first = link,
            [first, second] => (*first, *second) = (link, 0),
            [first, rest @ ..] => (*first, ()) = (link, rest.fill(0)),
        }
    }

    /// Whether a row that was once there has been removed.
    #[inline]
    pub fn is_vacant(&self, row: RowId) -> bool {
        self.fields(row)[0] == VACANT
    }

    /// All rows, in the order of storage.
    pub fn rows(&self) -> impl Iterator<Item = RowId> {
        (0..self.rows.records()).map(RowId).filter(|&row| !self.is_vacant(row))
    }

    /// A row's key and fields.
    #[inline(always)]
    pub fn row(&self, row: RowId) -> (&[Word], &[u32]) {
        let (key, fields) = self.rows.get(row.0).split_at(self.width);
        (key, bytemuck::cast_slice(fields))
    }

    /// A row's key.
    #[inline(always)]
    pub fn key(&self, row: RowId) -> &[Word] {
        self.row(row).0
    }

    /// A row's fields.
    #[inline(always)]
    pub fn fields(&self, row: RowId) -> &[u32] {
        self.row(row).1
    }

    /// A row's fields, to change.
    #[inline(always)]
    pub fn fields_mut(&mut self, row: RowId) -> &mut [u32] {
        bytemuck::cast_slice_mut(&mut self.rows.get_mut(row.0)[self.width..])
    }

    /// Starts to load the index slots for the keys in these columns of the rows. Leaves their hashes
    /// in `hints`, as far as that goes, and returns how many.
    #[inline(always)]
    pub fn prefetch_index<'a>(
        &self,
        rows: impl Iterator<Item = &'a [Word]>,
        columns: &[usize],
        hints: &mut [u32],
    ) -> usize {
        let mut count = 0;
        for (hint, row) in hints.iter_mut().zip(rows) {
            *hint = match *columns {
                [a] => self.hash([row[a]]),
                [a, b] => self.hash([row[a], row[b]]),
                _ => self.hash(columns.iter().map(|&column| row[column])),
            };
            self.index.prefetch(*hint);
            count += 1;
        }
        count
    }

    /// Replaces each hash by the row that most likely has it, and starts to load that row. It may be
    /// the wrong row or a vacant one, but unless the table is empty it is a valid id.
    #[inline(always)]
    pub fn prefetch_rows(&self, hints: &mut [u32]) {
        for hint in hints {
            *hint = self.index.guess(*hint);
            self.rows.prefetch(*hint);
        }
    }

    /// Starts to load a row.
    #[inline(always)]
    pub fn prefetch(&self, row: RowId) {
        self.rows.prefetch(row.0);
    }
}
