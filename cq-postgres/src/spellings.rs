//! Gives equal values one spelling, for the types that have several: `1 day` and `24:00:00`, or `[1.0]` and `[1]`.
//!
//! The first spelling that is seen stands for the others, much as the first row of a group does in PostgreSQL. That takes
//! memory per distinct value, so it is done only for a type that some view compares.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, Mutex, PoisonError};

type Fingerprint = [u64; 2];

/// Those of one type, shared by all its columns and constants.
#[derive(Clone, Debug)]
pub(crate) struct Spellings {
    /// The same for two spellings just if their values are equal.
    meaning: fn(&str) -> String,
    /// Two keyed hashes stand for a meaning, which may be a whole document.
    hashers: [RandomState; 2],
    /// By those, the first spelling; `None` if that is the meaning itself.
    first: Arc<Mutex<HashMap<Fingerprint, Option<String>>>>,
}

impl Spellings {
    /// `None` for a type that spells each value in one way.
    pub(crate) fn of_type(name: &str) -> Option<Self> {
        let meaning = match name {
            "interval" => {
                |text: &str| microseconds(text).map_or(text.to_owned(), |count| count.to_string())
            }
            "jsonb" | "numeric[]" | "numrange" => without_trailing_zeros,
            _ => return None,
        };
        Some(Self { meaning, hashers: Default::default(), first: Arc::default() })
    }

    pub(crate) fn unify(&self, text: &str) -> String {
        let mut first = self.first.lock().unwrap_or_else(PoisonError::into_inner);
        let meaning = (self.meaning)(text);
        let fingerprint = self.hashers.each_ref().map(|hasher| hasher.hash_one(&meaning));
        let spelling =
            first.entry(fingerprint).or_insert_with(|| (text != meaning).then(|| text.to_owned()));
        spelling.clone().unwrap_or(meaning)
    }
}

/// The length of an interval such as `1 year -2 mons +03:04:05.6`. To compare, a month is 30 days.
fn microseconds(text: &str) -> Option<i128> {
    const DAY: i128 = 86_400_000_000;
    let mut words = text.split(' ');
    let mut total = 0;
    while let Some(word) = words.next() {
        let Some((hours, rest)) = word.trim_start_matches(['+', '-']).split_once(':') else {
            let days = match words.next()?.trim_end_matches('s') {
                "year" => 360,
                "mon" => 30,
                _ => 1,
            };
            total += i128::from(word.parse::<i64>().ok()?) * days * DAY;
            continue;
        };
        let (minutes, seconds) = rest.split_once(':')?;
        let (seconds, fraction) = seconds.split_once('.').unwrap_or((seconds, ""));
        let number = |digits: &str| digits.parse::<i64>().ok().map(i128::from);
        let seconds = (number(hours)? * 60 + number(minutes)?) * 60 + number(seconds)?;
        let time = seconds * 1_000_000 + number(&format!("{fraction:0<6}"))?;
        total += if word.starts_with('-') { -time } else { time };
    }
    Some(total)
}

/// Shortens each number that stands outside of quotes.
fn without_trailing_zeros(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    let mut chars = text.chars().peekable();
    let mut is_quoted = false;
    while let Some(c) = chars.next() {
        out.push(c);
        match c {
            '\\' => out.extend(chars.next()),
            '"' => is_quoted = !is_quoted,
            '.' if !is_quoted => {
                out.extend(std::iter::from_fn(|| chars.next_if(char::is_ascii_digit)));
                out.truncate(out.trim_end_matches('0').trim_end_matches('.').len());
            }
            _ => {}
        }
    }
    out
}
