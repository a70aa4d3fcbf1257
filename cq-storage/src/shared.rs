//! A dictionary that several threads use at once.

use std::ops::{Deref, DerefMut};
use std::sync::{PoisonError, RwLock};

use cq_number::Decimal;

use crate::dictionary::Dictionary;
use crate::rows::{Weight, WeightedSlice};
use crate::word::{Long, Spill, Spilled, Word};

/// Most words refer to no dictionary, and for those it takes no lock.
#[derive(Debug)]
pub struct SharedDictionary<'a>(RwLock<&'a mut Dictionary>);

impl<'a> SharedDictionary<'a> {
    /// Shares it for as long as this lives.
    #[inline]
    pub fn new(dictionary: &'a mut Dictionary) -> Self {
        Self(RwLock::new(dictionary))
    }

    /// For many lookups under one lock. The thread must do nothing else with the dictionary meanwhile.
    pub fn read(&self) -> impl Deref<Target = &'a mut Dictionary> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// The same for changes.
    pub fn write(&self) -> impl DerefMut<Target = &'a mut Dictionary> {
        self.0.write().unwrap_or_else(PoisonError::into_inner)
    }

    /// As [`Dictionary::change_uses`].
    #[inline]
    pub fn change_uses(&self, words: &[Word], change: Weight) {
        if Dictionary::holds_any(words) {
            self.write().change_uses(words, change);
        }
    }

    /// Retains the words of each copy that is inserted, and releases those of each that is deleted.
    #[inline(always)]
    pub fn count_uses(&self, changes: WeightedSlice<'_>) {
        if Dictionary::holds_any(changes.rows.words()) {
            self.count_under_lock(changes);
        }
    }

    #[inline(never)]
    fn count_under_lock(&self, changes: WeightedSlice<'_>) {
        let mut dictionary = self.write();
        changes.iter().for_each(|(row, weight)| dictionary.change_uses(row, weight));
    }
}

impl Spill for &SharedDictionary<'_> {
    fn text(&mut self, text: &str) -> Word {
        self.write().text(text)
    }

    fn number(&mut self, number: &Decimal) -> Word {
        self.write().number(number)
    }

    fn failure(&mut self, record: &str) -> Word {
        self.write().failure(record)
    }
}

impl Spilled for SharedDictionary<'_> {
    fn spilled(&self, word: Word) -> Option<Long> {
        Dictionary::holds(word).then(|| self.read().spilled(word)).flatten()
    }
}
