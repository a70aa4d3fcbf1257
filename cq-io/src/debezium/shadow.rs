//! What the reader of a change stream remembers of a table, since events do not always say enough.
//!
//! The views cannot be asked: they run ahead or elsewhere, and keep no row that they do not accept.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash, Hasher};

use ahash::RandomState;
use cq_block::{BadCell, Cell, Chunk, Form, Layout, RowWords, unpack};
use cq_storage::Pool;
use cq_value::{Type, Value};

#[derive(Clone, Debug)]
pub(crate) struct Shadow {
    layout: Layout,
    hashers: Hashers,
    kept: Kept,
    /// The loaded rows. They are looked at only if the stream turns out to need it.
    set_aside: Vec<Chunk>,
}

#[derive(Clone, Debug)]
enum Kept {
    /// Without a key: the copies of each row, by its hash. They tell a whole old row from one that was filled in.
    Copies(HashMap<u64, u64, RandomState>),
    /// With one: by the key's hash, the values of the read columns that an event may leave out for their size.
    Large { columns: Vec<usize>, rows: HashMap<KeyHash, Box<[Value]>, RandomState> },
}

/// It has 128 bits, since two keys with one hash would give a row another's values.
type KeyHash = [u64; 2];

#[derive(Clone, Debug)]
struct Hashers([RandomState; 2]);

impl Hashers {
    fn row(&self, row: RowWords<'_>) -> u64 {
        let mut hasher = self.0[0].build_hasher();
        for &word in row.words {
            // A pooled word means something only within its own chunk.
            if Pool::holds(word) {
                unpack(word, row.pool).hash(&mut hasher);
            } else {
                hasher.write_u64(word);
            }
        }
        hasher.finish()
    }

    fn key(&self, key: impl Iterator<Item = Value>, layout: &Layout) -> KeyHash {
        let typed = |(value, &column): (Value, &usize)| match layout.codec(column).ty() {
            Some(ty) => value.cast(ty).unwrap_or(value),
            None => value,
        };
        let key = Vec::from_iter(key.zip(layout.key()).map(typed));
        self.0.each_ref().map(|hasher| hasher.hash_one(&key))
    }
}

impl Shadow {
    pub(crate) fn new(layout: Layout) -> Self {
        let may_be_large = |&column: &usize| {
            layout.codec(column).ty().is_none_or(|ty| ty.is_text() || ty == Type::Bytes)
                && layout.position(column).is_some()
                && !layout.key().contains(&column)
        };
        let kept = match layout.key() {
            [] => Kept::Copies(HashMap::default()),
            _ => Kept::Large {
                columns: (0..layout.columns()).filter(may_be_large).collect(),
                rows: HashMap::default(),
            },
        };
        Self {
            layout,
            hashers: Hashers([RandomState::new(), RandomState::new()]),
            kept,
            set_aside: Vec::new(),
        }
    }

    /// Whether there is nothing to remember: the table has a key, and no column that may be large.
    fn is_idle(&self) -> bool {
        matches!(&self.kept, Kept::Large { columns, .. } if columns.is_empty())
    }

    pub(crate) fn set_aside(&mut self, rows: &Chunk) {
        if !self.is_idle() && rows.form() == Form::Stored {
            self.set_aside.push(rows.clone());
        }
    }

    /// Takes in what has been set aside.
    pub(crate) fn catch_up(&mut self) {
        for chunk in std::mem::take(&mut self.set_aside) {
            self.insert_chunk(&chunk);
        }
    }

    /// No row if it has a bad cell, since the table will refuse that.
    fn stored(&self, row: &[Value]) -> Chunk {
        let mut chunk = Chunk::new(Form::Stored);
        if !self.is_idle() && row.len() == self.layout.columns() {
            _ = chunk.push_encoded(&self.layout, |column, _| {
                Ok::<_, BadCell>(Cell::Value(row[column].clone()))
            });
        }
        chunk
    }

    pub(crate) fn insert(&mut self, row: &[Value]) {
        self.insert_chunk(&self.stored(row));
    }

    fn insert_chunk(&mut self, chunk: &Chunk) {
        for row in chunk.rows() {
            let value = |column: &usize| row.value(*column, &self.layout).unwrap_or_default();
            match &mut self.kept {
                Kept::Copies(copies) => *copies.entry(self.hashers.row(row)).or_default() += 1,
                Kept::Large { columns, rows } => {
                    let hash = self.hashers.key(self.layout.key().iter().map(value), &self.layout);
                    rows.insert(hash, columns.iter().map(value).collect());
                }
            }
        }
    }

    /// Removes a copy of a whole row from a table without a key. False if there is none.
    pub(crate) fn remove(&mut self, row: &[Value]) -> bool {
        let hash = self.stored(row).rows().next().map(|row| self.hashers.row(row));
        let (Kept::Copies(copies), Some(hash)) = (&mut self.kept, hash) else { return false };
        let Some(count) = copies.remove(&hash) else { return false };
        if count > 1 {
            copies.insert(hash, count - 1);
        }
        true
    }

    /// The large values of the row with this key, each with its column.
    pub(crate) fn large_values(&self, key: &[Value]) -> Vec<(usize, Value)> {
        if !self.is_idle()
            && let Kept::Large { columns, rows } = &self.kept
            && let Some(values) = rows.get(&self.hashers.key(key.iter().cloned(), &self.layout))
        {
            return columns.iter().copied().zip(values.iter().cloned()).collect();
        }
        Vec::new()
    }

    pub(crate) fn remove_key(&mut self, key: &[Value]) {
        if !self.is_idle()
            && let Kept::Large { rows, .. } = &mut self.kept
        {
            rows.remove(&self.hashers.key(key.iter().cloned(), &self.layout));
        }
    }

    pub(crate) fn clear(&mut self) {
        *self = Self::new(self.layout.clone());
    }
}
