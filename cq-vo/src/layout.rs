//! Fuses the views that Rewrite would make into the nodes that the runtime stores.
//!
//! A node is a join view together with the projections right below it. A chain of variables in
//! which nothing dynamic branches off becomes one node.

use std::cmp::Reverse;
use std::collections::HashMap;

use cq_hypergraph::{Dependencies, Edge, VarSet};
use cq_syntax::{AtomId, VarId};

use crate::cover::Traces;
use crate::node::{Input, Join, Node, NodeId, Source};
use crate::tiers::Tier;
use crate::{Fraction, VariableOrder};

/// When a dynamic atom from elsewhere in the tree filters a join. That costs it its constant update time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DynamicFilters {
    Never,
    ForALowerExponent,
    Always,
}

/// What a child of a variable offers, before it is known how its parent takes it.
struct Part {
    key: VarSet,
    dynamic: bool,
    /// What holds in its rows.
    dependencies: Dependencies,
    kind: Kind,
}

enum Kind {
    Atom(AtomId),
    /// A node not yet placed, since its parent may merge with it.
    View {
        columns: VarSet,
        sources: Vec<Source>,
        tier: Tier,
    },
    /// A join whose own variables are bound, so that only its key is stored.
    Join {
        source: Source,
        tier: Tier,
    },
}

/// What the size of a join depends on, of one input.
#[derive(Clone)]
struct Operand {
    key: VarSet,
    dynamic: bool,
    exponent: Fraction,
    dependencies: Dependencies,
}

#[derive(Clone, Copy)]
struct JoinBound {
    exponent: Fraction,
    /// The input from which to load the join.
    first: usize,
}

pub(crate) struct Layout<'a> {
    pub(crate) order: &'a VariableOrder,
    pub(crate) tiers: &'a [Tier],
    /// Per atom.
    pub(crate) dependencies: &'a [Dependencies],
    pub(crate) dynamic_filters: DynamicFilters,
    /// The atoms that need no place in the tree.
    pub(crate) implied: &'a [AtomId],
    pub(crate) nodes: Vec<Node>,
}

fn post_order(nodes: &[Node], id: NodeId, ordered: &mut Vec<Node>) -> NodeId {
    let mut node = nodes[id].clone();
    let mut moved = HashMap::new();
    for source in &mut node.sources {
        let children: Vec<&mut NodeId> = match source {
            Source::Atom(_) => Vec::new(),
            Source::Project(child) | Source::Lookup(child) => vec![child],
            Source::Join(join) => join.inputs.iter_mut().map(|input| &mut input.node).collect(),
        };
        for child in children {
            *child = *moved.entry(*child).or_insert_with(|| post_order(nodes, *child, ordered));
        }
    }
    ordered.push(node);
    NodeId(ordered.len() - 1)
}

/// Per part, whether it makes rows of the bag's node; the others are looked up. `None` if it takes
/// a join to make them.
///
/// A scan walks dead rows too, so a key bounds it only if the rows of every maker have that key.
fn makers(bag: &VarSet, parts: &[Part], all: &Dependencies) -> Option<Vec<bool>> {
    let covers = |part: &Part| part.key == *bag;
    let keyed_scans: Vec<&Part> =
        parts.iter().filter(|part| part.dynamic && all.determine(&part.key, bag)).collect();
    let bounds_scans =
        |part: &Part| keyed_scans.iter().all(|scan| part.dependencies.determine(&scan.key, bag));
    // Static parts make the rows only if nothing dynamic can.
    let makers: Vec<bool> = if parts.iter().any(|part| part.dynamic && covers(part)) {
        parts.iter().map(|part| part.dynamic && covers(part) && bounds_scans(part)).collect()
    } else if parts.iter().all(|part| !covers(part) || bounds_scans(part)) {
        parts.iter().map(covers).collect()
    } else {
        return None;
    };
    makers.contains(&true).then_some(makers)
}

