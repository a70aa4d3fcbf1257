//! The types that columns have in the database that holds them.

/// A column's own type, of which its [`Type`](crate::Type) may keep only the spelling.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct Native {
    /// As the database's SQL names it.
    pub name: String,
    pub kind: NativeKind,
    pub is_never_null: bool,
    /// Why values that the database finds equal could differ here, if they could.
    pub unequal: Option<String>,
    /// Why the database could sort them in another order.
    pub unordered: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum NativeKind {
    /// One that has a [`Type`](crate::Type) of its own, and is not text.
    Plain,
    Text,
    /// Text whose own operators and functions ignore the letters' case. What they give is plain text.
    Caseless,
    /// Held as its spelling, which the database's functions of text would read too. A MAC address is one.
    Spelled,
    /// Held as its spelling, though `||` or `LENGTH` mean something else for it. An array is one.
    Structured,
}

impl Native {
    /// The `n` of a `char(n)`.
    pub fn padded_length(&self) -> Option<u32> {
        self.name.strip_prefix("character(")?.strip_suffix(')')?.parse().ok()
    }

    /// Whether it is held as text without being text.
    pub fn is_foreign(&self) -> bool {
        matches!(self.kind, NativeKind::Spelled | NativeKind::Structured)
    }
}
