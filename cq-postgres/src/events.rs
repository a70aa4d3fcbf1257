//! The replication stream: a thread that reads the server's messages, and tells the server how far we are.
//!
//! A server takes any stream for a synchronous standby if `synchronous_standby_names` has `*` or its name, and it has
//! reported a flush position. `cq` stores nothing, so it reports none. But only a flush position lets the slot give up its
//! log. So now and then one that [no commit waits for](crate::slot::Slot::release_log) is sent, and taken back in the same write.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, TrySendError, sync_channel};
use std::time::{Duration, Instant};

use bytes::{BufMut, Bytes};
use postgres_protocol::message::backend::Message;
use postgres_protocol::message::frontend::CopyData;

use crate::client::{Server, TICK, Wire, refusal};
use crate::error::{Error, Result};
use crate::pgoutput::Event;

/// Reads of the socket that may wait to be taken.
const AHEAD: usize = 256;
/// The server hears from us this often, however long the views are busy.
const REPORTING: Duration = Duration::from_secs(1);
/// After a read of fewer bytes than this, the socket is left alone for a while. The server sends each change by itself, and to
/// be woken for each would cost both sides more than the change does.
const TRICKLE: usize = 2048;
const DOZE: Duration = Duration::from_millis(5);
/// What a report has in place of a position.
const NO_POSITION: u64 = 0;

/// The reading end. The thread ends, and with it the connection, when this is dropped.
#[derive(Debug)]
pub(crate) struct Events {
    server: Server,
    batches: Receiver<Result<Vec<Event>>>,
    batch: std::vec::IntoIter<Event>,
    /// The position up to which the server may drop its log, until it has been sent.
    settled: Arc<AtomicU64>,
}

struct Reader {
    wire: Wire,
    batches: SyncSender<Result<Vec<Event>>>,
    settled: Arc<AtomicU64>,
    /// A server does not shut down before it has heard that all it sent has arrived.
    arrived: u64,
    next_report: Instant,
}

impl Events {
    pub(crate) fn start(mut wire: Wire) -> Result<Self> {
        wire.allow(Duration::MAX);
        let server = wire.server.clone();
        let (sender, batches) = sync_channel(AHEAD);
        let settled = Arc::new(AtomicU64::new(NO_POSITION));
        let mut reader = Reader {
            wire,
            batches: sender,
            settled: settled.clone(),
            arrived: NO_POSITION,
            next_report: Instant::now(),
        };
        std::thread::Builder::new().spawn(move || {
            let outcome = reader.run();
            reader.wire.say_goodbye();
            if let Err(error) = outcome {
                _ = reader.batches.send(Err(error));
            }
        })?;
        Ok(Self { server, batches, batch: Vec::new().into_iter(), settled })
    }

    /// The next event, if one comes before the deadline.
    pub(crate) fn next(&mut self, deadline: Instant) -> Result<Option<Event>> {
        loop {
            if let Some(event) = self.batch.next() {
                return Ok(Some(event));
            }
            self.server.check_stop()?;
            let rest = deadline.saturating_duration_since(Instant::now());
            match self.batches.recv_timeout(rest.min(TICK)) {
                // Whatever ends a stream, a new snapshot either mends it or meets it with better words.
                Ok(batch) => self.batch = batch.map_err(Error::unavailable)?.into_iter(),
                Err(RecvTimeoutError::Timeout) if rest <= TICK => return Ok(None),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Err(ended()),
            }
        }
    }

    pub(crate) fn confirm(&self, offset: u64) {
        self.settled.store(offset, Ordering::Relaxed);
    }
}

fn ended() -> Error {
    Error::unavailable("the server has ended the stream")
}

impl Reader {
    fn run(&mut self) -> Result<()> {
        // The reading end has the only other reference.
        while Arc::strong_count(&self.settled) > 1 {
            let bytes = self.wire.read()?;
            let mut batch = Vec::new();
            let outcome = self.take_messages(&mut batch);
            self.deliver(batch)?;
            outcome?;
            self.report()?;
            if bytes < TRICKLE {
                std::thread::sleep(DOZE);
            }
        }
        Ok(())
    }

    fn take_messages(&mut self, batch: &mut Vec<Event>) -> Result<()> {
        while let Some(message) = self.wire.buffered()? {
            let event = match message {
                Message::CopyData(body) => Event::parse(body.into_bytes())?,
                Message::ErrorResponse(body) => return Err(refusal(&body)),
                _ => return Err(ended()),
            };
            if let Event::KeepAlive { position, wants_report } = event {
                self.arrived = position.offset;
                if wants_report {
                    self.next_report = Instant::now();
                }
            }
            batch.push(event);
        }
        Ok(())
    }

    /// Waits until there is room, and keeps the connection alive meanwhile.
    fn deliver(&mut self, batch: Vec<Event>) -> Result<()> {
        if batch.is_empty() {
            return Ok(());
        }
        let mut undelivered = Ok(batch);
        while let Err(TrySendError::Full(batch)) = self.batches.try_send(undelivered) {
            undelivered = batch;
            self.report()?;
            std::thread::sleep(DOZE);
        }
        Ok(())
    }

    fn report(&mut self) -> Result<()> {
        let settled = self.settled.swap(NO_POSITION, Ordering::Relaxed);
        if settled != NO_POSITION {
            self.push_report(settled, settled)?;
        } else if Instant::now() < self.next_report {
            return Ok(());
        }
        self.push_report(self.arrived, NO_POSITION)?;
        self.next_report = Instant::now() + REPORTING;
        self.wire.send()
    }

    fn push_report(&mut self, written: u64, flushed: u64) -> Result<()> {
        let mut report = vec![b'r'];
        report.put_u64(written);
        report.put_u64(flushed);
        // Nothing is applied, no time is given, and no answer is wanted.
        report.put_u64(NO_POSITION);
        report.put_i64(0);
        report.put_u8(0);
        CopyData::new(Bytes::from(report))?.write(&mut self.wire.outgoing);
        Ok(())
    }
}
