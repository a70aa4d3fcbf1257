//! The way of an atom's rows to the first node that stores them.
//!
//! On that way a row is widened by static keys, and meets the static children of the nodes that are
//! not stored. All of that is lookups, whose results fill the slots of a *wide row*. It begins with
//! what the node stores: its columns, and the links of its free children if it is no table.

use cq_storage::{Repeats, Table};
use cq_syntax::{AtomId, RelationId, VarId};
use cq_vo::{NodeId, Plan, VarSet, Widening};

use crate::compile::{Entrance, Holder, entrances};
use crate::dependency::Dependency;
use crate::node::{Edge, Form, Kind, Node, Role};

/// The most tables beyond its target that a leaf asks the memory for.
pub(crate) const MAX_AHEAD: usize = 4;

#[derive(Clone, Debug)]
pub(crate) struct Leaf {
    pub(crate) relation: RelationId,
    /// The first node that stores its rows, and the source of that node through which they come.
    pub(crate) node: NodeId,
    pub(crate) source: usize,
    pub(crate) target: Target,
    /// The words in a wide row.
    pub(crate) width: usize,
    /// The slot of each of the relation's columns.
    pub(crate) slots: Vec<usize>,
    pub(crate) lookups: Vec<Lookup>,
    /// The static groups whose totals a row's annotation is multiplied by.
    pub(crate) factors: Vec<Factor>,
    /// Whether the node takes annotations from its rows.
    pub(crate) is_annotated: bool,
    /// The tables that a change of the node's row is likely to reach. They fill no slot.
    pub(crate) ahead: Vec<Lookup>,
    /// If it keeps the relation's rows.
    pub(crate) holding: Option<Holding>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Target {
    Table,
    Buckets,
    /// A static node that needs no table, since nothing else supports its rows.
    Freezer,
}

impl Target {
    /// Where the rows go that come to a node through this source.
    fn of(node: &Node, source: usize) -> Self {
        if node.bucket_leaf().is_some() {
            return Self::Buckets;
        }
        let is_only_support = node.sources.len() == node.lookups + 1;
        // A freezer adds up repeats. If they must count once, a table has to merge them first.
        let may_repeat = node.sources[source].role == Role::Local || node.role == Role::Exists;
        if !node.dynamic && is_only_support && may_repeat { Self::Freezer } else { Self::Table }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Holding {
    pub(crate) repeats: Repeats,
    /// The rows that a lookup keeps out of the buckets, by their slots. Field 0 is their copies.
    pub(crate) strays: Table,
}

#[derive(Clone, Debug)]
pub(crate) struct Lookup {
    pub(crate) via: Via,
    pub(crate) key: Vec<usize>,
    /// The slots for what it finds.
    pub(crate) found: Vec<usize>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Via {
    /// The dependency with this number, which gives values.
    Dependency(usize),
    /// A node. A static one gives a link, or if it is inlined a value.
    Node(NodeId),
}

impl Via {
    /// The table that is searched, unless its node is still to be loaded.
    #[inline(always)]
    pub(crate) fn table<'a>(
        self,
        nodes: &'a [Node],
        dependencies: &'a [Dependency],
    ) -> Option<&'a Table> {
        match self {
            Self::Dependency(number) => Some(&dependencies[number].table),
            Self::Node(id) => {
                let node = nodes.get(id.0)?;
                Some(node.frozen().map_or(&node.table, |frozen| &frozen.keys))
            }
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Factor {
    pub(crate) node: NodeId,
    pub(crate) link: usize,
}

/// What a slot of a wide row holds.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Content {
    Variable(VarId),
    Link(NodeId),
}

/// The slots of a wide row, given out in the order in which they are asked for.
#[derive(Default)]
struct Slots(Vec<Content>);

impl Slots {
    fn of(&mut self, content: Content) -> usize {
        if let Some(slot) = self.0.iter().position(|known| *known == content) {
            return slot;
        }
        self.0.push(content);
        self.0.len() - 1
    }

    fn of_all(&mut self, variables: impl IntoIterator<Item = VarId>) -> Vec<usize> {
        variables.into_iter().map(|variable| self.of(Content::Variable(variable))).collect()
    }
}

fn variables(plan: &Plan, atom: AtomId) -> Vec<VarId> {
    plan.order.query().atom(atom).variables().collect()
}

/// All leaves, with those that hold rows first, and the dependencies that they look up, still empty.
pub(crate) fn compile(
    plan: &Plan,
    nodes: &[Node],
    holders: &[Holder],
    only_grows: &dyn Fn(AtomId) -> bool,
) -> (Vec<Leaf>, Vec<Dependency>) {
    let mut dependencies = Vec::new();
    let mut leaves: Vec<Leaf> = entrances(plan)
        .map(|entrance| {
            let holder = holders.iter().find(|holder| holder.entrance == entrance);
            let is_endless = holder.is_none()
                && only_grows(entrance.atom)
                && plan.order.query().relation_of(entrance.atom).is_dynamic();
            let filters = if is_endless {
                all_filters(plan, entrance.atom)
            } else {
                widened_filters(plan, entrance.atom)
            };
            leaf(plan, nodes, entrance, holder, &filters, &mut dependencies)
        })
        .collect();
    leaves.sort_by_key(|leaf| leaf.holding.is_none());
    (leaves, dependencies)
}

fn leaf(
    plan: &Plan,
    nodes: &[Node],
    entrance: Entrance,
    holder: Option<&Holder>,
    filters: &[Widening],
    dependencies: &mut Vec<Dependency>,
) -> Leaf {
    // `passed` is the nodes whose lookups the leaf makes: those without a table, from the atom upward.
    let mut passed = Vec::new();
    let mut id = entrance.node;
    let mut source = entrance.source;
    while matches!(nodes[id].form, Form::Transient)
        && let Some(parent) = nodes[id].parent
        && let Edge::Probe { source: next, .. } = nodes[id].edge
    {
        passed.push(id);
        id = parent;
        source = next;
    }
    let node = &nodes[id];
    let is_annotated = node.sources[source].role == Role::Local;
    let target = Target::of(node, source);
    let mut slots = Slots::default();
    slots.of_all(node.columns.iter().copied());
    if target != Target::Table {
        passed.push(id);
        for child in node.free_children() {
            slots.of(Content::Link(child.node));
        }
    }

    let mut lookups = Vec::new();
    let mut factors = Vec::new();
    for widening in plan.widenings[entrance.atom.index()].iter().chain(filters) {
        let via = Via::Dependency(find_or_add(plan, widening, dependencies));
        lookups.push(Lookup {
            via,
            key: slots.of_all(widening.key.iter()),
            found: slots.of_all(widening.added.iter()),
        });
    }
    for node in passed.iter().map(|&id| &nodes[id]) {
        for source in &node.sources {
            let Kind::Lookup { child, ref key } = source.kind else { continue };
            let key = slots.of_all(key.iter().map(|&column| node.columns[column]));
            let link = slots.of(Content::Link(child));
            lookups.push(Lookup { via: Via::Node(child), key, found: vec![link] });
            if is_annotated && source.role == Role::Local {
                factors.push(Factor { node: child, link });
            }
        }
    }
    let own = slots.of_all(variables(plan, entrance.atom));
    Leaf {
        relation: plan.order.query().atom(entrance.atom).relation(),
        node: id,
        source,
        target,
        width: slots.0.len().max(1),
        slots: own,
        lookups,
        factors,
        is_annotated,
        ahead: if target == Target::Table { ahead(nodes, id) } else { Vec::new() },
        holding: holder.map(|holder| Holding {
            repeats: holder.repeats,
            strays: Table::new(node.columns.len(), 1),
        }),
    }
}

/// Tests a widened row against each other static atom, on the variables that they share. A row that
/// fails one is in no result, and an endless stream of such rows must leave nothing behind.
fn all_filters(plan: &Plan, own: AtomId) -> Vec<Widening> {
    let query = plan.order.query();
    let widenings = &plan.widenings[own.index()];
    let given: VarSet = variables(plan, own).into_iter().collect();
    let known = widenings.iter().fold(given, |known, widening| &known | &widening.added);
    let is_other =
        |atom: AtomId| atom != own && widenings.iter().all(|widening| widening.via != atom);
    let atoms = query
        .atoms()
        .map(|(atom, _)| atom)
        .filter(|&atom| is_other(atom) && !query.relation_of(atom).is_dynamic());
    let all = atoms.map(|via| Widening {
        via,
        key: &VarSet::from_iter(variables(plan, via)) & &known,
        added: VarSet::default(),
    });
    all.filter(|filter| !filter.key.is_empty()).collect()
}

/// Those on whole atoms that only widening has made possible. A row that fails one would else be
/// stored all the way up to that atom's node.
fn widened_filters(plan: &Plan, own: AtomId) -> Vec<Widening> {
    let given: VarSet = variables(plan, own).into_iter().collect();
    let mut filters = all_filters(plan, own);
    filters.retain(|filter| {
        filter.key.len() == variables(plan, filter.via).len() && !filter.key.is_subset(&given)
    });
    filters
}

/// The number of a widening's dependency, which all leaves share.
fn find_or_add(plan: &Plan, widening: &Widening, dependencies: &mut Vec<Dependency>) -> usize {
    if let Some(number) = dependencies.iter().position(|known| known.widening == *widening) {
        return number;
    }
    dependencies.push(Dependency::new(plan, widening));
    dependencies.len() - 1
}

/// What a new row of this node looks up, and the nodes above that it probes.
fn ahead(nodes: &[Node], id: NodeId) -> Vec<Lookup> {
    let lookup = |node, key| Lookup { via: Via::Node(node), key, found: Vec::new() };
    let lookups = nodes[id].sources.iter().filter_map(|source| match &source.kind {
        Kind::Lookup { child, key } => Some(lookup(*child, key.clone())),
        _ => None,
    });
    let probed =
        |&id: &NodeId| nodes[id].parent.filter(|_| matches!(nodes[id].edge, Edge::Probe { .. }));
    // A parent's columns are the first of its child's.
    let parents = std::iter::successors(probed(&id), probed)
        .map(|node| lookup(node, (0..nodes[node].columns.len()).collect()));
    lookups.chain(parents).filter(|ahead| !ahead.key.is_empty()).take(MAX_AHEAD).collect()
}
