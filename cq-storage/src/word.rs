//! Values as 64-bit words.
//!
//! An integer is its own word, except in the lowest eighth of the range. Those words are tagged:
//! they hold NULL, short text, a short decimal, or a place in the dictionary.

use cq_value::{Decimal, Value};
use smallvec::SmallVec;

/// A value in storage. Equal values have equal words.
pub type Word = u64;

/// A few words, on the stack.
pub type Key = SmallVec<[Word; 8]>;

const PAYLOAD: Word = (1 << 56) - 1;
const TEXT: Word = 0x81 << 56;
const INTERNED: Word = 0x82 << 56;
/// The four bits below this tag hold the scale.
const DECIMAL: Word = 0x90 << 56;

/// The word for NULL.
pub const NULL: Word = 0x80 << 56;

/// The integer that a word is, unless it is tagged.
#[inline(always)]
pub fn as_integer(word: Word) -> Option<i64> {
    (word >> 61 != 0b100).then_some(word.cast_signed())
}

/// The words at these positions.
#[inline(always)]
pub fn gather(words: &[Word], positions: &[usize]) -> Key {
    let mut buffer = [0; 8];
    if positions.len() > buffer.len() {
        return positions.iter().map(|&position| words[position]).collect();
    }
    buffer.iter_mut().zip(positions).for_each(|(word, &position)| *word = words[position]);
    Key::from_buf_and_len(buffer, positions.len())
}

/// The word of a value that needs no dictionary, or else the value in the form to intern.
#[inline]
pub(crate) fn pack(value: Value) -> Result<Word, Value> {
    let integer = |number: i64| {
        as_integer(number.cast_unsigned()).map(i64::cast_unsigned).ok_or(Value::Int(number))
    };
    match &value {
        Value::Int(number) => integer(*number),
        Value::Text(text) => match Value::canonical_integer(text.as_bytes()) {
            Some(number) => integer(number),
            // No byte of UTF-8 is 0xff, so it can pad.
            None if text.len() <= 7 => Ok(TEXT
                | text.bytes().rev().fold(PAYLOAD, |word, byte| word << 8 | Word::from(byte))
                    & PAYLOAD),
            None => Err(value),
        },
        Value::Decimal(number) => match number.parts() {
            Some((number, 0)) => integer(number),
            Some((mantissa, scale @ ..16)) if mantissa << 8 >> 8 == mantissa => {
                Ok(DECIMAL | Word::from(scale) << 56 | mantissa.cast_unsigned() & PAYLOAD)
            }
            _ => Err(value),
        },
        _ => Ok(NULL),
    }
}

/// The value of a word that is not interned.
#[inline]
pub(crate) fn unpack(word: Word) -> Value {
    match word & !PAYLOAD {
        _ if as_integer(word).is_some() => Value::Int(word.cast_signed()),
        NULL => Value::Null,
        TEXT => {
            let bytes = word.to_le_bytes();
            let length = bytes[..7].iter().position(|&byte| byte == 0xff).unwrap_or(7);
            str::from_utf8(&bytes[..length]).ok().into()
        }
        _ => Decimal::new((word.cast_signed() << 8 >> 8).into(), (word >> 56) as u8 & 15).into(),
    }
}

pub(crate) fn interned(entry: u32) -> Word {
    INTERNED | Word::from(entry)
}

#[inline(always)]
pub(crate) fn entry_of(word: Word) -> Option<u32> {
    (word & !PAYLOAD == INTERNED).then_some(word as u32)
}
