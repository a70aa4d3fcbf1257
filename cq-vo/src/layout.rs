//! Fuses the views that Rewrite would make into the nodes that the runtime stores.
//!
//! A node is a join view together with the projections right below it. A chain of variables in
//! which nothing dynamic branches off becomes one node.

use std::collections::HashMap;

use cq_hypergraph::{Edge, VarSet};
use cq_syntax::{AtomId, VarId};

use crate::cover::Traces;
use crate::tiers::{BOUND, EXISTENTIAL};
use crate::{Fraction, VariableOrder};

/// A position in a plan's nodes. They are in post-order, so a subtree is a range that ends in its root.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub usize);

macro_rules! index_by_node {
    ($($list:ty),*) => {$(
        impl<T> std::ops::Index<NodeId> for $list {
            type Output = T;
            #[inline(always)]
            fn index(&self, id: NodeId) -> &T { &self[id.0] }
        }

        impl<T> std::ops::IndexMut<NodeId> for $list {
            #[inline(always)]
            fn index_mut(&mut self, id: NodeId) -> &mut T { &mut self[id.0] }
        }
    )*};
}

index_by_node!([T], Vec<T>);

/// A stored view. A row is *live* when every source supports it.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Node {
    /// Top-down in the order, so the columns shared with the parent come first.
    pub columns: Vec<VarId>,
    /// How many columns it shares with its parent.
    pub key: usize,
    /// Lookups come first.
    pub sources: Vec<Source>,
    pub dynamic: bool,
    /// Whether enumeration visits it.
    pub free: bool,
    /// False if only the existence of its rows matters to its parent, and not their number.
    pub weighted: bool,
    /// It has O(N^exponent) rows.
    pub exponent: Fraction,
}

/// What supports a node's rows.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub enum Source {
    /// The rows of an atom, cut to the node's columns.
    Atom(AtomId),
    /// A dynamic child whose key is the node's columns. Its changes probe one row.
    Project(NodeId),
    /// A static child, or a dynamic one whose columns are only some of the node's, so that its
    /// changes scan the rows that refer to it.
    Lookup(NodeId),
    /// The join of the inputs' keys, cut to the node's columns.
    Join { inputs: Vec<Input>, columns: Vec<VarId>, weighted: bool, exponent: Fraction },
}

/// One input of a join.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Input {
    pub node: NodeId,
    /// Whether it only prunes the join: a copy of an atom that has its place elsewhere in the tree.
    pub filter: bool,
}

/// What a child of a variable offers, before it is known how its parent takes it.
struct Part {
    key: VarSet,
    dynamic: bool,
    kind: Kind,
}

enum Kind {
    Atom(AtomId),
    /// A node not yet placed, since its parent may merge with it.
    View {
        columns: VarSet,
        sources: Vec<Source>,
        tier: u8,
    },
    /// A join whose own variables are bound, so that only its key is stored.
    Join {
        source: Source,
        tier: u8,
    },
}

struct Layout<'a> {
    order: &'a VariableOrder,
    tiers: &'a [u8],
    /// Whether a dynamic atom may filter a join, which costs it its constant update time.
    dynamic_filters: bool,
    /// The atoms that need no place in the tree.
    implied: &'a [AtomId],
    nodes: Vec<Node>,
}

/// The nodes of a free-top order. The last is the root, which has no columns.
pub(crate) fn lay_out(
    order: &VariableOrder,
    tiers: &[u8],
    dynamic_filters: bool,
    implied: &[AtomId],
) -> Vec<Node> {
    let mut layout = Layout { order, tiers, dynamic_filters, implied, nodes: Vec::new() };
    let none = VarSet::default();
    let parts = layout.parts(None);
    let sources = layout.sources(&none, parts, true);
    let root = layout.place(&none, &none, sources, 0);
    layout.nodes[root].dynamic = true;
    let mut ordered = Vec::new();
    post_order(&layout.nodes, root, &mut ordered);
    ordered
}

