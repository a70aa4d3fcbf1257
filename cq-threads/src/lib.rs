//! Spreads short bursts of work over the cores.
//!
//! ```
//! use cq_threads::Threads;
//!
//! assert_eq!(Threads::all().map([1, 2, 3], |number| number * number), [1, 4, 9]);
//! ```
//!
//! A step of ten thousand rows takes a millisecond, in several bursts. To wake a thread takes a tenth of that. So the
//! caller works too, and both it and its helpers stay awake for a moment after each burst.
//!
//! This crate is public for the other `cq` crates only, and may change in any release.

mod pool;

use std::num::NonZeroUsize;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, TryRecvError};
use std::sync::{LazyLock, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

/// Fewer rows than this are done before another core could have its share of them in cache.
const FEWEST_ROWS: usize = 1000;
/// A caller that waits for its helpers looks up this often.
const WATCH_EVERY: Duration = Duration::from_millis(10);

/// The most threads that some work may use, the caller's included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Threads(NonZeroUsize);

impl Threads {
    /// Just the caller's.
    pub const ONE: Self = Self(NonZeroUsize::MIN);

    /// This many, and one at least.
    pub fn new(count: usize) -> Self {
        NonZeroUsize::new(count).map_or(Self::ONE, Self)
    }

    /// One for each core that the process may use.
    pub fn all() -> Self {
        static ALL: LazyLock<Threads> =
            LazyLock::new(|| thread::available_parallelism().map_or(Threads::ONE, Threads));
        *ALL
    }

    /// How many they are.
    #[inline]
    pub fn count(self) -> usize {
        self.0.get()
    }

    /// Those that are worth using for this many rows.
    #[inline]
    #[must_use]
    pub fn for_rows(self, rows: usize) -> Self {
        if rows < FEWEST_ROWS { Self::ONE } else { self }
    }

    /// What `work` makes of each item, in their order. Whichever thread is free takes the next one.
    pub fn map<T: Send, R: Send>(
        self,
        items: impl IntoIterator<Item = T>,
        work: impl Fn(T) -> R + Sync,
    ) -> Vec<R> {
        self.map_and_watch(items, work, || {})
    }

    /// The same. Once the caller has no item left, it calls `watch` now and then until the others are done.
    pub fn map_and_watch<T: Send, R: Send>(
        self,
        items: impl IntoIterator<Item = T>,
        work: impl Fn(T) -> R + Sync,
        watch: impl Fn(),
    ) -> Vec<R> {
        let items = Vec::from_iter(items);
        let helpers = self.count().min(items.len()).saturating_sub(1);
        let Some(pool) = (helpers > 0).then(pool::for_caller).flatten() else {
            return items.into_iter().map(work).collect();
        };

        let queue = Mutex::new(items.into_iter().enumerate());
        let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
        let take_turns = || {
            Vec::from_iter(std::iter::from_fn(next).map(|(position, item)| (position, work(item))))
        };
        let mut done = pool.in_place_scope(|scope| {
            let (sender, receiver) = mpsc::channel();
            for sender in vec![sender; helpers.min(pool.current_num_threads())] {
                scope.spawn(move |_| {
                    _ = sender.send(take_turns());
                    pool::stay_awake();
                });
            }
            let mut done = take_turns();
            while let Some(theirs) = receive(&receiver, &watch) {
                done.extend(theirs);
            }
            done
        });
        done.sort_unstable_by_key(|(position, _)| *position);
        done.into_iter().map(|(_, result)| result).collect()
    }
}

/// The next message, or `None` once all senders have gone.
fn receive<T>(receiver: &Receiver<T>, watch: &impl Fn()) -> Option<T> {
    let started = Instant::now();
    while started.elapsed() < pool::AWAKE {
        match receiver.try_recv() {
            Err(TryRecvError::Empty) => thread::yield_now(),
            outcome => return outcome.ok(),
        }
    }
    loop {
        match receiver.recv_timeout(WATCH_EVERY) {
            Err(RecvTimeoutError::Timeout) => watch(),
            outcome => return outcome.ok(),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicBool, Ordering};

    use super::*;

    #[test]
    fn results_keep_their_order_even_when_calls_nest() {
        let sums = Threads::new(4).map(0..200_u64, |end| {
            Threads::new(4).map(0..end, |number| number).into_iter().sum::<u64>()
        });
        assert_eq!(sums, Vec::from_iter((0..200).map(|end| (0..end).sum::<u64>())));
    }

    #[test]
    fn the_caller_watches_while_a_helper_works() {
        let caller = thread::current().id();
        let has_begun = AtomicBool::new(false);
        let was_watched = AtomicBool::new(false);
        let wait_for = |flag: &AtomicBool| {
            let started = Instant::now();
            while !flag.load(Ordering::SeqCst) && started.elapsed() < Duration::from_secs(20) {
                thread::yield_now();
            }
            flag.load(Ordering::SeqCst)
        };
        let work = |_| {
            if thread::current().id() == caller {
                return wait_for(&has_begun);
            }
            has_begun.store(true, Ordering::SeqCst);
            wait_for(&was_watched)
        };
        let watch = || was_watched.store(true, Ordering::SeqCst);
        assert_eq!(Threads::new(2).map_and_watch(0..2, work, watch), [true, true]);
    }
}
