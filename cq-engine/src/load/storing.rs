//! Moves the rows that a dynamic table starts with into the stores of its shards.

use std::sync::Arc;

use cq_storage::{Repeats, WeightedRows};

use crate::update::resources::Worker;
use crate::update::table::{Piece, Table};
use crate::update::table_shard::TableShard;

/// The work of filling one shard's store. It lets go of each piece as it passes.
pub(crate) struct StoreLoad {
    shard: TableShard,
    pieces: Vec<Arc<Piece>>,
    /// About how many rows it will have.
    expected: usize,
    /// Whether no two rows have the same key.
    are_distinct: bool,
    /// What the meter has counted for the pieces. The store is counted in their place.
    pub(crate) listed_bytes: usize,
}

impl StoreLoad {
    /// One for each of this many shards of a table, whose rows are listed.
    pub(crate) fn all(table: &Table, shards: usize) -> Vec<Self> {
        let load = |shard: usize| Self {
            shard: table.new_stored_shard(shard, shards),
            pieces: table.contents.pieces().to_vec(),
            expected: table.contents.rows().div_ceil(shards),
            // A set may repeat a whole row, even under a key.
            are_distinct: !table.schema.keys.is_empty() && table.schema.repeats == Repeats::Counted,
            listed_bytes: 0,
        };
        (0..shards).map(load).collect()
    }

    pub(crate) fn run(self, worker: &mut Worker<'_, '_>) -> TableShard {
        worker.meter.remove(self.listed_bytes);
        if self.are_distinct { self.append(worker) } else { self.insert(worker, |_| {}) }
    }

    /// Stores the rows one by one, and shows `stored` those of each piece that it has kept.
    pub(crate) fn insert(
        self,
        worker: &mut Worker<'_, '_>,
        mut stored: impl FnMut(&WeightedRows),
    ) -> TableShard {
        let Self { mut shard, pieces, expected, .. } = self;
        shard.store.iter_mut().for_each(|store| store.reserve(expected));
        for piece in pieces {
            piece.parts(shard.share.span()).for_each(|span| shard.store_rows(span, worker.meter));
            worker.dictionary.count_uses(shard.changes.all());
            stored(&shard.changes);
            shard.clear();
            if worker.meter.must_end() {
                break;
            }
        }
        shard
    }

    /// Stores the rows without looking any up, and then indexes them all.
    fn append(self, worker: &mut Worker<'_, '_>) -> TableShard {
        let Self { mut shard, pieces, expected, .. } = self;
        let TableShard { share, store: Some(store), .. } = &mut shard else { return shard };
        // Shares are not quite even, and one that outgrew its room would be copied.
        let mut hashes = Vec::with_capacity(expected + expected / 16);
        for piece in pieces {
            for span in piece.parts(share.span()) {
                let own = share.pick(span);
                store.append(own.rows, &mut hashes, worker.meter);
                worker.dictionary.change_uses(own.rows.words(), 1);
            }
            if worker.meter.must_end() {
                break;
            }
        }
        store.index(&hashes);
        shard
    }
}
