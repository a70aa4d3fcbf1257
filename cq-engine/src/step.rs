//! A step's beginning and end. Each whole-row change is logged, so that a step that fails can be undone.

use std::ops::Range;

use cq_storage::{Meter, Word};
use cq_syntax::RelationId;
use cq_viewtree::Annotation;

use crate::runtime::Runtime;
use crate::{Batch, Changes, Error, View};

/// Buffers that are kept between steps, so that updates do not allocate.
#[derive(Debug, Default)]
pub(crate) struct Scratch {
    /// The step's rows, and after them those that it replaced or truncated.
    pub(crate) words: Vec<Word>,
    /// The changes made so far: relation, start in `words`, and whether it was an insert.
    pub(crate) log: Vec<(RelationId, usize, bool)>,
    /// What the feeds took from the current row.
    pub(crate) outputs: Vec<Word>,
    pub(crate) taken: Vec<(RelationId, Range<usize>, Option<Annotation>)>,
    pub(crate) batch: Batch,
    /// The batch's deletes that found no row, though they would have mattered.
    pub(crate) missed: usize,
    /// Whether a step is recorded and not yet retired.
    pub(crate) recorded: bool,
    pub(crate) undoing: bool,
}

/// A step that has been applied, and whose changes can be listed for as long as this is held.
#[derive(Debug)]
pub struct Delta<'a>(pub(crate) &'a mut View);

impl Delta<'_> {
    /// The net change of the result: each row that the step added or removed, once per copy. A
    /// changed aggregate is a delete of the old row, then an insert of the new.
    ///
    /// Changes are found as they are read. For one update to a well-behaved query the delay is
    /// constant; a batch may add a delay of its own length.
    pub fn changes(&self) -> Changes<'_> {
        Changes::new(self.0)
    }

    /// Takes the step back if an expression of the result fails on one of its changes. To know, it
    /// goes through them all, unless no expression can fail.
    #[doc(hidden)]
    pub fn checked(self) -> Result<Self, Error> {
        if !self.0.output.can_fail() {
            return Ok(self);
        }
        let mut changes = self.changes();
        while changes.next_ref().is_some() {}
        let failure = changes.error().cloned();
        drop(changes);
        match failure {
            Some(error) => Err(self.0.undo(error)),
            None => Ok(self),
        }
    }

    /// Takes the step back.
    #[doc(hidden)]
    pub fn revert(self) {
        self.0.roll_back();
    }
}

impl Drop for Delta<'_> {
    fn drop(&mut self) {
        self.0.settle();
    }
}

impl View {
    /// How many deletes of the last batch found no row. Those that no atom accepts are not counted.
    #[doc(hidden)]
    pub fn missed_deletes(&self) -> usize {
        self.scratch.missed
    }
    #[inline(always)]
    pub(crate) fn begin(&mut self) {
        if self.scratch.recorded {
            self.settle(); // The last `Delta` was leaked.
        }
        self.scratch.words.clear();
        self.scratch.log.clear();
    }

    #[inline(always)]
    pub(crate) fn finish(&mut self, outcome: Result<(), Error>) -> Result<(), Error> {
        outcome.map_err(|error| self.undo(error))?;
        self.dictionary.sweep(&mut self.meter);
        Ok(())
    }

    /// Frees what was kept only for the change feed.
    fn settle(&mut self) {
        self.scratch.recorded = false;
        self.runtime.retire(&mut self.meter);
        self.dictionary.sweep(&mut self.meter);
    }

    #[cold]
    pub(crate) fn undo(&mut self, error: Error) -> Error {
        self.roll_back();
        error
    }

    fn roll_back(&mut self) {
        let limit = self.settings.memory_limit;
        // While the meter says so, joins are skipped. Otherwise the undo must not trip it.
        let cut_short =
            self.meter.exceeded() && self.plan.views.iter().any(|view| view.step == Some("join"));
        if !cut_short {
            self.meter.set_limit(usize::MAX);
        }
        self.scratch.undoing = true;
        for (relation, start, insert) in std::mem::take(&mut self.scratch.log).into_iter().rev() {
            self.change(relation, start, !insert)
                .expect("the row has been through its feeds before");
        }
        self.scratch.undoing = false;
        self.settle();
        if cut_short {
            let mut builder = self.copy(Meter::MAX_LIMIT, None);
            builder.meter.set_limit(usize::MAX);
            if let Runtime::Tree(tree) = &mut self.runtime {
                tree.discard();
            }
            *self = builder.build().expect("these rows made a view before");
            self.settings.memory_limit = limit;
        }
        self.meter.set_limit(limit);
    }
}
