//! A plan's node, compiled to column offsets and row fields.
//!
//! A row's fields are, in order:
//!
//! | fields | what they hold |
//! |---|---|
//! | state | the flags below |
//! | one per lookup | a static group's link, or 1 if the dynamic target is live; else 0 |
//! | one per other source | how many rows of the source support this one |
//! | lists | the live rows of each free child; the parent's rows that look this one up |
//! | slots | this row's place in each list that it is on |
//!
//! So a row is live if the second and third are all non-zero, and is needed if any of the third
//! and fourth is. Nodes refer to each other by distance, so any subtree's slice works by itself.

use std::ops::Range;

use cq_storage::{Join, Lists, Table};
use cq_syntax::{AtomId, VarId};
use cq_value::Decimal;
use cq_vo::internal::{self as plan, NodeId, Plan};

use crate::Measures;
use crate::frozen::Frozen;
use crate::totals::Totals;

/// The field of the flags.
pub(crate) const STATE: usize = 0;
/// Every source supports the row.
pub(crate) const LIVE: u32 = 1;
/// The row was live before the recorded step. Meaningful only with [`TOUCHED`].
pub(crate) const WAS_LIVE: u32 = 2;
/// The row is in the journal, and stays stored and listed until the step is retired.
pub(crate) const TOUCHED: u32 = 4;
/// The recorded step changed the row, all told.
pub(crate) const CHANGED: u32 = 8;
/// The row comes from static data, and is never removed.
pub(crate) const PINNED: u32 = 16;

#[derive(Debug)]
pub(crate) struct Node {
    pub(crate) table: Table,
    pub(crate) columns: Vec<VarId>,
    /// How many columns it shares with its parent.
    pub(crate) key: usize,
    /// Source `i` has field `1 + i`.
    pub(crate) sources: Vec<Source>,
    /// How many sources, at the start, are lookups.
    pub(crate) lookups: usize,
    /// The fields that keep a row stored.
    pub(crate) holds: Range<usize>,
    pub(crate) role: Role,
    /// The distance to the parent. The root's leads out of the tree.
    pub(crate) up: usize,
    pub(crate) edge: Edge,
    /// The parent's join that it is an input of: the source, and the input.
    pub(crate) joined: Option<(usize, usize)>,
    /// The blocks of the lists that its edge names.
    pub(crate) lists: Lists,
    pub(crate) totals: Totals,
    /// A static node's contents once loaded. Its table then holds the keys of the groups.
    pub(crate) frozen: Option<Frozen>,
    pub(crate) row_bytes: usize,
}

/// What a parent takes from a source or a node, besides existence.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// Nothing.
    Exists,
    /// The annotation of its bound variables, which becomes part of the parent row's own.
    Local,
    /// Its count. Enumeration visits it, and reads its annotations there.
    Free,
}

/// How a node's changes reach its parent.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Edge {
    None,
    /// A probe. A free node's live rows are on the `list` of the parent's row, at their `slot`.
    Project {
        source: usize,
        list: usize,
        slot: usize,
    },
    /// A scan. The parent's rows are on the `list` of the row that they look up, at their `slot`.
    Lookup {
        source: usize,
        list: usize,
        slot: usize,
    },
}

#[derive(Debug)]
pub(crate) struct Source {
    pub(crate) kind: Kind,
    pub(crate) role: Role,
    /// Its lanes in the node's totals.
    pub(crate) sums: Range<usize>,
    pub(crate) extrema: Range<usize>,
}

#[derive(Debug)]
pub(crate) enum Kind {
    Atom(AtomId),
    Project {
        down: usize,
    },
    /// `key` gives the child's key as positions in this node's columns.
    Lookup {
        down: usize,
        key: Vec<usize>,
    },
    /// Empty only while the join is running.
    Join(Option<Box<JoinSource>>),
}

#[derive(Debug)]
pub(crate) struct JoinSource {
    pub(crate) join: Join,
    /// The distance down to each input.
    pub(crate) inputs: Vec<usize>,
    /// The input whose rows start the join during the load.
    pub(crate) first: usize,
}

impl Node {
    #[inline(always)]
    pub(crate) fn is_free(&self) -> bool {
        self.role == Role::Free
    }

    /// The distance down to each child that enumeration visits, with its source.
    pub(crate) fn free_children(&self) -> impl Iterator<Item = (usize, usize)> {
        self.sources.iter().enumerate().filter_map(|(index, source)| match source.kind {
            Kind::Project { down } | Kind::Lookup { down, .. } if source.role == Role::Free => {
                Some((index, down))
            }
            _ => None,
        })
    }

    /// The bytes that it has added to the meter.
    pub(crate) fn bytes(&self) -> usize {
        let joins = self.sources.iter().map(|source| {
            if let Kind::Join(Some(source)) = &source.kind { source.join.bytes() } else { 0 }
        });
        self.table.len() * self.row_bytes
            + self.totals.candidate_bytes()
            + joins.sum::<usize>()
            + self.frozen.as_ref().map_or(0, Frozen::bytes)
    }
}

