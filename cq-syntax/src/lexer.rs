//! Splits rule text into tokens.

use std::ops::Range;

use crate::{Comparison, Error, ErrorKind, Literal};

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Token {
    Name(String),
    Literal(Literal),
    Compare(Comparison),
    /// `:-`
    If,
    Symbol(char),
    End,
}

/// A token with the bytes of the text that spell it.
pub(crate) struct Lexeme {
    pub(crate) token: Token,
    pub(crate) span: Range<usize>,
}

/// The most bytes of query text.
const MAX_TEXT: usize = 16 << 20;

/// Longer spellings first, so that they win.
pub(crate) const COMPARISONS: [(&str, Comparison); 7] = [
    ("!=", Comparison::Ne),
    ("<>", Comparison::Ne),
    ("<=", Comparison::Le),
    (">=", Comparison::Ge),
    ("<", Comparison::Lt),
    (">", Comparison::Gt),
    ("=", Comparison::Eq),
];

/// The tokens with their spans, ending in [`Token::End`].
pub(crate) fn tokenize(source: &str) -> Result<Vec<Lexeme>, Error> {
    if source.len() > MAX_TEXT {
        return Err(Error::new(
            ErrorKind::Limit,
            "the query text is longer than the fixed limit of 16 MiB",
        ));
    }
    let mut tokens = Vec::new();
    let mut at = 0;
    // An error at the end points behind the last token, and not behind comments that follow it.
    let mut end = 0;
    while let Some(first) = source[at..].chars().next() {
        let rest = &source[at..];
        if first.is_whitespace() || first == '\u{feff}' {
            at += first.len_utf8();
        } else if rest.starts_with(['#', '%']) || rest.starts_with("//") {
            at += rest.find(['\n', '\r']).unwrap_or(rest.len());
        } else {
            let (token, length) = token(rest, first).map_err(|message| {
                Error::new(ErrorKind::Syntax, message).at(source, at..at + first.len_utf8())
            })?;
            end = at + length;
            tokens.push(Lexeme { token, span: at..end });
            at = end;
        }
    }
    tokens.push(Lexeme { token: Token::End, span: end..end });
    Ok(tokens)
}

/// The token at the start of `rest`, and its length in bytes.
fn token(rest: &str, first: char) -> Result<(Token, usize), String> {
    if let length @ 1.. = name_length(rest) {
        return Ok((Token::Name(rest[..length].to_owned()), length));
    }
    if let length @ 1.. = number_length(rest) {
        return Ok((Token::Literal(Literal::Number(rest[..length].to_owned())), length));
    }
    if let Some((text, comparison)) = COMPARISONS.iter().find(|(text, _)| rest.starts_with(text)) {
        return Ok((Token::Compare(*comparison), text.len()));
    }
    match first {
        '"' | '\'' => {
            quoted(rest, first).map(|(text, length)| (Token::Literal(Literal::Text(text)), length))
        }
        '`' => quoted(rest, first).map(|(name, length)| (Token::Name(name), length)),
        ':' if rest.starts_with(":-") => Ok((Token::If, 2)),
        '(' | ')' | ',' | ':' | '^' | '.' | ';' => Ok((Token::Symbol(first), 1)),
        '!' => Err("negation cannot be maintained; for inequality write !=".into()),
        _ => Err(format!("unexpected character {first:?}")),
    }
}

/// The length of the bare name at the start of `text`.
pub(crate) fn name_length(text: &str) -> usize {
    if !text.starts_with(|c: char| c.is_alphabetic() || c == '_') {
        return 0;
    }
    text.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(text.len())
}

/// The length of the number at the start of `text`. A final full stop is not part of it.
pub(crate) fn number_length(text: &str) -> usize {
    let digits_after = |at: usize, prefixes: &[&str]| {
        prefixes.iter().find_map(|prefix| {
            let digits =
                text[at..].strip_prefix(prefix)?.bytes().take_while(u8::is_ascii_digit).count();
            (digits > 0).then_some(at + prefix.len() + digits)
        })
    };
    let Some(whole) = digits_after(0, &["-", ""]) else { return 0 };
    let fraction = digits_after(whole, &["."]).unwrap_or(whole);
    digits_after(fraction, &["e", "E", "e-", "E-", "e+", "E+"]).unwrap_or(fraction)
}

/// The text between the quotes at the start of `rest`, and the length in bytes of its spelling.
fn quoted(rest: &str, quote: char) -> Result<(String, usize), String> {
    let mut text = String::new();
    let mut chars = rest.char_indices().skip(1);
    while let Some((at, c)) = chars.next() {
        text.push(match c {
            _ if c == quote => return Ok((text, at + 1)),
            '\\' => match chars.next() {
                Some((_, 'n')) => '\n',
                Some((_, 'r')) => '\r',
                Some((_, 't')) => '\t',
                Some((_, c @ ('\\' | '"' | '\'' | '`'))) => c,
                Some((_, c)) => {
                    return Err(format!(
                        "unknown escape \\{c} in this string; write a backslash as \\\\"
                    ));
                }
                None => break,
            },
            _ => c,
        });
    }
    Err(format!("this {quote} is never closed"))
}
