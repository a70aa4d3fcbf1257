//! Turns one view's changes into events, for as long as it has subscribers and a little longer.

use std::sync::Arc;
use std::time::Instant;

use cq_engine::ViewRef;
use cq_io::JsonObjects;
use cq_run::Change;

use crate::event::{Base, Event, EventId};
use crate::limits::{COMEBACK, MOST_BYTES, MOST_CHANGES};
use crate::log::{Log, Space, Subscriber};

pub(crate) struct Feed {
    pub(crate) objects: JsonObjects,
    /// See [`EventId`].
    number: u64,
    space: Space,
    log: Option<Arc<Log>>,
    /// Since when the log has had no subscriber.
    deserted_at: Option<Instant>,
    /// That of the current step, from its first change on.
    event: Option<Event>,
}

impl Feed {
    pub(crate) fn new(view: ViewRef<'_>, space: Space) -> Self {
        let objects = JsonObjects::new(view.columns());
        Self {
            objects,
            number: fastrand::u64(..),
            space,
            log: None,
            deserted_at: None,
            event: None,
        }
    }

    pub(crate) fn id_of(&self, step: u64) -> EventId {
        EventId { feed: self.number, step }
    }

    pub(crate) fn subscribers(&self) -> usize {
        self.log.as_ref().map_or(0, |log| Arc::strong_count(log) - 1)
    }

    pub(crate) fn wanted_changes(&self) -> u64 {
        if self.log.is_some() { MOST_CHANGES } else { 0 }
    }

    /// It must be called right after this step.
    pub(crate) fn subscribe(&mut self, step: u64) -> Subscriber {
        self.deserted_at = None;
        self.log.get_or_insert_with(|| Arc::new(Log::new(step, self.space.clone()))).subscribe()
    }

    /// `None` unless all events after this one are still there.
    pub(crate) fn resume(&mut self, last: EventId) -> Option<Subscriber> {
        let subscriber =
            self.log.as_ref().filter(|_| last.feed == self.number)?.resume(last.step)?;
        self.deserted_at = None;
        Some(subscriber)
    }

    pub(crate) fn push(&mut self, change: Change<'_>) {
        if self.log.is_none() {
            return;
        }
        let id = self.id_of(change.step);
        let event = self.event.get_or_insert_with(|| Event::new(id, Base::EarlierEvents));
        event.push(&self.objects, change.op, change.row.iter().cloned());
        if event.is_too_large() {
            self.overflow();
        }
    }

    pub(crate) fn end_step(&mut self) {
        let Some(log) = &self.log else { return };
        if let Some(event) = self.event.take() {
            log.append(event.id.step, &event.finish());
        }
        if self.subscribers() == 0
            && self.deserted_at.get_or_insert_with(Instant::now).elapsed() > COMEBACK
        {
            self.log = None;
        }
    }

    /// A feed may have no gap, so it ends at a step that cannot be sent.
    pub(crate) fn overflow(&mut self) {
        let mebibytes = MOST_BYTES >> 20;
        self.end(&format!(
            "one step has over {MOST_CHANGES} changes or {mebibytes} MiB; subscribe again"
        ));
    }

    pub(crate) fn end(&mut self, reason: &str) {
        self.event = None;
        if let Some(log) = self.log.take() {
            log.end(reason);
        }
    }
}
