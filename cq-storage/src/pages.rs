//! Short arrays of entries, whose capacities are powers of two, in chunks that never move.
//!
//! A page is found through its owner's row, which is one more wait for memory. So an owner has a *home*:
//! a place that follows from its id, where its page is while it fits. Both can then be fetched at once.

use std::ops::Range;

use prefetch_index::prefetch_index as prefetch;

use crate::steps;
use crate::table::RowId;
use crate::word::{Word, copy_words, starts_with};

/// Words per chunk.
const CHUNK: usize = 1 << 14;
/// Entries that a search compares at once.
const WINDOW: usize = 8;
/// The words at the end of a chunk that no page has, since a search may read that far beyond one.
const PADDING: usize = 2 * WINDOW;
const WORDS_PER_LINE: usize = 8;
/// The most words of a home.
const HOME_WORDS: usize = 2 * WORDS_PER_LINE;
const HOMES_PER_CHUNK: usize = CHUNK / HOME_WORDS;
/// The homes have room for at most this many times the entries that there have been.
const HOME_SLACK: usize = 3;

/// An array of entries. The default is the empty one, which has no room.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Page {
    pub(crate) start: u32,
    pub(crate) capacity: u32,
    pub(crate) len: u32,
}

impl Page {
    /// The bits of a page's word that hold its length. Its start and its capacity's width are above.
    const LEN_BITS: u32 = 26;

    #[inline(always)]
    pub(crate) fn to_word(self) -> Word {
        let width = u32::BITS - self.capacity.leading_zeros();
        Word::from(self.start) << 32 | Word::from(width << Self::LEN_BITS | self.len)
    }

    #[inline(always)]
    pub(crate) fn from_word(word: Word) -> Self {
        let start = (word >> 32) as u32;
        let low = word as u32;
        let capacity = (1_u64 << (low >> Self::LEN_BITS) >> 1) as u32;
        Self { start, capacity, len: low % (1 << Self::LEN_BITS) }
    }
}

/// The pages of one shape of entry.
#[derive(Clone, Debug)]
pub(crate) struct Pages {
    chunks: Vec<Box<[Word]>>,
    /// The words that no page has had yet.
    unused: Range<usize>,
    /// By the logarithm of the capacity: the first vacant page, plus one. Its first word goes on.
    vacant: [u32; 32],
    pub(crate) stride: usize,
    /// The start of each chunk of homes, or 0 until it is needed.
    homes: Vec<u32>,
    /// The entries that fit a home. It is 0 if they are too wide.
    home_capacity: u32,
    /// The owners below this have a home. The others would leave too much room empty.
    housed: usize,
}

/// The position of the entry that starts with `wanted`, or else `len`. It has no branch per entry.
#[inline(always)]
fn search_windows<const STRIDE: usize>(words: &[Word], len: usize, wanted: Word) -> usize {
    // Bit `len` is the answer if none below it is set, and hides the matches beyond the page's end.
    let mut matches = 1_u64 << len;
    let mut from = 0;
    loop {
        let window = &words[from * STRIDE..][..WINDOW * STRIDE];
        let bits =
            (0..WINDOW).fold(0, |bits, at| bits | u64::from(window[at * STRIDE] == wanted) << at);
        matches |= bits << from;
        from += WINDOW;
        if from >= len {
            return matches.trailing_zeros() as usize;
        }
    }
}

/// The position among `len` entries of the one with this key, or else `len`.
#[inline(always)]
pub(crate) fn search(words: &[Word], stride: usize, len: usize, key: &[Word]) -> usize {
    match (stride, key) {
        (1, &[wanted]) if len < 64 => search_windows::<1>(words, len, wanted),
        (2, &[wanted]) if len < 64 => search_windows::<2>(words, len, wanted),
        _ => words[..len * stride]
            .chunks_exact(stride)
            .position(|entry| starts_with(entry, key))
            .unwrap_or(len),
    }
}

