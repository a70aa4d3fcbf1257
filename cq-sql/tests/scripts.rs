//! Declarations, refusals, and small cases with known answers.

use cq_engine::{Batch, Cost, Value, View};
use cq_sql::{ErrorKind, Script, Type, parse};

const TABLES: &str = "CREATE TABLE r (a INT, b INT); CREATE TABLE s (a INT, c INT);";

/// The result after updates such as `+1 x` to the first table.
fn after(sql: &str, updates: &str) -> String {
    let mut view = View::builder(&parse(sql).unwrap()).build().unwrap();
    let (table, mut batch) = (cq_engine::RelationId::new(0), Batch::new());
    for update in updates.split(',').map(str::trim) {
        let row = update[1..].split(' ').map(Value::from_cell);
        if update.starts_with('+') {
            batch.insert(table, row)
        } else {
            batch.delete(table, row)
        };
    }
    view.apply(&batch).unwrap();
    view.rows().map(|row| row.to_string()).collect()
}

#[test]
fn known_answers() {
    for (sql, updates, expected) in [
        ("SELECT a FROM r", "+1, +1, -1", "(1)"),
        ("SELECT a FROM r", "-1, +1", "(1)"),
        ("SELECT COUNT(*) FROM r WHERE a = TRUE", "+true, +1, +false, +0", "(2)"),
        ("CREATE TABLE r (a INT); SELECT a FROM r WHERE a <> TRUE", "+1, +2", "(2)"),
        ("SELECT COUNT(*), SUM(a) FROM r", "+1, -1", "(0, NULL)"),
        ("SELECT SUM(a) FROM r", "+0.1, +1e15, -1e15", "(0.1)"),
        ("CREATE TABLE r (a DOUBLE); SELECT SUM(a) FROM r", "+0.1, +1e300, -1e300", "(0.1)"),
        ("SELECT SUM(a) FROM r", "+9223372036854775807, +1", "(9223372036854775808)"),
        (
            "SELECT SUM(a) / COUNT(*), MIN(a), MAX(a) FROM r",
            "+9.5, +10.5, +11",
            "(10.333333333333334, 9.5, 11)",
        ),
        ("SELECT SUM(a) / COUNT(*) FROM r", "+1, +2", "(1)"),
        (
            "CREATE TABLE r (id INT PRIMARY KEY, v TEXT); SELECT v FROM r",
            "+1 a, +2 007, +1 b, -1",
            "(007)",
        ),
        (
            "CREATE TABLE r (d DATE); SELECT EXTRACT(YEAR FROM d), d + INTERVAL '1' MONTH FROM r WHERE d < '2024-01-31 00:00:01'",
            "+2024-01-31, +2024-02-01",
            "(2024, 2024-02-29)",
        ),
        (
            "CREATE TABLE r (t TIMESTAMP, ok BOOLEAN); SELECT t FROM r WHERE ok AND t = '2024-01-01'",
            "+2024-01-01T00:00:00Z true, +2024-01-01 no",
            "(2024-01-01 00:00:00)",
        ),
        ("CREATE TABLE [r] ([a b] INT); SELECT [a b] + .5 + 1. FROM r", "+1", "(2.5)"),
        ("SELECT COUNT(*) FROM r x CROSS JOIN r y WHERE x.a > 0", "+0, +1, +2", "(6)"),
        ("CREATE TABLE r (a INT); SELECT IFNULL(a / 0, 3) FROM r", "+1", "(3)"),
        ("SELECT b, a FROM shop.r", "+1 2", "(1, 2)"),
    ] {
        assert_eq!(after(sql, updates), expected, "{sql}");
    }
}

#[test]
fn refusals_underline_the_construct() {
    for (sql, spot) in [
        ("SELECT a, NOW() FROM r", "NOW"),
        ("SELECT DISTINCT a FROM (SELECT * FROM r ORDER BY b) LIMIT 1", "SELECT"),
        ("SELECT a, MIN(b), MAX(b) FROM r", "a"),
        ("SELECT SUM(a) OVER (ORDER BY a, b RANGE 1 PRECEDING) FROM r", "SUM(a)"),
        ("SELECT * FROM generate_series(1, 5, 0)", "generate_series"),
        ("SELECT * FROM generate_series(1, 5000000)", "generate_series"),
        (
            "SELECT * FROM generate_series(DATE '2024-01-31', '2025-01-01', '1 month')",
            "generate_series",
        ),
        ("SELECT a FROM r WHERE DATE(b) < CURRENT_DATE", "CURRENT_DATE"),
        ("WITH RECURSIVE t AS (SELECT a FROM r UNION SELECT a FROM T) SELECT a FROM t", "T"),
        ("SELECT a FROM r WHERE SUM(a) > 1", "SUM(a)"),
        ("SELECT a, b FROM r GROUP BY a", "b"),
        ("SELECT a FROM r, s", "a"),
        ("SELECT z FROM r", "z"),
        ("SELECT a FROM r WHERE a = ) 1", ")"),
    ] {
        let text = format!("{TABLES}\n{sql}");
        assert_eq!(&text[parse(&text).expect_err(sql).span().expect(sql)], spot, "{sql}");
    }
}

#[test]
fn errors_have_a_kind() {
    for (sql, kind) in [
        ("SELECT (a FROM r", ErrorKind::Syntax),
        ("SELECT z FROM r", ErrorKind::Name),
        ("SELECT CURRENT_DATE FROM r", ErrorKind::Unsupported),
    ] {
        assert_eq!(parse(&format!("{TABLES} {sql}")).unwrap_err().kind(), kind, "{sql}");
    }
}

