//! An expression fails only if its row reaches the result.
//!
//! SQLite is the oracle. A second query there says whether any row that reaches the result would fail.

use cq_engine::{Batch, Database, DatabaseBuilder, Op, Query, Row, Value};
use cq_sql::{Dialect, Script};
use cq_testkit::{Rng, nested, seeded};
use rusqlite::Connection;

/// Each is a query, and the rows for which it fails.
const CASES: [(&str, &str); 26] = [
    ("SELECT a, NTILE(COALESCE(b, 1)) OVER (PARTITION BY a) FROM k", "k WHERE b = 0"),
    (
        "SELECT SUM(v) FROM (SELECT NTH_VALUE(a, COALESCE(b, 1)) OVER (ORDER BY a) AS v FROM k) t",
        "k WHERE b = 0",
    ),
    ("SELECT SUM(6 / r.b) FROM r JOIN s USING (a)", "r JOIN s USING (a) WHERE r.b = 0"),
    (
        "SELECT r.a, MAX(6 / r.b) FROM r JOIN k USING (a) GROUP BY 1",
        "r JOIN k USING (a) WHERE r.b = 0",
    ),
    (
        "SELECT r.a, 6 / r.b FROM r JOIN s USING (a) WHERE s.b > 1",
        "r JOIN s USING (a) WHERE r.b = 0 AND s.b > 1",
    ),
    (
        "SELECT COUNT(*) FROM r JOIN s USING (a) WHERE 6 / r.b > 2",
        "r JOIN s USING (a) WHERE r.b = 0",
    ),
    (
        "SELECT r.a FROM r JOIN s USING (a) WHERE 6 / r.b > 2 AND 6 / s.b < 6",
        "r JOIN s USING (a) WHERE r.b = 0 AND s.b IS NOT 1 AND s.b NOT NULL OR s.b = 0 AND r.b IN (1, 2)",
    ),
    ("SELECT a FROM r WHERE 6 / b > 2 AND a > 0", "r WHERE b = 0 AND a > 0"),
    ("SELECT DISTINCT 6 / r.b FROM r JOIN s USING (a)", "r JOIN s USING (a) WHERE r.b = 0"),
    ("SELECT COUNT(DISTINCT 6 / r.b) FROM r JOIN k USING (a)", "r JOIN k USING (a) WHERE r.b = 0"),
    (
        "SELECT 6 / r.b, COUNT(*) FROM r JOIN s USING (a) GROUP BY 1",
        "r JOIN s USING (a) WHERE r.b = 0",
    ),
    (
        "SELECT a, CASE WHEN s.b > 1 THEN 6 / r.b END FROM r JOIN s USING (a)",
        "r JOIN s USING (a) WHERE r.b = 0 AND s.b > 1",
    ),
    (
        "SELECT a, CASE WHEN k.b > 1 THEN 6 / r.b END FROM r LEFT JOIN k USING (a)",
        "r JOIN k USING (a) WHERE r.b = 0 AND k.b > 1",
    ),
    (
        "SELECT q FROM (SELECT a, 6 / SUM(b) AS q FROM r GROUP BY a) t WHERE a = 1",
        "r WHERE a = 1 GROUP BY a HAVING SUM(b) = 0",
    ),
    (
        "SELECT SUM(q) FROM (SELECT a, SUM(6 / b) AS q FROM r GROUP BY a) t JOIN k USING (a)",
        "r JOIN k USING (a) WHERE r.b = 0",
    ),
    (
        "SELECT n FROM (SELECT a, COUNT(*) AS n FROM r WHERE 6 / b > 2 GROUP BY a) t WHERE a = 1",
        "r WHERE a = 1 AND b = 0",
    ),
    (
        "SELECT a, SUM(6 / b) FROM r GROUP BY a HAVING COUNT(*) > 1",
        "r GROUP BY a HAVING COUNT(*) > 1 AND MIN(b) = 0",
    ),
    (
        "SELECT a, CASE WHEN b > 0 THEN (SELECT SUM(s.b / k.b) FROM s WHERE s.a = k.a) END FROM k",
        "k WHERE FALSE",
    ),
    (
        "SELECT a, CASE WHEN b > 1 THEN (SELECT COUNT(*) FROM s WHERE s.a = k.a AND 6 / s.b > 2) END FROM k",
        "k JOIN s USING (a) WHERE k.b > 1 AND s.b = 0",
    ),
    (
        "SELECT r.a, 6 / s.b FROM r LEFT JOIN s USING (a) WHERE r.b = 1",
        "r JOIN s USING (a) WHERE r.b = 1 AND s.b = 0",
    ),
    (
        "SELECT k.b FROM (SELECT 2 / b AS q FROM r WHERE a = 1) t JOIN k ON k.a = q",
        "r WHERE a = 1 AND b = 0",
    ),
    ("SELECT k.b FROM r LEFT JOIN k ON k.a = 2 / r.b WHERE r.a = 1", "r WHERE a = 1 AND b = 0"),
    (
        "SELECT q FROM (SELECT a, 6 / b AS q FROM r UNION ALL SELECT a, b FROM s) t WHERE a > 1",
        "r WHERE a > 1 AND b = 0",
    ),
    (
        "SELECT a, 6 / b FROM k ORDER BY a LIMIT 1",
        "(SELECT * FROM k ORDER BY a LIMIT 1) WHERE b = 0",
    ),
    ("SELECT a FROM k ORDER BY 6 / b NULLS FIRST, a LIMIT 1", "k WHERE b = 0"),
    (
        "SELECT q FROM (SELECT 6 / b AS q, ROW_NUMBER() OVER (ORDER BY a) AS n FROM k) t WHERE n = 2",
        "(SELECT * FROM k ORDER BY a LIMIT 1 OFFSET 1) WHERE b = 0",
    ),
];

