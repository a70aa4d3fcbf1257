//! A refused step leaves the rows, the feed and the plan as they were.

use std::collections::BTreeSet;

use cq_engine::{Batch, Database, Op, Row};
use cq_sql::Script;

const TABLES: &str = "CREATE TABLE r (a INT, b INT); CREATE TABLE s (a INT, b INT);";
/// Without an order it may show any rows, so nothing but its own history says which are right.
const ANY_THREE: &str = "CREATE VIEW some AS SELECT a FROM r LIMIT 3;";
/// It is larger than linear, so the memory limit cuts it short and all views are made again.
const PAIRS: &str = "CREATE VIEW pairs AS SELECT DISTINCT r.a, s.b FROM r JOIN s ON r.b = s.a;";

fn builder(script: &str) -> cq_engine::DatabaseBuilder {
    Database::builder(&Script::parse(script).unwrap().queries().unwrap())
}

fn shown(database: &Database) -> BTreeSet<Row> {
    database.view("some").unwrap().rows().collect()
}

/// Applies a batch, and its changes to what a reader has.
fn follow(database: &mut Database, batch: &Batch, reader: &mut BTreeSet<Row>) {
    let view = database.view("some").unwrap().id();
    let step = database.apply_with_changes(batch).unwrap();
    for (op, row) in step.changes(view).unwrap() {
        let fits = if op == Op::Insert { reader.insert(row) } else { reader.remove(&row) };
        assert!(fits, "the feed repeats a row, or takes one back that it never gave");
    }
    assert_eq!(*reader, shown(step.database()));
    drop(step);
    assert_eq!(*reader, shown(database));
}

/// The rows are not in the order of their values, whichever end a listing starts from.
fn scattered() -> impl Iterator<Item = [i64; 2]> {
    (1..=100).map(|n| [n * 37 % 101, 0])
}

#[test]
fn a_refused_first_step_keeps_the_rows_that_a_limit_shows() {
    let mut database =
        builder(&format!("{TABLES} {ANY_THREE}")).table("r", scattered()).build().unwrap();
    let r = database.relation("r").unwrap();
    let mut reader = shown(&database);
    let mut bad = Batch::new();
    bad.insert(r, [-1, 0]).insert(r, ["no number", "0"]);
    for _ in 0..2 {
        database.apply_with_changes(&bad).unwrap_err();
        assert_eq!(shown(&database), reader);
    }
    follow(&mut database, Batch::new().insert(r, [-2, 0]), &mut reader);
    follow(&mut database, Batch::new().delete(r, [-2, 0]), &mut reader);
}

#[test]
fn making_the_views_again_keeps_the_rows_that_a_limit_shows() {
    for steps_before in 0..2 {
        let views = builder(&format!("{TABLES} {ANY_THREE} {PAIRS}")).table("r", scattered());
        let mut database = views.memory_limit(1 << 20).build().unwrap();
        let (r, s) = (database.relation("r").unwrap(), database.relation("s").unwrap());
        let mut reader = shown(&database);
        for _ in 0..steps_before {
            follow(&mut database, &Batch::new(), &mut reader);
        }
        let mut huge = Batch::new();
        for n in 0..2000 {
            huge.insert(s, [0, n]);
        }
        assert!(database.apply_with_changes(&huge).unwrap_err().is_limit());
        assert_eq!(shown(&database), reader);
        let used = database.memory_used();
        follow(&mut database, Batch::new().insert(r, [-2, 0]), &mut reader);
        follow(&mut database, Batch::new().delete(r, [-2, 0]), &mut reader);
        assert_eq!(database.memory_used(), used);
    }
}

#[test]
fn making_the_views_again_builds_no_join_that_the_limit_rules_out() {
    let script = format!(
        "{TABLES} {PAIRS}
         CREATE TABLE watch (a INT, b INT); CREATE TABLE f (a INT, c INT) WITH (static = true);
         CREATE VIEW near AS SELECT DISTINCT w.a, w.b FROM watch w, f x, f y
             WHERE w.a = x.a AND w.b = y.a AND x.c = y.c"
    );
    let friends = (0..400).map(|n| [n, 0]).chain([[1, 1], [2, 1]]);
    let views = builder(&script).table("r", scattered()).table("f", friends);
    let mut database = views.memory_limit(1 << 20).build().unwrap();
    let s = database.relation("s").unwrap();
    let used = database.memory_used();
    let mut huge = Batch::new();
    for n in 0..2000 {
        huge.insert(s, [0, n]);
    }
    assert!(database.apply(&huge).unwrap_err().is_limit());
    assert_eq!(database.memory_used(), used);
    database.insert(s, [0, 1]).unwrap();
    assert_eq!(database.view("pairs").unwrap().count(), Ok(100));
}
