//! A time at which a search gives up.

use std::time::Instant;

/// Looks between two readings of the clock.
const LOOKS: u32 = 64;

/// The default never passes. Work that it has cut short just ends, so the caller must ask the clock itself afterwards.
#[derive(Clone, Copy, Debug, Default)]
pub struct Deadline {
    at: Option<Instant>,
    looks: u32,
}

impl Deadline {
    /// One that passes then, or never.
    pub fn new(at: Option<Instant>) -> Self {
        Self { at, looks: 0 }
    }

    /// It is cheap enough for each row, and once true it stays so.
    #[inline(always)]
    pub fn has_passed(&mut self) -> bool {
        self.at.is_some_and(|at| self.look(at))
    }

    #[inline(never)]
    fn look(&mut self, at: Instant) -> bool {
        if self.looks < LOOKS {
            self.looks += 1;
        } else if Instant::now() < at {
            self.looks = 0;
        } else {
            return true;
        }
        false
    }
}