fn role(node: &plan::Node) -> Role {
    match (node.free, node.weighted) {
        (true, _) => Role::Free,
        (false, true) => Role::Local,
        (false, false) => Role::Exists,
    }
}

fn positions(wanted: &[VarId], among: &[VarId]) -> Vec<usize> {
    wanted.iter().filter_map(|variable| among.iter().position(|other| other == variable)).collect()
}

/// The empty nodes of a plan.
pub(crate) fn compile(plan: &Plan, measures: Measures) -> Vec<Node> {
    let mut nodes: Vec<Node> = Vec::new();
    for (id, planned) in plan.nodes.iter().enumerate() {
        let (mut sums, mut extrema) = (0, 0);
        let sources = planned.sources.iter().map(|planned_source| {
            let (kind, role) = source(plan, id, planned_source);
            let is_static = matches!(planned_source, plan::Source::Lookup(child) if !plan.nodes[*child].dynamic);
            let (from_sums, from_extrema) = (sums, extrema);
            match role {
                Role::Local if !is_static => (sums, extrema) = (sums + measures.sums, extrema + measures.extrema),
                Role::Free if !is_static => sums += usize::from(measures.counted),
                _ => {}
            }
            Source { kind, role, sums: from_sums..sums, extrema: from_extrema..extrema }
        });
        let sources: Vec<Source> = sources.collect();
        let lookups =
            sources.iter().filter(|source| matches!(source.kind, Kind::Lookup { .. })).count();

        // The last list is for the rows that look this one up, if any can.
        let is_target = planned.dynamic
            && plan.nodes[id + 1..]
                .iter()
                .flat_map(|node| &node.sources)
                .any(|source| matches!(source, plan::Source::Lookup(child) if *child == id));
        let listed = sources
            .iter()
            .filter(|source| {
                source.role == Role::Free && matches!(source.kind, Kind::Project { .. })
            })
            .count();
        let holds = 1 + lookups..1 + sources.len() + listed + usize::from(is_target);
        // The first slot is for this row's place under its parent.
        let (mut list, mut fields) = (
            1 + sources.len(),
            holds.end + usize::from(planned.free && planned.dynamic && !is_target),
        );
        for (source, planned_source) in planned.sources.iter().enumerate() {
            for (input, child) in planned_source.children().into_iter().enumerate() {
                let node = &mut nodes[child];
                node.up = id - child;
                match planned_source {
                    plan::Source::Project(_) => {
                        node.edge = Edge::Project { source, list, slot: node.holds.end };
                        list += usize::from(node.is_free());
                    }
                    plan::Source::Lookup(_) if plan.nodes[child].dynamic => {
                        node.edge = Edge::Lookup { source, list: node.holds.end - 1, slot: fields };
                        fields += 1;
                    }
                    plan::Source::Join { .. } => node.joined = Some((source, input)),
                    _ => {}
                }
            }
        }
        let table = Table::new(planned.columns.len(), fields);
        let in_lists =
            (listed + usize::from(is_target)) * Lists::BLOCK_BYTES + (fields - holds.end) * 5;
        nodes.push(Node {
            row_bytes: table.row_bytes() + in_lists + sums * size_of::<Decimal>(),
            table,
            columns: planned.columns.clone(),
            key: planned.key,
            sources,
            lookups,
            holds,
            role: role(planned),
            up: 1,
            edge: Edge::None,
            joined: None,
            lists: Lists::default(),
            totals: Totals::new(sums),
            frozen: None,
        });
    }
    nodes
}

fn source(plan: &Plan, id: NodeId, source: &plan::Source) -> (Kind, Role) {
    let node = &plan.nodes[id];
    let key = |child: NodeId| &plan.nodes[child].columns[..plan.nodes[child].key];
    let weighted = |own: bool| if own && node.weighted { Role::Local } else { Role::Exists };
    match *source {
        plan::Source::Atom(atom) => {
            (Kind::Atom(atom), weighted(!plan.order.query().atom(atom).is_existential()))
        }
        plan::Source::Project(child) => {
            (Kind::Project { down: id - child }, role(&plan.nodes[child]))
        }
        plan::Source::Lookup(child) => (
            Kind::Lookup { down: id - child, key: positions(key(child), &node.columns) },
            role(&plan.nodes[child]),
        ),
        plan::Source::Join { ref inputs, ref columns, weighted: own, .. } => {
            let dynamic = |input: usize| plan.nodes[inputs[input].node].dynamic;
            let first = (0..inputs.len()).find(|&input| dynamic(input)).unwrap_or(0);
            let variables =
                inputs.iter().map(|input| positions(key(input.node), columns)).collect();
            let join = Join::new(variables, |input| input == first || dynamic(input));
            let inputs = inputs.iter().map(|input| id - input.node).collect();
            (Kind::Join(Some(Box::new(JoinSource { join, inputs, first }))), weighted(own))
        }
    }
}
