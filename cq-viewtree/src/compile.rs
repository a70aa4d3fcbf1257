//! Decides how each node of a plan is stored, and lays out the fields of its rows.

use std::ops::Range;

use cq_number::Sum;
use cq_storage::{Buckets, Join, Lists, Repeats, Table};
use cq_syntax::{AtomId, RelationId, VarId};
use cq_vo::{self as plan, NodeId, Plan};

use crate::annotation::Measures;
use crate::bucket::{BucketFields, BucketLeaf, EntryChanges};
use crate::extrema::Extrema;
use crate::node::{Edge, Form, JoinInput, JoinSource, Kind, Node, Role, Source, support_field};
use crate::totals::{LaneRanges, Totals};

/// A bucket is searched from end to end, which pays only for narrow entries.
const MAX_BUCKET_COLUMNS: usize = 4;
/// A row on a list takes four bytes, and its share of the blocks' links.
const LIST_ENTRY_BYTES: usize = 5;

/// An atom as a source of a node: a place where rows enter the tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Entrance {
    pub(crate) atom: AtomId,
    pub(crate) node: NodeId,
    pub(crate) source: usize,
}

/// An entrance whose node keeps the relation's rows, so that no other table has to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Holder {
    pub(crate) entrance: Entrance,
    pub(crate) repeats: Repeats,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Storage {
    Table,
    Buckets,
    Transient,
}

pub(crate) fn entrances(plan: &Plan) -> impl Iterator<Item = Entrance> {
    plan.node_ids().flat_map(move |node| {
        plan.nodes[node].sources.iter().enumerate().filter_map(move |(source, kind)| match *kind {
            plan::Source::Atom(atom) => Some(Entrance { atom, node, source }),
            _ => None,
        })
    })
}

/// At how many places a relation's rows enter a tree of this plan.
pub fn entrances_of(plan: &Plan, relation: RelationId) -> usize {
    entrances(plan)
        .filter(|entrance| plan.order.query().atom(entrance.atom).relation() == relation)
        .count()
}

/// Whether a tree of this plan can keep a relation's whole rows at little or no extra cost.
pub fn can_hold(plan: &Plan, measures: Measures, relation: RelationId) -> bool {
    holding_entrance(plan, measures, relation).is_some()
}

pub(crate) fn holding_entrance(
    plan: &Plan,
    measures: Measures,
    relation: RelationId,
) -> Option<Entrance> {
    let query = plan.order.query();
    entrances(plan).find(|entrance| {
        let atom = query.atom(entrance.atom);
        atom.relation() == relation
            && plan.widenings[entrance.atom.index()].is_empty()
            && atom
                .variables()
                .all(|variable| plan.nodes[entrance.node].columns.contains(&variable))
            && (fits_buckets(plan, measures, entrance.node)
                || !can_be_transient(plan, measures, entrance.node))
    })
}

fn is_static_lookup(plan: &Plan, source: &plan::Source) -> bool {
    matches!(source, plan::Source::Lookup(child) if !plan.nodes[*child].dynamic)
}

/// The one source of a node that passes its changes up by a probe, if all others are static lookups.
fn only_source(plan: &Plan, id: NodeId) -> Option<&plan::Source> {
    let node = &plan.nodes[id];
    let probes = matches!(plan.step_from(id), Some(plan::Step::Probe(_)));
    if !node.dynamic || !probes {
        return None;
    }
    let mut others = node.sources.iter().filter(|source| !is_static_lookup(plan, source));
    let only = others.next()?;
    others.next().is_none().then_some(only)
}

/// Whether its rows come straight from an atom, or through nodes that need not be stored.
fn is_leaf(plan: &Plan, measures: Measures, id: NodeId) -> bool {
    match only_source(plan, id) {
        Some(plan::Source::Atom(_)) => true,
        Some(plan::Source::Project(child)) => can_be_transient(plan, measures, *child),
        _ => false,
    }
}

