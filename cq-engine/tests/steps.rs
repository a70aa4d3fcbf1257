//! Constant time, shown by counting steps.

use cq_engine::*;
use cq_engine::{moves, steps};
use cq_testkit::{Rng, Shape, random_query};

fn counted<T>(most: &mut u64, work: impl FnOnce() -> T) -> T {
    let before = steps();
    let result = work();
    *most = (*most).max(steps() - before);
    result
}

/// Every row over two values, and for each column `n` rows that differ only there: so 0 and 1 join
/// with everything, and a larger `n` changes nothing else.
fn hubs(arity: usize, n: i64) -> Vec<Vec<i64>> {
    let spokes = (0..arity).flat_map(|column| {
        (2..n).map(move |value| (0..arity).map(|at| if at == column { value } else { 0 }).collect())
    });
    corners(arity).chain(spokes).collect()
}

fn corners(arity: usize) -> impl Iterator<Item = Vec<i64>> {
    (0..1 << arity).map(move |bits| (0..arity).map(|at| bits >> at & 1).collect())
}

/// The most steps in one update that the plan calls constant, between two rows, between two changes
/// of a well-behaved query, and in a count. Updates delete all that is about the hubs, and put it back.
fn most_steps(query: &Query, n: i64) -> [u64; 4] {
    most_steps_on(1, query, n)
}

fn most_steps_on(workers: usize, query: &Query, n: i64) -> [u64; 4] {
    let tables = query.relations().fold(View::builder(query), |builder, (_, r)| {
        builder.table(r.name(), hubs(r.arity().unwrap(), n))
    });
    let mut view = tables.workers(workers).fewest_sharded_rows(0).maintain_count().build().unwrap();
    let [mut update, mut delay, mut feed, mut count] = [0; 4];
    let constant: Vec<RelationId> = view
        .plan()
        .updates
        .iter()
        .filter(|u| u.cost == Cost::Constant)
        .map(|u| view.relation(&u.relation).unwrap())
        .collect();
    let all_constant = view.plan().is_constant();
    for id in constant {
        let rows = hubs(query.relation(id).arity().unwrap(), n);
        for (insert, row) in [false, true]
            .into_iter()
            .flat_map(|insert| rows.iter().rev().map(move |row| (insert, row)))
        {
            let mut batch = Batch::new();
            if insert {
                batch.insert(id, row.clone())
            } else {
                batch.delete(id, row.clone())
            };
            let delta = counted(&mut update, || view.apply_with_changes(&batch).unwrap());
            let mut changes = delta.changes();
            for _ in 0..if all_constant { 3 } else { 0 } {
                counted(&mut feed, || changes.next_ref().is_some());
            }
            drop(changes);
            counted(&mut update, || drop(delta));
        }
    }
    let mut rows = view.rows();
    (0..20 * n).take_while(|_| counted(&mut delay, || rows.next_ref().is_some())).count();
    counted(&mut count, || view.count().unwrap());
    [update, delay, feed, count]
}

#[test]
fn work_does_not_grow_from_a_thousand_rows_to_a_hundred_thousand() {
    for query in [
        "Q(A,B,C) = R(A,D), S(A,B), T^s(B,C)",
        "Q(A,B) = R(A), S^s(A,B)",
        "Q(A,B,C) = E(A,B), E(A,C), U()",
        "Q(A,B) = R(A,B), S^s(A,C), T^s(B,C,A), U(A)",
    ] {
        let query: Query = query.parse().unwrap();
        let (small, large) = (most_steps(&query, 1000), most_steps(&query, 100_000));
        assert!(small[0] > 0 && small[1] > 0 && small[2] > 0, "{query}");
        assert_eq!(small, large, "{query}");
        // A shard may be empty, and a copied row goes to each.
        let split = most_steps_on(3, &query, 10_000);
        assert!(
            split.iter().zip(small).all(|(&split, whole)| split <= 4 * whole),
            "{query}: {split:?}"
        );
    }
}

#[test]
fn work_does_not_grow_where_loading_is_more_than_linear() {
    for query in [
        "Q(A,C,D) = R(A,D), S^s(A,B), T^s(B,C), U(D)",
        "Q(A,B,C) = R^s(A,B), S^s(B,C), T^s(A,C), U(A)",
    ] {
        let query: Query = query.parse().unwrap();
        let plan = View::builder(&query).plan().unwrap();
        assert!(plan.is_constant() && plan.exponent > Fraction::ONE, "{query}");
        let (small, large) = (most_steps(&query, 30), most_steps(&query, 300));
        assert!(small[0] > 0 && small[1] > 0, "{query}");
        assert_eq!(small, large, "{query}");
    }
}