impl Pages {
    pub(crate) fn new(stride: usize) -> Self {
        // The empty page starts at 0, and is searched like any other.
        let padding = vec![0; PADDING].into();
        let fitting = (HOME_WORDS / stride.max(1)).min(WINDOW);
        Self {
            chunks: vec![padding],
            unused: 0..0,
            vacant: [0; 32],
            stride,
            homes: Vec::new(),
            home_capacity: fitting.checked_ilog2().map_or(0, |exponent| 1 << exponent),
            housed: 0,
        }
    }

    /// Gives homes to as many owners as this many entries can pay for.
    #[inline]
    pub(crate) fn expect(&mut self, entries: usize) {
        if self.home_capacity > 0 {
            self.housed = self.housed.max((HOME_SLACK * entries) >> self.home_capacity.ilog2());
        }
    }

    /// An owner's home, if its chunk has been made.
    #[inline(always)]
    fn home(&self, owner: RowId) -> Option<Page> {
        let owner = owner.0 as usize;
        let first = *self.homes.get(owner / HOMES_PER_CHUNK).filter(|&&first| first != 0)?;
        let offset = (owner % HOMES_PER_CHUNK * self.stride) as u32 * self.home_capacity;
        Some(Page { start: first + offset, capacity: self.home_capacity, len: 0 })
    }

    /// An owner's home, if it has the right to one.
    fn make_home(&mut self, owner: RowId) -> Option<Page> {
        if self.home(owner).is_none() && (owner.0 as usize) < self.housed {
            let number = owner.0 as usize / HOMES_PER_CHUNK;
            self.homes.resize(self.homes.len().max(number + 1), 0);
            // A search reads no further than a home is long, so this chunk needs no padding.
            let words = HOMES_PER_CHUNK * self.home_capacity as usize * self.stride;
            self.homes[number] = address(self.add_rows(words));
        }
        self.home(owner)
    }

    /// Starts to load an owner's home.
    #[inline(always)]
    pub(crate) fn prefetch_home(&self, owner: RowId) {
        if let Some(home) = self.home(owner) {
            prefetch(self.words(home), 0);
            prefetch(self.words(home), home.capacity as usize * self.stride - 1);
        }
    }

    /// The words from an address to the end of its chunk.
    #[inline(always)]
    pub(crate) fn words_at(&self, address: u32) -> &[Word] {
        &self.chunks[address as usize / CHUNK][address as usize % CHUNK..]
    }

    #[inline(always)]
    pub(crate) fn words_at_mut(&mut self, address: u32) -> &mut [Word] {
        &mut self.chunks[address as usize / CHUNK][address as usize % CHUNK..]
    }

    /// The words from the start of a page on.
    #[inline(always)]
    pub(crate) fn words(&self, page: Page) -> &[Word] {
        self.words_at(page.start)
    }

    #[inline(always)]
    pub(crate) fn words_mut(&mut self, page: Page) -> &mut [Word] {
        self.words_at_mut(page.start)
    }

    #[inline(always)]
    pub(crate) fn entries(&self, page: Page) -> &[Word] {
        &self.words(page)[..page.len as usize * self.stride]
    }

    /// Starts to load what a search of the page reads, and the place of its next entry.
    #[inline(always)]
    pub(crate) fn prefetch(&self, page: Page) {
        let words = self.words(page);
        let end = page.len as usize * self.stride;
        prefetch(words, 0);
        prefetch(words, WORDS_PER_LINE * self.stride.min(2) - 1);
        prefetch(words, end);
        // Most pages end before this, so that the branch is seldom a surprise.
        if end >= 2 * WORDS_PER_LINE {
            for line in 1..8 {
                prefetch(words, end.min(line * WORDS_PER_LINE));
            }
        }
    }