/// A bound leaf gives its parent a sum over its rows. Where each row's part is linear in what the atom
/// gives, the atom's rows can be added there directly. That fails if repeats must count once.
fn can_be_transient(plan: &Plan, measures: Measures, id: NodeId) -> bool {
    let node = &plan.nodes[id];
    let is_linear = |source: &plan::Source| {
        measures.sums == 0 || !node.weighted || source_role(plan, id, source) == Role::Local
    };
    !node.free && only_source(plan, id).is_some_and(is_linear) && is_leaf(plan, measures, id)
}

/// Entries have no annotations. Under the root there would be just one bucket, which gains nothing.
fn fits_buckets(plan: &Plan, measures: Measures, id: NodeId) -> bool {
    let node = &plan.nodes[id];
    let own_columns = node.columns.len() - node.key;
    measures.is_plain()
        && node.key > 0
        && (1..=MAX_BUCKET_COLUMNS).contains(&own_columns)
        && is_leaf(plan, measures, id)
}

fn storages(plan: &Plan, measures: Measures, holders: &[Holder]) -> Vec<Storage> {
    let mut storages: Vec<Storage> = Vec::new();
    for id in plan.node_ids() {
        let holds = holders.iter().any(|holder| holder.entrance.node == id);
        // A holder below has to be stored after all, and then this node is no leaf.
        let above_stored = match only_source(plan, id) {
            Some(plan::Source::Project(child)) => storages[*child] != Storage::Transient,
            _ => false,
        };
        storages.push(if above_stored {
            Storage::Table
        } else if !holds && can_be_transient(plan, measures, id) {
            Storage::Transient
        } else if fits_buckets(plan, measures, id) {
            Storage::Buckets
        } else {
            Storage::Table
        });
    }
    storages
}

fn role(node: &plan::Node) -> Role {
    if node.free {
        Role::Free
    } else if node.weighted {
        Role::Local
    } else {
        Role::Exists
    }
}

fn source_role(plan: &Plan, id: NodeId, source: &plan::Source) -> Role {
    let local_if =
        |own: bool| if own && plan.nodes[id].weighted { Role::Local } else { Role::Exists };
    match *source {
        plan::Source::Atom(atom) => local_if(!plan.order.query().atom(atom).is_existential()),
        plan::Source::Project(child) | plan::Source::Lookup(child) => role(&plan.nodes[child]),
        plan::Source::Join(ref join) => local_if(join.weighted),
    }
}

/// Whether a source may take back a candidate for `MIN` or `MAX` that it has given to a node, given the
/// atoms that never lose a row.
pub fn takes_back_extrema(
    plan: &Plan,
    id: NodeId,
    source: &plan::Source,
    only_grows: &dyn Fn(AtomId) -> bool,
) -> bool {
    let shrinks = |source: &plan::Source| !plan.atoms_under(source).into_iter().all(only_grows);
    match source {
        _ if source_role(plan, id, source) != Role::Local => false,
        // A static group keeps its total itself.
        _ if is_static_lookup(plan, source) => false,
        // A row gives up what it has looked up when it is removed, whichever source let it go.
        plan::Source::Lookup(_) => plan.nodes[id].sources.iter().any(shrinks),
        _ => shrinks(source),
    }
}

/// The position among these of each wanted variable that is there.
pub(crate) fn positions(wanted: &[VarId], among: &[VarId]) -> Vec<usize> {
    wanted.iter().filter_map(|variable| among.iter().position(|other| other == variable)).collect()
}

