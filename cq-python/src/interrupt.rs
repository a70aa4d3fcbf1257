//! Runs long work without the GIL, and ends it early for a signal or for lack of memory.
//!
//! The engine asks a [`Stop`] now and then. Once that has said yes, the work's result means nothing, and the reason is
//! raised in its place.

use std::cell::{Cell, RefCell};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use cq_engine::Stop;
use cq_run::Memory;
use pyo3::prelude::*;

use crate::errors::LimitError;

/// Each check waits for the GIL.
pub(crate) const CHECK_EVERY: Duration = Duration::from_millis(50);

static AVAILABLE_BYTES: LazyLock<usize> =
    LazyLock::new(|| Memory::new().map_or(usize::MAX, |mut memory| memory.available()));

pub(crate) static DEFAULT_MEMORY_LIMIT: LazyLock<usize> =
    LazyLock::new(|| Memory::new().map_or(usize::MAX, |mut memory| memory.default_limit()));

thread_local! {
    /// `None` outside of [`detached`].
    static NEXT_CHECK: Cell<Option<Instant>> = const { Cell::new(None) };
    static REASON: RefCell<Option<PyErr>> = const { RefCell::new(None) };
}

/// Calls may nest, as when a stream is fed by Python code that reads a view.
pub(crate) fn detached<T: Send>(
    py: Python<'_>,
    work: impl FnOnce() -> PyResult<T> + Send,
) -> PyResult<T> {
    let outer = NEXT_CHECK.replace(Some(Instant::now() + CHECK_EVERY));
    let outcome = py.detach(work);
    NEXT_CHECK.set(outer);
    REASON.take().map_or(outcome, Err)
}

pub(crate) fn stop() -> Stop {
    Stop::when(is_due)
}

/// Whether the work has been told to stop. It checks nothing itself.
pub(crate) fn was_due() -> bool {
    REASON.with_borrow(Option::is_some)
}

/// For work outside the engine. [`detached`] replaces the error by the reason.
pub(crate) fn go_on() -> PyResult<()> {
    if is_due() { Err(LimitError::new_err("stopped")) } else { Ok(()) }
}

fn is_due() -> bool {
    if was_due() {
        return true;
    }
    if NEXT_CHECK.get().is_none_or(|next| Instant::now() < next) {
        return false;
    }
    let reason = Python::attach(check).err();
    NEXT_CHECK.set(Some(Instant::now() + CHECK_EVERY));
    REASON.set(reason);
    was_due()
}

/// Runs the handlers of signals. Also guards what no memory limit counts, such as rows that are held to be sorted:
/// Rust would end the process where Python raises `MemoryError`.
pub(crate) fn check(py: Python<'_>) -> PyResult<()> {
    py.check_signals()?;
    let resident = Memory::new().and_then(|mut memory| memory.resident()).unwrap_or(0);
    if resident > *AVAILABLE_BYTES as u64 / 10 * 9 {
        let mebibytes = *AVAILABLE_BYTES >> 20;
        return Err(LimitError::new_err(format!(
            "the process has almost used up the {mebibytes} MiB that it may have"
        )));
    }
    Ok(())
}
