//! How a query is maintained, and what each update will do.

use cq_hypergraph::{Dependencies, Hypergraph, VarSet};
use cq_syntax::{AtomId, RelationId};

use crate::keys::Widening;
use crate::node::{Join, Node, NodeId, Source};
use crate::{Fraction, VariableOrder};

/// How a query is maintained. A safe rewriting is the plan whose every step is a probe.
#[derive(Clone, Debug)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct Plan {
    pub order: VariableOrder,
    /// Children first; the last is the root.
    pub nodes: Vec<Node>,
    /// Per atom, the lookups that widen its rows before they enter a node.
    pub widenings: Vec<Vec<Widening>>,
    /// Per atom, what holds in its widened rows.
    pub dependencies: Vec<Dependencies>,
    /// The variables that are free here, although the result lacks them and its own may not fix them
    /// for good. So one step can remove a tuple and add another that gives the same row.
    pub hidden: VarSet,
    /// False if a search ran out of its budget, so that a better order may exist.
    pub search_complete: bool,
}

/// How a change gets from one node to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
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

/// The rows that a scan or a join goes through.
#[derive(Clone, Debug)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct Walk {
    /// The variables that the changed row fixes, and those of a row that it reaches.
    pub known: VarSet,
    pub wanted: VarSet,
    /// The rows come from the join of one or more groups of atoms.
    pub origins: Vec<Origin>,
}

/// Some atoms, and what holds in their join.
#[derive(Clone, Debug)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct Origin {
    pub atoms: Vec<AtomId>,
    pub dependencies: Dependencies,
}

impl Walk {
    /// Whether keys let it reach at most one row, which makes it as good as a probe.
    pub fn is_single(&self) -> bool {
        self.origins.iter().all(|origin| origin.dependencies.determine(&self.known, &self.wanted))
    }
}

impl Plan {
    /// The hypergraph that was planned: the query's, or its closure under static keys.
    pub fn graph(&self) -> &Hypergraph {
        &self.order.graph
    }

    /// The positions of all nodes.
    pub fn node_ids(&self) -> impl DoubleEndedIterator<Item = NodeId> + use<> {
        (0..self.nodes.len()).map(NodeId)
    }

    /// The joins among the sources of all nodes.
    pub fn joins(&self) -> impl Iterator<Item = &Join> {
        self.nodes.iter().flat_map(|node| &node.sources).filter_map(|source| match source {
            Source::Join(join) => Some(join),
            _ => None,
        })
    }

    /// Preprocessing takes O(N^exponent).
    pub fn exponent(&self) -> Fraction {
        self.joins().map(|join| join.exponent).fold(Fraction::ONE, Ord::max)
    }

    /// Whether every update to a dynamic relation reaches one row at each step.
    pub fn is_constant(&self, relation: RelationId) -> bool {
        self.steps(relation).all(|step| self.walk(step).is_none_or(|walk| walk.is_single()))
    }

    /// All steps that an update to a relation takes.
    pub fn steps(&self, relation: RelationId) -> impl Iterator<Item = Step> {
        self.order.query.atoms_of(relation).flat_map(|(atom, _)| self.paths(atom)).flatten()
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
                Source::Join(join) if join.inputs.iter().any(|input| input.node == from) => {
                    Some(Step::Join { node, source, from })
                }
                _ => None,
            })
        })
    }

    /// What a step goes through; `None` for a probe.
    pub fn walk(&self, step: Step) -> Option<Walk> {
        let node = &self.nodes[step.node()];
        let (from, wanted, origins) = match step {
            Step::Probe(_) => return None,
            Step::Scan { from, .. } => {
                let columns = node.column_set();
                let origin = |source: &Source| Origin {
                    atoms: self.atoms_under(source),
                    dependencies: source.dependencies(&columns, &self.nodes, &self.dependencies),
                };
                let origins = node.makers(&self.nodes).into_iter().map(origin).collect();
                (from, columns, origins)
            }
            Step::Join { source, from, .. } => {
                let Source::Join(join) = &node.sources[source] else { return None };
                let others = join.inputs.iter().map(|input| input.node).filter(|&own| own != from);
                let atoms = others.clone().flat_map(|own| self.atoms_under(&Source::Lookup(own)));
                let dependencies = others.map(|own| &self.nodes[own].dependencies).collect();
                let origin = Origin { atoms: atoms.collect(), dependencies };
                (from, join.columns.iter().copied().collect(), vec![origin])
            }
        };
        Some(Walk { known: self.nodes[from].key_set(), wanted, origins })
    }

    /// The atoms whose rows a source is made from, filters included.
    pub fn atoms_under(&self, source: &Source) -> Vec<AtomId> {
        if let Source::Atom(atom) = source {
            return vec![*atom];
        }
        let below = source.children().into_iter().flat_map(|child| &self.nodes[child].sources);
        let mut atoms: Vec<AtomId> = below.flat_map(|own| self.atoms_under(own)).collect();
        atoms.sort_unstable();
        atoms.dedup();
        atoms
    }
}
