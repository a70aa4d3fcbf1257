//! Where results go.

use std::io;
use std::time::{Duration, Instant};

use cq_engine::{Database, Op, Value};

use crate::error::Error;
use crate::source::Position;

/// What a [`Sink`] gets of each view.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Emit {
    /// Its rows as inserts, once the source has ended.
    Result,
    /// The number of those rows, found without listing them.
    Count,
    /// Its first rows as inserts of step 0, then the net change of each step.
    Changes,
}

/// One copy of a row comes or goes.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Change<'a> {
    /// The view's position among the database's.
    pub view: usize,
    /// With [`Emit::Changes`], the step, which never goes down. Otherwise 0.
    pub step: u64,
    /// Whether it comes or goes.
    pub op: Op,
    /// The row.
    pub row: &'a [Value],
}

/// Where a run stands between two steps.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// The views, as the last step has left them.
    pub database: &'a Database,
    /// That step.
    pub step: u64,
    /// What the source [said](crate::Source::position) then, or since.
    pub position: Option<Position>,
    /// When the source gave what is being worked on. `None` while the run waits for it.
    pub read_at: Option<Instant>,
    /// What all steps add up to.
    pub totals: &'a Totals,
}

/// What a run has done so far.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Totals {
    /// Per table, the updates that have been applied.
    pub updates: Vec<u64>,
    /// The bad events that were left out.
    pub skipped: u64,
    /// The deletes that surely found no row.
    pub missed_deletes: u64,
}

/// Something to tell the user, which does not end the run.
#[derive(Debug)]
#[non_exhaustive]
pub enum Notice {
    /// A bad event was left out.
    Skipped(Error),
    /// The source has a warning.
    Warning(String),
    /// For the first time, the source has been silent for some seconds within a transaction, which is held back.
    Unfinished,
    /// For the first time, a delete found no such row. Several workers do not notice.
    MissedDelete,
    /// In all, this many deletes found no such row. It comes last, on any number of workers, unless there is none.
    MissedDeletes(u64),
    /// This step's changes of a view have not all been given: the sink [wants only some](Sink::wanted_changes), or the
    /// database [keeps failures](cq_engine::DatabaseBuilder::keep_failures).
    #[non_exhaustive]
    ChangesLeftOut {
        /// The view's position.
        view: usize,
        /// The expression that has failed on one of them; `None` if they are just too many.
        failure: Option<cq_engine::Error>,
    },
    /// The source has ended, and all its events have been applied.
    #[non_exhaustive]
    Ended {
        /// The events, good and bad.
        events: u64,
        /// The bad ones.
        skipped: u64,
        /// The time since the source was first read.
        elapsed: Duration,
    },
}

/// Takes what a run puts out. An error ends the run.
pub trait Sink {
    /// Takes a row, or a change.
    fn row(&mut self, change: Change<'_>) -> io::Result<()>;

    /// Takes the count of the view at this position. The default refuses it.
    fn count(&mut self, _view: usize, _count: u128) -> io::Result<()> {
        Err(io::Error::other("this sink takes no counts"))
    }

    /// The most changes of the view at this position that it wants in the next step. With 0 they are not even
    /// looked for. Only if it wants all is a step refused for an expression of the result. Several workers do not ask.
    fn wanted_changes(&self, _view: usize) -> u64 {
        u64::MAX
    }

    /// Called after each step's changes, before each flush, and while the run waits: every 50 ms, and at once if its
    /// thread is [unparked](std::thread::Thread::unpark). Several workers have no one database to show, and do not call it.
    fn reached(&mut self, _progress: Progress<'_>) -> io::Result<()> {
        Ok(())
    }

    /// Called between steps when the source is idle, and when it has ended or failed. Then a change
    /// feed should become visible.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }

    /// Takes a notice.
    fn notice(&mut self, _notice: Notice) {}
}
