//! Patterns of text: `LIKE`, `GLOB` and regular expressions.

use std::rc::Rc;

use cq_syntax::{Alphabet, Dialect, LetterCase};
use memchr::memmem;

use super::call::Call;
use super::entry::{BOOLEAN, Function, Returns, entry};
use super::parameter::Parameter::Text;
use super::regex::{Regex, from_postgres};
use super::text::in_case;
use crate::error::Error;
use crate::expression::text_type;
use crate::value::Value;

pub(super) static FUNCTIONS: &[Function] = &[
    // The third operand is the escape character, or empty.
    entry("$like", &[Text, Text, Text], BOOLEAN, |call| {
        let case =
            if call.dialect == Dialect::Sqlite { Case::IgnoredInAscii } else { Case::Matters };
        Ok(like(call.text(0), call.text(1), call.text(2).chars().next(), case).into())
    }),
    entry("$ilike", &[Text, Text, Text], BOOLEAN, |call| {
        let ty = text_type([call.ty(0), call.ty(1)].into_iter(), None, false)?;
        let [text, pattern] =
            [0, 1].map(|position| in_case(call.text(position), LetterCase::Lower, ty));
        Ok(like(&text?, &pattern?, call.text(2).chars().next(), Case::Matters).into())
    }),
    entry("$glob", &[Text, Text], BOOLEAN, |call| Ok(glob(call.text(0), call.text(1)).into())),
    entry("$similar", &[Text, Text], BOOLEAN, |call| {
        Ok(Regex::compiled(&from_postgres(&similar(call.text(1))), alphabet(call)?)?
            .is_match(call.text(0))
            .into())
    })
    .working_on(0),
    entry("regexp_like", &[Text, Text], BOOLEAN, matches).working_on(0),
    entry("regexp_like", &[Text, Text, Text], BOOLEAN, matches).working_on(0),
    entry("regexp_substr", &[Text, Text], Returns::Text, |call| {
        let found = pattern(call, "")?.find(call.text(0), 0);
        Ok(found.and_then(|found| Some(&call.text(0)[found.group(0)?])).into())
    })
    .working_on(0),
    // It gives the first group, if the pattern has one.
    entry("substring", &[Text, Text], Returns::Text, |call| {
        let found = pattern(call, "")?.find(call.text(0), 0);
        Ok(found
            .and_then(|found| Some(&call.text(0)[found.group(found.has_groups().into())?]))
            .into())
    })
    .postgres()
    .working_on(0),
    entry("regexp_replace", &[Text, Text, Text], Returns::Text, replace).working_on(0),
    entry("regexp_replace", &[Text, Text, Text, Text], Returns::Text, replace).working_on(0),
];

/// The second operand, under the flags at this position. Those must be among the `known`.
fn flagged(call: &Call<'_>, position: usize, known: &str) -> Result<Rc<Regex>, Error> {
    let flags = call.text(position);
    if !flags.chars().all(|flag| known.contains(flag)) {
        return Err(Error::new(
            flags,
            "among the flags that are supported: i, and g to replace all",
        ));
    }
    pattern(call, if flags.contains('i') { "(?i)" } else { "" })
}

/// The second operand, as its dialect reads it, after these options.
fn pattern(call: &Call<'_>, options: &str) -> Result<Rc<Regex>, Error> {
    let (written, alphabet) = (call.text(1), alphabet(call)?);
    if alphabet == Alphabet::Ascii && !options.is_empty() && !written.is_ascii() {
        return Err(Error::new(
            written,
            "ASCII, in which alone cq ignores case under COLLATE \"C\"",
        ));
    }
    match call.dialect {
        Dialect::Postgres => {
            Regex::compiled(&format!("{options}{}", from_postgres(written)), alphabet)
        }
        _ => Regex::compiled(&format!("{options}{written}"), alphabet),
    }
}

/// That of the collation of the text and the pattern.
fn alphabet(call: &Call<'_>) -> Result<Alphabet, Error> {
    let ty = text_type([call.ty(0), call.ty(1)].into_iter(), None, false)?;
    Ok(ty.collation().map_or(Alphabet::default(), |collation| collation.locale().alphabet()))
}

fn matches(call: &Call<'_>) -> Result<Value, Error> {
    Ok(flagged(call, 2, "i")?.is_match(call.text(0)).into())
}

/// In the replacement, `\1` to `\9` are the groups, and `\&` is the whole match.
fn replace(call: &Call<'_>) -> Result<Value, Error> {
    let (regex, text) = (flagged(call, 3, "gi")?, call.text(0));
    let mut replaced = String::new();
    let (mut copied, mut from) = (0, 0);
    while let Some(found) = text.get(from..).and_then(|_| regex.find(text, from)) {
        let whole = found.group(0).unwrap_or_default();
        let group = |number: u32| &text[found.group(number as usize).unwrap_or_default()];
        replaced.push_str(&text[copied..whole.start]);
        let mut replacement = call.text(2).chars().peekable();
        while let Some(c) = replacement.next() {
            match replacement.next_if(|next| c == '\\' && matches!(next, '1'..='9' | '&' | '\\')) {
                Some('\\') | None => replaced.push(c),
                Some(number) => replaced.push_str(group(number.to_digit(10).unwrap_or(0))),
            }
        }
        copied = whole.end;
        // After an empty match, the search moves on by a character.
        from = whole.end
            + if whole.is_empty() {
                text[whole.end..].chars().next().map_or(1, char::len_utf8)
            } else {
                0
            };
        if !call.text(3).contains('g') {
            break;
        }
    }
    Ok((replaced + &text[copied..]).into())
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Case {
    Matters,
    IgnoredInAscii,
}

/// Only the last `%` is ever retried, so no pattern is exponential.
fn like(mut text: &str, mut pattern: &str, escape: Option<char>, case: Case) -> bool {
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
                // What follows can match only from where its first plain characters are.
                let plain = pattern
                    .split(|c| c == '%' || c == '_' || Some(c) == escape)
                    .next()
                    .unwrap_or_default();
                if case == Case::Matters {
                    let Some(start) = memmem::find(text.as_bytes(), plain.as_bytes()) else {
                        return false;
                    };
                    text = &text[start..];
                }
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
fn glob(text: &str, pattern: &str) -> bool {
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
            _ => regex.push_str(&format!("\\x{{{:x}}}", u32::from(c))),
        }
    }
    Regex::compiled(&(regex + "$"), Alphabet::default()).is_ok_and(|regex| regex.is_match(text))
}

/// The regular expression for a pattern of `SIMILAR TO`, which has the wildcards of `LIKE`.
fn similar(pattern: &str) -> String {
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