#[test]
fn size_is_limited() {
    for sql in [
        format!("{}a{}", "(".repeat(5000), ")".repeat(5000)),
        vec!["a"; 3000].join("+"),
        vec!["a"; 300_000].join("+"),
    ] {
        assert_eq!(
            parse(&format!("{TABLES} SELECT {sql} FROM r JOIN s USING (a)")).unwrap_err().kind(),
            ErrorKind::Limit
        );
    }
    assert!(parse(&format!("SELECT {}a FROM r", "NOT ".repeat(9000))).is_err());
    assert!(
        parse(&format!("SELECT a FROM r WHERE a IN ({})", vec!["1"; 50_000].join(","))).is_ok()
    );
}

#[test]
fn slips_in_types_are_not_silent() {
    let unquoted = parse("CREATE TABLE r (d DATE); SELECT d FROM r WHERE d > 2024-02-01");
    assert!(unquoted.unwrap_err().to_string().contains("in quotes"));
    let script = Script::parse("CREATE TABLE r (a INTGER, b SERIAL, c UUID)").unwrap();
    assert_eq!(script.notes(), ["the type INTGER is unknown, so a of r is text"]);
}

#[test]
fn constraints_are_accepted_and_an_unknown_option_is_noted() {
    let table = "CREATE TABLE t (a BIGINT NOT NULL UNIQUE, b REAL DEFAULT 1 CHECK (b > 0),
        c NUMERIC REFERENCES u (id), PRIMARY KEY (a, b)) WITH (colour = 'red')";
    let script = Script::parse(table).unwrap();
    let (columns, key, _) = script.declaration("t").unwrap();
    let types = Vec::from_iter(columns.iter().map(|column| column.ty()));
    assert_eq!(types, [Type::Integer, Type::Float, Type::Numeric].map(Some));
    assert_eq!(key, ["a", "b"]);
    assert!(matches!(script.notes(), [note] if note.contains("colour")), "{:?}", script.notes());
}

#[test]
fn tables_are_static_by_option_or_beside_streams() {
    let shown = |sql: &str| parse(sql).unwrap().to_string();
    assert_eq!(
        shown("CREATE TABLE r (a INT) WITH (static = true); SELECT s.b FROM r JOIN s USING (a)"),
        "Q(b) = r^s(a), s^d(a,b)"
    );
    let script = "CREATE STREAM r (a int) FROM FILE 'r.csv' LINE DELIMITED CSV (delimiter := '|');
        CREATE TABLE s (a int, b string) FROM FILE 's.csv' LINE DELIMITED CSV; SELECT b FROM r NATURAL JOIN s;";
    assert_eq!(shown(script), "Q(b) = r^d(a), s^s(a,b)");
    assert_eq!(Script::parse(script).unwrap().notes().len(), 1);
}

#[test]
fn columns_come_from_schemas_or_headers() {
    let mut script =
        Script::parse("SELECT * FROM r NATURAL JOIN s WHERE EXISTS (SELECT 1 FROM t)").unwrap();
    script.add_schema("CREATE TABLE R (a INT, b INT)").unwrap();
    assert_eq!(script.undeclared(), ["s", "t"]);
    script.declare("s", ["B", "c"]);
    // The first declaration stands.
    script.declare("r", ["other"]);
    assert_eq!(script.query().unwrap().to_string(), "Q(a,b,c) = R^d(a,b), s^d(b,c), t^d()");
}

#[test]
fn a_dimension_is_stored_only_if_it_weighs() {
    let once = [[1, 7], [2, 7], [3, 8]];
    for (sum, rows, stored, expected) in [
        ("b", &once[..], false, "(7, 30)"),
        ("b * c", &once, true, "(7, 210)"),
        ("b", &[[1, 7], [1, 7], [2, 7], [3, 8]], true, "(7, 40)"),
    ] {
        let mut query =
            parse(&format!("{TABLES} SELECT c, SUM({sum}) FROM r JOIN s USING (a) GROUP BY c"))
                .unwrap();
        query.set_mark(query.find_relation("s").unwrap(), cq_sql::Mark::Static);
        let view = View::builder(&query)
            .table("s", rows.to_vec())
            .table("r", [[1, 10], [2, 20], [4, 40]])
            .build()
            .unwrap();
        assert!(view.plan().is_constant());
        assert_eq!(view.plan().views.iter().any(|view| !view.dynamic), stored);
        assert_eq!(view.rows().map(|row| row.to_string()).collect::<String>(), expected);
    }
}

#[test]
fn the_plan_says_that_extrema_cost_a_logarithm() {
    let cost = |sql: &str| View::builder(&parse(sql).unwrap()).plan().unwrap().updates[0].cost;
    assert_eq!(
        [cost("SELECT a, SUM(b) FROM r GROUP BY a"), cost("SELECT a, MIN(b) FROM r GROUP BY a")],
        [Cost::Constant, Cost::Logarithmic]
    );
}

#[test]
fn aggregates_take_the_same_steps_at_any_size() {
    let steps = |n: i64, workers: usize| {
        let query = parse(&format!(
            "{TABLES} SELECT a, SUM(b * c), AVG(c) FROM r JOIN s USING (a) GROUP BY a"
        ))
        .unwrap();
        let mut view = View::builder(&query)
            .table("r", [[0, 1]])
            .table("s", (0..n).map(|c| [0, c]))
            .workers(workers)
            .build()
            .unwrap();
        let before = cq_engine::steps();
        assert_eq!(
            view.apply_with_changes(Batch::new().insert(cq_engine::RelationId::new(0), [0, 2]))
                .unwrap()
                .changes()
                .count(),
            2
        );
        cq_engine::steps() - before
    };
    assert_eq!(steps(1000, 1), steps(100_000, 1));
    assert_eq!(steps(30_000, 3), steps(100_000, 3));
}
