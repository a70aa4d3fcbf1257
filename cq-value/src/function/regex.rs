//! Regular expressions, with POSIX's rule for which match counts: the longest of those that start first.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Range;
use std::rc::Rc;

use regex_automata::nfa::thompson::pikevm::{Cache, PikeVM};
use regex_automata::util::captures::Captures;
use regex_automata::util::syntax;
use regex_automata::{Anchored, Input, MatchKind, meta};

use crate::error::Error;

/// How many compiled patterns a thread keeps.
const KEPT: usize = 64;

pub(super) struct Regex {
    /// It finds where a match starts. Of its alternatives, it takes the first that matches.
    search: meta::Regex,
    /// It goes on to the longest match from there, or to the shortest if the first repetition is lazy, as in `.*?`.
    extent: PikeVM,
    is_lazy: bool,
    cache: RefCell<Cache>,
}

/// The groups of one match, of which the first is the whole.
pub(super) struct Found(Captures);

impl Regex {
    /// As in PostgreSQL, `.` matches a line break too.
    pub(super) fn compiled(pattern: &str) -> Result<Rc<Self>, Error> {
        thread_local! {
            static COMPILED: RefCell<HashMap<String, Rc<Regex>>> = RefCell::default();
        }
        COMPILED.with_borrow_mut(|kept| {
            if let Some(regex) = kept.get(pattern) {
                return Ok(regex.clone());
            }
            let unsupported = || {
                Error::new(pattern, "a regular expression without look-around or back-references")
            };
            let regex = Rc::new(Self::new(pattern).ok_or_else(unsupported)?);
            if kept.len() == KEPT {
                kept.clear();
            }
            kept.insert(pattern.to_owned(), regex.clone());
            Ok(regex)
        })
    }

    fn new(pattern: &str) -> Option<Self> {
        let syntax = syntax::Config::new().dot_matches_new_line(true);
        let translated = with_all_letters(with_word_edges(pattern));
        let search = meta::Regex::builder().syntax(syntax).build(&translated).ok()?;
        let all_matches = PikeVM::config().match_kind(MatchKind::All);
        let extent =
            PikeVM::builder().configure(all_matches).syntax(syntax).build(&translated).ok()?;
        Some(Self {
            search,
            cache: extent.create_cache().into(),
            extent,
            is_lazy: starts_lazily(pattern),
        })
    }

    pub(super) fn is_match(&self, text: &str) -> bool {
        self.search.is_match(text)
    }

    /// The first match from this byte on.
    pub(super) fn find(&self, text: &str, from: usize) -> Option<Found> {
        let start = self.search.search(&Input::new(text).range(from..))?.start();
        let input = Input::new(text).range(start..).anchored(Anchored::Yes).earliest(self.is_lazy);
        let mut groups = self.extent.create_captures();
        self.extent.search(&mut self.cache.borrow_mut(), &input, &mut groups);
        groups.is_match().then_some(Found(groups))
    }
}

impl Found {
    /// `None` if the group has taken no part.
    pub(super) fn group(&self, number: usize) -> Option<Range<usize>> {
        self.0.get_group(number).map(|span| span.range())
    }

    pub(super) fn has_groups(&self) -> bool {
        self.0.group_len() > 1
    }
}

/// Whether the whole pattern prefers short matches. Its first repetition decides that, unless a `|` comes before or beside it.
fn starts_lazily(pattern: &str) -> bool {
    let mut first = None;
    let mut depth = 0_usize;
    let mut rest = pattern.chars().peekable();
    while let Some(c) = rest.next() {
        match c {
            '\\' => _ = rest.next(),
            '[' => _ = rest.by_ref().skip(1).find(|&c| c == ']'),
            '(' => {
                depth += 1;
                rest.next_if_eq(&'?');
            }
            ')' => depth = depth.saturating_sub(1),
            '|' if depth == 0 => return false,
            '|' => _ = first.get_or_insert(false),
            '*' | '+' | '?' | '}' => _ = first.get_or_insert(rest.next_if_eq(&'?').is_some()),
            _ => {}
        }
    }
    first == Some(true)
}

/// Respells what PostgreSQL reads otherwise than the library: some escapes, and the signs that join sets within brackets.
pub(super) fn from_postgres(pattern: &str) -> String {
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

/// Puts the library's spelling of a word's edges in place of PostgreSQL's.
fn with_word_edges(pattern: &str) -> String {
    let mut rewritten = String::new();
    let mut rest = pattern.chars();
    while let Some(c) = rest.next() {
        match (c, (c == '\\').then(|| rest.next()).flatten()) {
            (_, Some('y')) => rewritten.push_str(r"\b"),
            (_, Some('Y')) => rewritten.push_str(r"\B"),
            (_, Some('m')) => rewritten.push_str(r"\b{start}"),
            (_, Some('M')) => rewritten.push_str(r"\b{end}"),
            (_, Some('Z')) => rewritten.push_str(r"\z"),
            // To the library, these two are edges as well.
            (_, Some(plain @ ('<' | '>'))) => rewritten.push(plain),
            (_, escaped) => rewritten.extend([c].into_iter().chain(escaped)),
        }
    }
    rewritten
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
