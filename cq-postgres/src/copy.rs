//! The text format of `COPY`: a line per row, tabs between cells, and backslashes to escape.

use std::borrow::Cow;

const NULL: &str = "\\N";
/// Each character that is escaped, with its letter.
const ESCAPES: [(char, char); 7] = [
    ('\\', '\\'),
    ('\n', 'n'),
    ('\r', 'r'),
    ('\t', 't'),
    ('\x08', 'b'),
    ('\x0c', 'f'),
    ('\x0b', 'v'),
];

/// The cells of a line that the server has written. `None` is NULL.
pub(crate) fn cells(line: &str) -> impl Iterator<Item = Option<Cow<'_, str>>> {
    line.strip_suffix('\n').unwrap_or(line).split('\t').map(|cell| match cell {
        NULL => None,
        _ if cell.contains('\\') => Some(unescaped(cell).into()),
        _ => Some(cell.into()),
    })
}

fn unescaped(cell: &str) -> String {
    let mut text = String::with_capacity(cell.len());
    let mut chars = cell.chars();
    while let Some(mut c) = chars.next() {
        if c == '\\'
            && let Some(letter) = chars.next()
        {
            c = ESCAPES.iter().find(|(_, own)| *own == letter).map_or(letter, |(meant, _)| *meant);
        }
        text.push(c);
    }
    text
}

pub(crate) fn push_line(out: &mut String, cells: &[Option<String>]) {
    for (position, cell) in cells.iter().enumerate() {
        if position > 0 {
            out.push('\t');
        }
        let Some(cell) = cell else {
            out.push_str(NULL);
            continue;
        };
        for c in cell.chars() {
            match ESCAPES.iter().find(|(own, _)| *own == c) {
                Some((_, letter)) => out.extend(['\\', *letter]),
                None => out.push(c),
            }
        }
    }
    out.push('\n');
}
