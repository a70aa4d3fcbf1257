//! What ends a run.

use std::io;

/// What a source says has gone wrong.
pub type Cause = Box<dyn std::error::Error + Send + Sync>;

/// Why a run has ended early, or an event was skipped. The steps before it have reached the sink.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The source has a malformed event, or cannot go on.
    #[error(transparent)]
    Source(Cause),
    /// The database has refused an event.
    #[error("{place}: {cause}")]
    #[non_exhaustive]
    Refused {
        /// The source's name, and the event's line if it is known.
        place: String,
        /// What is wrong.
        cause: cq_engine::Error,
    },
    /// The views cannot be built or read.
    #[error(transparent)]
    Engine(#[from] cq_engine::Error),
    /// The sink has failed.
    #[error("cannot write the output: {0}")]
    Sink(#[from] io::Error),
    /// One of several workers has failed, or cannot be reached.
    #[error("{message}")]
    #[non_exhaustive]
    Worker {
        /// What has happened, and in a change feed at which step.
        message: String,
        /// Whether a limit is the cause.
        limit: bool,
    },
}

impl Error {
    #[cfg(feature = "timely")]
    pub(crate) fn worker(message: impl std::fmt::Display) -> Self {
        Self::Worker { message: message.to_string(), limit: false }
    }
}

impl From<cq_io::Error> for Error {
    fn from(error: cq_io::Error) -> Self {
        Self::Source(error.into())
    }
}
