//! The latest events of one view, which all its subscribers share.
//!
//! The run appends each event once, and never waits for anyone. A subscriber is only a position here. It is cut off
//! when that position has been dropped.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Frame;
use tokio::sync::{Notify, OwnedSemaphorePermit};

use crate::limits::BACKLOG_BYTES;
use crate::reply::{Body, Refusal};

/// Events that follow each other this closely go out together. A subscriber then costs at most 50 writes a second.
const GATHERING: Duration = Duration::from_millis(20);
const CHUNK_BYTES: usize = 256 << 10;
/// A comment is sent after this long a silence. It keeps proxies open, and finds readers that have died.
const SILENCE: Duration = Duration::from_secs(15);

pub(crate) struct Log {
    state: Mutex<State>,
    grown: Notify,
}

struct State {
    /// Each has whole events.
    chunks: VecDeque<Bytes>,
    /// The position of the first of them.
    start: usize,
    bytes: usize,
    /// The events that are in no chunk yet.
    open: Vec<u8>,
    sealed_at: Instant,
    has_ended: bool,
}

/// What a subscriber finds at its position.
enum Found {
    Chunk(Bytes),
    /// A chunk will be ready then.
    Soon(Instant),
    Nothing,
    Dropped,
    End,
}

/// A reader of a [`Log`].
pub(crate) struct Subscriber {
    log: Arc<Log>,
    /// `None` once it has been cut off.
    position: Option<usize>,
}

fn last_event(reason: &str) -> Bytes {
    format!("event: end\ndata: {}\n\n", Refusal::busy(reason).json()).into()
}

impl State {
    fn seal(&mut self) {
        if self.open.is_empty() {
            return;
        }
        // The oldest chunks go before the new one counts, so that one large event cuts nobody off.
        while self.bytes > BACKLOG_BYTES
            && let Some(oldest) = self.chunks.pop_front()
        {
            self.bytes -= oldest.len();
            self.start += 1;
        }
        self.bytes += self.open.len();
        self.chunks.push_back(Bytes::copy_from_slice(&self.open));
        self.open.clear();
        self.sealed_at = Instant::now();
    }

    fn find(&mut self, position: usize) -> Found {
        let ready_at = self.sealed_at + GATHERING;
        if Instant::now() >= ready_at {
            self.seal();
        }
        match position.checked_sub(self.start).map(|index| self.chunks.get(index)) {
            None => Found::Dropped,
            Some(Some(chunk)) => Found::Chunk(chunk.clone()),
            Some(None) if self.has_ended => Found::End,
            Some(None) if self.open.is_empty() => Found::Nothing,
            Some(None) => Found::Soon(ready_at),
        }
    }
}

impl Log {
    pub(crate) fn new() -> Self {
        let state = State {
            chunks: VecDeque::new(),
            start: 0,
            bytes: 0,
            open: Vec::new(),
            sealed_at: Instant::now(),
            has_ended: false,
        };
        Self { state: Mutex::new(state), grown: Notify::new() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn append(&self, event: &[u8]) {
        let mut state = self.state();
        // Otherwise the subscribers know already that more is to come.
        let is_news = state.open.is_empty();
        state.open.extend_from_slice(event);
        if state.open.len() >= CHUNK_BYTES {
            state.seal();
        }
        drop(state);
        if is_news {
            self.grown.notify_waiters();
        }
    }

    /// Tells every subscriber why nothing more will come.
    pub(crate) fn end(&self, reason: &str) {
        let mut state = self.state();
        state.open.extend(last_event(reason));
        state.seal();
        state.has_ended = true;
        self.grown.notify_waiters();
    }

    /// The subscriber gets just the events that are appended after this.
    pub(crate) fn subscribe(self: &Arc<Self>) -> Subscriber {
        let mut state = self.state();
        state.seal();
        Subscriber { log: self.clone(), position: Some(state.start + state.chunks.len()) }
    }
}

impl Subscriber {
    async fn next(&mut self) -> Option<Bytes> {
        let position = self.position?;
        loop {
            // It is made before the look, so that no event slips between the two.
            let grown = self.log.grown.notified();
            let found = self.log.state().find(position);
            match found {
                Found::Chunk(chunk) => {
                    self.position = Some(position + 1);
                    return Some(chunk);
                }
                Found::Soon(ready_at) => tokio::time::sleep_until(ready_at.into()).await,
                Found::Nothing => {
                    if tokio::time::timeout(SILENCE, grown).await.is_err() {
                        return Some(Bytes::from_static(b":\n\n"));
                    }
                }
                Found::Dropped => {
                    self.position = None;
                    let behind = BACKLOG_BYTES >> 20;
                    return Some(last_event(&format!(
                        "this reader fell over {behind} MiB behind; subscribe again"
                    )));
                }
                Found::End => return None,
            }
        }
    }

    /// The seat is given back when the client has gone.
    pub(crate) fn into_body(self, first_event: Bytes, seat: OwnedSemaphorePermit) -> Body {
        let rest = stream::unfold((self, seat), async |(mut own, seat)| {
            Some((own.next().await?, (own, seat)))
        });
        let chunks = stream::iter([first_event]).chain(rest);
        StreamBody::new(chunks.map(|chunk| Ok::<_, Infallible>(Frame::data(chunk)))).boxed_unsync()
    }
}
