//! Large loads and steps on several threads give what one thread gives.

use std::collections::BTreeMap;

use cq_engine::{Batch, Database, DatabaseBuilder, Op, Row, Value, steps};
use cq_testkit::Rng;

const TABLES: &str = "CREATE TABLE shop (id INT PRIMARY KEY, town TEXT) WITH (static = true);
    CREATE TABLE sale (id INT PRIMARY KEY, shop INT, buyer INT, amount INT, note TEXT);
    CREATE TABLE visit (buyer INT, shop INT);";
const VIEWS: [&str; 9] = [
    "SELECT town, SUM(amount), MAX(note) FROM sale JOIN shop ON shop = shop.id GROUP BY town",
    "SELECT SUM(600 / (amount + 1)) FROM sale",
    "SELECT buyer, COUNT(*) FROM sale JOIN visit USING (buyer) GROUP BY buyer",
    "SELECT DISTINCT upper(note) FROM sale",
    "SELECT n, COUNT(*) FROM (SELECT buyer, COUNT(id) AS n FROM visit LEFT JOIN sale USING (buyer) GROUP BY buyer) t GROUP BY n",
    "SELECT id FROM sale s WHERE amount > 97 AND NOT EXISTS (SELECT 1 FROM sale o WHERE o.buyer = s.buyer AND o.shop <> s.shop)",
    "SELECT buyer, SUM(amount) AS total FROM sale GROUP BY buyer ORDER BY total DESC, buyer LIMIT 5",
    "SELECT buyer FROM sale GROUP BY buyer HAVING SUM(amount) * 3000 > (SELECT SUM(amount) FROM sale)",
    "SELECT shop FROM visit WHERE buyer < 20",
];
const ROWS: i64 = 20_000;

fn sale(rng: &mut Rng, id: i64) -> [Value; 5] {
    let note = format!("a note that fits no word, {}", rng.u16(..3000));
    [
        id.into(),
        rng.i64(0..50).into(),
        rng.i64(0..9000).into(),
        rng.i64(0..100).into(),
        note.as_str().into(),
    ]
}

fn visit(rng: &mut Rng) -> [i64; 2] {
    [rng.i64(0..9000), rng.i64(0..3)]
}

fn builder(rows: i64, workers: usize) -> DatabaseBuilder {
    let views =
        VIEWS.iter().enumerate().map(|(number, sql)| format!("CREATE VIEW v{number} AS {sql};"));
    let script = cq_sql::Script::parse(&format!("{TABLES} {}", String::from_iter(views))).unwrap();
    let rng = &mut Rng::with_seed(1);
    Database::builder(&script.queries().unwrap())
        .workers(workers)
        .table("shop", (0..50).map(|id| [id.to_string(), format!("the town number {}", id % 4)]))
        .table("sale", (0..rows).map(|id| sale(rng, id)))
        .table("visit", (0..rows).map(|_| visit(rng)))
}

/// Inserts, replacements, deletes by key, and deletes of rows that may not be there.
fn batch(database: &Database, rng: &mut Rng) -> Batch {
    let [sales, visits] = ["sale", "visit"].map(|name| database.relation(name).unwrap());
    let mut batch = Batch::new();
    for _ in 0..2500 {
        let id = rng.i64(0..2 * ROWS);
        batch.insert(sales, sale(rng, id)).delete(sales, [rng.i64(0..4 * ROWS)]);
        batch.insert(visits, visit(rng)).delete(visits, visit(rng));
    }
    batch
}

type Bag = BTreeMap<Row, i64>;

fn bag(changes: impl Iterator<Item = (Op, Row)>) -> Bag {
    let mut bag = Bag::new();
    changes.for_each(|(op, row)| {
        *bag.entry(row).or_default() += if op == Op::Insert { 1 } else { -1 }
    });
    bag
}

fn results(database: &Database) -> Vec<Bag> {
    database.views().map(|view| bag(view.rows().map(|row| (Op::Insert, row)))).collect()
}

fn changes(database: &mut Database, batch: &Batch) -> Vec<Bag> {
    let step = database.apply_with_changes(batch).unwrap();
    step.database().views().map(|view| bag(step.changes(view.id()).unwrap())).collect()
}

#[test]
fn rows_changes_and_misses_do_not_depend_on_the_workers() {
    for rows in [ROWS, 0] {
        let [mut one, mut three] = [1, 3].map(|workers| builder(rows, workers).build().unwrap());
        let rng = &mut Rng::with_seed(2);
        for _ in 0..if rows == 0 { 9 } else { 3 } {
            let batch = batch(&one, rng);
            assert_eq!(changes(&mut one, &batch), changes(&mut three, &batch));
            let [mut ours, mut theirs] = [Vec::new(), Vec::new()];
            one.add_misses(&mut ours);
            three.add_misses(&mut theirs);
            assert_eq!(ours, theirs);
        }
        assert_eq!(results(&one), results(&three));
        assert_eq!(three.check_invariants(), Ok(()));
    }
}

#[test]
fn a_large_step_that_fails_leaves_nothing_in_any_shard() {
    let mut database = builder(ROWS, 3).build().unwrap();
    database.start_feed().unwrap();
    let before = (results(&database), database.memory_used());
    let rng = &mut Rng::with_seed(3);
    let mut bad = batch(&database, rng);
    let mut row = sale(rng, -1);
    row[2] = "nobody".into();
    bad.insert(database.relation("sale").unwrap(), row);
    assert_eq!(database.apply(&bad).unwrap_err().position(), Some(bad.len() - 1));

    let good = batch(&database, rng);
    database.apply_with_changes(&good).unwrap().revert();
    database.attempt(&good).unwrap();
    assert_eq!((results(&database), database.memory_used()), before);
    assert_eq!(database.check_invariants(), Ok(()));
}

#[test]
fn the_memory_limit_holds_for_all_shards_together() {
    let used = builder(ROWS, 3).build().unwrap().memory_used();
    let mut database = builder(ROWS, 3).memory_limit(used + used / 4).build().unwrap();
    let before = results(&database);
    let rng = &mut Rng::with_seed(4);
    let mut batch = Batch::new();
    for id in ROWS..4 * ROWS {
        batch.insert(database.relation("sale").unwrap(), sale(rng, id));
    }
    assert!(database.apply(&batch).unwrap_err().is_limit());
    assert_eq!((results(&database), database.memory_used()), (before, used));
}

#[test]
fn the_steps_of_all_threads_are_counted() {
    let [one, three] = [1, 3].map(|workers| {
        let builder = builder(ROWS, workers);
        let before = steps();
        builder.build().unwrap();
        steps() - before
    });
    assert!(three >= one && three < 2 * one, "{one} steps on one thread, and {three} on three");
}
