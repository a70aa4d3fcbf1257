//! The loop.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::TryRecvError;
use std::time::{Duration, Instant};

use cq_engine::Batch;

use crate::engine::{Acceptance, Engine};
use crate::error::Error;
use crate::sink::{Notice, Progress, Sink, Totals};
use crate::source::{Position, Source};
use crate::steps::{Cutter, Events, Message};

/// The longest that a run waits without calling its sink, or looking at its flag.
const TICK: Duration = Duration::from_millis(50);

/// A transaction that has had no end for this long is reported.
const UNFINISHED: Duration = Duration::from_secs(3);

pub(crate) struct Driver<'a> {
    engine: &'a mut dyn Engine,
    sink: &'a mut dyn Sink,
    /// The source's.
    name: String,
    cutter: Cutter,
    until: Option<Arc<AtomicBool>>,
    position: Option<Position>,
    read_at: Option<Instant>,
    /// Since when the source has been silent within a transaction.
    unfinished_since: Option<Instant>,
    has_told_unfinished: bool,
    steps: u64,
    events: u64,
    totals: Totals,
}

impl<'a> Driver<'a> {
    pub(crate) fn new(
        engine: &'a mut dyn Engine,
        sink: &'a mut dyn Sink,
        name: String,
        cutter: Cutter,
        until: Option<Arc<AtomicBool>>,
    ) -> Self {
        let tables = engine.database().map_or(0, |database| database.table_names().len());
        let totals = Totals { updates: vec![0; tables], ..Totals::default() };
        Self {
            engine,
            sink,
            name,
            cutter,
            until,
            position: None,
            read_at: None,
            unfinished_since: None,
            has_told_unfinished: false,
            steps: 0,
            events: 0,
            totals,
        }
    }

    pub(crate) fn drive(mut self, source: Option<Box<dyn Source>>) -> Result<(), Error> {
        self.position = source.as_ref().and_then(|source| source.position());
        self.flush()?;
        if let Some(source) = source {
            let started = Instant::now();
            let outcome = self.follow(source);
            self.flush().and(outcome)?;
            let events = self.events;
            let skipped = self.totals.skipped;
            self.sink.notice(Notice::Ended { events, skipped, elapsed: started.elapsed() });
        }
        while self.until.is_some() && !self.is_stopped() {
            self.wait()?;
        }
        self.engine.finish(self.sink)?;
        if let missed @ 1.. = self.engine.missed_deletes() {
            self.sink.notice(Notice::MissedDeletes(missed));
        }
        Ok(())
    }

