//! Turns the bytes of a field into a value.

use std::borrow::Cow;

use cq_value::{Type, Value};
use encoding_rs::WINDOWS_1252;

use crate::Options;
use crate::records::Field;
use crate::spelling::Spelling;

pub(crate) struct Cells {
    nulls: Vec<String>,
    /// Whether the text is UTF-8. The first cell that is not ASCII decides.
    unicode: Option<bool>,
    pub(crate) spelling: Spelling,
}

impl Cells {
    pub(crate) fn new(options: &Options, unicode: bool, delimiter: u8) -> Self {
        Self {
            nulls: options.nulls.clone(),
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
        // Only in text can a quoted cell mean itself rather than NULL.
        let literal = field.quoted && matches!(ty, None | Some(Type::Text | Type::Char));
        if !literal
            && (bytes.is_empty() || self.nulls.iter().any(|marker| marker.as_bytes() == bytes))
        {
            return Ok(Value::Null);
        }
        Value::canonical_integer(bytes)
            .map_or_else(|| self.spelled(field, record, ty), |number| Ok(Value::Int(number)))
    }

    fn spelled(&mut self, field: Field, record: &[u8], ty: Option<Type>) -> Result<Value, String> {
        let text = self.text(field, record)?;
        Ok(self.spelling.standard(&text, ty)?.map_or_else(|| (*text).into(), Value::from))
    }
}
