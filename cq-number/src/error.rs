//! Why there is no number.

use std::fmt;

/// Text is no number, or a number would be too long.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Error {
    /// This text is not what is expected.
    Text {
        /// The text.
        text: Box<str>,
        /// Such as "a number".
        expected: &'static str,
    },
    /// A power has more digits than the limit.
    LongPower,
}

impl Error {
    #[cold]
    pub(crate) fn new(text: &str, expected: &'static str) -> Self {
        Self::Text { text: text[..text.floor_char_boundary(80)].into(), expected }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text { text, expected } => write!(f, "{text:?} is not {expected}"),
            Self::LongPower => f.write_str("a power of over 4,000 digits is out of range"),
        }
    }
}

impl std::error::Error for Error {}
