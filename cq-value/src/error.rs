//! Why a value or an expression was not accepted.

use std::fmt;

/// A value is not what its type, or an operation on it, needs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(Cause);

#[derive(Clone, Debug, PartialEq, Eq)]
enum Cause {
    Value {
        value: Box<str>,
        expected: &'static str,
    },
    /// No one value is at fault.
    Other(Box<str>),
}

impl Error {
    #[cold]
    pub(crate) fn new(value: &str, expected: &'static str) -> Self {
        Self(Cause::Value { value: value[..value.floor_char_boundary(80)].into(), expected })
    }

    /// An error for which no one value is at fault.
    #[cold]
    pub fn other(message: impl Into<Box<str>>) -> Self {
        Self(Cause::Other(message.into()))
    }

    pub(crate) fn out_of_range(what: &str) -> Self {
        Self::other(format!("{what} is out of range"))
    }

    /// The value at fault, cut to 80 bytes. Empty if there is none.
    pub fn value(&self) -> &str {
        match &self.0 {
            Cause::Value { value, .. } => value,
            Cause::Other(_) => "",
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Cause::Value { value, expected } => write!(f, "{value:?} is not {expected}"),
            Cause::Other(message) => f.write_str(message),
        }
    }
}

impl std::error::Error for Error {}
