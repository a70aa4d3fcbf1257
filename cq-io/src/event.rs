//! What one line or document of an update stream asks for.

use cq_value::{Action, Value};

/// One update of the stream. A Debezium `u` is one event with two changes.
#[derive(Clone, Debug, Default)]
pub struct Event {
    pub(crate) line: u64,
    /// The target, the action, and where the change's values end.
    pub(crate) changes: Vec<(usize, Action, usize)>,
    pub(crate) values: Vec<Value>,
}

impl Event {
    /// The line on which it starts.
    pub fn line(&self) -> u64 {
        self.line
    }

    /// Each change: the position of its target, its action, and its row, which may be taken.
    #[inline]
    pub fn changes(&mut self) -> impl Iterator<Item = (usize, Action, &mut [Value])> {
        let (mut rest, mut start) = (&mut self.values[..], 0);
        self.changes.iter().map(move |&(target, action, end)| {
            (
                target,
                action,
                rest.split_off_mut(..end - std::mem::replace(&mut start, end)).unwrap_or_default(),
            )
        })
    }

    #[inline]
    pub(crate) fn push(
        &mut self,
        target: usize,
        action: Action,
        row: impl IntoIterator<Item = Value>,
    ) {
        self.values.extend(row);
        self.changes.push((target, action, self.values.len()));
    }
}
