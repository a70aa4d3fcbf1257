//! Pauses, growth, churn, and several workers.

use std::time::Instant;

use cq_engine::{Batch, Database, Query, RelationId, View};
use cq_timely::{Emit, Output, Shard, Updates, maintain};
use timely::dataflow::InputHandleVec;
use timely::dataflow::operators::capture::Extract;
use timely::dataflow::operators::{Capture, Input, Probe};

use crate::compare::HAND;
use crate::measure::run;
use crate::report::{Report, figure};
use crate::{Contender, Cq, HEAP, Handwritten, Mode, Update, Workload, median, seconds};

pub(crate) fn pauses(report: &mut Report) {
    fn grow<C: Contender<Key = i64>>(name: &str, rows: usize) -> Vec<String> {
        let mut engine = C::load(&Workload::named("W2", 0.001), &[Vec::new(), Vec::new()]);
        let mut rng = fastrand::Rng::with_seed(3);
        let mut nanos = vec![1; rows];
        for (row, time) in nanos.iter_mut().enumerate() {
            let update = Update {
                relation: row % 2,
                insert: true,
                row: [rng.i64(0..rows as i64 / 10), row as i64, 0, 0],
            };
            let started = Instant::now();
            engine.apply(&[update], Mode::Batch(1));
            *time = started.elapsed().as_nanos() as u64;
        }
        nanos.sort_unstable();
        [name.to_owned()]
            .into_iter()
            .chain(
                [0.5, 0.999, 1.0].map(|share| {
                    figure(nanos[((rows - 1) as f64 * share) as usize] as f64 / 1e3, 1)
                }),
            )
            .collect()
    }
    let rows = (1e7 * report.scale) as usize;
    let note = format!(
        "W2 grows from empty to {} million rows. Reading the clock is included.",
        rows as f64 / 1e6
    );
    report.table(
        "Pauses",
        &note,
        &["engine", "median insert, µs", "99.9th percentile, µs", "slowest insert, µs"],
        vec![grow::<Cq<i64>>("cq", rows), grow::<Handwritten<i64>>(HAND, rows)],
    );
}

pub(crate) fn growth(report: &mut Report) {
    let measured = [1.0, 10.0].map(|factor| {
        let workload = Workload::named("W1", factor * report.scale);
        let tables = workload.tables::<i64>();
        let before = HEAP.allocated();
        let loads = (0..3).map(|_| {
            let (_engine, time) = seconds(|| Cq::load(&workload, &tables));
            (time, HEAP.allocated().saturating_sub(before) as f64 / 1e6)
        });
        let loads: Vec<(f64, f64)> = loads.collect();
        [median(loads.iter().map(|load| load.0)), loads[0].1]
    });
    let row = |what: &str, [small, large]: [f64; 2]| {
        vec![what.to_owned(), figure(small, 2), figure(large, 2), format!("{:.2}x", large / small)]
    };

    let query: Query = "Q(A,B) = R(A,B)".parse().expect("a valid query");
    let live = (1e5 * report.scale) as usize;
    let before = HEAP.allocated();
    let text = |number: usize| {
        [format!("a key that is too long to be inline, {number}"), format!("value {number}")]
    };
    let mut view = View::builder(&query)
        .workers(1)
        .table("R", (0..live).map(text))
        .build()
        .expect("valid rows");
    let churn = [1..10, 10..100].map(|rounds| {
        for number in rounds.start * live..rounds.end * live {
            view.insert(RelationId::new(0), text(number))
                .and_then(|()| view.delete(RelationId::new(0), text(number - live)))
                .expect("valid updates");
        }
        HEAP.allocated().saturating_sub(before) as f64 / 1e6
    });
    let rows = vec![
        row("seconds to load W1", measured.map(|both| both[0])),
        row("MB that W1 takes", measured.map(|both| both[1])),
        row(&format!("MB after replacing {live} rows of fresh text 10 and 100 times"), churn),
    ];
    report.table(
        "Growth",
        "",
        &["measure", "at the usual size", "at ten times that size", "larger ÷ usual"],
        rows,
    );
}

