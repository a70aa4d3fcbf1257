//! Respells PostgreSQL's regular expressions as the library reads them.

use cq_syntax::Alphabet;

/// Respells what PostgreSQL reads otherwise than the library: some escapes, and the signs that join sets within brackets.
pub(crate) fn from_postgres(pattern: &str) -> String {
    let mut respelled = String::new();
    // Within brackets, the members so far.
    let mut members: Option<usize> = None;
    let mut rest = pattern.chars().peekable();
    while let Some(c) = rest.next() {
        match (c, members) {
            ('\\', _) => match rest.next() {
                Some('b') => respelled.push_str(r"\x08"),
                Some('B') => respelled.push_str(r"\\"),
                Some('x') => {
                    let digits = String::from_iter(std::iter::from_fn(|| {
                        rest.next_if(char::is_ascii_hexdigit)
                    }));
                    respelled.push_str(&format!(r"\x{{{digits}}}"));
                }
                escaped => respelled.extend([c].into_iter().chain(escaped)),
            },
            ('[', None) => {
                respelled.push(c);
                respelled.extend(rest.next_if_eq(&'^'));
                members = Some(0);
                continue;
            }
            // A named class is copied whole.
            ('[', Some(_)) if rest.peek() == Some(&':') => {
                respelled.push(c);
                respelled.extend(rest.by_ref().take_while(|&c| c != ']').chain([']']));
            }
            // The library has no collating elements, and refuses this escape.
            ('[', Some(_)) if matches!(rest.peek(), Some('.' | '=')) => respelled.push_str(r"\C"),
            (']', Some(1..)) => {
                respelled.push(c);
                members = None;
            }
            ('-', Some(_)) if respelled.ends_with('-') => respelled.push_str(r"\x2d"),
            ('[' | ']' | '&' | '~', Some(_)) => respelled.extend(['\\', c]),
            _ => respelled.push(c),
        }
        members = members.map(|members| members + 1);
    }
    respelled
}

/// Puts the library's spelling in place of the edges of words, and of the classes that depend on the alphabet.
pub(super) fn in_alphabet(pattern: &str, alphabet: Alphabet) -> String {
    let edge = |escape: &str| match alphabet {
        Alphabet::Ascii => format!("(?-u:{escape})"),
        Alphabet::Posix | Alphabet::Unicode => escape.to_owned(),
    };
    let mut respelled = String::new();
    let mut rest = pattern;
    while let Some(start) = rest.find(['\\', '[']) {
        let (before, from) = rest.split_at(start);
        respelled.push_str(before);
        let named = from.strip_prefix("[:").and_then(|name| name.split_once(":]"));
        if let Some((members, after)) =
            named.and_then(|(name, after)| Some((class(name, alphabet)?, after)))
        {
            respelled.push_str(&format!("[{members}]"));
            rest = after;
            continue;
        }
        let mut signs = from.chars();
        let first = signs.next();
        let escaped = if first == Some('\\') { signs.next() } else { None };
        rest = signs.as_str();
        let name = match escaped.map(|letter| letter.to_ascii_lowercase()) {
            Some('d') => "digit",
            Some('s') => "space",
            Some('w') => "word",
            _ => "",
        };
        match (escaped, class(name, alphabet)) {
            (Some('d' | 's' | 'w'), Some(members)) => respelled.push_str(&format!("[{members}]")),
            (_, Some(members)) => respelled.push_str(&format!("[^{members}]")),
            (Some('y'), _) => respelled.push_str(&edge(r"\b")),
            (Some('Y'), _) => respelled.push_str(&edge(r"\B")),
            (Some('m'), _) => respelled.push_str(&edge(r"\b{start}")),
            (Some('M'), _) => respelled.push_str(&edge(r"\b{end}")),
            (Some('Z'), _) => respelled.push_str(r"\z"),
            // To the library, these two are edges as well.
            (Some(plain @ ('<' | '>')), _) => respelled.push(plain),
            _ => respelled.extend(first.into_iter().chain(escaped)),
        }
    }
    respelled + rest
}

/// The members of a named class. `None` leaves it to the library, whose named classes have only ASCII.
fn class(name: &str, alphabet: Alphabet) -> Option<&'static str> {
    use Alphabet::{Ascii, Posix, Unicode};
    Some(match (name, alphabet) {
        ("digit", Ascii | Posix) => "0-9",
        ("space", Ascii) => r"\t-\r\x20",
        ("word", Ascii) => "0-9A-Za-z_",
        (_, Ascii) => return None,
        ("digit", Unicode) => r"\p{Nd}",
        ("space", Posix) => r"\s--[\x85\xA0\u2007\u202F]",
        ("space", Unicode) => r"\s\x1C-\x1F",
        ("alpha", Posix) => r"\p{Alphabetic}[\p{Nd}--0-9]",
        ("alpha", Unicode) => r"\pL",
        ("alnum", Posix) => r"\p{Alphabetic}\p{Nd}",
        ("alnum", Unicode) => r"\pL\p{Nd}",
        ("word", Posix) => r"\p{Alphabetic}\p{Nd}_",
        ("word", Unicode) => r"\pL\p{Nd}_",
        ("upper", _) => r"\p{Lu}",
        ("lower", _) => r"\p{Ll}",
        ("punct", Posix) => r"\pP\pS",
        ("punct", Unicode) => r"\pP",
        ("print", _) => r"\P{Cc}",
        ("graph", _) => r"\S--\p{Cc}",
        _ => return None,
    })
}
