//! Holds the long values of some rows, so that the rows need no dictionary and can travel.

use std::fmt::Write;
use std::ops::Range;

use cq_number::Decimal;

use crate::word::{Long, NULL, PAYLOAD, POOLED_NUMBER, POOLED_TEXT, Spill, Spilled, Word};

/// Spilled values, one after the other. Equal values are not shared.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Pool {
    /// Text as it is, and numbers as their digits.
    text: String,
    ends: Vec<usize>,
    /// The positions of the numbers, in order.
    numbers: Vec<usize>,
}

/// One value of a pool.
pub(crate) struct Item<'a> {
    pub(crate) spelling: &'a str,
    is_number: bool,
}

impl Item<'_> {
    #[inline]
    pub(crate) fn number(&self) -> Option<Decimal> {
        self.is_number.then(|| Decimal::from_digits(self.spelling)).flatten()
    }
}

impl Pool {
    /// Whether a word refers to a pool.
    #[inline(always)]
    pub fn holds(word: Word) -> bool {
        // The tags of text and of numbers differ only in their lowest bit.
        word >> 57 == POOLED_TEXT >> 57
    }

    /// Whether nothing has been spilled.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.ends.is_empty()
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.ends.len()
    }

    /// The value that was spilled at this position.
    #[inline]
    pub(crate) fn get(&self, position: usize) -> Item<'_> {
        Item {
            spelling: self.item(position as Word).unwrap_or_default(),
            is_number: self.numbers.binary_search(&position).is_ok(),
        }
    }

    /// Replaces each word that refers to a pool by the one that its value has been [interned](crate::Dictionary::intern_pool) as.
    pub fn resolve(words: &mut [Word], interned: &[Word]) {
        for word in words.iter_mut().filter(|word| Self::holds(**word)) {
            *word = interned.get((*word & PAYLOAD) as usize).copied().unwrap_or(NULL);
        }
    }

    /// Forgets all values, and keeps the memory.
    #[inline]
    pub fn clear(&mut self) {
        self.text.clear();
        self.ends.clear();
        self.numbers.clear();
    }

    /// The memory that its values take.
    #[inline]
    pub fn bytes(&self) -> usize {
        self.text.len() + size_of_val(&self.ends[..])
    }

    #[inline(always)]
    fn range(&self, word: Word) -> Option<Range<usize>> {
        let index = (word & PAYLOAD) as usize;
        let end = *self.ends.get(index)?;
        Some(index.checked_sub(1).map_or(0, |before| self.ends[before])..end)
    }

    #[inline(always)]
    fn item(&self, word: Word) -> Option<&str> {
        self.text.get(self.range(word)?)
    }

    /// As [`text_of`](Self::text_of), without the check that it is whole characters.
    #[inline(always)]
    pub fn bytes_of(&self, word: Word) -> Option<&[u8]> {
        if word & !PAYLOAD != POOLED_TEXT {
            return None;
        }
        self.text.as_bytes().get(self.range(word)?)
    }

    /// The text that a word refers to, if it refers to text.
    #[inline]
    pub fn text_of(&self, word: Word) -> Option<&str> {
        if word & !PAYLOAD == POOLED_TEXT { self.item(word) } else { None }
    }

    #[inline]
    fn close(&mut self, tag: Word) -> Word {
        if tag == POOLED_NUMBER {
            self.numbers.push(self.ends.len());
        }
        self.ends.push(self.text.len());
        tag | (self.ends.len() - 1) as Word
    }

    /// The word here for a word that may refer to another pool.
    #[inline]
    pub fn adopt(&mut self, word: Word, from: &Self) -> Word {
        if !Self::holds(word) {
            return word;
        }
        self.text.push_str(from.item(word).unwrap_or_default());
        self.close(word & !PAYLOAD)
    }
}

impl Spill for Pool {
    #[inline]
    fn text(&mut self, text: &str) -> Word {
        self.text.push_str(text);
        self.close(POOLED_TEXT)
    }

    fn number(&mut self, number: &Decimal) -> Word {
        write!(self.text, "{number}").expect("a string takes any text");
        self.close(POOLED_NUMBER)
    }
}

impl Spilled for Pool {
    fn spilled(&self, word: Word) -> Option<Long> {
        match self.text_of(word) {
            Some(text) => Some(Long::Text(text.into())),
            None => self.item(word).and_then(Decimal::from_digits).map(Long::Number),
        }
    }
}
