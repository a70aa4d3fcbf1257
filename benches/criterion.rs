//! Criterion benchmarks: classify, plan, load, update and enumerate.

use cq_benches::{Contender, Cq, Handwritten, Mode, Workload, chain_query, wide_sql};
use cq_engine::View;
use criterion::{BatchSize, Criterion, Throughput};

fn main() {
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    let (chain, sql) = (chain_query(100), wide_sql());
    criterion.bench_function("classify/100 atoms", |bencher| {
        bencher.iter(|| cq_classify::classify(&chain))
    });
    criterion.bench_function("plan/17 tables", |bencher| {
        bencher.iter(|| cq_sql::parse(&sql).map(|query| View::builder(&query).plan()))
    });
    let w1 = Workload::named("W1", 1.0);
    maintain::<Cq<i64>>(&mut criterion, "cq", &w1);
    maintain::<Handwritten<i64>>(&mut criterion, "hand-written", &w1);
    criterion.final_summary();
}

fn maintain<C: Contender<Key = i64>>(criterion: &mut Criterion, name: &str, workload: &Workload) {
    let (tables, updates) = (workload.tables(), workload.updates());
    let load = || C::load(workload, &tables);
    let mut group = criterion.benchmark_group(format!("{}/{name}", workload.name));
    group.bench_function("load", |bencher| bencher.iter_with_large_drop(load));
    let mut loaded = load();
    group.throughput(Throughput::Elements(loaded.digest().count.cast_unsigned()));
    group.bench_function("enumerate", |bencher| bencher.iter(|| loaded.digest()));
    group.throughput(Throughput::Elements(updates.len() as u64));
    for size in [1, 1000] {
        let apply = |engine: &mut C| {
            updates.chunks(size).for_each(|batch| engine.apply(batch, Mode::Batch(size)))
        };
        group.bench_function(format!("update/batch {size}"), |bencher| {
            bencher.iter_batched_ref(load, apply, BatchSize::PerIteration)
        });
    }
}