/// Ten groupings of `lineitem`, which share its rows.
pub(crate) fn views(report: &mut Report) {
    let groups = [
        "l_returnflag",
        "l_linestatus",
        "l_shipmode",
        "l_shipinstruct",
        "l_shipdate",
        "l_suppkey",
        "l_linenumber",
        "l_discount",
        "l_tax",
        "l_quantity",
    ];
    let view = |group: &str| {
        format!(
            "CREATE VIEW by_{group} AS SELECT {group}, COUNT(*), SUM(l_extendedprice) FROM lineitem GROUP BY 1;"
        )
    };
    let script = cq_testkit::tpch::SCHEMA.to_owned() + &groups.map(view).concat();
    let queries =
        cq_sql::Script::parse(&script).and_then(|script| script.queries()).expect("valid SQL");
    let rows = cq_testkit::tpch::tables(0.1 * report.scale).pop().expect("lineitem comes last").1;
    let megabytes = |queries: &[Query]| {
        let before = HEAP.allocated();
        let _database = Database::builder(queries)
            .workers(1)
            .table("lineitem", rows.iter().map(|row| row.iter().map(String::as_str)))
            .build()
            .expect("valid rows");
        HEAP.allocated().saturating_sub(before) as f64 / 1e6
    };
    let filtered: Vec<Query> = (1..=10)
        .map(|least| format!("{} CREATE VIEW from_{least} AS SELECT l_returnflag, COUNT(*), SUM(l_extendedprice) FROM lineitem WHERE l_quantity >= {least} GROUP BY 1", cq_testkit::tpch::SCHEMA))
        .map(|sql| cq_sql::parse(&sql).expect("valid SQL"))
        .collect();
    let row = |what: &str, queries: &[Query]| {
        let one = megabytes(&queries[..1]);
        let ten = megabytes(queries);
        vec![what.to_owned(), figure(one, 0), figure(ten, 0), format!("{:.2}x", ten / one)]
    };
    let rows = vec![
        row("the same columns, under ten filters", &filtered),
        row("each grouped by another column", &queries),
    ];
    let note = format!(
        "Sums over `lineitem` at scale factor {}. A column is stored once, if any view reads it.",
        0.1 * report.scale
    );
    report.table(
        "Ten views of one table",
        &note,
        &["views", "MB for the first view alone", "MB for all ten", "all ten ÷ the first"],
        rows,
    );
}

/// Updates per second, and the final count. Workers take turns to send a batch.
fn on_workers(workload: &'static Workload, peers: usize) -> (f64, u128) {
    let workers = timely::execute(timely::Config::process(peers), move |worker| {
        let (query, index): (Query, _) =
            (workload.query.parse().expect("a valid query"), worker.index());
        let builder = Shard::builder(View::builder(&query), index, peers).emit(Emit::Count);
        let tables = ["R", "S"].into_iter().zip(workload.tables::<i64>());
        let shard = tables
            .fold(builder, |builder, (name, rows)| {
                builder.table(name, rows.iter().map(|row| [row[0], row[1]]))
            })
            .build()
            .expect("valid tables");
        let mut input = InputHandleVec::new();
        let updates = workload.updates::<i64>();
        cq_timely::agree(worker, "all have loaded");
        let (probe, captured) = worker.dataflow::<u64, _, _>(|scope| {
            let (probe, outputs) = maintain(scope.input_from(&mut input), shard).probe();
            (probe, outputs.capture())
        });
        let ((), time) = seconds(|| {
            for (time, round) in (1_u64..).zip(updates.chunks(1000 * peers)) {
                let mut batch = Batch::new();
                for Update { relation, insert, row } in round.iter().skip(1000 * index).take(1000) {
                    if *insert {
                        batch.insert(RelationId::new(*relation), [row[0], row[1]])
                    } else {
                        batch.delete(RelationId::new(*relation), [row[0], row[1]])
                    };
                }
                input.send(Updates(batch));
                input.advance_to(time);
                worker.step();
                worker.step_while(|| probe.less_than(&time.saturating_sub(16)));
            }
            worker.step_while(|| probe.less_than(input.time()));
        });
        (updates.len() as f64 / time, captured)
    });
    workers.expect("workers start").join().into_iter().flatten().fold(
        (f64::MAX, 0),
        |(slowest, count), (rate, captured)| {
            let counts = captured
                .extract()
                .into_iter()
                .flat_map(|(_, outputs)| outputs)
                .map(|output| if let Output::Count(count) = output { count } else { 0 });
            (slowest.min(rate), count + counts.sum::<u128>())
        },
    )
}

pub(crate) fn workers(report: &mut Report) {
    let workload: &Workload = Box::leak(Box::new(Workload::named("W2", report.scale)));
    let rounds: Vec<[f64; 3]> = (0..report.repeats)
        .map(|_| {
            let plain = run::<Cq<i64>>(workload, Mode::Batch(1000)).expect("cq runs W2");
            let [one, two] = [1, 2].map(|peers| on_workers(workload, peers));
            assert_eq!([one.1, two.1], [plain.digest.count as u128; 2]);
            [plain.rate, one.0, two.0]
        })
        .collect();
    let rates = [0, 1, 2].map(|column| median(rounds.iter().map(|round| round[column])));
    let rows = ["one view, without timely", "one timely worker", "two timely workers"]
        .into_iter()
        .zip(rates);
    let rows = rows
        .map(|(name, rate)| {
            vec![name.to_owned(), figure(rate / 1e3, 0), format!("{:.2}x", rate / rates[0])]
        })
        .collect();
    report.table(
        "Workers",
        "W2 in batches of 1,000.",
        &["engine", "thousands of updates per second", "speed ÷ that without timely"],
        rows,
    );
}
