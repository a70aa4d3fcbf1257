//! What Debezium sends for a large value that an update left alone. It takes the form of the column's type.

use std::sync::LazyLock;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::value::RawValue;

use crate::encodings::hexadecimal;

const TEXT: &str = "__debezium_unavailable_value";
/// The UUID that is named by that text.
const UUID: &str = "b68a35a7-17ad-35b3-af2a-ae46edb4545a";

/// As JSON without spaces.
static FORMS: LazyLock<Vec<String>> = LazyLock::new(|| {
    let strings = [TEXT.to_owned(), BASE64_STANDARD.encode(TEXT), hexadecimal(TEXT.as_bytes())]
        .map(|own| format!("\"{own}\""));
    let map = format!("{{\"{TEXT}\":\"{TEXT}\"}}");
    let mut forms = Vec::from_iter(strings.iter().map(|string| format!("[{string}]")));
    forms.extend(strings);
    forms.extend([format!("[\"{UUID}\"]"), serde_json::Value::from(map.as_str()).to_string(), map]);
    // An array of numbers has one for each byte of the text.
    let spellings: [fn(u8) -> String; 4] = [
        |byte| byte.to_string(),
        |byte| format!("{byte}.0"),
        |byte| format!("\"{byte}\""),
        |byte| format!("\"{}\"", BASE64_STANDARD.encode([byte])),
    ];
    forms.extend(
        spellings.map(|spell| format!("[{}]", Vec::from_iter(TEXT.bytes().map(spell)).join(","))),
    );
    forms
});

pub(crate) fn is_placeholder(raw: &RawValue) -> bool {
    let text = raw.get();
    let without_spaces = || text.bytes().filter(|byte| !byte.is_ascii_whitespace());
    text.len() > TEXT.len() && FORMS.iter().any(|form| form.bytes().eq(without_spaces()))
}
