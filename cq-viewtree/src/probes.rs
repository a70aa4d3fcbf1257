//! The update of a safe rewriting, without annotations, as two tight loops.
//!
//! They do what `update` does where every step is a probe and every lookup is static. Then an insert
//! can only bring rows to life and a delete only kill them, and each parent's key is a prefix of the
//! updated row. So one pass up the tree, touching each row once, is enough.

use cq_storage::{RowId, Slot, Word, gather};

use crate::node::{Edge, Kind, LIVE, Node, PINNED, Role, STATE, Source, TOUCHED};
use crate::update::Updater;

/// Whether these loops can take a change from this node up to the root of `nodes`.
pub(crate) fn only_probes(nodes: &[Node], id: usize) -> bool {
    let mut path = std::iter::successors(Some(id), |&id| {
        Some(id + nodes[id].up).filter(|&parent| parent < nodes.len())
    });
    let scans = |id: usize| matches!(nodes[id].edge, Edge::Lookup { .. });
    path.all(|id| {
        let is_fixed = |source: &Source| match source.kind {
            Kind::Lookup { down, .. } => !scans(id - down),
            _ => true,
        };
        nodes[id].joined.is_none() && !scans(id) && nodes[id].sources.iter().all(is_fixed)
    })
}

impl Updater<'_> {
    /// Adds a support to the row with this key. `child` is the row that gives it, if that must be
    /// listed. Returns false if `once` is set and there was a support already.
    #[inline(always)]
    pub(crate) fn rise(
        &mut self,
        mut id: usize,
        mut source: usize,
        key: &[Word],
        once: bool,
        mut child: Option<(usize, RowId)>,
    ) -> bool {
        let mut first = true;
        loop {
            let (below, [node, above @ ..]) = self.nodes.split_at_mut(id) else {
                unreachable!("the node is in the tree")
            };
            let key = &key[..node.columns.len()];
            let (row, fresh) = node.table.insert(key);
            let fields = node.table.fields_mut(row);
            if fresh {
                self.meter.add(node.row_bytes);
                for (field, lookup) in fields[1..].iter_mut().zip(&node.sources[..node.lookups]) {
                    if let Kind::Lookup { down, key: columns } = &lookup.kind {
                        let frozen = &below[id - down];
                        *field = if let [column] = columns[..] {
                            frozen.link(&[key[column]])
                        } else {
                            frozen.link(&gather(key, columns))
                        };
                    }
                }
            }
            if let Some((child, member)) = child
                && let Edge::Project { list, slot, .. } = below[child].edge
            {
                let Node { table, lists, .. } = &mut below[child];
                // A row that died and rose again within a recorded step is still listed.
                if let place @ 0 = &mut table.fields_mut(member)[slot] {
                    lists.push(&mut fields[list], member);
                    *place = fields[list];
                }
            }
            if fields[1 + source] != 0 {
                let refused = once && first;
                if !refused {
                    self.excess.add(&mut fields[1 + source], (self.base + id, row, source));
                }
                return !refused;
            }
            fields[1 + source] = 1;
            if node.sources.len() > 1
                && !fields[1..=node.sources.len()].iter().all(|&support| support != 0)
            {
                return true;
            }
            let free = node.role == Role::Free;
            if self.journal.recording && free {
                self.journal.note(id, row, &mut fields[STATE]);
            }
            fields[STATE] |= LIVE;
            let (Edge::Project { source: next, .. }, true) = (node.edge, node.up <= above.len())
            else {
                return true;
            };
            (child, id, source, first) = (free.then_some((id, row)), id + node.up, next, false);
        }
    }

    /// Takes a support from the row with this key. Returns false if there was none.
    #[inline(always)]
    pub(crate) fn fall(&mut self, mut id: usize, mut source: usize, key: &[Word]) -> bool {
        // The child's row that must leave its list, and its place there.
        let mut child: Option<(usize, RowId, Slot)> = None;
        loop {
            let (below, [node, ..]) = self.nodes.split_at_mut(id) else {
                unreachable!("the node is in the tree")
            };
            let (Some(row), place) = node.table.locate(&key[..node.columns.len()]) else {
                return false;
            };
            let fields = node.table.fields_mut(row);
            if fields[1 + source] == 0 {
                return false;
            }
            self.excess.take(&mut fields[1 + source], (self.base + id, row, source));
            if let Some((child, member, place)) = child
                && let Edge::Project { list, slot, .. } = below[child].edge
            {
                let Node { table, lists, .. } = &mut below[child];
                let moved = lists.remove(&mut fields[list], place);
                if moved != member {
                    table.fields_mut(moved)[slot] = place;
                }
            }
            if fields[1 + source] != 0 {
                return true;
            }
            let (was_live, free) = (fields[STATE] & LIVE != 0, node.role == Role::Free);
            if was_live && self.journal.recording && free {
                self.journal.note(id, row, &mut fields[STATE]);
            }
            fields[STATE] &= !LIVE;
            let next = if let (Edge::Project { source, slot, .. }, true) = (node.edge, was_live) {
                Some((source, slot))
            } else {
                None
            };
            child = next
                .filter(|_| free && fields[STATE] & TOUCHED == 0)
                .map(|(_, slot)| (id, row, std::mem::take(&mut fields[slot])));
            // The field just emptied is one of those that hold the row, and often the only one.
            if fields[STATE] & (PINNED | TOUCHED) == 0
                && (node.holds.len() == 1
                    || fields[node.holds.clone()].iter().all(|&field| field == 0))
            {
                node.table.remove_at(row, place);
                self.meter.remove(node.row_bytes);
            }
            let Some((next, _)) = next else { return true };
            (id, source) = (id + node.up, next);
        }
    }
}