impl Layout<'_> {
    /// The nodes of a free-top order. The last is the root, which has no columns.
    pub(crate) fn lay_out(mut self) -> Vec<Node> {
        let none = VarSet::default();
        let parts = self.parts(None);
        let sources = parts.into_iter().map(|part| {
            let is_maker = part.dynamic;
            self.source(part, is_maker)
        });
        let sources = sources.collect();
        let root = self.place(&none, &none, sources, Tier::Free);
        self.nodes[root].dynamic = true;
        let mut ordered = Vec::new();
        post_order(&self.nodes, root, &mut ordered);
        ordered
    }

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
                dependencies: self.dependencies[edge.atom.index()].clone(),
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
        let key = self.order.dep(variable);
        let bag = self.order.bag(variable);
        let tier = self.tiers[variable.index()];
        let dynamic = parts.iter().any(|part| part.dynamic);
        let dependencies: Dependencies = parts.iter().map(|part| &part.dependencies).collect();
        let Some(makers) = makers(&bag, &parts, &dependencies) else {
            return self.join(variable, parts);
        };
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
            None => {
                let sources = parts.into_iter().zip(makers);
                let sources = sources.map(|(part, is_maker)| self.source(part, is_maker));
                Kind::View { sources: sources.collect(), columns: bag, tier }
            }
        };
        Part { key, dynamic, dependencies, kind }
    }

    /// A static view is looked up even if it is a maker. Its keys are then the node's rows.
    fn source(&mut self, part: Part, is_maker: bool) -> Source {
        match &part.kind {
            Kind::Atom(atom) if is_maker => Source::Atom(*atom),
            Kind::Join { source, .. } if is_maker => source.clone(),
            Kind::View { .. } if is_maker && part.dynamic => Source::Project(self.node(part)),
            _ => Source::Lookup(self.keyed(part)),
        }
    }

    /// The rows of the variable's bag come from a worst-case optimal join.
    fn join(&mut self, variable: VarId, parts: Vec<Part>) -> Part {
        let bag = self.order.bag(variable);
        let tier = self.tiers[variable.index()];
        let mut inputs: Vec<Input> =
            parts.into_iter().map(|part| Input { node: self.keyed(part), filter: false }).collect();
        let own: Vec<Operand> = inputs.iter().map(|input| self.operand(input.node)).collect();

        let fixed = self.filters(variable, &own, false);
        let all = self.filters(variable, &own, true);
        let bound = |filters: &[&Edge]| self.join_bound(variable, &own, filters);
        let filters = match self.dynamic_filters {
            DynamicFilters::Always => all,
            DynamicFilters::ForALowerExponent if bound(&all).exponent < bound(&fixed).exponent => {
                all
            }
            _ => fixed,
        };
        let JoinBound { exponent, first } = bound(&filters);
        for edge in filters {
            let trace = &edge.variables & &bag;
            let node = self.place(&trace, &trace, vec![Source::Atom(edge.atom)], Tier::Existential);
            inputs.push(Input { node, filter: true });
        }

        let nodes = || inputs.iter().map(|input| &self.nodes[input.node]);
        let dynamic = nodes().any(|node| node.dynamic);
        let dependencies = nodes().map(|node| &node.dependencies).collect();
        // Enumeration and the change feed reach free children by lookups, beside the join.
        let free = inputs
            .iter()
            .filter(|input| self.nodes[input.node].free)
            .map(|input| Source::Lookup(input.node));
        let mut sources: Vec<Source> = free.collect();
        let columns = self.top_down(&bag);
        let source =
            Source::Join(Join { inputs, columns, weighted: tier.is_counted(), exponent, first });
        let kind = if tier.is_free() {
            sources.push(source);
            Kind::View { columns: bag, sources, tier }
        } else {
            Kind::Join { source, tier }
        };
        Part { key: self.order.dep(variable), dynamic, dependencies, kind }
    }

    fn operand(&self, id: NodeId) -> Operand {
        let node = &self.nodes[id];
        Operand {
            key: node.key_set(),
            dynamic: node.dynamic,
            exponent: node.exponent,
            dependencies: node.dependencies.clone(),
        }
    }

    fn filter_operand(&self, edge: &Edge, bag: &VarSet) -> Operand {
        Operand {
            key: &edge.variables & bag,
            dynamic: edge.dynamic,
            exponent: Fraction::ONE,
            dependencies: self.dependencies[edge.atom.index()].within(bag),
        }
    }

    /// The atoms outside a variable's subtree that would tell its join something new: they tie variables
    /// together that no input does, or have a key that none has.
    fn filters<'e>(&self, variable: VarId, own: &[Operand], with_dynamic: bool) -> Vec<&'e Edge>
    where
        Self: 'e,
    {
        let bag = self.order.bag(variable);
        let subtree = self.order.subtree(variable);
        let edges = self.order.graph.edges().iter();
        let mut outside: Vec<&Edge> = edges
            .filter(|edge| !edge.variables.intersects(subtree) && (!edge.dynamic || with_dynamic))
            .collect();
        outside.sort_by_key(|edge| (Reverse((&edge.variables & &bag).len()), edge.dynamic));
        let mut operands = own.to_vec();
        outside.retain(|edge| {
            let filter = self.filter_operand(edge, &bag);
            let implies = |other: &Operand| {
                let mut keys = filter.dependencies.iter();
                filter.key.is_subset(&other.key)
                    && (other.exponent <= Fraction::ONE || filter.key.len() < 2)
                    && keys.all(|own| other.dependencies.determine(&own.key, &own.determined))
            };
            let is_new = !operands.iter().any(implies);
            if is_new {
                operands.push(filter);
            }
            is_new
        });
        outside
    }

    fn join_bound(&self, variable: VarId, own: &[Operand], filters: &[&Edge]) -> JoinBound {
        let bag = self.order.bag(variable);
        let subtree = self.order.subtree(variable);
        let mut operands = own.to_vec();
        operands.extend(filters.iter().map(|edge| self.filter_operand(edge, &bag)));

        // The AGM bound holds from any start. An input of linear size is as good as an atom.
        let below =
            self.order.graph.edges().iter().filter(|edge| edge.variables.intersects(subtree));
        let linear = operands.iter().filter(|operand| operand.exponent <= Fraction::ONE);
        let sets = (below.map(|edge| (edge.variables.clone(), edge.atom)))
            .chain(linear.map(|operand| (operand.key.clone(), AtomId::new(0))));
        let cover = Traces::of_sets(sets, &bag).cover().value;
        let first = operands.iter().position(|operand| operand.dynamic).unwrap_or(0);
        let mut best = JoinBound { exponent: cover, first };

        // If the keys extend each row of one input in at most one way, the join is no larger than that.
        let all: Dependencies = operands.iter().map(|operand| &operand.dependencies).collect();
        for (input, operand) in operands.iter().enumerate() {
            if operand.exponent < best.exponent && all.determine(&operand.key, &bag) {
                best = JoinBound { exponent: operand.exponent, first: input };
            }
        }
        best
    }

    fn node(&mut self, Part { key, kind, .. }: Part) -> NodeId {
        match kind {
            Kind::Atom(atom) => self.place(&key, &key, vec![Source::Atom(atom)], Tier::Bound),
            Kind::Join { source, .. } => self.place(&key, &key, vec![source], Tier::Bound),
            Kind::View { columns, sources, tier } => self.place(&columns, &key, sources, tier),
        }
    }

    /// A node that can be looked up by the part's key. A static node always can.
    fn keyed(&mut self, part: Part) -> NodeId {
        let key = part.key.clone();
        let wider = part.dynamic && matches!(part.kind, Kind::View { .. });
        let node = self.node(part);
        if !wider {
            return node;
        }
        let tier = if self.nodes[node].free { Tier::Free } else { Tier::Bound };
        self.place(&key, &key, vec![Source::Project(node)], tier)
    }

    fn place(
        &mut self,
        columns: &VarSet,
        key: &VarSet,
        mut sources: Vec<Source>,
        tier: Tier,
    ) -> NodeId {
        sources.sort_by_key(|source| !matches!(source, Source::Lookup(_)));
        let dynamic = sources.iter().any(|source| match source {
            Source::Atom(atom) => self.order.graph.edges()[atom.index()].dynamic,
            _ => source.children().iter().any(|&child| self.nodes[child].dynamic),
        });
        let of_source =
            |source: &Source| source.dependencies(columns, &self.nodes, self.dependencies);
        let of_sources: Vec<Dependencies> = sources.iter().map(of_source).collect();
        let mut node = Node {
            columns: self.top_down(columns),
            key: key.len(),
            sources,
            dynamic,
            free: tier.is_free(),
            weighted: tier.is_counted(),
            exponent: Fraction::whole(0),
            dependencies: of_sources.iter().flat_map(Dependencies::iter).cloned().collect(),
        };
        if !columns.is_empty() {
            let exponents = node.makers(&self.nodes).into_iter().map(|source| match source {
                Source::Atom(_) => Fraction::ONE,
                Source::Project(child) | Source::Lookup(child) => self.nodes[*child].exponent,
                Source::Join(join) => join.exponent,
            });
            node.exponent = exponents.max().unwrap_or(Fraction::ONE);
        }
        self.nodes.push(node);
        NodeId(self.nodes.len() - 1)
    }

    fn top_down(&self, set: &VarSet) -> Vec<VarId> {
        let mut columns: Vec<VarId> = set.iter().collect();
        columns.sort_by_key(|&variable| self.order.depth(variable));
        columns
    }
}
