//! Where updates come from.

use std::time::SystemTime;

use cq_engine::{Batch, Database};

use crate::error::Cause;

/// A stream of events. An event is one or more updates, which are applied or skipped together.
///
/// It is read on a thread of its own, a little ahead of the views. If the run fails while the source
/// waits for input, that thread ends when the wait does.
pub trait Source: Send + 'static {
    /// Appends the updates of the next event, if there is one. An error ends the run.
    fn read(&mut self, batch: &mut Batch) -> Result<Next, Cause>;

    /// How far it has been read, if it has a log. Such a source gives `None` while it is out of reach.
    fn position(&self) -> Option<Position> {
        None
    }

    /// Takes what the user should be told. It is asked now and then, and at the end.
    fn warnings(&mut self) -> Vec<String> {
        Vec::new()
    }
}

/// A place in a source's log.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Position {
    /// All that was committed up to here has been read.
    pub offset: u64,
    /// When the source was there, by its own clock.
    pub time: SystemTime,
}

impl Position {
    /// This offset, at this time.
    pub fn new(offset: u64, time: SystemTime) -> Self {
        Self { offset, time }
    }
}

/// What a [`Source`] has next. Updates that it has appended count only with an event.
#[derive(Debug)]
#[non_exhaustive]
pub enum Next {
    /// An event.
    Event {
        /// Where it is, for messages.
        line: u64,
    },
    /// An event that cannot be read, after which reading can go on. It counts toward its step.
    Malformed(Cause),
    /// The events since the last commit are a whole transaction. See [`Run::step_per_transaction`](crate::Run::step_per_transaction).
    Commit,
    /// The source has been read anew, into this database with the same views. It takes the old one's place in one step,
    /// whose changes are the difference. Events that are in no step yet are dropped. Several workers refuse it.
    Reload(Box<Database>),
    /// Nothing yet. The next call may wait, so the sink is flushed.
    Idle,
    /// The stream has ended.
    End,
}
