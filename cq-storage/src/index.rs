//! A hash index from 32-bit hashes to ids, which grows one segment at a time.
//!
//! This is extendible hashing. The top bits of a hash pick a segment through a directory, and the
//! low bits pick a slot for linear probing within it. A full segment splits alone, so an insert
//! moves at most [`FULL`] entries, and now and then copies the directory: one word per thousand.

use crate::{prefetch, steps};

const SLOTS: usize = 2048;
const FULL: u32 = 1536;

/// What an entry takes just after a split, when segments are at their emptiest.
pub(crate) const BYTES_PER_ENTRY: usize = 2 * SLOTS * size_of::<u64>() / FULL as usize;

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
        prefetch(&self.segments[self.segment(hash)].slots[..], hash as usize % SLOTS);
    }

    /// The id with this hash that `matches` accepts.
    #[inline(always)]
    pub(crate) fn find(&self, hash: u32, mut matches: impl FnMut(u32) -> bool) -> Option<u32> {
        let (slots, mut at) = (&self.segments[self.segment(hash)].slots, hash as usize % SLOTS);
        loop {
            let id = (slots[at] as u32).checked_sub(1)?;
            if hash_in(slots[at]) == hash && matches(id) {
                return Some(id);
            }
            at = (at + 1) % SLOTS;
        }
    }

    #[inline(always)]
    pub(crate) fn insert(&mut self, hash: u32, id: u32) {
        let segment = self.segment(hash);
        self.segments[segment].put(u64::from(hash) << 32 | u64::from(id + 1));
        self.len += 1;
        if self.segments[segment].len >= FULL {
            self.split(hash);
        }
    }

    /// Removes an entry that is there, and closes the gap so that no tombstones pile up.
    #[inline]
    pub(crate) fn remove(&mut self, hash: u32, id: u32) {
        let segment = self.segment(hash);
        let Segment { slots, len, .. } = &mut self.segments[segment];
        let mut hole = hash as usize % SLOTS;
        while slots[hole] as u32 != id + 1 {
            debug_assert_ne!(slots[hole], 0, "the entry is there");
            hole = (hole + 1) % SLOTS;
        }
        let mut at = (hole + 1) % SLOTS;
        while slots[at] != 0 {
            let displacement = at.wrapping_sub(hash_in(slots[at]) as usize) % SLOTS;
            if displacement >= at.wrapping_sub(hole) % SLOTS {
                (slots[hole], hole) = (slots[at], at);
            }
            at = (at + 1) % SLOTS;
        }
        slots[hole] = 0;
        *len -= 1;
        self.len -= 1;
    }

    #[cold]
    fn split(&mut self, hash: u32) {
        let (low, high) = (self.segment(hash), self.segments.len());
        let depth = self.segments[low].depth + 1;
        if depth > self.depth {
            steps::moved(self.directory.len());
            self.directory = self.directory.iter().flat_map(|&segment| [segment; 2]).collect();
            self.depth = depth;
        }
        let half = 1 << (self.depth - depth);
        let first = self.prefix(hash) & !(2 * half - 1);
        self.directory[first + half..first + 2 * half].fill(high as u32);

        // Packing the entries first keeps the loop that re-inserts them free of a coin-toss branch.
        let (mut entries, mut count) = ([0; SLOTS], 0);
        for &slot in self.segments[low].slots.iter() {
            entries[count] = slot;
            count += usize::from(slot != 0);
        }
        steps::moved(count);
        self.segments.push(Segment::new(depth));
        let old = &mut self.segments[low];
        old.slots.fill(0);
        (old.len, old.depth) = (0, depth);
        for &entry in &entries[..count] {
            self.segments[if entry >> (64 - depth) & 1 == 1 { high } else { low }].put(entry);
        }
    }
}
