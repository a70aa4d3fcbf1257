//! A plain list of rows.

use crate::word::Word;

/// The copies of a row that a change adds, or takes away if it is negative. A set takes only 1, -1 and 0.
pub type Weight = i64;

/// What happens to a row that is inserted again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Repeats {
    /// Nothing, as in a set.
    Ignored,
    /// It gains a copy, as in a bag.
    Counted,
}

/// Rows of one width, which may be zero, in one vector.
#[derive(Clone, Debug, Default)]
pub struct Rows {
    words: Vec<Word>,
    width: usize,
    len: usize,
}

/// Rows with a weight each.
#[derive(Clone, Debug, Default)]
pub struct WeightedRows {
    /// The rows.
    pub rows: Rows,
    /// One per row.
    pub weights: Vec<Weight>,
}

/// Some consecutive rows.
#[derive(Clone, Copy, Debug)]
pub struct Slice<'a> {
    words: &'a [Word],
    width: usize,
    len: usize,
}

/// Some consecutive rows with a weight each.
#[derive(Clone, Copy, Debug)]
pub struct WeightedSlice<'a> {
    /// The rows.
    pub rows: Slice<'a>,
    /// One per row.
    pub weights: &'a [Weight],
}

impl Rows {
    /// No rows.
    pub fn new(width: usize) -> Self {
        Self { words: Vec::new(), width, len: 0 }
    }

    /// These words, as `len` rows.
    pub fn from_words(words: Vec<Word>, width: usize, len: usize) -> Self {
        assert_eq!(words.len(), width * len);
        Self { words, width, len }
    }

    /// Makes room for this many more rows.
    pub fn reserve(&mut self, rows: usize) {
        self.words.reserve(rows * self.width);
    }

    /// The words per row.
    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    /// The number of rows.
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there is no row.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Removes all rows from this position on.
    #[inline]
    pub fn truncate(&mut self, len: usize) {
        self.len = self.len.min(len);
        self.words.truncate(self.len * self.width);
    }

    /// Removes rows from the end, or adds rows of zeros, until it has this many.
    #[inline]
    pub fn resize(&mut self, len: usize) {
        self.words.resize(len * self.width, 0);
        self.len = len;
    }

    /// Adds a row of the right width.
    #[inline(always)]
    pub fn push(&mut self, row: impl IntoIterator<Item = Word>) {
        self.words.extend(row);
        self.len += 1;
        debug_assert_eq!(self.words.len(), self.len * self.width);
    }

    /// The same. Rows are short, so most need no call to `memcpy`.
    #[inline(always)]
    pub fn push_slice(&mut self, row: &[Word]) {
        debug_assert_eq!(row.len(), self.width);
        match *row {
            [a] => self.words.push(a),
            [a, b] => self.words.extend([a, b]),
            _ => self.words.extend_from_slice(row),
        }
        self.len += 1;
    }

    /// Becomes a copy of the rows at these positions.
    pub fn pick_from(&mut self, from: Slice<'_>, positions: &[u32]) {
        /// With a width that the compiler knows, a row is copied without a call.
        fn copy<const WIDTH: usize>(to: &mut Vec<Word>, from: &[Word], positions: &[u32]) {
            let (rows, _) = from.as_chunks::<WIDTH>();
            to.extend(positions.iter().flat_map(|&position| rows[position as usize]));
        }
        self.words.clear();
        self.words.reserve_exact(positions.len() * from.width);
        match from.width {
            1 => copy::<1>(&mut self.words, from.words, positions),
            2 => copy::<2>(&mut self.words, from.words, positions),
            3 => copy::<3>(&mut self.words, from.words, positions),
            4 => copy::<4>(&mut self.words, from.words, positions),
            5 => copy::<5>(&mut self.words, from.words, positions),
            6 => copy::<6>(&mut self.words, from.words, positions),
            7 => copy::<7>(&mut self.words, from.words, positions),
            8 => copy::<8>(&mut self.words, from.words, positions),
            _ => positions
                .iter()
                .for_each(|&row| self.words.extend_from_slice(from.get(row as usize))),
        }
        self.width = from.width;
        self.len = positions.len();
    }

    /// Adds rows of the right width.
    #[inline]
    pub fn extend(&mut self, rows: Slice<'_>) {
        debug_assert_eq!(rows.width, self.width);
        self.words.extend_from_slice(rows.words);
        self.len += rows.len;
    }

    /// Adds a row, whose words the caller must push, and no more than those.
    #[inline(always)]
    pub fn start_row(&mut self) -> &mut Vec<Word> {
        debug_assert_eq!(self.words.len(), self.len * self.width);
        self.len += 1;
        &mut self.words
    }

    /// Adds a row with this word in every column, and returns it to be filled.
    #[inline]
    pub fn push_filled(&mut self, word: Word) -> &mut [Word] {
        let start = self.words.len();
        self.words.resize(start + self.width, word);
        self.len += 1;
        &mut self.words[start..]
    }

    /// One row.
    #[inline(always)]
    pub fn get(&self, index: usize) -> &[Word] {
        &self.words[index * self.width..][..self.width]
    }

