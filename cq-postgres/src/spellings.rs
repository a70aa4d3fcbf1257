//! Gives equal values one spelling, for the types that have several: `[1.0]` and `[1]`.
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
    /// Two keyed hashes stand for a meaning, which may be a whole document.
    hashers: [RandomState; 2],
    /// By those, the first spelling; `None` if that is the meaning itself.
    first: Arc<Mutex<HashMap<Fingerprint, Option<String>>>>,
}

impl Spellings {
    /// `None` for a type that spells each value in one way.
    pub(crate) fn of_type(name: &str) -> Option<Self> {
        matches!(name, "jsonb" | "numeric[]" | "numrange")
            .then(|| Self { hashers: Default::default(), first: Arc::default() })
    }

    pub(crate) fn unify(&self, text: &str) -> String {
        let mut first = self.first.lock().unwrap_or_else(PoisonError::into_inner);
        let meaning = without_trailing_zeros(text);
        let fingerprint = self.hashers.each_ref().map(|hasher| hasher.hash_one(&meaning));
        let spelling =
            first.entry(fingerprint).or_insert_with(|| (text != meaning).then(|| text.to_owned()));
        spelling.clone().unwrap_or(meaning)
    }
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
