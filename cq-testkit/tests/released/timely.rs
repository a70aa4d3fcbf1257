//! `cq-timely`: the operator, on two workers in one process.

use std::fmt::Debug;

use cq_engine::{Batch, Decimal, Error, Op, Plan, RelationId, Row, Value, View};
use cq_syntax::{AtomId, VarId};
use cq_timely::{Emit, Output, Shard, ShardBuilder, Sharding, Updates, agree, maintain};
use serde::Serialize;
use serde::de::DeserializeOwned;
use timely::dataflow::operators::Capture;
use timely::dataflow::operators::capture::Extract;
use timely::dataflow::{InputHandleVec, Stream};
use timely::order::TotalOrder;
use timely::progress::Timestamp;

use crate::{LIN, assert_is, atom, rule, sorted, var};

implements!([Emit]: Copy + Debug + Default + Eq + Send + Sync);
implements!([Output]: Clone + Debug + Ord + Serialize + DeserializeOwned + Send + Sync);
implements!([Updates]: Clone + Debug + Default + Serialize + DeserializeOwned + Send + Sync);
implements!([Sharding]: Clone + Debug + Eq + Send + Sync);
implements!([Shard, ShardBuilder]: Debug + Send + Sync);

const R: RelationId = RelationId::new(0);
const S: RelationId = RelationId::new(1);

/// Compiles only while the operator takes any totally ordered time.
fn operator<'scope, T: Timestamp + TotalOrder>(
    updates: Stream<'scope, T, Vec<Updates>>,
    shard: Shard,
) -> Stream<'scope, T, Vec<Output>> {
    maintain(updates, shard)
}

/// All that two workers put out, with its times. They take turns to send a batch, from time 1.
fn outputs(emit: Emit, batches: Vec<Batch>) -> Vec<(u64, Output)> {
    let workers = timely::execute(timely::Config::process(2), move |worker| {
        let settings = View::builder(&rule("Q(B) = R(A), S^s(A,B)"));
        let shard = Shard::builder(settings, worker.index(), worker.peers())
            .table("S", [[1, 10], [2, 20]])
            .table("S", [[3, 20]])
            .table("R", [[1]])
            .emit(emit);
        let mut input = InputHandleVec::new();
        let captured = worker.dataflow::<u64, _, _>(|scope| {
            operator(input.to_stream(scope), shard.build().unwrap()).capture()
        });
        for (turn, batch) in batches.iter().enumerate() {
            input.advance_to(turn as u64 + 1);
            if turn % 2 == worker.index() {
                input.send(Updates(batch.clone()));
            }
        }
        captured
    });
    let times = workers.unwrap().join().into_iter().flat_map(|worker| worker.unwrap().extract());
    sorted(times.flat_map(|(time, outputs)| outputs.into_iter().map(move |item| (time, item))))
}

/// The second batch derives a row that is already there.
fn three_batches() -> Vec<Batch> {
    let mut batches = vec![Batch::new(); 3];
    batches[0].insert(R, [2]);
    batches[1].insert(R, [3]);
    batches[2].delete(R, [1]);
    batches
}

fn change(op: Op, cell: i64) -> Output {
    Output::Change(op, Row::from_iter([cell]))
}

#[test]
fn the_default_is_the_first_result_and_then_each_times_net_change() {
    assert_eq!(Emit::default(), Emit::Changes);
    assert_eq!(
        outputs(Emit::Changes, three_batches()),
        [(0, change(Op::Insert, 10)), (1, change(Op::Insert, 20)), (3, change(Op::Delete, 10))]
    );
}

#[test]
fn the_result_comes_once_the_input_has_ended() {
    let found = outputs(Emit::Result, three_batches()).into_iter().map(|(_, output)| output);
    assert_eq!(found.collect::<Vec<_>>(), [change(Op::Insert, 20)]);
}

#[test]
fn the_counts_sum_to_the_size_of_the_result() {
    let parts = outputs(Emit::Count, three_batches()).into_iter().map(|(_, output)| match output {
        Output::Count(part) => part,
        other => panic!("{other:?} is no count"),
    });
    assert_is::<u128>(parts.sum(), 1);
}

#[test]
fn a_refused_update_is_put_out_as_a_failure() {
    let mut batch = Batch::new();
    batch.insert(S, [4, 40]);
    let mut found = outputs(Emit::Changes, vec![batch]).into_iter();
    let failure: Option<(String, bool)> = found.find_map(|(_, output)| match output {
        Output::Failure { message, limit } => Some((message, limit)),
        _ => None,
    });
    assert!(failure.is_some_and(|(message, limit)| !message.is_empty() && !limit));
}

#[test]
fn a_shard_has_a_plan_and_a_size() {
    let builder: ShardBuilder = Shard::builder(View::builder(&rule(LIN)), 0_usize, 1_usize);
    let shard: Result<Shard, Error> = builder.table("T", [[2, 3]]).build();
    let shard = shard.unwrap();
    let (plan, memory): (&Plan, usize) = (shard.plan(), shard.memory_used());
    assert!(plan.is_constant() && memory > 0);
}

#[test]
fn a_shard_must_be_one_of_the_workers_and_name_the_querys_relations() {
    let settings = || View::builder(&rule("Q(A) = R(A)"));
    assert!(Shard::builder(settings(), 2, 2).build().is_err());
    assert!(Shard::builder(settings(), 0, 2).table("X", [[1]]).build().is_err());
}

#[test]
fn the_variable_in_the_most_dynamic_atoms_picks_the_worker() {
    let query = rule(LIN);
    let sharding: Sharding = Sharding::new(&query);
    assert_is::<Option<VarId>>(sharding.variable, Some(var(&query, "A")));
    assert_is::<Vec<AtomId>>(sharding.partitioned, vec![atom(0), atom(1)]);
    assert_is::<Vec<AtomId>>(sharding.copied, vec![atom(2)]);
    assert_is::<bool>(sharding.disjoint, true);
    assert!(!Sharding::new(&rule("Q(B) = R(A), S(A,B)")).disjoint);
}

#[test]
fn all_workers_learn_whether_they_have_the_same_job() {
    let workers = timely::execute(timely::Config::process(2), |worker| {
        let own = format!("job {}", worker.index());
        [agree(worker, "job"), agree(worker, &own)]
    });
    for answers in workers.unwrap().join() {
        assert_is::<[bool; 2]>(answers.unwrap(), [true, false]);
    }
}

#[test]
fn updates_and_outputs_survive_serialisation() {
    fn round_trip<T: Serialize + DeserializeOwned>(item: &T) -> T {
        serde_json::from_str(&serde_json::to_string(item).unwrap()).unwrap()
    }
    let row = Row::from_iter([Value::Null, 1.into(), Decimal::new(15, 1).into(), "x".into()]);
    let mut batch = Batch::new();
    batch.insert(R, &row).delete(S, [1]).truncate(R);
    assert_is::<Batch>(round_trip(&Updates(batch.clone())).0, batch);
    assert!(Updates::default().0.is_empty());

    let failure = Output::Failure { message: "full".into(), limit: true };
    for output in [Output::Change(Op::Delete, row), Output::Count(u128::MAX), failure] {
        assert_eq!(round_trip(&output), output);
    }
}
