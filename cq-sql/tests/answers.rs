//! Cases in which a type or a part of the SQL is easily lost, each with its right answer.

use cq_engine::{Batch, Value, View};
use cq_sql::parse;

/// The sorted result on tables given as `name: cell,cell;cell,cell`. An empty cell is NULL.
fn answer(sql: &str, tables: &[&str]) -> String {
    let query = parse(sql).unwrap_or_else(|error| panic!("{error}"));
    let mut builder = View::builder(&query);
    for (name, rows) in tables.iter().filter_map(|table| table.split_once(": ")) {
        let cell = |cell: &str| (!cell.is_empty()).then(|| Value::from_cell(cell));
        if query.find_relation(name).is_ok() {
            builder = builder.table(name, rows.split(';').map(|row| row.split(',').map(cell)));
        }
    }
    let mut rows: Vec<String> =
        builder.build().unwrap().rows().map(|row| row.to_string()).collect();
    rows.sort();
    rows.concat()
}

#[test]
fn dates_and_timestamps_compare_as_times() {
    let schema =
        "CREATE TABLE t (id INT, at TIMESTAMP); CREATE TABLE u (d DATE); CREATE TABLE c (cell);";
    let tables = [
        "t: 1,2024-03-02 00:00:00;2,2024-03-02 10:00:00",
        "u: 2024-03-02",
        "c: 2024-03-02T00:00;2024-03-02T15:00:00",
    ];
    for (sql, expected) in [
        ("SELECT id, at, d FROM t JOIN u ON at = d", "(1, 2024-03-02 00:00:00, 2024-03-02)"),
        ("SELECT id FROM t WHERE at IN (SELECT d FROM u)", "(1)"),
        ("SELECT id, at = d, at > d FROM t, u", "(1, 1, 0)(2, 0, 1)"),
        ("SELECT id FROM t WHERE at <= DATE '2024-03-01' + INTERVAL '1' DAY", "(1)"),
        ("SELECT id FROM t GROUP BY id HAVING MAX(at) = DATE '2024-03-02'", "(1)"),
        ("SELECT cell FROM c JOIN u ON cell = d", "(2024-03-02T00:00)"),
        (
            "SELECT cell FROM c WHERE cell >= TIMESTAMP '2024-03-02 12:00:00'",
            "(2024-03-02T15:00:00)",
        ),
        (
            "SELECT d - DATE '2024-02-28', d - 2, 1 + d, d - '2024-03-01' FROM u",
            "(3, 2024-02-29, 2024-03-03, 1)",
        ),
        ("SELECT AVG(d - DATE(at) + 1) FROM t, u", "(1)"),
        ("SELECT COALESCE(d, 'never'), COALESCE(NULL, d) + 1 FROM u", "(2024-03-02, 2024-03-03)"),
    ] {
        assert_eq!(answer(&format!("{schema} {sql}"), &tables), expected, "{sql}");
    }
}

#[test]
fn numbers_keep_their_types() {
    let schema = "CREATE TABLE t (n DECIMAL(9,2), u UBIGINT, v BIGINT UNSIGNED, w UINTEGER);
        CREATE TABLE c (a, b); CREATE TABLE i (k INT); CREATE TABLE e (a);";
    let tables = ["t: ,18446744073709551615,10,10", "c: 1,8;7.0,x", "i: 7;8", "e: 7"];
    for (sql, expected) in [
        ("SELECT COALESCE(n, 1) / 4, CASE WHEN n > 0 THEN n ELSE 1 END / 4 FROM t", "(0.25, 0.25)"),
        ("SELECT u / 2, u % 10, v / 4, w > 9, u > 9 FROM t", "(9223372036854775807, 5, 2, 1, 1)"),
        ("SELECT SUM(u + u) / 7 FROM t", "(5270498306774157604)"),
        ("SELECT 100.0 * a / k FROM c, i WHERE k = 8", "(12.5)(87.5)"),
        ("SELECT a, k FROM c JOIN i ON a = k", "(7.0, 7)"),
        ("SELECT b FROM c JOIN i ON b = k", "(8)"),
        ("SELECT k FROM c, i, e WHERE c.a = k AND k = e.a", "(7)"),
        ("SELECT k FROM c, i, e WHERE c.a = k AND c.a = e.a", ""),
        ("SELECT k * 1_000 FROM i /*! WHERE k = 7 */", "(7000)(8000)"),
    ] {
        assert_eq!(answer(&format!("{schema} {sql}"), &tables), expected, "{sql}");
    }
    let mixed = "SELECT COUNT(*) FROM t GROUP BY COALESCE(a, 1.5)";
    assert_eq!(answer(mixed, &["t: 1.5;"]), "(2)");
}

