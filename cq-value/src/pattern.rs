//! Patterns of text: `LIKE`, `GLOB` and regular expressions.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use regex::{Regex, RegexBuilder};

use crate::Error;

/// How many compiled patterns a thread keeps.
const KEPT: usize = 64;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Case {
    Matters,
    IgnoredInAscii,
}

/// Only the last `%` is ever retried, so no pattern is exponential.
pub(crate) fn like(mut text: &str, mut pattern: &str, escape: Option<char>, case: Case) -> bool {
    let alike =
        |a: char, b: char| a == b || case == Case::IgnoredInAscii && a.eq_ignore_ascii_case(&b);
    // The text that the last `%` has not taken yet, and the pattern after that `%`.
    let mut retry: Option<(&str, &str)> = None;
    loop {
        let mut have = text.chars();
        let mut want = pattern.chars();
        let matched = match (want.next(), have.next()) {
            (None, None) => return true,
            (Some(c), next) if Some(c) == escape => {
                want.next().zip(next).is_some_and(|(c, next)| alike(c, next))
            }
            (Some('%'), _) => {
                pattern = want.as_str();
                retry = Some((text, pattern));
                continue;
            }
            (Some(c), Some(next)) => c == '_' || alike(c, next),
            _ => false,
        };
        if matched {
            text = have.as_str();
            pattern = want.as_str();
        } else if let Some((from, after)) = retry
            && let Some(skipped) = from.chars().next()
        {
            text = &from[skipped.len_utf8()..];
            pattern = after;
            retry = Some((text, pattern));
        } else {
            return false;
        }
    }
}

/// A pattern whose brackets do not close matches nothing, as in SQLite.
pub(crate) fn glob(text: &str, pattern: &str) -> bool {
    let mut regex = String::from("^");
    let mut rest = pattern.chars().peekable();
    while let Some(c) = rest.next() {
        match c {
            '*' => regex.push_str(".*"),
            '?' => regex.push('.'),
            '[' => {
                regex.push('[');
                regex.extend(rest.next_if_eq(&'^'));
                // A `]` that comes first is a member.
                let mut member = rest.next();
                while let Some(c) = member {
                    regex.push_str(&format!("\\x{{{:x}}}", u32::from(c)));
                    member = rest.next_if(|&next| next != ']');
                    if member == Some('-') && rest.peek().is_some_and(|&end| end != ']') {
                        regex.push('-');
                        member = rest.next();
                    }
                }
                regex.extend(rest.next());
            }
            _ => regex.push_str(&regex::escape(c.encode_utf8(&mut [0; 4]))),
        }
    }
    compiled(&(regex + "$")).is_ok_and(|regex| regex.is_match(text))
}

/// As in PostgreSQL, `.` matches a line break too.
pub(crate) fn compiled(pattern: &str) -> Result<Rc<Regex>, Error> {
    thread_local! {
        static COMPILED: RefCell<HashMap<String, Rc<Regex>>> = RefCell::default();
    }
    COMPILED.with_borrow_mut(|kept| {
        if let Some(regex) = kept.get(pattern) {
            return Ok(regex.clone());
        }
        let regex = RegexBuilder::new(&with_all_letters(with_word_edges(pattern)))
            .dot_matches_new_line(true)
            .build();
        let regex = Rc::new(regex.map_err(|_| {
            Error::new(pattern, "a regular expression without look-around or back-references")
        })?);
        if kept.len() == KEPT {
            kept.clear();
        }
        kept.insert(pattern.to_owned(), regex.clone());
        Ok(regex)
    })
}

/// Puts the library's spelling of a word's edges in place of PostgreSQL's.
fn with_word_edges(pattern: &str) -> String {
    unescaped(pattern, "$", |escaped| match escaped {
        'y' => r"\b".to_owned(),
        'm' => r"\b{start}".to_owned(),
        'M' => r"\b{end}".to_owned(),
        other => format!("\\{other}"),
    })
}

/// The library's named classes have only ASCII letters.
fn with_all_letters(pattern: String) -> String {
    let classes = [
        ("[:alpha:]", r"\pL"),
        ("[:alnum:]", r"\pL0-9"),
        ("[:upper:]", r"\p{Lu}"),
        ("[:lower:]", r"\p{Ll}"),
    ];
    classes
        .iter()
        .fold(pattern, |pattern, (name, class)| pattern.replace(name, &format!("[{class}]")))
}

/// Puts the library's `${1}` in place of SQL's `\1`.
pub(crate) fn replacement(text: &str) -> String {
    unescaped(text, "$$", |escaped| match escaped {
        '1'..='9' => format!("${{{escaped}}}"),
        '&' => "${0}".to_owned(),
        '\\' => "\\".to_owned(),
        '$' => "\\$$".to_owned(),
        other => format!("\\{other}"),
    })
}

/// Rewrites each backslash together with the character after it, and each other `$` as `dollar`.
fn unescaped(text: &str, dollar: &str, rewrite: impl Fn(char) -> String) -> String {
    let mut rewritten = String::new();
    let mut rest = text.chars();
    while let Some(c) = rest.next() {
        match c {
            '\\' if let Some(escaped) = rest.next() => rewritten.push_str(&rewrite(escaped)),
            '$' => rewritten.push_str(dollar),
            _ => rewritten.push(c),
        }
    }
    rewritten
}

/// The regular expression for a pattern of `SIMILAR TO`, which has the wildcards of `LIKE`.
pub(crate) fn similar(pattern: &str) -> String {
    let mut expression = String::from("^(?s:");
    let mut in_brackets = false;
    let mut rest = pattern.chars();
    while let Some(c) = rest.next() {
        match c {
            '\\' => {
                expression.push(c);
                expression.extend(rest.next());
            }
            '%' if !in_brackets => expression.push_str(".*"),
            '_' if !in_brackets => expression.push('.'),
            '.' | '^' | '$' if !in_brackets => expression.extend(['\\', c]),
            _ => expression.push(c),
        }
        in_brackets = c == '[' || in_brackets && c != ']';
    }
    expression + ")$"
}
