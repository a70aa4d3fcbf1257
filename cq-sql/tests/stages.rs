//! Nested queries: their results and feeds against SQLite's, and their steps.

mod common;

use common::Pair;
use cq_engine::{Batch, Cost, Value, View, steps};
use cq_testkit::nested::{self, SCHEMA, TABLES};
use cq_testkit::{Rng, seeded};
use proptest::prelude::*;

fn row(table: &str, rng: &mut Rng) -> Vec<Value> {
    nested::row(table, rng).map(Value::from).into()
}

/// `theirs` is the same query for SQLite.
fn follow(ours: &str, theirs: &str, rng: &mut Rng) {
    let tables = TABLES.map(|table| {
        let mut rows: Vec<_> = (0..rng.usize(..7)).map(|_| row(table, rng)).collect();
        rows.sort();
        rows.dedup_by(|a, b| table == "k" && a[0] == b[0]);
        (table.to_owned(), rows)
    });
    let fixed: Vec<&str> = TABLES.into_iter().filter(|_| rng.u8(..5) == 0).collect();
    let mut pair = Pair::new(SCHEMA, ours, theirs, &fixed, &tables, rng.bool());
    let size = [1, 1, 2, 6][rng.usize(..4)];
    for _ in 0..16 {
        pair.check();
        let update = |_| {
            let table = TABLES[rng.usize(..3)];
            (rng.u8(..5) < 2, table.to_owned(), row(table, rng))
        };
        let updates: Vec<_> = (0..size).map(update).collect();
        if rng.u8(..5) == 0 {
            pair.attempt(&updates);
        } else {
            pair.apply(&updates);
        }
    }
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn results_and_changes_equal_sqlites(seed: u64) {
        let rng = &mut Rng::with_seed(seed);
        let sql = nested::query(rng);
        follow(&sql, &sql, rng);
    }
}

#[test]
fn what_sqlite_spells_otherwise_equals_its_spelling() {
    let chain = "SELECT a FROM r UNION ALL SELECT a FROM s INTERSECT SELECT b FROM r INTERSECT SELECT a FROM k
                 UNION ALL SELECT b FROM s EXCEPT SELECT 0 INTERSECT SELECT a FROM r UNION ALL SELECT 9";
    let cases = [
        (chain, chain),
        (
            "SELECT a, b, COUNT(*), GROUPING(a, b) FROM r GROUP BY ROLLUP (a, b)",
            "SELECT a, b, COUNT(*), 0 FROM r GROUP BY a, b UNION ALL SELECT a, NULL, COUNT(*), 1 FROM r GROUP BY a
             UNION ALL SELECT NULL, NULL, COUNT(*), 3 FROM r",
        ),
        (
            "SELECT a, b, SUM(a) FROM r GROUP BY GROUPING SETS ((a), (b)) HAVING COUNT(*) > 1",
            "SELECT a, NULL, SUM(a) FROM r GROUP BY a HAVING COUNT(*) > 1
             UNION ALL SELECT NULL, b, SUM(a) FROM r GROUP BY b HAVING COUNT(*) > 1",
        ),
        (
            "SELECT a, VAR_POP(b), STDDEV_SAMP(b) * STDDEV_SAMP(b) FROM r GROUP BY a",
            "SELECT a, AVG(b * b) - AVG(b) * AVG(b), (AVG(b * b) - AVG(b) * AVG(b)) * COUNT(b) / (COUNT(b) - 1) FROM r GROUP BY a",
        ),
        (
            "SELECT a, BOOL_AND(b > 0), BOOL_OR(b > 2) FROM r GROUP BY a",
            "SELECT a, MIN(b > 0), MAX(b > 2) FROM r GROUP BY a",
        ),
        (
            "SELECT a FROM r WHERE b > ALL (SELECT b FROM s WHERE s.a = r.a)",
            "SELECT a FROM r WHERE NOT EXISTS (SELECT 1 FROM s WHERE s.a = r.a AND (r.b > s.b) IS NOT TRUE)",
        ),
        (
            "SELECT a, b FROM r QUALIFY RANK() OVER (PARTITION BY a ORDER BY b) = 1",
            "SELECT a, b FROM (SELECT a, b, RANK() OVER (PARTITION BY a ORDER BY b) AS n FROM r) WHERE n = 1",
        ),
        ("SELECT COUNT_IF(a > 1), ANY_VALUE(b) FROM r", "SELECT COUNT(*) FILTER (WHERE a > 1), MIN(b) FROM r"),
    ];
    let alike = [
        "SELECT a FROM (SELECT DISTINCT a FROM r ORDER BY -a) LIMIT 1",
        "SELECT (SELECT COUNT(*) FROM s) AS n FROM r WHERE EXISTS (WITH s AS (SELECT 1) SELECT 1 FROM s WHERE n > 1)",
        "SELECT GROUP_CONCAT(a, '>') FROM (SELECT a FROM r ORDER BY b DESC, a)",
        "WITH w AS (SELECT a, SUM(b) AS n FROM r GROUP BY a ORDER BY COUNT(*), n, a) SELECT n FROM w WHERE a IN (SELECT a FROM w) LIMIT 2",
        "SELECT * FROM (SELECT * FROM (SELECT a, b FROM r ORDER BY b, a DESC LIMIT 4) WHERE a > 0) LIMIT 2",
        "SELECT DISTINCT a FROM (SELECT a FROM r ORDER BY a DESC) LIMIT 2",
        "SELECT a, ROW_NUMBER() OVER (), RANK() OVER (), SUM(a) OVER (), LAST_VALUE(a) OVER () FROM (SELECT a FROM r ORDER BY b DESC, a)",
        "SELECT a, b + 1, MAX(a * 7 % 5), COUNT(*) FROM k",
        "SELECT k.a, MIN(k.a * 3 % 4), SUM(r.b) FROM r JOIN k ON r.a = k.a GROUP BY r.b HAVING k.a < 3",
        "SELECT a + b AS c, (SELECT COUNT(*) FROM s WHERE s.a = r.a) AS n FROM r WHERE c > 1 AND n < 2",
        "SELECT b * 2 AS c FROM r WHERE EXISTS (SELECT 1 FROM s WHERE a = c)",
        "SELECT x FROM (SELECT a AS x FROM r) WHERE EXISTS (SELECT b + 1 AS x FROM s WHERE x = 2)",
        "SELECT a, b FROM r ORDER BY 1, 2 LIMIT -1 OFFSET 1 + 1",
        "SELECT a, SUM(b) FROM r GROUP BY a UNION ALL SELECT 9, SUM(b) FROM r ORDER BY SUM(b), a LIMIT 2",
        "SELECT a, STRING_AGG('x' || b, '-' ORDER BY b DESC) FROM r GROUP BY a",
        "SELECT k.a, k.b, AVG(DISTINCT r.b) FROM k LEFT JOIN r ON r.a = k.a GROUP BY k.a",
        "SELECT a, SUM(b), SUM(SUM(b)) OVER (), CUME_DIST() OVER (ORDER BY a) FROM r GROUP BY a",
        "SELECT * FROM r FULL JOIN s USING (a)",
        "SELECT a FROM r WHERE (a, b) NOT IN (SELECT a, b FROM s)",
        "SELECT (SELECT COUNT(*) FROM r), 1",
        "SELECT a, (SELECT b FROM s WHERE s.a = r.a ORDER BY b DESC) FROM r",
    ];
    for (ours, theirs) in cases.into_iter().chain(alike.map(|sql| (sql, sql))) {
        (0..12).for_each(|seed| follow(ours, theirs, &mut Rng::with_seed(seed)));
    }
}

