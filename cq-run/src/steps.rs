//! Reads a source on a thread of its own, and cuts it into steps.

use std::sync::mpsc::{Receiver, SendError, SyncSender, sync_channel};
use std::thread::Thread;
use std::time::Instant;

use cq_engine::{Batch, Database};

use crate::error::Cause;
use crate::source::{Next, Position, Source};

/// Events applied together when no change feed sets the size of a step.
const BULK: usize = 2048;
/// Bundles that the source may be ahead.
const AHEAD: usize = 8;

/// Consecutive events, as one batch.
#[derive(Default)]
pub(crate) struct Events {
    pub(crate) batch: Batch,
    pub(crate) events: Vec<Event>,
    /// The source's, after the last of them.
    pub(crate) position: Option<Position>,
    /// Whether they are a transaction, of which no part is applied alone.
    pub(crate) is_indivisible: bool,
}

/// One that could not be read has no updates.
#[derive(Clone, Copy)]
pub(crate) struct Event {
    pub(crate) line: u64,
    /// Where its updates end in the batch.
    end: usize,
}

impl Events {
    pub(crate) fn len(&self) -> usize {
        self.events.len()
    }

    pub(crate) fn line_of(&self, update: usize) -> u64 {
        self.events.iter().find(|event| update < event.end).map_or(0, |event| event.line)
    }

    /// The updates of the events at these positions.
    pub(crate) fn batch_of(&self, positions: &[usize]) -> Batch {
        let mut batch = Batch::new();
        for &position in positions {
            let start = position.checked_sub(1).map_or(0, |before| self.events[before].end);
            for update in self.batch.parcel().range(start..self.events[position].end) {
                batch.parcel_mut().push(update);
            }
        }
        batch
    }

    fn close_event(&mut self, line: u64) {
        self.events.push(Event { line, end: self.batch.len() });
    }

    /// Drops the updates that belong to no event.
    fn drop_rest(&mut self) {
        self.batch.parcel_mut().truncate(self.events.last().map_or(0, |event| event.end));
    }
}

pub(crate) enum Message {
    Step(Events),
    Warning(String),
    Skipped(Cause),
    /// The source is about to wait for input.
    Idle(Option<Position>),
    /// The same, with a transaction that has not ended.
    Unfinished(Option<Position>),
    Reload(Box<Database>, Option<Position>),
    /// The last message.
    End(Result<(), Cause>),
}

/// Messages come in bundles, so that small steps do not each pay for the channel.
pub(crate) struct Bundle {
    pub(crate) messages: Vec<Message>,
    pub(crate) read_at: Instant,
}

/// Where a step ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum StepSize {
    /// Wherever that is quickest, since nobody sees the steps.
    Any,
    Events(usize),
    Transaction,
}

/// How a source is cut.
#[derive(Clone, Copy)]
pub(crate) struct Cutter {
    pub(crate) size: StepSize,
    /// Whether the source's first commit changes the size to a transaction.
    pub(crate) heeds_commits: bool,
    /// Whether to go on after a malformed event.
    pub(crate) skip: bool,
}

impl Cutter {
    /// The calling thread is unparked for each bundle.
    pub(crate) fn start(self, source: Box<dyn Source>) -> Result<Receiver<Bundle>, Cause> {
        let (sender, receiver) = sync_channel(AHEAD);
        let pump = Pump {
            cutter: self,
            source,
            sender,
            caller: std::thread::current(),
            step: Events::default(),
            step_start: None,
            messages: Vec::new(),
            bundled_events: 0,
        };
        std::thread::Builder::new().spawn(move || pump.run())?;
        Ok(receiver)
    }
}

/// The thread that reads the source.
struct Pump {
    cutter: Cutter,
    source: Box<dyn Source>,
    sender: SyncSender<Bundle>,
    caller: Thread,
    /// The events that are in no step yet, and the source's position before the first of them.
    step: Events,
    step_start: Option<Position>,
    /// The bundle that is being filled.
    messages: Vec<Message>,
    bundled_events: usize,
}

impl Pump {
    /// It ends with the source, or when the run has stopped listening.
    fn run(mut self) -> Result<(), SendError<Bundle>> {
        loop {
            if self.step.len() == 0 {
                self.step_start = self.source.position();
            }
            let next = self.source.read(&mut self.step.batch);
            let is_commit = matches!(next, Ok(Next::Commit));
            let closing = self.take(next);
            let has_ended = matches!(closing, Some(Message::End(_)));
            let step_is_due = match self.cutter.size {
                StepSize::Any => self.step.len() == BULK || closing.is_some(),
                StepSize::Events(size) => self.step.len() == size || has_ended,
                StepSize::Transaction => is_commit,
            };
            if is_commit && self.cutter.heeds_commits {
                self.end_step();
                self.cutter.size = StepSize::Transaction;
            } else if step_is_due {
                self.end_step();
            } else if has_ended {
                self.warn_of_open_transaction();
            }
            if closing.is_some() || self.bundled_events >= BULK {
                self.send(closing)?;
            }
            if has_ended {
                return Ok(());
            }
        }
    }

    /// Takes in what the source has given. Returns a message if the run must hear of it at once.
    #[inline]
    fn take(&mut self, next: Result<Next, Cause>) -> Option<Message> {
        if !matches!(next, Ok(Next::Event { .. })) {
            self.step.drop_rest();
        }
        match next {
            Ok(Next::Event { line }) => {
                self.step.close_event(line);
                None
            }
            Ok(Next::Malformed(cause)) if self.cutter.skip => {
                // It has no updates, but keeps its step number.
                self.step.close_event(0);
                self.messages.push(Message::Skipped(cause));
                None
            }
            Ok(Next::Commit) => None,
            Ok(Next::Reload(database)) => {
                self.step = Events::default();
                Some(Message::Reload(database, self.source.position()))
            }
            // While events wait for their step, the views are not where the source is.
            Ok(Next::Idle) if self.step.len() > 0 && self.cutter.size != StepSize::Any => {
                let position = self.source.position().and(self.step_start);
                Some(if self.cutter.size == StepSize::Transaction {
                    Message::Unfinished(position)
                } else {
                    Message::Idle(position)
                })
            }
            Ok(Next::Idle) => Some(Message::Idle(self.source.position())),
            Ok(Next::End) => Some(Message::End(Ok(()))),
            Ok(Next::Malformed(cause)) | Err(cause) => Some(Message::End(Err(cause))),
        }
    }

    fn end_step(&mut self) {
        if self.step.len() > 0 {
            self.step.position = self.source.position();
            self.step.is_indivisible = self.cutter.size == StepSize::Transaction;
            self.bundled_events += self.step.len();
            self.messages.push(Message::Step(std::mem::take(&mut self.step)));
        }
    }

    fn warn_of_open_transaction(&mut self) {
        // An event that was skipped has neither updates nor a line.
        if !self.step.batch.is_empty() {
            let line = self.step.line_of(0);
            let warning =
                format!("the transaction from line {line} on has no end, so it was left out");
            self.messages.push(Message::Warning(warning));
        }
    }

    fn send(&mut self, closing: Option<Message>) -> Result<(), SendError<Bundle>> {
        self.messages.extend(self.source.warnings().into_iter().map(Message::Warning));
        self.messages.extend(closing);
        let messages = std::mem::take(&mut self.messages);
        self.sender.send(Bundle { messages, read_at: Instant::now() })?;
        self.caller.unpark();
        self.bundled_events = 0;
        Ok(())
    }
}
