//! Alpha-acyclicity, by removing ears.

use cq_syntax::{AtomId, VarId};

use crate::{Hypergraph, VarSet};

/// A forest over the atoms in which the atoms that have any one variable are connected.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct JoinTree {
    /// Each atom with its parent, children first. `None` hangs it under the root, which is no body
    /// atom: the head in [`Hypergraph::free_connex_tree`], and otherwise an atom without variables.
    pub parents: Vec<(AtomId, Option<AtomId>)>,
}

/// What is left of a cyclic query when no ear can be removed.
///
/// Cut every atom down to these variables. Then each variable is in two of these atoms, none of
/// them lies within another, and every other atom lies within one of them.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct CyclicCore {
    /// The atoms that are left.
    pub atoms: Vec<AtomId>,
    /// The variables that they share.
    pub variables: Vec<VarId>,
}

impl Hypergraph {
    /// A join tree if the query is alpha-acyclic, and its cyclic core if not.
    pub fn join_tree(&self) -> Result<JoinTree, CyclicCore> {
        self.join_tree_under(&VarSet::default())
    }

    /// A join tree of the body and the head together, if the query is free-connex alpha-acyclic.
    pub fn free_connex_tree(&self) -> Option<JoinTree> {
        self.join_tree().and_then(|_| self.join_tree_under(self.free())).ok()
    }

    fn join_tree_under(&self, root: &VarSet) -> Result<JoinTree, CyclicCore> {
        let mut left: Vec<_> = self.edges().iter().collect();
        let mut parents = Vec::new();
        loop {
            let mut seen = root.clone();
            let mut shared = VarSet::default();
            for edge in &left {
                shared |= &(&seen & &edge.variables);
                seen |= &edge.variables;
            }
            // Within a round `shared` is too large, which may delay an ear but never makes one.
            let before = left.len();
            for at in (0..before).rev() {
                let ear = left[at].atom;
                let needed = &left[at].variables & &shared;
                if needed.is_subset(root) {
                    parents.push((ear, None));
                } else if let Some(parent) = left
                    .iter()
                    .find(|other| other.atom != ear && needed.is_subset(&other.variables))
                {
                    parents.push((ear, Some(parent.atom)));
                } else {
                    continue;
                }
                left.remove(at);
            }
            if left.is_empty() {
                return Ok(JoinTree { parents });
            }
            if left.len() == before {
                return Err(CyclicCore {
                    atoms: left.iter().map(|edge| edge.atom).collect(),
                    variables: shared.iter().collect(),
                });
            }
        }
    }
}
