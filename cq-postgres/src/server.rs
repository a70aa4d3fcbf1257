//! Where the database is, and how its user is kept informed and in control.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use tokio::runtime::Runtime;

use crate::error::{Error, ErrorKind, Result};
use crate::settings::Settings;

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
    /// Takes a URL, `key=value` pairs or a database's name. What that leaves out comes from libpq's `PG*` variables and `~/.pgpass`.
    pub fn new(url: &str) -> std::result::Result<Self, Error> {
        let settings = Settings::parse(url, |name| std::env::var(name).ok())?;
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

    /// Blocks until the work is done, the flag is set, or the server has been silent for too long.
    pub(crate) fn wait<T>(
        &self,
        runtime: &Runtime,
        patience: Duration,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        runtime.block_on(async {
            let mut work = std::pin::pin!(work);
            let started = Instant::now();
            loop {
                if let Ok(outcome) = tokio::time::timeout(TICK, &mut work).await {
                    return outcome;
                }
                self.check_stop()?;
                if started.elapsed() > patience {
                    return Err(Error::unavailable(format!(
                        "no answer within {} s",
                        patience.as_secs()
                    )));
                }
            }
        })
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Server").field(&self.settings).finish()
    }
}
