//! The transition system of one block.

use cq_storage::Word;
use cq_syntax::RelationId;

/// A state is the set of the block's facts that are present, as bits. So the transition for an
/// insert sets a bit, the one for a delete clears it, and neither needs a table.
#[derive(Debug)]
pub(crate) struct System {
    /// State `s` has the results `results[starts[s]..starts[s + 1]]`, in increasing order.
    starts: Vec<usize>,
    results: Vec<u32>,
}

impl System {
    /// `witnesses` pairs each result with a set of facts that gives it.
    pub(crate) fn new(facts: usize, mut witnesses: Vec<(u32, u32)>) -> Self {
        witnesses.sort_unstable();
        let mut system = Self { starts: Vec::with_capacity((1 << facts) + 1), results: Vec::new() };
        system.starts.push(0);
        for state in 0..1_u32 << facts {
            let given = witnesses
                .chunk_by(|a, b| a.0 == b.0)
                .filter(|ways| ways.iter().any(|(_, mask)| mask & !state == 0));
            system.results.extend(given.map(|ways| ways[0].0));
            system.starts.push(system.results.len());
        }
        system.results.shrink_to_fit();
        system
    }

    pub(crate) fn results(&self, state: u32) -> &[u32] {
        &self.results[self.starts[state as usize]..self.starts[state as usize + 1]]
    }
}

/// One block's transition system, for inspection.
#[derive(Clone, Debug)]
pub struct Block {
    /// Its facts. An unconstrained column is `None`.
    pub facts: Vec<(RelationId, Vec<Option<Word>>)>,
    /// State `s` has fact `i` if bit `i` of `s` is set.
    pub states: Vec<State>,
    /// The current state, unless there is one per value of the unconstrained variables.
    pub current: Option<usize>,
}

/// The result in one state: for each tuple, a word per variable that is free and constrained.
pub type State = Vec<Vec<Option<Word>>>;