fn translate(select: &str) -> Query {
    let mut script = Script::parse(&format!("{} {select}", nested::SCHEMA)).unwrap();
    script.set_dialect(Dialect::Postgres);
    script.query().unwrap_or_else(|error| panic!("{select}: {error}"))
}

struct Oracle(Connection);

impl Oracle {
    fn rows(&self, select: &str) -> Vec<Row> {
        let mut statement = self.0.prepare(select).unwrap();
        let width = statement.column_count();
        let row =
            |row: &rusqlite::Row<'_>| (0..width).map(|at| row.get::<_, Option<i64>>(at)).collect();
        sorted(statement.query_map([], row).unwrap().map(Result::unwrap))
    }

    fn fails(&self, culprits: &str) -> bool {
        !self.rows(&format!("SELECT 1 FROM {culprits}")).is_empty()
    }

    /// Makes some updates, within a transaction that is left open.
    fn step(&self, database: &Database, rng: &mut Rng) -> Batch {
        let mut batch = Batch::new();
        self.0.execute_batch("BEGIN").unwrap();
        for _ in 0..rng.usize(1..4) {
            let table = nested::TABLES[rng.usize(..nested::TABLES.len())];
            let Ok(id) = database.relation(table) else { continue };
            let present = self.rows(&format!("SELECT a, b FROM {table}"));
            if rng.usize(..8) < present.len() {
                let row = &present[rng.usize(..present.len())];
                batch.delete(id, row);
                let sql = format!(
                    "DELETE FROM {table} WHERE rowid = (SELECT rowid FROM {table} WHERE a IS ?1 AND b IS ?2)"
                );
                self.0.execute(&sql, [row[0].as_i64(), row[1].as_i64()]).unwrap();
            } else {
                let row = nested::row(table, rng);
                batch.insert(id, row);
                self.0
                    .execute(&format!("INSERT OR REPLACE INTO {table} VALUES (?1, ?2)"), row)
                    .unwrap();
            }
        }
        batch
    }
}

fn sorted(rows: impl Iterator<Item = Row>) -> Vec<Row> {
    let mut rows = Vec::from_iter(rows);
    rows.sort();
    rows
}

/// The rows of its one view, or else the message of its error.
fn answer(database: &Database) -> Result<Vec<Row>, String> {
    let mut rows = database.views().next().unwrap().rows();
    let listed = sorted(rows.by_ref());
    rows.error().map_or(Ok(listed), |error| Err(error.to_string()))
}

/// A builder that has one, two or three shards wherever it can, depending on the query.
fn split(query: &Query) -> DatabaseBuilder {
    Database::builder([query]).workers(1 + query.to_string().len() % 3).fewest_sharded_rows(0)
}

/// A builder with the oracle's rows.
fn loaded(query: &Query, oracle: &Oracle) -> DatabaseBuilder {
    let tables = nested::TABLES.into_iter().filter(|table| query.find_relation(table).is_ok());
    tables.fold(split(query), |builder, table| {
        builder.table(table, oracle.rows(&format!("SELECT a, b FROM {table}")))
    })
}

fn each_case(check: impl Fn(&Query, &str, &str, Oracle, &mut Rng) -> usize) {
    for (select, culprits) in CASES {
        let query = translate(select);
        let failures: usize = (0..u64::from(seeded(12).cases))
            .map(|seed| {
                let oracle = Oracle(Connection::open_in_memory().unwrap());
                oracle.0.execute_batch(nested::SCHEMA).unwrap();
                check(&query, select, culprits, oracle, &mut Rng::with_seed(seed))
            })
            .sum();
        assert_eq!(failures > 0, !culprits.ends_with("FALSE"), "{select}");
    }
}