#[test]
fn padding_is_not_compared() {
    let schema = "CREATE TABLE t (c CHAR(4)); CREATE TABLE s (v VARCHAR(4));";
    let tables = ["t: ab  ;ab", "s: ab;ab ;abc"];
    for (sql, expected) in [
        ("SELECT c, LENGTH(c), COUNT(*) FROM t WHERE c = 'ab ' GROUP BY c", "(ab, 2, 2)"),
        ("SELECT DISTINCT v FROM t JOIN s ON c = v", "(ab )(ab)"),
        ("SELECT v FROM s WHERE v = 'ab'", "(ab)"),
    ] {
        assert_eq!(answer(&format!("{schema} {sql}"), &tables), expected, "{sql}");
    }
}

#[test]
fn declarations_and_names_are_read_as_written() {
    for (sql, table, expected) in [
        (
            "CREATE TABLE t (fulltext tsvector NOT NULL, key VARCHAR(9), index INT, KEY by_key (key)); SELECT * FROM t",
            "t: a,b,3",
            "(a, b, 3)",
        ),
        (
            "CREATE TABLE t (a PRIMARY KEY, b NOT NULL); SELECT b FROM t WHERE a > 9",
            "t: 9,x;10,y",
            "(y)",
        ),
        ("CREATE TABLE t (a INT[], b INT INVISIBLE); SELECT * FROM t", "t: {1},2", "({1})"),
        ("CREATE TABLE t (a Nullable(Int32)); SELECT a FROM t WHERE a > 9", "t: 9;10", "(10)"),
        (
            "CREATE TABLE t (a INT, s TEXT) COLLATE=utf8mb4_general_ci; SELECT s FROM t WHERE LOWER(s) = 'x'",
            "t: 1,X",
            "(X)",
        ),
        ("CREATE TABLE t (s TEXT COLLATE \"C\"); SELECT s FROM t WHERE s = 'x'", "t: x;X", "(x)"),
        (
            "SELECT x.a FROM shop.eu.t x JOIN eu.t y ON x.a = y.a JOIN t z ON z.a = y.a",
            "t: 1",
            "(1)",
        ),
        ("SELECT a FROM t /* /* */ WHERE a = 1 -- */", "t: 1;2", "(1)"),
        ("SELECT a FROM t ORDER BY (1) DESC LIMIT 1", "t: 1;2", "(2)"),
        ("SELECT a FROM t GROUP BY +1", "t: 1;2", "(1)(2)"),
        ("SELECT 'all', COUNT(*) FROM t WHERE a > 5 GROUP BY ALL", "t: 1", "(all, 0)"),
        ("SELECT a FROM t WHERE TRUE = a OR a IN (TRUE)", "t: true;false", "(true)"),
    ] {
        assert_eq!(answer(sql, &[table]), expected, "{sql}");
    }
}

#[test]
fn what_cannot_be_honoured_is_refused_at_its_place() {
    let typed = "CREATE TABLE t (d DATE, at TIMESTAMP, n INT);";
    for (sql, spot) in [
        (format!("{typed} SELECT n FROM t WHERE n > 0 OR d = '2024-3-1'"), "d = '2024-3-1'"),
        (format!("{typed} SELECT 1 + (at - at) FROM t"), "1 + (at - at)"),
        (format!("{typed} SELECT SUM(d) FROM t"), "SUM(d)"),
        (format!("{typed} SELECT x.n FROM t x JOIN t y ON x.d = y.n"), "x.d = y.n"),
        (format!("{typed} SELECT CAST(at AS INET) FROM t"), "at"),
        (format!("{typed} SELECT n * 2x FROM t"), "2x"),
        (format!("{typed} SELECT mine.abs(n) FROM t"), "mine.abs"),
        (format!("{typed} FROM t"), "FROM t"),
        (format!("{typed} SELECT (SELECT SUM((SELECT x.n))) FROM t x"), "SUM((SELECT x.n))"),
        ("SELECT x.id FROM eu.t x JOIN us.t y ON x.id = y.id".into(), "us.t"),
        ("CREATE TABLE eu.t (a INT); SELECT a FROM us.t".into(), "us.t"),
        ("SELECT us.t.a FROM eu.t".into(), "us"),
        ("CREATE TABLE t (s TEXT) DEFAULT COLLATE=latin1_swedish_ci; SELECT s FROM t WHERE s = 'a'".into(), "s = 'a'"),
        ("CREATE TABLE t (s citext); SELECT DISTINCT s FROM t".into(), "s"),
        ("CREATE TABLE t (a INT) INHERITS (p)".into(), "t"),
        ("CREATE TABLE t (LIKE p, a INT)".into(), "t"),
        ("CREATE TABLE t (a INT PRIMARY KEY, b INT, PRIMARY KEY (b))".into(), "b"),
        ("CREATE TABLE t (a TEXT, b TEXT AS (md5(a))); SELECT b FROM t".into(), "b"),
    ] {
        let error = parse(&sql).expect_err(&sql);
        assert_eq!(&sql[error.span().expect(&sql)], spot, "{error}");
    }
}

