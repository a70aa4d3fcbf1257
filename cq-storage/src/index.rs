//! A hash index from 32-bit hashes to ids, which grows one segment at a time.
//!
//! This is extendible hashing. The top bits of a hash pick a segment through a directory, and the
//! low bits pick a slot for linear probing within it. A full segment splits alone, so an insert
//! moves at most [`FULL`] entries, and now and then copies the directory: one word per two thousand.

use std::hint::select_unpredictable;

use crate::{prefetch, steps};

const SLOTS: usize = 4096;
const FULL: u32 = 3072;

/// What an entry takes just after a split, when segments are at their emptiest.
pub(crate) const BYTES_PER_ENTRY: usize = 2 * SLOTS * size_of::<u64>() / FULL as usize;

/// The index of a [`Table`](crate::Table).
#[derive(Clone, Debug)]
pub(crate) struct Index {
    /// `2^depth` segment numbers.
    directory: Vec<u32>,
    depth: u32,
    segments: Vec<Segment>,
    len: usize,
}

#[derive(Clone, Debug)]
struct Segment {
    /// Zero, or the hash in the high half and the id plus one in the low half.
    slots: Box<[u64; SLOTS]>,
    len: u32,
    /// How many top bits its hashes share.
    depth: u32,
}

/// Where an entry is, or would go. It holds until the index next changes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place {
    segment: usize,
    at: usize,
    hash: u32,
}

impl Place {
    pub(crate) fn hash(self) -> u32 {
        self.hash
    }
}

#[inline(always)]
fn hash_in(slot: u64) -> u32 {
    (slot >> 32) as u32
}

impl Segment {
    fn new(depth: u32) -> Self {
        Self { slots: bytemuck::allocation::zeroed_box(), len: 0, depth }
    }

    #[inline(always)]
    fn put(&mut self, entry: u64) {
        let mut at = hash_in(entry) as usize % SLOTS;
        while self.slots[at] != 0 {
            at = (at + 1) % SLOTS;
        }
        self.slots[at] = entry;
        self.len += 1;
    }
}

impl Default for Index {
    fn default() -> Self {
        Self { directory: vec![0], depth: 0, segments: vec![Segment::new(0)], len: 0 }
    }
}

impl Index {
    /// The index in which each id, counted from zero, has the hash at its position.
    pub(crate) fn of_hashes(hashes: &[u32]) -> Self {
        /// How many entries ahead the memory is asked for.
        const AHEAD: usize = 32;
        let mut index = Self::default();
        index.reserve(hashes.len());
        for (id, &hash) in hashes.iter().enumerate() {
            if let Some(&later) = hashes.get(id + AHEAD) {
                index.prefetch(later);
            }
            let (_, place) = index.locate(hash, |_| false);
            index.insert(place, id as u32);
        }
        index
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline(always)]
    fn prefix(&self, hash: u32) -> usize {
        (u64::from(hash) << self.depth >> 32) as usize
    }

    #[inline(always)]
    fn segment(&self, hash: u32) -> usize {
        self.directory[self.prefix(hash)] as usize
    }

    #[inline(always)]
    pub(crate) fn prefetch(&self, hash: u32) {
        let slots = &self.segments[self.segment(hash)].slots[..];
        // A guess reads three slots, which may be on two cache lines.
        prefetch(slots, hash as usize % SLOTS);
        prefetch(slots, (hash as usize + 2) % SLOTS);
    }

    /// Makes room for this many entries in an empty index, so that loading splits nothing.
    pub(crate) fn reserve(&mut self, entries: usize) {
        let depth = entries.div_ceil(FULL as usize * 15 / 16).next_power_of_two().ilog2();
        if self.is_empty() && depth > self.depth {
            *self = Self {
                directory: (0..1 << depth).collect(),
                depth,
                segments: (0..1 << depth).map(|_| Segment::new(depth)).collect(),
                len: 0,
            };
        }
    }

