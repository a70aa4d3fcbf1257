//! Where requests meet the run's thread.

use std::sync::mpsc::{Receiver, SyncSender, TrySendError, sync_channel};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::thread::Thread;
use std::time::{Duration, SystemTime};

use tokio::sync::oneshot;

use crate::answers::Turn;
use crate::limits::{CONNECTIONS, PATIENCE, TABLES_LAG};
use crate::reply::{Refusal, Result};

pub(crate) type Question = Box<dyn FnOnce(&mut Turn<'_>) + Send>;

/// Says how far the tables that keep the views in a database are behind them.
pub(crate) type TablesLag = Box<dyn Fn() -> Duration + Send + Sync>;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Phase {
    #[default]
    Loading,
    Serving,
    SourceLost,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Health {
    pub(crate) phase: Phase,
    /// When a source that has a clock was in the state that the views show.
    pub(crate) source_time: Option<SystemTime>,
}

impl Health {
    pub(crate) fn check(self) -> Result<()> {
        match self.phase {
            Phase::Loading => Err(Refusal::busy("the views are loading")),
            Phase::Serving => Ok(()),
            Phase::SourceLost => Err(Refusal::busy(
                "the source is out of reach, and the views keep their last state",
            )),
        }
    }
}

pub(crate) struct Desk {
    questions: SyncSender<Question>,
    /// The run's, once it has started.
    pub(crate) thread: OnceLock<Thread>,
    pub(crate) tables_lag: OnceLock<TablesLag>,
    health: Mutex<Health>,
}

impl Desk {
    pub(crate) fn new() -> (Self, Receiver<Question>) {
        let (questions, receiver) = sync_channel(CONNECTIONS);
        (
            Self {
                questions,
                thread: OnceLock::new(),
                tables_lag: OnceLock::new(),
                health: Mutex::default(),
            },
            receiver,
        )
    }

    pub(crate) fn health(&self) -> Health {
        *self.health.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// `None` if there are no such tables.
    pub(crate) fn tables_lag(&self) -> Option<Duration> {
        self.tables_lag.get().map(|lag| lag())
    }

    /// Fails unless the views, and their tables, are current.
    pub(crate) fn check_all(&self) -> Result<()> {
        self.health().check()?;
        match self.tables_lag() {
            Some(lag) if lag > TABLES_LAG => Err(Refusal::busy(format!(
                "the tables of --into are {} s behind the views",
                lag.as_secs()
            ))),
            _ => Ok(()),
        }
    }

    pub(crate) fn set_health(&self, health: Health) {
        *self.health.lock().unwrap_or_else(PoisonError::into_inner) = health;
    }

    /// Has the run's thread do this work between two steps.
    pub(crate) async fn ask<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Turn<'_>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (sender, answer) = oneshot::channel();
        let question: Question = Box::new(move |turn| {
            // Nothing is done for a client that has left.
            if !sender.is_closed() {
                _ = sender.send(work(turn));
            }
        });
        if let Err(TrySendError::Full(_)) = self.questions.try_send(question) {
            return self.health().check().and(Err(Refusal::busy("too many requests are waiting")));
        }
        self.thread.get().into_iter().for_each(Thread::unpark);
        match tokio::time::timeout(PATIENCE, answer).await {
            Ok(Ok(answer)) => answer,
            Ok(Err(_)) => Err(Refusal::busy("the server has stopped, or failed")),
            Err(_) => {
                let seconds = PATIENCE.as_secs();
                self.health()
                    .check()
                    .and(Err(Refusal::busy(format!("the views have been busy for {seconds} s"))))
            }
        }
    }
}
