//! One to four workers against the single engine.

use std::collections::BTreeMap;

use cq_engine::{Batch, Mark, Op, Query, RelationId, Row, Value, View};
use cq_testkit::keyed::{self, Case, small_row};
use cq_testkit::{Rng, Shape, nested, random_query, seeded};
use cq_timely::{Emit, Output, Shard, Updates, maintain};
use proptest::prelude::*;
use timely::dataflow::InputHandle;
use timely::dataflow::operators::capture::Extract;
use timely::dataflow::operators::{Capture, Input};

type Tables = Vec<(String, Vec<Vec<Value>>)>;

fn sharded(
    query: &Query,
    tables: &Tables,
    steps: &[Batch],
    peers: usize,
    emit: Emit,
) -> BTreeMap<u64, Vec<Output>> {
    let (query, tables, steps) = (query.clone(), tables.clone(), steps.to_vec());
    let workers = timely::execute(timely::Config::process(peers), move |worker| {
        assert!(cq_timely::agree(worker, "the same"));
        let builder = Shard::builder(View::builder(&query), worker.index(), peers).emit(emit);
        let shard = tables
            .iter()
            .fold(builder, |builder, (name, rows)| builder.table(name, rows))
            .build()
            .unwrap();
        let mut input = InputHandle::new();
        let captured = worker.dataflow::<u64, _, _>(|scope| {
            maintain(scope.input_from(&mut input).container::<Vec<_>>(), shard).capture()
        });
        for (step, batch) in steps.iter().enumerate() {
            input.advance_to(step as u64 + 1);
            if step % peers == worker.index() {
                input.send(Updates(batch.clone()));
            }
        }
        captured
    });
    let mut all: BTreeMap<u64, Vec<Output>> = BTreeMap::new();
    for (time, outputs) in
        workers.unwrap().join().into_iter().flat_map(|captured| captured.unwrap().extract())
    {
        all.entry(if emit == Emit::Changes { time } else { 0 }).or_default().extend(outputs);
    }
    all.values_mut().for_each(|outputs| outputs.sort());
    all
}

fn check(query: &Query, rng: &mut Rng) {
    let row = |rng: &mut Rng, id: RelationId| -> Vec<Value> {
        let width = query.relation(id).arity().unwrap_or(2);
        let is_key = |column: usize| column == 0 && !query.relation(id).key().is_empty();
        (0..width)
            .map(|column| (is_key(column) || rng.u8(..12) > 0).then(|| rng.i64(0..4)).into())
            .collect()
    };
    let mut tables: Tables = query
        .relations()
        .map(|(id, relation)| {
            (relation.name().to_owned(), (0..rng.usize(..12)).map(|_| row(rng, id)).collect())
        })
        .collect();
    for (_, rows) in tables.iter_mut().filter(|(name, _)| name == "k") {
        rows.sort();
        rows.dedup_by_key(|row| row[0].clone());
    }
    let dynamic: Vec<RelationId> =
        query.relations().filter(|(_, relation)| relation.is_dynamic()).map(|(id, _)| id).collect();
    let mut steps = vec![Batch::new(); 12];
    for batch in steps.iter_mut().filter(|_| !dynamic.is_empty()) {
        for _ in 0..rng.usize(1..5) {
            let id = dynamic[rng.usize(..dynamic.len())];
            match rng.u8(..40) {
                0 => batch.truncate(id),
                1..8 if !query.relation(id).key().is_empty() => batch.delete(id, [rng.i64(0..4)]),
                1..16 => batch.delete(id, row(rng, id)),
                _ => batch.insert(id, row(rng, id)),
            };
        }
    }
    compare(query, &tables, &steps, rng.usize(1..=4));
}

fn compare(query: &Query, tables: &Tables, steps: &[Batch], peers: usize) {
    let mut view = tables
        .iter()
        .fold(View::builder(query), |builder, (name, rows)| builder.table(name, rows))
        .build()
        .unwrap();
    let sorted = |changes: &mut dyn Iterator<Item = (Op, Row)>| {
        let mut outputs: Vec<Output> = changes.map(|(op, row)| Output::Change(op, row)).collect();
        outputs.sort();
        Some(outputs).filter(|outputs| !outputs.is_empty())
    };
    let result = |view: &View| {
        sorted(&mut view.rows().map(|row| (Op::Insert, row))).map(|outputs| (0, outputs))
    };
    if view.apply_with_changes(&Batch::new()).is_ok() {
        let mut feed = BTreeMap::from_iter(result(&view));
        feed.extend((1..).zip(steps).filter_map(|(step, batch)| {
            Some((step, sorted(&mut view.apply_with_changes(batch).unwrap().changes())?))
        }));
        assert_eq!(sharded(query, tables, steps, peers, Emit::Changes), feed, "{query}");
    } else {
        steps.iter().for_each(|batch| view.apply(batch).unwrap());
    }
    assert_eq!(
        sharded(query, tables, steps, peers, Emit::Result),
        BTreeMap::from_iter(result(&view)),
        "{query}"
    );
    let counts = sharded(query, tables, steps, peers, Emit::Count).into_values().flatten();
    assert_eq!(
        Ok(counts
            .map(|output| if let Output::Count(count) = output {
                count
            } else {
                panic!("{output:?}")
            })
            .sum()),
        view.count(),
        "{query}"
    );
}

