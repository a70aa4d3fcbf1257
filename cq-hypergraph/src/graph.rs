//! The hypergraph and its sub-queries.

use cq_syntax::{AtomId, Query, VarId};

use crate::VarSet;

/// A query's hypergraph: a node per variable and an edge per body atom. Constants and comparisons
/// only filter rows, so they leave no trace here.
#[derive(Clone, Debug)]
pub struct Hypergraph {
    edges: Vec<Edge>,
    variables: VarSet,
    free: VarSet,
    /// Per variable, those that share an atom with it, itself included.
    adjacent: Vec<VarSet>,
}

/// A body atom, as a set of variables.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Edge {
    /// The atom's place in the query. Sub-queries keep it.
    pub atom: AtomId,
    /// Its variables.
    pub variables: VarSet,
    /// Whether its relation is dynamic.
    pub dynamic: bool,
}

impl Hypergraph {
    /// The hypergraph of a query.
    pub fn new(query: &Query) -> Self {
        let edges = query.atoms().map(|(id, atom)| Edge {
            atom: id,
            variables: atom.variables().collect(),
            dynamic: query.relation_of(id).is_dynamic(),
        });
        Self::from_edges(edges.collect(), &query.head().iter().copied().collect())
    }

    fn from_edges(edges: Vec<Edge>, free: &VarSet) -> Self {
        let variables: VarSet = edges.iter().map(|edge| &edge.variables).collect();
        let mut adjacent =
            vec![VarSet::default(); variables.iter().last().map_or(0, |last| last.index() + 1)];
        for edge in &edges {
            for variable in edge.variables.iter() {
                adjacent[variable.index()] |= &edge.variables;
            }
        }
        Self { free: free & &variables, edges, variables, adjacent }
    }

    /// The edges, in the order of the atoms.
    pub fn edges(&self) -> &[Edge] {
        &self.edges
    }

    /// All variables.
    pub fn variables(&self) -> &VarSet {
        &self.variables
    }

    /// The free variables.
    pub fn free(&self) -> &VarSet {
        &self.free
    }

    /// The paper's `atoms(X)`, as edges.
    pub fn edges_with(&self, variable: VarId) -> impl Iterator<Item = &Edge> {
        self.edges.iter().filter(move |edge| edge.variables.contains(variable))
    }

    /// The variables outside `set` that share an atom with one inside.
    pub fn neighbours(&self, set: &VarSet) -> VarSet {
        let reached: VarSet =
            set.iter().filter_map(|variable| self.adjacent.get(variable.index())).collect();
        &reached - set
    }

    /// Splits `set` into the parts that are connected by paths within `set`.
    pub fn components(&self, set: &VarSet) -> Vec<VarSet> {
        let mut rest = set.clone();
        let mut components = Vec::new();
        for start in set.iter() {
            if !rest.contains(start) {
                continue;
            }
            let mut component = VarSet::default();
            for layer in self.layers(start.into(), &rest) {
                component |= &layer;
            }
            rest = &rest - &component;
            components.push(component);
        }
        components
    }

    /// Breadth-first search: `start`, then what is one step further within `allowed`, and so on.
    pub(crate) fn layers(&self, start: VarSet, allowed: &VarSet) -> impl Iterator<Item = VarSet> {
        let mut unseen = allowed - &start;
        std::iter::successors(Some(start), move |layer| {
            let next = &self.neighbours(layer) & &unseen;
            unseen = &unseen - &next;
            (!next.is_empty()).then_some(next)
        })
    }

    /// The sub-query of the atoms that `keep` accepts, with their free variables.
    pub fn sub_query(&self, keep: impl Fn(&Edge) -> bool) -> Self {
        Self::from_edges(self.edges.iter().filter(|edge| keep(edge)).cloned().collect(), &self.free)
    }

    /// The paper's `stat(Q)`.
    pub fn static_sub_query(&self) -> Self {
        self.sub_query(|edge| !edge.dynamic)
    }

    /// The paper's `dyn(Q)`.
    pub fn dynamic_sub_query(&self) -> Self {
        self.sub_query(|edge| edge.dynamic)
    }

    /// The dynamic atoms, without the variables that occur in a static atom.
    pub fn reduced_dynamic_sub_query(&self) -> Self {
        let fixed = self.static_sub_query().variables;
        self.dynamic_sub_query().map_edges(|edge| &edge.variables - &fixed, &self.free)
    }

    /// The same atoms over other variables.
    pub fn map_edges(&self, mut variables: impl FnMut(&Edge) -> VarSet, free: &VarSet) -> Self {
        Self::from_edges(
            self.edges.iter().map(|edge| Edge { variables: variables(edge), ..*edge }).collect(),
            free,
        )
    }
}
