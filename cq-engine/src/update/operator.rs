//! What gives a derived table its rows from those of its parts, where they are not just their union.

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use cq_storage::{NULL, Weight, WeightedRows, WeightedSlice, Word};

use crate::update::life_cycle::LifeCycle;
use crate::update::resources::Worker;

pub(crate) trait Operator:
    LifeCycle + Debug + Send + Sync + RefUnwindSafe + UnwindSafe
{
    /// Takes some changes of the part at this position. Each row ends in its [mark](crate::update::outlet::TakeRows).
    fn take(
        &mut self,
        part: usize,
        rows: WeightedSlice<'_>,
        table: &mut Inlet<'_>,
        worker: &mut Worker<'_, '_>,
    );

    /// Gives what is left to give, once it has had all changes of the step.
    fn finish(&mut self, table: &mut Inlet<'_>, worker: &mut Worker<'_, '_>);

    /// About what [`finish`](Self::finish) will need for the changes so far.
    fn pending_bytes(&self) -> usize {
        0
    }
}

/// Takes the changes of a derived table, and keeps the words that the table stores.
pub(crate) struct Inlet<'a> {
    /// Per word of a stored row, its column. There is none for the hash of the unread columns.
    pub(crate) columns: &'a [Option<usize>],
    pub(crate) changes: &'a mut WeightedRows,
}

impl Inlet<'_> {
    /// Takes a word for each column. The mark may be left out.
    #[inline(always)]
    pub(crate) fn push(&mut self, words: &[Word], weight: Weight) {
        self.changes.weights.push(weight);
        let stored = self.changes.rows.start_row();
        for column in self.columns {
            stored.push(column.and_then(|column| words.get(column).copied()).unwrap_or(NULL));
        }
    }
}
