//! DBSP, on one worker, for W1, W1-zipf and W2.

use cq_benches::{Contender, Digest, Key, Mode, Row, Update, Workload};
use dbsp::typed_batch::{IndexedZSetReader, SpineSnapshot};
use dbsp::utils::{Tup2, Tup3};
use dbsp::{DBData, DBSPHandle, OrdZSet, OutputHandle, Runtime, ZSetHandle};

pub(crate) struct Circuit<K: DBData> {
    circuit: DBSPHandle,
    inputs: Vec<ZSetHandle<Tup2<K, K>>>,
    output: OutputHandle<SpineSnapshot<OrdZSet<Tup3<u64, u64, u64>>>>,
    digest: Digest,
}

impl<K: Key + DBData> Circuit<K> {
    fn step<'a>(&mut self, updates: impl Iterator<Item = (usize, &'a Row<K>, i64)>) {
        let mut batches = vec![Vec::new(); self.inputs.len()];
        updates.for_each(|(relation, [a, b, ..], weight)| {
            batches[relation].push(Tup2(Tup2(a.clone(), b.clone()), weight))
        });
        self.inputs.iter().zip(&mut batches).for_each(|(input, batch)| input.append(batch));
        self.circuit.transaction().expect("the circuit runs");
        self.output
            .concat()
            .iter()
            .for_each(|(Tup3(a, b, c), (), copies)| self.digest.include([a, b, c], copies));
    }
}

impl<K: Key + DBData> Contender for Circuit<K> {
    type Key = K;

    /// W1-wide is left out: its 80 million result rows would arrive as one batch.
    fn runs(workload: &Workload, mode: Mode) -> bool {
        workload.name.starts_with('W')
            && workload.name != "W1-wide"
            && workload.is_text() == K::TEXT
            && matches!(mode, Mode::Feed(_))
    }

    fn load(_: &Workload, tables: &[Vec<Row<K>>]) -> Self {
        let count = tables.len();
        let (circuit, (inputs, output)) = Runtime::init_circuit(1, move |circuit| {
            let (streams, inputs): (Vec<_>, Vec<_>) =
                (0..count).map(|_| circuit.add_input_zset::<Tup2<K, K>>()).unzip();
            let indexed =
                |table: usize| streams[table].map_index(|Tup2(a, b)| (a.clone(), b.clone()));
            let result = if count == 2 {
                indexed(0).join(&indexed(1), |a, b, c| Tup3(a.bits(), b.bits(), c.bits()))
            } else {
                let present = streams[0].map_index(|Tup2(a, _)| (a.clone(), ())).distinct();
                indexed(1)
                    .join_index(&present, |a, b, ()| Some((b.clone(), a.clone())))
                    .join(&indexed(2), |b, a, c| Tup3(a.bits(), b.bits(), c.bits()))
            };
            // A large transaction takes several steps, and a plain output keeps only the last.
            Ok((inputs, result.accumulate_output()))
        })
        .expect("the circuit is valid");
        let mut loaded = Self { circuit, inputs, output, digest: Digest::default() };
        loaded.step(
            tables
                .iter()
                .enumerate()
                .flat_map(|(relation, rows)| rows.iter().map(move |row| (relation, row, 1))),
        );
        loaded
    }

    fn apply(&mut self, updates: &[Update<K>], mode: Mode) {
        let (Mode::Batch(size) | Mode::Feed(size)) = mode;
        for step in updates.chunks(size) {
            self.step(
                step.iter().map(|update| {
                    (update.relation, &update.row, if update.insert { 1 } else { -1 })
                }),
            );
        }
    }

    fn digest(&mut self) -> Digest {
        self.digest
    }
}
