//! Turns the bytes of a field into a value.

use std::borrow::Cow;

use cq_block::{BadCell, Cell, Codec};
use cq_storage::NULL;
use cq_value::{Type, Value, canonical_integer};

use crate::Options;
use crate::delimited::records::{Field, Syntax};
use crate::delimited::spelling::Spelling;
use crate::input::NOT_UTF_8;
use crate::nulls::Markers;

/// A row that cannot go straight into words. Reading it as values finds out why, or settles what
/// it shows about the file.
pub(crate) struct Unusual;

impl From<BadCell> for Unusual {
    fn from(_: BadCell) -> Self {
        Self
    }
}

#[derive(Clone)]
pub(crate) struct Cells {
    markers: Markers,
    escapes: bool,
    /// The first cell that was taken for text, though it is how databases write NULL.
    suspect: Option<&'static str>,

    pub(crate) spelling: Spelling,
}

impl Cells {
    pub(crate) fn new(options: &Options, syntax: Syntax) -> Self {
        Self {
            markers: Markers::new(options),
            escapes: syntax.escapes,
            suspect: None,

            spelling: Spelling::new(options, syntax.delimiter),
        }
    }

    /// What has been guessed, to tell the user.
    pub(crate) fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        if let Some(cell) = self.suspect {
            let escape = if cell == "NULL" { "" } else { " or --escape backslash" };
            notes.push(format!(
                "a cell {cell} was read as text; if it is NULL, give --null '{cell}'{escape}"
            ));
        }
        if self.spelling.has_short_years {
            notes.push("years of two digits were read as Excel does, from 1930 to 2029".into());
        }
        notes
    }

    pub(crate) fn text<'a>(&self, field: Field, record: &'a [u8]) -> Result<Cow<'a, str>, String> {
        let bytes = field.bytes(record);
        let text = str::from_utf8(bytes).map_err(|_| NOT_UTF_8)?;
        Ok(if self.escapes && text.contains('\\') {
            unescaped(text, field).into()
        } else if field.quoted && text.contains('"') {
            text.replace("\"\"", "\"").into()
        } else {
            text.into()
        })
    }

    #[inline(always)]
    pub(crate) fn value(
        &mut self,
        field: Field,
        record: &[u8],
        ty: Option<Type>,
    ) -> Result<Value, String> {
        let bytes = field.bytes(record);
        if self.is_null(field, bytes, ty) {
            return Ok(Value::Null);
        }
        canonical_integer(bytes)
            .map_or_else(|| self.spelled(field, record, ty), |number| Ok(Value::Int(number)))
    }

    /// The [`value`](Self::value) in a column that no view reads, where a cell that is unclear counts as it is spelled.
    #[inline(always)]
    pub(crate) fn unread_value(&mut self, field: Field, record: &[u8], ty: Option<Type>) -> Value {
        let outcome = self.value(field, record, ty);
        outcome.unwrap_or_else(|_| String::from_utf8_lossy(field.bytes(record)).as_ref().into())
    }

    #[inline(always)]
    pub(crate) fn is_null(&self, field: Field, bytes: &[u8], ty: Option<Type>) -> bool {
        // Only in text can a quoted cell mean itself rather than NULL.
        if field.quoted && is_text(ty) {
            return false;
        }
        if bytes.is_empty() {
            return !(self.escapes && is_text(ty));
        }
        self.escapes && bytes == b"\\N" || self.markers.has(bytes)
    }

    /// What [`value`](Self::value) gives, where that teaches nothing new, and mostly without making a value.
    #[inline(always)]
    pub(crate) fn cell<'a>(
        &self,
        field: Field,
        record: &'a str,
        codec: Codec,
    ) -> Result<Cell<'a>, Unusual> {
        let bytes = field.bytes(record.as_bytes());
        if self.is_null(field, bytes, codec.ty()) {
            return Ok(Cell::Encoded(NULL));
        }
        if is_text(codec.ty()) {
            let is_changed = field.quoted && bytes.contains(&b'"')
                || self.escapes && bytes.contains(&b'\\')
                || codec.ty().is_none() && self.spelling.may_respell(bytes);
            if !is_changed && (self.suspect.is_some() || suspect(field, bytes).is_none()) {
                return field.text(record).map(Cell::Text).ok_or(Unusual);
            }
        } else if let Some(word) = codec.parse(bytes)
            && (self.spelling.is_plain(bytes) || codec.ty().is_some_and(Type::is_moment))
        {
            return Ok(Cell::Encoded(word));
        }
        self.settled_value(field, record, codec.ty()).map(Cell::Value)
    }

    /// What [`value`](Self::value) gives, where that teaches nothing new.
    #[inline(never)]
    pub(crate) fn settled_value(
        &self,
        field: Field,
        record: &str,
        ty: Option<Type>,
    ) -> Result<Value, Unusual> {
        // Threads share `self`, so a copy shows whether the cell would have changed it.
        let mut trial = self.clone();
        match trial.value(field, record.as_bytes(), ty) {
            Ok(value) if trial.spelling == self.spelling && trial.suspect == self.suspect => {
                Ok(value)
            }
            _ => Err(Unusual),
        }
    }

    fn spelled(&mut self, field: Field, record: &[u8], ty: Option<Type>) -> Result<Value, String> {
        if self.suspect.is_none() && is_text(ty) {
            self.suspect = suspect(field, field.bytes(record));
        }
        let text = self.text(field, record)?;
        Ok(match self.spelling.standard(&text, ty)? {
            Some(standard) => Value::from_cell(&standard),
            None => (*text).into(),
        })
    }
}

#[inline(always)]
fn is_text(ty: Option<Type>) -> bool {
    ty.is_none_or(Type::is_text)
}

#[inline(always)]
fn suspect(field: Field, bytes: &[u8]) -> Option<&'static str> {
    match bytes {
        b"NULL" if !field.quoted => Some("NULL"),
        b"\\N" if !field.quoted => Some("\\N"),
        _ => None,
    }
}

fn unescaped(text: &str, field: Field) -> String {
    let mut plain = String::with_capacity(text.len());
    let mut rest = text.chars();
    while let Some(c) = rest.next() {
        plain.push(match c {
            '\\' => match rest.next() {
                Some('n') => '\n',
                Some('r') => '\r',
                Some('t') => '\t',
                Some('b') => '\x08',
                Some('f') => '\x0c',
                Some('v') => '\x0b',
                Some('0') => '\0',
                Some('Z') => '\x1a',
                other => other.unwrap_or(c),
            },
            '"' if field.quoted => rest.next().unwrap_or(c),
            _ => c,
        });
    }
    plain
}
