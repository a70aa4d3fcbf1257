//! Counts the deletes that find no row.

/// The deletes from one table, over some steps.
///
/// A row that no view accepts is not stored. So nothing is known of its delete, and once a table has left out
/// a row, nothing is known of a key that is not found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Misses {
    /// The whole rows that were not found.
    pub rows: u64,
    /// The deletes that gave only a key, and those of them that found no row.
    pub by_key: u64,
    /// See `by_key`.
    pub keys: u64,
    /// Whether the table has left out a row.
    pub is_partial: bool,
}

impl Misses {
    /// Takes in those of later steps.
    pub fn add(&mut self, later: Self) {
        self.rows += later.rows;
        self.by_key += later.by_key;
        self.keys += later.keys;
        self.is_partial |= later.is_partial;
    }

    /// The deletes whose row was surely not there.
    pub fn certain(&self) -> u64 {
        self.rows + if self.is_partial { 0 } else { self.keys }
    }
}
