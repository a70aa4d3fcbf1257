//! Random nested SQL that SQLite and PostgreSQL both take.
//!
//! Every table and every query has two integer columns, `a` and `b`, so any query can stand where a
//! table can. A limit or a window always orders by both, so the result is one bag of rows.

use crate::Rng;

/// Two tables with duplicates, and one with a key.
pub const SCHEMA: &str = "CREATE TABLE r (a INT, b INT); CREATE TABLE s (a INT, b INT);
    CREATE TABLE k (a INT PRIMARY KEY, b INT);";
/// Their names.
pub const TABLES: [&str; 3] = ["r", "s", "k"];

/// A row of small numbers and NULLs.
pub fn row(table: &str, rng: &mut Rng) -> [Option<i64>; 2] {
    [table == "k", false].map(|is_key| (is_key || rng.u8(..7) > 0).then(|| rng.i64(0..4)))
}

/// A query with up to two levels of sub-queries.
pub fn query(rng: &mut Rng) -> String {
    let mut writer = Writer { rng, aliases: 0, named: Vec::new() };
    let depth = writer.rng.u8(1..3);
    if writer.rng.u8(..5) > 0 {
        return writer.query(depth);
    }
    let named = writer.query(depth - 1);
    writer.named.push("w");
    format!("WITH w AS ({named}) {}", writer.query(depth))
}

struct Writer<'r> {
    rng: &'r mut Rng,
    aliases: usize,
    /// What `WITH` has named.
    named: Vec<&'static str>,
}

/// A `FROM` clause, with its `WHERE`.
struct Rows {
    text: String,
    aliases: Vec<String>,
}