fn post_order(nodes: &[Node], id: NodeId, ordered: &mut Vec<Node>) -> NodeId {
    let (mut node, mut moved) = (nodes[id].clone(), HashMap::new());
    for source in &mut node.sources {
        let children: Vec<&mut NodeId> = match source {
            Source::Atom(_) => Vec::new(),
            Source::Project(child) | Source::Lookup(child) => vec![child],
            Source::Join { inputs, .. } => inputs.iter_mut().map(|input| &mut input.node).collect(),
        };
        for child in children {
            *child = *moved.entry(*child).or_insert_with(|| post_order(nodes, *child, ordered));
        }
    }
    ordered.push(node);
    NodeId(ordered.len() - 1)
}

impl Source {
    /// The nodes that it reads.
    pub fn children(&self) -> Vec<NodeId> {
        match self {
            Self::Atom(_) => Vec::new(),
            Self::Project(child) | Self::Lookup(child) => vec![*child],
            Self::Join { inputs, .. } => inputs.iter().map(|input| input.node).collect(),
        }
    }
}

impl Layout<'_> {
    fn parts(&mut self, parent: Option<VarId>) -> Vec<Part> {
        let order = self.order;
        let edges = order
            .atoms_under(parent)
            .filter(|atom| !self.implied.contains(atom))
            .map(|atom| &order.graph.edges()[atom.index()]);
        let mut parts: Vec<Part> = edges
            .map(|edge| Part {
                key: edge.variables.clone(),
                dynamic: edge.dynamic,
                kind: Kind::Atom(edge.atom),
            })
            .collect();
        for child in order.children(parent) {
            let below = self.parts(Some(child));
            parts.push(self.part(child, below));
        }
        parts
    }

    fn part(&mut self, variable: VarId, mut parts: Vec<Part>) -> Part {
        let (key, bag, tier) =
            (self.order.dep(variable), self.order.bag(variable), self.tiers[variable.index()]);
        let dynamic = parts.iter().any(|part| part.dynamic);
        if !parts.iter().any(|part| part.key == bag) {
            return self.join(variable, parts);
        }
        let merges = |part: &Part| {
            part.key == bag
                && part.dynamic == dynamic
                && match part.kind {
                    Kind::View { tier: below, .. } => below == tier,
                    Kind::Join { tier: below, .. } => below == tier && parts.len() == 1,
                    Kind::Atom(_) => false,
                }
        };
        let merged = parts
            .iter()
            .position(merges)
            .filter(|_| parts.iter().filter(|part| part.dynamic).count() <= 1);
        let kind = match merged.map(|at| parts.remove(at).kind) {
            Some(Kind::View { columns, mut sources, .. }) => {
                sources.extend(parts.into_iter().map(|part| Source::Lookup(self.node(part))));
                Kind::View { columns, sources, tier }
            }
            Some(join) => join,
            None => Kind::View { sources: self.sources(&bag, parts, false), columns: bag, tier },
        };
        Part { key, dynamic, kind }
    }

    /// The sources of a node whose columns some part covers, or of the root.
    fn sources(&mut self, columns: &VarSet, parts: Vec<Part>, root: bool) -> Vec<Source> {
        // Static atoms make the rows only if nothing dynamic does. Otherwise they are looked up.
        let driven = root || parts.iter().any(|part| part.dynamic && part.key == *columns);
        let source = |part: Part| match (part.key == *columns, part.dynamic, &part.kind) {
            (true, dynamic, Kind::Atom(atom)) if dynamic || !driven => Source::Atom(*atom),
            (true, dynamic, Kind::Join { source, .. }) if dynamic || !driven => source.clone(),
            (true, true, _) => Source::Project(self.node(part)),
            _ => Source::Lookup(self.keyed(part)),
        };
        parts.into_iter().map(source).collect()
    }

    /// No part covers the variable's bag, so its rows come from a worst-case optimal join.
    fn join(&mut self, variable: VarId, parts: Vec<Part>) -> Part {
        let order = self.order;
        let (bag, tier) = (order.bag(variable), self.tiers[variable.index()]);
        let below = |edge: &Edge| edge.variables.intersects(order.subtree(variable));
        let cost = |dynamic: bool| {
            Traces::new(
                order.graph.edges().iter().filter(|edge| below(edge) || !edge.dynamic || dynamic),
                &bag,
            )
            .cover()
            .value
        };
        let with_dynamic = self.dynamic_filters && cost(true) < cost(false);

        let mut covered: Vec<VarSet> = parts.iter().map(|part| part.key.clone()).collect();
        let mut inputs: Vec<Input> =
            parts.into_iter().map(|part| Input { node: self.keyed(part), filter: false }).collect();
        let mut filters: Vec<&Edge> = order
            .graph
            .edges()
            .iter()
            .filter(|edge| !below(edge) && (!edge.dynamic || with_dynamic))
            .collect();
        filters
            .sort_by_key(|edge| (std::cmp::Reverse((&edge.variables & &bag).len()), edge.dynamic));
        for edge in filters {
            let trace = &edge.variables & &bag;
            if !covered.iter().any(|set| trace.is_subset(set)) {
                inputs.push(Input {
                    node: self.place(&trace, &trace, vec![Source::Atom(edge.atom)], EXISTENTIAL),
                    filter: true,
                });
                covered.push(trace);
            }
        }

        let dynamic = inputs.iter().any(|input| self.nodes[input.node].dynamic);
        // Enumeration and the change feed reach free children by lookups, beside the join.
        let free = inputs
            .iter()
            .filter(|input| self.nodes[input.node].free)
            .map(|input| Source::Lookup(input.node));
        let mut sources: Vec<Source> = free.collect();
        let source = Source::Join {
            inputs,
            columns: self.top_down(&bag),
            weighted: tier < EXISTENTIAL,
            exponent: cost(with_dynamic),
        };
        let kind = if tier < BOUND {
            sources.push(source);
            Kind::View { columns: bag, sources, tier }
        } else {
            Kind::Join { source, tier }
        };
        Part { key: order.dep(variable), dynamic, kind }
    }

    fn node(&mut self, Part { key, kind, .. }: Part) -> NodeId {
        match kind {
            Kind::Atom(atom) => self.place(&key, &key, vec![Source::Atom(atom)], BOUND),
            Kind::Join { source, .. } => self.place(&key, &key, vec![source], BOUND),
            Kind::View { columns, sources, tier } => self.place(&columns, &key, sources, tier),
        }
    }

    /// A node that can be looked up by the part's key. A static node always can.
    fn keyed(&mut self, part: Part) -> NodeId {
        let (key, wider) =
            (part.key.clone(), part.dynamic && matches!(part.kind, Kind::View { .. }));
        let node = self.node(part);
        if wider {
            self.place(
                &key,
                &key,
                vec![Source::Project(node)],
                if self.nodes[node].free { 0 } else { BOUND },
            )
        } else {
            node
        }
    }

    fn place(
        &mut self,
        columns: &VarSet,
        key: &VarSet,
        mut sources: Vec<Source>,
        tier: u8,
    ) -> NodeId {
        sources.sort_by_key(|source| !matches!(source, Source::Lookup(_)));
        let dynamic = sources.iter().any(|source| match source {
            Source::Atom(atom) => self.order.graph.edges()[atom.index()].dynamic,
            _ => source.children().iter().any(|&child| self.nodes[child].dynamic),
        });
        // Rows come from the sources that cover the node; a static child does so only by itself.
        let makers = sources.iter().filter_map(|source| match source {
            Source::Atom(_) => Some(Fraction::ONE),
            Source::Project(child) => Some(self.nodes[*child].exponent),
            Source::Join { exponent, .. } => Some(*exponent),
            Source::Lookup(_) => None,
        });
        let seeds = || {
            sources.iter().filter_map(|source| match source {
                Source::Lookup(child) if self.nodes[*child].key == columns.len() => {
                    Some(self.nodes[*child].exponent)
                }
                _ => None,
            })
        };
        let exponent = if columns.is_empty() {
            Fraction::whole(0)
        } else {
            makers.max().or_else(|| seeds().max()).unwrap_or(Fraction::ONE)
        };
        self.nodes.push(Node {
            columns: self.top_down(columns),
            key: key.len(),
            sources,
            dynamic,
            free: tier < BOUND,
            weighted: tier < EXISTENTIAL,
            exponent,
        });
        NodeId(self.nodes.len() - 1)
    }

    fn top_down(&self, set: &VarSet) -> Vec<VarId> {
        let mut columns: Vec<VarId> = set.iter().collect();
        columns.sort_by_key(|&variable| self.order.depth(variable));
        columns
    }
}
