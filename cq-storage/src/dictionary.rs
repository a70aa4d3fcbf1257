//! Interns the values that do not fit in a word, and frees each with its last use.

use ahash::RandomState;
use cq_number::Decimal;

use crate::arena::Arena;
use crate::index::{self, Index, Place};
use crate::pool::Pool;
use crate::rows::Weight;
use crate::word::{INTERNED, Long, PAYLOAD, Spill, Spilled, UNKNOWN, Word, from_failure};

/// Values that are looked up together, so that their cache misses overlap.
const TOGETHER: usize = 64;

/// Gives equal long values one word.
///
/// Whoever stores a word must [`retain`](Self::retain) it. A word that nobody retains stays
/// readable until the next [`sweep`](Self::sweep), so a change feed can still show a deleted row.
#[derive(Debug)]
pub struct Dictionary {
    entries: Arena<Entry>,
    index: Index,
    hasher: RandomState,
    /// The first vacant entry, plus one; a vacant entry's `uses` continues the chain.
    vacant: u32,
    /// Entries that may have no use.
    doubtful: Vec<u32>,
    bytes: usize,
}

#[derive(Clone, Debug, Default)]
struct Entry {
    /// `None` if vacant.
    value: Option<Long>,
    /// Stays at the maximum once it gets there.
    uses: u32,
    hash: u32,
}

impl Default for Dictionary {
    fn default() -> Self {
        Self {
            entries: Arena::new(1),
            index: Index::default(),
            hasher: RandomState::new(),
            vacant: 0,
            doubtful: Vec::new(),
            bytes: 0,
        }
    }
}

#[inline(always)]
fn entry_of(word: Word) -> Option<u32> {
    (word & !PAYLOAD == INTERNED).then_some(word as u32)
}

fn word_of(entry: u32) -> Word {
    INTERNED | Word::from(entry)
}

