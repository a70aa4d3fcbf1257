//! Splits delimited text into fields.
//!
//! The `csv` crate would do, but it does not tell an empty field from `""`, which here is NULL from
//! empty text, nor report a stray quote, nor say when a pipe has no whole row yet.

use crate::input::line_ends;

/// How a file separates its fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Syntax {
    pub(crate) delimiter: u8,
    pub(crate) quotes: bool,
    /// Whether spaces around a field are padding.
    pub(crate) padded: bool,
    /// Whether a backslash takes away the meaning of the next byte.
    pub(crate) escapes: bool,
}

impl Syntax {
    /// Where backslashes escape, tabs come without quotes.
    pub(crate) fn new(delimiter: u8, escapes: bool) -> Self {
        Self { delimiter, quotes: !(escapes && delimiter == b'\t'), padded: false, escapes }
    }
}

/// The bytes of a field. In a quoted one, quotes are still doubled, and escapes are still there.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Field {
    start: usize,
    end: usize,
    pub(crate) quoted: bool,
}

impl Field {
    #[inline(always)]
    pub(crate) fn bytes<'a>(&self, record: &'a [u8]) -> &'a [u8] {
        &record[self.start..self.end]
    }

    #[inline(always)]
    pub(crate) fn text<'a>(&self, record: &'a str) -> Option<&'a str> {
        record.get(self.start..self.end)
    }

    /// Whether it has nothing but white space.
    pub(crate) fn is_blank(&self, record: &[u8]) -> bool {
        !self.quoted && self.bytes(record).trim_ascii().is_empty()
    }
}

/// A record's extent. With a `fault`, it reaches to the end of the line at fault.
pub(crate) struct Record {
    pub(crate) bytes: usize,
    pub(crate) lines: u64,
    pub(crate) fault: Option<&'static str>,
}

/// The first position from `at` on that has one of these bytes, or else the end.
///
/// Most fields are too short for `memchr` to pay, so this looks at eight bytes at a time.
#[inline(always)]
fn find_any<const N: usize>(text: &[u8], mut at: usize, wanted: [u8; N]) -> usize {
    const ONES: u64 = u64::from_le_bytes([1; 8]);
    while let Some(eight) = text[at..].first_chunk() {
        // The lowest bit that is set marks a byte that became zero. Higher ones may be wrong.
        let zeros = |byte: u8| {
            let word = u64::from_le_bytes(*eight) ^ (ONES * u64::from(byte));
            word.wrapping_sub(ONES) & !word & (ONES << 7)
        };
        let found = wanted.into_iter().fold(0, |found, byte| found | zeros(byte));
        if found != 0 {
            return at + found.trailing_zeros() as usize / 8;
        }
        at += 8;
    }
    text[at..]
        .iter()
        .position(|byte| wanted.contains(byte))
        .map_or(text.len(), |length| at + length)
}

/// Like [`find_any`], among the bytes that no backslash escapes.
#[inline(never)]
fn find_unescaped(text: &[u8], mut at: usize, wanted: &[u8]) -> usize {
    while let Some(byte) = text.get(at).filter(|byte| !wanted.contains(byte)) {
        at += if *byte == b'\\' { 2 } else { 1 };
    }
    at.min(text.len())
}

/// Splits the first record. `None` if there is no whole one; with `ended`, that means no bytes.
#[inline(always)]
pub(crate) fn split(
    text: &[u8],
    ended: bool,
    syntax: Syntax,
    fields: &mut Vec<Field>,
) -> Option<Record> {
    let find = |at: usize, wanted: [u8; 3]| {
        if syntax.escapes { find_unescaped(text, at, &wanted) } else { find_any(text, at, wanted) }
    };
    let stop_from = |at: usize, delimiter: u8| find(at, [delimiter, b'\n', b'\r']);
    let finish = |at: usize, fault: Option<&'static str>, quoted: bool| {
        let bytes = (at + 1 + usize::from(text[at..].starts_with(b"\r\n"))).min(text.len());
        (at < text.len() || ended && bytes > 0).then(|| Record {
            bytes,
            lines: if quoted || syntax.escapes { line_ends(&text[..at]) + 1 } else { 1 },
            fault,
        })
    };
    let spaces = |at: usize| at + text[at..].iter().take_while(|&&byte| byte == b' ').count();
    fields.clear();
    let mut at = 0;
    let mut any_quoted = false;
    loop {
        let start = if syntax.padded { spaces(at) } else { at };
        if syntax.quotes && text.get(start) == Some(&b'"') {
            any_quoted = true;
            let mut end = start + 1;
            loop {
                end = find(end, [b'"'; 3]);
                if end == text.len() {
                    if !ended {
                        return None;
                    }
                    return finish(stop_from(start, b'\n'), Some("a quote is never closed"), true);
                }
                if text.get(end + 1) != Some(&b'"') {
                    break;
                }
                // A doubled quote stands for itself.
                end += 2;
            }
            fields.push(Field { start: start + 1, end, quoted: true });
            at = if syntax.delimiter == b' ' { end + 1 } else { spaces(end + 1) };
            if stop_from(at, syntax.delimiter) != at {
                return finish(
                    stop_from(start, b'\n'),
                    Some(
                        "text follows a closing quote; within a quoted cell, write a quote twice, or for \\\" give --escape backslash",
                    ),
                    true,
                );
            }
        } else {
            at = stop_from(start, syntax.delimiter);
            let end =
                if syntax.padded { start + text[start..at].trim_ascii_end().len() } else { at };
            fields.push(Field { start, end, quoted: false });
        }
        if text.get(at) != Some(&syntax.delimiter) {
            return finish(at, None, any_quoted);
        }
        at += 1;
    }
}
