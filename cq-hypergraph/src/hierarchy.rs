//! Hierarchical and q-hierarchical queries.

use cq_syntax::VarId;

use crate::{Hypergraph, VarSet};

/// Two variables that keep a query from being q-hierarchical.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize), serde(rename_all = "snake_case"))]
pub enum HierarchyViolation {
    /// The query is not hierarchical: the two share an atom, and each has one without the other.
    Overlap(VarId, VarId),
    /// The query is hierarchical, but a bound variable has all the atoms of a free one, and more.
    BoundAboveFree {
        /// The bound variable.
        bound: VarId,
        /// The free variable.
        free: VarId,
    },
}

impl Hypergraph {
    /// Why the query is not q-hierarchical, or `None` if it is.
    pub fn hierarchy_violation(&self) -> Option<HierarchyViolation> {
        // `above[x]` has `y` exactly if atoms(x) is a subset of atoms(y).
        let mut above = vec![
            self.variables().clone();
            self.variables().iter().last().map_or(0, |last| last.index() + 1)
        ];
        for edge in self.edges() {
            for x in edge.variables.iter() {
                above[x.index()] = &above[x.index()] & &edge.variables;
            }
        }
        let not_below = |x: VarId, set: VarSet| set.iter().find(|y| !above[y.index()].contains(x));
        let overlap = self.variables().iter().find_map(|x| {
            not_below(x, &self.neighbours(&x.into()) - &above[x.index()])
                .map(|y| HierarchyViolation::Overlap(x, y))
        });
        overlap.or_else(|| {
            self.free().iter().find_map(|free| {
                not_below(free, &above[free.index()] - self.free())
                    .map(|bound| HierarchyViolation::BoundAboveFree { bound, free })
            })
        })
    }
}
