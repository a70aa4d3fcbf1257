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

use crate::event::bytes_up_to;
use crate::reply::{Body, Refusal};
use crate::room::Room;

/// Events that follow each other this closely go out together. A subscriber then costs at most 50 writes a second.
const GATHERING: Duration = Duration::from_millis(20);
const CHUNK_BYTES: usize = 256 << 10;
/// A comment is sent after this long a silence. It keeps proxies open, and finds readers that have died.
const SILENCE: Duration = Duration::from_secs(15);

/// The memory that a log may take.
#[derive(Clone)]
pub(crate) struct Space {
    pub(crate) room: Arc<Room>,
    /// How many bytes a subscriber may fall behind.
    pub(crate) backlog: usize,
}

pub(crate) struct Log {
    state: Mutex<State>,
    grown: Notify,
}

struct State {
    space: Space,
    chunks: VecDeque<Chunk>,
    /// It has all events after this step.
    first_step: u64,
    /// That of the latest event.
    last_step: u64,
    /// The position of the first of them.
    start: usize,
    bytes: usize,
    /// The events that are in no chunk yet.
    open: Vec<u8>,
    sealed_at: Instant,
    has_ended: bool,
}

/// Some whole events.
struct Chunk {
    bytes: Bytes,
    last_step: u64,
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
    /// The bytes at the start of that chunk which it has had already.
    skip: usize,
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
        while self.bytes > self.space.backlog
            && let Some(oldest) = self.chunks.pop_front()
        {
            self.bytes -= oldest.bytes.len();
            self.first_step = oldest.last_step;
            self.start += 1;
        }
        self.bytes += self.open.len();
        let bytes = self.space.room.count(std::mem::take(&mut self.open));
        self.chunks.push_back(Chunk { bytes, last_step: self.last_step });
        self.sealed_at = Instant::now();
    }

    fn find(&mut self, position: usize) -> Found {
        let ready_at = self.sealed_at + GATHERING;
        if Instant::now() >= ready_at {
            self.seal();
        }
        match position.checked_sub(self.start).map(|index| self.chunks.get(index)) {
            None => Found::Dropped,
            Some(Some(chunk)) => Found::Chunk(chunk.bytes.clone()),
            Some(None) if self.has_ended => Found::End,
            Some(None) if self.open.is_empty() => Found::Nothing,
            Some(None) => Found::Soon(ready_at),
        }
    }
}

impl Log {
    /// For the events after this step.
    pub(crate) fn new(step: u64, space: Space) -> Self {
        let state = State {
            space,
            first_step: step,
            last_step: step,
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

    pub(crate) fn append(&self, step: u64, event: &[u8]) {
        let mut state = self.state();
        // Otherwise the subscribers know already that more is to come.
        let is_news = state.open.is_empty();
        state.open.extend_from_slice(event);
        state.last_step = step;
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
        Subscriber { log: self.clone(), position: Some(state.start + state.chunks.len()), skip: 0 }
    }

    /// The subscriber gets the events after this step, if none of them has been dropped.
    pub(crate) fn resume(self: &Arc<Self>, step: u64) -> Option<Subscriber> {
        let mut state = self.state();
        state.seal();
        let index = state.chunks.partition_point(|chunk| chunk.last_step <= step);
        let skip = state.chunks.get(index).map_or(0, |chunk| bytes_up_to(&chunk.bytes, step));
        (step >= state.first_step).then(|| Subscriber {
            log: self.clone(),
            position: Some(state.start + index),
            skip,
        })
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
                    return Some(chunk.slice(std::mem::take(&mut self.skip)..));
                }
                Found::Soon(ready_at) => tokio::time::sleep_until(ready_at.into()).await,
                Found::Nothing => {
                    if tokio::time::timeout(SILENCE, grown).await.is_err() {
                        return Some(Bytes::from_static(b":\n\n"));
                    }
                }
                Found::Dropped => {
                    self.position = None;
                    let behind =
                        (self.log.state().space.backlog as f64 / f64::from(1 << 20) * 10.0).floor()
                            / 10.0;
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
