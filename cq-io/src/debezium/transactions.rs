//! Finds where the transactions of a change stream end.

/// A transaction is what lies between a start and an end, or else a run of events with one id. Any other event is
/// one by itself.
#[derive(Default)]
pub(crate) struct Transactions {
    /// Whether no commit is told before the stream has shown some transaction. Until then, its reader cuts the steps.
    is_dormant: bool,
    has_begun: bool,
    /// That of the last event, until its transaction has ended.
    id: Option<String>,
    is_commit_due: bool,
    /// Whether some event was in no transaction.
    pub(crate) has_lone_events: bool,
}

impl Transactions {
    pub(crate) fn dormant() -> Self {
        Self { is_dormant: true, ..Self::default() }
    }

    /// A connector that restarts sends an unfinished transaction again, so a second start ends nothing.
    pub(crate) fn begin(&mut self) {
        if !self.has_begun {
            self.end();
        }
        self.has_begun = true;
    }

    pub(crate) fn end(&mut self) {
        self.is_dormant = false;
        self.has_begun = false;
        self.id = None;
        self.is_commit_due = true;
    }

    /// Takes an event, unless a commit comes before it.
    pub(crate) fn admit(&mut self, id: Option<String>) -> bool {
        if self.is_dormant && id.is_none() {
            return true;
        }
        if self.is_dormant || !self.has_begun && self.id.is_some() && self.id != id {
            self.end();
            return false;
        }
        self.is_commit_due = !self.has_begun && id.is_none();
        self.has_lone_events |= self.is_commit_due;
        self.id = id;
        true
    }

    /// At the end of the stream, or of a snapshot, a run of events is whole.
    pub(crate) fn finish(&mut self) {
        if !self.has_begun && self.id.is_some() {
            self.end();
        }
    }

    pub(crate) fn take_commit(&mut self) -> bool {
        std::mem::take(&mut self.is_commit_due)
    }
}
