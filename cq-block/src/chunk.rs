//! Rows that refer to no dictionary, so that they can go between threads and processes as they are.

use std::ops::Range;

use cq_storage::{NULL, Pool, Slice, Word};
use cq_value::Value;

use crate::cell::Cell;
use crate::codec::Codec;
use crate::columns::{Columns, encode_block};
use crate::layout::{BadCell, Layout};
use crate::pack::{pack, unpack};

/// Rows are gathered in chunks of this many, so that none is ever copied to make room.
const CHUNK_ROWS: usize = 1 << 14;
/// A chunk also ends with this many bytes, so that long rows meet the limit in time.
const CHUNK_BYTES: usize = 1 << 22;

/// What a row's words are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub enum Form {
    /// The values as they were given, which nobody has checked.
    Given,
    /// A stored row of the table's [`Layout`].
    Stored,
    /// The key, as given, of a row that goes to another worker. Any row with that key here must go.
    Moved,
}

/// One row of a [`Parcel`](crate::Parcel) or a [`Chunk`].
#[derive(Clone, Copy, Debug)]
pub struct RowWords<'a> {
    /// What its words are.
    pub form: Form,
    /// Its words.
    pub words: &'a [Word],
    /// What they may refer to.
    pub pool: &'a Pool,
}

impl RowWords<'_> {
    /// The value in a column of a whole row, or in a row that is given by its key. `None` if the row
    /// has no such column.
    pub fn value(&self, column: usize, layout: &Layout) -> Option<Value> {
        let (position, codec) = self.find(column, layout)?;
        Some(codec.decode(*self.words.get(position)?, self.pool))
    }

    /// The position of a column's word, and how to read it.
    #[inline]
    pub fn find(&self, column: usize, layout: &Layout) -> Option<(usize, Codec)> {
        let position = match self.form {
            Form::Stored => return Some((layout.position(column)?, layout.codec(column))),
            Form::Given if self.words.len() == layout.columns() => column,
            Form::Given | Form::Moved => layout.key().iter().position(|&part| part == column)?,
        };
        Some((position, Codec::new(None)))
    }

    /// The value of each word, where the row is as it was given.
    pub fn values(&self) -> impl Iterator<Item = Value> {
        self.words.iter().map(|&word| unpack(word, self.pool))
    }
}

/// Words with the pool that they refer to.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Packed {
    pub(crate) words: Vec<Word>,
    pub(crate) pool: Pool,
}

impl Packed {
    #[inline(always)]
    pub(crate) fn push_values(&mut self, row: impl IntoIterator<Item = impl Into<Value>>) {
        for value in row {
            self.words.push(pack(&value.into(), &mut self.pool));
        }
    }

    #[inline]
    pub(crate) fn push_row(&mut self, row: RowWords<'_>) {
        self.words.extend(row.words.iter().map(|&word| self.pool.adopt(word, row.pool)));
    }

    /// Adds nothing if it fails.
    #[inline(always)]
    pub(crate) fn push_encoded<'a, E: From<BadCell>>(
        &mut self,
        layout: &Layout,
        cell: impl FnMut(usize, Codec) -> Result<Cell<'a>, E>,
    ) -> Result<(), E> {
        let start = self.words.len();
        self.words.resize(start + layout.width(), NULL);
        let outcome = layout.encode(&mut self.words[start..], &mut self.pool, cell);
        outcome.inspect_err(|_| self.words.truncate(start))
    }
}

/// Rows of one table, of one form and one width.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Chunk {
    form: Form,
    width: usize,
    len: usize,
    packed: Packed,
}

impl Chunk {
    /// No rows. The first one sets the width.
    pub fn new(form: Form) -> Self {
        Self { form, width: 0, len: 0, packed: Packed::default() }
    }

