//! Interns the values that do not fit in a word, and frees each with its last use.

use ahash::RandomState;
use cq_value::Value;
use smallvec::SmallVec;

use crate::index::{self, Index, Place};
use crate::word::{entry_of, interned, pack, unpack};
use crate::{Arena, Meter, Word, as_integer};

/// Turns values into words and back.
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
}

#[derive(Clone, Debug, Default)]
struct Entry {
    /// NULL if vacant.
    value: Value,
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
        }
    }
}

impl Dictionary {
    /// The word of a value, which is interned if need be.
    #[inline(always)]
    pub fn encode(&mut self, value: &Value, meter: &mut Meter) -> Word {
        match *value {
            Value::Int(number) if as_integer(number.cast_unsigned()).is_some() => {
                number.cast_unsigned()
            }
            _ => self.encode_tagged(value.clone(), meter),
        }
    }

    /// The same, for a value that is not needed afterwards.
    #[inline(always)]
    pub fn encode_owned(&mut self, value: Value, meter: &mut Meter) -> Word {
        match value {
            Value::Int(number) if as_integer(number.cast_unsigned()).is_some() => {
                number.cast_unsigned()
            }
            other => self.encode_tagged(other, meter),
        }
    }

    #[inline(never)]
    fn encode_tagged(&mut self, value: Value, meter: &mut Meter) -> Word {
        pack(value).unwrap_or_else(|value| self.intern(value, meter))
    }

    fn intern(&mut self, value: Value, meter: &mut Meter) -> Word {
        let hash = self.hasher.hash_one(&value) as u32;
        let (found, place) = self.locate(hash, &value);
        interned(found.unwrap_or_else(|| {
            meter.add(bytes(&value));
            let entry = self.vacant.checked_sub(1).unwrap_or_else(|| self.entries.push());
            self.vacant = std::mem::replace(
                &mut self.entries.get_mut(entry)[0],
                Entry { value, uses: 0, hash },
            )
            .uses;
            self.index.insert(place, entry);
            self.doubtful.push(entry);
            entry
        }))
    }

    fn locate(&self, hash: u32, value: &Value) -> (Option<u32>, Place) {
        self.index.locate(hash, |entry| self.entries.get(entry)[0].value == *value)
    }

    /// The word of a value, unless it would have to be interned: then no stored row has it.
    pub fn lookup(&self, value: Value) -> Option<Word> {
        pack(value).map_or_else(
            |value| self.locate(self.hasher.hash_one(&value) as u32, &value).0.map(interned),
            Some,
        )
    }

    /// Starts to load what encoding these values will read.
    pub fn prefetch(&self, values: &[Value]) {
        let long = values.iter().filter(|value| value.as_str().is_some_and(|text| text.len() > 7));
        let hashes: SmallVec<[u32; 256]> = long
            .map(|value| self.hasher.hash_one(value) as u32)
            .inspect(|&hash| self.index.prefetch(hash))
            .collect();
        hashes.into_iter().for_each(|hash| self.entries.prefetch(self.index.guess(hash)));
    }

    /// Whether it holds no value.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.index.is_empty()
    }

    /// The value of a word.
    #[inline]
    pub fn decode(&self, word: Word) -> Value {
        entry_of(word)
            .map_or_else(|| unpack(word), |entry| self.entries.get(entry)[0].value.clone())
    }

    /// Counts one more use of each word.
    #[inline]
    pub fn retain(&mut self, words: &[Word]) {
        for entry in words.iter().filter_map(|&word| entry_of(word)) {
            let uses = &mut self.entries.get_mut(entry)[0].uses;
            *uses = uses.saturating_add(1);
        }
    }

    /// Counts one use less of each word.
    #[inline]
    pub fn release(&mut self, words: &[Word]) {
        for entry in words.iter().filter_map(|&word| entry_of(word)) {
            let uses = &mut self.entries.get_mut(entry)[0].uses;
            *uses -= u32::from(*uses != u32::MAX);
            if *uses == 0 {
                self.doubtful.push(entry);
            }
        }
    }

    /// Retains the words of a row that is inserted, and releases those of one that is deleted.
    #[inline(always)]
    pub fn count_uses(&mut self, words: &[Word], insert: bool) {
        match insert {
            _ if self.is_empty() => {}
            true => self.retain(words),
            false => self.release(words),
        }
    }

    /// Frees the values that have no use.
    #[inline(always)]
    pub fn sweep(&mut self, meter: &mut Meter) {
        if !self.doubtful.is_empty() {
            self.free_unused(meter);
        }
    }

    fn free_unused(&mut self, meter: &mut Meter) {
        while let Some(id) = self.doubtful.pop() {
            let entry = &mut self.entries.get_mut(id)[0];
            if entry.uses == 0 && !entry.value.is_null() {
                meter.remove(bytes(&entry.value));
                self.index.remove(self.index.locate(entry.hash, |other| other == id).1);
                *entry =
                    Entry { uses: std::mem::replace(&mut self.vacant, id + 1), ..Entry::default() };
            }
        }
    }
}

fn bytes(value: &Value) -> usize {
    let outside =
        value.as_str().map_or(64, |text| if text.len() > 23 { text.len() + 24 } else { 0 });
    size_of::<Entry>() + index::BYTES_PER_ENTRY + outside
}
