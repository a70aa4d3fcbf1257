//! Closes a query under the dependencies that its static data satisfies.
//!
//! A static relation never changes, so if `K` determines `y` in its data, any atom that has `K` can
//! be given `y` by one lookup. The result stays the same, and the wider atoms are often
//! well-behaved where the written ones were not.

use std::collections::HashMap;

use cq_hypergraph::{Hypergraph, VarSet};
use cq_syntax::AtomId;

use crate::statistics::Statistics;

/// One lookup that widens a row.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct Widening {
    /// The static atom to look in.
    pub via: AtomId,
    pub key: VarSet,
    pub added: VarSet,
}

/// The static atoms that a dynamic row has matched in full by the time that it is widened.
pub(crate) fn implied(graph: &Hypergraph, widenings: &[Vec<Widening>]) -> Vec<AtomId> {
    let steps = graph
        .edges()
        .iter()
        .filter(|edge| edge.dynamic)
        .flat_map(|edge| &widenings[edge.atom.index()]);
    let whole =
        |step: &&Widening| &step.key | &step.added == graph.edges()[step.via.index()].variables;
    let mut atoms: Vec<AtomId> = steps.filter(whole).map(|step| step.via).collect();
    atoms.sort_unstable();
    atoms.dedup();
    atoms
}

pub(crate) struct Closure<'a> {
    graph: &'a Hypergraph,
    statistics: &'a dyn Statistics,
    known: HashMap<(AtomId, VarSet), VarSet>,
}

impl<'a> Closure<'a> {
    pub(crate) fn new(graph: &'a Hypergraph, statistics: &'a dyn Statistics) -> Self {
        Self { graph, statistics, known: HashMap::new() }
    }

    /// All that `start` determines, and the lookups that find it. Only keys that the query can use
    /// are ever tested: what a static atom shares with the variables reached so far.
    pub(crate) fn close(&mut self, start: &VarSet) -> (VarSet, Vec<Widening>) {
        let mut closed = start.clone();
        let mut steps = Vec::new();
        loop {
            let before = steps.len();
            for edge in self.graph.edges().iter().filter(|edge| !edge.dynamic) {
                let key = &edge.variables & &closed;
                if key == edge.variables {
                    continue;
                }
                let determined = self
                    .known
                    .entry((edge.atom, key.clone()))
                    .or_insert_with(|| self.statistics.determined(edge.atom, &key));
                let added = &*determined - &closed;
                if !added.is_empty() {
                    closed |= &added;
                    steps.push(Widening { via: edge.atom, key, added });
                }
            }
            if steps.len() == before {
                return (closed, steps);
            }
        }
    }
}
