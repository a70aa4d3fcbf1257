//! Asks for the memory that enumeration is about to read.

use cq_storage::{Key, RowId, Word};
use smallvec::SmallVec;

use crate::node::{Edge, Node};

/// Changed rows whose surroundings are fetched together.
pub(crate) const WARMED: usize = 32;

type Ids = SmallVec<[u32; WARMED]>;

/// Fetches what the tuples through these changed rows start with: their children and siblings.
pub(crate) fn warm_changes(nodes: &[Node], changes: &[(usize, RowId)]) {
    let (mut ids, mut rows, mut parents): (Key, Ids, Ids) =
        (changes.iter().map(|&(id, _)| id as Word).collect(), Ids::new(), Ids::new());
    ids.sort_unstable();
    ids.dedup();
    for (id, node) in ids.into_iter().map(|id| (id as usize, &nodes[id as usize])) {
        rows.clear();
        rows.extend(changes.iter().filter(|(own, _)| *own == id).map(|(_, row)| row.0));
        warm(nodes, id, &rows, None);
        if let Some(parent) = nodes.get(id + node.up).filter(|parent| {
            matches!(node.edge, Edge::Project { .. }) && parent.free_children().count() > 1
        }) {
            parents.clear();
            parents.extend(rows.iter().filter_map(|&row| {
                Some(parent.table.find(&node.table.key(RowId(row))[..node.key])?.0)
            }));
            warm(nodes, id + node.up, &parents, Some(node.up));
        }
    }
}

/// Fetches a block's rows together, and what they lead to, so that the cache misses overlap. `except` is
/// the distance down to a child that will not be visited.
#[inline]
pub(crate) fn warm(nodes: &[Node], id: usize, block: &[u32], except: Option<usize>) {
    let node = &nodes[id];
    block.iter().for_each(|&row| node.table.prefetch(RowId(row)));
    for (source, down) in node.free_children().filter(|(_, down)| Some(*down) != except) {
        let child = &nodes[id - down];
        let field =
            |field: usize| block.iter().map(move |&row| node.table.fields(RowId(row))[field]);
        match (&child.frozen, child.edge) {
            (Some(frozen), _) => {
                field(1 + source).for_each(|link| cq_storage::prefetch(&frozen.data, link as usize))
            }
            (None, Edge::Project { list, .. }) => {
                field(list).for_each(|top| child.lists.prefetch(top));
                for top in field(list).filter(|&top| top != 0) {
                    let (rows, before) = child.lists.block(top);
                    rows.iter().for_each(|&row| child.table.prefetch(RowId(row)));
                    child.lists.prefetch(before);
                }
            }
            _ => {}
        }
    }
}
