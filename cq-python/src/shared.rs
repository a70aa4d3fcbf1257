//! A database that Python's threads and iterators share.
//!
//! A cursor borrows the database, and Python cannot be made to give one back. So the cursors are kept here, an
//! iterator has just a number, and a change first drops them all.
//!
//! The lock is only ever awaited without the GIL, so its holder can always get the GIL.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};

use cq_engine::{Database, Rows};
use parking_lot::{Mutex, ReentrantMutex};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use crate::interrupt;

pub(crate) type Cursors<'a> = HashMap<CursorId, Rows<'a>>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct CursorId(u64);

/// Two are equal if no change was tried between them.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Version(u64);

self_cell::self_cell! {
    struct WithCursors {
        owner: Database,
        #[not_covariant]
        dependent: Cursors,
    }
}

pub(crate) struct Shared {
    /// `None` after a panic in a change, which may have left the views half updated.
    database: ReentrantMutex<RefCell<Option<WithCursors>>>,
    version: AtomicU64,
    next_cursor: AtomicU64,
    /// Those whose iterators are gone. An iterator may be freed anywhere, so it cannot wait for the lock.
    abandoned: Mutex<Vec<CursorId>>,
}

fn without_cursors(database: Database) -> Option<WithCursors> {
    Some(WithCursors::new(database, |_| HashMap::new()))
}

fn broken() -> PyErr {
    PyRuntimeError::new_err("a fault in cq has left this database unusable; make a new one")
}

impl Shared {
    pub(crate) fn new(database: Database) -> Self {
        Self {
            database: ReentrantMutex::new(RefCell::new(without_cursors(database))),
            version: AtomicU64::new(0),
            next_cursor: AtomicU64::new(0),
            abandoned: Mutex::default(),
        }
    }

    pub(crate) fn version(&self) -> Version {
        Version(self.version.load(Ordering::SeqCst))
    }

    pub(crate) fn new_cursor_id(&self) -> CursorId {
        CursorId(self.next_cursor.fetch_add(1, Ordering::Relaxed))
    }

    pub(crate) fn abandon(&self, cursor: CursorId) {
        self.abandoned.lock().push(cursor);
    }

    pub(crate) fn read<T: Send>(
        &self,
        py: Python<'_>,
        work: impl for<'a> FnOnce(&'a Database, &mut Cursors<'a>) -> PyResult<T> + Send,
    ) -> PyResult<T> {
        self.locked(py, |slot| {
            slot.as_mut().ok_or_else(broken)?.with_dependent_mut(|database, cursors| {
                for cursor in self.abandoned.lock().drain(..) {
                    cursors.remove(&cursor);
                }
                work(database, cursors)
            })
        })
    }

    pub(crate) fn change<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut Database) -> PyResult<T> + Send,
    ) -> PyResult<T> {
        self.locked(py, |slot| {
            self.version.fetch_add(1, Ordering::SeqCst);
            let mut database = slot.take().ok_or_else(broken)?.into_owner();
            let outcome = work(&mut database);
            *slot = without_cursors(database);
            outcome
        })
    }

    fn locked<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut Option<WithCursors>) -> PyResult<T> + Send,
    ) -> PyResult<T> {
        interrupt::detached(py, || {
            let guard = loop {
                match self.database.try_lock_for(interrupt::CHECK_EVERY) {
                    Some(guard) => break guard,
                    None => interrupt::go_on()?,
                }
            };
            let in_use = |_| {
                PyRuntimeError::new_err(
                    "a signal handler cannot use a database that it has interrupted",
                )
            };
            work(&mut *guard.try_borrow_mut().map_err(in_use)?)
        })
    }
}
