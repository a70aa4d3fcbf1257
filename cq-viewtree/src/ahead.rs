//! Asks for the memory that a single update is about to read.
//!
//! One row has no other rows to wait along with, so its own waits must overlap: first those for the
//! index of every table on its way, and then those for the rows. All of this is only a hint. A key that
//! a lookup has yet to fill is stale, and fetches what the last update has read.

use cq_storage::{Probe, Table, Word, gather};

use crate::dependency::Dependency;
use crate::leaf::{Leaf, MAX_AHEAD};
use crate::node::Node;

/// A table of fewer rows stays in cache by itself.
pub(crate) const CACHED_ROWS: usize = 4096;

/// Returns the probe for the table that the row ends in: its node's, or that of its bucket's owner.
#[inline(always)]
pub(crate) fn fetch(
    row: &[Word],
    leaf: &Leaf,
    nodes: &[Node],
    dependencies: &[Dependency],
) -> Probe {
    let node = &nodes[leaf.node];
    let target = match (node.bucket_leaf(), node.parent) {
        (Some(_), Some(parent)) => &nodes[parent].table,
        _ => &node.table,
    };
    let mut probe = target.ask_index(row);
    let mut others: [Option<(&Table, Probe)>; MAX_AHEAD] = [None; MAX_AHEAD];
    let lookups = leaf.lookups.iter().chain(&leaf.ahead);
    let mut count = 0;
    for lookup in lookups {
        let table = lookup.via.table(nodes, dependencies);
        if let Some(table) = table
            && table.len() > CACHED_ROWS
            && count < MAX_AHEAD
        {
            others[count] = Some((table, table.ask_index(&gather(row, &lookup.key))));
            count += 1;
        }
    }
    if let Some(holding) = leaf.holding.as_ref().filter(|own| own.strays.len() > CACHED_ROWS) {
        holding.strays.ask_index(row);
    }

    target.ask_row(&mut probe);
    if let Some(own) = node.bucket_leaf() {
        own.buckets.prefetch_home(probe.guess);
    }
    for (table, probe) in others[..count].iter_mut().flatten() {
        table.ask_row(probe);
    }
    // A page that is not at home would else wait until the lookups are done.
    if count > 0
        && let Some(own) = node.bucket_leaf()
        && let Some(fields) = target.guessed_fields(probe)
    {
        own.buckets.prefetch(own.fields.read(fields), &row[node.key..]);
    }
    probe
}
