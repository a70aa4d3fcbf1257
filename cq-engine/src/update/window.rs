//! Window functions. It keeps each partition in order, and computes those that a step touches again.
//!
//! Under a filter on a rank, only the first rows of a partition are read, so that is a top-k per group.

use std::collections::BTreeMap;

use cq_block::Codec;
use cq_storage::{Meter, Weight, WeightedSlice, steps};
use cq_syntax::{Expr, Window, WindowFunction};
use cq_value::{Type, Value};

use crate::update::frames::Sorted;
use crate::update::life_cycle::LifeCycle;
use crate::update::operator::{Inlet, Operator};
use crate::update::ranking::{Net, Ranked, SortValue, add_copies};
use crate::update::resources::{Resources, Worker};

#[derive(Debug)]
pub(crate) struct Windows {
    window: Window,
    /// Per column of the part.
    types: Vec<Type>,
    /// Per column of its table.
    codecs: Vec<Codec>,
    partitions: BTreeMap<Vec<Value>, Net<Ranked>>,
    /// The changes that wait for the end of the step, and the memory that they will take.
    pending: Vec<(Vec<Value>, i128)>,
    pending_bytes: usize,
    /// What the current step has put in, to undo it.
    given: Vec<(Vec<Value>, i128)>,
}

impl Windows {
    pub(crate) fn new(window: Window, types: Vec<Type>, codecs: Vec<Codec>) -> Self {
        Self {
            window,
            types,
            codecs,
            partitions: BTreeMap::new(),
            pending: Vec::new(),
            pending_bytes: 0,
            given: Vec::new(),
        }
    }

    fn partition_of(&self, row: &[Value]) -> Vec<Value> {
        self.window.partition.iter().map(|&column| row[column].clone().key()).collect()
    }

    /// Takes in the changes of the part, and returns those of the result.
    fn change(&mut self, changes: Vec<(Vec<Value>, i128)>, meter: &mut Meter) -> Net<Vec<Value>> {
        let mut touched: Vec<Vec<Value>> =
            changes.iter().map(|(row, _)| self.partition_of(row)).collect();
        touched.sort();
        touched.dedup();
        let mut net = Net::new();
        self.add_results(&touched, -1, &mut net);
        for (row, copies) in changes {
            self.count(row.clone(), copies, meter);
            self.given.push((row, copies));
        }
        self.add_results(&touched, 1, &mut net);
        net.retain(|_, copies| *copies != 0);
        net
    }

    fn count(&mut self, row: Vec<Value>, copies: i128, meter: &mut Meter) {
        let key = self.partition_of(&row);
        let keys = self.window.order.iter().map(|key| {
            let Expr::Variable(column) = key.expr else {
                unreachable!("a window sorts by columns")
            };
            SortValue::new(row[column].clone(), self.types[column], key.descending, key.nulls_first)
        });
        let ranked = Ranked { keys: keys.collect(), row };
        let rows = self.partitions.entry(key.clone()).or_default();
        add_copies(rows, ranked, copies, meter);
        if rows.is_empty() {
            self.partitions.remove(&key);
        }
    }

    fn add_results(&self, partitions: &[Vec<Value>], sign: i128, net: &mut Net<Vec<Value>>) {
        let Window { calls, cut, .. } = &self.window;
        let reads_later_rows = calls.iter().any(|call| !call.function.is_rank());
        for rows in partitions.iter().filter_map(|key| self.partitions.get(key)) {
            let mut sorted = Sorted::default();
            let mut shown = 0;
            for row in rows.iter().flat_map(|(row, &copies)| (0..copies).map(move |_| row)) {
                steps::tick();
                sorted.push(row);
                let is_shown = cut.is_none_or(|cut| {
                    let function: WindowFunction = calls[cut.call].function;
                    sorted.rank(function, sorted.len() - 1) <= cut.most
                });
                shown += usize::from(is_shown);
                if !is_shown && !reads_later_rows {
                    break;
                }
            }
            let values = calls.iter().map(|call| sorted.compute(call, shown, &self.types));
            let values: Vec<Vec<Value>> = values.collect();
            for position in 0..shown {
                let own = values.iter().map(|column| &column[position]);
                *net.entry(own.chain(sorted.row(position)).cloned().collect()).or_default() += sign;
            }
        }
    }
}

impl Operator for Windows {
    fn take(
        &mut self,
        _: usize,
        rows: WeightedSlice<'_>,
        _: &mut Inlet<'_>,
        worker: &mut Worker<'_, '_>,
    ) {
        for (row, weight) in rows.iter() {
            let cells = self.codecs[self.window.calls.len()..].iter().zip(row);
            let row =
                Vec::from_iter(cells.map(|(codec, &word)| codec.decode(word, worker.dictionary)));
            // Each copy has a place of its own in its partition.
            let copies = usize::try_from(weight.unsigned_abs()).unwrap_or(usize::MAX);
            let bytes =
                copies.saturating_mul(size_of::<Value>()).saturating_add(size_of_val(&row[..]));
            self.pending_bytes = self.pending_bytes.saturating_add(bytes);
            self.pending.push((row, weight.into()));
        }
    }

    fn finish(&mut self, table: &mut Inlet<'_>, worker: &mut Worker<'_, '_>) {
        let changes = std::mem::take(&mut self.pending);
        let mut words = Vec::new();
        for (row, copies) in self.change(changes, worker.meter) {
            words.clear();
            words.extend(
                self.codecs
                    .iter()
                    .zip(&row)
                    .map(|(codec, cell)| codec.encode(cell, &mut worker.dictionary)),
            );
            // The copies have been counted one by one, so they fit.
            table.push(&words, copies as Weight);
        }
    }

    fn pending_bytes(&self) -> usize {
        self.pending_bytes
    }
}

impl LifeCycle for Windows {
    fn commit(&mut self, _: &mut Resources) {
        self.pending = Vec::new();
        self.pending_bytes = 0;
        self.given = Vec::new();
    }

    /// The table that it feeds is undone by its own log.
    fn roll_back(&mut self, resources: &mut Resources) {
        for (row, copies) in std::mem::take(&mut self.given).into_iter().rev() {
            self.count(row, -copies, &mut resources.meter);
        }
        self.commit(resources);
    }
}
