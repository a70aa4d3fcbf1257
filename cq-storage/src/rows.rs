//! A plain list of rows.

use crate::Word;

/// Rows of one width, which may be zero, in one vector.
#[derive(Clone, Debug, Default)]
pub struct Rows {
    words: Vec<Word>,
    width: usize,
    len: usize,
}

impl Rows {
    /// No rows.
    pub fn new(width: usize) -> Self {
        Self { words: Vec::new(), width, len: 0 }
    }

    /// Makes room for this many more rows.
    pub fn reserve(&mut self, rows: usize) {
        self.words.reserve(rows * self.width);
    }

    /// The words per row.
    pub fn width(&self) -> usize {
        self.width
    }

    /// The number of rows.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there is no row.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Adds a row of the right width.
    #[inline]
    pub fn push(&mut self, row: impl IntoIterator<Item = Word>) {
        self.words.extend(row);
        self.len += 1;
        debug_assert_eq!(self.words.len(), self.len * self.width);
    }

    /// Adds a row, which sets the width if it is the first. Gives back the width of one that does
    /// not fit.
    #[inline(always)]
    pub fn try_push(&mut self, row: impl IntoIterator<Item = Word>) -> Result<(), usize> {
        let start = self.words.len();
        for word in row {
            self.words.push(word);
        }
        let width = self.words.len() - start;
        if width != self.width && self.len > 0 {
            self.words.truncate(start);
            return Err(width);
        }
        (self.width, self.len) = (width, self.len + 1);
        Ok(())
    }

    /// One row.
    #[inline(always)]
    pub fn get(&self, index: usize) -> &[Word] {
        &self.words[index * self.width..][..self.width]
    }

    /// One row, to change.
    pub fn get_mut(&mut self, index: usize) -> &mut [Word] {
        &mut self.words[index * self.width..][..self.width]
    }

    /// All rows.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[Word]> {
        (0..self.len).map(|index| self.get(index))
    }

    /// The words of all rows.
    pub fn words(&self) -> &[Word] {
        &self.words
    }
}
