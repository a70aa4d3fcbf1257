//! The order in which enumeration visits the free nodes.
//!
//! A result tuple is one row of each free node. A route starts at one node, climbs to the root, and
//! then descends to the rest. From the root it is the paper's enumeration. From a changed row it
//! lists the tuples through that row.

use cq_syntax::VarId;
use cq_vo::VarSet;

use crate::node::{Edge, Node};

/// One of the nested loops.
#[derive(Clone, Debug)]
pub(crate) struct Level {
    pub(crate) node: usize,
    pub(crate) access: Access,
    /// The columns that it sets, with their variables. A static node counts from after its key.
    pub(crate) binds: Vec<(usize, usize)>,
    /// The columns that must equal values given beforehand.
    pub(crate) checks: Vec<(usize, usize)>,
    /// Whether changed rows are skipped. A changed tuple is listed from its last changed node.
    pub(crate) unchanged: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Access {
    /// The row that the route starts from.
    Start,
    /// The row with these variables as its key.
    Probe(Vec<usize>),
    /// The list in this field of the row at an earlier level. Its blocks are those of `keeper`.
    List { level: usize, field: usize, keeper: usize },
    /// The static group that the row at an earlier level links to, in this field or column.
    Group { level: usize, link: usize },
}

/// The route from `start`, where the `given` variables already have values.
pub(crate) fn route(nodes: &[Node], start: usize, given: &VarSet) -> Vec<Level> {
    let (mut levels, mut bound) = (Vec::<Level>::new(), given.clone());
    let mut pending = vec![(start, Access::Start)];
    let has =
        |set: &VarSet, id: usize| nodes[id].columns.iter().all(|&variable| set.contains(variable));
    // Nodes with one candidate go first, so that a loop never runs for a tuple that they rule out.
    while let Some(next) = (0..pending.len()).min_by_key(|&at| {
        (!has(&bound, pending[at].0), pending[at].0 < start, nodes[pending[at].0].frozen.is_some())
    }) {
        let (id, mut access) = pending.remove(next);
        let (node, level) = (&nodes[id], levels.len());
        let skipped = if node.frozen.is_some() { node.key } else { 0 };
        let columns = |keep: &dyn Fn(VarId) -> bool| -> Vec<(usize, usize)> {
            node.columns[skipped..]
                .iter()
                .enumerate()
                .filter(|(_, variable)| keep(**variable))
                .map(|(column, variable)| (column, variable.index()))
                .collect()
        };
        let probed = level > 0 && node.frozen.is_none() && has(&bound, id);
        if probed {
            access = Access::Probe(node.columns.iter().map(|variable| variable.index()).collect());
        }
        let checks =
            if probed { Vec::new() } else { columns(&|variable| given.contains(variable)) };
        levels.push(Level {
            node: id,
            access,
            binds: columns(&|variable| !bound.contains(variable)),
            checks,
            unchanged: id > start,
        });
        bound |= &node.columns.iter().copied().collect();

        if id + 1 < nodes.len() && levels.iter().all(|earlier| earlier.node != id + node.up) {
            // Under a projection the parent's columns are all bound, and it will be probed.
            let field = if let Edge::Lookup { list, .. } = node.edge { list } else { 0 };
            pending.push((id + node.up, Access::List { level, field, keeper: id }));
        }
        for (position, (source, down)) in node.free_children().enumerate() {
            let child = id - down;
            let access = match nodes[child].edge {
                Edge::Project { list, .. } | Edge::Lookup { list, .. } => {
                    Access::List { level, field: list, keeper: child }
                }
                Edge::None if node.frozen.is_some() => {
                    Access::Group { level, link: node.columns.len() - node.key + position }
                }
                Edge::None => Access::Group { level, link: 1 + source },
            };
            if levels.iter().all(|earlier| earlier.node != child) {
                pending.push((child, access));
            }
        }
    }
    levels
}
