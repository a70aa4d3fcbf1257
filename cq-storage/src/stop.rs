//! Lets a caller cut long work short, as at a deadline or for a signal.

use std::fmt;
use std::panic::RefUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

/// Looks between two questions.
const LOOKS: u32 = 64;

/// The default is never due. Work that has been stopped may just end, so the caller must know by itself that it was.
#[derive(Clone, Default)]
pub struct Stop {
    question: Option<Arc<dyn Fn() -> bool + Send + Sync + RefUnwindSafe>>,
    looks: u32,
}

impl Stop {
    /// Once `is_due` says yes, it must keep to that until the work has ended.
    pub fn when(is_due: impl Fn() -> bool + Send + Sync + RefUnwindSafe + 'static) -> Self {
        Self { question: Some(Arc::new(is_due)), looks: 0 }
    }

    /// One that is due on every thread, once this has been on any. A signal may be known to one thread alone.
    #[must_use]
    pub fn relayed(&self) -> Self {
        let Some(is_due) = self.question.clone() else { return Self::default() };
        let was_due = AtomicBool::new(false);
        Self::when(move || {
            if !was_due.load(Ordering::Relaxed) && is_due() {
                was_due.store(true, Ordering::Relaxed);
            }
            was_due.load(Ordering::Relaxed)
        })
    }

    /// Asks at once.
    #[inline(always)]
    pub fn is_due(&self) -> bool {
        self.question.as_ref().is_some_and(|is_due| is_due())
    }

    /// Asks only now and then, for loops whose turns are very short.
    #[inline(always)]
    pub fn looks_due(&mut self) -> bool {
        self.question.is_some() && self.look()
    }

    #[inline(never)]
    fn look(&mut self) -> bool {
        if self.looks < LOOKS {
            self.looks += 1;
        } else if self.is_due() {
            return true;
        } else {
            self.looks = 0;
        }
        false
    }
}

impl fmt::Debug for Stop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stop").finish_non_exhaustive()
    }
}
