//! The helpers, which all callers in a process share.

use std::cell::Cell;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use rayon::{ThreadPool, ThreadPoolBuilder, Yield};

use crate::Threads;

/// How long a thread looks for more work before it sleeps.
pub(crate) const AWAKE: Duration = Duration::from_micros(500);

#[derive(Clone, Copy)]
struct Started {
    pool: &'static ThreadPool,
    /// A forked process inherits the pool without its threads, and so must start another.
    process: u32,
}

/// `None` if the system starts no thread, or if the caller is itself a helper, which nobody might be free to help.
pub(crate) fn for_caller() -> Option<&'static ThreadPool> {
    static STARTED: Mutex<Option<Started>> = Mutex::new(None);
    let process = std::process::id();
    let mut started = STARTED.lock().unwrap_or_else(PoisonError::into_inner);
    if started.is_none_or(|started| started.process != process) {
        let helpers = (Threads::all().count() - 1).max(1);
        let builder = ThreadPoolBuilder::new().num_threads(helpers);
        let pool = builder.thread_name(|number| format!("cq-helper-{number}")).build().ok()?;
        *started = Some(Started { pool: Box::leak(Box::new(pool)), process });
    }
    started.map(|started| started.pool).filter(|pool| pool.current_thread_index().is_none())
}

/// Has the calling helper look for work for a while, once its current job has ended.
pub(crate) fn stay_awake() {
    thread_local! {
        static IS_LOOKING: Cell<bool> = const { Cell::new(false) };
    }
    rayon::spawn(|| {
        // A job that it finds runs within the search, and must not start a second one.
        if IS_LOOKING.replace(true) {
            return;
        }
        let mut idle_since = Instant::now();
        while idle_since.elapsed() < AWAKE {
            match rayon::yield_now() {
                Some(Yield::Executed) => idle_since = Instant::now(),
                _ => std::thread::yield_now(),
            }
        }
        IS_LOOKING.set(false);
    });
}
