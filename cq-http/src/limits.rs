//! What one client, or all of them, may take.

use std::time::Duration;

pub(crate) const DEFAULT_ROWS: usize = 1_000;
pub(crate) const MOST_ROWS: usize = 100_000;
/// Enough to replace every row of a result that can be sent whole.
pub(crate) const MOST_CHANGES: u64 = 2 * MOST_ROWS as u64;
/// Of an answer, or of one event.
pub(crate) const MOST_BYTES: usize = 8 << 20;
/// For all that is on its way to clients, besides an eighth of the memory limit.
pub(crate) const LEAST_ROOM: usize = 48 << 20;
/// How far a subscriber may fall behind, if the backlogs of all views then take no more than half of the room.
pub(crate) const BACKLOG_BYTES: usize = 16 << 20;
/// Of a request's line and headers.
pub(crate) const HEAD_BYTES: usize = 16 << 10;
/// Half of the files that a process may commonly have open.
pub(crate) const CONNECTIONS: usize = 512;
pub(crate) const SUBSCRIBERS: usize = 256;
/// For a request to arrive, and for its turn at the views.
pub(crate) const PATIENCE: Duration = Duration::from_secs(10);
/// For a client to take any of what it is sent.
pub(crate) const STALL: Duration = Duration::from_secs(60);
/// How long a view's changes are kept after its last subscriber has gone, so that it can go on where it was.
pub(crate) const COMEBACK: Duration = Duration::from_secs(30);
/// Tables that are further behind the views are unhealthy.
pub(crate) const TABLES_LAG: Duration = Duration::from_secs(5);
