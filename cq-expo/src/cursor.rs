//! Lists the results of the current states, or what a step changed in them.

use cq_storage::{Key, RowId, Slot, Stop, Word, steps};
use cq_syntax::VarId;

use crate::Machine;
use crate::machine::{BEFORE, VALUE};

/// A position in the result or in a step's changes. Both are the difference of two sorted lists per
/// output; for the result, the old list is empty.
#[derive(Debug)]
pub struct Cursor<'a> {
    machine: &'a Machine,
    listed: Slot,
    changed: &'a [RowId],
    old: &'a [u32],
    new: &'a [u32],
    given: Vec<(VarId, Word)>,
    binding: Vec<Word>,
    added: bool,
    /// For a search that may pass over many tuples.
    pub stop: Stop,
}

impl Machine {
    /// The result.
    pub fn rows(&self) -> Cursor<'_> {
        Cursor::new(self, self.listed, &[], Vec::new())
    }

    /// The result tuples in which these free variables have these values. With all of them given it
    /// is one lookup; otherwise the result is filtered.
    pub fn rows_where(&self, given: &[(VarId, Word)]) -> Cursor<'_> {
        let words = |variables: &[VarId]| {
            variables
                .iter()
                .map(|wanted| {
                    given.iter().find(|(variable, _)| variable == wanted).map(|(_, word)| *word)
                })
                .collect::<Option<Key>>()
        };
        let Some((mut key, result)) =
            words(&self.blueprint.unconstrained).zip(words(&self.blueprint.constrained))
        else {
            return Cursor::new(self, self.listed, &[], given.to_vec());
        };
        let mut cursor = Cursor::new(self, 0, &[], Vec::new());
        if let Some(RowId(result)) = self.blueprint.results.find(&result) {
            key.push(self.homes[result as usize] as Word);
            if let Some(row) = self.outputs.find(&key) {
                cursor.open_at(row, result);
            }
        }
        cursor
    }

    /// The net changes of the recorded step.
    pub fn changes(&self) -> Cursor<'_> {
        Cursor::new(self, 0, self.journal.as_deref().unwrap_or_default(), Vec::new())
    }
}

impl<'a> Cursor<'a> {
    pub(crate) fn new(
        machine: &'a Machine,
        listed: Slot,
        changed: &'a [RowId],
        given: Vec<(VarId, Word)>,
    ) -> Self {
        Self {
            machine,
            listed,
            changed,
            old: &[],
            new: &[],
            given,
            binding: vec![0; machine.blueprint.variables],
            added: true,
            stop: Stop::default(),
        }
    }

    fn open(&mut self, output: RowId, before: u32) {
        let (key, fields) = self.machine.outputs.row(output);
        for (variable, &word) in self.machine.blueprint.unconstrained.iter().zip(key) {
            self.binding[variable.index()] = word;
        }
        [self.old, self.new] =
            [before, fields[VALUE]].map(|value| self.machine.results(key[key.len() - 1], value));
    }

    /// Leaves just one result of an output, if it is there.
    pub(crate) fn open_at(&mut self, output: RowId, result: u32) {
        self.open(output, 0);
        self.new = self.new.binary_search(&result).map_or(&[], |at| &self.new[at..=at]);
    }

    /// Moves to the next tuple, if there is one.
    pub fn advance(&mut self) -> bool {
        let machine = self.machine;
        loop {
            steps::tick();
            let old = self.old.first().copied();
            let new = self.new.first().copied();
            let Some(result) = old.into_iter().chain(new).min() else {
                if self.listed != 0 {
                    self.open(machine.lists.get(self.listed), 0);
                    self.listed = machine.lists.before(self.listed);
                } else if let Some(&output) = self.changed.split_off_first() {
                    self.open(output, machine.outputs.fields(output)[BEFORE] - 1);
                } else {
                    return false;
                }
                continue;
            };
            self.added = new == Some(result);
            self.old = &self.old[usize::from(old == Some(result))..];
            self.new = &self.new[usize::from(self.added)..];
            let words = machine.blueprint.results.key(RowId(result));
            for (variable, &word) in machine.blueprint.constrained.iter().zip(words) {
                self.binding[variable.index()] = word;
            }
            if old != new
                && self.given.iter().all(|&(variable, word)| self.binding[variable.index()] == word)
            {
                return true;
            }
            if self.stop.looks_due() {
                return false;
            }
        }
    }

    /// The current tuple, as a word per variable. Only the free ones are meaningful.
    #[inline]
    pub fn binding(&self) -> &[Word] {
        &self.binding
    }

    /// Whether the current tuple was added, rather than removed.
    pub fn is_added(&self) -> bool {
        self.added
    }
}
