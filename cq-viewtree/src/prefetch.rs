//! Asks for the memory that an update will need, so that its cache misses overlap.

use cq_storage::{Table, Word};

use crate::node::{Edge, Kind, Node};

/// How far along an update's chain of dependent loads to reach. Each needs the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// The index slots.
    Index,
    /// The rows that they name.
    Row,
    /// The list blocks that the rows name.
    List,
}

impl Stage {
    /// All stages, in order.
    pub const ALL: [Self; 3] = [Self::Index, Self::Row, Self::List];

    /// How many updates ahead the stage should run.
    #[inline(always)]
    pub fn lead(self) -> usize {
        match self {
            Self::Index => 12,
            Self::Row => 7,
            Self::List => 3,
        }
    }
}

/// Tables this small stay in cache.
const SMALL: usize = 1024;

/// Prefetches for the row of a node whose columns `key` gives, and for the probes above it.
#[inline(always)]
pub(crate) fn prefetch(nodes: &[Node], mut id: usize, key: impl Fn(usize) -> Word, stage: Stage) {
    while let Some(node) = nodes.get(id).filter(|node| !node.columns.is_empty()) {
        if node.table.len() > SMALL {
            let hash = node.table.hash((0..node.columns.len()).map(&key));
            match stage {
                Stage::Index => node.table.prefetch_index(hash),
                Stage::Row => node.table.guess(hash).into_iter().for_each(|row| {
                    node.table.prefetch(row);
                    if node.sources.last().is_some_and(|source| source.sums.end > 0) {
                        node.totals.prefetch(row);
                    }
                }),
                Stage::List if node.is_free() => lists(nodes, id, hash),
                Stage::List => {}
            }
        }
        for source in node.sources[..node.lookups].iter().filter(|_| stage != Stage::List) {
            if let Kind::Lookup { down, key: columns } = &source.kind {
                let child = &nodes[id - down];
                let table: &Table =
                    child.frozen.as_ref().map_or(&child.table, |frozen| &frozen.keys);
                let hash = table.hash(columns.iter().map(|&column| key(column)));
                if stage == Stage::Index {
                    table.prefetch_index(hash)
                } else {
                    table.guess(hash).into_iter().for_each(|row| table.prefetch(row))
                }
            }
        }
        let Edge::Project { .. } = node.edge else { return };
        id += node.up;
    }
}

#[inline(always)]
fn lists(nodes: &[Node], id: usize, hash: u32) {
    let node = &nodes[id];
    let Some(fields) = node.table.guess(hash).map(|row| node.table.fields(row)) else { return };
    if let Edge::Project { slot, .. } = node.edge
        && node.key > 0
    {
        node.lists.prefetch(fields[slot]);
    }
    for (_, down) in node.free_children() {
        if let Edge::Project { list, .. } = nodes[id - down].edge {
            nodes[id - down].lists.prefetch(fields[list]);
        }
    }
}
