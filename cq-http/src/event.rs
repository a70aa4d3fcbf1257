//! One server-sent event: a step's changes, and the id by which a reader can go on after it.

use std::fmt;

use cq_engine::{Op, Value};
use cq_io::JsonObjects;

use crate::limits::MOST_BYTES;

/// A state of one view. Each server counts its steps anew, so the id also has a random number that stands for the feed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct EventId {
    pub(crate) feed: u64,
    pub(crate) step: u64,
}

/// What an event's changes apply to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Base {
    EarlierEvents,
    /// They are the whole result.
    Nothing,
}

/// An event that is being written.
pub(crate) struct Event {
    pub(crate) id: EventId,
    bytes: Vec<u8>,
    has_changes: bool,
}

impl EventId {
    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        let (feed, step) = str::from_utf8(text).ok()?.split_once('-')?;
        Some(Self { feed: u64::from_str_radix(feed, 16).ok()?, step: step.parse().ok()? })
    }
}

impl fmt::Display for EventId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}-{}", self.feed, self.step)
    }
}

impl Event {
    pub(crate) fn new(id: EventId, base: Base) -> Self {
        let mark = if base == Base::Nothing { r#""whole":true,"# } else { "" };
        let mut bytes = Vec::with_capacity(256);
        bytes.extend(format!("data: {{\"step\":{},{mark}\"changes\":[", id.step).as_bytes());
        Self { id, bytes, has_changes: false }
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

    /// The id comes last, so that no reader has it without the changes.
    pub(crate) fn finish(mut self) -> Vec<u8> {
        self.bytes.extend(format!("]}}\nid: {}\n\n", self.id).as_bytes());
        self.bytes
    }
}

/// Of some finished events, the number of bytes in those up to this step.
pub(crate) fn bytes_up_to(events: &[u8], step: u64) -> usize {
    let mut read = 0;
    let mut passed = 0;
    // JSON has no bare line break, so no cell can look like an id.
    for line in events.split_inclusive(|&byte| byte == b'\n') {
        read += line.len();
        match line.strip_prefix(b"id: ").and_then(|id| EventId::parse(id.trim_ascii_end())) {
            // An empty line ends the event.
            Some(id) if id.step <= step => passed = read + 1,
            Some(_) => break,
            None => {}
        }
    }
    passed
}
