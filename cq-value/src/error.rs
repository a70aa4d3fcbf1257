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
    /// An expression is wrong whatever its values are.
    Types(&'static str),
}

impl Error {
    #[cold]
    pub(crate) fn new(value: &str, expected: &'static str) -> Self {
        Self(Cause::Value { value: value[..value.floor_char_boundary(80)].into(), expected })
    }

    pub(crate) fn types(message: &'static str) -> Self {
        Self(Cause::Types(message))
    }

    /// The value at fault, cut to 80 bytes. Empty if the fault lies in the types alone.
    pub fn value(&self) -> &str {
        match &self.0 {
            Cause::Value { value, .. } => value,
            Cause::Types(_) => "",
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Cause::Value { value, expected } => write!(f, "{value:?} is not {expected}"),
            Cause::Types(message) => f.write_str(message),
        }
    }
}

impl std::error::Error for Error {}
