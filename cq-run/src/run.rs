//! The loop.

use std::fmt;
use std::num::NonZeroUsize;
use std::time::Instant;

use cq_engine::Database;

use crate::engine::Engine;
use crate::error::Error;
use crate::local::Local;
use crate::sink::{Emit, Notice, Progress, Sink};
use crate::source::{Position, Source};
use crate::steps::{Cutter, Events, Message, StepSize};

/// What a run is to do.
#[must_use]
pub struct Run {
    emit: Emit,
    source: Option<Box<dyn Source>>,
    name: String,
    step_size: StepSize,
    skip: bool,
}

impl Run {
    /// A run without updates.
    pub fn new(emit: Emit) -> Self {
        Self {
            emit,
            source: None,
            name: String::new(),
            step_size: StepSize::Events(1),
            skip: false,
        }
    }

    /// Applies the events of a source, which messages call by this name.
    pub fn source(self, name: impl Into<String>, source: impl Source) -> Self {
        Self { source: Some(Box::new(source)), name: name.into(), ..self }
    }

    /// Sets the events in each step of a change feed; 1 by default.
    pub fn step_size(self, events: NonZeroUsize) -> Self {
        Self { step_size: StepSize::Events(events.get()), ..self }
    }

    /// Makes each [transaction](crate::Next::Commit) of the source a step. Nothing is applied of one that has no
    /// end, or in which a bad event ends the run.
    pub fn step_per_transaction(self) -> Self {
        Self { step_size: StepSize::Transaction, ..self }
    }

    pub(crate) fn has_transactions(&self) -> bool {
        self.step_size == StepSize::Transaction
    }

    /// Leaves out each bad event, with a notice. Otherwise the first one ends the run, after those
    /// before it have been applied. A limit ends it either way.
    pub fn skip_bad_events(self) -> Self {
        Self { skip: true, ..self }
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
        let is_seen = self.emit == Emit::Changes || self.has_transactions();
        let cutter =
            Cutter { size: if is_seen { self.step_size } else { StepSize::Any }, skip: self.skip };
        let position = self.source.as_ref().and_then(|source| source.position());
        let mut driver = Driver {
            engine,
            sink,
            name: self.name,
            cutter,
            position,
            steps: 0,
            events: 0,
            skipped: 0,
        };
        driver.flush()?;
        if let Some(source) = self.source {
            let started = Instant::now();
            let outcome = driver.follow(source);
            driver.flush().and(outcome)?;
            driver.sink.notice(Notice::Ended {
                events: driver.events,
                skipped: driver.skipped,
                elapsed: started.elapsed(),
            });
        }
        driver.engine.finish(driver.sink)?;
        if let missed @ 1.. = driver.engine.missed_deletes() {
            driver.sink.notice(Notice::MissedDeletes(missed));
        }
        Ok(())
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

struct Driver<'a> {
    engine: &'a mut dyn Engine,
    sink: &'a mut dyn Sink,
    name: String,
    cutter: Cutter,
    position: Option<Position>,
    steps: u64,
    events: u64,
    skipped: u64,
}

impl Driver<'_> {
    fn flush(&mut self) -> Result<(), Error> {
        self.engine.catch_up(self.sink)?;
        self.show_progress()?;
        Ok(self.sink.flush()?)
    }

    fn show_progress(&mut self) -> Result<(), Error> {
        let Some(database) = self.engine.database() else { return Ok(()) };
        Ok(self.sink.reached(Progress { database, step: self.steps, position: self.position })?)
    }

    fn follow(&mut self, source: Box<dyn Source>) -> Result<(), Error> {
        for message in self.cutter.start(source).map_err(Error::Source)?.into_iter().flatten() {
            match message {
                Message::Step(step) => {
                    self.apply(&step)?;
                    self.position = step.position;
                    self.show_progress()?;
                }
                Message::Reload(database, position) => {
                    self.engine.reload(self.steps + 1, *database, self.sink)?;
                    self.steps += 1;
                    self.position = position;
                    self.flush()?;
                }
                Message::Warning(warning) => self.sink.notice(Notice::Warning(warning)),
                Message::Skipped(cause) => self.reject(Error::Source(cause))?,
                Message::Idle(position) => {
                    self.position = position;
                    self.flush()?;
                }
                Message::End(outcome) => return outcome.map_err(Error::Source),
            }
        }
        Err(Error::Source(format!("{}: the source has panicked", self.name).into()))
    }

    fn apply(&mut self, step: &Events) -> Result<(), Error> {
        self.steps += 1;
        self.events += step.len() as u64;
        match self.engine.apply(self.steps, &step.batch, self.sink)? {
            Ok(()) => Ok(()),
            Err(cause) if cause.is_limit() => {
                Err(self.refused(step.line_of(cause.position().unwrap_or(0)), cause))
            }
            Err(_) => self.apply_good_events(step),
        }
    }

    /// Applies the events before the first bad one, or with `skip` all good ones.
    fn apply_good_events(&mut self, step: &Events) -> Result<(), Error> {
        let (mut good, mut outcome) = (Vec::new(), Ok(()));
        for (position, event) in step.events.iter().enumerate() {
            match self.engine.validate(&step.batch_of(&[position])) {
                Ok(()) => good.push(position),
                Err(cause) => outcome = self.reject(self.refused(event.line, cause)),
            }
            if outcome.is_err() {
                break;
            }
        }
        let is_indivisible = self.cutter.size == StepSize::Transaction;
        if is_indivisible && outcome.is_err() {
            return outcome;
        }
        // What is left to fail is an expression of the result, on the rows that some event joins.
        while let Err(cause) = self.engine.apply(self.steps, &step.batch_of(&good), self.sink)? {
            let lengths: Vec<usize> = (1..good.len()).collect();
            let culprit = lengths.partition_point(|&length| {
                self.engine.attempt(&step.batch_of(&good[..length])).is_ok()
            });
            let Some(&position) = good.get(culprit) else {
                return Err(Error::Refused { place: self.name.clone(), cause });
            };
            let cause =
                self.engine.attempt(&step.batch_of(&good[..=culprit])).err().unwrap_or(cause);
            good.remove(culprit);
            if let Err(error) = self.reject(self.refused(step.events[position].line, cause)) {
                if is_indivisible {
                    return Err(error);
                }
                good.truncate(culprit);
                outcome = Err(error);
            }
        }
        outcome
    }

    fn refused(&self, line: u64, cause: cq_engine::Error) -> Error {
        Error::Refused { place: format!("{}:{line}", self.name), cause }
    }

    /// Skips a bad event, or else gives its error back.
    fn reject(&mut self, error: Error) -> Result<(), Error> {
        if !self.cutter.skip || matches!(&error, Error::Refused { cause, .. } if cause.is_limit()) {
            return Err(error);
        }
        self.skipped += 1;
        self.sink.notice(Notice::Skipped(error));
        Ok(())
    }
}
