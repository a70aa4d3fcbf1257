//! The way of one table's rows into one shard of a stage.

use crate::update::reader::{Purpose, Reader};
use crate::update::share::Share;

#[derive(Clone, Debug)]
pub(crate) struct Intake {
    pub(crate) table: usize,
    pub(crate) share: Share,
    pub(crate) reader: Reader,
    /// Whether the reader accepts every row that its table's screen does.
    pub(crate) is_widest: bool,
}

impl Intake {
    /// For rows that may have passed a screen on which nothing has failed. A row is accepted even if a filter fails on it,
    /// and only the filter can tell.
    #[inline(always)]
    pub(crate) fn purpose(&self, is_screened: bool) -> Purpose {
        if self.is_widest && is_screened { Purpose::ReadAccepted } else { Purpose::Read }
    }
}
