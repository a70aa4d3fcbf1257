//! Several views over the same tables, and tables of more than a few rows, against recomputation.

use std::collections::BTreeSet;

use cq_engine::{Action, Batch, Database, ErrorKind, Op, Query, Row, Value};
use cq_syntax::parse_rules;
use cq_testkit::{Cell, Rng, evaluate, seeded};
use proptest::prelude::*;

/// `T` is static. Two values fill half of each first column, so that their buckets get several pages.
const VIEWS: &str = "
    Chain(A,B,C) = R(A,D), S(A,B), T^s(B,C).
    Pairs(A,B,C) = R(A,B), S(A,C), B < 40.
    Flipped(B,A) = R(A,B).
    Sources(A) = R(A,B).
    Both(A,B) = R(A,B), S(A,B).
    Wide(A,B,C,D) = S(A,B), T^s(A,C), T^s(B,D), C < 2.
    Inner(A,B,C) = S(A,B), T^s(A,C).
    Ends(C) = S(A,B), T^s(B,C).
    Loops(A,C) = R(A,B), R(B,C), B < 3.
    Cross(A,B,C,D) = R(A,B), S(A,C), T^s(C,D).
    Any() = S(1,B).";

type Table = BTreeSet<Vec<Cell>>;

fn result(query: &Query, tables: &[Table; 3]) -> BTreeSet<Row> {
    let table = |name: &str| tables["RST".find(name).unwrap()].clone();
    let own = query.relations().map(|(_, relation)| table(relation.name())).collect();
    evaluate(query, &own).into_iter().map(Row::from_iter).collect()
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn views_of_shared_tables_move_together(seed: u64) {
        let rng = &mut Rng::with_seed(seed);
        let mut queries = parse_rules(VIEWS).unwrap();
        rng.shuffle(&mut queries);
        queries.truncate(rng.usize(1..5));
        let owners = [2, 50][rng.usize(..2)];
        let draw = |rng: &mut Rng| {
            let owner = if rng.bool() { rng.i64(0..2) } else { rng.i64(0..owners) };
            vec![Some(owner), Some(rng.i64(0..90))]
        };
        let mut tables: [Table; 3] = [(); 3].map(|()| (0..rng.usize(..150)).map(|_| draw(rng)).collect());
        tables[2] = (0..100).map(|_| vec![Some(rng.i64(0..90)), Some(rng.i64(0..3))]).collect();
        if rng.bool() {
            // Its first column is then a key, so its groups are inlined.
            tables[2] = (0..80).map(|key| vec![Some(key), Some(rng.i64(0..3))]).collect();
        }
        let is_read = |name: &&str| queries.iter().any(|query| query.find_relation(name).is_ok());
        let mut builder = Database::builder(&queries);
        for (name, rows) in ["R", "S", "T"].into_iter().zip(&tables).filter(|(name, _)| is_read(name)) {
            builder = builder.table(name, rows.iter().cloned());
        }
        let mut database = builder.workers(rng.usize(1..=3)).fewest_sharded_rows(0).build().unwrap();
        for round in 0..12 {
            let (before, mut batch) = (tables.clone(), Batch::new());
            // The tables fill up and drain in turn.
            for _ in 0..[1, 30, 700][rng.usize(..3)] {
                let (index, row) = (rng.usize(..2), draw(rng));
                let Ok(id) = database.relation(["R", "S"][index]) else { continue };
                if rng.u8(..20) < [17, 1][round / 3 % 2] {
                    batch.insert(id, row.clone());
                    tables[index].insert(row);
                } else {
                    batch.delete(id, row.clone());
                    tables[index].remove(&row);
                }
            }
            let step = database.apply_with_changes(&batch).unwrap();
            for view in step.database().views() {
                let (old, new) = (result(view.query(), &before), result(view.query(), &tables));
                let deleted = old.difference(&new).map(|row| (Op::Delete, row.clone()));
                let expected: Vec<_> = deleted.chain(new.difference(&old).map(|row| (Op::Insert, row.clone()))).collect();
                let mut changes = step.changes(view.id()).unwrap().into_owned().unwrap();
                changes.sort();
                prop_assert_eq!(changes, expected, "{}", view.query());
            }
            drop(step);
            prop_assert_eq!(database.check_invariants(), Ok(()));
            for view in database.views() {
                let (expected, mut rows) = (Vec::from_iter(result(view.query(), &tables)), Vec::new());
                view.rows().for_each_ref(|row| rows.push(row.to_row()));
                rows.sort();
                prop_assert_eq!(view.count(), Ok(expected.len() as u128));
                prop_assert_eq!(&rows, &expected, "{}", view.query());
                if let (Some(column), Some(row)) = (view.columns().last(), expected.first()) {
                    let last = row.len() - 1;
                    let mut found: Vec<Row> = view.rows_where([(column.name(), &row[last])]).unwrap().collect();
                    found.sort();
                    rows.retain(|other| other[last] == row[last]);
                    prop_assert_eq!(found, rows, "{}", view.query());
                }
            }
        }
    }
}