    /// Adds an entry at the end. A page without an owner is one of many in its bucket.
    pub(crate) fn push(&mut self, page: &mut Page, owner: Option<RowId>, entry: &[Word]) {
        if page.len == page.capacity {
            let least = if self.stride <= 2 { 4 } else { 1 };
            self.resize(page, owner, (2 * page.capacity).max(least));
        }
        let end = page.len as usize * self.stride;
        copy_words(&mut self.words_mut(*page)[end..], entry);
        page.len += 1;
    }

    /// Whether a page is empty, or is long and would fit into half of its room with some to spare.
    #[inline(always)]
    pub(crate) fn is_sparse(page: Page) -> bool {
        let is_long = page.capacity > WINDOW as u32;
        // At most three eighths full. For a short page the bound is 0, which spares a branch.
        page.len * 8 <= 3 * page.capacity * u32::from(is_long)
    }

    /// Gives back the room that a page does not need.
    #[inline(never)]
    pub(crate) fn trim(&mut self, page: &mut Page, owner: Option<RowId>) {
        if page.len == 0 {
            self.free(std::mem::take(page), owner);
        } else if Self::is_sparse(*page) {
            self.resize(page, owner, page.capacity / 2);
        }
    }

    /// Moves a page to where it has room for `capacity` entries at least.
    pub(crate) fn resize(&mut self, page: &mut Page, owner: Option<RowId>, capacity: u32) {
        let fits_home = capacity <= self.home_capacity;
        let home = owner.filter(|_| fits_home).and_then(|owner| self.make_home(owner));
        let place = home.unwrap_or_else(|| Page { start: self.take(capacity), capacity, len: 0 });
        let moved = Page { len: page.len, ..place };
        steps::moved(page.len as usize);
        self.copy(page.start as usize, moved.start as usize, page.len as usize * self.stride);
        self.free(*page, owner);
        *page = moved;
    }

    /// Copies some words from one address to another.
    #[inline]
    fn copy(&mut self, from: usize, to: usize, words: usize) {
        if words == 0 {
            return;
        }
        let source = from % CHUNK..from % CHUNK + words;
        match self.chunks.get_disjoint_mut([from / CHUNK, to / CHUNK]) {
            Ok([old, new]) => new[to % CHUNK..][..words].copy_from_slice(&old[source]),
            Err(_) => self.chunks[to / CHUNK].copy_within(source, to % CHUNK),
        }
    }

    /// Makes a page vacant, unless it is a home, which stays with its owner.
    pub(crate) fn free(&mut self, page: Page, owner: Option<RowId>) {
        let home = owner.and_then(|owner| self.home(owner));
        if page.capacity > 0 && home.is_none_or(|home| home.start != page.start) {
            let class = page.capacity.ilog2() as usize;
            self.words_mut(page)[0] = self.vacant[class].into();
            self.vacant[class] = page.start + 1;
        }
    }

    /// The address of a vacant or new page.
    fn take(&mut self, capacity: u32) -> u32 {
        let class = capacity.ilog2() as usize;
        if let Some(start) = self.vacant[class].checked_sub(1) {
            self.vacant[class] = self.words_at(start)[0] as u32;
            // The next call reads the chain from that page.
            prefetch(self.words_at(self.vacant[class].saturating_sub(1)), 0);
            return start;
        }
        // A page that is aligned to its size spans no more cache lines than it must.
        let size = capacity as usize * self.stride;
        let alignment = (1 << size.trailing_zeros()).min(WORDS_PER_LINE);
        let mut start = self.unused.start.next_multiple_of(alignment);
        if start + size > self.unused.end {
            start = self.add_rows(CHUNK.max(size + PADDING));
            self.unused.end = start + CHUNK - PADDING;
        }
        self.unused.start = start + size;
        address(start)
    }

    /// Returns where the chunk starts.
    fn add_rows(&mut self, words: usize) -> usize {
        self.chunks.push(vec![0; words].into());
        (self.chunks.len() - 1) * CHUNK
    }
}

fn address(word: usize) -> u32 {
    u32::try_from(word).expect("the memory limit keeps pages within 32 bits")
}
