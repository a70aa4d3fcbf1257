//! Decides how each node of a plan is stored, and lays out the fields of its rows.

use cq_storage::{Buckets, Join, Lists, Repeats, Table};
use cq_syntax::internal::AtomParts;
use cq_syntax::{AtomId, RelationId, VarId};
use cq_value::internal::Sum;
use cq_vo::internal::{self as plan, NodeId, Plan};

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

/// The one source of a node that passes its changes up by a probe, if all others are static lookups.
fn only_source(plan: &Plan, id: NodeId) -> Option<&plan::Source> {
    let node = &plan.nodes[id];
    let is_static_lookup = |source: &&plan::Source| matches!(source, plan::Source::Lookup(child) if !plan.nodes[*child].dynamic);
    let mut others = node.sources.iter().filter(|source| !is_static_lookup(source));
    let probes = node.dynamic && matches!(plan.step_from(id), Some(plan::Step::Probe(_)));
    others.next().filter(|_| probes && others.next().is_none())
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
        let above_stored = matches!(only_source(plan, id), Some(plan::Source::Project(child)) if storages[*child] != Storage::Transient);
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
    match (node.free, node.weighted) {
        (true, _) => Role::Free,
        (false, true) => Role::Local,
        (false, false) => Role::Exists,
    }
}

fn source_role(plan: &Plan, id: NodeId, source: &plan::Source) -> Role {
    let weighted =
        |own: bool| if own && plan.nodes[id].weighted { Role::Local } else { Role::Exists };
    match *source {
        plan::Source::Atom(atom) => weighted(!plan.order.query().atom(atom).is_existential()),
        plan::Source::Project(child) | plan::Source::Lookup(child) => role(&plan.nodes[child]),
        plan::Source::Join(ref join) => weighted(join.weighted),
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
        plan::Source::Lookup(child) if !plan.nodes[*child].dynamic => false,
        // A row gives up what it has looked up when it is removed, whichever source let it go.
        plan::Source::Lookup(_) => plan.nodes[id].sources.iter().any(shrinks),
        _ => shrinks(source),
    }
}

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
fn sources(plan: &Plan, id: NodeId, measures: Measures) -> Vec<Source> {
    let mut lanes = LaneRanges::default();
    let sources = plan.nodes[id].sources.iter().map(|source| {
        let role = source_role(plan, id, source);
        let (sums, extrema) = match (role, source) {
            (_, plan::Source::Lookup(child)) if !plan.nodes[*child].dynamic => (0, 0),
            (Role::Local, _) => (measures.sums, measures.extrema),
            (Role::Free, _) => (usize::from(measures.counted), 0),
            (Role::Exists, _) => (0, 0),
        };
        lanes.sums = lanes.sums.end..lanes.sums.end + sums;
        lanes.extrema = lanes.extrema.end..lanes.extrema.end + extrema;
        Source { kind: source_kind(plan, id, source), role, lanes: lanes.clone() }
    });
    sources.collect()
}

/// The empty nodes of a plan.
pub(crate) fn compile(
    plan: &Plan,
    measures: Measures,
    holders: &[Holder],
    only_grows: &dyn Fn(AtomId) -> bool,
) -> Vec<Node> {
    let storages = storages(plan, measures, holders);
    let mut nodes: Vec<Node> = Vec::new();
    for id in plan.node_ids() {
        let (planned, sources) = (&plan.nodes[id], sources(plan, id, measures));
        let lookups =
            sources.iter().filter(|source| matches!(source.kind, Kind::Lookup { .. })).count();
        let has_list = |source: &&Source| matches!(source.kind, Kind::Project(child) if source.role == Role::Free && storages[child] == Storage::Table);
        // The last list is for the rows that look this one up, if any can.
        let is_looked_up =
            |source: &plan::Source| matches!(source, plan::Source::Lookup(child) if *child == id);
        let is_target = planned.dynamic
            && plan.nodes[id.0 + 1..].iter().flat_map(|node| &node.sources).any(is_looked_up);
        let lists = sources.iter().filter(has_list).count() + usize::from(is_target);
        let holds = support_field(lookups)..support_field(sources.len()) + lists;

        // The first slot is for this row's place under its parent.
        let mut slots = usize::from(planned.free && planned.dynamic && !is_target);
        let (mut next_list, mut next_field) = (support_field(sources.len()), holds.end + slots);
        for (source, planned_source) in planned.sources.iter().enumerate() {
            for (input, child) in planned_source.children().into_iter().enumerate() {
                let child = &mut nodes[child];
                child.parent = Some(id);
                match (planned_source, &mut child.form) {
                    (plan::Source::Project(_), Form::Buckets(leaf)) => {
                        leaf.fields =
                            BucketFields { support: support_field(source), place: next_field };
                        next_field += 2;
                    }
                    (plan::Source::Project(_), _) => {
                        child.edge =
                            Edge::Project { source, list: next_list, slot: child.holds.end };
                        next_list += usize::from(child.is_free());
                    }
                    (plan::Source::Lookup(_), _) if child.dynamic => {
                        child.edge =
                            Edge::Lookup { source, list: child.holds.end - 1, slot: next_field };
                        next_field += 1;
                        slots += 1;
                    }
                    (plan::Source::Join(_), _) => child.joined = Some(JoinInput { source, input }),
                    _ => {}
                }
            }
        }

        let form = match storages[id] {
            Storage::Table => Form::Table,
            Storage::Transient => Form::Transient,
            Storage::Buckets => {
                let holder = holders.iter().find(|holder| holder.entrance.node == id);
                Form::Buckets(bucket_leaf(planned, &sources, holder))
            }
        };
        let table = Table::new(planned.columns.len(), next_field);
        let lanes = sources.last().map_or(0, |source| source.lanes.sums.end);
        let growing_lanes = planned.sources.iter().zip(&sources).flat_map(|(planned, own)| {
            own.lanes.extrema.clone().map(|_| !takes_back_extrema(plan, id, planned, only_grows))
        });
        let extrema = Extrema::new(&Vec::from_iter(growing_lanes));
        let is_root = id.0 + 1 == plan.nodes.len();
        nodes.push(Node {
            form,
            row_bytes: table.row_bytes()
                + lists * Lists::BLOCK_BYTES
                + slots * LIST_ENTRY_BYTES
                + lanes * size_of::<Sum>()
                + extrema.row_bytes(),
            table,
            columns: planned.columns.clone(),
            key: planned.key,
            dynamic: planned.dynamic,
            sources,
            lookups,
            holds,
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
