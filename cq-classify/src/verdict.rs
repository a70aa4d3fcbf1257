//! The class of a query, and the evidence for it.

use std::fmt;

use cq_hypergraph::{CyclicCore, HierarchyViolation, Hypergraph, JoinTree, UnsafePath, VarSet};
use cq_syntax::{Query, VarId};

use crate::LowerBound;

/// The paper's classes, smallest first. In the first three, updates and enumeration delay are
/// constant; they differ in the time to preprocess.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "lowercase"))]
pub enum Class {
    /// Well-behaved and free-connex alpha-acyclic: linear preprocessing.
    Lin,
    /// Well-behaved: polynomial preprocessing.
    Poly,
    /// Every variable of a dynamic atom is in a static atom: exponential preprocessing.
    Exp,
    /// None of these.
    Outside,
}

/// What is known of a query outside C_exp.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "lowercase"))]
pub enum Outlook {
    /// Like the paper's Q4: the variables in no static atom are free and in every dynamic atom.
    Tractable,
    /// Like Q6: the reduced dynamic sub-query is not q-hierarchical, and no relation repeats.
    Intractable,
    /// Neither.
    Open,
}

/// The class of a query, with evidence that can be checked against the definitions.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct Verdict {
    /// The smallest class that holds the query.
    pub class: Class,
    /// A shortest unsafe path, unless the query is well-behaved.
    pub unsafe_path: Option<UnsafePath>,
    /// A join tree, or what keeps the query from having one.
    pub join_tree: Result<JoinTree, CyclicCore>,
    /// A join tree rooted at the head, if the query is free-connex alpha-acyclic.
    pub free_connex_tree: Option<JoinTree>,
    /// If it is acyclic but not free-connex: two free variables that share no atom, with a path
    /// of bound ones between them.
    pub free_path: Option<Vec<VarId>>,
    /// The pair that keeps it from being q-hierarchical.
    pub hierarchy_violation: Option<HierarchyViolation>,
    /// For [`Class::Outside`], a variable of a dynamic atom that is in no static atom.
    pub uncovered_variable: Option<VarId>,
    /// For [`Class::Outside`], what is known.
    pub outlook: Option<Outlook>,
    /// For [`Outlook::Intractable`], the violation in the reduced dynamic sub-query.
    pub reduced_violation: Option<HierarchyViolation>,
    /// The lower bounds that follow; none if a relation repeats. They are about the join alone:
    /// a comparison that leaves a variable few values can make a query easier.
    pub lower_bounds: Vec<LowerBound>,
}

/// Classifies a query as written, in polynomial time.
pub fn classify(query: &Query) -> Verdict {
    let graph = Hypergraph::new(query);
    let mut verdict = Verdict {
        class: class_of(&graph),
        unsafe_path: graph.shortest_unsafe_path(),
        join_tree: graph.join_tree(),
        free_connex_tree: graph.free_connex_tree(),
        free_path: None,
        hierarchy_violation: graph.hierarchy_violation(),
        uncovered_variable: None,
        outlook: None,
        reduced_violation: None,
        lower_bounds: Vec::new(),
    };
    if verdict.is_acyclic() && !verdict.is_free_connex() {
        verdict.free_path = graph.free_path();
    }
    if verdict.class == Class::Outside {
        verdict.add_outlook(query, &graph);
    }
    // The reductions give each atom a relation of its own.
    if !query.has_repeated_relation() {
        verdict.add_lower_bounds();
    }
    verdict
}

/// The smallest class that holds a query.
pub(crate) fn class_of(graph: &Hypergraph) -> Class {
    let is_well_behaved = graph.unsafe_pairs().next().is_none();
    if is_well_behaved {
        class_if_well_behaved(graph)
    } else if uncovered(graph).is_empty() {
        Class::Exp
    } else {
        Class::Outside
    }
}

/// This does not depend on which relations are static.
pub(crate) fn class_if_well_behaved(graph: &Hypergraph) -> Class {
    if graph.free_connex_tree().is_some() { Class::Lin } else { Class::Poly }
}

/// The variables that are in no static atom.
fn uncovered(graph: &Hypergraph) -> VarSet {
    graph.variables() - graph.static_sub_query().variables()
}

impl Verdict {
    /// Fills in what is known of a query outside C_exp.
    fn add_outlook(&mut self, query: &Query, graph: &Hypergraph) {
        let uncovered = uncovered(graph);
        self.uncovered_variable = uncovered.iter().next();
        if !query.has_repeated_relation() {
            self.reduced_violation = graph.reduced_dynamic_sub_query().hierarchy_violation();
        }
        let is_in_all_dynamic_atoms =
            graph.edges().iter().all(|edge| !edge.dynamic || uncovered.is_subset(&edge.variables));
        self.outlook = Some(if self.reduced_violation.is_some() {
            Outlook::Intractable
        } else if is_in_all_dynamic_atoms && uncovered.is_subset(graph.free()) {
            Outlook::Tractable
        } else {
            Outlook::Open
        });
    }

    fn add_lower_bounds(&mut self) {
        if let Some(path) = &self.unsafe_path {
            self.lower_bounds.push(match path.to {
                Some(_) => LowerBound::NotBodySafe,
                None => LowerBound::NotHeadSafe,
            });
        }
        if self.free_path.is_some() {
            self.lower_bounds.push(LowerBound::NotFreeConnex);
        }
        if !self.is_acyclic() {
            self.lower_bounds.push(LowerBound::Cyclic);
        }
        if self.reduced_violation.is_some() {
            self.lower_bounds.push(LowerBound::NotQHierarchical);
        }
    }

    /// Whether every path between dynamic atoms, or from one to the head, is safe.
    pub fn is_well_behaved(&self) -> bool {
        self.unsafe_path.is_none()
    }

    /// Whether the query is alpha-acyclic.
    pub fn is_acyclic(&self) -> bool {
        self.join_tree.is_ok()
    }

    /// Whether the query is free-connex alpha-acyclic.
    pub fn is_free_connex(&self) -> bool {
        self.free_connex_tree.is_some()
    }

    /// Whether the query is hierarchical.
    pub fn is_hierarchical(&self) -> bool {
        !matches!(self.hierarchy_violation, Some(HierarchyViolation::Overlap(..)))
    }

    /// Whether the query is q-hierarchical.
    pub fn is_q_hierarchical(&self) -> bool {
        self.hierarchy_violation.is_none()
    }
}

impl fmt::Display for Class {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

impl fmt::Display for Outlook {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}
