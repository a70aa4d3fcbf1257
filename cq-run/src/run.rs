//! The settings of a run.

use std::fmt;
use std::num::{NonZeroU32, NonZeroUsize};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use cq_engine::Database;

use crate::driver::Driver;
use crate::engine::Engine;
use crate::error::Error;
use crate::local::Local;
use crate::pace::Paced;
use crate::sink::{Emit, Sink};
use crate::source::Source;
use crate::steps::{Cutter, StepSize};

/// What a run is to do.
#[must_use]
pub struct Run {
    emit: Emit,
    source: Option<Box<dyn Source>>,
    name: String,
    /// `None` leaves it to the source.
    pub(crate) step_size: Option<StepSize>,
    skip: bool,
    until: Option<Arc<AtomicBool>>,
}

impl Run {
    /// A run without updates.
    pub fn new(emit: Emit) -> Self {
        Self { emit, source: None, name: String::new(), step_size: None, skip: false, until: None }
    }

    /// Applies the events of a source, which messages call by this name.
    pub fn source(self, name: impl Into<String>, source: impl Source) -> Self {
        Self { source: Some(Box::new(source)), name: name.into(), ..self }
    }

    /// Sets the events in each step of a change feed. By default each event is a step, and from the source's first
    /// [commit](crate::Next::Commit) on, each transaction.
    pub fn step_size(self, events: NonZeroUsize) -> Self {
        Self { step_size: Some(StepSize::Events(events.get())), ..self }
    }

    /// Makes each [transaction](crate::Next::Commit) of the source a step. Nothing is applied of one that has no
    /// end, or in which a bad event ends the run.
    pub fn step_per_transaction(self) -> Self {
        Self { step_size: Some(StepSize::Transaction), ..self }
    }

    /// Leaves out each bad event, with a notice. Otherwise the first one ends the run, after those
    /// before it have been applied. A limit ends it either way.
    pub fn skip_bad_events(self) -> Self {
        Self { skip: true, ..self }
    }

    /// Reads at most this many events a second from the source that it has been given.
    pub fn pace(self, per_second: NonZeroU32) -> Self {
        let paced = |source| Box::new(Paced::new(source, per_second)) as Box<dyn Source>;
        Self { source: self.source.map(paced), ..self }
    }

    /// Runs until this flag is set, whether the source has ended before that or not.
    pub fn until(self, flag: Arc<AtomicBool>) -> Self {
        Self { until: Some(flag), ..self }
    }

    /// Runs until the source has ended. The database stays as the last step has left it.
    pub fn on(self, database: &mut Database, sink: &mut dyn Sink) -> Result<(), Error> {
        let mut engine = Local::new(database, self.emit)?;
        self.drive(&mut engine, sink)
    }

    #[cfg(feature = "timely")]
    pub(crate) fn emit(&self) -> Emit {
        self.emit
    }

    pub(crate) fn drive(self, engine: &mut dyn Engine, sink: &mut dyn Sink) -> Result<(), Error> {
        // Whether a failure reaches a result is seen after each step, so where steps end would decide what is skipped.
        let skips_by_step =
            self.skip && engine.database().is_some_and(Database::can_fail_between_steps);
        let steps_matter = self.emit == Emit::Changes
            || self.step_size == Some(StepSize::Transaction)
            || skips_by_step;
        let size = if steps_matter {
            self.step_size.unwrap_or(StepSize::Events(1))
        } else {
            StepSize::Any
        };
        let cutter = Cutter { size, heeds_commits: self.step_size.is_none(), skip: self.skip };
        Driver::new(engine, sink, self.name, cutter, self.until).drive(self.source)
    }
}

impl fmt::Debug for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run")
            .field("emit", &self.emit)
            .field("source", &self.name)
            .finish_non_exhaustive()
    }
}