    fn is_stopped(&self) -> bool {
        self.until.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed))
    }

    fn flush(&mut self) -> Result<(), Error> {
        self.engine.catch_up(self.sink)?;
        self.show_progress()?;
        Ok(self.sink.flush()?)
    }

    fn show_progress(&mut self) -> Result<(), Error> {
        let Some(database) = self.engine.database() else { return Ok(()) };
        let Self { steps: step, position, read_at, ref totals, .. } = *self;
        Ok(self.sink.reached(Progress { database, step, position, read_at, totals })?)
    }

    fn wait(&mut self) -> Result<(), Error> {
        self.read_at = None;
        if !self.has_told_unfinished
            && self.unfinished_since.is_some_and(|since| since.elapsed() > UNFINISHED)
        {
            self.has_told_unfinished = true;
            self.sink.notice(Notice::Unfinished);
        }
        self.show_progress()?;
        std::thread::park_timeout(TICK);
        Ok(())
    }

    fn follow(&mut self, source: Box<dyn Source>) -> Result<(), Error> {
        let bundles = self.cutter.start(source).map_err(Error::Source)?;
        while !self.is_stopped() {
            let bundle = match bundles.try_recv() {
                Ok(bundle) => bundle,
                Err(TryRecvError::Empty) => {
                    self.wait()?;
                    continue;
                }
                Err(TryRecvError::Disconnected) => {
                    return Err(Error::Source(
                        format!("{}: the source has panicked", self.name).into(),
                    ));
                }
            };
            self.read_at = Some(bundle.read_at);
            self.unfinished_since = matches!(bundle.messages.last(), Some(Message::Unfinished(_)))
                .then_some(bundle.read_at);
            for message in bundle.messages {
                match message {
                    _ if self.is_stopped() => break,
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
                    Message::Idle(position) | Message::Unfinished(position) => {
                        self.position = position;
                        self.flush()?;
                    }
                    Message::End(outcome) => return outcome.map_err(Error::Source),
                }
            }
        }
        Ok(())
    }

    fn apply(&mut self, step: &Events) -> Result<(), Error> {
        self.steps += 1;
        self.events += step.len() as u64;
        match self.apply_batch(&step.batch)? {
            Ok(()) => Ok(()),
            Err(cause) if cause.is_limit() => {
                let mut place =
                    format!("{}:{}", self.name, step.line_of(cause.position().unwrap_or(0)));
                // The step itself may be what is too large, since all that could undo it is kept until it ends.
                if step.is_indivisible && step.batch.len() > 1 {
                    place += &format!(", with its {} updates in one step", step.batch.len());
                }
                Err(Error::Refused { place, cause })
            }
            Err(_) => self.apply_good_events(step),
        }
    }

    fn apply_batch(&mut self, batch: &Batch) -> Result<Acceptance, Error> {
        let acceptance = self.engine.apply(self.steps, batch, self.sink)?;
        if acceptance.is_ok() && self.engine.database().is_some() {
            for update in batch.parcel().iter() {
                self.totals.updates[update.table] += 1;
            }
            self.totals.missed_deletes = self.engine.missed_deletes();
        }
        Ok(acceptance)
    }

    /// Applies the events before the first bad one, or with `skip` all good ones.
    fn apply_good_events(&mut self, step: &Events) -> Result<(), Error> {
        let mut good = Vec::new();
        let mut outcome = Ok(());
        for (position, event) in step.events.iter().enumerate() {
            match self.engine.validate(&step.batch_of(&[position])) {
                Ok(()) => good.push(position),
                Err(cause) => outcome = self.reject(self.refused(event.line, cause)),
            }
            if outcome.is_err() {
                break;
            }
        }
        let is_indivisible = step.is_indivisible;
        if is_indivisible && outcome.is_err() {
            return outcome;
        }
        // What is left to fail is an expression of the result, on the rows that some event joins.
        while let Err(cause) = self.apply_batch(&step.batch_of(&good))? {
            let culprit = self.find_culprit(step, &good);
            let Some(&position) = good.get(culprit) else {
                return Err(Error::Refused { place: self.name.clone(), cause });
            };
            let up_to_culprit = step.batch_of(&good[..=culprit]);
            let cause = self.engine.attempt(&up_to_culprit, self.sink).err().unwrap_or(cause);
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

    /// Of events that are refused together, finds one that is refused after all those before it have been taken.
    ///
    /// A later event can mend what an earlier one broke, so there may be several. To find the first would take
    /// quadratic time, which a large transaction cannot afford.
    fn find_culprit(&mut self, step: &Events, events: &[usize]) -> usize {
        // The lengths of a start that is taken, and of one that is refused.
        let mut taken = 0;
        let mut refused = events.len();
        while taken + 1 < refused {
            let middle = taken.midpoint(refused);
            match self.engine.attempt(&step.batch_of(&events[..middle]), self.sink) {
                Ok(()) => taken = middle,
                Err(_) => refused = middle,
            }
        }
        taken
    }

    fn refused(&self, line: u64, cause: cq_engine::Error) -> Error {
        Error::Refused { place: format!("{}:{line}", self.name), cause }
    }

    /// Skips a bad event, or else gives its error back.
    fn reject(&mut self, error: Error) -> Result<(), Error> {
        if !self.cutter.skip || matches!(&error, Error::Refused { cause, .. } if cause.is_limit()) {
            return Err(error);
        }
        self.totals.skipped += 1;
        self.sink.notice(Notice::Skipped(error));
        Ok(())
    }
}