/// The steps to read the changes of one insert into `s`, which joins `n` groups and changes none.
fn silent_steps(aggregates: &str, x: i64, n: i64) -> u64 {
    let sql = format!(
        "CREATE TABLE r (k INT, b INT); CREATE TABLE s (k INT, x INT);
         SELECT b, r.k, {aggregates} FROM r JOIN s ON r.k = s.k GROUP BY b, r.k"
    );
    let builder = View::builder(&parse(&sql).unwrap()).table("r", (0..n).map(|b| [1, b]));
    let mut view = builder.table("s", [[1, 5]]).build().unwrap();
    assert!(view.plan().updates.iter().all(|update| update.feed_delay.is_none()), "{aggregates}");
    let (s, before) = (view.relation("s").unwrap(), cq_engine::steps());
    assert_eq!(
        view.apply_with_changes(Batch::new().insert(s, [1, x])).unwrap().changes().count(),
        0
    );
    cq_engine::steps() - before
}

#[test]
fn the_feed_skips_groups_that_cannot_have_changed() {
    for (aggregates, x) in
        [("SUM(x)", 0), ("MAX(x)", 3), ("AVG(x), MIN(x)", 5), ("AVG(b), MAX(b)", 1)]
    {
        assert_eq!(
            silent_steps(aggregates, x, 10),
            silent_steps(aggregates, x, 10_000),
            "{aggregates}"
        );
    }
}

#[test]
fn the_plan_says_where_the_feed_cannot_skip() {
    for (list, tail) in [
        ("b, k, SUM(x)", "HAVING SUM(x) < 0"),
        ("b, k, SUM(b)", ""),
        ("b, k, SUM(x) > 9", ""),
        ("k, SUM(x)", ""),
    ] {
        let sql = format!(
            "CREATE TABLE r (k INT, b INT); CREATE TABLE s (k INT, x INT);
             SELECT {list} FROM r JOIN s USING (k) GROUP BY b, k {tail}"
        );
        let plan = View::builder(&parse(&sql).unwrap()).plan().unwrap();
        let delayed: Vec<bool> =
            plan.updates.iter().map(|update| update.feed_delay.is_some()).collect();
        assert_eq!(delayed, [false, true], "{list} {tail}");
    }
}

#[test]
fn a_join_across_types_is_as_fast_as_any() {
    for types in [["DATE", "TIMESTAMP"], ["", "INT"], ["DECIMAL(9,2)", "INT"], ["TEXT", "CHAR(3)"]]
    {
        let sql = format!(
            "CREATE TABLE r (a {}, x INT); CREATE TABLE s (b {}, y INT);
             SELECT a, b, SUM(x * y) FROM r JOIN s ON a = b GROUP BY a, b",
            types[0], types[1]
        );
        assert!(View::builder(&parse(&sql).unwrap()).plan().unwrap().is_constant(), "{types:?}");
    }
}

#[test]
fn a_joined_column_keeps_its_own_type_in_every_expression() {
    let schema = "CREATE TABLE r (x REAL); CREATE TABLE s (a INT); CREATE TABLE t (name TEXT);";
    for from in ["r, s, t", "s, r, t", "t, r, s"] {
        for (select, condition, expected) in [
            ("a", "a / 2 = 3", "(7)"),
            ("a", "x / 2 = 3.5", "(7)"),
            ("a", "a || '' = '7' AND name = '07'", "(7)"),
            ("SUM(a / 2), SUM(x / 2), MIN(a || ''), MAX(name)", "1 = 1", "(3, 3.5, 7, 07)"),
        ] {
            let sql =
                format!("SELECT {select} FROM {from} WHERE x = a AND a = name AND {condition}");
            assert_eq!(
                answer(&format!("{schema} {sql}"), &["r: 7", "s: 7", "t: 07"]),
                expected,
                "{sql}"
            );
        }
    }
}
