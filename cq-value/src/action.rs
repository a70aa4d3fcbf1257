//! What an update does. The readers of streams and the engine share it.

/// What an update does to a table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    /// Inserts the row.
    Insert,
    /// Deletes the row, which may be given by its key alone.
    Delete,
    /// Deletes all rows.
    Truncate,
}
