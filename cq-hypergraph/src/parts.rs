//! Static parts, as the paper's appendix defines them.

use cq_syntax::AtomId;

use crate::{Hypergraph, VarSet};

/// Static atoms that stay connected once the variables of dynamic atoms are removed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StaticPart {
    /// Its atoms.
    pub atoms: Vec<AtomId>,
    /// Its variables that occur in no dynamic atom.
    pub own: VarSet,
    /// Its intersection set: the variables that it shares with dynamic atoms.
    pub intersection: VarSet,
}

impl Hypergraph {
    /// The static parts. An atom with no variable of its own is a part by itself.
    pub fn static_parts(&self) -> Vec<StaticPart> {
        let own = self.variables() - self.dynamic_sub_query().variables();
        let connected = self.components(&own).into_iter().map(|own| StaticPart {
            atoms: self
                .edges()
                .iter()
                .filter(|edge| edge.variables.intersects(&own))
                .map(|edge| edge.atom)
                .collect(),
            intersection: self.neighbours(&own),
            own,
        });
        let single =
            self.edges().iter().filter(|edge| !edge.dynamic && !edge.variables.intersects(&own));
        connected
            .chain(single.map(|edge| StaticPart {
                atoms: vec![edge.atom],
                own: VarSet::default(),
                intersection: edge.variables.clone(),
            }))
            .collect()
    }
}
