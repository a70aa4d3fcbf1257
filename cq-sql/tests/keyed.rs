//! Random joins of tables with primary keys: their results, their steps and their plans.

mod common;

use common::Pair;
use cq_engine::{Batch, Cost, Fraction, Plan, Value, View, ViewBuilder, steps};
use cq_testkit::keyed::{Case, Rows, Table, Updates, small_row};
use cq_testkit::{Rng, seeded};
use proptest::prelude::*;

fn builder(case: &Case, data: &[Rows]) -> ViewBuilder {
    let query = cq_sql::parse(&case.script()).unwrap();
    let tables = case.tables.iter().zip(data);
    let read = tables.filter(|(table, _)| query.find_relation(&table.name).is_ok());
    read.fold(View::builder(&query), |builder, (table, rows)| {
        builder.table(&table.name, rows.clone())
    })
}

fn values(row: [i64; 3]) -> Vec<Value> {
    row.map(Value::from).into()
}

/// Each row has a number of its own in some columns, its key among them, and 0 in the rest. So 0 joins
/// with a share of all rows wherever the keys allow it.
fn hubs(table: &Table, size: i64, rng: &mut Rng) -> Rows {
    let spoke = |number: i64| {
        let mut own = rng.u8(1..8);
        if table.key > 0 && own.is_multiple_of(1 << table.key) {
            own |= 1;
        }
        [0, 1, 2].map(|column| number * i64::from(own >> column & 1))
    };
    [[0; 3]].into_iter().chain((1..size).map(spoke)).collect()
}

/// Per update of the plan, the most steps that one took, and the memory in the end.
fn most_steps(case: &Case, size: i64, seed: u64) -> (Plan, Vec<u64>, usize) {
    let rng = &mut Rng::with_seed(seed);
    let data = case.data(|table| hubs(table, size, rng));
    let mut view = builder(case, &data).build().unwrap();
    let plan = view.plan().clone();
    let mut most = vec![0; plan.updates.len()];
    for round in 0..if most.is_empty() { 0 } else { 150 } {
        let which = round % most.len();
        let name = &plan.updates[which].relation;
        let table = case.tables.iter().find(|table| table.name == *name).unwrap();
        // Some values are new, so that a MIN or a MAX changes.
        let cell = |_| [0, 0, 0, 1, -1 - round as i64, size + round as i64][rng.usize(..6)];
        let (relation, row) = (view.relation(name).unwrap(), [0; 3].map(cell));
        let mut batch = Batch::new();
        match table.updates == Updates::Any && rng.u8(..3) == 0 {
            true if table.key > 0 => batch.delete(relation, row[..table.key].to_vec()),
            true => batch.delete(relation, row),
            false => batch.insert(relation, row),
        };
        let before = steps();
        drop(view.apply_with_changes(&batch).unwrap());
        most[which] = most[which].max(steps() - before);
    }
    (plan, most, view.memory_used())
}

#[test]
fn steps_confirm_each_claim_of_constant_time_and_linear_space() {
    let (mut by_keys, mut walks_seen) = (0, 0);
    for seed in 0..u64::from(seeded(400).cases) {
        let case = Case::new(&mut Rng::with_seed(seed));
        let is_linear = builder(&case, &[]).plan().unwrap().exponent == Fraction::ONE;
        let size = if is_linear { 2000 } else { 250 };
        let (_, small, _) = most_steps(&case, 20, seed);
        let (plan, large, bytes) = most_steps(&case, size, seed);
        // The two plans may differ, by their data. Any path of lookups takes a few steps per view.
        let allowance = 12 * plan.views.len() as u64;
        for ((update, small), large) in plan.updates.iter().zip(small).zip(large) {
            if update.cost == Cost::Constant {
                assert!(large <= small + allowance, "{}: {update}: {small} {large}", case.script());
                by_keys += usize::from(update.paths.concat().concat().contains("one row"));
            } else {
                walks_seen += usize::from(large > small + allowance);
            }
        }
        let rows = size as usize * plan.views.len();
        assert!(!is_linear || bytes < 1000 * rows, "{}: {bytes}", case.script());
    }
    assert!(by_keys > 100 && walks_seen > 50, "{by_keys} {walks_seen}");
}

proptest! {
    #![proptest_config(seeded(1200))]

    #[test]
    fn results_and_changes_equal_sqlites(seed: u64) {
        let rng = &mut Rng::with_seed(seed);
        let (case, domain) = (Case::new(rng), rng.i64(2..4));
        let data = case.data(|_| (0..rng.usize(..8)).map(|_| small_row(rng, domain)).collect()).into_iter();
        let tables: Vec<_> = case.tables.iter().map(|table| table.name.clone()).zip(data.map(|rows| rows.into_iter().map(values).collect())).collect();
        let mut pair = Pair::new(&case.schema(), &case.sql(), &[], &tables, rng.bool());
        for _ in 0..20 {
            pair.check();
            let update = |_| {
                let table = &case.tables[rng.usize(..case.tables.len())];
                let is_insert = table.updates != Updates::Any || rng.u8(..3) > 0;
                (is_insert, table.name.clone(), values(small_row(rng, domain)))
            };
            let updates: Vec<_> = (0..[1, 1, 3, 12][seed as usize % 4]).map(update).collect();
            if rng.u8(..3) == 0 {
                pair.attempt(&updates);
            } else {
                pair.apply(&updates);
            }
        }
    }

    #[test]
    fn the_order_of_from_changes_no_cost(seed: u64) {
        let rng = &mut Rng::with_seed(seed);
        let mut case = Case::new(rng);
        let data = match rng.bool() {
            true => case.data(|table| hubs(table, rng.i64(1..60), rng)),
            false => Vec::new(),
        };
        let costs = |case: &Case| {
            let plan = builder(case, &data).plan().unwrap();
            let mut costs: Vec<_> =
                plan.updates.iter().map(|own| (own.relation.clone(), own.cost, own.average)).collect();
            costs.sort_by_key(|(relation, ..)| relation.clone());
            (plan.exponent, costs)
        };
        let (script, expected) = (case.script(), costs(&case));
        for _ in 0..3 {
            case.shuffle(rng);
            prop_assert_eq!(&costs(&case), &expected, "{}\n{}", script, case.sql());
        }
    }
}
