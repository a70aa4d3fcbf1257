//! Reads a source on a thread of its own, and cuts it into steps.

use std::sync::mpsc::{Receiver, SendError, SyncSender, sync_channel};
use std::thread::Thread;
use std::time::Instant;

use cq_engine::internal::BatchParts;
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
            self.batch
                .parcel()
                .range(start..self.events[position].end)
                .for_each(|update| batch.parcel_mut().push(update));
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
    /// Whether to go on after a malformed event.
    pub(crate) skip: bool,
}

impl Cutter {
    /// The calling thread is unparked for each bundle.
    pub(crate) fn start(self, mut source: Box<dyn Source>) -> Result<Receiver<Bundle>, Cause> {
        let ((sender, receiver), caller) = (sync_channel(AHEAD), std::thread::current());
        std::thread::Builder::new().spawn(move || self.pump(&mut *source, &sender, &caller))?;
        Ok(receiver)
    }

    fn pump(
        self,
        source: &mut dyn Source,
        sender: &SyncSender<Bundle>,
        caller: &Thread,
    ) -> Result<(), SendError<Bundle>> {
        let (mut bundle, mut bundled, mut step) = (Vec::new(), 0, Events::default());
        let mut stepped_to = None;
        loop {
            if step.len() == 0 {
                stepped_to = source.position();
            }
            let next = source.read(&mut step.batch);
            if !matches!(next, Ok(Next::Event { .. })) {
                step.drop_rest();
            }
            let is_commit = matches!(next, Ok(Next::Commit));
            let mut pause = None;
            match next {
                Ok(Next::Event { line }) => step.close_event(line),
                Ok(Next::Malformed(cause)) if self.skip => {
                    step.close_event(0);
                    bundle.push(Message::Skipped(cause));
                }
                Ok(Next::Commit) => {}
                Ok(Next::Reload(database)) => {
                    step = Events::default();
                    pause = Some(Message::Reload(database, source.position()));
                }
                // While events wait for their step, the views are not where the source is.
                Ok(Next::Idle) if step.len() > 0 && self.size != StepSize::Any => {
                    pause = Some(Message::Idle(source.position().and(stepped_to)));
                }
                Ok(Next::Idle) => pause = Some(Message::Idle(source.position())),
                Ok(Next::End) => pause = Some(Message::End(Ok(()))),
                Ok(Next::Malformed(cause)) | Err(cause) => pause = Some(Message::End(Err(cause))),
            }
            let ended = matches!(pause, Some(Message::End(_)));
            let is_due = match self.size {
                StepSize::Any => step.len() == BULK || pause.is_some(),
                StepSize::Events(size) => step.len() == size || ended,
                StepSize::Transaction => is_commit,
            };
            if ended
                && !is_due
                && let Some(first) = step.events.first()
            {
                let line = first.line;
                let warning =
                    format!("the transaction from line {line} on has no end, so it was left out");
                bundle.push(Message::Warning(warning));
            }
            if is_due && step.len() > 0 {
                step.position = source.position();
                bundled += step.len();
                bundle.push(Message::Step(std::mem::take(&mut step)));
            }
            if pause.is_some() || bundled >= BULK {
                bundle.extend(source.warnings().into_iter().map(Message::Warning).chain(pause));
                sender.send(Bundle {
                    messages: std::mem::take(&mut bundle),
                    read_at: Instant::now(),
                })?;
                caller.unpark();
                bundled = 0;
            }
            if ended {
                return Ok(());
            }
        }
    }
}
