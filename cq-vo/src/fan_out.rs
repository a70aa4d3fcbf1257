//! Estimates how many rows a step walks, to choose between orders that are otherwise equal.

use cq_hypergraph::{Dependencies, Edge, Hypergraph, VarSet};
use cq_syntax::{AtomId, VarId};

use crate::statistics::Statistics;

/// What is assumed of a table without rows. It only has to make a walk dearer than a lookup.
const ASSUMED_ROWS: f64 = 1e6;
const ASSUMED_VALUES: f64 = 1e3;

#[derive(Clone, Copy)]
pub(crate) struct FanOut<'a> {
    /// The query as written: no atom is widened.
    pub(crate) written: &'a Hypergraph,
    pub(crate) statistics: &'a dyn Statistics,
}

impl FanOut<'_> {
    /// The values of `bag` that go with one value of `known`, in the join of these edges. Each variable
    /// is taken from the edge that offers the fewest, as the join does.
    pub(crate) fn of_step(
        self,
        known: &VarSet,
        bag: &VarSet,
        edges: &[&Edge],
        dependencies: &Dependencies,
    ) -> f64 {
        let mut known = dependencies.close(known);
        let mut rows = 1.0;
        loop {
            let mut fewest: Option<(f64, VarId)> = None;
            for edge in edges {
                let given = &edge.variables & &known;
                for variable in (&(&edge.variables & bag) - &known).iter() {
                    let wider = &given | &variable.into();
                    let values =
                        self.distinct(edge.atom, &wider) / self.distinct(edge.atom, &given);
                    if fewest.is_none_or(|(fewest, _)| values < fewest) {
                        fewest = Some((values, variable));
                    }
                }
            }
            let Some((values, variable)) = fewest else { return rows };
            rows *= values;
            known = dependencies.close(&(&known | &variable.into()));
        }
    }

    /// Columns are taken to be independent, so that each is counted only once.
    fn distinct(self, atom: AtomId, variables: &VarSet) -> f64 {
        let all = &self.written.edges()[atom.index()].variables;
        let rows = self.statistics.distinct(atom, all).unwrap_or(ASSUMED_ROWS);
        variables.iter().map(|variable| self.values(atom, variable)).product::<f64>().min(rows)
    }

    /// An atom that is empty, or has the variable only by widening, will get the values that others have.
    fn values(self, atom: AtomId, variable: VarId) -> f64 {
        let holders = || self.written.edges_with(variable).map(|edge| edge.atom);
        let mut own_first = holders().filter(|&holder| holder == atom).chain(holders());
        own_first
            .find_map(|holder| self.statistics.distinct(holder, &variable.into()))
            .unwrap_or(ASSUMED_VALUES)
    }
}
