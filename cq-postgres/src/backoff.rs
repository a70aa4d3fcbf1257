//! The pauses between attempts to reach the server.

use std::time::Duration;

const FIRST: Duration = Duration::from_millis(100);
const LONGEST: Duration = Duration::from_secs(10);

#[derive(Debug, Default)]
pub(crate) struct Backoff {
    last: Option<Duration>,
    /// The last failure, so that the user hears of each only once.
    told: String,
}

impl Backoff {
    pub(crate) fn next_pause(&mut self) -> Duration {
        *self.last.insert(self.last.map_or(FIRST, |last| (last * 2).min(LONGEST)))
    }

    pub(crate) fn is_news(&mut self, failure: &str) -> bool {
        std::mem::replace(&mut self.told, failure.to_owned()) != failure
    }
}
