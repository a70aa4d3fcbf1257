//! Variables that nothing tells apart lose nothing by standing together, so the search takes each
//! such chain for one variable: its first, the *leader*.

use std::collections::HashMap;

use cq_hypergraph::{Dependencies, Dependency, Hypergraph, VarSet};
use cq_syntax::{AtomId, VarId};

use crate::tiers::Tier;

/// The chains, by their leaders.
pub(crate) struct Twins(HashMap<VarId, Vec<VarId>>);

#[derive(PartialEq, Eq, Hash)]
struct Traits {
    tier: Tier,
    atoms: Vec<AtomId>,
    /// Per dependency.
    in_key: Vec<bool>,
    determined: Vec<bool>,
}

impl Twins {
    pub(crate) fn new(graph: &Hypergraph, tiers: &[Tier], dependencies: &[Dependencies]) -> Self {
        let all: Dependencies = dependencies.iter().collect();
        let mut chains: HashMap<Traits, Vec<VarId>> = HashMap::new();
        for variable in graph.variables().iter() {
            let traits = Traits {
                tier: tiers[variable.index()],
                atoms: graph.edges_with(variable).map(|edge| edge.atom).collect(),
                in_key: all.iter().map(|own| own.key.contains(variable)).collect(),
                determined: all.iter().map(|own| own.determined.contains(variable)).collect(),
            };
            chains.entry(traits).or_default().push(variable);
        }
        Self(chains.into_values().map(|chain| (chain[0], chain)).collect())
    }

    pub(crate) fn leaders(&self) -> VarSet {
        self.0.keys().copied().collect()
    }

    pub(crate) fn chain(&self, leader: VarId) -> &[VarId] {
        &self.0[&leader]
    }

    /// The same dependencies between the leaders.
    pub(crate) fn cut(&self, dependencies: &Dependencies) -> Dependencies {
        let leaders = self.leaders();
        let cut = dependencies.iter().map(|own| Dependency {
            atom: own.atom,
            key: &own.key & &leaders,
            determined: &own.determined & &leaders,
        });
        cut.collect()
    }
}
