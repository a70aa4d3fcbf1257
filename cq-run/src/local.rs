//! One worker, which is just a database.

use cq_engine::internal::{DatabaseParts, Misses, StepParts};
use cq_engine::{Batch, Database, Op, Value};

use crate::engine::{Engine, Verdict};
use crate::error::Error;
use crate::sink::{Change, Emit, Notice, Sink};

pub(crate) struct Local<'a> {
    database: &'a mut Database,
    emit: Emit,
    /// Whether the sink has had step 0.
    started: bool,
    /// Per table.
    misses: Vec<Misses>,
    row: Vec<Value>,
}

impl<'a> Local<'a> {
    pub(crate) fn new(database: &'a mut Database, emit: Emit) -> Result<Self, Error> {
        if emit == Emit::Changes {
            // This settles which rows a LIMIT takes, before they are listed.
            drop(database.apply_with_changes(&Batch::new())?);
        }
        Ok(Self { database, emit, started: false, misses: Vec::new(), row: Vec::new() })
    }

    fn list(&mut self, sink: &mut dyn Sink) -> Result<(), Error> {
        for (view, mut rows) in self.database.views().map(|view| view.rows()).enumerate() {
            while let Some(row) = rows.next_ref() {
                self.row.clear();
                self.row.extend(row.values());
                // A row on which an expression has failed is wrong, and is not written.
                if rows.error().is_some() {
                    break;
                }
                sink.row(Change { view, step: 0, op: Op::Insert, row: &self.row })?;
            }
            rows.error().cloned().map_or(Ok(()), Err)?;
        }
        Ok(())
    }

    fn apply_with_changes(
        &mut self,
        step: u64,
        batch: &Batch,
        sink: &mut dyn Sink,
    ) -> Result<Verdict, Error> {
        let applied = match self.database.apply_with_changes(batch).and_then(StepParts::checked) {
            Ok(applied) => applied,
            Err(error) => return Ok(Err(error)),
        };
        for id in applied.database().views().map(|view| view.id()) {
            let mut changes = applied.changes(id)?;
            while let Some((op, row)) = changes.next_ref() {
                self.row.clear();
                self.row.extend(row.values());
                sink.row(Change { view: id.index(), step, op, row: &self.row })?;
            }
        }
        Ok(Ok(()))
    }
}

impl Engine for Local<'_> {
    fn apply(&mut self, step: u64, batch: &Batch, sink: &mut dyn Sink) -> Result<Verdict, Error> {
        let verdict = match self.emit {
            Emit::Changes => self.apply_with_changes(step, batch, sink)?,
            Emit::Result | Emit::Count => self.database.apply(batch),
        };
        let had_missed = self.missed_deletes() > 0;
        self.database.add_misses(&mut self.misses);
        if !had_missed && self.missed_deletes() > 0 {
            sink.notice(Notice::MissedDelete);
        }
        Ok(verdict)
    }

    fn validate(&mut self, batch: &Batch) -> Verdict {
        self.database.validate(batch)
    }

    fn attempt(&mut self, batch: &Batch) -> Verdict {
        self.database.apply_with_changes(batch)?.checked().map(StepParts::revert)
    }

    fn catch_up(&mut self, sink: &mut dyn Sink) -> Result<(), Error> {
        let is_first = !std::mem::replace(&mut self.started, true);
        if is_first && self.emit == Emit::Changes { self.list(sink) } else { Ok(()) }
    }

    fn missed_deletes(&mut self) -> u64 {
        self.misses.iter().map(Misses::certain).sum()
    }

    fn finish(&mut self, sink: &mut dyn Sink) -> Result<(), Error> {
        match self.emit {
            Emit::Result => self.list(sink),
            Emit::Count => self
                .database
                .views()
                .try_for_each(|view| Ok(sink.count(view.id().index(), view.count()?)?)),
            Emit::Changes => Ok(()),
        }
    }
}
