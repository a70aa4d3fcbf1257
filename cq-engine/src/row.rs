//! A result row, owned or borrowed.

use std::fmt;
use std::ops::Deref;

use cq_storage::{Dictionary, Word, as_integer};
use cq_syntax::Column;
use cq_value::Value;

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
    Words {
        binding: &'a [Word],
        variables: &'a [usize],
        columns: &'a [Column],
        dictionary: &'a Dictionary,
    },
    Values(&'a [Value]),
}

impl<'a> RowRef<'a> {
    /// The value in a column, if there is such a column.
    #[inline]
    pub fn get(&self, column: usize) -> Option<Value> {
        match self.0 {
            Cells::Words { binding, variables, columns, dictionary } => Some(
                dictionary.decode(binding[*variables.get(column)?]).restored(columns[column].ty()),
            ),
            Cells::Values(values) => values.get(column).cloned(),
        }
    }

    /// The whole number in a column, if it holds one. This is the fastest way to read a cell.
    #[inline(always)]
    pub fn get_i64(&self, column: usize) -> Option<i64> {
        if let Cells::Words { binding, variables, .. } = self.0
            && let Some(number) = as_integer(binding[*variables.get(column)?])
        {
            return Some(number);
        }
        self.decoded_i64(column)
    }

    #[cold]
    fn decoded_i64(self, column: usize) -> Option<i64> {
        let value = self.get(column)?;
        value.as_i64().or_else(|| Value::canonical_integer(value.as_str()?.as_bytes()))
    }

    /// The values, in the order of the columns.
    pub fn values(self) -> impl ExactSizeIterator<Item = Value> + use<'a> {
        let len = match self.0 {
            Cells::Words { variables, .. } => variables.len(),
            Cells::Values(values) => values.len(),
        };
        (0..len).map(move |column| self.get(column).unwrap_or_default())
    }

    /// A copy that outlives the iteration.
    pub fn to_row(self) -> Row {
        self.values().collect()
    }
}

impl fmt::Debug for RowRef<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_row().fmt(f)
    }
}
