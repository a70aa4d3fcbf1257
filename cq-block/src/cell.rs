//! From a cell, as it is given, to the word of its column.
//!
//! [`Value::cast`] defines the result. All else here is a shorter way to it, for the usual cases.

use cq_storage::{NULL, Pool, Spill, Word, as_decimal, as_integer, as_short_text, pack_text};
use cq_value::{Error, Type, Value, is_code};

use crate::codec::{Codec, Takes};
use crate::pack::unpack;

/// A cell on its way into a row.
#[derive(Debug)]
pub enum Cell<'a> {
    /// A word in its column's encoding, which refers to nothing.
    Encoded(Word),
    /// Text that is still to be read as the column's type.
    Text(&'a str),
    /// A value that is still to be cast.
    Value(Value),
}

impl Cell<'_> {
    #[inline(always)]
    pub(crate) fn word(self, codec: Codec, spill: &mut impl Spill) -> Result<Word, Error> {
        match self {
            Self::Encoded(word) => Ok(word),
            Self::Text(text) => text_word(text, codec, spill),
            Self::Value(value) => cast_word(&value, codec, spill),
        }
    }
}

#[inline(always)]
fn text_word(text: &str, codec: Codec, spill: &mut impl Spill) -> Result<Word, Error> {
    match codec.takes {
        Takes::Anything | Takes::Text => Ok(pack_text(text, spill)),
        Takes::UnpaddedText => Ok(pack_text(text.trim_end_matches(' '), spill)),
        _ => codec.parse(text.as_bytes()).map_or_else(|| cast_word(&text.into(), codec, spill), Ok),
    }
}

/// For the word of a value that is still to be cast, and may refer to the pool.
#[inline(always)]
pub(crate) fn given_word(
    word: Word,
    pool: &Pool,
    codec: &Codec,
    spill: &mut impl Spill,
) -> Result<Word, Error> {
    #[cold]
    fn cast(word: Word, pool: &Pool, codec: &Codec, spill: &mut impl Spill) -> Result<Word, Error> {
        cast_word(&unpack(word, pool), *codec, spill)
    }
    let quick = match codec.takes {
        Takes::OnlyNull => convert(word, pool, codec),
        _ if as_integer(word).is_some() || word == NULL => Some(word),
        Takes::Integers => convert(word, pool, codec),
        takes => keep_text(word, pool, takes, spill),
    };
    quick.map_or_else(|| cast(word, pool, codec, spill), Ok)
}

/// In a column of numbers or times.
#[inline(always)]
fn convert(word: Word, pool: &Pool, codec: &Codec) -> Option<Word> {
    if let Some(text) = pool.bytes_of(word) {
        codec.parse(text)
    } else if let Some((bytes, length)) = as_short_text(word) {
        codec.parse(&bytes[..length])
    } else if let Some(mantissa) = as_integer(word) {
        codec.of_number(mantissa, 0)
    } else if let Some((mantissa, scale)) = as_decimal(word) {
        codec.of_number(mantissa, scale)
    } else {
        (word == NULL).then_some(word)
    }
}

/// In a column that takes text.
#[inline(always)]
fn keep_text(word: Word, pool: &Pool, takes: Takes, spill: &mut impl Spill) -> Option<Word> {
    let is_kept = |text: &[u8]| takes != Takes::UnpaddedText || text.last() != Some(&b' ');
    if let Some((bytes, length)) = as_short_text(word) {
        is_kept(&bytes[..length]).then_some(word)
    } else if let Some(text) = pool.text_of(word) {
        // What is in a pool is known not to fit a word.
        is_kept(text.as_bytes()).then(|| spill.text(text))
    } else {
        (takes == Takes::Anything && !Pool::holds(word)).then_some(word)
    }
}

#[inline(never)]
fn cast_word(value: &Value, codec: Codec, spill: &mut impl Spill) -> Result<Word, Error> {
    Ok(match codec.ty() {
        Some(ty) if codec.is_inferred => codec.encode(&cast_to_inferred(value, ty)?, spill),
        Some(ty) => codec.encode(&value.cast(ty)?, spill),
        None => codec.encode(value, spill),
    })
}

/// A cell that would have given its column another type, had it been among the first, is an error.
fn cast_to_inferred(value: &Value, ty: Type) -> Result<Value, Error> {
    let outcome = match value.as_str() {
        Some(text) if ty.is_numeric() && is_code(text.as_bytes()) => {
            Err(Error::other(format!("{text:.80?} is a code, and no plain number")))
        }
        _ => value.cast(ty),
    };
    outcome.map_err(|error| {
        error.advising(
            "the column has its type from its first rows, so declare another in a CREATE TABLE",
        )
    })
}
