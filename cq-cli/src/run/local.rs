//! A run with one worker, which is just a view.

use cq_engine::{Batch, Delta, Error, Op, View};

use super::output::Output;
use super::{Engine, Job};
use crate::args::Emit;
use crate::failure::{Result, tell};

struct Local {
    view: View,
    output: Output,
    changes: bool,
    /// Whether a delete has found no row. The first one gets a note.
    missed: bool,
}

pub(super) fn run(mut job: Job<'_>) -> Result<()> {
    let (emit, output) = (job.args.emit, Output::open(job.args, job.empty.columns())?);
    let builder = job.setup.settings(&job.args.plan, job.memory_limit)?;
    let builder =
        job.load(builder, |builder, name, rows| builder.table(name, rows.iter().copied()))?;
    let mut local = Local {
        view: builder.build().map_err(|error| job.setup.locate(error))?,
        output,
        changes: emit == Emit::Changes,
        missed: false,
    };
    let updates = job.announce(local.view.plan());
    if emit == Emit::Changes {
        local.list()?;
    }
    updates.apply_to(&mut local)?;
    match emit {
        Emit::Result => local.list()?,
        Emit::Count => local.output.rows = local.view.count()?,
        Emit::Changes => {}
    }
    local.output.finish()?;
    job.report(local.output.rows, local.view.memory_used());
    // The process is about to end, which frees a large view far faster.
    std::mem::forget(local.view);
    Ok(())
}

impl Local {
    fn applied(&mut self) {
        if self.view.missed_deletes() > 0 && !std::mem::replace(&mut self.missed, true) {
            tell(
                "note",
                "a delete found no such row, and changed nothing; if the stream spells values \
                 differently from the table, as 20.0 for 20, declare the types with --schema",
            );
        }
    }
    fn list(&mut self) -> Result<()> {
        let mut rows = self.view.rows();
        let mut cells = Vec::new();
        while let Some(row) = rows.next_ref() {
            cells.extend(row.values());
            // A row on which an expression has failed is wrong, and is not written.
            if rows.error().is_none() {
                self.output.row(0, Op::Insert, cells.drain(..))?;
            } else {
                break;
            }
        }
        Ok(rows.error().cloned().map_or(Ok(()), Err)?)
    }
}

impl Engine for Local {
    fn apply(&mut self, number: u64, batch: &Batch) -> Result<std::result::Result<(), Error>> {
        if !self.changes {
            return Ok(self.view.apply(batch).map(|()| self.applied()));
        }
        let delta = match self.view.apply_with_changes(batch).and_then(Delta::checked) {
            Ok(delta) => delta,
            Err(error) => return Ok(Err(error)),
        };
        let mut changes = delta.changes();
        while let Some((op, row)) = changes.next_ref() {
            self.output.row(number, op, row.values())?;
        }
        drop(changes);
        drop(delta);
        self.applied();
        Ok(Ok(()))
    }

    fn validate(&mut self, batch: &Batch) -> std::result::Result<(), Error> {
        self.view.validate(batch)
    }

    fn attempt(&mut self, batch: &Batch) -> std::result::Result<(), Error> {
        self.view.apply_with_changes(batch)?.checked().map(Delta::revert)
    }

    fn flush(&mut self) -> Result<()> {
        self.output.flush()
    }
}
