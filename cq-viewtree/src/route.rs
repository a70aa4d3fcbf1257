//! The order in which enumeration visits the free nodes.
//!
//! A result tuple is one row of each free node. A route starts at one node, climbs to the root, and
//! then descends to the rest. From the root it is the paper's enumeration. From a changed row it
//! lists the tuples through that row.

use cq_syntax::VarId;
use cq_vo::{NodeId, VarSet};

use crate::node::{Edge, Form, Kind, Node, Role, Source, support_field};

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
    pub(crate) skips_changed: bool,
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
    Row(Vec<usize>),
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
    // An entry is known by its owner, so a route from one begins there.
    let first = match nodes[start].parent {
        Some(parent) if nodes[start].bucket_leaf().is_some() => parent,
        _ => start,
    };
    let mut router = Router {
        nodes,
        start,
        given,
        slots,
        bound: given.clone(),
        levels: Vec::new(),
        pending: vec![(first, Access::Start)],
    };
    while let Some((id, access)) = router.take_most_urgent() {
        router.add_level(id, access);
        router.reach_neighbours(id);
    }
    router.levels
}

/// Whether a node is a root that does nothing but list the rows of one table. Its one row is then live in just the versions
/// in which some of those is, and changes only if one of them does. So the change feed can leave it out.
pub(crate) fn is_bare_root(nodes: &[Node], id: NodeId) -> bool {
    match &nodes[id].sources[..] {
        [Source { kind: Kind::Project(child), role: Role::Free, .. }] => {
            nodes[id].parent.is_none()
                && nodes[*child].dynamic
                && matches!(nodes[*child].form, Form::Table)
        }
        _ => false,
    }
}

/// A route in the making.
struct Router<'a> {
    nodes: &'a [Node],
    start: NodeId,
    given: &'a VarSet,
    slots: &'a [usize],
    /// The variables that are given, or set by the levels so far.
    bound: VarSet,
    levels: Vec<Level>,
    /// The nodes next to those levels, each with the way to it.
    pending: Vec<(NodeId, Access)>,
}

impl Router<'_> {
    fn is_bound(&self, id: NodeId) -> bool {
        self.nodes[id].columns.iter().all(|&variable| self.bound.contains(variable))
    }

    fn is_visited(&self, id: NodeId) -> bool {
        self.levels.iter().any(|level| level.node == id)
    }

    /// Nodes with one candidate go first, so that a loop never runs for a tuple that they rule out.
    /// Those whose rows are contiguous go last, where they make the tightest loops.
    fn take_most_urgent(&mut self) -> Option<(NodeId, Access)> {
        let rank = |id: NodeId| {
            let node = &self.nodes[id];
            (
                id != self.start,
                !self.is_bound(id),
                id < self.start,
                node.frozen().is_some(),
                node.bucket_leaf().is_some(),
            )
        };
        let next = (0..self.pending.len()).min_by_key(|&at| rank(self.pending[at].0))?;
        Some(self.pending.remove(next))
    }

    fn add_level(&mut self, id: NodeId, access: Access) {
        let node = &self.nodes[id];
        let own = stored_columns(node);
        let key = || own.iter().map(|variable| self.slots[variable.index()]).collect();
        let access = match access {
            Access::Bucket { .. } if id == self.start => Access::StartEntry,
            Access::Bucket { above } if self.is_bound(id) => Access::Entry { above, key: key() },
            Access::List { .. } if self.is_bound(id) => Access::Row(key()),
            other => other,
        };
        let found_by_key = matches!(access, Access::Row(_) | Access::Entry { .. });
        let mut binds = Vec::new();
        let mut checks = Vec::new();
        for (column, &variable) in own.iter().enumerate() {
            let bind = Bind { column, slot: self.slots[variable.index()] };
            if !self.bound.contains(variable) {
                binds.push(bind);
            } else if !found_by_key && self.given.contains(variable) {
                checks.push(bind);
            }
        }
        // An inlined child is one more column of the entry, and needs no level.
        for (column, child) in (own.len()..).zip(node.free_children()) {
            let child = &self.nodes[child.node];
            if child.is_inlined() {
                let variable = child.columns[child.key];
                let bind = Bind { column, slot: self.slots[variable.index()] };
                if self.given.contains(variable) { checks.push(bind) } else { binds.push(bind) }
            }
        }
        let stride = match &node.form {
            Form::Frozen(frozen) => frozen.stride,
            Form::Buckets(leaf) => leaf.buckets.stride(),
            Form::Table | Form::Transient => 0,
        };
        self.levels.push(Level {
            node: id,
            access,
            stride,
            binds,
            checks,
            skips_changed: id > self.start,
        });
        self.bound |= &node.columns.iter().copied().collect();
    }

    /// Makes the parent and the free children of the last level's node pending, unless they have a level.
    fn reach_neighbours(&mut self, id: NodeId) {
        let node = &self.nodes[id];
        let above = self.levels.len() - 1;
        if let Some(parent) = node.parent
            && !self.is_visited(parent)
            && !is_bare_root(self.nodes, parent)
        {
            // Only a scan has a list. Otherwise the parent's columns are all bound, and its key finds it.
            let field = if let Edge::Scan { list, .. } = node.edge { list } else { 0 };
            self.pending.push((parent, Access::List { above, field, keeper: id }));
        }
        for (position, child) in node.free_children().enumerate() {
            let below = &self.nodes[child.node];
            if self.is_visited(child.node) || below.is_inlined() {
                continue;
            }
            let access = match (&below.form, below.edge) {
                (Form::Buckets(_), _) => Access::Bucket { above },
                (_, Edge::Probe { list, .. } | Edge::Scan { list, .. }) => {
                    Access::List { above, field: list, keeper: child.node }
                }
                _ if matches!(node.form, Form::Table) => {
                    Access::GroupOfRow { above, field: support_field(child.source) }
                }
                _ => Access::GroupOfEntry { above, word: stored_columns(node).len() + position },
            };
            self.pending.push((child.node, access));
        }
    }
}

/// Buckets and static groups leave out the key, which their owner has.
fn stored_columns(node: &Node) -> &[VarId] {
    match node.form {
        Form::Frozen(_) | Form::Buckets(_) => &node.columns[node.key..],
        Form::Table | Form::Transient => &node.columns,
    }
}
