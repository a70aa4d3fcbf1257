//! Short arrays of entries, whose capacities are powers of two, in chunks that never move.

use prefetch_index::prefetch_index as prefetch;

use crate::steps;
use crate::table::{copy_words, starts_with};
use crate::word::Word;

/// Words per chunk.
const CHUNK: usize = 1 << 14;
/// Entries that a search compares at once. It may read that far beyond a page, so chunks are padded.
const WINDOW: usize = 8;
const WORDS_PER_LINE: usize = 8;

/// An array of entries. The default is the empty one, which has no room.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Page {
    pub(crate) start: u32,
    pub(crate) capacity: u32,
    pub(crate) len: u32,
}

/// The pages of one shape of entry.
#[derive(Clone, Debug)]
pub(crate) struct Pages {
    chunks: Vec<Box<[Word]>>,
    /// The first word that no page has had yet.
    next: usize,
    /// By the logarithm of the capacity: the first vacant page, plus one. Its first word goes on.
    vacant: [u32; 32],
    pub(crate) stride: usize,
}

/// The position of the entry that starts with `wanted`, or else `len`. It has no branch per entry.
#[inline(always)]
fn search_windows<const STRIDE: usize>(words: &[Word], len: usize, wanted: Word) -> usize {
    let (mut matches, mut from) = (1_u64 << len, 0);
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
        let padding = vec![0; 2 * WINDOW].into();
        Self { chunks: vec![padding], next: CHUNK, vacant: [0; 32], stride }
    }

    /// The words from the start of a page on.
    #[inline(always)]
    pub(crate) fn words(&self, page: Page) -> &[Word] {
        &self.chunks[page.start as usize / CHUNK][page.start as usize % CHUNK..]
    }

    #[inline(always)]
    pub(crate) fn words_mut(&mut self, page: Page) -> &mut [Word] {
        &mut self.chunks[page.start as usize / CHUNK][page.start as usize % CHUNK..]
    }

    #[inline(always)]
    pub(crate) fn entries(&self, page: Page) -> &[Word] {
        &self.words(page)[..page.len as usize * self.stride]
    }

    /// Starts to load what a search of the page reads first, and its end.
    #[inline(always)]
    pub(crate) fn prefetch(&self, page: Page) {
        let words = self.words(page);
        prefetch(words, 0);
        prefetch(words, WORDS_PER_LINE * self.stride.min(2) - 1);
        prefetch(words, page.len as usize * self.stride);
    }

    /// Adds an entry at the end.
    pub(crate) fn push(&mut self, page: &mut Page, entry: &[Word]) {
        if page.len == page.capacity {
            let least = if self.stride <= 2 { 4 } else { 1 };
            self.resize(page, (2 * page.capacity).max(least));
        }
        let end = page.len as usize * self.stride;
        copy_words(&mut self.words_mut(*page)[end..], entry);
        page.len += 1;
    }

    /// Whether a page has far more room than it needs.
    #[inline(always)]
    pub(crate) fn is_sparse(page: Page) -> bool {
        page.len * 8 <= page.capacity
    }

    /// Gives back the room that a page does not need.
    pub(crate) fn trim(&mut self, page: &mut Page) {
        if page.capacity > 0 && Self::is_sparse(*page) {
            self.resize(page, if page.len == 0 { 0 } else { page.capacity / 2 });
        }
    }

    fn resize(&mut self, page: &mut Page, capacity: u32) {
        let start = if capacity == 0 { 0 } else { self.take(capacity) };
        let moved = Page { start, capacity, len: page.len };
        steps::moved(page.len as usize);
        // Pages are too short for a call to `memcpy` to pay.
        for at in 0..page.len as usize * self.stride {
            self.words_mut(moved)[at] = self.words(*page)[at];
        }
        if page.capacity > 0 {
            let class = page.capacity.ilog2() as usize;
            self.words_mut(*page)[0] = self.vacant[class].into();
            self.vacant[class] = page.start + 1;
        }
        *page = moved;
    }

    fn take(&mut self, capacity: u32) -> u32 {
        let class = capacity.ilog2() as usize;
        if let Some(start) = self.vacant[class].checked_sub(1) {
            let first = |start: u32| Page { start, capacity, len: 0 };
            self.vacant[class] = self.words(first(start))[0] as u32;
            prefetch(self.words(first(self.vacant[class].saturating_sub(1))), 0);
            return start;
        }
        // A page that is aligned to its size spans no more cache lines than it must.
        let size = capacity as usize * self.stride;
        self.next = self.next.next_multiple_of((1 << size.trailing_zeros()).min(WORDS_PER_LINE));
        if self.next + size > self.chunks.len() * CHUNK {
            self.next = self.chunks.len() * CHUNK;
            self.chunks.push(vec![0; CHUNK.max(size) + 2 * WINDOW].into());
        }
        let start = u32::try_from(self.next).expect("the memory limit keeps pages within 32 bits");
        self.next += size.min(CHUNK);
        start
    }
}
