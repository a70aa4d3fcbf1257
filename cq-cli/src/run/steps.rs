//! Reads the update stream on a thread of its own, and cuts it into steps.

use std::io::Read;
use std::sync::mpsc::{Receiver, SendError, SyncSender, sync_channel};

use cq_engine::{Action, Batch, RelationId};
use cq_io::{ErrorKind, Next, Options, Target, UpdateReader};

use super::BULK;
use super::joins::Joins;
use crate::failure::tell;

/// Opening a stream waits for its first bytes, so it is put off until step 0 is written.
pub(super) enum Stream {
    Unread(Box<dyn Read + Send>, String, Options),
    Open(Box<UpdateReader>),
}

impl Stream {
    pub(super) fn open(self) -> Result<Box<UpdateReader>, cq_io::Error> {
        match self {
            Self::Unread(read, name, options) => {
                UpdateReader::new(read, &name, &options).map(Box::new)
            }
            Self::Open(reader) => Ok(reader),
        }
    }

    pub(super) fn name(&self) -> &str {
        match self {
            Self::Unread(_, name, _) => name,
            Self::Open(reader) => reader.name(),
        }
    }

    pub(super) fn may_be_json(&self) -> bool {
        !self.name().ends_with(".csv")
    }
}

/// Consecutive events, as one batch.
#[derive(Default)]
pub(super) struct Step {
    batch: Batch,
    /// Each event's line, and where its updates end in the batch. One that could not be read has none.
    events: Vec<(u64, usize)>,
}

impl Step {
    pub(super) fn len(&self) -> usize {
        self.events.len()
    }

    pub(super) fn batch(&self) -> &Batch {
        &self.batch
    }

    pub(super) fn line_of(&self, update: usize) -> u64 {
        self.events.iter().find(|(_, end)| update < *end).map_or(0, |(line, _)| *line)
    }

    pub(super) fn line(&self, event: usize) -> u64 {
        self.events[event].0
    }

    /// Appends an event's updates to a batch.
    pub(super) fn copy_event(&self, event: usize, into: &mut Batch) {
        let start = event.checked_sub(1).map_or(0, |before| self.events[before].1);
        let end = self.events[event].1;
        for (relation, action, row) in (start..end).map(|update| self.batch.get(update)) {
            into.push(relation, action, row);
        }
    }
}

pub(super) enum Message {
    Step(Step),
    /// The reader is about to wait for input.
    Idle,
    Bad(cq_io::Error),
}

/// `size` is the number of events in a step; without it, any size will do. Messages come in bundles,
/// so that small steps do not each pay for the channel.
pub(super) fn read(
    stream: Stream,
    targets: Vec<Target>,
    joins: Joins,
    size: Option<usize>,
    skip: bool,
) -> Receiver<Vec<Message>> {
    let (sender, receiver) = sync_channel(8);
    std::thread::spawn(move || match stream.open() {
        Ok(mut reader) => {
            reader.set_targets(targets);
            pump(&mut reader, joins, size, skip, &sender)
        }
        Err(error) => sender.send(vec![Message::Bad(error)]),
    });
    receiver
}

fn pump(
    reader: &mut UpdateReader,
    mut joins: Joins,
    size: Option<usize>,
    skip: bool,
    sender: &SyncSender<Vec<Message>>,
) -> Result<(), SendError<Vec<Message>>> {
    let (mut bundle, mut bundled, mut step) = (Vec::new(), 0, Step::default());
    loop {
        let (mut last, mut ended) = (None, false);
        match reader.read() {
            Ok(Next::Event(event)) => {
                for (target, action, row) in event.changes() {
                    if action == Action::Insert {
                        joins.see(RelationId::new(target), row);
                    }
                    step.batch.push(
                        RelationId::new(target),
                        action,
                        row.iter_mut().map(std::mem::take),
                    );
                }
                step.events.push((event.line(), step.batch.len()));
            }
            Err(error) if skip && error.kind() == ErrorKind::Data => {
                step.events.push((error.line().unwrap_or(0), step.batch.len()));
                bundle.push(Message::Bad(error));
            }
            Ok(Next::Idle) => last = Some(Message::Idle),
            Ok(Next::End) => (last, ended) = (Some(Message::Idle), true),
            Err(error) => (last, ended) = (Some(Message::Bad(error)), true),
        }
        if step.len() == size.unwrap_or(BULK)
            || step.len() > 0 && (ended || last.is_some() && size.is_none())
        {
            bundled += step.len();
            bundle.push(Message::Step(std::mem::take(&mut step)));
        }
        if ended {
            reader.notes().iter().for_each(|note| tell("warning", note));
        }
        if last.is_some() || bundled >= BULK {
            joins.warn();
            bundle.extend(last);
            sender.send(std::mem::take(&mut bundle))?;
            bundled = 0;
        }
        if ended {
            return Ok(());
        }
    }
}
