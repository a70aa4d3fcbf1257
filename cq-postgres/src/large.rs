//! Remembers large values, since the log leaves one out (TOAST) when an update has not changed it.
//!
//! The views cannot be asked: they run behind, and keep no row that they do not accept.

use std::borrow::Cow;
use std::collections::HashMap;

/// A shorter value is left out only of a row with very many columns. If that happens, the table is loaded
/// again with no threshold.
pub(crate) const FIRST_THRESHOLD: usize = 128;

type Key = Vec<Option<String>>;

/// Those of one table.
#[derive(Debug, Default)]
pub(crate) struct LargeValues {
    /// Per field of each row that has any.
    rows: HashMap<Key, Vec<Option<String>>>,
}

fn owned(key: &[Option<Cow<'_, str>>]) -> Key {
    key.iter().map(|cell| cell.as_deref().map(str::to_owned)).collect()
}

impl LargeValues {
    pub(crate) fn remember(
        &mut self,
        cells: &[Option<Cow<'_, str>>],
        key_width: usize,
        threshold: usize,
    ) {
        let is_large = |text: &&str| text.len() >= threshold;
        if cells[key_width..].iter().any(|cell| cell.as_deref().filter(is_large).is_some()) {
            let values =
                cells.iter().map(|cell| cell.as_deref().filter(is_large).map(str::to_owned));
            self.rows.insert(owned(&cells[..key_width]), values.collect());
        }
    }

    /// Forgets the row with this key, and returns what was known of its fields.
    pub(crate) fn take(&mut self, key: &[Option<Cow<'_, str>>]) -> Vec<Option<String>> {
        if self.rows.is_empty() {
            return Vec::new();
        }
        self.rows.remove(&owned(key)).unwrap_or_default()
    }
}
