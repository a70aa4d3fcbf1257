//! Shows the transition systems of a view.

use cq_storage::Word;
use cq_value::Value;

use crate::View;
use crate::runtime::Runtime;

/// The transition system of one block of the maximum dynamic database.
///
/// State `s` has fact `i` if bit `i` of `s` is set. Inserting a fact sets its bit, deleting clears
/// it, and any other update leaves the state alone. A cell is `None` where its variable is in no
/// static atom: each value of those has its own current state.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TransitionSystem {
    /// The facts: a relation's name, and the cells that the query reads.
    pub facts: Vec<(String, Vec<Option<Value>>)>,
    /// Per state, its result rows.
    pub states: Vec<Vec<Vec<Option<Value>>>>,
    /// The current state, if there is just one.
    pub current: Option<usize>,
}

impl View {
    /// The system of one of [`Plan::blocks`](crate::Plan::blocks), if there is such a block.
    pub fn transition_system(&self, block: usize) -> Option<TransitionSystem> {
        let (Runtime::Expo(machine), true) = (&self.runtime, block < self.plan.blocks.len()) else {
            return None;
        };
        let decode = |word: Option<Word>| word.map(|word| self.dictionary.decode(word));
        let name = |core| {
            self.relations
                .iter()
                .find(|relation| relation.feeds.iter().any(|feed| feed.core == core))
                .map(|relation| relation.schema.name.clone())
        };
        let block = machine.block(block);
        let row = |binding: &Vec<Option<Word>>| {
            self.shape
                .core
                .head()
                .iter()
                .map(|variable| decode(binding[variable.index()]))
                .collect()
        };
        Some(TransitionSystem {
            facts: block
                .facts
                .into_iter()
                .map(|(core, cells)| {
                    (name(core).unwrap_or_default(), cells.into_iter().map(decode).collect())
                })
                .collect(),
            states: block.states.iter().map(|state| state.iter().map(row).collect()).collect(),
            current: block.current,
        })
    }
}