/// Per update of the plan, its cost and the most steps that one took. Half of all rows hold 0 in `b`,
/// and in `a` too where that is no key.
fn most_steps(sql: &str, size: i64) -> Vec<(String, Cost, u64)> {
    let query = cq_sql::parse(&format!("{SCHEMA} {sql}")).unwrap();
    let read = TABLES.into_iter().filter(|table| query.find_relation(table).is_ok());
    let builder = read.fold(View::builder(&query), |builder, table| {
        let row = |n: i64| [if table == "k" || n % 2 == 1 { n } else { 0 }, n * (n / 2 % 2)];
        builder.table(table, (0..size).map(row))
    });
    let mut view = builder.build().unwrap();
    drop(view.apply_with_changes(&Batch::new()).unwrap());
    let mut most = Vec::new();
    for update in view.plan().updates.clone() {
        let (relation, mut greatest) = (view.relation(&update.relation).unwrap(), 0);
        for row in [[0, 0], [0, 1], [1, 0], [-1, 0], [0, -1], [2, 2]] {
            for inserts in [false, true, true, false] {
                let mut batch = Batch::new();
                if inserts {
                    batch.insert(relation, row)
                } else {
                    batch.delete(relation, row)
                };
                let before = steps();
                drop(view.apply_with_changes(&batch).unwrap());
                greatest = greatest.max(steps() - before);
            }
        }
        most.push((update.relation, update.cost, greatest));
    }
    most
}

/// The tables for which the plan claims constant time. Each claim is checked by steps.
fn constant_tables(sql: &str, size: i64) -> Vec<String> {
    let both = most_steps(sql, 12).into_iter().zip(most_steps(sql, size));
    let claims = both.filter(|(_, (_, cost, _))| *cost == Cost::Constant);
    let check = |((_, _, small), (table, _, large)): ((String, Cost, u64), (String, Cost, u64))| {
        assert!(large <= 2 * small + 30, "{sql}: {table}: {small} {large}");
        table
    };
    claims.map(check).collect()
}

#[test]
fn outer_joins_anti_joins_and_grouped_sub_queries_take_constant_time() {
    for (sql, expected) in [
        ("SELECT r.a, r.b, k.b FROM r LEFT JOIN k ON r.a = k.a", ["k", "r"]),
        ("SELECT k.a, COUNT(r.b) FROM k LEFT JOIN r ON r.a = k.a GROUP BY k.a", ["k", "r"]),
        ("SELECT r.a, r.b, s.b FROM r LEFT JOIN s ON r.a = s.a", ["r", "s"]),
        ("SELECT a, b FROM r WHERE NOT EXISTS (SELECT 1 FROM s WHERE s.a = r.a)", ["r", "s"]),
        (
            "SELECT r.a, r.b, t.n FROM r JOIN (SELECT a, SUM(b) n FROM s GROUP BY a) t ON t.a = r.a",
            ["r", "s"],
        ),
    ] {
        let mut constant = constant_tables(sql, 4000);
        constant.sort();
        assert_eq!(constant, expected, "{sql}");
    }
}

#[test]
fn steps_confirm_each_claim_of_constant_time() {
    let mut claims = 0;
    for seed in 0..u64::from(seeded(300).cases) {
        let sql = nested::query(&mut Rng::with_seed(seed));
        let query = cq_sql::parse(&format!("{SCHEMA} {sql}")).unwrap();
        let plan = View::builder(&query).plan().unwrap();
        let has_claim = plan.updates.iter().any(|update| update.cost == Cost::Constant);
        if query.has_stages() && has_claim && plan.exponent == cq_engine::Fraction::ONE {
            claims += constant_tables(&sql, 600).len();
        }
    }
    assert!(claims > 15, "{claims}");
}
