//! The cells, rows and updates of a workload.

use std::hash::Hash;

use cq_engine::Value;
use smol_str::SmolStr;

/// A row, padded to the widest relation.
pub type Row<K> = [K; 4];

/// One update.
#[derive(Clone, Debug)]
pub struct Update<K> {
    /// The position of its relation in the query.
    pub relation: usize,
    /// Whether it is an insert.
    pub insert: bool,
    /// Its row.
    pub row: Row<K>,
}

/// The type of a cell: a 64-bit integer, or text of 17 bytes.
pub trait Key: Clone + Ord + Hash + Send + Sync + 'static {
    /// Whether it is text.
    const TEXT: bool;
    /// The cell for a number.
    fn new(number: i64) -> Self;
    /// What it adds to a checksum.
    fn bits(&self) -> u64;
    /// The same cell for `cq`.
    fn value(&self) -> Value;
}

impl Key for i64 {
    const TEXT: bool = false;
    fn new(number: i64) -> Self {
        number
    }
    #[inline(always)]
    fn bits(&self) -> u64 {
        self.cast_unsigned()
    }
    #[inline(always)]
    fn value(&self) -> Value {
        Value::Int(*self)
    }
}

#[inline]
pub(crate) fn text_bits(text: &str) -> u64 {
    text.as_bytes().last_chunk().copied().map_or(0, u64::from_le_bytes)
}

macro_rules! text_key {
    ($($text:ty),*) => {$(
        impl Key for $text {
            const TEXT: bool = true;
            fn new(number: i64) -> Self { format!("key-{number:013}").into() }
            #[inline]
            fn bits(&self) -> u64 { text_bits(self) }
            #[inline]
            fn value(&self) -> Value { self.as_str().into() }
        }
    )*};
}

text_key!(String, SmolStr);
