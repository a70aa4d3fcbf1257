//! A set of fixed-width keys, each with a few 32-bit fields and an id that never changes.

use ahash::RandomState;

use crate::arena::Arena;
use crate::index::{self, Index, Place};
use crate::rows::{Repeats, Weight};
use crate::steps;
use crate::word::{Word, copy_words, hash_words, starts_with};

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

/// A lookup that has been started. It stays usable however the table changes meanwhile.
#[derive(Clone, Copy, Debug, Default)]
pub struct Probe {
    hash: u32,
    /// The row that most likely has the key. It may be another row, or none at all.
    pub guess: RowId,
}

impl Table {
    /// The number of [regions](Self::region).
    pub const REGIONS: usize = 128;

    /// An empty table with keys of `width` words, and at least `fields` fields.
    pub fn new(width: usize, fields: usize) -> Self {
        let stride = width + fields.div_ceil(2).max(1);
        Self {
            rows: Arena::new(stride),
            index: Index::default(),
            hasher: RandomState::new(),
            width,
            row_bytes: stride * size_of::<Word>() + index::BYTES_PER_ENTRY,
            vacant: 0,
        }
    }

    /// An empty table whose rows have two fields, and then a payload of this many words.
    pub fn with_payload(width: usize, payload: usize) -> Self {
        Self::new(width, 2 + 2 * payload)
    }

    /// The words in a key.
    #[inline]
    pub fn width(&self) -> usize {
        self.width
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

    /// The part of the index that a key is in. Keys of one region share few segments.
    #[inline(always)]
    pub fn region(&self, key: &[Word]) -> usize {
        (hash_words(&self.hasher, key) >> (u32::BITS - Self::REGIONS.ilog2())) as usize
    }

    /// Starts a lookup for each of these rows, which begin with their keys.
    ///
    /// A lookup waits for memory twice, for the index and then for the row. Two passes that only ask
    /// for that memory let the waits of all the lookups overlap.
    #[inline(always)]
    pub fn start<'a>(&self, rows: impl Iterator<Item = &'a [Word]>, probes: &mut [Probe]) {
        for (probe, row) in probes.iter_mut().zip(rows) {
            *probe = self.ask_index(row);
        }
        for probe in probes {
            self.ask_row(probe);
        }
    }

    /// The first half of [`start`](Self::start), for one row.
    #[inline(always)]
    pub fn ask_index(&self, row: &[Word]) -> Probe {
        let hash = hash_words(&self.hasher, &row[..self.width]);
        self.index.prefetch(hash);
        Probe { hash, guess: RowId(0) }
    }

    /// The second half, which waits for the first.
    #[inline(always)]
    pub fn ask_row(&self, probe: &mut Probe) {
        probe.guess = RowId(self.index.guess(probe.hash));
        self.rows.prefetch(probe.guess.0);
    }

    #[inline(always)]
    fn locate(&self, key: &[Word], hash: u32) -> (Option<RowId>, Place) {
        debug_assert_eq!(key.len(), self.width);
        let (row, place) = self.index.locate(hash, |row| starts_with(self.rows.get(row), key));
        (row.map(RowId), place)
    }

    /// Whether the guess is the row with this key. It nearly always is if there is such a row, and
    /// then the index need not be searched.
    #[inline(always)]
    fn guessed(&self, key: &[Word], probe: Probe) -> bool {
        if probe.guess.0 >= self.rows.records() {
            return false;
        }
        let (own, fields) = self.row(probe.guess);
        starts_with(own, key) && fields[0] != VACANT
    }

    /// The row with this key.
    #[inline(always)]
    pub fn find(&self, key: &[Word]) -> Option<RowId> {
        steps::tick();
        self.locate(key, hash_words(&self.hasher, key)).0
    }

    /// The same, for a lookup that has been started.
    #[inline(always)]
    pub fn find_probed(&self, key: &[Word], probe: Probe) -> Option<RowId> {
        steps::tick();
        if self.guessed(key, probe) { Some(probe.guess) } else { self.locate(key, probe.hash).0 }
    }

    /// The row with this key, and whether it is new. A new row's fields are zero.
    #[inline(always)]
    pub fn insert(&mut self, key: &[Word]) -> (RowId, bool) {
        steps::tick();
        self.insert_hashed(key, hash_words(&self.hasher, key))
    }