#[test]
fn every_constant_time_claim_of_a_random_plan_holds() {
    let mut rng = Rng::with_seed(3);
    for _ in 0..250 {
        let query = random_query(
            &mut rng,
            Shape { atoms: 5, variables: 5, self_joins: true, selections: false },
        );
        let exponent = View::builder(&query).plan().unwrap().exponent;
        if exponent.numerator() <= 2 * exponent.denominator() {
            // A walk would take at least one step per spoke.
            let (small, large) = (most_steps(&query, 8), most_steps(&query, 120));
            assert!(
                small.iter().zip(large).all(|(small, large)| large <= small + 30),
                "{query}: {small:?} {large:?}"
            );
        }
    }
}

#[test]
fn the_counter_sees_a_scan() {
    let query: Query = "Q(A) = S^s(A,B), T(B)".parse().unwrap();
    let mut view = View::builder(&query)
        .table("S", hubs(2, 1000))
        .strategy(Strategy::ViewTree)
        .build()
        .unwrap();
    let (t, mut most) = (view.relation("T").unwrap(), 0);
    counted(&mut most, || view.insert(t, [0]).unwrap());
    assert!(most >= 1000);
    assert_eq!(
        view.plan().updates[0].to_string(),
        "updates to T are not constant time: each walks at most 1000 rows of S that match on B \
         (2.0 on average)"
    );
}

#[test]
fn growing_never_moves_much_at_once() {
    let mut view = View::builder(&"Q(A,B,C) = R(A,B), S(A,C)".parse().unwrap()).build().unwrap();
    let (relations, mut most) = ([view.relation("R").unwrap(), view.relation("S").unwrap()], 0);
    for n in 0..600_000_i64 {
        let before = moves();
        view.insert(
            relations[n as usize % 2],
            [Value::from(n / 2 * (n / 2 % 2)), format!("long enough to intern {n}").into()],
        )
        .unwrap();
        most = most.max(moves() - before);
    }
    // An insert reaches three tables. Doubling any of them would move over 100,000 entries.
    assert!((1..=3 * (8192 + 4096)).contains(&most), "{most}");
}

#[test]
fn triangles_never_visit_the_paths_through_a_hub() {
    const DEGREE: i64 = 100_000;
    let edges = || (1..=DEGREE).flat_map(|spoke| [[0, spoke], [spoke, 0]]).chain([[1, 2]]);
    for (query, streamed) in [
        ("Q(A,B,C) = E^s(A,B), E^s(B,C), E^s(C,A)", false),
        ("Q(A,B,C) = E(A,B), E(B,C), E(C,A)", false),
        ("Q(A,B,C) = E(A,B), E(B,C), E(C,A)", true),
    ] {
        let mut work = 0;
        let view = counted(&mut work, || {
            let mut view = View::builder(&query.parse().unwrap())
                .table("E", edges().filter(|_| !streamed))
                .build()
                .unwrap();
            edges()
                .filter(|_| streamed)
                .for_each(|edge| view.insert(RelationId::new(0), edge).unwrap());
            view
        });
        assert_eq!(view.count(), Ok(3));
        assert!(
            (DEGREE as u64..200 * DEGREE as u64).contains(&work) && view.memory_used() < 300 << 20,
            "{query}: {work}"
        );
    }
}

#[test]
fn a_transition_takes_the_same_steps_at_any_size() {
    let most = |blocks: i64| {
        let pairs = (0..blocks)
            .flat_map(|block| (0..9).map(move |pair| [3 * block + pair / 3, 3 * block + pair % 3]));
        let query: Query = "Q(A,B) = R(A), S^s(A,B), T(B)".parse().unwrap();
        let mut view =
            View::builder(&query).table("S", pairs).strategy(Strategy::Expo).build().unwrap();
        assert_eq!(view.plan().blocks, vec![6; blocks as usize]);
        let (mut update, mut delay) = (0, 0);
        for (relation, value) in [0, 2].into_iter().flat_map(|relation| {
            (0..3 * blocks).map(move |value| (RelationId::new(relation), value))
        }) {
            counted(&mut update, || view.insert(relation, [value]).unwrap());
        }
        let mut rows = view.rows();
        assert_eq!(
            (0..).take_while(|_| counted(&mut delay, || rows.next_ref().is_some())).count() as i64,
            9 * blocks
        );
        (update, delay)
    };
    assert_eq!(most(200), most(20_000));
}

#[test]
fn indexed_columns_are_found_without_a_search() {
    let query: Query = "Q(A,B) = R(A,B)".parse().unwrap();
    let view = View::builder(&query)
        .table("R", (0..50_000).map(|n| [n, n % 10_000]))
        .index(["b"])
        .build()
        .unwrap();
    let mut most = 0;
    assert_eq!(counted(&mut most, || view.rows_where([("B", 7)]).unwrap().count()), 5);
    assert!(counted(&mut most, || view.contains([10_007, 7])) && most < 20, "{most}");
}
