//! Turns the bytes of a field into a value.

use std::borrow::Cow;
use std::sync::Arc;

use cq_block::{BadCell, Cell, Codec};
use cq_storage::NULL;
use cq_value::{Type, Value};
use encoding_rs::WINDOWS_1252;

use crate::Options;
use crate::records::Field;
use crate::spelling::Spelling;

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
    nulls: Arc<[String]>,
    /// Whether the text is UTF-8. The first cell that is not ASCII decides.
    unicode: Option<bool>,
    pub(crate) spelling: Spelling,
}

impl Cells {
    pub(crate) fn new(options: &Options, unicode: bool, delimiter: u8) -> Self {
        Self {
            nulls: options.nulls[..].into(),
            unicode: unicode.then_some(true),
            spelling: Spelling::new(options, delimiter),
        }
    }

    /// A note for the user, if the encoding is a guess.
    pub(crate) fn guess(&self) -> Option<&'static str> {
        (self.unicode == Some(false)).then_some(
            "the text is not UTF-8, so it was read as Windows-1252; if that is wrong, give \
             --encoding",
        )
    }

    pub(crate) fn text<'a>(
        &mut self,
        field: Field,
        record: &'a [u8],
    ) -> Result<Cow<'a, str>, String> {
        let bytes = field.bytes(record);
        let text = match str::from_utf8(bytes) {
            Ok(text) if text.is_ascii() || *self.unicode.get_or_insert(true) => text.into(),
            Err(_) if !*self.unicode.get_or_insert(false) => {
                WINDOWS_1252.decode_without_bom_handling(bytes).0
            }
            _ => {
                return Err("the file mixes UTF-8 with another encoding; repair it, or give \
                            --encoding"
                    .into());
            }
        };
        Ok(if field.quoted && text.contains('"') {
            text.replace("\"\"", "\"").into()
        } else {
            text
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
        Value::canonical_integer(bytes)
            .map_or_else(|| self.spelled(field, record, ty), |number| Ok(Value::Int(number)))
    }

    #[inline(always)]
    fn is_null(&self, field: Field, bytes: &[u8], ty: Option<Type>) -> bool {
        // Only in text can a quoted cell mean itself rather than NULL.
        let literal = field.quoted && is_text(ty);
        !literal && (bytes.is_empty() || self.nulls.iter().any(|marker| marker.as_bytes() == bytes))
    }

    /// A record as text, if its encoding is beyond doubt.
    #[inline(always)]
    pub(crate) fn certain<'a>(&self, record: &'a [u8]) -> Option<&'a str> {
        str::from_utf8(record).ok().filter(|text| self.unicode == Some(true) || text.is_ascii())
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
            if !(field.quoted && bytes.contains(&b'"')) {
                return field.text(record).map(Cell::Text).ok_or(Unusual);
            }
        } else if let Some(word) = codec.parse(bytes)
            && self.spelling.is_plain(bytes)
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
        let mut trial = self.clone();
        let value = trial.value(field, record.as_bytes(), ty);
        value.ok().filter(|_| trial.spelling == self.spelling).ok_or(Unusual)
    }

    fn spelled(&mut self, field: Field, record: &[u8], ty: Option<Type>) -> Result<Value, String> {
        let text = self.text(field, record)?;
        Ok(self.spelling.standard(&text, ty)?.map_or_else(|| (*text).into(), Value::from))
    }
}

#[inline(always)]
fn is_text(ty: Option<Type>) -> bool {
    matches!(ty, None | Some(Type::Text | Type::Char))
}