impl Dictionary {
    /// Whether it holds no value.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.index.is_empty()
    }

    /// Whether a word stands for a value in a dictionary.
    #[inline]
    pub fn holds(word: Word) -> bool {
        entry_of(word).is_some()
    }

    /// Whether any of these words does. It has no branch, so that it is vectorised.
    #[inline]
    pub fn holds_any(words: &[Word]) -> bool {
        words.iter().fold(false, |any, &word| any | Self::holds(word))
    }

    /// An upper estimate of the memory that its values take.
    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Finds words without interning. A value that no stored row has gets [`UNKNOWN`].
    pub fn finder(&self) -> impl Spill {
        Finder(self)
    }

    /// Adds to `words` its word for each value of a pool, in the order in which [`Pool::resolve`] wants them.
    pub fn intern_pool(&mut self, pool: &Pool, words: &mut Vec<Word>) {
        let mut hashes = [0; TOGETHER];
        for first in (0..pool.len()).step_by(TOGETHER) {
            let items = || (first..pool.len().min(first + TOGETHER)).map(|at| pool.get(at));
            for (hash, item) in hashes.iter_mut().zip(items()) {
                *hash = self.hash_text(item.spelling);
                self.index.prefetch(*hash);
            }
            for &hash in &hashes[..items().len()] {
                self.entries.prefetch(self.index.guess(hash));
            }
            for (&hash, item) in hashes.iter().zip(items()) {
                words.push(match item.number() {
                    Some(number) => self.number(&number),
                    None => self.intern_text(hash, item.spelling),
                });
            }
        }
    }

    #[inline]
    fn value(&self, entry: u32) -> Option<&Long> {
        self.entries.get(entry)[0].value.as_ref()
    }

    #[inline]
    fn hash_text(&self, text: &str) -> u32 {
        self.hasher.hash_one(text.as_bytes()) as u32
    }

    #[inline]
    fn locate_text(&self, hash: u32, text: &str) -> (Option<u32>, Place) {
        self.index.locate(
            hash,
            |entry| matches!(self.value(entry), Some(Long::Text(known)) if known == text),
        )
    }

    fn locate_number(&self, number: &Decimal) -> (Option<u32>, Place) {
        let hash = self.hasher.hash_one(number) as u32;
        self.index.locate(
            hash,
            |entry| matches!(self.value(entry), Some(Long::Number(known)) if known == number),
        )
    }

    #[inline]
    fn intern_text(&mut self, hash: u32, text: &str) -> Word {
        let (found, place) = self.locate_text(hash, text);
        word_of(found.unwrap_or_else(|| self.add(place, Long::Text(text.into()))))
    }

    fn add(&mut self, place: Place, value: Long) -> u32 {
        self.bytes += bytes(&value);
        let id = self.vacant.checked_sub(1).unwrap_or_else(|| self.entries.push());
        let entry = &mut self.entries.get_mut(id)[0];
        self.vacant = entry.uses;
        *entry = Entry { value: Some(value), uses: 0, hash: place.hash() };
        self.index.insert(place, id);
        self.doubtful.push(id);
        id
    }

    /// Counts one more use of each word.
    #[inline]
    pub fn retain(&mut self, words: &[Word]) {
        if !self.is_empty() {
            self.change_uses(words, 1);
        }
    }

    /// Counts one use less of each word.
    #[inline]
    pub fn release(&mut self, words: &[Word]) {
        self.change_uses(words, -1);
    }

    /// Counts this many more uses of each word.
    #[inline]
    pub fn change_uses(&mut self, words: &[Word], change: Weight) {
        for entry in words.iter().filter_map(|&word| entry_of(word)) {
            let uses = &mut self.entries.get_mut(entry)[0].uses;
            // A count that has reached the maximum is no longer exact, so its value stays for good.
            if *uses != u32::MAX {
                *uses = u32::try_from(change.saturating_add((*uses).into())).unwrap_or(u32::MAX);
            }
            if *uses == 0 {
                self.doubtful.push(entry);
            }
        }
    }

    /// The word of the same value that refers to a pool, if it refers to anything.
    pub fn export(&self, word: Word, pool: &mut Pool) -> Word {
        match entry_of(word).and_then(|entry| self.value(entry)) {
            None => word,
            Some(Long::Text(text)) => pool.text(text),
            Some(Long::Number(number)) => pool.number(number),
        }
    }

    /// Frees the values that have no use.
    #[inline(always)]
    pub fn sweep(&mut self) {
        if !self.doubtful.is_empty() {
            self.free_unused();
        }
    }

    fn free_unused(&mut self) {
        while let Some(id) = self.doubtful.pop() {
            let entry = &mut self.entries.get_mut(id)[0];
            // An entry may be listed twice, and be vacant by now.
            if entry.uses == 0
                && let Some(value) = &entry.value
            {
                self.bytes -= bytes(value);
                self.index.remove(entry.hash, id);
                *entry = Entry { uses: self.vacant, ..Entry::default() };
                self.vacant = id + 1;
            }
        }
        // A load makes every value doubtful once.
        self.doubtful.shrink_to(1 << 16);
    }
}

impl Spill for Dictionary {
    fn text(&mut self, text: &str) -> Word {
        self.intern_text(self.hash_text(text), text)
    }

    fn failure(&mut self, record: &str) -> Word {
        from_failure(self.text(record) as u32)
    }

    fn number(&mut self, number: &Decimal) -> Word {
        let (found, place) = self.locate_number(number);
        word_of(found.unwrap_or_else(|| self.add(place, Long::Number(number.clone()))))
    }
}

impl Spilled for Dictionary {
    #[inline]
    fn spilled(&self, word: Word) -> Option<Long> {
        self.value(entry_of(word)?).cloned()
    }
}

struct Finder<'a>(&'a Dictionary);

impl Spill for Finder<'_> {
    fn text(&mut self, text: &str) -> Word {
        self.0.locate_text(self.0.hash_text(text), text).0.map_or(UNKNOWN, word_of)
    }

    fn number(&mut self, number: &Decimal) -> Word {
        self.0.locate_number(number).0.map_or(UNKNOWN, word_of)
    }
}

/// An upper estimate of what an entry with this value takes.
fn bytes(value: &Long) -> usize {
    /// Text up to this length is stored within the value.
    const INLINE_TEXT: usize = 23;
    const TEXT_OVERHEAD: usize = 24;
    const NUMBER_BYTES: usize = 64;
    let outside = match value {
        Long::Text(text) if text.len() <= INLINE_TEXT => 0,
        Long::Text(text) => text.len() + TEXT_OVERHEAD,
        Long::Number(_) => NUMBER_BYTES,
    };
    size_of::<Entry>() + index::BYTES_PER_ENTRY + outside
}
