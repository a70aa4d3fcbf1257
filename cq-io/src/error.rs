//! Errors that name the file and the line.

use std::fmt;
use std::path::Path;

use cq_syntax::inert;

/// Why input could not be read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    file: Box<str>,
    line: Option<u64>,
    message: Box<str>,
}

/// The sort of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The file cannot be opened or read.
    Io,
    /// A row or event is malformed, or can be read in two ways. Reading can go on after it.
    Data,
    /// A row, or what must be unpacked, is larger than its limit.
    Limit,
}

impl Error {
    #[cold]
    pub(crate) fn new(
        kind: ErrorKind,
        file: &str,
        line: Option<u64>,
        message: impl fmt::Display,
    ) -> Self {
        Self { kind, file: file.into(), line, message: message.to_string().into() }
    }

    /// A file or folder cannot be opened, or cannot serve as a table.
    pub(crate) fn of_path(path: &Path, message: impl fmt::Display) -> Self {
        Self::new(ErrorKind::Io, &path.display().to_string(), None, message)
    }

    /// `what` takes more than `limit` bytes once it is unpacked.
    #[cfg(any(feature = "arrow", feature = "xlsx"))]
    pub(crate) fn too_large(file: &str, what: &str, limit: usize) -> Self {
        let message = format!(
            "unpacked, {what} would take more than the {} MiB that --memory-limit leaves for that",
            limit >> 20
        );
        Self::new(ErrorKind::Limit, file, None, message)
    }

    /// The sort of error.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The file's name.
    pub fn file(&self) -> &str {
        &self.file
    }

    /// The line on which the row or event starts, from 1. For Parquet and Arrow, the row's number.
    pub fn line(&self) -> Option<u64> {
        self.line
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        write!(f, "{}{line}: {}", inert(&self.file), inert(&self.message))
    }
}

impl std::error::Error for Error {}