    /// The id with this hash that `matches` accepts, and its place; or else the place for it.
    #[inline(always)]
    pub(crate) fn locate(
        &self,
        hash: u32,
        mut matches: impl FnMut(u32) -> bool,
    ) -> (Option<u32>, Place) {
        let segment = self.segment(hash);
        let mut at = hash as usize % SLOTS;
        let slots = &self.segments[segment].slots;
        loop {
            let id = (slots[at] as u32).checked_sub(1);
            if id.is_none_or(|id| hash_in(slots[at]) == hash && matches(id)) {
                return (id, Place { segment, at, hash });
            }
            at = (at + 1) % SLOTS;
        }
    }

    /// The id that most likely has this hash, or else 0. It has no branch that could be mispredicted.
    #[inline(always)]
    pub(crate) fn guess(&self, hash: u32) -> u32 {
        let slots = &self.segments[self.segment(hash)].slots;
        let pick = |ahead: usize, other: u64| {
            let slot = slots[(hash as usize + ahead) % SLOTS];
            select_unpredictable(hash_in(slot) == hash, slot, other)
        };
        // A slot holds its id plus one, so 1 stands for id 0.
        (pick(0, pick(1, pick(2, 1))) as u32).saturating_sub(1)
    }

    /// Fills a vacant place.
    #[inline(always)]
    pub(crate) fn insert(&mut self, Place { segment, at, hash }: Place, id: u32) {
        let segment = &mut self.segments[segment];
        segment.slots[at % SLOTS] = u64::from(hash) << 32 | u64::from(id + 1);
        segment.len += 1;
        self.len += 1;
        if segment.len >= FULL {
            self.split(hash);
        }
    }

    /// Removes an id that has this hash, and closes the gap so that no tombstones pile up.
    #[inline(always)]
    pub(crate) fn remove(&mut self, hash: u32, id: u32) {
        let (_, place) = self.locate(hash, |other| other == id);
        let Segment { slots, len, .. } = &mut self.segments[place.segment];
        let mut hole = place.at % SLOTS;
        let mut at = (hole + 1) % SLOTS;
        while slots[at] != 0 {
            // An entry may fill the hole if that is not before its own slot. It is copied either way,
            // and only the hole's move is a select: a copy that must not stay is overwritten later.
            let displacement = at.wrapping_sub(hash_in(slots[at]) as usize) % SLOTS;
            slots[hole] = slots[at];
            hole = select_unpredictable(displacement >= at.wrapping_sub(hole) % SLOTS, at, hole);
            at = (at + 1) % SLOTS;
        }
        slots[hole] = 0;
        *len -= 1;
        self.len -= 1;
    }

    #[cold]
    fn split(&mut self, hash: u32) {
        let low = self.segment(hash);
        let high = self.segments.len();
        let depth = self.segments[low].depth + 1;
        if depth > self.depth {
            steps::moved(self.directory.len());
            self.directory = self.directory.iter().flat_map(|&segment| [segment; 2]).collect();
            self.depth = depth;
        }
        // The upper half of the directory entries that led to the old segment now lead to the new one.
        let half = 1 << (self.depth - depth);
        let first = self.prefix(hash) & !(2 * half - 1);
        self.directory[first + half..first + 2 * half].fill(high as u32);

        // Packing the entries first keeps the loop that re-inserts them free of a coin-toss branch.
        let mut entries = [0; SLOTS];
        let mut count = 0;
        for &slot in self.segments[low].slots.iter() {
            entries[count] = slot;
            count += usize::from(slot != 0);
        }
        steps::moved(count);
        self.segments.push(Segment::new(depth));
        let old = &mut self.segments[low];
        old.slots.fill(0);
        old.len = 0;
        old.depth = depth;
        for &entry in &entries[..count] {
            let segment = if (entry >> (64 - depth)) & 1 == 1 { high } else { low };
            self.segments[segment].put(entry);
        }
    }
}