fn source_kind(plan: &Plan, id: NodeId, source: &plan::Source) -> Kind {
    let key = |child: NodeId| &plan.nodes[child].columns[..plan.nodes[child].key];
    match *source {
        plan::Source::Atom(_) => Kind::Atom,
        plan::Source::Project(child) => Kind::Project(child),
        plan::Source::Lookup(child) => {
            Kind::Lookup { child, key: positions(key(child), &plan.nodes[id].columns) }
        }
        plan::Source::Join(plan::Join { ref inputs, ref columns, first, .. }) => {
            let inputs: Vec<NodeId> = inputs.iter().map(|input| input.node).collect();
            let starts = |input: usize| input == first || plan.nodes[inputs[input]].dynamic;
            let determined = |input: usize, bound: &[bool]| {
                let node = &plan.nodes[inputs[input]];
                let known = columns.iter().zip(bound).filter(|(_, bound)| **bound);
                let closed = node.dependencies.close(&known.map(|(&column, _)| column).collect());
                positions(&Vec::from_iter((&closed & &node.key_set()).iter()), columns)
            };
            let variables = inputs.iter().map(|&input| positions(key(input), columns)).collect();
            let join = Join::new(variables, starts, &determined);
            Kind::Join(Some(Box::new(JoinSource { join, inputs, first })))
        }
    }
}

/// A node's sources, each with lanes of its own. A static group keeps its total itself.
fn sources(
    plan: &Plan,
    id: NodeId,
    measures: Measures,
    only_counts: &dyn Fn(AtomId) -> bool,
) -> Vec<Source> {
    let mut lanes = LaneRanges::default();
    let sources = plan.nodes[id].sources.iter().map(|source| {
        let role = source_role(plan, id, source);
        let only_counts = plan.atoms_under(source).into_iter().all(only_counts);
        let (sums, extrema) = match role {
            _ if is_static_lookup(plan, source) => (0, 0),
            Role::Local if only_counts => (measures.sums.min(1), 0),
            Role::Local => (measures.sums, measures.extrema),
            Role::Free => (usize::from(measures.counted), 0),
            Role::Exists => (0, 0),
        };
        lanes.sums = lanes.sums.end..lanes.sums.end + sums;
        lanes.extrema = lanes.extrema.end..lanes.extrema.end + extrema;
        Source { kind: source_kind(plan, id, source), role, only_counts, lanes: lanes.clone() }
    });
    sources.collect()
}

/// The fields of a node's rows, which `node.rs` describes.
struct Fields {
    lookups: usize,
    lists: usize,
    slots: usize,
    /// Those that keep a row stored.
    holds: Range<usize>,
    /// The first list that no child has been given yet.
    next_list: usize,
    /// How many there are so far.
    len: usize,
}

impl Fields {
    /// All but the slots and the buckets that [`connect`](Self::connect) adds for the children.
    fn new(plan: &Plan, id: NodeId, sources: &[Source], storages: &[Storage]) -> Self {
        let planned = &plan.nodes[id];
        let is_lookup = |source: &&Source| matches!(source.kind, Kind::Lookup { .. });
        let lookups = sources.iter().filter(is_lookup).count();
        let has_list = |source: &&Source| match source.kind {
            Kind::Project(child) => source.role == Role::Free && storages[child] == Storage::Table,
            _ => false,
        };
        let looks_it_up =
            |source: &plan::Source| matches!(source, plan::Source::Lookup(child) if *child == id);
        let mut later_sources = plan.nodes[id.0 + 1..].iter().flat_map(|node| &node.sources);
        let is_scanned = planned.dynamic && later_sources.any(looks_it_up);
        // The last list is for the rows that look this one up, if any can.
        let lists = sources.iter().filter(has_list).count() + usize::from(is_scanned);
        // The first slot is for this row's place under its parent.
        let slots = usize::from(planned.free && planned.dynamic && !is_scanned);
        let next_list = support_field(sources.len());
        let holds = support_field(lookups)..next_list + lists;
        Self { lookups, lists, slots, next_list, len: holds.end + slots, holds }
    }

