//! Cuts a stream into JSON documents, and reads their fields without losing how numbers are spelled.

pub(crate) mod document;
pub(crate) mod json_objects;
pub(crate) mod json_stream;
pub(crate) mod json_table;

use std::borrow::Cow;

use cq_syntax::find_name;
use cq_value::Value;
use indexmap::IndexMap;
use serde_json::value::RawValue;

use crate::input::{NOT_UTF_8, first_line_length, line_ends};

/// An object's fields, in order and not yet parsed.
pub(crate) type Object<'a> = IndexMap<String, &'a RawValue>;

/// How the documents of a stream follow each other.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Framing {
    /// A document is one line, so that a broken one spoils no other. Only a line that is just `{` starts
    /// a pretty-printed document, which runs until its braces close.
    Lines,
    /// They are the elements of one array, which has not been closed yet.
    Array,
}

/// A document, or what stands between two.
pub(crate) struct Span {
    pub(crate) bytes: usize,
    pub(crate) lines: u64,
    /// The bytes at its start that are the document.
    pub(crate) length: usize,
}

impl Framing {
    /// The first span of the text, if it is whole. This then says how the rest is framed.
    pub(crate) fn next(&mut self, text: &[u8], ended: bool) -> Option<Span> {
        let span =
            |bytes: usize, length: usize| Span { bytes, lines: line_ends(&text[..bytes]), length };
        let document = |bytes: usize| span(bytes, bytes);
        let rest = || (ended && !text.is_empty()).then(|| document(text.len()));
        let line = || first_line_length(text);
        if *self == Self::Array {
            let between =
                text.iter().take_while(|&&byte| byte == b',' || byte.is_ascii_whitespace());
            return match (between.count(), text.first()?) {
                (0, b']') => {
                    *self = Self::Lines;
                    Some(span(1, 0))
                }
                (0, b'{') => closing(text).map(document).or_else(rest),
                (0, _) if text.starts_with(b"null") => Some(span(4, 0)),
                (0, _) => line().map(document).or_else(rest),
                (bytes, _) => Some(span(bytes, 0)),
            };
        }
        let indent = text.iter().take_while(|byte| b" \t".contains(byte)).count();
        if text.get(indent) == Some(&b'[') {
            // A line that is some other array is just a bad line.
            match text[indent + 1..].trim_ascii_start().first() {
                None if !ended => return None,
                Some(b'{' | b']') => {
                    *self = Self::Array;
                    return Some(span(indent + 1, 0));
                }
                _ => {}
            }
        }
        match line() {
            Some(bytes) if text[..bytes].trim_ascii() != b"{" => Some(document(bytes)),
            Some(_) => closing(text).map(document).or_else(rest),
            None => rest(),
        }
    }

    /// What is wrong if the stream ends here.
    pub(crate) fn end(&mut self) -> Result<(), &'static str> {
        match std::mem::replace(self, Self::Lines) {
            Self::Lines => Ok(()),
            Self::Array => Err("the array is never closed, so this has been cut short"),
        }
    }
}

/// The bytes up to the brace that closes the first.
fn closing(text: &[u8]) -> Option<usize> {
    let mut depth = 0_usize;
    let mut quoted = false;
    let mut escaped = false;
    for (position, byte) in text.iter().enumerate() {
        match byte {
            _ if escaped => escaped = false,
            b'\\' => escaped = true,
            b'"' => quoted = !quoted,
            b'{' if !quoted => depth += 1,
            b'}' if !quoted && depth <= 1 => return Some(position + 1),
            b'}' if !quoted => depth -= 1,
            _ => {}
        }
    }
    None
}

/// The document with quotes around `NaN` and `Infinity`, which Python writes without.
pub(crate) fn with_floats_quoted(document: &[u8]) -> Cow<'_, [u8]> {
    const WORDS: [&str; 3] = ["NaN", "Infinity", "-Infinity"];
    if !str::from_utf8(document).is_ok_and(|text| WORDS.iter().any(|word| text.contains(word))) {
        return document.into();
    }
    let mut mended = Vec::new();
    let mut rest = document;
    let mut is_quoted = false;
    while let [first, ..] = rest {
        let word = WORDS.iter().find(|word| !is_quoted && rest.starts_with(word.as_bytes()));
        let length = match word {
            Some(word) => word.len(),
            None if *first == b'\\' => rest.len().min(2),
            None => 1,
        };
        match word {
            Some(word) => mended.extend(format!("\"{word}\"").bytes()),
            None => mended.extend(&rest[..length]),
        }
        is_quoted ^= *first == b'"';
        rest = &rest[length..];
    }
    mended.into()
}

/// `None` for an empty line, and for `null`.
pub(crate) fn object(document: &[u8]) -> Result<Option<Object<'_>>, String> {
    if document.trim_ascii().is_empty() {
        return Ok(None);
    }
    let text = str::from_utf8(document).map_err(|_| NOT_UTF_8)?;
    serde_json::from_str(text).map_err(|error| {
        format!(
            "this is not a JSON object on a line of its own, or in an array: {}",
            error.to_string().replace("line 1 ", "")
        )
    })
}

/// The column for the field at this position of its object. A name in another letter case counts unless the object
/// has the exact one too.
pub(crate) fn column_of<C>(
    position: usize,
    name: &str,
    object: &Object<'_>,
    columns: &[C],
    name_of: impl Fn(&C) -> &str,
) -> Option<usize> {
    // Most objects have their fields in the order of the columns.
    if columns.get(position).is_some_and(|column| name_of(column) == name) {
        return Some(position);
    }
    let column = find_name(columns.iter().map(&name_of), name)?;
    let own = name_of(&columns[column]);
    (own == name || !object.contains_key(own)).then_some(column)
}

/// A field that is an object, unless it is missing or `null`.
pub(crate) fn member<'a>(parent: &Object<'a>, name: &str) -> Result<Option<Object<'a>>, String> {
    parent.get(name).map_or(Ok(None), |raw| {
        serde_json::from_str(raw.get()).map_err(|_| format!("{name:?} must be an object"))
    })
}

pub(crate) fn string(raw: &RawValue) -> Option<String> {
    serde_json::from_str(raw.get()).ok()
}

/// The cell that a CSV file would have for this: `1.50`, `true` and nested values stay as written.
pub(crate) fn cell(raw: &RawValue) -> Value {
    match raw.get() {
        "null" => Value::Null,
        text if text.starts_with('"') && !text.contains('\\') => {
            Value::from_cell(&text[1..text.len() - 1])
        }
        text => string(raw).map_or_else(|| Value::from_cell(text), |text| Value::from_cell(&text)),
    }
}
