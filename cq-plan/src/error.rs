//! What can go wrong.

use std::fmt;

use cq_expo::Refusal;
use cq_storage::Meter;
use cq_syntax::{RelationId, inert};

/// Why a view could not be built, changed or read. A refused change leaves the view as it was.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug, PartialEq, Eq)]
struct Details {
    kind: ErrorKind,
    table: Option<RelationId>,
    position: Option<usize>,
}

/// The cause of an [`Error`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[expect(missing_docs, reason = "each message explains its variant and fields")]
pub enum ErrorKind {
    #[error("the query has no relation {name}; it reads {}", .known.join(", "))]
    UnknownRelation { name: String, known: Vec<String> },
    #[error("{table} has no column {column}; its columns are {}", .known.join(", "))]
    UnknownColumn { table: String, column: String, known: Vec<String> },
    #[error("{relation} has {expected} column{}, not {found}", if *.expected == 1 { "" } else { "s" })]
    Arity { relation: String, expected: usize, found: usize },
    #[error(
        "{relation} is static, so it takes no updates; reload it with its new contents, or make \
         it dynamic"
    )]
    StaticUpdate { relation: String },
    #[error("the static relation {relation} has no table")]
    MissingTable { relation: String },
    #[error("{place}: {cause}")]
    Value { place: String, cause: cq_value::Error },
    #[error("{relation} has two rows with {key}, which is declared to be a key")]
    DuplicateKey { relation: String, key: String },
    #[error("updates to {relation} are not constant time: {reason}")]
    NotConstant { relation: String, reason: String },
    #[error("{0}")]
    Unsupported(String),
    #[error("{what} does not fit the memory limit of {} MiB; {advice}", .limit.div_ceil(1 << 20))]
    MemoryLimit { what: String, advice: String, limit: usize },
    #[error(
        "the transition system needs {states} states, since {facts} facts depend on each other, \
         and the limit is {limit}; the view tree strategy has no such limit"
    )]
    StateLimit { states: String, facts: usize, limit: u64 },
    #[error("the result has {count} rows, which is more than 128 bits can count")]
    CountOverflow { count: String },
    #[error("there is no view {name}; there is {}", .known.join(", "))]
    UnknownView { name: String, known: Vec<String> },
    #[error("{relation} is append-only, so it takes no deletes and cannot be truncated")]
    AppendOnly { relation: String },
    #[error("{column} is NULL, and is in the key of {relation}; give each row its key")]
    NullKey { relation: String, column: String },
}

impl Error {
    /// The cause.
    pub fn kind(&self) -> &ErrorKind {
        &self.0.kind
    }

    /// The relation, if the fault is in a table given to the builder.
    pub fn table(&self) -> Option<RelationId> {
        self.0.table
    }

    /// The position of the row at fault in its table, or of the update in its batch, from 0.
    pub fn position(&self) -> Option<usize> {
        self.0.position
    }

    /// Whether a stated limit refused the work, rather than the input being wrong.
    pub fn is_limit(&self) -> bool {
        matches!(self.kind(), ErrorKind::MemoryLimit { .. } | ErrorKind::StateLimit { .. })
    }

    /// The same error, about the row or the update at this position.
    #[must_use]
    pub fn at(mut self, position: usize) -> Self {
        self.0.position = Some(position);
        self
    }

    /// The same error, about the rows that this table is given.
    #[must_use]
    pub fn in_table(mut self, table: RelationId) -> Self {
        self.0.table = Some(table);
        self
    }

    /// An error that is just this message.
    pub fn unsupported(message: impl Into<String>) -> Self {
        ErrorKind::Unsupported(message.into()).into()
    }

    /// Why a view cannot have transition systems.
    pub fn from_refusal(refusal: Refusal, meter: &Meter) -> Self {
        match refusal {
            Refusal::Unconstrained(_) => Self::unsupported(format!(
                "this query has no transition system: {refusal}; use the view tree strategy"
            )),
            Refusal::TooManyStates { states, facts, limit } => {
                ErrorKind::StateLimit { states, facts, limit }.into()
            }
            Refusal::TooLarge => ErrorKind::MemoryLimit {
                what: "the transition system".into(),
                advice: "use the view tree strategy".into(),
                limit: meter.limit(),
            }
            .into(),
        }
    }
}

impl From<ErrorKind> for Error {
    #[cold]
    fn from(kind: ErrorKind) -> Self {
        Self(Box::new(Details { kind, table: None, position: None }))
    }
}

/// The failure of an expression, at the place where it has arisen.
impl From<cq_value::Error> for Error {
    fn from(cause: cq_value::Error) -> Self {
        ErrorKind::Value { place: cause.place().unwrap_or_default().to_owned(), cause }.into()
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(position) = self.position() {
            write!(
                f,
                "{} {}: ",
                if self.table().is_some() { "row" } else { "update" },
                position + 1
            )?;
        }
        f.write_str(&inert(&self.kind().to_string()))
    }
}

impl std::error::Error for Error {}
