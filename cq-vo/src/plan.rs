//! Chooses how to maintain a query, and says what each update will do.

use cq_hypergraph::{Hypergraph, VarSet};
use cq_syntax::{AtomId, Query, RelationId};

use crate::keys::{Closure, Statistics, Widening, implied};
use crate::layout::{Node, NodeId, Source, lay_out};
use crate::search::{Goal, search};
use crate::tiers::{BOUND, EXISTENTIAL, FREE, INDEXED};
use crate::{Fraction, VariableOrder};

/// How a query is maintained. A safe rewriting is the plan whose every step is a probe.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Plan {
    pub order: VariableOrder,
    /// Children first; the last is the root.
    pub nodes: Vec<Node>,
    /// Per atom, the lookups that widen its rows before they enter a node.
    pub widenings: Vec<Vec<Widening>>,
    /// False if a search ran out of its budget, so that a better order may exist.
    pub search_complete: bool,
}

/// How a change gets from one node to the next.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// One lookup in this node.
    Probe(NodeId),
    /// A walk over the rows of `node` that refer to the changed row of `from`.
    Scan { node: NodeId, from: NodeId },
    /// A join of the changed row of `from` with the other inputs of that source of `node`.
    Join { node: NodeId, source: usize, from: NodeId },
}

impl Step {
    /// The node that it leads to.
    pub fn node(self) -> NodeId {
        let (Self::Probe(node) | Self::Scan { node, .. } | Self::Join { node, .. }) = self;
        node
    }
}

impl Plan {
    /// Plans a query with the `indexed` head variables on top. The statistics are asked only if keys
    /// could improve the plan.
    pub fn new(query: &Query, indexed: &VarSet, statistics: &dyn Statistics) -> Self {
        let graph = Hypergraph::new(query);
        let mut sets = tier_sets(query, indexed);
        let written =
            Self::search(query, graph.clone(), &sets, vec![Vec::new(); graph.edges().len()], &[]);
        if written.cost() == (Fraction::ONE, 0) {
            return written;
        }
        let mut closure = Closure::new(&graph, statistics);
        let (edges, widenings): (Vec<_>, Vec<_>) =
            graph.edges().iter().map(|edge| closure.close(&edge.variables)).unzip();
        sets = sets.map(|set| closure.close(&set).0);
        let closed =
            graph.map_edges(|edge| edges[edge.atom.index()].clone(), &sets[usize::from(FREE)]);
        if closed.edges() == graph.edges() && closed.free() == graph.free() {
            return written;
        }
        let mut implied = implied(&graph, &widenings);
        implied.retain(|&atom| statistics.is_weightless(atom));
        let closed = Self::search(query, closed, &sets, widenings, &implied);
        // A well-behaved query keeps its constant updates, whatever the exponent.
        let keeps_promise = written.cost().1 > 0 || closed.cost().1 == 0;
        let search_complete = written.search_complete && closed.search_complete;
        let best = if keeps_promise && closed.cost() < written.cost() { closed } else { written };
        Self { search_complete: search_complete || best.cost() == (Fraction::ONE, 0), ..best }
    }

    /// The plan of a given free-top order.
    pub fn with_order(order: VariableOrder) -> Self {
        let tiers = tiers(&order.query, &tier_sets(&order.query, &VarSet::default()));
        let widenings = vec![Vec::new(); order.graph.edges().len()];
        Self {
            nodes: lay_out(&order, &tiers, !order.is_canonical(), &[]),
            order,
            widenings,
            search_complete: true,
        }
    }

    fn search(
        query: &Query,
        graph: Hypergraph,
        sets: &[VarSet; 3],
        widenings: Vec<Vec<Widening>>,
        implied: &[AtomId],
    ) -> Self {
        let tiers = tiers(query, sets);
        let canonical = search(&graph, &tiers, Goal::Exponent, Fraction::ONE);
        let general = canonical.is_none();
        let found = canonical.or_else(|| search(&graph, &tiers, Goal::General, Fraction::ONE));
        let found = found.expect("without a limit, any root will do");
        let order = VariableOrder::new(query, graph, found.parents);
        let nodes = lay_out(&order, &tiers, general, implied);
        Self { nodes, order, widenings, search_complete: found.exact }
    }

    /// Small views first, then few relations whose updates are not constant.
    fn cost(&self) -> (Fraction, usize) {
        let relations = self.order.query.relations();
        (
            self.exponent(),
            relations
                .filter(|(id, relation)| relation.is_dynamic() && !self.is_constant(*id))
                .count(),
        )
    }

    /// The hypergraph that was planned: the query's, or its closure under keys.
    pub fn graph(&self) -> &Hypergraph {
        &self.order.graph
    }

    /// The positions of all nodes.
    pub fn node_ids(&self) -> impl DoubleEndedIterator<Item = NodeId> + use<> {
        (0..self.nodes.len()).map(NodeId)
    }

    /// Preprocessing takes O(N^exponent).
    pub fn exponent(&self) -> Fraction {
        let joins =
            self.nodes.iter().flat_map(|node| &node.sources).filter_map(|source| match source {
                Source::Join { exponent, .. } => Some(*exponent),
                _ => None,
            });
        joins.fold(Fraction::ONE, Ord::max)
    }

    /// Whether every update to a dynamic relation takes constant time.
    pub fn is_constant(&self, relation: RelationId) -> bool {
        let mut steps =
            self.order.query.atoms_of(relation).flat_map(|(atom, _)| self.paths(atom)).flatten();
        steps.all(|step| matches!(step, Step::Probe(_)))
    }

    /// The steps from each node that an atom feeds up to the root.
    pub fn paths(&self, atom: AtomId) -> Vec<Vec<Step>> {
        let fed = |node: &Node| {
            node.sources.iter().any(|source| matches!(source, Source::Atom(own) if *own == atom))
        };
        let path = |leaf: NodeId| {
            std::iter::successors(Some(Step::Probe(leaf)), |step: &Step| {
                self.step_from(step.node())
            })
            .collect()
        };
        self.node_ids().filter(|&node| fed(&self.nodes[node])).map(path).collect()
    }

    /// The step from a node to its parent, were the node to change.
    pub fn step_from(&self, from: NodeId) -> Option<Step> {
        // A join comes after the lookups of its free inputs, and is the step that costs.
        self.node_ids().zip(&self.nodes).skip(from.0 + 1).find_map(|(node, parent)| {
            parent.sources.iter().enumerate().rev().find_map(|(source, kind)| match kind {
                Source::Project(child) if *child == from => Some(Step::Probe(node)),
                Source::Lookup(child) if *child == from => Some(Step::Scan { node, from }),
                Source::Join { inputs, .. } if inputs.iter().any(|input| input.node == from) => {
                    Some(Step::Join { node, source, from })
                }
                _ => None,
            })
        })
    }
}

/// The variables up to each of the first three tiers.
fn tier_sets(query: &Query, indexed: &VarSet) -> [VarSet; 3] {
    let counted = query
        .atoms()
        .filter(|(_, atom)| !atom.is_existential())
        .flat_map(|(_, atom)| atom.variables());
    [indexed.clone(), query.head().iter().copied().collect(), counted.collect()]
}

fn tiers(query: &Query, sets: &[VarSet; 3]) -> Vec<u8> {
    let tier = |variable| {
        [INDEXED, FREE, BOUND].into_iter().find(|&tier| sets[usize::from(tier)].contains(variable))
    };
    query.variables().map(|variable| tier(variable).unwrap_or(EXISTENTIAL)).collect()
}
