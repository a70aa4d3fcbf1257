//! Random queries, databases and streams against naive recomputation after every step.

use std::collections::BTreeSet;

use cq_engine::*;
use cq_testkit::{Cell, Database, Rng, Shape, evaluate, random_query, seeded};
use proptest::prelude::*;

const SHAPE: Shape = Shape { atoms: 6, variables: 6, self_joins: true, selections: true };

/// Without comparisons or constants, cells are long text, so that the dictionary is exercised.
fn value(cell: Cell, text: bool) -> Value {
    cell.map_or(Value::Null, |n| {
        if text { format!("a value of some length, {n}").into() } else { n.into() }
    })
}

fn check(
    seed: u64,
    query: &Query,
    configure: impl FnOnce(ViewBuilder, &mut Rng) -> ViewBuilder,
) -> Result<(), Error> {
    let mut rng = Rng::with_seed(seed ^ 1);
    let text = rng.bool()
        && query.conditions().is_empty()
        && query.atoms().all(|(_, atom)| atom.variables().count() == atom.terms().len());
    let row = |cells: &Vec<Cell>| cells.iter().map(|&cell| value(cell, text)).collect::<Row>();
    let domain = rng.i64(2..4);
    let draw = |rng: &mut Rng, arity: usize| -> Vec<Cell> {
        (0..arity).map(|_| (rng.u8(..12) > 0).then(|| rng.i64(0..domain))).collect()
    };
    let table = |rng: &mut Rng, arity: usize| {
        let mut rows: Vec<Vec<Cell>> = (0..rng.usize(..14)).map(|_| draw(rng, arity)).collect();
        let (key, mut seen) = (rng.usize(..=arity), BTreeSet::new());
        rows.retain(|row| key == 0 || seen.insert(row[..key].to_vec()));
        rows
    };
    let arity = |id: RelationId| query.relation(id).arity().unwrap();

    let (mut database, mut builder) = (Database::new(), View::builder(query));
    for (id, relation) in query.relations() {
        let rows = table(&mut rng, arity(id));
        builder = builder.table(relation.name(), rows.iter().map(row));
        database.push(rows.into_iter().collect());
    }
    builder = configure(builder, &mut rng).workers(rng.usize(1..=3)).fewest_sharded_rows(0);
    let mut view = if rng.bool() { builder.maintain_count() } else { builder }.build()?;
    let result =
        |database: &Database| evaluate(query, database).iter().map(row).collect::<BTreeSet<Row>>();
    let sorted = |mut rows: Vec<Row>| {
        rows.sort();
        rows
    };
    let dynamic: Vec<RelationId> =
        query.relations().filter(|(_, relation)| relation.is_dynamic()).map(|(id, _)| id).collect();

    let mut before = result(&database);
    for _ in 0..30 {
        assert_eq!(view.database().check_invariants(), Ok(()), "{query}");
        let mut in_place = Vec::new();
        view.rows().for_each_ref(|row| in_place.push(row.to_row()));
        assert_eq!(sorted(in_place), Vec::from_iter(before.clone()), "{query}");
        assert_eq!(sorted(view.rows().collect()), Vec::from_iter(before.clone()), "{query}");
        assert_eq!(
            (view.count(), view.is_empty()),
            (Ok(before.len() as u128), before.is_empty()),
            "{query}"
        );
        let probe = row(&draw(&mut rng, query.head().len()));
        assert_eq!(view.contains(&probe), before.contains(&probe), "{query}");
        let given: Vec<usize> = (0..probe.len()).filter(|_| rng.bool()).collect();
        let found = view.rows_where(
            given.iter().map(|&column| (view.columns()[column].name(), &probe[column])),
        )?;
        let expected =
            before.iter().filter(|row| given.iter().all(|&column| row[column] == probe[column]));
        assert_eq!(sorted(found.collect()), Vec::from_iter(expected.cloned()), "{query}");

        if dynamic.is_empty() || rng.u8(..30) == 0 {
            let id = RelationId::new(rng.usize(..database.len()));
            let rows = table(&mut rng, arity(id));
            view.replace_table(query.relation(id).name(), rows.iter().map(row))?;
            database[id.index()] = rows.into_iter().collect();
            before = result(&database);
            continue;
        }
        if rng.u8(..5) == 0 {
            let id = dynamic[rng.usize(..dynamic.len())];
            let (cells, rows) = (draw(&mut rng, arity(id)), &mut database[id.index()]);
            if rng.bool() {
                view.insert(id, row(&cells))?;
                rows.insert(cells);
            } else {
                view.delete(id, row(&cells))?;
                rows.remove(&cells);
            }
            before = result(&database);
            continue;
        }
        let (mut batch, mut next) = (Batch::new(), database.clone());
        for _ in 0..[1, 1, 2, 8][rng.usize(..4)] {
            let id = dynamic[rng.usize(..dynamic.len())];
            let (cells, rows) = (draw(&mut rng, arity(id)), &mut next[id.index()]);
            match rng.u8(..60) {
                0 => (batch.truncate(id), rows.clear()).0,
                1..36 => (batch.insert(id, row(&cells)), rows.insert(cells)).0,
                _ => (batch.delete(id, row(&cells)), rows.remove(&cells)).0,
            };
        }
        let after = result(&next);
        match rng.u8(..8) {
            0 | 1 => view.apply(&batch)?,
            _ => {
                let mut changes: Vec<(Op, Row)> =
                    view.apply_with_changes(&batch)?.changes().collect();
                changes.sort();
                let expected = before
                    .difference(&after)
                    .map(|row| (Op::Delete, row.clone()))
                    .chain(after.difference(&before).map(|row| (Op::Insert, row.clone())));
                assert_eq!(
                    changes,
                    expected.collect::<Vec<_>>(),
                    "{query}: {database:?} to {next:?}"
                );
            }
        }
        (database, before) = (next, after);
    }
    Ok(())
}

