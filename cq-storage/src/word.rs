//! Values as 64-bit words.
//!
//! An integer is its own word, except in the lowest eighth of the range. Those words are tagged:
//! they hold NULL, short text or a short decimal, or they refer to a value that is spilled elsewhere.

use std::hash::{BuildHasher, Hasher};

use ahash::RandomState;
use cq_number::{Decimal, canonical_integer};
use smallvec::SmallVec;
use smol_str::SmolStr;

use crate::octet::Octet;

/// A value in storage. Equal values have equal words, unless they are in a [`Pool`](crate::Pool).
pub type Word = u64;

/// A few words, on the stack.
pub type Key = SmallVec<[Word; 8]>;

pub(crate) const PAYLOAD: Word = (1 << 56) - 1;
const TEXT: Word = 0x81 << 56;
pub(crate) const INTERNED: Word = 0x82 << 56;
/// An interned text that says why an expression has failed. The low half is its entry, as with any other.
const FAILED: Word = INTERNED | 1 << 32;
pub(crate) const POOLED_TEXT: Word = 0x84 << 56;
pub(crate) const POOLED_NUMBER: Word = 0x85 << 56;
/// The four bits below this tag hold the scale.
const DECIMAL: Word = 0x90 << 56;

/// The word for NULL.
pub const NULL: Word = 0x80 << 56;
/// A word that no value has.
pub const UNKNOWN: Word = 0x83 << 56;

/// A value that does not fit in a word.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Long {
    /// Text of more than seven bytes.
    Text(SmolStr),
    /// A number with many digits.
    Number(Decimal),
}

/// Takes the values that do not fit in a word, and gives a word for each.
pub trait Spill {
    /// For text of more than seven bytes.
    fn text(&mut self, text: &str) -> Word;
    /// For a number with many digits.
    fn number(&mut self, number: &Decimal) -> Word;
    /// For the record of a failure. Only a dictionary tells it from other text.
    fn failure(&mut self, record: &str) -> Word {
        self.text(record)
    }
}

/// Gives back the values that were spilled to it.
pub trait Spilled {
    /// The value of a word, if it gave that word.
    fn spilled(&self, word: Word) -> Option<Long>;
}

/// The integer that a word is, unless it is tagged.
#[inline(always)]
pub fn as_integer(word: Word) -> Option<i64> {
    (word >> 61 != 0b100).then_some(word.cast_signed())
}

/// The word that an integer is, unless that would look tagged.
#[inline(always)]
pub fn from_integer(number: i64) -> Option<Word> {
    as_integer(number.cast_unsigned()).map(i64::cast_unsigned)
}

/// The ticket of a word that is a failure.
#[inline(always)]
pub fn as_failure(word: Word) -> Option<u32> {
    (word >> 32 == FAILED >> 32).then_some(word as u32)
}

/// The word of the failure with this ticket.
pub fn from_failure(ticket: u32) -> Word {
    FAILED | Word::from(ticket)
}

/// The mantissa and the scale of a word that is a short decimal.
#[inline]
pub fn as_decimal(word: Word) -> Option<(i64, u8)> {
    if word >> 60 != DECIMAL >> 60 {
        return None;
    }
    // The shifts drop the tag and extend the sign.
    let mantissa = word.cast_signed() << 8 >> 8;
    let scale = (word >> 56) as u8 & 15;
    Some((mantissa, scale))
}

/// The bytes of a word that is short text, and how many of them count.
#[inline]
pub fn as_short_text(word: Word) -> Option<([u8; 8], usize)> {
    // No byte of UTF-8 is 0xff, so it can pad.
    let padding = (word << 8).leading_ones() as usize / 8;
    (word & !PAYLOAD == TEXT).then(|| (word.to_le_bytes(), 7 - padding))
}

/// The words at these positions.
#[inline(always)]
pub fn gather(words: &[Word], positions: &[usize]) -> Key {
    let mut buffer = [0; 8];
    if positions.len() > buffer.len() {
        return positions.iter().map(|&position| words[position]).collect();
    }
    for (word, &position) in buffer.iter_mut().zip(positions) {
        *word = words[position];
    }
    Key::from_buf_and_len(buffer, positions.len())
}

#[inline(always)]
pub(crate) fn hash_words(hasher: &RandomState, key: &[Word]) -> u32 {
    let mut hasher = hasher.build_hasher();
    match *key {
        [word] => hasher.write_u64(word),
        _ => key.iter().for_each(|&word| hasher.write_u64(word)),
    }
    (hasher.finish() >> 16) as u32
}

/// Whether a row starts with a key. Keys are short, so this beats a call to `memcmp`.
#[inline(always)]
pub(crate) fn starts_with(row: &[Word], key: &[Word]) -> bool {
    match (row, key) {
        ([own, ..], [wanted]) => own == wanted,
        _ => row.iter().zip(key).all(|(own, wanted)| own == wanted),
    }
}

/// Copies a few words to the start of a row, likewise without a call.
#[inline(always)]
pub fn copy_words(row: &mut [Word], words: &[Word]) {
    match *words {
        [a] => row[0] = a,
        [a, b] => row[..2].copy_from_slice(&[a, b]),
        _ => row[..words.len()].copy_from_slice(words),
    }
}

/// The word of an integer.
#[inline(always)]
pub fn pack_integer(number: i64, spill: &mut impl Spill) -> Word {
    #[cold]
    fn spilled(number: i64, spill: &mut impl Spill) -> Word {
        spill.number(&number.into())
    }
    from_integer(number).unwrap_or_else(|| spilled(number, spill))
}

/// The word of some text.
#[inline(always)]
pub fn pack_text(text: &str, spill: &mut impl Spill) -> Word {
    let head = Octet::of(text.as_bytes());
    // An integer has only digits after its first byte, which rules out most text at a glance.
    if head.without(0).leading_digits() + 1 >= text.len().min(8)
        && let Some(number) = canonical_integer(text.as_bytes())
    {
        return pack_integer(number, spill);
    }
    if text.len() > 7 {
        return spill.text(text);
    }
    let padding = Word::MAX << (8 * text.len());
    TEXT | (head.0 | padding) & PAYLOAD
}

/// The word of a number.
pub fn pack_decimal(number: &Decimal, spill: &mut impl Spill) -> Word {
    let packed = number.parts().and_then(|(mantissa, scale)| from_decimal(mantissa, scale));
    packed.unwrap_or_else(|| spill.number(number))
}

/// The word of `mantissa / 10^scale`, if it needs no spilling. Equal numbers have one word only at their least scale.
#[inline]
pub fn from_decimal(mantissa: i64, scale: u8) -> Option<Word> {
    match scale {
        0 => from_integer(mantissa),
        ..16 if mantissa << 8 >> 8 == mantissa => {
            Some(DECIMAL | Word::from(scale) << 56 | mantissa.cast_unsigned() & PAYLOAD)
        }
        _ => None,
    }
}
