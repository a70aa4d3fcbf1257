//! What one line or document of an update stream asks for.

use cq_value::{Action, Value};

/// The updates from one line or document of the stream. A Debezium `u` has two: a delete and an insert.
#[derive(Clone, Debug, Default)]
pub struct Event {
    pub(crate) line: u64,
    updates: Vec<Update>,
    /// The rows of all updates, one after the other.
    values: Vec<Value>,
}

#[derive(Clone, Copy, Debug)]
struct Update {
    target: usize,
    action: Action,
    /// Where its row ends in the event's values.
    end: usize,
}

impl Event {
    /// The line on which it starts.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// Each update: the position of its target, its action, and its row, which may be taken.
    #[inline]
    pub fn changes(&mut self) -> impl Iterator<Item = (usize, Action, &mut [Value])> {
        let mut rest = &mut self.values[..];
        let mut start = 0;
        self.updates.iter().map(move |&Update { target, action, end }| {
            let row = rest.split_off_mut(..end - start).unwrap_or_default();
            start = end;
            (target, action, row)
        })
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.updates.is_empty()
    }

    /// Empties it for the event that starts on this line.
    #[inline]
    pub(crate) fn restart(&mut self, line: u64) {
        self.line = line;
        self.updates.clear();
        self.values.clear();
    }

    #[inline]
    pub(crate) fn push(
        &mut self,
        target: usize,
        action: Action,
        row: impl IntoIterator<Item = Value>,
    ) {
        self.values.extend(row);
        self.end_update(target, action);
    }

    /// Adds a value to the row that [`end_update`](Self::end_update) will end.
    #[inline]
    pub(crate) fn push_value(&mut self, value: Value) {
        self.values.push(value);
    }

    /// Makes an update of the values since the last one.
    #[inline]
    pub(crate) fn end_update(&mut self, target: usize, action: Action) {
        self.updates.push(Update { target, action, end: self.values.len() });
    }
}
