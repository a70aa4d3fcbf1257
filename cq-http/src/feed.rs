//! Turns one view's changes into events, for as long as it has subscribers.

use std::sync::Arc;

use cq_engine::{Op, Value, ViewRef};
use cq_io::internal::JsonObjects;
use cq_run::Change;

use crate::limits::{MOST_BYTES, MOST_CHANGES};
use crate::log::{Log, Subscriber};

pub(crate) struct Feed {
    pub(crate) objects: JsonObjects,
    log: Option<Arc<Log>>,
    /// That of the current step, from its first change on.
    event: Option<Event>,
}

/// An event that is being written.
pub(crate) struct Event {
    bytes: Vec<u8>,
    has_changes: bool,
}

impl Event {
    pub(crate) fn new(step: u64) -> Self {
        let mut bytes = Vec::with_capacity(256);
        bytes.extend(format!("data: {{\"step\":{step},\"changes\":[").as_bytes());
        Self { bytes, has_changes: false }
    }

    pub(crate) fn push(
        &mut self,
        objects: &JsonObjects,
        op: Op,
        row: impl IntoIterator<Item = Value>,
    ) {
        if self.has_changes {
            self.bytes.push(b',');
        }
        self.has_changes = true;
        self.bytes.extend(if op == Op::Insert {
            br#"{"op":"+","row":"#
        } else {
            br#"{"op":"-","row":"#
        });
        objects.push(&mut self.bytes, row);
        self.bytes.push(b'}');
    }

    pub(crate) fn is_too_large(&self) -> bool {
        self.bytes.len() > MOST_BYTES
    }

    pub(crate) fn finish(mut self) -> Vec<u8> {
        self.bytes.extend(b"]}\n\n");
        self.bytes
    }
}

impl Feed {
    pub(crate) fn new(view: ViewRef<'_>) -> Self {
        Self { objects: JsonObjects::new(view.columns()), log: None, event: None }
    }

    pub(crate) fn subscribers(&self) -> usize {
        self.log.as_ref().map_or(0, |log| Arc::strong_count(log) - 1)
    }

    pub(crate) fn wanted_changes(&self) -> u64 {
        if self.log.is_some() { MOST_CHANGES } else { 0 }
    }

    /// It must be called between two steps.
    pub(crate) fn subscribe(&mut self) -> Subscriber {
        self.log.get_or_insert_with(|| Arc::new(Log::new())).subscribe()
    }

    pub(crate) fn push(&mut self, change: Change<'_>) {
        if self.log.is_none() {
            return;
        }
        let event = self.event.get_or_insert_with(|| Event::new(change.step));
        event.push(&self.objects, change.op, change.row.iter().cloned());
        if event.is_too_large() {
            self.overflow();
        }
    }

    pub(crate) fn end_step(&mut self) {
        let Some(log) = &self.log else { return };
        if let Some(event) = self.event.take() {
            log.append(&event.finish());
        }
        if self.subscribers() == 0 {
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
