//! Tells whoever watches the run how far its tables are behind.

use std::sync::Arc;
use std::time::Duration;

use super::mailbox::Mailbox;

/// What the tables of a [`Target`](super::Target) still lack. Any thread may ask.
#[derive(Clone, Debug)]
pub struct Backlog(pub(super) Arc<Mailbox>);

impl Backlog {
    /// How long ago the views moved on from the state that the tables have. Zero if they have not.
    pub fn age(&self) -> Duration {
        self.0.behind_since().map_or(Duration::ZERO, |since| since.elapsed())
    }
}
