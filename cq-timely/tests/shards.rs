//! Setting up a shard, and what travels between processes.

use cq_engine::{Batch, Decimal, Op, RelationId, Row, Value, View};
use cq_timely::{Output, Shard, Sharding, Updates};
use serde::{Serialize, de::DeserializeOwned};

#[test]
fn a_shard_must_be_one_of_the_workers_and_name_the_querys_relations() {
    let shard = |index| Shard::builder(View::builder(&"Q(A) = R(A)".parse().unwrap()), index, 2);
    assert!(shard(1).table("R", [[1]]).build().unwrap().plan().is_constant());
    assert!(shard(2).build().is_err());
    assert!(shard(0).table("X", [[1]]).build().is_err());
}

#[test]
fn results_are_disjoint_if_the_variable_that_picks_the_worker_is_free() {
    let disjoint = |rule: &str| Sharding::new(&rule.parse().unwrap()).disjoint;
    assert!(disjoint("Q(A) = R(A), S(A,B)") && !disjoint("Q(B) = R(A), S(A,B)"));
}

#[test]
fn updates_and_outputs_survive_serialisation() {
    fn round_trip<T: Serialize + DeserializeOwned>(item: &T) -> T {
        serde_json::from_str(&serde_json::to_string(item).unwrap()).unwrap()
    }
    let row = Row::from_iter([Value::Null, 1.into(), Decimal::new(15, 1).into(), "x".into()]);
    let ([r, s], mut batch) = ([0, 1].map(RelationId::new), Batch::new());
    batch.insert(r, &row).delete(s, [1]).truncate(r);
    assert_eq!(round_trip(&Updates(batch.clone())).0, batch);

    let failure = Output::Failure { message: "full".into(), limit: true };
    for output in [Output::Change(Op::Delete, row), Output::Count(u128::MAX), failure] {
        assert_eq!(round_trip(&output), output);
    }
}
