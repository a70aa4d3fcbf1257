//! Differential dataflow, on one worker, with a hand-picked join order for each workload.

use std::cell::Cell;
use std::rc::Rc;

use cq_benches::{Contender, Digest, Key, Mode, Row, Update, Workload};
use differential_dataflow::input::{Input, InputSession};
use differential_dataflow::operators::ThresholdTotal;
use differential_dataflow::{ExchangeData, VecCollection};
use timely::communication::Allocator;
use timely::dataflow::ProbeHandle;
use timely::worker::Worker;

pub(crate) struct Dataflow<K: ExchangeData> {
    /// `None` once a static input is closed.
    inputs: Vec<Option<InputSession<u64, Row<K>, isize>>>,
    probe: ProbeHandle<u64>,
    time: u64,
    digest: Rc<Cell<Digest>>,
    worker: Worker,
}

type Table<'a, D> = VecCollection<'a, u64, D, isize>;

fn pairs<'a, K: ExchangeData>(table: &Table<'a, Row<K>>) -> Table<'a, (K, K)> {
    table.clone().map(|[a, b, ..]| (a, b))
}

fn keys<'a, K: ExchangeData>(table: &Table<'a, Row<K>>) -> Table<'a, K> {
    table.clone().map(|[a, ..]| a)
}

/// The result, as its cells' bits and their number.
fn query<'a, K: Key + ExchangeData>(
    name: &str,
    t: &[Table<'a, Row<K>>],
) -> Table<'a, ([u64; 4], usize)> {
    fn row<K: Key, const N: usize>(cells: [&K; N]) -> ([u64; 4], usize) {
        (std::array::from_fn(|at| cells.get(at).map_or(0, |cell| cell.bits())), N)
    }
    let flip = |(a, b): (K, K)| (b, a);
    match name {
        "W2" => pairs(&t[0]).join_map(pairs(&t[1]), |a, b, c| row([a, b, c])),
        "star" => t[0]
            .clone()
            .map(|[s, i, d, c]| (s, (i, d, c)))
            .join_map(pairs(&t[1]), |_, (i, d, c), r| {
                (i.clone(), (r.clone(), d.clone(), c.clone()))
            })
            .join_map(pairs(&t[2]), |_, (r, d, c), k| {
                (d.clone(), (r.clone(), k.clone(), c.clone()))
            })
            .join_map(pairs(&t[3]), |_, (r, k, c), m| {
                (c.clone(), (r.clone(), k.clone(), m.clone()))
            })
            .join_map(pairs(&t[4]), |_, (r, k, m), g| row([r, k, m, g]))
            .distinct_total(),
        "tpch-3" => t[1]
            .clone()
            .map(|[o, c, d, _]| (c, (o, d)))
            .semijoin(keys(&t[2]))
            .map(|(_, order)| order)
            .semijoin(keys(&t[0]).distinct_total())
            .map(|(o, d)| row([&o, &d])),
        "tpch-5" => {
            let orders = pairs(&t[1])
                .map(flip)
                .join_map(pairs(&t[2]).map(flip).semijoin(keys(&t[4])).map(flip), |_, o, n| {
                    (o.clone(), n.clone())
                });
            let items = t[0]
                .clone()
                .map(|[o, s, l, _]| (o, (s, l)))
                .join_map(orders, |o, (s, l), n| ((s.clone(), n.clone()), (o.clone(), l.clone())));
            items.semijoin(pairs(&t[3])).map(|((s, n), (o, l))| row([&o, &l, &s, &n]))
        }
        "Q2" => {
            let reach = pairs(&t[1])
                .map(flip)
                .join_map(pairs(&t[2]), |_, a, c| (a.clone(), c.clone()))
                .distinct_total();
            pairs(&t[0])
                .map(flip)
                .semijoin(keys(&t[3]))
                .map(flip)
                .join_map(reach, |a, d, c| row([a, c, d]))
        }
        "path" => pairs(&t[0])
            .map(flip)
            .join_map(pairs(&t[1]), |b, a, c| (c.clone(), (a.clone(), b.clone())))
            .join_map(pairs(&t[2]), |c, (a, b), d| row([a, b, c, d])),
        "triangle" => pairs(&t[0])
            .map(flip)
            .join_map(pairs(&t[0]), |b, a, c| ((a.clone(), c.clone()), b.clone()))
            .semijoin(pairs(&t[0]))
            .map(|((a, c), b)| row([&a, &b, &c])),
        _ => pairs(&t[1])
            .semijoin(keys(&t[0]).distinct_total())
            .map(flip)
            .join_map(pairs(&t[2]), |b, a, c| row([a, b, c])),
    }
}

impl<K: Key + ExchangeData> Dataflow<K> {
    fn advance(&mut self) {
        self.time += 1;
        self.inputs.iter_mut().flatten().for_each(|input| input.advance_to(self.time));
    }

    fn wait(&mut self) {
        self.advance();
        self.inputs.iter_mut().flatten().for_each(InputSession::flush);
        self.worker.step_while(|| self.probe.less_than(&self.time));
    }
}

impl<K: Key + ExchangeData> Contender for Dataflow<K> {
    type Key = K;

    fn runs(workload: &Workload, mode: Mode) -> bool {
        workload.is_text() == K::TEXT && matches!(mode, Mode::Feed(_))
    }

    fn load(workload: &Workload, tables: &[Vec<Row<K>>]) -> Self {
        let mut worker = Worker::new(
            timely::WorkerConfig::default(),
            Allocator::Thread(Default::default()),
            None,
        );
        let digest = Rc::new(Cell::new(Digest::default()));
        let (inputs, probe) = worker.dataflow::<u64, _, _>(|scope| {
            let (inputs, collections): (Vec<_>, Vec<_>) =
                tables.iter().map(|_| scope.new_collection()).unzip();
            let digest = digest.clone();
            let seen =
                query(workload.name, &collections).inspect(move |((cells, width), _, copies)| {
                    let mut sum = digest.get();
                    sum.include(cells[..*width].iter().copied(), *copies as i64);
                    digest.set(sum);
                });
            (inputs, seen.probe().0)
        });
        let filled = inputs.into_iter().zip(tables).zip(workload.dynamic()).map(
            |((mut input, rows), dynamic)| {
                rows.iter().for_each(|row| input.insert(row.clone()));
                dynamic.then_some(input)
            },
        );
        let mut dataflow = Self { inputs: filled.collect(), probe, time: 0, digest, worker };
        dataflow.wait();
        dataflow
    }

    fn apply(&mut self, updates: &[Update<K>], mode: Mode) {
        for Update { relation, insert, row } in updates {
            self.inputs[*relation]
                .as_mut()
                .expect("a dynamic input")
                .update(row.clone(), if *insert { 1 } else { -1 });
            if mode == Mode::Feed(1) {
                self.advance();
            }
        }
        self.wait();
    }

    fn digest(&mut self) -> Digest {
        self.digest.get()
    }
}
