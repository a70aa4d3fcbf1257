//! Tells at a glance that a value is in no row which the static tables let join.

use cq_storage::{Dictionary, Word};

/// With this many bits for each word in it, about one other word in thirty passes too.
const BITS_PER_WORD: usize = 32;

/// A set of words that errs only by letting too many pass. A word gets the same answer each time, so a row's delete
/// reaches a stage just if its insert has.
#[derive(Debug)]
pub(crate) struct Sieve {
    bits: Box<[u64]>,
    /// What leaves of a hash the number of a bit.
    shift: u32,
}

impl Sieve {
    pub(crate) fn new(words: &[Word]) -> Self {
        let bits = (words.len().max(2) * BITS_PER_WORD).next_power_of_two();
        let mut sieve = Self { bits: vec![0; bits / 64].into(), shift: 64 - bits.ilog2() };
        for &word in words {
            let bit = sieve.bit_of(word);
            sieve.bits[bit / 64] |= 1 << (bit % 64);
        }
        sieve
    }

    /// Multiplying by the golden ratio spreads keys that are numbered in sequence with next to no collision.
    #[inline(always)]
    fn bit_of(&self, word: Word) -> usize {
        (word.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> self.shift) as usize
    }

    #[inline(always)]
    pub(crate) fn passes(&self, word: Word) -> bool {
        let bit = self.bit_of(word);
        // A long value that nobody retains has another word each time that it comes.
        (self.bits[bit / 64] >> (bit % 64) & 1 == 1) | Dictionary::holds(word)
    }

    pub(crate) fn bytes(&self) -> usize {
        size_of_val(&*self.bits)
    }
}
