//! Moves the rows that a dynamic table starts with into its store, freeing them as they go.
//!
//! Stages load from the store's rows, and never look one up. So where the keys are known to differ, the index is built on
//! another core meanwhile.

use std::sync::Arc;
use std::thread::{self, JoinHandle};

use cq_storage::{Dictionary, Index, Meter, Repeats, Rows, Slice, Weight};

use crate::update::store::Store;
use crate::update::table::{BLOCK, Contents, Table, single_copies};

/// Fewer rows are indexed in about the time that a thread takes to start.
const FEWEST_ROWS: usize = 20_000;

fn take_listed(table: &mut Table) -> Vec<Rows> {
    match std::mem::replace(&mut table.contents, Contents::Missing) {
        Contents::Listed(all) => all,
        _ => Vec::new(),
    }
}

/// Stores the rows one by one. `stored` sees which of them have changed the store.
pub(crate) fn store_listed(
    table: &mut Table,
    meter: &mut Meter,
    mut stored: impl FnMut(Slice<'_>, &[Weight]),
) -> Store {
    let mut store = Store::new(&table.schema, &table.layout);
    let all = take_listed(table);
    store.reserve(all.iter().map(Rows::len).sum());
    for rows in all {
        for (block, requested) in single_copies(&rows) {
            let weights = &mut [1; BLOCK][..block.len()];
            store.apply(block, requested, weights, &mut table.requests.displaced, 0, meter);
            stored(block, weights);
        }
        if meter.must_end() {
            break;
        }
    }
    store
}

/// The index that a store still lacks.
pub(crate) enum Indexing {
    Done(Index),
    Running(JoinHandle<Index>),
}

/// Stores the rows, all in one go if no two can have the same key.
pub(crate) fn store(
    table: &mut Table,
    dictionary: &mut Dictionary,
    meter: &mut Meter,
) -> (Store, Option<Indexing>) {
    // A set may repeat a whole row, even under a key.
    if table.schema.keys.is_empty() || table.schema.repeats == Repeats::Ignored {
        return (
            store_listed(table, meter, |rows, weights| dictionary.count_uses(rows, weights)),
            None,
        );
    }
    let mut store = Store::new(&table.schema, &table.layout);
    let all = take_listed(table);
    let mut hashes = Vec::with_capacity(all.iter().map(Rows::len).sum());
    for rows in all {
        store.append(&rows, &mut hashes, meter);
        dictionary.retain(rows.words());
        if meter.must_end() {
            break;
        }
    }
    (store, Some(Indexing::start(hashes)))
}

impl Indexing {
    fn start(hashes: Vec<u32>) -> Self {
        let hashes = Arc::new(hashes);
        let shared = hashes.clone();
        let spawn = || thread::Builder::new().spawn(move || Index::of_hashes(&shared)).ok();
        match (hashes.len() >= FEWEST_ROWS).then(spawn).flatten() {
            Some(thread) => Self::Running(thread),
            None => Self::Done(Index::of_hashes(&hashes)),
        }
    }

    pub(crate) fn finish(self) -> Index {
        match self {
            Self::Done(index) => index,
            Self::Running(thread) => {
                thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            }
        }
    }
}
