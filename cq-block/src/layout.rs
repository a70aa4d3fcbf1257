//! How a table's rows are stored: the columns that are read, and one hash for all the others.

use std::hash::{BuildHasher, Hasher};

use ahash::RandomState;
use cq_storage::{NULL, Pool, Spill, Word, as_integer, as_short_text, pack_text, unpack};
use cq_value::{Column, Decimal, Type, Value};

use crate::codec::Codec;

/// Where the cells of a column go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Slot {
    Stored(usize),
    /// Into the last word. Nobody reads them, but a delete must match them.
    Hashed,
    /// Nowhere: the column is generated.
    Ignored,
}

#[derive(Clone, Copy, Debug)]
struct Field {
    codec: Codec,
    slot: Slot,
}

/// The form of a table's stored rows. The columns of the primary key come first.
#[derive(Clone, Debug)]
pub struct Layout {
    fields: Vec<Field>,
    /// The columns of the primary key.
    key: Vec<usize>,
    width: usize,
    /// Keyed at random, so that no two rows collide for everyone. `None` if no column is hashed.
    hasher: Option<RandomState>,
    verbatim: bool,
}

/// A cell on its way into a row.
#[derive(Debug)]
pub enum Cell<'a> {
    /// A word in its column's encoding, which refers to nothing.
    Encoded(Word),
    /// Text that is still to be read as the column's type.
    Text(&'a str),
    /// A value that is still to be cast.
    Value(Value),
    /// The word of such a value, with the pool that it may refer to.
    Packed(Word, &'a Pool),
}

/// A cell that is not of its column's type.
#[derive(Debug)]
pub struct BadCell {
    /// Its column.
    pub column: usize,
    /// What is wrong.
    pub cause: cq_value::Error,
}

/// Spills a value to its hash.
struct Digest<'a>(&'a RandomState);

impl Spill for Digest<'_> {
    #[inline]
    fn text(&mut self, text: &str) -> Word {
        self.0.hash_one(text.as_bytes())
    }

    fn number(&mut self, number: &Decimal) -> Word {
        self.0.hash_one(number)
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
            Field { codec: Codec::new(column.ty()), slot }
        };
        let fields: Vec<Field> = columns.iter().enumerate().map(field).collect();
        let hashed = fields.iter().any(|field| field.slot == Slot::Hashed);
        let hasher = hashed
            .then(|| RandomState::with_seeds(seed, seed.rotate_left(17), !seed, seed.swap_bytes()));
        let in_place = |(index, field): (usize, &Field)| {
            field.slot == Slot::Stored(index) && field.codec.ty().is_none()
        };
        let verbatim = fields.iter().enumerate().all(in_place);
        Self {
            fields,
            key: key.to_vec(),
            width: stored.len() + usize::from(hashed),
            hasher,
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
    pub fn key_width(&self) -> usize {
        self.key.iter().filter_map(|&column| self.position(column)).max().map_or(0, |last| last + 1)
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
        let mut hash = self.hasher.as_ref().map(|hasher| (hasher.build_hasher(), Digest(hasher)));
        for (column, &Field { codec, slot }) in self.fields.iter().enumerate() {
            let bad = |cause| BadCell { column, cause };
            match (slot, &mut hash) {
                (Slot::Stored(position), _) => {
                    row[position] = word(cell(column, codec)?, codec, pool).map_err(bad)?;
                }
                (Slot::Hashed, Some((hash, digest))) => {
                    hash.write_u64(word(cell(column, codec)?, codec, digest).map_err(bad)?);
                }
                _ => {}
            }
        }
        if let Some((hash, _)) = hash {
            // The hash must pass for an integer, or it would be taken for a reference.
            let hash = hash.finish();
            row[self.width - 1] = if as_integer(hash).is_some() { hash } else { hash >> 1 };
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
            let encoded = word(Cell::Packed(given, from), self.codec(column), pool);
            let position = self.position(column).expect("a key is stored");
            row[position] = encoded.map_err(|cause| BadCell { column, cause })?;
        }
        Ok(())
    }
}

#[inline(always)]
fn word(cell: Cell<'_>, codec: Codec, spill: &mut impl Spill) -> Result<Word, cq_value::Error> {
    match cell {
        Cell::Encoded(word) => Ok(word),
        Cell::Text(text) => text_word(text, codec, spill),
        Cell::Value(value) => cast_word(&value, codec, spill),
        Cell::Packed(word, pool) => packed_word(word, pool, codec, spill),
    }
}

#[inline(always)]
fn packed_word(
    word: Word,
    pool: &Pool,
    codec: Codec,
    spill: &mut impl Spill,
) -> Result<Word, cq_value::Error> {
    let is_text = matches!(codec.ty(), None | Some(Type::Text));
    let quick = if let Some(number) = as_integer(word) {
        codec.integer(number)
    } else if let Some(text) = pool.text_of(word) {
        // What is in a pool is known not to fit a word.
        return if is_text { Ok(spill.text(text)) } else { text_word(text, codec, spill) };
    } else if word == NULL || codec.ty().is_none() && !Pool::holds(word) {
        Some(word)
    } else {
        match as_short_text(word) {
            Some(_) if is_text => Some(word),
            Some((bytes, length)) if codec.ty() == Some(Type::Char) => {
                (!bytes[..length].ends_with(b" ")).then_some(word)
            }
            Some((bytes, length)) => codec.parse(&bytes[..length]),
            None => None,
        }
    };
    match quick {
        Some(word) => Ok(word),
        None => cast_word(&unpack(word, pool), codec, spill),
    }
}

#[inline(always)]
fn text_word(text: &str, codec: Codec, spill: &mut impl Spill) -> Result<Word, cq_value::Error> {
    match codec.ty() {
        None | Some(Type::Text) => Ok(pack_text(text, spill)),
        Some(Type::Char) => Ok(pack_text(text.trim_end_matches(' '), spill)),
        _ => codec.parse(text.as_bytes()).map_or_else(|| cast_word(&text.into(), codec, spill), Ok),
    }
}

#[inline(never)]
fn cast_word(value: &Value, codec: Codec, spill: &mut impl Spill) -> Result<Word, cq_value::Error> {
    Ok(match codec.ty() {
        Some(ty) => codec.encode(&value.cast(ty)?, spill),
        None => codec.encode(value, spill),
    })
}
