//! Does for a peer what `cq` does before an update reaches a view, so that both can be given the same rows.
//!
//! It is written by hand for `lineitem`: it parses and checks the cells that the queries read, and keeps each row under
//! its key. An insert then replaces the row with its key, and a delete of an absent row changes nothing.

use std::hash::BuildHasher;

use cq_engine::Value;
use hashbrown::hash_map::Entry;
use hashbrown::{DefaultHashBuilder, HashMap};

use crate::line_item::LineItem;

/// The columns that no peer's query reads, and that are not in the key.
const UNREAD: [usize; 7] = [1, 2, 11, 12, 13, 14, 15];

#[derive(Default)]
pub(crate) struct Intake {
    rows: HashMap<Key, Stored>,
    hasher: DefaultHashBuilder,
    /// The updates that have taken effect, until the caller clears them.
    pub(crate) inserts: Vec<LineItem>,
    pub(crate) deletes: Vec<LineItem>,
}

#[derive(PartialEq, Eq, Hash)]
struct Key {
    order: i64,
    line: i64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Stored {
    item: LineItem,
    /// As in `cq`, a hash stands for the unread columns.
    unread: u64,
}

impl Intake {
    pub(crate) fn insert(&mut self, row: &[Value]) {
        let new = self.stored(row);
        self.inserts.push(new.item);
        if let Some(old) = self.rows.insert(key(row), new) {
            self.deletes.push(old.item);
        }
    }

    pub(crate) fn delete(&mut self, row: &[Value]) {
        let old = self.stored(row);
        if let Entry::Occupied(entry) = self.rows.entry(key(row))
            && *entry.get() == old
        {
            self.deletes.push(entry.remove().item);
        }
    }

    pub(crate) fn clear_updates(&mut self) {
        self.inserts.clear();
        self.deletes.clear();
    }

    fn stored(&self, row: &[Value]) -> Stored {
        Stored {
            item: LineItem::parse(row).expect("a valid row"),
            unread: self.hasher.hash_one(UNREAD.map(|column| &row[column])),
        }
    }
}

fn key(row: &[Value]) -> Key {
    let integer = |column: usize| row[column].as_i64().expect("a valid key");
    Key { order: integer(0), line: integer(3) }
}
