//! Failures, their exit codes, and all else that goes to standard error.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;

use cq_engine::ErrorKind;
use cq_syntax::inert;

pub(crate) type Result<T> = std::result::Result<T, Failure>;

#[derive(Clone, Debug)]
pub(crate) struct Failure {
    code: Code,
    message: String,
}

/// The exit codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Code {
    Done = 0,
    Input = 1,
    Usage = 2,
    Limit = 3,
}

/// Writes a line to standard error, which may be closed.
pub(crate) fn tell(label: &str, message: impl Display) {
    let lines: Vec<String> =
        message.to_string().lines().map(|line| inert(line).into_owned()).collect();
    _ = writeln!(io::stderr(), "{label}: {}", lines.join("\n"));
}

impl Failure {
    /// A bad query or bad data.
    pub(crate) fn input(message: impl Display) -> Self {
        Self { code: Code::Input, message: message.to_string() }
    }

    pub(crate) fn usage(message: impl Display) -> Self {
        Self { code: Code::Usage, message: message.to_string() }
    }

    pub(crate) fn limit(message: impl Display) -> Self {
        Self { code: Code::Limit, message: message.to_string() }
    }

    pub(crate) fn file(path: &Path, error: impl Display) -> Self {
        Self::input(format!("{}: {error}", path.display()))
    }

    /// Puts the place in front.
    pub(crate) fn at(self, place: impl Display) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }

    /// Prints it, and returns the exit code.
    pub(crate) fn report(self) -> u8 {
        if self.code != Code::Done {
            tell("error", self.message);
        }
        self.code as u8
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.message)
    }
}

/// An error while writing the output. A reader that has left is no failure.
impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self {
            code: if error.kind() == io::ErrorKind::BrokenPipe { Code::Done } else { Code::Input },
            message: format!("cannot write the output: {error}"),
        }
    }
}

impl From<cq_syntax::Error> for Failure {
    fn from(error: cq_syntax::Error) -> Self {
        if error.kind() == cq_syntax::ErrorKind::Limit {
            Self::limit(error)
        } else {
            Self::input(error)
        }
    }
}

impl From<cq_io::Error> for Failure {
    fn from(error: cq_io::Error) -> Self {
        if error.kind() == cq_io::ErrorKind::Limit {
            Self::limit(error)
        } else {
            Self::input(error)
        }
    }
}

/// Adds the option that helps. The caller adds the place.
impl From<cq_engine::Error> for Failure {
    fn from(error: cq_engine::Error) -> Self {
        let hint = match error.kind() {
            // A marker for NULL comes from a row, and has no digit unless it is a spreadsheet's #DIV/0!.
            ErrorKind::Value { cause, .. }
                if error.position().is_some()
                    && !cause.value().is_empty()
                    && (cause.value().starts_with('#')
                        || !cause.value().contains(|c: char| c.is_ascii_digit())) =>
            {
                format!("; if it stands for a missing value, give --null {:?}", cause.value())
            }
            ErrorKind::MissingTable { relation } => {
                format!("; give --data DIR with {relation}.csv in it, or --table {relation}=FILE")
            }
            ErrorKind::MemoryLimit { .. } => " (--memory-limit sets the limit)".into(),
            ErrorKind::StateLimit { .. } => {
                "; give --strategy viewtree, or raise --max-states".into()
            }
            _ => String::new(),
        };
        Self {
            code: if error.is_limit() { Code::Limit } else { Code::Input },
            message: format!("{}{hint}", error.kind()),
        }
    }
}

impl From<cq_run::Error> for Failure {
    fn from(error: cq_run::Error) -> Self {
        match error {
            #[cfg(feature = "postgres")]
            cq_run::Error::Source(cause) if cause.is::<cq_postgres::Error>() => cause
                .downcast::<cq_postgres::Error>()
                .map_or_else(Self::input, |error| (*error).into()),
            cq_run::Error::Source(cause) => {
                cause.downcast::<cq_io::Error>().map_or_else(Self::input, |error| (*error).into())
            }
            cq_run::Error::Refused { place, cause, .. } => Self::from(cause).at(place),
            cq_run::Error::Engine(error) => error.into(),
            cq_run::Error::Sink(error) => error.into(),
            cq_run::Error::Worker { message, limit: true, .. } => {
                Self::limit(format!("{message} (each worker has its share of --memory-limit)"))
            }
            other => Self::input(other),
        }
    }
}

#[cfg(feature = "postgres")]
impl From<cq_postgres::Error> for Failure {
    fn from(error: cq_postgres::Error) -> Self {
        match error.kind() {
            cq_postgres::ErrorKind::Settings => Self::usage(error).at("--postgres"),
            cq_postgres::ErrorKind::Limit => Self::limit(error),
            _ => Self::input(error),
        }
    }
}

impl From<cq_report::Error> for Failure {
    fn from(error: cq_report::Error) -> Self {
        match error {
            cq_report::Error::Query(error) => error.into(),
            cq_report::Error::Engine(error) => error.into(),
            cq_report::Error::Limit(message) => Self::limit(message),
            other => Self::input(other),
        }
    }
}