const SQL: [&str; 11] = [
    "SELECT COUNT(*), SUM(r.b * s.b), MIN(r.b), MAX(s.b || 'x') FROM r JOIN s USING (a)",
    "SELECT r.b, AVG(s.b), SUM(s.b) / COUNT(*) FROM r JOIN s USING (a) GROUP BY r.b HAVING COUNT(*) > 1",
    "SELECT a, COUNT(s.b) FROM r JOIN s USING (a) GROUP BY a",
    "SELECT COUNT(*) FROM r JOIN s USING (a) GROUP BY a",
    "SELECT r.b FROM r JOIN s USING (a)",
    "SELECT r.b + s.b FROM r JOIN s USING (a)",
    "SELECT DISTINCT k.a FROM k JOIN r USING (b)",
    "SELECT x.a, y.b FROM k x JOIN k y ON x.b = y.a",
    "SELECT r.a FROM r WHERE EXISTS (SELECT 1 FROM s, k WHERE s.b = k.b AND s.a = r.b + 1)",
    "SELECT r.b, SUM(s.b) FROM r JOIN s USING (a) GROUP BY 1 ORDER BY 2, 1 LIMIT 2",
    "SELECT COUNT(*) FROM r, s",
];

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn rules(seed: u64) {
        let rng = &mut Rng::with_seed(seed);
        check(&random_query(rng, Shape { atoms: 5, variables: 5, self_joins: true, selections: true }), rng);
    }

    #[test]
    fn sql(seed: u64) {
        let rng = &mut Rng::with_seed(seed);
        let schema = "CREATE TABLE r (a INT, b INT); CREATE TABLE s (a INT, b FLOAT); CREATE TABLE k (a INT PRIMARY KEY, b INT);";
        let mut query = cq_sql::parse(&format!("{schema} {}", SQL[rng.usize(..SQL.len())])).unwrap();
        if let Ok(s) = query.find_relation("s") && rng.bool() {
            query.set_mark(s, Mark::Static);
        }
        check(&query, rng);
    }

    #[test]
    fn stages_give_the_same_on_three_workers(seed: u64) {
        let rng = &mut Rng::with_seed(seed);
        let query = cq_sql::parse(&format!("{} {}", nested::SCHEMA, nested::query(rng))).unwrap();
        let mut steps = vec![Batch::new(); 12];
        for table in nested::TABLES {
            let Ok(id) = query.find_relation(table) else { continue };
            for batch in &mut steps {
                batch.insert(id, nested::row(table, rng)).delete(id, nested::row(table, rng));
            }
        }
        compare(&query, &Tables::new(), &steps, 3);
    }

    #[test]
    fn keys_hold_across_workers(seed: u64) {
        let rng = &mut Rng::with_seed(seed);
        let case = Case::new(rng);
        let query = cq_sql::parse(&case.script()).unwrap();
        let data = case.data(|_| (0..rng.usize(..10)).map(|_| small_row(rng, 4)).collect());
        let (mut tables, mut steps) = (Tables::new(), vec![Batch::new(); 12]);
        for (table, rows) in case.tables.iter().zip(data) {
            let Ok(id) = query.find_relation(&table.name) else { continue };
            tables.push((table.name.clone(), rows.iter().map(|row| row.map(Value::from).into()).collect()));
            for batch in &mut steps {
                match (table.updates, rng.u8(..4)) {
                    (keyed::Updates::Never, _) | (_, 0) => batch,
                    (keyed::Updates::Any, 1) => batch.delete(id, small_row(rng, 4)),
                    _ => batch.insert(id, small_row(rng, 4)),
                };
            }
        }
        compare(&query, &tables, &steps, rng.usize(2..=3));
    }
}

#[test]
fn a_delete_from_an_append_only_table_is_a_failure_although_its_rows_may_move() {
    let schema = "CREATE TABLE k (a INT PRIMARY KEY, b INT) WITH (append_only = true);";
    let query = cq_sql::parse(&format!("{schema} SELECT b FROM k")).unwrap();
    let steps = [Batch::new().delete(RelationId::new(0), [1]).clone()];
    let outputs = sharded(&query, &Vec::new(), &steps, 2, Emit::Changes);
    assert!(
        matches!(&outputs[&1][..], [Output::Failure { message, .. }] if message.contains("append-only"))
    );
}

#[test]
fn a_bad_update_comes_out_as_a_failure() {
    let steps = [Batch::new().insert(RelationId::new(0), [1]).clone()];
    let outputs = sharded(&"Q() = R(A,B)".parse().unwrap(), &Vec::new(), &steps, 2, Emit::Changes);
    assert_eq!(
        outputs[&1][0],
        Output::Failure { message: "R has 2 columns, not 1".into(), limit: false }
    );
}

#[test]
fn different_jobs_disagree() {
    let workers = timely::execute(timely::Config::process(3), |worker| {
        cq_timely::agree(worker, ["a", "a", "b"][worker.index()])
    });
    assert_eq!(workers.unwrap().join(), [Ok(false), Ok(false), Ok(false)]);
}
