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

fn follow(sql: &str, rng: &mut Rng) {
    let tables = TABLES.map(|table| {
        let mut rows: Vec<_> = (0..rng.usize(..7)).map(|_| row(table, rng)).collect();
        rows.sort();
        rows.dedup_by(|a, b| table == "k" && a[0] == b[0]);
        (table.to_owned(), rows)
    });
    let fixed: Vec<&str> = TABLES.into_iter().filter(|_| rng.u8(..5) == 0).collect();
    let mut pair = Pair::new(SCHEMA, sql, &fixed, &tables, rng.bool());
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
        follow(&sql, rng);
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
