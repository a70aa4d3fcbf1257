//! Every type and function against the server's own, under updates, in a zone with summer time and an English collation.
//!
//! The files in `cases` list the columns with their values, the expressions and the queries. A new test is a new line there.

use fastrand::Rng;

use super::{Site, View};

const VALUES: &str = include_str!("cases/values.txt");
const EXPRESSIONS: &str = include_str!("cases/expressions.txt");
const QUERIES: &str = include_str!("cases/queries.txt");
const ROWS: usize = 24;

struct Column {
    name: &'static str,
    ty: &'static str,
    values: Vec<&'static str>,
}

impl Column {
    /// From a line such as `n numeric: 1.5; 1.50`.
    fn parse(line: &'static str) -> Self {
        let (declaration, values) = line.split_once(':').unwrap();
        let (name, ty) = declaration.split_once(' ').unwrap();
        Self {
            name,
            ty,
            values: values
                .split(';')
                .map(|value| value.strip_prefix(' ').unwrap_or(value))
                .collect(),
        }
    }

    fn draw(&self, rng: &mut Rng) -> String {
        if rng.u8(..10) == 0 {
            "NULL".into()
        } else {
            format!("$v${}$v$", rng.choice(&self.values).unwrap())
        }
    }
}

/// Numbers are compared as text too, so that their places count.
fn select_of(line: &str) -> String {
    let items = line
        .split("; ")
        .enumerate()
        .map(|(position, expr)| format!("{expr} AS v{position}, ({expr})::text AS t{position}"));
    format!("SELECT id, {} FROM t", Vec::from_iter(items).join(", "))
}

#[test]
fn every_type_and_function_gives_the_servers_answer_under_updates() {
    let Some(site) = Site::new(
        "CREATE TYPE mood AS ENUM ('sad', 'fine', '1', 'glad'); ALTER DATABASE postgres SET TimeZone = 'Europe/Madrid'",
    ) else {
        return;
    };
    let columns = Vec::from_iter(VALUES.lines().map(Column::parse));
    let declare = |column: &Column| {
        let is_text = matches!(column.ty, "text" | "varchar(8)" | "char(3)");
        format!(
            "{} {} {}",
            column.name,
            column.ty,
            if is_text { "COLLATE \"en-x-icu\"" } else { "" }
        )
    };
    site.sql(&format!(
        "CREATE TABLE t (id int PRIMARY KEY, {})",
        Vec::from_iter(columns.iter().map(declare)).join(", ")
    ));
    let mut rng = Rng::with_seed(29);
    let mut insert = |ids: std::ops::Range<usize>| {
        let rows = ids.map(|id| {
            format!(
                "({id}, {})",
                Vec::from_iter(columns.iter().map(|column| column.draw(&mut rng))).join(", ")
            )
        });
        format!("INSERT INTO t VALUES {}", Vec::from_iter(rows).join(", "))
    };
    site.sql(&insert(0..ROWS));

    let selects = EXPRESSIONS.lines().map(select_of).chain(QUERIES.lines().map(str::to_owned));
    let named = Vec::from_iter(
        selects.enumerate().map(|(position, select)| (format!("v{position}"), select)),
    );
    let views: Vec<View<'_>> =
        named.iter().map(|(name, select)| (name.as_str(), select.as_str())).collect();
    let mut live = site.serve("", &views);
    for round in 1..4 {
        live.follows(&[&format!(
            "DELETE FROM t WHERE id % 3 = {round} - 1; {}",
            insert(round * ROWS..(round + 1) * ROWS)
        )]);
    }
    live.follows(&[
        "UPDATE t SET n = n + 0.10, iv = justify_hours(iv), tz = tz + '1 hour', s = upper(s)",
        "DELETE FROM t",
    ]);
    live.has_only_followed();
}