impl Writer<'_> {
    fn pick<'w>(&mut self, words: &[&'w str]) -> &'w str {
        words[self.rng.usize(..words.len())]
    }

    fn alias(&mut self) -> String {
        self.aliases += 1;
        format!("t{}", self.aliases)
    }

    fn query(&mut self, depth: u8) -> String {
        match self.rng.u8(..12) {
            0 if depth > 0 => {
                let operator = self.pick(&["UNION", "UNION ALL", "INTERSECT", "EXCEPT"]);
                format!("{} {operator} {}", self.select(depth - 1), self.select(depth - 1))
            }
            1 => {
                let select = self.select(depth);
                let order = self.order("a", "b");
                let offset = self.pick(&["", "", " OFFSET 1"]);
                format!("{select} ORDER BY {order} LIMIT {}{offset}", self.rng.u8(1..4))
            }
            _ => self.select(depth),
        }
    }

    fn order(&mut self, first: &str, second: &str) -> String {
        let ways = ["", " DESC", " NULLS FIRST", " DESC NULLS LAST"];
        format!("{first}{}, {second}{}", self.pick(&ways), self.pick(&ways))
    }

    fn select(&mut self, depth: u8) -> String {
        let Rows { text, aliases } = self.rows(depth, &[]);
        let first = self.value(0, &aliases);
        match self.rng.u8(..10) {
            0..3 => {
                let having = match self.rng.u8(..6) {
                    0 => format!(" HAVING {} > 1", self.aggregate(&aliases)),
                    1 if depth > 0 => format!(" HAVING COUNT(*) >= {}", self.scalar(0, &[])),
                    _ => String::new(),
                };
                format!(
                    "SELECT {first} AS a, {} AS b {text} GROUP BY 1{having}",
                    self.aggregate(&aliases)
                )
            }
            3 => format!(
                "SELECT {} AS a, {} AS b {text}",
                self.aggregate(&aliases),
                self.aggregate(&aliases)
            ),
            4 => self.windowed(&first, &text, &aliases),
            kind => {
                let distinct = if kind == 5 { "DISTINCT " } else { "" };
                format!(
                    "SELECT {distinct}{first} AS a, {} AS b {text}",
                    self.value(depth, &aliases)
                )
            }
        }
    }

    fn windowed(&mut self, first: &str, rows: &str, aliases: &[String]) -> String {
        let second = self.column(aliases);
        let (partition, order) = if self.rng.bool() {
            (format!("PARTITION BY {first} "), format!("{second}{}", self.pick(&["", " DESC"])))
        } else {
            (String::new(), self.order(first, &second))
        };
        let call = self.pick(&[
            "ROW_NUMBER()",
            "RANK()",
            "DENSE_RANK()",
            "NTILE(2)",
            "LAG(_)",
            "LEAD(_, 2, 9)",
            "FIRST_VALUE(_)",
            "LAST_VALUE(_)",
            "SUM(_)",
            "COUNT(_)",
            "MIN(_)",
        ]);
        let frame = self.pick(&[
            "",
            "",
            " ROWS 1 PRECEDING",
            " ROWS BETWEEN CURRENT ROW AND UNBOUNDED FOLLOWING",
        ]);
        // Rows that tie in the order have the same value, so these frames are well defined too.
        let frame = match self.rng.u8(..6) {
            0 if !partition.is_empty() => " RANGE 1 PRECEDING",
            1 if !partition.is_empty() => " RANGE BETWEEN 1 FOLLOWING AND 2 FOLLOWING",
            _ => frame,
        };
        let call = call.replace("(_", &format!("({second}"));
        let select = format!(
            "SELECT {first} AS a, {call} OVER ({partition}ORDER BY {order}{frame}) AS b {rows}"
        );
        match self.pick(&["", "<= 2", "= 1"]) {
            "" => select,
            filter => format!("SELECT a, b FROM ({select}) {} WHERE b {filter}", self.alias()),
        }
    }

    fn table(&mut self, depth: u8, aliases: &mut Vec<String>) -> String {
        let table = match self.rng.u8(..3) {
            0 if depth > 0 => format!("({})", self.query(depth - 1)),
            _ => self.pick(&[&TABLES[..], &self.named].concat()).to_owned(),
        };
        aliases.push(self.alias());
        format!("{table} {}", aliases[aliases.len() - 1])
    }

    /// Its `WHERE` reads some of the `outer` aliases, if there are any.
    fn rows(&mut self, depth: u8, outer: &[String]) -> Rows {
        let mut aliases = Vec::new();
        let mut text = format!("FROM {}", self.table(depth, &mut aliases));
        for _ in 0..[0, 0, 0, 1, 1, 2][self.rng.usize(..if outer.is_empty() { 6 } else { 4 })] {
            let join =
                self.pick(&["JOIN", "JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN"]);
            let left = self.column(&aliases);
            let table = self.table(depth, &mut aliases);
            text += &format!(
                " {join} {table} ON {left} = {}",
                self.column(&aliases[aliases.len() - 1..])
            );
            if self.rng.u8(..4) == 0 {
                text += &format!(" AND {}", self.condition(0, &aliases));
            }
        }
        let mut conditions = Vec::new();
        if !outer.is_empty() {
            let comparison = self.pick(&["=", "=", "=", "<", "<>"]);
            conditions.push(format!(
                "{} {comparison} {}",
                self.column(&aliases),
                self.column(outer)
            ));
        }
        if self.rng.bool() {
            conditions.push(self.condition(depth, &[outer, &aliases].concat()));
        }
        if !conditions.is_empty() {
            text += &format!(" WHERE {}", conditions.join(" AND "));
        }
        Rows { text, aliases }
    }

    /// The rows of a sub-query, which is correlated half of the time.
    fn inner_rows(&mut self, depth: u8, aliases: &[String]) -> Rows {
        let outer = if self.rng.bool() { aliases } else { &[] };
        self.rows(depth, outer)
    }

    fn column(&mut self, aliases: &[String]) -> String {
        format!("{}.{}", aliases[self.rng.usize(..aliases.len())], self.pick(&["a", "b"]))
    }

    fn value(&mut self, depth: u8, aliases: &[String]) -> String {
        let column = self.column(aliases);
        match self.rng.u8(..10) {
            0 => format!("{column} + {}", self.column(aliases)),
            1 => format!("COALESCE({column}, {}, 1)", self.column(aliases)),
            2 => format!("CASE WHEN {} THEN {column} ELSE 2 END", self.condition(depth, aliases)),
            3 | 4 if depth > 0 => self.scalar(depth - 1, aliases),
            _ => column,
        }
    }

    fn scalar(&mut self, depth: u8, outer: &[String]) -> String {
        let Rows { text, aliases } = self.inner_rows(depth, outer);
        if self.rng.u8(..4) > 0 {
            return format!("(SELECT {} {text})", self.aggregate(&aliases));
        }
        format!(
            "(SELECT {} {text} ORDER BY 1{} LIMIT 1)",
            self.column(&aliases),
            self.pick(&["", " DESC"])
        )
    }

    fn aggregate(&mut self, aliases: &[String]) -> String {
        let call = self.pick(&[
            "COUNT(*)",
            "COUNT(_)",
            "SUM(_)",
            "SUM(_)",
            "MIN(_)",
            "MAX(_)",
            "COUNT(DISTINCT _)",
            "SUM(DISTINCT _)",
        ]);
        let call = call.replace('_', &self.value(0, aliases));
        match self.rng.u8(..8) {
            0 => format!("{call} FILTER (WHERE {})", self.condition(0, aliases)),
            _ => call,
        }
    }

    fn condition(&mut self, depth: u8, aliases: &[String]) -> String {
        let column = self.column(aliases);
        let not = self.pick(&["", "NOT "]);
        let comparison = self.pick(&["=", "<", ">=", "<>"]);
        match self.rng.u8(..if depth > 0 { 12 } else { 5 }) {
            0 => format!("{column} IS {not}NULL"),
            1 | 2 => format!("{column} {comparison} {}", self.rng.u8(..3)),
            3 | 4 => format!("{column} {comparison} {}", self.column(aliases)),
            5 => format!("({} OR {})", self.condition(depth, aliases), self.condition(0, aliases)),
            6 | 7 => format!("{not}EXISTS (SELECT 1 {})", self.rows(depth - 1, aliases).text),
            8 | 9 => {
                let inner = self.inner_rows(depth - 1, aliases);
                format!("{column} {not}IN (SELECT {} {})", self.column(&inner.aliases), inner.text)
            }
            _ => format!("{column} {comparison} {}", self.scalar(depth - 1, aliases)),
        }
    }
}
