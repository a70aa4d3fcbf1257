//! A `cq` view in the middle of a differential dataflow: sales come in as a collection, the view
//! keeps revenue by region, and differential picks out the regions above a threshold.

use cq_engine::{Batch, Op, View};
use cq_timely::{Output, Shard, Updates, maintain};
use differential_dataflow::AsCollection;
use differential_dataflow::input::Input;
use timely::dataflow::operators::vec::Map;

const SQL: &str = "
    CREATE TABLE stores (id INT PRIMARY KEY, region TEXT) WITH (static = true);
    CREATE TABLE sales (store INT, amount INT);
    SELECT region, SUM(amount) FROM sales JOIN stores ON store = id GROUP BY region";

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let query = cq_sql::parse(SQL)?;
    let sales = query.find_relation("sales")?;
    timely::execute(timely::Config::process(2), move |worker| {
        let shard = Shard::builder(View::builder(&query), worker.index(), worker.peers())
            .table("stores", [["1", "north"], ["2", "north"], ["3", "south"]])
            .build()
            .expect("the tables fit the query");
        let mut input = worker.dataflow::<u64, _, _>(|scope| {
            let (input, collection) = scope.new_collection::<[i64; 2], isize>();
            // Here each record arrives at its own time, so the times of the stream are the right ones.
            let updates = collection.consolidate().inner.map(move |(row, _, copies)| {
                let mut batch = Batch::new();
                for _ in 0..copies.abs() {
                    if copies > 0 {
                        batch.insert(sales, row)
                    } else {
                        batch.delete(sales, row)
                    };
                }
                Updates(batch)
            });
            let changes = timed(maintain(updates, shard));
            changes.as_collection().filter(|(_, revenue)| *revenue >= 100).inspect(
                |((region, revenue), time, copies)| {
                    println!("{time}: {copies:+} {region} {revenue}")
                },
            );
            input
        });
        for (time, (row, copies)) in
            (1..).zip([([1, 60], 1), ([2, 70], 1), ([3, 20], 1), ([1, 60], -1)])
        {
            input.advance_to(time);
            input.flush();
            if worker.index() == 0 {
                input.update(row, copies);
            }
            worker.step();
        }
    })?;
    Ok(())
}

type Stream<'scope, D> = timely::dataflow::Stream<'scope, u64, Vec<D>>;

/// The view's changes as differential's triples of record, time and difference.
fn timed(outputs: Stream<'_, Output>) -> Stream<'_, ((String, i64), u64, isize)> {
    use timely::dataflow::{channels::pact::Pipeline, operators::Operator};
    outputs.unary(Pipeline, "timed", |_, _| {
        |input, output| {
            input.for_each(|capability, items: &mut Vec<Output>| {
                let Some(capability) = capability.retain_least(output.output_index()) else {
                    return;
                };
                output.session(&capability).give_iterator(items.drain(..).map(|item| match item {
                    Output::Change(op, row) => (
                        (row[0].to_string(), row[1].as_i64().unwrap_or(0)),
                        *capability.time(),
                        if op == Op::Insert { 1 } else { -1 },
                    ),
                    other => panic!("the view failed: {other:?}"),
                }));
            });
        }
    })
}