    /// The same, for a lookup that has been started.
    #[inline(always)]
    pub fn insert_probed(&mut self, key: &[Word], probe: Probe) -> (RowId, bool) {
        steps::tick();
        if self.guessed(key, probe) {
            (probe.guess, false)
        } else {
            self.insert_hashed(key, probe.hash)
        }
    }

    #[inline]
    fn insert_hashed(&mut self, key: &[Word], hash: u32) -> (RowId, bool) {
        let (found, place) = self.locate(key, hash);
        if let Some(row) = found {
            return (row, false);
        }
        let row = self.vacant.checked_sub(1).unwrap_or_else(|| self.rows.push());
        let record = self.rows.get_mut(row);
        copy_words(record, key);
        // In a record that was never used this is 0, as `vacant` then is too.
        let [_, next_vacant]: [u32; 2] = bytemuck::cast(record[key.len()]);
        record[key.len()] = 0;
        self.vacant = next_vacant;
        self.index.insert(place, row);
        (RowId(row), true)
    }

    /// Adds a row with a new key and then its payload, and returns its hash. That is for a table that starts empty, and
    /// is filled by this alone. Its rows can be listed at once, and be found once it has [their index](Self::index_appended).
    #[inline(always)]
    pub fn append(&mut self, row: &[Word]) -> u32 {
        steps::tick();
        let (key, payload) = row.split_at(self.width);
        let id = self.rows.push();
        let (stored_key, rest) = self.rows.get_mut(id).split_at_mut(self.width);
        copy_words(stored_key, key);
        copy_words(&mut rest[1..], payload);
        hash_words(&self.hasher, key)
    }

    /// Makes the index of its rows, from the hashes that they were appended with.
    pub fn index_appended(&mut self, hashes: &[u32]) {
        debug_assert_eq!(hashes.len(), self.id_bound());
        self.index = Index::of_hashes(hashes);
    }

    /// Removes a row that is there.
    #[inline]
    pub fn remove(&mut self, row: RowId) {
        let hash = hash_words(&self.hasher, self.key(row));
        self.remove_probed(row, Probe { hash, guess: row });
    }

    /// The same, for a row that a started lookup has found.
    #[inline]
    pub fn remove_probed(&mut self, row: RowId, probe: Probe) {
        steps::tick();
        self.index.remove(probe.hash, row.0);
        // The fields are cleared now, while they are in cache, so that an insert need not.
        let fields = &mut self.rows.get_mut(row.0)[self.width..];
        if fields.len() > 1 {
            fields.fill(0);
        }
        fields[0] = bytemuck::cast([VACANT, self.vacant]);
        self.vacant = row.0 + 1;
    }

    /// Adds or takes away one copy of a row, in a table whose field 0 counts them. Returns the weight, or
    /// 0 if that changes nothing.
    #[inline]
    pub fn count_copy(
        &mut self,
        key: &[Word],
        probe: Probe,
        weight: Weight,
        repeats: Repeats,
    ) -> Weight {
        if weight > 0 {
            let (row, fresh) = self.insert_probed(key, probe);
            let copies = &mut self.fields_mut(row)[0];
            // The count stops short of the value that would mark the row as vacant.
            let counts = fresh || (repeats == Repeats::Counted && *copies < VACANT - 1);
            *copies += u32::from(counts);
            return counts.into();
        }
        let Some(row) = self.find_probed(key, probe) else { return 0 };
        self.fields_mut(row)[0] -= 1;
        if self.fields(row)[0] == 0 {
            self.remove_probed(row, probe);
        }
        weight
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

    /// A row's payload, in a table [with one](Self::with_payload).
    #[inline(always)]
    pub fn payload(&self, row: RowId) -> &[Word] {
        &self.rows.get(row.0)[self.width + 1..]
    }

    /// A row's payload, to change.
    #[inline(always)]
    pub fn payload_mut(&mut self, row: RowId) -> &mut [Word] {
        &mut self.rows.get_mut(row.0)[self.width + 1..]
    }

    /// The fields of a row that was guessed, if there is such a row.
    #[inline(always)]
    pub fn guessed_fields(&self, probe: Probe) -> Option<&[u32]> {
        if probe.guess.0 >= self.rows.records() {
            return None;
        }
        let fields = self.fields(probe.guess);
        (fields[0] != VACANT).then_some(fields)
    }

    /// Starts to load a row.
    #[inline(always)]
    pub fn prefetch(&self, row: RowId) {
        self.rows.prefetch(row.0);
    }
}
