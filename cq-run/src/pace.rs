//! Slows a source down, so that a recorded stream can be watched.

use std::num::NonZeroU32;
use std::time::{Duration, Instant};

use cq_engine::Batch;

use crate::error::Cause;
use crate::source::{Next, Position, Source};

/// Time that was lost to a slow source, or to a long sleep, is made up only this far.
const SLACK: Duration = Duration::from_millis(50);

pub(crate) struct Paced {
    source: Box<dyn Source>,
    interval: Duration,
    /// When the next event may be read.
    due: Instant,
    /// Whether the run has been told that it is about to wait.
    has_warned: bool,
}

impl Paced {
    pub(crate) fn new(source: Box<dyn Source>, per_second: NonZeroU32) -> Self {
        Self {
            source,
            interval: Duration::from_secs(1) / per_second.get(),
            due: Instant::now(),
            has_warned: false,
        }
    }
}

impl Source for Paced {
    fn read(&mut self, batch: &mut Batch) -> Result<Next, Cause> {
        let now = Instant::now();
        if now < self.due && !self.has_warned {
            self.has_warned = true;
            return Ok(Next::Idle);
        }
        self.has_warned = false;
        std::thread::sleep(self.due.saturating_duration_since(now));
        let next = self.source.read(batch)?;
        if matches!(next, Next::Event { .. }) {
            self.due = self.due.max(now.checked_sub(SLACK).unwrap_or(now)) + self.interval;
        }
        Ok(next)
    }

    fn position(&self) -> Option<Position> {
        self.source.position()
    }

    fn warnings(&mut self) -> Vec<String> {
        self.source.warnings()
    }
}
