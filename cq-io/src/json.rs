//! Cuts a stream into JSON documents, and reads their fields without losing how numbers are spelled.

use cq_value::Value;
use indexmap::IndexMap;
use serde_json::value::RawValue;

use crate::input::line_ends;

/// An object's fields, in order and not yet parsed.
pub(crate) type Object<'a> = IndexMap<String, &'a RawValue>;

/// The bytes and line ends of the first document, with the white space after it.
///
/// A document is one line, so that a broken one spoils no other. Only a line that ends in `{` starts
/// a pretty-printed document, which runs until its braces close.
pub(crate) fn frame(text: &[u8], ended: bool) -> Option<(usize, u64)> {
    let whole = || (ended && !text.is_empty()).then(|| (text.len(), line_ends(text)));
    let Some(end) = text.iter().position(|byte| b"\r\n".contains(byte)) else { return whole() };
    if text[..end].trim_ascii() != b"{" {
        return Some((end + 1 + usize::from(text[end..].starts_with(b"\r\n")), 1));
    }
    let (mut depth, mut quoted, mut escaped) = (0_usize, false, false);
    let close = text.iter().position(|&byte| {
        match byte {
            _ if std::mem::take(&mut escaped) => {}
            b'\\' => escaped = true,
            b'"' => quoted = !quoted,
            b'{' if !quoted => depth += 1,
            b'}' if !quoted => depth = depth.saturating_sub(1),
            _ => {}
        }
        byte == b'}' && depth == 0
    });
    close.map(|close| (close + 1, line_ends(&text[..close]))).or_else(whole)
}

/// `None` for an empty line, and for `null`.
pub(crate) fn object(document: &[u8]) -> Result<Option<Object<'_>>, String> {
    if document.trim_ascii().is_empty() {
        return Ok(None);
    }
    serde_json::from_slice(document).map_err(|error| {
        format!(
            "this is not a JSON object on a line of its own: {}",
            error.to_string().replace("line 1 ", "")
        )
    })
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
