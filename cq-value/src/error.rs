//! Why a value or an expression was not accepted.

use std::fmt;
use std::sync::Arc;

/// A value is not what its type, or an operation on it, needs.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Error(Arc<Details>);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Details {
    /// Empty if no one value is at fault.
    value: Box<str>,
    message: Message,
    place: Option<Box<str>>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Message {
    /// What the value is not. Many errors are never shown, so the sentence is made only then.
    Expected(&'static str),
    Whole(Box<str>),
}

impl Error {
    #[cold]
    pub(crate) fn new(value: &str, expected: &'static str) -> Self {
        let value = value[..value.floor_char_boundary(80)].into();
        Self(Arc::new(Details { value, message: Message::Expected(expected), place: None }))
    }

    /// An error for which no one value is at fault.
    #[cold]
    pub fn other(message: impl Into<Box<str>>) -> Self {
        let message = Message::Whole(message.into());
        Self(Arc::new(Details { value: "".into(), message, place: None }))
    }

    pub(crate) fn out_of_range(what: &str) -> Self {
        Self::other(format!("{what} is out of range"))
    }

    /// The value at fault, cut to 80 bytes. Empty if there is none.
    pub fn value(&self) -> &str {
        &self.0.value
    }

    /// Where it has arisen, such as `column a of t`, if that is known. It is no part of the message.
    pub fn place(&self) -> Option<&str> {
        self.0.place.as_deref()
    }

    /// The same error with this place, unless it has one already.
    #[must_use]
    pub fn arisen_at(mut self, place: &str) -> Self {
        Arc::make_mut(&mut self.0).place.get_or_insert_with(|| place.into());
        self
    }

    /// The same error with more to say.
    #[must_use]
    pub fn advising(self, advice: &str) -> Self {
        let message = Message::Whole(format!("{self}; {advice}").into());
        Self(Arc::new(Details { message, ..(*self.0).clone() }))
    }

    /// All of it as one text, in which it can be stored.
    pub fn to_record(&self) -> String {
        format!("{}\0{self}\0{}", self.place().unwrap_or_default(), self.value())
    }

    /// Reads what [`to_record`](Self::to_record) has written.
    pub fn from_record(record: &str) -> Self {
        let mut parts = record.splitn(3, '\0');
        let [place, message, value] = [(); 3].map(|()| Box::from(parts.next().unwrap_or_default()));
        Self(Arc::new(Details { value, message: Message::Whole(message), place: Some(place) }))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0.message {
            Message::Expected(expected) => write!(f, "{:?} is not {expected}", self.0.value),
            Message::Whole(message) => f.write_str(message),
        }
    }
}

impl std::error::Error for Error {}

impl From<cq_number::Error> for Error {
    #[cold]
    fn from(error: cq_number::Error) -> Self {
        match error {
            cq_number::Error::Text { text, expected } => Self::new(&text, expected),
            cq_number::Error::LongPower => Self::other(error.to_string()),
        }
    }
}
