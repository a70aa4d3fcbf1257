//! Regular expressions, with POSIX's rule for which match counts: the longest of those that start first.

mod groups;
mod respell;

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;

use cq_syntax::Alphabet;
use regex_automata::util::syntax;
use regex_automata::{Input, meta};

use self::groups::Part;
pub(super) use self::respell::from_postgres;
use self::respell::in_alphabet;
use crate::error::Error;

/// How many compiled patterns a thread keeps.
const KEPT: usize = 64;

pub(super) struct Regex {
    /// It finds where a match starts. Of its alternatives, it takes the first that matches.
    search: meta::Regex,
    /// It finds where that match ends, and what each group has of it.
    whole: Part,
}

/// The groups of one match, of which the first is the whole.
pub(super) struct Found(Vec<Option<Range<usize>>>);

impl Regex {
    /// As in PostgreSQL, `.` matches a line break too.
    pub(super) fn compiled(pattern: &str, alphabet: Alphabet) -> Result<Rc<Self>, Error> {
        thread_local! {
            static COMPILED: RefCell<HashMap<(String, Alphabet), Rc<Regex>>> = RefCell::default();
        }
        COMPILED.with_borrow_mut(|kept| {
            let key = (pattern.to_owned(), alphabet);
            if let Some(regex) = kept.get(&key) {
                return Ok(regex.clone());
            }
            let unsupported = || {
                Error::new(pattern, "a regular expression without look-around or back-references")
            };
            let regex = Rc::new(Self::new(pattern, alphabet).ok_or_else(unsupported)?);
            if kept.len() == KEPT {
                kept.clear();
            }
            kept.insert(key, regex.clone());
            Ok(regex)
        })
    }

    fn new(pattern: &str, alphabet: Alphabet) -> Option<Self> {
        let syntax = syntax::Config::new().dot_matches_new_line(true);
        let tree = syntax::parse_with(&in_alphabet(pattern, alphabet), &syntax).ok()?;
        Some(Self {
            search: meta::Regex::builder().build_from_hir(&tree).ok()?,
            whole: Part::new(tree),
        })
    }

    pub(super) fn is_match(&self, text: &str) -> bool {
        self.search.is_match(text)
    }

    /// The first match from this byte on.
    pub(super) fn find(&self, text: &str, from: usize) -> Option<Found> {
        let start = self.search.search(&Input::new(text).range(from..))?.start();
        let end = self.whole.ends(text, start..text.len()).next()?;
        let mut groups = vec![None; self.search.captures_len()];
        groups[0] = Some(start..end);
        self.whole.divide(text, start..end, &mut groups);
        Some(Found(groups))
    }
}

impl Found {
    /// `None` if the group has taken no part.
    pub(super) fn group(&self, number: usize) -> Option<Range<usize>> {
        self.0.get(number)?.clone()
    }

    pub(super) fn has_groups(&self) -> bool {
        self.0.len() > 1
    }
}
