//! What can go wrong, and whether trying again could help.

use std::fmt::Display;

/// Why a database cannot be read, followed or written. Its message never has a password.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
    /// The server's SQLSTATE.
    state: Option<String>,
    /// Whether a statement in its message mends it, with no change to the views.
    has_remedy: bool,
}

/// The cause of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The URL, or a `PG*` variable, is wrong.
    Settings,
    /// The server is out of reach, or cannot do this just now.
    Unavailable,
    /// The server has refused, or its settings, tables or values do not allow what is asked.
    Refused,
    /// The views have met one of their limits.
    Limit,
    /// The flag of [`Server::stop_on`](crate::Server::stop_on) has been set.
    Stopped,
}

pub(crate) type Result<T> = std::result::Result<T, Error>;

pub(crate) const NO_PRIVILEGE: &str = "42501";
pub(crate) const LOCK_TIMEOUT: &str = "55P03";

impl Error {
    /// The cause.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, message: message.to_string(), state: None, has_remedy: false }
    }

    pub(crate) fn refused(message: impl Display) -> Self {
        Self::new(ErrorKind::Refused, message)
    }

    /// For a table that cannot be followed until someone runs the statement in the message.
    pub(crate) fn mendable(message: impl Display) -> Self {
        Self { has_remedy: true, ..Self::refused(message) }
    }

    /// Where views are on show already, they had better wait for a remedy than end.
    pub(crate) fn awaiting_remedy(self) -> Self {
        if self.has_remedy { Self { kind: ErrorKind::Unavailable, ..self } } else { self }
    }

    pub(crate) fn unavailable(message: impl Display) -> Self {
        Self::new(ErrorKind::Unavailable, message)
    }

    pub(crate) fn of_server(state: &str, message: String) -> Self {
        // Lost connections, conflicts, exhausted resources, shutdowns, locks, and a server that is read-only for now.
        let passes = ["08", "40", "53", "57", LOCK_TIMEOUT, "25006"]
            .iter()
            .any(|class| state.starts_with(class));
        let kind = if passes { ErrorKind::Unavailable } else { ErrorKind::Refused };
        Self { kind, message, state: Some(state.to_owned()), has_remedy: false }
    }

    pub(crate) fn is_servers(&self) -> bool {
        self.state.is_some()
    }

    pub(crate) fn has_state(&self, state: &str) -> bool {
        self.state.as_deref() == Some(state)
    }

    /// Says in front what was being done.
    pub(crate) fn during(self, work: impl Display) -> Self {
        Self { message: format!("{work}: {}", self.message), ..self }
    }

    /// Adds a remedy, if the server has given this SQLSTATE.
    pub(crate) fn advise(self, state: &str, remedy: impl Display) -> Self {
        if !self.has_state(state) {
            return self;
        }
        Self { message: format!("{}; {remedy}", self.message), ..self }
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::unavailable(error)
    }
}

impl From<cq_engine::Error> for Error {
    fn from(error: cq_engine::Error) -> Self {
        // A row's number in a snapshot would tell nobody anything.
        Self::new(
            if error.is_limit() { ErrorKind::Limit } else { ErrorKind::Refused },
            error.kind(),
        )
    }
}