#[test]
fn tables_that_are_loaded_by_region_lose_no_row() {
    let rng = &mut Rng::with_seed(1);
    let mut draw = || -> Vec<[i64; 2]> {
        let row = |_| [rng.i64(0..5000).pow(2) / 5000, rng.i64(0..1200)];
        (0..50_000).map(row).collect()
    };
    let (r, s) = (draw(), draw());
    // The owner is in the second column of S, and some of its rows miss T.
    let queries = parse_rules("Q(A,B,C) = R(A,D), S(B,A), T^s(B,C).").unwrap();
    let database = Database::builder(&queries)
        .table("R", r.iter().copied().filter(|[a, _]| a % 5 > 0))
        .table("S", s.iter().map(|&[a, b]| [b, a]))
        .table("T", (0..1000).map(|b| [b, -b]))
        .build()
        .unwrap();
    let owners: BTreeSet<i64> = r.iter().map(|[a, _]| *a).filter(|a| a % 5 > 0).collect();
    let joined = s.iter().filter(|[a, b]| owners.contains(a) && *b < 1000);
    let expected: BTreeSet<Row> = joined.map(|&[a, b]| Row::from_iter([a, b, -b])).collect();
    let mut rows: Vec<Row> = database.view("Q").unwrap().rows().collect();
    rows.sort();
    assert!(rows == Vec::from_iter(expected));
    assert_eq!(database.check_invariants(), Ok(()));
}

#[test]
fn a_borrowed_row_is_the_same_update() {
    let queries = parse_rules("Q(A,B,C) = R(A,B,C).").unwrap();
    let mut database = Database::builder(&queries).build().unwrap();
    let r = database.relation("R").unwrap();
    let row = [Value::from(i64::MIN), "text that is long enough for the heap".into(), Value::Null];
    database.apply(Batch::new().push_slice(r, Action::Insert, &row)).unwrap();
    assert_eq!(Vec::from_iter(database.view("Q").unwrap().rows()), [Row::from_iter(row.clone())]);
    database.apply(Batch::new().delete(r, row)).unwrap();
    assert!(database.view("Q").unwrap().is_empty());
}

#[test]
fn a_step_that_one_view_refuses_changes_none() {
    let queries = parse_rules("All(A) = R(A). Large(A) = R(A), S(A,B), B > 5.").unwrap();
    let mut database = Database::builder(&queries).table("R", [[1]]).build().unwrap();
    let (r, s) = (database.relation("R").unwrap(), database.relation("S").unwrap());
    let error = database.apply(Batch::new().insert(r, [2]).delete(r, [1]).insert(s, ["2", "many"]));
    assert_eq!(error.unwrap_err().position(), Some(2));
    assert_eq!(Vec::from_iter(database.view("all").unwrap().rows()), [Row::from_iter([1])]);
    assert!(matches!(database.view("None").unwrap_err().kind(), ErrorKind::UnknownView { .. }));
}

#[test]
fn views_that_cannot_share_their_tables_are_refused() {
    for (rules, cause) in [
        ("A(X) = R(X). A(X) = S(X).", "two views are called A"),
        ("A(X) = R(X). B(X) = R^s(X).", "static in one"),
        ("A(X) = R(X). B(X) = R(X,Y).", "different numbers of columns"),
    ] {
        let error = Database::builder(&parse_rules(rules).unwrap()).build().unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn a_table_is_held_once() {
    let rules: String = (0..10).map(|view| format!("V{view}(A) = R(A,B), B > {view}. ")).collect();
    let queries = parse_rules(&rules).unwrap();
    let bytes = |queries: &[Query]| {
        let rows = (0..50_000).map(|row| [row % 20, row]);
        Database::builder(queries).table("R", rows).build().unwrap().memory_used()
    };
    assert!(bytes(&queries) * 10 <= bytes(&queries[..1]) * 13);
}

#[test]
fn a_single_insert_beyond_the_limit_is_undone() {
    let queries = parse_rules("Q(A,B) = R(A,B).").unwrap();
    let mut database = Database::builder(&queries).memory_limit(100_000).build().unwrap();
    let r = database.relation("R").unwrap();
    let refused = (0..100_000).find(|&row| database.insert(r, [row % 7, row]).is_err()).unwrap();
    assert_eq!(database.view("Q").unwrap().count(), Ok(refused as u128));
    assert!(database.memory_used() <= 100_000 && database.check_invariants().is_ok());
}