proptest! {
    #![proptest_config(seeded(1200))]

    #[test]
    fn any_query(seed: u64) {
        check(seed, &random_query(&mut Rng::with_seed(seed), SHAPE), |builder, _| builder).unwrap();
    }

    #[test]
    fn any_query_with_an_index(seed: u64) {
        let query = random_query(&mut Rng::with_seed(seed), SHAPE);
        check(seed, &query, |builder, rng| builder.index(query.head().iter().filter(|_| rng.bool()).map(|&v| query.variable_name(v)))).unwrap();
    }

    /// A random path is the worst of orders: it needs joins where no plan of ours would.
    #[test]
    fn any_query_on_a_supplied_order(seed: u64) {
        let query = random_query(&mut Rng::with_seed(seed), SHAPE);
        check(seed, &query, |builder, rng| {
            let mut variables: Vec<_> = query.variables().collect();
            rng.shuffle(&mut variables);
            variables.sort_by_key(|v| !query.head().contains(v));
            let names: Vec<&str> = variables.iter().map(|&v| query.variable_name(v)).collect();
            let pairs = names.iter().enumerate().map(|(at, name)| (*name, at.checked_sub(1).map(|above| names[above])));
            builder.order(VariableOrder::from_parents(&query, pairs).unwrap())
        }).unwrap();
    }

    #[test]
    fn transition_systems(seed: u64) {
        let query = random_query(&mut Rng::with_seed(seed), SHAPE);
        let verdict = cq_classify::classify(&query);
        match check(seed, &query, |builder, _| builder.strategy(cq_engine::Strategy::Expo).max_states(1 << 12)) {
            Err(error) if !error.is_limit() => prop_assert!(verdict.class != cq_classify::Class::Exp && verdict.outlook != Some(cq_classify::Outlook::Tractable), "{error}"),
            _ => {}
        }
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    /// A batch passes the memory limit, or has a cell that a condition cannot read, when its first
    /// updates have been applied. Either way the view must go on as if the batch had never come.
    #[test]
    fn a_batch_that_fails_halfway_is_undone(seed: u64) {
        let rng = &mut Rng::with_seed(seed);
        let inner = random_query(rng, SHAPE);
        let query: Query = format!("{inner}, Guard(G), G > 0").parse().unwrap();
        let guard = query.find_relation("Guard").unwrap();
        let draw = |rng: &mut Rng, id: RelationId| -> Vec<Cell> {
            (0..query.relation(id).arity().unwrap()).map(|_| Some(rng.i64(0..3))).collect()
        };
        let mut database: Database =
            inner.relations().map(|(id, _)| (0..rng.usize(..9)).map(|_| draw(rng, id)).collect()).collect();
        let mut builder = View::builder(&query).table("Guard", [[1]]).memory_limit(1 << 20);
        for (id, relation) in inner.relations() {
            builder = builder.table(relation.name(), database[id.index()].clone());
        }
        let mut view = builder.build().unwrap();
        let dynamic: Vec<RelationId> =
            inner.relations().filter(|(_, relation)| relation.is_dynamic()).map(|(id, _)| id).collect();
        prop_assume!(!dynamic.is_empty());
        for round in 0..6 {
            let (mut batch, mut next) = (Batch::new(), database.clone());
            for _ in 0..6 {
                let id = dynamic[rng.usize(..dynamic.len())];
                let row = draw(rng, id);
                if rng.bool() {
                    batch.insert(id, row.clone());
                    next[id.index()].insert(row);
                } else {
                    batch.delete(id, row.clone());
                    next[id.index()].remove(&row);
                }
            }
            let mut failing = batch.clone();
            failing.delete(guard, [1]);
            if round == 0 {
                (2..40_000).for_each(|number| _ = failing.insert(guard, [number]));
            } else {
                // More than a block, so that some of them are applied before the bad one is read.
                (2..2000).for_each(|number| _ = failing.insert(guard, [number]));
                failing.insert(guard, ["no number"]);
            }
            let before = cq_engine::steps();
            let error = match rng.bool() {
                true => view.apply(&failing).unwrap_err(),
                false => view.apply_with_changes(&failing).unwrap_err(),
            };
            prop_assert_eq!(error.is_limit(), round == 0);
            prop_assert!(error.position() > Some(batch.len()) && cq_engine::steps() > before);
            for (applied, state) in [(&Batch::new(), &database), (&batch, &next)] {
                view.apply(applied).unwrap();
                prop_assert_eq!(view.database().check_invariants(), Ok(()));
                let expected: BTreeSet<Row> = evaluate(&inner, state).into_iter().map(Row::from_iter).collect();
                prop_assert_eq!(view.rows().collect::<BTreeSet<Row>>(), expected, "{}", &query);
            }
            database = next;
        }
    }
}