    /// All rows.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[Word]> {
        (0..self.len).map(|index| self.get(index))
    }

    /// The rows in this range.
    #[inline(always)]
    pub fn slice(&self, range: std::ops::Range<usize>) -> Slice<'_> {
        Slice { words: &self.words, width: self.width, len: self.len }.slice(range)
    }

    /// All rows, as a slice.
    #[inline]
    pub fn all(&self) -> Slice<'_> {
        self.slice(0..self.len)
    }

    /// The words of all rows.
    pub fn words(&self) -> &[Word] {
        &self.words
    }

    /// The words of all rows, to change.
    pub fn words_mut(&mut self) -> &mut [Word] {
        &mut self.words
    }
}

impl WeightedRows {
    /// No rows.
    pub fn new(width: usize) -> Self {
        Self { rows: Rows::new(width), weights: Vec::new() }
    }

    /// Removes all rows, and keeps the memory.
    #[inline(always)]
    pub fn clear(&mut self) {
        self.rows.truncate(0);
        self.weights.clear();
    }

    /// Adds a row of the right width.
    #[inline(always)]
    pub fn push(&mut self, row: &[Word], weight: Weight) {
        self.rows.push_slice(row);
        self.weights.push(weight);
    }

    /// Adds rows of the right width.
    #[inline(always)]
    pub fn extend(&mut self, more: WeightedSlice<'_>) {
        if let [weight] = *more.weights {
            return self.push(more.rows.words, weight);
        }
        self.rows.extend(more.rows);
        self.weights.extend_from_slice(more.weights);
    }

    /// The number of rows.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.weights.len()
    }

    /// Whether there is no row.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.weights.is_empty()
    }

    /// The memory that they take.
    pub fn bytes(&self) -> usize {
        size_of_val(self.rows.words()) + size_of_val(&self.weights[..])
    }

    /// The rows in this range.
    #[inline(always)]
    pub fn slice(&self, range: std::ops::Range<usize>) -> WeightedSlice<'_> {
        WeightedSlice { rows: self.rows.slice(range.clone()), weights: &self.weights[range] }
    }

    /// All rows, as a slice.
    #[inline(always)]
    pub fn all(&self) -> WeightedSlice<'_> {
        self.slice(0..self.len())
    }

    /// As [`WeightedSlice::iter`].
    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = (&[Word], Weight)> {
        self.all().iter()
    }
}

impl<'a> WeightedSlice<'a> {
    /// The number of rows.
    #[inline(always)]
    pub fn len(self) -> usize {
        self.weights.len()
    }

    /// Whether there is no row.
    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.weights.is_empty()
    }

    /// Each row whose weight is not zero, with that weight.
    #[inline(always)]
    pub fn iter(self) -> impl Iterator<Item = (&'a [Word], Weight)> {
        self.rows.iter().zip(self.weights.iter().copied()).filter(|(_, weight)| *weight != 0)
    }

    /// Consecutive parts of at most this many rows.
    #[inline(always)]
    pub fn parts(self, rows: usize) -> impl Iterator<Item = Self> {
        let mut next = 0;
        std::iter::from_fn(move || {
            let range = next..self.len().min(next + rows);
            next = range.end;
            (!range.is_empty()).then(|| Self {
                rows: self.rows.slice(range.clone()),
                weights: &self.weights[range],
            })
        })
    }

    /// The changes that take these back, the last first.
    pub fn inverse(self) -> WeightedRows {
        let mut inverse = WeightedRows::new(self.rows.width);
        for (row, &weight) in self.weights.iter().enumerate().rev() {
            inverse.push(self.rows.get(row), -weight);
        }
        inverse
    }
}

impl<'a> Slice<'a> {
    /// These words, as `len` rows. `None` if they are not that many.
    #[inline]
    pub fn of_words(words: &'a [Word], width: usize, len: usize) -> Option<Self> {
        (width.checked_mul(len) == Some(words.len())).then_some(Self { words, width, len })
    }

    /// The words of all rows.
    #[inline(always)]
    pub fn words(self) -> &'a [Word] {
        self.words
    }

    /// Just this row.
    #[inline(always)]
    pub fn one(row: &'a [Word]) -> Self {
        Self { words: row, width: row.len(), len: 1 }
    }

    /// The number of rows.
    #[inline(always)]
    pub fn len(self) -> usize {
        self.len
    }

    /// Whether there is no row.
    pub fn is_empty(self) -> bool {
        self.len == 0
    }

    /// The words per row.
    #[inline(always)]
    pub fn width(self) -> usize {
        self.width
    }

    /// One row.
    #[inline(always)]
    pub fn get(self, index: usize) -> &'a [Word] {
        &self.words[index * self.width..][..self.width]
    }

    /// One word.
    #[inline(always)]
    pub fn cell(self, row: usize, column: usize) -> Word {
        self.words[row * self.width + column]
    }

    /// All rows.
    #[inline(always)]
    pub fn iter(self) -> impl ExactSizeIterator<Item = &'a [Word]> {
        (0..self.len).map(move |index| self.get(index))
    }

    /// The rows in this range.
    #[inline(always)]
    pub fn slice(self, range: std::ops::Range<usize>) -> Self {
        let words = &self.words[range.start * self.width..range.end * self.width];
        Self { words, width: self.width, len: range.len() }
    }

    /// Consecutive parts of at most this many rows.
    #[inline(always)]
    pub fn parts(self, rows: usize) -> impl Iterator<Item = Self> {
        (0..self.len).step_by(rows).map(move |start| self.slice(start..self.len.min(start + rows)))
    }
}