    /// Hands on rows of values in chunks, of which there is one at least. A row of another width starts a new one.
    pub fn gather<E>(
        rows: impl IntoIterator<Item = impl IntoIterator<Item = impl Into<Value>>>,
        mut take: impl FnMut(Self) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut chunk = Self::new(Form::Given);
        for row in rows {
            let start = chunk.packed.words.len();
            chunk.packed.push_values(row);
            let width = chunk.packed.words.len() - start;
            if width != chunk.width && chunk.len > 0 {
                let mut next = Self::new(Form::Given);
                next.push(RowWords {
                    form: Form::Given,
                    words: &chunk.packed.words[start..],
                    pool: &chunk.packed.pool,
                });
                chunk.packed.words.truncate(start);
                take(std::mem::replace(&mut chunk, next))?;
                continue;
            }
            chunk.width = width;
            chunk.len += 1;
            if chunk.is_full() {
                let next = chunk.empty_like();
                take(std::mem::replace(&mut chunk, next))?;
            }
        }
        take(chunk)
    }

    /// An empty chunk with room for as many rows as this one has.
    pub fn empty_like(&self) -> Self {
        let packed =
            Packed { words: Vec::with_capacity(self.packed.words.len()), pool: Pool::default() };
        Self { packed, ..Self::new(self.form) }
    }

    /// What its rows' words are.
    pub fn form(&self) -> Form {
        self.form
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

    /// Whether it has no row.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Whether it is time to start the next one.
    pub fn is_full(&self) -> bool {
        self.len >= CHUNK_ROWS || self.bytes() > CHUNK_BYTES
    }

    /// The memory that its rows take.
    pub fn bytes(&self) -> usize {
        size_of_val(&self.packed.words[..]) + self.packed.pool.bytes()
    }

    /// Adds a row of its form and its width.
    #[inline]
    pub fn push(&mut self, row: RowWords<'_>) {
        debug_assert!(row.form == self.form && (self.is_empty() || row.words.len() == self.width));
        self.packed.push_row(row);
        self.width = row.words.len();
        self.len += 1;
    }

    /// Adds a row in the form in which it is stored.
    #[inline(always)]
    pub fn push_encoded<'a, E: From<BadCell>>(
        &mut self,
        layout: &Layout,
        cell: impl FnMut(usize, Codec) -> Result<Cell<'a>, E>,
    ) -> Result<(), E> {
        self.packed.push_encoded(layout, cell)?;
        self.width = layout.width();
        self.len += 1;
        Ok(())
    }

    /// Adds the first of these rows, and returns how many. That is zero only if the first has a bad cell.
    pub fn push_columns(
        &mut self,
        layout: &Layout,
        source: &dyn Columns,
        rows: Range<usize>,
    ) -> usize {
        let Packed { words, pool } = &mut self.packed;
        words.reserve_exact(rows.len().min(CHUNK_ROWS.saturating_sub(self.len)) * layout.width());
        let taken = encode_block(layout, source, rows, words, pool);
        self.width = layout.width();
        self.len += taken;
        taken
    }

    /// Gives back the memory that growing has left over.
    pub fn shrink_to_fit(&mut self) {
        self.packed.words.shrink_to_fit();
    }

    /// One row. In a chunk that was damaged on its way it has the wrong width, and is refused.
    #[inline]
    pub fn row(&self, position: usize) -> RowWords<'_> {
        let words = self.packed.words.get(position * self.width..(position + 1) * self.width);
        RowWords { form: self.form, words: words.unwrap_or_default(), pool: &self.packed.pool }
    }

    /// Its rows.
    pub fn rows(&self) -> impl Iterator<Item = RowWords<'_>> {
        (0..self.len).map(|position| self.row(position))
    }

    /// Its rows and the pool that they refer to, if they are stored rows of this layout.
    pub fn as_stored(&self, layout: &Layout) -> Option<(Slice<'_>, &Pool)> {
        let rows = Slice::of_words(&self.packed.words, layout.width(), self.len)?;
        (self.form == Form::Stored).then_some((rows, &self.packed.pool))
    }

    /// Its words, and the pool that they refer to.
    pub fn into_parts(self) -> (Vec<Word>, Pool) {
        (self.packed.words, self.packed.pool)
    }
}
