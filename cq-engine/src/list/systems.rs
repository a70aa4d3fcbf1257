//! Shows the transition systems of a view.

use cq_plan::Definition;
use cq_storage::{Dictionary, Word};
use cq_syntax::{RelationId, VarId};
use cq_value::Value;

use crate::update::runtime::Runtime;
use crate::update::stage::Stage;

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

pub(crate) fn transition_system(
    stage: &Stage,
    dictionary: &Dictionary,
    block: usize,
) -> Option<TransitionSystem> {
    let (Runtime::Expo(machine), true) =
        (&stage.shards[0].runtime, block < stage.plan.blocks.len())
    else {
        return None;
    };
    let Definition { query, shape, output, .. } = &stage.definition;
    let decode = |variable: VarId, word: Option<Word>| {
        Some(output.codec(variable).decode(word?, dictionary))
    };
    let fact = |(relation, cells): (RelationId, Vec<Option<Word>>)| {
        let (id, atom) = shape.core.atoms_of(relation).next()?;
        let cells = atom.variables().zip(cells).map(|(variable, word)| decode(variable, word));
        Some((query.relation_of(id).name().to_owned(), cells.collect()))
    };
    let row = |binding: &Vec<Option<Word>>| {
        shape
            .core
            .head()
            .iter()
            .map(|&variable| decode(variable, binding[variable.index()]))
            .collect()
    };
    let block = machine.block(block);
    Some(TransitionSystem {
        facts: block.facts.into_iter().filter_map(fact).collect(),
        states: block.states.iter().map(|state| state.iter().map(row).collect()).collect(),
        current: block.current,
    })
}
