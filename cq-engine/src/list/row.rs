//! A result row, owned or borrowed.

use std::fmt;
use std::ops::Deref;

use cq_block::Codec;
use cq_storage::{Dictionary, Word, as_integer};
use cq_value::{Value, canonical_integer};

/// A result row. It prints as `(1, 2)`.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Row(Vec<Value>);

impl Deref for Row {
    type Target = [Value];
    fn deref(&self) -> &[Value] {
        &self.0
    }
}

impl<T: Into<Value>> FromIterator<T> for Row {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        Self(values.into_iter().map(Into::into).collect())
    }
}

impl IntoIterator for Row {
    type Item = Value;
    type IntoIter = std::vec::IntoIter<Value>;
    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl<'a> IntoIterator for &'a Row {
    type Item = &'a Value;
    type IntoIter = std::slice::Iter<'a, Value>;
    fn into_iter(self) -> Self::IntoIter {
        self.0.iter()
    }
}

impl fmt::Display for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cells: Vec<String> = self
            .iter()
            .map(|value| if value.is_null() { "NULL".to_owned() } else { value.to_string() })
            .collect();
        write!(f, "({})", cells.join(", "))
    }
}

/// A result row that is read in place, without allocating.
#[derive(Clone, Copy)]
pub struct RowRef<'a>(pub(crate) Cells<'a>);

#[derive(Clone, Copy)]
pub(crate) enum Cells<'a> {
    Words(&'a [Word], Decoder<'a>),
    Values(&'a [Value]),
}

/// What it takes to read a row of words.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Decoder<'a> {
    pub(crate) codecs: &'a [Codec],
    pub(crate) dictionary: &'a Dictionary,
    /// Whether an untagged word is that integer in every column.
    pub(crate) keeps_integers: bool,
}

impl<'a> RowRef<'a> {
    /// The value in a column, if there is such a column.
    #[inline]
    pub fn get(&self, column: usize) -> Option<Value> {
        match self.0 {
            Cells::Words(words, decoder) => {
                Some(decoder.codecs.get(column)?.decode(words[column], decoder.dictionary))
            }
            Cells::Values(values) => values.get(column).cloned(),
        }
    }

    /// The whole number in a column, if it holds one. This is the fastest way to read a cell.
    #[inline(always)]
    pub fn get_i64(&self, column: usize) -> Option<i64> {
        match self.0 {
            Cells::Words(words, decoder) => {
                let word = *words.get(column)?;
                match as_integer(word) {
                    Some(number) if decoder.keeps_integers => Some(number),
                    _ => decoded_i64(word, decoder.codecs, column, decoder.dictionary),
                }
            }
            Cells::Values(values) => whole(values.get(column)?),
        }
    }

    /// The values, in the order of the columns.
    pub fn values(self) -> impl ExactSizeIterator<Item = Value> + use<'a> {
        let len = match self.0 {
            Cells::Words(words, _) => words.len(),
            Cells::Values(values) => values.len(),
        };
        (0..len).map(move |column| self.get(column).unwrap_or_default())
    }

    /// A copy that outlives the iteration.
    pub fn to_row(self) -> Row {
        self.values().collect()
    }
}

/// It takes the parts of a row one by one, so that the caller can keep them in registers.
#[cold]
fn decoded_i64(
    word: Word,
    codecs: &[Codec],
    column: usize,
    dictionary: &Dictionary,
) -> Option<i64> {
    whole(&codecs[column].decode(word, dictionary))
}

fn whole(value: &Value) -> Option<i64> {
    value.as_i64().or_else(|| canonical_integer(value.as_str()?.as_bytes()))
}

impl fmt::Debug for RowRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_row().fmt(f)
    }
}
