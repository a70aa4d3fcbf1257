//! A set of fixed-width keys, each with a few 32-bit fields and an id that never changes.

use std::hash::{BuildHasher, Hasher};

use ahash::RandomState;

use crate::index::{self, Index};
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
    pub fn id_bound(&self) -> usize {
        self.rows.records() as usize
    }

    /// The most memory that a row takes, with its share of the index.
    #[inline]
    pub fn row_bytes(&self) -> usize {
        self.row_bytes
    }

    /// The hash of a key.
    #[inline(always)]
    pub fn hash(&self, key: impl IntoIterator<Item = Word>) -> u32 {
        let mut hasher = self.hasher.build_hasher();
        key.into_iter().for_each(|word| hasher.write_u64(word));
        (hasher.finish() >> 16) as u32
    }

    #[inline(always)]
    fn hash_slice(&self, key: &[Word]) -> u32 {
        match *key {
            [a] => self.hash([a]),
            [a, b] => self.hash([a, b]),
            _ => self.hash(key.iter().copied()),
        }
    }

    #[inline(always)]
    fn find_hashed(&self, hash: u32, key: &[Word]) -> Option<RowId> {
        steps::step();
        self.index
            .find(hash, |row| self.rows.get(row).iter().zip(key).all(|(a, b)| a == b))
            .map(RowId)
    }

    /// The row with this key.
    #[inline(always)]
    pub fn find(&self, key: &[Word]) -> Option<RowId> {
        self.find_hashed(self.hash_slice(key), key)
    }

    /// The row with this key, and whether it is new. A new row's fields are zero.
    #[inline(always)]
    pub fn insert(&mut self, key: &[Word]) -> (RowId, bool) {
        let hash = self.hash_slice(key);
        self.find_hashed(hash, key).map_or_else(|| (self.add(hash, key), true), |row| (row, false))
    }

    fn add(&mut self, hash: u32, key: &[Word]) -> RowId {
        let row = RowId(self.vacant.checked_sub(1).unwrap_or_else(|| self.rows.push()));
        let (own, fields) = self.rows.get_mut(row.0).split_at_mut(self.width);
        match (own, key) {
            ([a], [x]) => *a = *x,
            ([a, b], [x, y]) => (*a, *b) = (*x, *y),
            (own, _) => own.copy_from_slice(key),
        }
        self.vacant = bytemuck::cast::<Word, [u32; 2]>(std::mem::take(&mut fields[0]))[1];
        self.index.insert(hash, row.0);
        row
    }

    /// Removes a row that is there.
    #[inline]
    pub fn remove(&mut self, row: RowId) {
        steps::step();
        self.index.remove(self.hash_slice(self.key(row)), row.0);
        // The rest is cleared now, while it is in cache, so that `add` need not.
        match &mut self.rows.get_mut(row.0)[self.width..] {
            [_] => {}
            [_, second] => *second = 0,
            fields => fields.fill(0),
        }
        let next = std::mem::replace(&mut self.vacant, row.0 + 1);
        self.fields_mut(row)[..2].copy_from_slice(&[VACANT, next]);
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

    /// Starts to load the part of the index for this hash.
    #[inline(always)]
    pub fn prefetch_index(&self, hash: u32) {
        self.index.prefetch(hash);
    }

    /// The row that most likely has this hash. It reads only the index.
    #[inline(always)]
    pub fn guess(&self, hash: u32) -> Option<RowId> {
        self.index.find(hash, |_| true).map(RowId)
    }

    /// Starts to load a row.
    #[inline(always)]
    pub fn prefetch(&self, row: RowId) {
        self.rows.prefetch(row.0);
    }
}
