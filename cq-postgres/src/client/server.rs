//! Where the database is, and how its user is kept informed and in control.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};
use std::{fmt, io};

use super::settings::Settings;
use crate::error::{Error, ErrorKind, Result};

/// How often a wait looks at the flag.
pub(crate) const TICK: Duration = Duration::from_millis(50);

/// The way to one database. Making it connects to nothing.
#[derive(Clone)]
pub struct Server {
    pub(crate) settings: Arc<Settings>,
    listener: Arc<dyn Fn(&str) + Send + Sync>,
    stop: Arc<AtomicBool>,
}

impl Server {
    /// Takes a URL, `key=value` pairs or a database's name. What that leaves out comes from libpq's variables and files.
    pub fn new(url: &str) -> std::result::Result<Self, Error> {
        let settings = Settings::parse(url, &|name| std::env::var(name).ok())?;
        Ok(Self { settings: Arc::new(settings), listener: Arc::new(|_| {}), stop: Arc::default() })
    }

    /// Gives `listener` what the user should know, such as that a connection was lost. It is called from several threads.
    #[must_use]
    pub fn on_note(self, listener: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self { listener: Arc::new(listener), ..self }
    }

    /// Ends a [`Follower`](crate::Follower)'s stream, or its load, when this flag is set.
    #[must_use]
    pub fn stop_on(self, flag: Arc<AtomicBool>) -> Self {
        Self { stop: flag, ..self }
    }

    pub(crate) fn note(&self, note: impl fmt::Display) {
        (self.listener)(&note.to_string());
    }

    pub(crate) fn check_stop(&self) -> Result<()> {
        if self.stop.load(Ordering::Relaxed) {
            Err(Error::new(ErrorKind::Stopped, "interrupted"))
        } else {
            Ok(())
        }
    }

    pub(crate) fn sleep(&self, pause: Duration) -> Result<()> {
        let end = Instant::now() + pause;
        while let Some(rest) = end.checked_duration_since(Instant::now()) {
            self.check_stop()?;
            std::thread::sleep(rest.min(TICK));
        }
        Ok(())
    }

    /// Ends a wait at the flag, or once the server has been silent for too long.
    pub(super) fn check_wait(&self, deadline: Deadline) -> Result<()> {
        self.check_stop()?;
        if deadline.start.elapsed() > deadline.patience {
            return Err(Error::unavailable(format!(
                "no answer within {} s",
                deadline.patience.as_secs()
            )));
        }
        Ok(())
    }

    /// Waits for a call to the system that cannot be cut short, and so is left to a thread of its own.
    pub(super) fn wait_for<T: Send + 'static>(
        &self,
        deadline: Deadline,
        call: impl FnOnce() -> io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let (sender, outcome) = channel();
        std::thread::Builder::new().spawn(move || _ = sender.send(call()))?;
        loop {
            match outcome.recv_timeout(TICK) {
                Err(RecvTimeoutError::Timeout) => self.check_wait(deadline)?,
                outcome => return Ok(outcome.map_err(Error::unavailable)??),
            }
        }
    }
}

/// The end of a wait, which may be too far off for an `Instant`.
#[derive(Clone, Copy)]
pub(super) struct Deadline {
    start: Instant,
    patience: Duration,
}

impl Deadline {
    pub(super) fn after(patience: Duration) -> Self {
        Self { start: Instant::now(), patience }
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Server").field(&self.settings).finish()
    }
}
