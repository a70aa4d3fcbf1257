//! The server's collations, as libraries on this machine give them. Each is held against the server before it is used.

mod rules;
#[cfg(unix)]
mod system;

use cq_syntax::{Collation, LetterCase, Locale};

use self::rules::Rules;
use crate::client::{Connection, Row};
use crate::error::Result;

/// The name that the catalog gives the database's own.
pub(crate) const DEFAULT: &str = "default";

/// Text on which collations differ: in case, accents, punctuation, digits, ligatures and scripts.
const AWKWARD: &str = "|a|A|b|B|ab|aB|Ab|a b|a-b|a_b|a.b|a:b|a@b|a'b|a c|a-c|ac|a1|a2|a10|1|10|2|-1|_a| a|#a|(a)|a |ä|Ä|ae|af|å|aa|z|Z|zz|é|É|e|e\u{301}|\
                       è|cote|côte|coté|côté|ch|cz|d|h|ll|lz|ñ|nz|ö|ø|oe|ss|ß|st|ü|ue|v|w|y|i|I|ı|İ|j|ǆ|ﬁ|σς|ΟΔΟΣ|я|Я|ё|中|文|あ|ア|한|😀|\
                       o'neil mc-DONALD 1st";

/// The JSON reads the columns that only some versions have.
const OF_DATABASE: &str = "
    SELECT COALESCE(own ->> 'datlocprovider', 'c') AS provider, own ->> 'datcollate' AS sorted, own ->> 'datctype' AS letters,
        COALESCE(own ->> 'datlocale', own ->> 'daticulocale', own ->> 'datcollate') AS locale,
        own ->> 'daticurules' IS NULL AS is_usual, '\"default\"' AS quoted
    FROM pg_database d, to_jsonb(d) own WHERE datname = current_database()";
const NAMED: &str = "
    SELECT collprovider::text AS provider, own ->> 'collcollate' AS sorted, own ->> 'collctype' AS letters,
        COALESCE(own ->> 'colllocale', own ->> 'colliculocale', own ->> 'collcollate') AS locale,
        own ->> 'collicurules' IS NULL AND collisdeterministic AS is_usual, format('%s.%I', collnamespace::regnamespace, collname) AS quoted
    FROM pg_collation c, to_jsonb(c) own
    WHERE collname::text = $1 AND collencoding IN (-1, pg_char_to_encoding(getdatabaseencoding()))";

/// What `cq` can make of one of the server's collations.
#[derive(Clone, Debug)]
pub(crate) enum Followed {
    /// It is the database's, and is what text without a collation does.
    Plain,
    Under(Collation),
    /// Its name, and why it cannot be followed.
    Not(String),
}

impl Followed {
    pub(crate) fn read(connection: &Connection, name: &str) -> Result<Self> {
        let rows = if name == DEFAULT {
            connection.query(OF_DATABASE, &[])?
        } else {
            connection.query(NAMED, &[&name])?
        };
        match &rows[..] {
            [row] => Self::new(connection, name, row),
            _ => Ok(Self::Not(format!("{name}, which names no single collation of the database"))),
        }
    }

    fn new(connection: &Connection, name: &str, row: &Row) -> Result<Self> {
        let is_default = name == DEFAULT;
        let provider: &str = row.get("provider")?;
        let locale: &str = row.get("locale")?;
        let [order, letters] = match provider {
            "c" => [row.get("sorted")?, row.get("letters")?],
            _ => [locale; 2],
        };
        let are_among = |names: &[&str]| {
            [order, letters].iter().all(|own| names.contains(&own.to_lowercase().as_str()))
        };
        if provider != "i" && are_among(&["c", "posix"]) {
            return Ok(Self::Under(cq_sql::bytewise(is_default)));
        }
        if provider != "i" && is_default && are_among(&["c.utf8", "c.utf-8"]) {
            return Ok(Self::Plain);
        }
        let shown = if is_default { locale } else { name };
        let is_usual: bool = row.get("is_usual")?;
        let rules = match provider {
            _ if !is_usual => return Ok(Self::Not(format!("{shown}, which has rules of its own"))),
            "c" => Rules::system(order, letters),
            "i" => Rules::icu(locale),
            _ => Some(Rules::builtin()),
        };
        let Some(mut rules) = rules else {
            return Ok(Self::Not(format!("{shown}, which is not installed on this machine")));
        };
        if !sorts_alike(connection, row.get("quoted")?, &mut rules)? {
            return Ok(Self::Not(format!(
                "{shown}, which sorts otherwise on this machine than on the server"
            )));
        }
        Ok(Self::Under(Collation::new(
            &format!("{shown} ({provider} {order} {letters})"),
            is_default,
            rules,
        )))
    }

    pub(crate) fn collation(&self) -> Option<Collation> {
        if let Self::Under(collation) = self { Some(*collation) } else { None }
    }
}

/// Compares the rules with the server's. It also notes the letter cases in which they differ.
fn sorts_alike(connection: &Connection, quoted: &str, rules: &mut Rules) -> Result<bool> {
    let is_unicode: bool =
        connection.query_one("SELECT getdatabaseencoding() = 'UTF8'", &[])?.get(0)?;
    if !is_unicode {
        return Ok(false);
    }
    let sql = format!(
        "SELECT s, lower(s), upper(s), initcap(s) FROM (SELECT unnest(string_to_array($1::text, '|')) COLLATE {quoted} AS s) t ORDER BY s"
    );
    let title: String = connection
        .query_one(&format!("SELECT initcap('a:b c@d' COLLATE {quoted})"), &[])?
        .get(0)?;
    rules.ends_word_at_colon = title.contains('B');
    rules.is_at_sign_a_letter = title.contains('d');
    let mut keys = Vec::new();
    for row in connection.query(&sql, &[&AWKWARD])? {
        let text: String = row.get(0)?;
        for (column, case) in
            (1_usize..).zip([LetterCase::Lower, LetterCase::Upper, LetterCase::Title])
        {
            let theirs: &str = row.get(column)?;
            if rules.in_case(&text, case).is_some_and(|ours| ours != theirs) {
                rules.wrong_cases.push(case);
            }
        }
        let mut key = Vec::new();
        rules.sort_key(&text, &mut key);
        keys.push((key, text));
    }
    Ok(keys.is_sorted())
}
