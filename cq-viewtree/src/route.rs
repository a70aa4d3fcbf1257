//! The order in which enumeration visits the free nodes.
//!
//! A result tuple is one row of each free node. A route starts at one node, climbs to the root, and
//! then descends to the rest. From the root it is the paper's enumeration. From a changed row it
//! lists the tuples through that row.

use cq_syntax::VarId;
use cq_vo::VarSet;
use cq_vo::internal::NodeId;

use crate::node::{Edge, Form, Node, support_field};

/// One of the nested loops.
#[derive(Clone, Debug)]
pub(crate) struct Level {
    pub(crate) node: NodeId,
    pub(crate) access: Access,
    /// The words in a row of a bucket or a static group; 0 for a table.
    pub(crate) stride: usize,
    /// The columns that it sets. Buckets and static groups count them from after the key.
    pub(crate) binds: Vec<Bind>,
    /// The columns that must equal values given beforehand.
    pub(crate) checks: Vec<Bind>,
    /// Whether changed rows are skipped. A changed tuple is listed from its last changed node.
    pub(crate) unchanged: bool,
}

/// A column of a node, and the slot of its variable in a binding.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bind {
    pub(crate) column: usize,
    pub(crate) slot: usize,
}

/// Where a level finds its rows. `above` is an earlier level.
#[derive(Clone, Debug)]
pub(crate) enum Access {
    /// The row that the route starts from.
    Start,
    /// The changed entry that the route starts from, whose owner is at the level before.
    StartEntry,
    /// The row with the key in these slots.
    Probe(Vec<usize>),
    /// The list in this field of the row above. Its blocks are those of `keeper`.
    List { above: usize, field: usize, keeper: NodeId },
    /// The bucket of the row above.
    Bucket { above: usize },
    /// The entry of that bucket with the key in these slots.
    Entry { above: usize, key: Vec<usize> },
    /// The static group that the row above links to, in this field.
    GroupOfRow { above: usize, field: usize },
    /// The same, where the level above is a bucket or a static group, and has the link in a word.
    GroupOfEntry { above: usize, word: usize },
}

/// The route from `start`, where the `given` variables already have values. `slots` has the position
/// of each variable in a binding.
pub(crate) fn route(nodes: &[Node], start: NodeId, given: &VarSet, slots: &[usize]) -> Vec<Level> {
    let (mut levels, mut bound) = (Vec::<Level>::new(), given.clone());
    // An entry is known by its owner, so a route from one begins there.
    let anchor =
        nodes[start].parent.filter(|_| nodes[start].bucket_leaf().is_some()).unwrap_or(start);
    let mut pending = vec![(anchor, Access::Start)];
    let is_bound = |bound: &VarSet, id: NodeId| {
        nodes[id].columns.iter().all(|&variable| bound.contains(variable))
    };
    // Nodes with one candidate go first, so that a loop never runs for a tuple that they rule out.
    // Those whose rows are contiguous go last, where they make the tightest loops.
    let urgency = |bound: &VarSet, id: NodeId| {
        (
            id != start,
            !is_bound(bound, id),
            id < start,
            nodes[id].frozen().is_some(),
            nodes[id].bucket_leaf().is_some(),
        )
    };
    while let Some(next) = (0..pending.len()).min_by_key(|&at| urgency(&bound, pending[at].0)) {
        let (id, access) = pending.remove(next);
        let (node, depth) = (&nodes[id], levels.len());
        let (own, stride) = match &node.form {
            Form::Frozen(frozen) => (&node.columns[node.key..], frozen.stride),
            Form::Buckets(leaf) => (&node.columns[node.key..], leaf.buckets.stride()),
            _ => (&node.columns[..], 0),
        };
        let columns = |keep: &dyn Fn(VarId) -> bool| -> Vec<Bind> {
            let kept = own.iter().enumerate().filter(|(_, variable)| keep(**variable));
            kept.map(|(column, variable)| Bind { column, slot: slots[variable.index()] }).collect()
        };
        let key = || own.iter().map(|variable| slots[variable.index()]).collect();
        let access = match access {
            Access::Bucket { .. } if id == start => Access::StartEntry,
            Access::Bucket { above } if is_bound(&bound, id) => Access::Entry { above, key: key() },
            Access::List { .. } if is_bound(&bound, id) => Access::Probe(key()),
            other => other,
        };
        let found_by_key = matches!(access, Access::Probe(_) | Access::Entry { .. });
        let mut binds = columns(&|variable| !bound.contains(variable));
        let mut checks = columns(&|variable| !found_by_key && given.contains(variable));
        // An inlined child is one more column of the entry, and needs no level.
        for (column, child) in (own.len()..).zip(node.free_children()) {
            let child = &nodes[child.node];
            if child.is_inlined() {
                let variable = child.columns[child.key];
                let bind = Bind { column, slot: slots[variable.index()] };
                if given.contains(variable) { checks.push(bind) } else { binds.push(bind) }
            }
        }
        levels.push(Level { node: id, access, stride, binds, checks, unchanged: id > start });
        bound |= &node.columns.iter().copied().collect();

        let is_new = |id: NodeId| levels.iter().all(|earlier| earlier.node != id);
        if let Some(parent) = node.parent.filter(|&parent| is_new(parent)) {
            // Under a projection the parent's columns are all bound, and it will be probed.
            let field = if let Edge::Lookup { list, .. } = node.edge { list } else { 0 };
            pending.push((parent, Access::List { above: depth, field, keeper: id }));
        }
        let needs_level = |id: NodeId| is_new(id) && !nodes[id].is_inlined();
        for (position, child) in
            node.free_children().enumerate().filter(|(_, child)| needs_level(child.node))
        {
            let access = match (&nodes[child.node].form, nodes[child.node].edge) {
                (Form::Buckets(_), _) => Access::Bucket { above: depth },
                (_, Edge::Project { list, .. } | Edge::Lookup { list, .. }) => {
                    Access::List { above: depth, field: list, keeper: child.node }
                }
                _ if matches!(node.form, Form::Table) => {
                    Access::GroupOfRow { above: depth, field: support_field(child.source) }
                }
                _ => Access::GroupOfEntry { above: depth, word: own.len() + position },
            };
            pending.push((child.node, access));
        }
    }
    levels
}
