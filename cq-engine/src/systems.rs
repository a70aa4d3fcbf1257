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
    /// One system per block of [`Plan::blocks`](crate::Plan::blocks); none for a view tree.
    pub fn transition_systems(&self) -> impl Iterator<Item = TransitionSystem> {
        let machine = if let Runtime::Expo(machine) = &self.runtime { Some(machine) } else { None };
        let decode = |word: Option<Word>| word.map(|word| self.dictionary.decode(word));
        let name = |core| {
            self.relations
                .iter()
                .find(|relation| relation.feeds.iter().any(|feed| feed.core == core))
                .map(|relation| relation.schema.name.clone())
        };
        (0..self.plan.blocks.len()).filter_map(move |block| {
            let block = machine?.block(block);
            let row = |binding: &Vec<Option<Word>>| {
                self.core.head().iter().map(|variable| decode(binding[variable.index()])).collect()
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
        })
    }
}
