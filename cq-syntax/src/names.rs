//! The rules for names that every layer shares.

use std::borrow::Cow;

/// The position of `wanted`: an exact match, or else the only one that differs just in letter case.
pub fn find_name<S: AsRef<str>>(names: impl IntoIterator<Item = S>, wanted: &str) -> Option<usize> {
    let mut similar = None;
    let mut count = 0;
    for (index, name) in names.into_iter().enumerate() {
        let name = name.as_ref();
        if name == wanted {
            return Some(index);
        }
        if name.chars().flat_map(char::to_lowercase).eq(wanted.chars().flat_map(char::to_lowercase))
        {
            similar = Some(index);
            count += 1;
        }
    }
    if count == 1 { similar } else { None }
}

/// `stem`, or `stem_2`, `stem_3`, ... if that is taken.
pub fn unused_name(stem: &str, taken: impl Fn(&str) -> bool) -> String {
    let mut name = stem.to_owned();
    let mut number = 1;
    while taken(&name) {
        number += 1;
        name = format!("{stem}_{number}");
    }
    name
}

/// The text with every character that a terminal would act on spelled as an escape.
pub fn inert(text: &str) -> Cow<'_, str> {
    let active =
        |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(active) {
        return text.into();
    }
    text.chars()
        .map(|c| if active(c) { c.escape_default().to_string() } else { c.to_string() })
        .collect()
}
