//! How a table's rows are stored: the columns that are read, and one hash for all the others.

use std::hash::{BuildHasher, Hasher};

use ahash::RandomState;
use cq_storage::{Pool, Spill, Word, as_integer};
use cq_value::{Column, Decimal};

use crate::cell::{Cell, given_word};
use crate::codec::Codec;

/// Where the cells of a column go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Slot {
    Stored(usize),
    /// Into the last word. Nobody reads them, but a delete must match them.
    Hashed,
    /// Nowhere: the column is generated.
    Ignored,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Field {
    pub(crate) codec: Codec,
    pub(crate) slot: Slot,
}

/// The form of a table's stored rows. The columns of the primary key come first.
#[derive(Clone, Debug)]
pub struct Layout {
    pub(crate) fields: Vec<Field>,
    /// The columns of the primary key.
    key: Vec<usize>,
    key_width: usize,
    width: usize,
    /// Keyed at random, so that no two rows collide for everyone.
    pub(crate) hasher: RandomState,
    /// Whether any column is hashed.
    pub(crate) hashed: bool,
    verbatim: bool,
}

/// A cell that is not of its column's type.
#[derive(Debug)]
pub struct BadCell {
    /// Its column.
    pub column: usize,
    /// What is wrong.
    pub cause: cq_value::Error,
}

/// Where a long value goes.
pub(crate) enum Destination<'a> {
    Pool(&'a mut Pool),
    /// Its word is its hash.
    Hash(&'a RandomState),
}

/// The last word of a row whose unread cells have gone into this hasher.
#[inline(always)]
pub(crate) fn hash_word(hasher: &impl Hasher) -> Word {
    // The hash must pass for an integer, or it would be taken for a reference.
    let hash = hasher.finish();
    if as_integer(hash).is_some() { hash } else { hash >> 1 }
}

impl Destination<'_> {
    #[inline(always)]
    pub(crate) fn pooled_bytes(&self) -> usize {
        match self {
            Self::Pool(pool) => pool.bytes(),
            Self::Hash(_) => 0,
        }
    }

    /// Where nobody reads a column, a cell that is not of its type counts as it is spelled.
    #[cold]
    pub(crate) fn take_bad(
        &mut self,
        column: usize,
        cause: cq_value::Error,
    ) -> Result<Word, BadCell> {
        match self {
            Self::Pool(_) => Err(BadCell { column, cause }),
            Self::Hash(_) => Ok(self.text(cause.value())),
        }
    }
}

impl Spill for Destination<'_> {
    #[inline(always)]
    fn text(&mut self, text: &str) -> Word {
        match self {
            Self::Pool(pool) => pool.text(text),
            Self::Hash(state) => {
                let mut hasher = state.build_hasher();
                hasher.write(text.as_bytes());
                hasher.finish()
            }
        }
    }

    fn number(&mut self, number: &Decimal) -> Word {
        match self {
            Self::Pool(pool) => pool.number(number),
            Self::Hash(state) => state.hash_one(number),
        }
    }
}

impl Layout {
    /// Stores the columns that are `read`, and those of the primary `key`. Rows that are encoded in
    /// one place and stored in another need the same `seed`.
    pub fn new(columns: &[Column], read: &[bool], key: &[usize], seed: u64) -> Self {
        let mut stored: Vec<usize> = Vec::new();
        for column in key.iter().copied().chain((0..columns.len()).filter(|&column| read[column])) {
            if !stored.contains(&column) {
                stored.push(column);
            }
        }
        let field = |(index, column): (usize, &Column)| {
            let slot = match stored.iter().position(|&own| own == index) {
                Some(position) => Slot::Stored(position),
                None if column.is_generated() => Slot::Ignored,
                None => Slot::Hashed,
            };
            Field { codec: Codec::of_column(column), slot }
        };
        let fields: Vec<Field> = columns.iter().enumerate().map(field).collect();
        let hashed = fields.iter().any(|field| field.slot == Slot::Hashed);
        let hasher = RandomState::with_seeds(seed, seed.rotate_left(17), !seed, seed.swap_bytes());
        let in_place = |(index, field): (usize, &Field)| {
            field.slot == Slot::Stored(index) && field.codec.ty().is_none()
        };
        let verbatim = fields.iter().enumerate().all(in_place);
        Self {
            fields,
            key: key.to_vec(),
            key_width: stored.iter().filter(|column| key.contains(column)).count(),
            width: stored.len() + usize::from(hashed),
            hasher,
            hashed,
            verbatim,
        }
    }

