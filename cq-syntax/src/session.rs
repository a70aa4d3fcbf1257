//! What a database's session and catalog decide about values: the dialect, the time zone, collations and enums.
//!
//! Types hold these, and are copied freely. So each distinct one is stored once, until the process ends.

use std::collections::BTreeMap;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::panic::RefUnwindSafe;
use std::sync::{Mutex, PoisonError};

/// Whose rules SQL follows, where databases differ.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Dialect {
    /// SQLite's.
    #[default]
    Sqlite,
    /// PostgreSQL's.
    Postgres,
}

/// The settings under which a function is called.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Session {
    /// It picks among functions of one name.
    pub dialect: Dialect,
    /// That of the instants that are made from other types.
    pub zone: Zone,
    /// That of the text that is made from other types. `None` is the order of bytes.
    pub collation: Option<Collation>,
}

/// The stored copy of a value.
fn interned<T: PartialEq>(all: &Mutex<Vec<&'static T>>, new: T) -> &'static T {
    let mut all = all.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(known) = all.iter().find(|known| ***known == new) {
        return known;
    }
    let stored = Box::leak(Box::new(new));
    all.push(stored);
    stored
}

/// A time zone, by its name. The default is UTC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Zone(Option<&'static String>);

impl Zone {
    /// The zone without an offset.
    pub const UTC: Self = Self(None);

    /// The name is not checked here. `cq_value::find_zone` does that.
    pub fn named(name: &str) -> Self {
        static ALL: Mutex<Vec<&String>> = Mutex::new(Vec::new());
        Self((name != "UTC").then(|| interned(&ALL, name.to_owned())))
    }

    /// Such as `Europe/Madrid`.
    pub fn name(self) -> &'static str {
        self.0.map_or("UTC", String::as_str)
    }
}

/// The labels of an enum, from the least to the greatest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Labels(&'static LabelData);

#[derive(Debug, PartialEq, Eq, Hash)]
struct LabelData {
    ranks: BTreeMap<String, usize>,
    is_open: bool,
}

impl Labels {
    /// From all its labels, in their order.
    pub fn new(labels: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self::stored(labels, false)
    }

    /// The same for a database's enum, which may gain labels. A column takes those, and its source must see that none is sorted.
    pub fn open(labels: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self::stored(labels, true)
    }

    fn stored(labels: impl IntoIterator<Item = impl Into<String>>, is_open: bool) -> Self {
        static ALL: Mutex<Vec<&LabelData>> = Mutex::new(Vec::new());
        Self(interned(
            &ALL,
            LabelData { ranks: labels.into_iter().map(Into::into).zip(0..).collect(), is_open },
        ))
    }

    /// Whether it is [open](Self::open).
    pub fn is_open(self) -> bool {
        self.0.is_open
    }

    /// The position of a label, if it is one.
    pub fn rank(self, label: &str) -> Option<usize> {
        self.0.ranks.get(label).copied()
    }
}

/// What `LOWER`, `UPPER` and `INITCAP` make of text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LetterCase {
    /// Small letters.
    Lower,
    /// Capitals.
    Upper,
    /// A capital at the start of each word, and then small letters.
    Title,
}

impl LetterCase {
    /// Changes each letter by itself. `change` is also told whether it is to be a capital.
    pub fn apply(
        self,
        text: &str,
        is_in_word: impl Fn(char) -> bool,
        change: impl Fn(char, bool) -> char,
    ) -> String {
        let before = [' '].into_iter().chain(text.chars());
        let is_capital =
            |before: char| self == Self::Upper || self == Self::Title && !is_in_word(before);
        before
            .zip(text.chars())
            .map(|(before, letter)| change(letter, is_capital(before)))
            .collect()
    }
}

/// Which characters are letters, digits and spaces to a regular expression.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Alphabet {
    /// Only those of ASCII.
    Ascii,
    /// The C library's: all scripts have letters, only ASCII has digits, and a space that does not break is none.
    #[default]
    Posix,
    /// ICU's, which goes by Unicode's categories.
    Unicode,
}

/// A language's rules for text. Only text with the same bytes is equal under them.
pub trait Locale: Send + Sync + RefUnwindSafe {
    /// Appends bytes that sort as the text does, none of them zero. Ties go by the text's own bytes.
    fn sort_key(&self, text: &str, key: &mut Vec<u8>);
    /// `None` if it cannot tell what its database would give.
    fn in_case(&self, text: &str, case: LetterCase) -> Option<String>;
    /// Its classes of characters.
    fn alphabet(&self) -> Alphabet;
}

/// A database's named rules for text.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Collation(&'static CollationData);

struct CollationData {
    name: String,
    is_default: bool,
    locale: Box<dyn Locale>,
}

impl Collation {
    /// The name must tell the rules apart from all others. The database's default yields to any other collation.
    pub fn new(name: &str, is_default: bool, locale: impl Locale + 'static) -> Self {
        static ALL: Mutex<Vec<&CollationData>> = Mutex::new(Vec::new());
        Self(interned(
            &ALL,
            CollationData { name: name.to_owned(), is_default, locale: Box::new(locale) },
        ))
    }

    /// Its name.
    pub fn name(self) -> &'static str {
        &self.0.name
    }

    /// Whether text has it only because it was given no other.
    pub fn is_default(self) -> bool {
        self.0.is_default
    }

    /// Its rules.
    pub fn locale(self) -> &'static dyn Locale {
        &*self.0.locale
    }
}

impl PartialEq for CollationData {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name && self.is_default == other.is_default
    }
}

impl Eq for CollationData {}

impl Hash for CollationData {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl fmt::Debug for Collation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Collation").field(&self.name()).finish()
    }
}