    /// Tells each child of a node its parent, and the fields through which its changes get there.
    fn connect(&mut self, plan: &Plan, id: NodeId, nodes: &mut [Node]) {
        for (source, planned) in plan.nodes[id].sources.iter().enumerate() {
            for (input, child) in planned.children().into_iter().enumerate() {
                let child = &mut nodes[child];
                child.parent = Some(id);
                match (planned, &mut child.form) {
                    (plan::Source::Project(_), Form::Buckets(leaf)) => {
                        leaf.fields =
                            BucketFields { support: support_field(source), place: self.len };
                        self.len += 2;
                    }
                    (plan::Source::Project(_), _) => {
                        child.edge =
                            Edge::Probe { source, list: self.next_list, slot: child.holds.end };
                        self.next_list += usize::from(child.is_free());
                    }
                    (plan::Source::Lookup(_), _) if child.dynamic => {
                        child.edge =
                            Edge::Scan { source, list: child.holds.end - 1, slot: self.len };
                        self.len += 1;
                        self.slots += 1;
                    }
                    (plan::Source::Join(_), _) => child.joined = Some(JoinInput { source, input }),
                    _ => {}
                }
            }
        }
    }
}

/// The empty nodes of a plan.
pub(crate) fn compile(
    plan: &Plan,
    measures: Measures,
    holders: &[Holder],
    only_grows: &dyn Fn(AtomId) -> bool,
    only_counts: &dyn Fn(AtomId) -> bool,
) -> Vec<Node> {
    let storages = storages(plan, measures, holders);
    let mut nodes: Vec<Node> = Vec::new();
    for id in plan.node_ids() {
        let planned = &plan.nodes[id];
        let sources = sources(plan, id, measures, only_counts);
        let mut fields = Fields::new(plan, id, &sources, &storages);
        fields.connect(plan, id, &mut nodes);
        let form = match storages[id] {
            Storage::Table => Form::Table,
            Storage::Transient => Form::Transient,
            Storage::Buckets => {
                let holder = holders.iter().find(|holder| holder.entrance.node == id);
                Form::Buckets(bucket_leaf(planned, &sources, holder))
            }
        };
        let journal_field = fields.len;
        let table = Table::new(
            planned.columns.len(),
            fields.len + usize::from(planned.free && measures.sums > 0),
        );
        let lanes = sources.last().map_or(0, |source| source.lanes.sums.end);
        let growing_lanes = planned.sources.iter().zip(&sources).flat_map(|(planned, own)| {
            own.lanes.extrema.clone().map(|_| !takes_back_extrema(plan, id, planned, only_grows))
        });
        let extrema = Extrema::new(&Vec::from_iter(growing_lanes));
        let is_root = id.0 + 1 == plan.nodes.len();
        nodes.push(Node {
            form,
            row_bytes: table.row_bytes()
                + fields.lists * Lists::BLOCK_BYTES
                + fields.slots * LIST_ENTRY_BYTES
                + lanes * size_of::<Sum>()
                + extrema.row_bytes(),
            table,
            columns: planned.columns.clone(),
            key: planned.key,
            dynamic: planned.dynamic,
            has_local_sources: sources.iter().any(|source| source.role == Role::Local),
            sources,
            lookups: fields.lookups,
            holds: fields.holds,
            journal_field,
            role: role(planned),
            passes_annotation: match role(planned) {
                Role::Local => measures.sums > 0,
                Role::Free => measures.counted && !is_root,
                Role::Exists => false,
            },
            parent: None,
            edge: Edge::None,
            joined: None,
            lists: Lists::default(),
            totals: Totals::new(lanes, extrema),
        });
    }
    nodes
}

fn bucket_leaf(planned: &plan::Node, sources: &[Source], holder: Option<&Holder>) -> BucketLeaf {
    let columns = planned.columns.len() - planned.key;
    let width = columns + sources.iter().filter(|source| source.role == Role::Free).count();
    // Rows that are held elsewhere may fall together here, so they are counted.
    let repeats = holder.map_or(Repeats::Counted, |holder| holder.repeats);
    BucketLeaf {
        buckets: Buckets::new(columns, width, repeats),
        fields: BucketFields::default(),
        width,
        entries: 0,
        changes: EntryChanges::new(width),
    }
}
