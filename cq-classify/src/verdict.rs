//! The class of a query, and the evidence for it.

use std::fmt;

use cq_hypergraph::{CyclicCore, HierarchyViolation, Hypergraph, JoinTree, UnsafePath};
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
    Verdict::new(&Hypergraph::new(query), query.has_repeated_relation())
}

impl Verdict {
    pub(crate) fn new(graph: &Hypergraph, repeated: bool) -> Self {
        let unsafe_path = graph.shortest_unsafe_path();
        let (join_tree, free_connex_tree) = (graph.join_tree(), graph.free_connex_tree());
        let uncovered = graph.variables() - graph.static_sub_query().variables();
        let class = match unsafe_path {
            None if free_connex_tree.is_some() => Class::Lin,
            None => Class::Poly,
            Some(_) if uncovered.is_empty() => Class::Exp,
            Some(_) => Class::Outside,
        };
        let outside = class == Class::Outside;
        let reduced_violation = (outside && !repeated)
            .then(|| graph.reduced_dynamic_sub_query().hierarchy_violation())
            .flatten();
        let everywhere =
            graph.edges().iter().all(|edge| !edge.dynamic || uncovered.is_subset(&edge.variables));
        let outlook = match reduced_violation {
            Some(_) => Outlook::Intractable,
            None if everywhere && uncovered.is_subset(graph.free()) => Outlook::Tractable,
            None => Outlook::Open,
        };
        let mut verdict = Self {
            class,
            unsafe_path,
            free_path: (join_tree.is_ok() && free_connex_tree.is_none())
                .then(|| graph.free_path())
                .flatten(),
            join_tree,
            free_connex_tree,
            hierarchy_violation: graph.hierarchy_violation(),
            uncovered_variable: uncovered.iter().next().filter(|_| outside),
            outlook: outside.then_some(outlook),
            reduced_violation,
            lower_bounds: Vec::new(),
        };
        if !repeated {
            verdict.lower_bounds = lower_bounds(&verdict);
        }
        verdict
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

fn lower_bounds(verdict: &Verdict) -> Vec<LowerBound> {
    let path = verdict.unsafe_path.as_ref();
    [
        path.map(
            |path| {
                if path.to.is_some() { LowerBound::NotBodySafe } else { LowerBound::NotHeadSafe }
            },
        ),
        verdict.free_path.as_ref().map(|_| LowerBound::NotFreeConnex),
        (!verdict.is_acyclic()).then_some(LowerBound::Cyclic),
        verdict.reduced_violation.map(|_| LowerBound::NotQHierarchical),
    ]
    .into_iter()
    .flatten()
    .collect()
}
