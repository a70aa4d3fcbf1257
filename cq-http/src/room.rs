//! Bounds the memory that answers and events take on their way to clients.
//!
//! Bytes are counted once, until their last reader lets go of them. While there are too many, the connection that has
//! had its bytes for longest is closed. So clients that stall can neither fill the memory nor keep others out.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use tokio::sync::Notify;

pub(crate) struct Room {
    pub(crate) capacity: usize,
    used: AtomicUsize,
    is_full: Notify,
    /// By the order in which they were made, the loans that are out. Each has the signal that closes its connection.
    loans: Mutex<BTreeMap<u64, Arc<Notify>>>,
    next_loan: AtomicU64,
}

struct Counted {
    bytes: Box<[u8]>,
    room: Arc<Room>,
}

/// Bytes that a connection has yet to send.
struct Loan {
    bytes: Bytes,
    number: u64,
    room: Arc<Room>,
}

impl Room {
    pub(crate) fn new(capacity: usize) -> Arc<Self> {
        Arc::new(Self {
            capacity,
            used: AtomicUsize::new(0),
            is_full: Notify::new(),
            loans: Mutex::default(),
            next_loan: AtomicU64::new(0),
        })
    }

    fn loans(&self) -> MutexGuard<'_, BTreeMap<u64, Arc<Notify>>> {
        self.loans.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// It never refuses, since the updates cannot wait for room.
    pub(crate) fn count(self: &Arc<Self>, bytes: Vec<u8>) -> Bytes {
        if self.used.fetch_add(bytes.len(), Ordering::Relaxed) + bytes.len() > self.capacity {
            self.is_full.notify_one();
        }
        Bytes::from_owner(Counted { bytes: bytes.into(), room: self.clone() })
    }

    /// Gives bytes to the connection that `close` ends.
    pub(crate) fn lend(self: &Arc<Self>, bytes: Bytes, close: &Arc<Notify>) -> Bytes {
        let number = self.next_loan.fetch_add(1, Ordering::Relaxed);
        self.loans().insert(number, close.clone());
        Bytes::from_owner(Loan { bytes, number, room: self.clone() })
    }

    /// Runs for good, on the thread of the connections.
    pub(crate) async fn make_room(self: Arc<Self>) {
        loop {
            self.is_full.notified().await;
            while self.used.load(Ordering::Relaxed) > self.capacity {
                let Some((_, close)) = self.loans().pop_first() else { break };
                close.notify_one();
                tokio::task::yield_now().await;
            }
        }
    }
}

impl AsRef<[u8]> for Counted {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Counted {
    fn drop(&mut self) {
        self.room.used.fetch_sub(self.bytes.len(), Ordering::Relaxed);
    }
}

impl AsRef<[u8]> for Loan {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        self.room.loans().remove(&self.number);
    }
}
