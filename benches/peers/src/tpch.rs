//! TPC-H queries 1, 3 and 6 on differential dataflow, with the sums carried in the weights.

use std::cell::Cell;
use std::rc::Rc;

use cq_benches::{Answer, LineItem, SqlContender, Tpch};
use differential_dataflow::input::{Input, InputSession};
use differential_dataflow::operators::CountTotal;
use timely::communication::Allocator;
use timely::dataflow::ProbeHandle;
use timely::worker::Worker;

struct Dataflow {
    items: InputSession<u64, LineItem, i64>,
    probe: ProbeHandle<u64>,
    answer: Rc<Cell<Answer>>,
    worker: Worker,
}

fn discounted(item: &LineItem) -> i64 {
    item.extendedprice * (100 - item.discount)
}

pub(crate) fn load(number: u8, tpch: &Tpch) -> Option<Box<dyn SqlContender>> {
    let mut worker =
        Worker::new(timely::WorkerConfig::default(), Allocator::Thread(Default::default()), None);
    let answer = Rc::new(Cell::new(Answer::default()));
    let mut orders = None;
    let (mut items, probe) = worker.dataflow::<u64, _, _>(|scope| {
        let (input, items) = scope.new_collection::<LineItem, i64>();
        // Each row of the result, as its revenue.
        let revenues = match number {
            1 => items
                .filter(|item| item.shipdate <= 19_980_902)
                .explode(|item| {
                    let prices = (
                        item.extendedprice,
                        discounted(&item),
                        discounted(&item) * (100 + item.tax),
                    );
                    Some((
                        (item.returnflag, item.linestatus),
                        (prices, item.quantity, item.discount, 1_i64),
                    ))
                })
                .count_total()
                .map(|(_, ((_, revenue, _), ..))| revenue),
            3 => {
                let (input, fixed) = scope.new_collection::<(i64, (i64, i64)), i64>();
                orders = Some(input);
                items
                    .filter(|item| item.shipdate > 19_950_315)
                    .explode(|item| Some(((item.orderkey, ()), (discounted(&item), 1_i64))))
                    .join_map(fixed, |&key, (), &order| (key, order))
                    .count_total()
                    .map(|(_, (revenue, _))| revenue)
            }
            6 => items
                .filter(|item| {
                    (19_940_101..19_950_101).contains(&item.shipdate)
                        && (5..=7).contains(&item.discount)
                        && item.quantity < 2400
                })
                .explode(|item| Some(((), (item.extendedprice * item.discount, 1_i64))))
                .count_total()
                .map(|((), (revenue, _))| revenue),
            _ => return None,
        };
        let answer = answer.clone();
        let seen = revenues.inspect(move |&(revenue, _, copies)| {
            let Answer { rows, revenue: sum } = answer.get();
            answer.set(Answer {
                rows: rows + copies as i64,
                revenue: sum + i128::from(revenue) * copies as i128,
            });
        });
        Some((input, seen.probe().0))
    })?;
    // Rows that are sent while the dataflow is being built would never arrive.
    if let Some(mut orders) = orders {
        for order in &tpch.orders {
            orders.update((order.orderkey, (order.orderdate, order.shippriority)), 1);
        }
    }
    tpch.items.iter().for_each(|&item| items.update(item, 1));
    let mut dataflow = Dataflow { items, probe, answer, worker };
    dataflow.apply(&[], &[]);
    Some(Box::new(dataflow))
}

impl SqlContender for Dataflow {
    fn apply(&mut self, inserts: &[LineItem], deletes: &[LineItem]) {
        inserts.iter().for_each(|&item| self.items.update(item, 1));
        deletes.iter().for_each(|&item| self.items.update(item, -1));
        self.items.advance_to(self.items.time() + 1);
        self.items.flush();
        self.worker.step_while(|| self.probe.less_than(self.items.time()));
    }

    fn answer(&self) -> Answer {
        self.answer.get()
    }
}
