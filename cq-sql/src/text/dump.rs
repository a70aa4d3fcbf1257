//! Blanks what a database's dump has beside its tables, keys and views.
//!
//! The parser knows too few of those statements, so they go before it sees them. Blanking keeps every
//! line and column in its place, for errors.

use std::ops::Range;

/// Statements that start so bear on no result.
const HARMLESS: [&str; 14] = [
    "SET",
    "RESET",
    "USE",
    "PRAGMA",
    "GRANT",
    "REVOKE",
    "COMMENT",
    "LOCK",
    "UNLOCK",
    "ANALYZE",
    "DROP",
    "REFRESH",
    "SECURITY",
    "DELIMITER",
];

/// What else than a table or a view `CREATE` can make.
const OTHER_OBJECTS: [&str; 27] = [
    "INDEX",
    "SEQUENCE",
    "SCHEMA",
    "DATABASE",
    "EXTENSION",
    "TYPE",
    "DOMAIN",
    "FUNCTION",
    "PROCEDURE",
    "AGGREGATE",
    "TRIGGER",
    "RULE",
    "POLICY",
    "PUBLICATION",
    "SUBSCRIPTION",
    "STATISTICS",
    "COLLATION",
    "CAST",
    "OPERATOR",
    "EVENT",
    "SERVER",
    "TEXT",
    "ROLE",
    "USER",
    "LANGUAGE",
    "FOREIGN",
    "VIRTUAL",
];

/// The changes of a table that leave its columns and its primary key alone, by two words of each.
const HARMLESS_CHANGES: [[&str; 2]; 14] = [
    ["OWNER", "TO"],
    ["SET", "DEFAULT"],
    ["ADD", "GENERATED"],
    ["SET", "STATISTICS"],
    ["SET", "STORAGE"],
    ["REPLICA", "IDENTITY"],
    ["LEVEL", "SECURITY"],
    ["ATTACH", "PARTITION"],
    ["CLUSTER", "ON"],
    ["FOREIGN", "KEY"],
    ["DISABLE", "TRIGGER"],
    ["DISABLE", "KEYS"],
    ["ENABLE", "KEYS"],
    ["SET", "COMPRESSION"],
];

struct Statement {
    bytes: Range<usize>,
    /// Those outside quotes and comments, in capitals.
    words: Vec<String>,
}

pub(crate) fn without_harmless(text: &str) -> String {
    let mut kept = String::with_capacity(text.len());
    let mut start = 0;
    while start < text.len() {
        let statement = Statement::at(text, start);
        let own = &text[statement.bytes.clone()];
        kept.push_str(&text[start..statement.bytes.start]);
        if own.starts_with('\\') || statement.is_harmless() {
            kept.extend(own.chars().map(|c| if c == '\n' { c } else { ' ' }));
        } else {
            kept.push_str(own);
        }
        start = statement.bytes.end;
    }
    kept
}

impl Statement {
    /// The first from this byte on, without the space and comments before it.
    fn at(text: &str, from: usize) -> Self {
        let mut start = None;
        let mut end = from;
        let mut words = Vec::<String>::new();
        // The body of a trigger has statements of its own.
        let mut open_blocks = 0_usize;
        while end < text.len() {
            let piece = first_piece(&text[end..]);
            if !piece.trim().is_empty() && !piece.starts_with("--") && !piece.starts_with("/*") {
                start.get_or_insert(end);
            }
            end += piece.len();
            if piece.starts_with(char::is_alphabetic) && !piece.contains('\'') {
                let word = piece.to_uppercase();
                match word.as_str() {
                    "BEGIN" if is_routine(&words) => open_blocks += 1,
                    "CASE" if open_blocks > 0 => open_blocks += 1,
                    "END" => open_blocks = open_blocks.saturating_sub(1),
                    _ => {}
                }
                words.push(word);
            }
            let is_command_of_psql = piece.starts_with('\\') && start == Some(end - piece.len());
            if is_command_of_psql || piece == ";" && open_blocks == 0 {
                break;
            }
        }
        Self { bytes: start.unwrap_or(end)..end, words }
    }

    fn is_harmless(&self) -> bool {
        let words: Vec<&str> = self.words.iter().map(String::as_str).collect();
        let has = |pair: &[&str; 2]| words.array_windows().any(|own| own == pair);
        match words[..] {
            ["SELECT", "PG_CATALOG", "SET_CONFIG" | "SETVAL", ..] => true,
            ["ALTER", "TABLE", ..] => {
                let matters = has(&["PRIMARY", "KEY"])
                    || has(&["ADD", "COLUMN"])
                    || has(&["DROP", "COLUMN"])
                    || has(&["SET", "DEFAULT"]) && !has(&["FOREIGN", "KEY"]);
                !matters && HARMLESS_CHANGES.iter().any(has)
            }
            ["ALTER", "VIEW" | "MATERIALIZED", ..] => HARMLESS_CHANGES.iter().any(has),
            ["ALTER", ..] => true,
            // It may declare tables and views of its own.
            ["CREATE", "SCHEMA", ref rest @ ..] => !rest.contains(&"CREATE"),
            ["CREATE", ..] => {
                created(&self.words).is_some_and(|object| OTHER_OBJECTS.contains(&object))
            }
            [first, ..] => HARMLESS.contains(&first),
            [] => false,
        }
    }
}

/// The kind of object that a statement makes.
fn created(words: &[String]) -> Option<&str> {
    let (_, rest) = words.split_first().filter(|(first, _)| *first == "CREATE")?;
    let is_kind =
        |word: &&str| ["TABLE", "VIEW", "STREAM"].contains(word) || OTHER_OBJECTS.contains(word);
    rest.iter().take(5).map(String::as_str).find(is_kind)
}

fn is_routine(words: &[String]) -> bool {
    matches!(created(words), Some("TRIGGER" | "FUNCTION" | "PROCEDURE"))
}

/// A comment, something in quotes, a word, a line of psql's, or else one character.
fn first_piece(text: &str) -> &str {
    let through = |opening: usize, closing: &str| {
        text[opening..].find(closing).map_or(text.len(), |at| opening + at + closing.len())
    };
    let word = |from: usize| {
        text[from..]
            .find(|c: char| !c.is_alphanumeric() && c != '_')
            .map_or(text.len(), |at| from + at)
    };
    let length = match text.as_bytes() {
        [b'-', b'-', ..] | [b'\\', ..] => through(1, "\n"),
        [b'/', b'*', ..] => through(2, "*/"),
        [b'E' | b'e', b'\'', rest @ ..] => {
            let mut at = 0;
            while at < rest.len() && rest[at] != b'\'' {
                at += if rest[at] == b'\\' { 2 } else { 1 };
            }
            (at + 3).min(text.len())
        }
        [b'\'' | b'"' | b'`', ..] => through(1, &text[..1]),
        [b'[', ..] => through(1, "]"),
        [b'$', ..] if text[word(1)..].starts_with('$') => through(word(1) + 1, &text[..=word(1)]),
        _ => word(0).max(text.ceil_char_boundary(1)),
    };
    &text[..length]
}