#[test]
fn a_view_has_an_error_just_while_a_failure_reaches_it() {
    each_case(|query, select, culprits, oracle, rng| {
        let keeping = |mut builder: DatabaseBuilder| {
            builder.keep_failures();
            builder.build().unwrap()
        };
        let mut database = keeping(split(query));
        let empty = database.memory_used();
        let mut failures = 0;
        for _ in 0..40 {
            let batch = oracle.step(&database, rng);
            oracle.0.execute_batch("COMMIT").unwrap();
            database.attempt(&batch).unwrap();
            database.apply(&batch).unwrap();
            database.check_invariants().unwrap();
            let fresh = keeping(loaded(query, &oracle));
            let refusing = loaded(query, &oracle).build().map_err(|error| error.to_string());
            for answer in
                [answer(&database), answer(&fresh), refusing.and_then(|built| answer(&built))]
            {
                if oracle.fails(culprits) {
                    let message = answer.expect_err(select);
                    assert!(
                        ["division by zero", "must be 1 or more"]
                            .iter()
                            .any(|cause| message.contains(cause)),
                        "{select}"
                    );
                    failures += 1;
                } else {
                    assert_eq!(answer, Ok(oracle.rows(select)), "{select}");
                }
            }
        }
        let mut batch = Batch::new();
        for table in nested::TABLES.iter().filter_map(|table| database.relation(table).ok()) {
            batch.truncate(table);
        }
        database.apply(&batch).unwrap();
        assert_eq!(database.memory_used(), empty, "{select}");
        failures
    });
}

#[test]
fn a_step_is_refused_just_if_a_failure_would_reach_the_result() {
    each_case(|query, select, culprits, oracle, rng| {
        let mut database = split(query).build().unwrap();
        let view = database.views().next().unwrap().id();
        database.start_feed().unwrap();
        let mut fed = answer(&database).unwrap();
        let mut refusals = 0;
        for _ in 0..40 {
            let batch = oracle.step(&database, rng);
            let step =
                database.apply_with_changes(&batch).and_then(cq_engine::Step::unless_result_fails);
            let changes = step.and_then(|step| step.changes(view)?.into_owned());
            match changes {
                // A row that is sure to fail is refused even if the same step deletes it again.
                Err(error)
                    if oracle.fails(culprits) || batch.len() > 1 && error.position().is_some() =>
                {
                    oracle.0.execute_batch("ROLLBACK").unwrap();
                    refusals += 1;
                }
                changes => {
                    assert!(!oracle.fails(culprits), "{select}");
                    oracle.0.execute_batch("COMMIT").unwrap();
                    for (op, row) in changes.expect(select) {
                        match op {
                            Op::Insert => fed.push(row),
                            Op::Delete => {
                                _ = fed.remove(fed.iter().position(|known| *known == row).unwrap())
                            }
                        }
                    }
                }
            }
            database.check_invariants().unwrap();
            assert_eq!(answer(&database), Ok(oracle.rows(select)), "{select}");
            assert_eq!(sorted(fed.iter().cloned()), oracle.rows(select), "{select}");
        }
        refusals
    });
}

#[test]
fn the_update_or_the_row_that_is_at_fault_is_named() {
    let query = translate("SELECT SUM(6 / r.b) FROM r JOIN s USING (a)");
    let builder = || Database::builder([&query]).table("s", [[1, 1]]);
    let error = builder().table("r", [[1, 2], [1, 0]]).build().unwrap_err();
    assert!(error.to_string().starts_with("row 2: column b of r: division by zero"), "{error}");

    let mut database = builder().build().unwrap();
    let [r, s] = ["r", "s"].map(|table| database.relation(table).unwrap());
    let error = database.apply(Batch::new().insert(r, [1, 3]).insert(r, [1, 0])).unwrap_err();
    assert_eq!(error.position(), Some(1));
    database.insert(r, [2, 0]).unwrap();
    database.insert(r, [1, 3]).unwrap();
    assert!(database.insert(s, [2, 1]).unwrap_err().to_string().contains("division by zero"));
    assert_eq!(answer(&database), Ok(vec![Row::from_iter([2])]));
}

#[test]
fn of_many_failures_the_one_that_reaches_the_result_is_named() {
    let mut script = Script::parse(
        "CREATE TABLE t (k INT, v TEXT); CREATE TABLE u (k INT); SELECT SUM(v::int) FROM t JOIN u USING (k)",
    )
    .unwrap();
    script.set_dialect(Dialect::Postgres);
    let rows = (0..1000).map(|key| [Value::from(key), format!("word {key}").into()]);
    let mut database =
        Database::builder([&script.query().unwrap()]).table("t", rows).build().unwrap();
    let u = database.relation("u").unwrap();
    assert!(database.insert(u, [617]).unwrap_err().to_string().contains("\"word 617\""));
    let error = database.apply(Batch::new().insert(u, [1]).insert(u, [2])).unwrap_err();
    assert!(error.to_string().starts_with("several rows"), "{error}");
}

#[test]
fn a_row_with_very_many_copies_passes_between_stages_once() {
    let query = translate(
        "SELECT COUNT(*), MAX(a), COUNT(DISTINCT a) FROM (SELECT w.a FROM r w, r x, r y, r z UNION ALL SELECT a FROM s) t",
    );
    let mut database =
        Database::builder([&query]).table("r", vec![[7, 0]; 10_000]).build().unwrap();
    let r = database.relation("r").unwrap();
    database.delete(r, [7, 0]).unwrap();
    assert_eq!(answer(&database), Ok(vec![Row::from_iter([9_999_i64.pow(4), 7, 1])]));
}
