//! Errors that point at the spot.

use std::fmt;
use std::ops::Range;

use crate::names::inert;

/// Why a query was not accepted. When it came from text, `Display` underlines the place.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    place: Option<Box<Place>>,
    is_in_schema: bool,
}

/// The sort of an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The text does not follow the grammar.
    Syntax,
    /// A variable, column or relation is unknown, ambiguous or given twice.
    Name,
    /// A relation is used with two marks or two arities.
    Conflict,
    /// The construct cannot be maintained.
    Unsupported,
    /// The query is larger than a stated limit.
    Limit,
}

#[derive(Clone, Debug, PartialEq, Eq)]
struct Place {
    span: Range<usize>,
    line: usize,
    column: usize,
    excerpt: String,
    underline: String,
}

/// Characters of the line shown on either side of the error's start.
const CONTEXT: usize = 70;

impl Error {
    /// The sort of error.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The cause, without the place.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The bytes of the source text at fault, if the query came from text.
    pub fn span(&self) -> Option<Range<usize>> {
        self.place.as_ref().map(|place| place.span.clone())
    }

    /// An error without a place.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into(), place: None, is_in_schema: false }
    }

    /// Places it at these bytes of this text.
    pub fn at(mut self, source: &str, span: Range<usize>) -> Self {
        let (before, after) = source.split_at(source.floor_char_boundary(span.start));
        let left = before.rsplit('\n').next().unwrap_or_default();
        let right = after.lines().next().unwrap_or_default();
        let column = left.chars().count();
        let show = |text: &str, skip: usize| {
            let shown: String = text.chars().skip(skip).take(CONTEXT).collect();
            inert(&shown.replace('\t', " ")).into_owned()
        };
        let lead = show(left, column.saturating_sub(CONTEXT));
        let marked = show(&right[..right.floor_char_boundary(span.len())], 0).chars().count();
        self.place = Some(Box::new(Place {
            span,
            line: before.matches('\n').count() + 1,
            column: column + 1,
            underline: " ".repeat(lead.chars().count()) + &"^".repeat(marked.max(1)),
            excerpt: lead + &show(right, 0),
        }));
        self
    }

    /// Says that its place is in a schema that was given beside the query's own text.
    pub fn in_schema(self) -> Self {
        Self { is_in_schema: true, ..self }
    }

    /// Whether its place is in such a schema.
    pub fn is_in_schema(&self) -> bool {
        self.is_in_schema
    }

    /// The line in which it starts, from 1.
    pub fn line(&self) -> Option<usize> {
        self.place.as_ref().map(|place| place.line)
    }

    /// The column at which it starts, from 1.
    pub fn column(&self) -> Option<usize> {
        self.place.as_ref().map(|place| place.column)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let message = inert(&self.message);
        match self.place.as_deref() {
            None => f.write_str(&message),
            Some(Place { line, column, excerpt, underline, .. }) => {
                write!(f, "line {line}, column {column}: {message}\n  {excerpt}\n  {underline}")
            }
        }
    }
}

impl std::error::Error for Error {}