#[test]
fn text_sorts_and_changes_case_as_its_database_says() {
    let Some(site) = Site::new(
        "CREATE DATABASE english TEMPLATE template0 ENCODING UTF8 LOCALE_PROVIDER icu ICU_LOCALE 'en-US' LOCALE 'C'",
    ) else {
        return;
    };
    let url = site.server.url("postgres").replace("/postgres?", "/english?");
    site.sql("\\c english\nCREATE COLLATION codes (provider = libc, locale = 'C.UTF-8');
 CREATE TABLE t (id int, s text, bytes text COLLATE \"C\"); INSERT INTO t VALUES (1, 'b', 'b'), (2, 'Z', 'Z'), (3, 'é', 'é')");
    for (query, expected) in [
        ("SELECT MAX(s), MAX(bytes), MAX(s COLLATE \"C\") FROM t", "Z,é,é"),
        (
            "SELECT UPPER(s), UPPER(bytes), INITCAP('o''neil'), 'a' < 'B' FROM t WHERE id = 3",
            "É,é,O'neil,true",
        ),
        ("SELECT MIN(s COLLATE codes), MAX(UPPER(bytes COLLATE codes)) FROM t", "Z,É"),
        ("SELECT MIN(CASE id WHEN 1 THEN 'a' ELSE 'B' END) FROM t", "a"),
        ("SELECT MAX(s COLLATE \"sv-x-icu\"), MAX(id::text || s) FROM t", "Z,3é"),
    ] {
        assert_eq!(site.cq_at(&url, "run", query).rows(), expected, "{query}");
    }
}

#[test]
fn an_enum_may_gain_labels_unless_it_is_sorted() {
    let Some(site) = Site::new(
        "CREATE TYPE mood AS ENUM ('sad', 'fine'); CREATE TABLE t (id int PRIMARY KEY, m mood); INSERT INTO t VALUES (1, 'sad')",
    ) else {
        return;
    };
    let mut grouped = site.serve("", &[("v", "SELECT m, COUNT(*) AS n FROM t GROUP BY m")]);
    let mut sorted =
        site.start_at(&site.server.url("postgres"), "serve", &[("w", "SELECT MAX(m) FROM t")]);
    // It listens before it reads the labels. The note on the plan comes after.
    sorted.says("MIN and MAX take");
    grouped.follows(&["ALTER TYPE mood ADD VALUE 'glad'", "INSERT INTO t VALUES (2, 'glad')"]);
    crate::eventually(|| sorted.child.try_wait().unwrap().map(drop).ok_or_else(|| sorted.err()));
    assert!(sorted.err().contains("has gained the label glad"), "{}", sorted.err());
}

#[test]
fn what_a_type_shows_or_refuses_is_as_on_the_server() {
    let Some(site) = Site::new(
        "CREATE TABLE t (k numeric PRIMARY KEY, c char(4), n name, a int[], z timetz);
         INSERT INTO t VALUES (1.50, 'é', repeat('x', 70), '{1,2}', '01:00+02')",
    ) else {
        return;
    };
    let url = site.server.url("postgres");
    let long = format!("SELECT COUNT(*) FROM t WHERE n = '{}'", "x".repeat(80));
    for (query, expected) in [
        ("SELECT c, c::char(2), MAX(c), k FROM t GROUP BY c, k", "é   ,é ,é   ,1.50"),
        ("SELECT 1 FROM t WHERE z = timetz '01:00+02' AND a = '{1, 2}'::int[]", "1"),
        (&long, "1"),
        ("SELECT c FROM t UNION SELECT 'a'::char(4)", "a    é   "),
    ] {
        assert_eq!(site.cq_at(&url, "run", query).rows(), expected, "{query}");
    }
    for (query, cause) in [
        ("SELECT a[1] FROM t", "not supported"),
        ("SELECT DATE '2001-02-03' + timetz '04:05 UTC'", "time with time zone"),
        ("SELECT EXTRACT(EPOCH FROM timetz '04:05 UTC')", "time with time zone"),
        (
            "SELECT v FROM (VALUES ('9.0.0.0'::inet), ('10.0.0.0'::inet)) s (v) ORDER BY v",
            "cannot sort",
        ),
    ] {
        site.cq_at(&url, "run", query).ends(1, &[cause]);
    }
    let mut live = site.serve("", &[("v", "SELECT k::text AS k FROM t")]);
    live.follows(&[
        "UPDATE t SET k = 1.500",
        "UPDATE t SET c = 'b'",
        "DELETE FROM t WHERE k = 1.5",
    ]);
    live.has_only_followed();
}