    /// Differs between builds or machines that hash differently, which must not exchange stored rows.
    pub fn fingerprint() -> u64 {
        RandomState::with_seeds(1, 2, 3, 4).hash_one((b"a text that is longer than a word", 5_u64))
    }

    /// The words in a stored row.
    #[inline]
    pub fn width(&self) -> usize {
        self.width
    }

    /// The columns that a row is given with.
    #[inline]
    pub fn columns(&self) -> usize {
        self.fields.len()
    }

    /// The columns of the primary key; none if there is none.
    #[inline]
    pub fn key(&self) -> &[usize] {
        &self.key
    }

    /// The words at the start of a stored row that are its key. A key may name a column twice.
    #[inline]
    pub fn key_width(&self) -> usize {
        self.key_width
    }

    /// Whether a row's words are stored just as they are given.
    #[inline]
    pub fn is_verbatim(&self) -> bool {
        self.verbatim
    }

    /// A column's position in a stored row, if it is stored.
    #[inline]
    pub fn position(&self, column: usize) -> Option<usize> {
        if let Slot::Stored(position) = self.fields[column].slot { Some(position) } else { None }
    }

    /// Per column, whether nothing depends on its values.
    pub fn unread(&self) -> Vec<bool> {
        (0..self.columns()).map(|column| self.position(column).is_none()).collect()
    }

    /// A column's codec.
    #[inline]
    pub fn codec(&self, column: usize) -> Codec {
        self.fields[column].codec
    }

    /// Fills a stored row from the cell of each column.
    #[inline(always)]
    pub fn encode<'a, E: From<BadCell>>(
        &self,
        row: &mut [Word],
        pool: &mut Pool,
        mut cell: impl FnMut(usize, Codec) -> Result<Cell<'a>, E>,
    ) -> Result<(), E> {
        self.fill(
            row,
            pool,
            #[inline(always)]
            |column, &codec, spill| {
                let word = cell(column, codec)?.word(codec, spill);
                Ok(word.or_else(|cause| spill.take_bad(column, cause))?)
            },
        )
    }

    /// Fills a stored row from the words of its values, which may refer to the pool `from`.
    pub fn encode_given(
        &self,
        row: &mut [Word],
        pool: &mut Pool,
        given: &[Word],
        from: &Pool,
    ) -> Result<(), BadCell> {
        let given = &given[..self.fields.len()];
        self.fill(
            row,
            pool,
            #[inline(always)]
            |column, codec, spill| {
                let word = given_word(given[column], from, codec, spill);
                word.or_else(|cause| spill.take_bad(column, cause))
            },
        )
    }

    #[inline(always)]
    fn fill<E>(
        &self,
        row: &mut [Word],
        pool: &mut Pool,
        mut word: impl FnMut(usize, &Codec, &mut Destination<'_>) -> Result<Word, E>,
    ) -> Result<(), E> {
        let mut hash = self.hasher.build_hasher();
        for (column, Field { codec, slot }) in self.fields.iter().enumerate() {
            match *slot {
                Slot::Stored(position) => {
                    row[position] = word(column, codec, &mut Destination::Pool(pool))?;
                }
                Slot::Hashed => {
                    hash.write_u64(word(column, codec, &mut Destination::Hash(&self.hasher))?);
                }
                Slot::Ignored => {}
            }
        }
        if self.hashed {
            row[self.width - 1] = hash_word(&hash);
        }
        Ok(())
    }

    /// Fills the key of a stored row from the words of the key's columns.
    pub fn encode_key(
        &self,
        row: &mut [Word],
        pool: &mut Pool,
        key: &[Word],
        from: &Pool,
    ) -> Result<(), BadCell> {
        for (&column, &given) in self.key.iter().zip(key) {
            let encoded = given_word(given, from, &self.fields[column].codec, pool);
            let position = self.position(column).expect("a key is stored");
            row[position] = encoded.map_err(|cause| BadCell { column, cause })?;
        }
        Ok(())
    }
}
