//! Window functions. It keeps each partition in order, and computes those that a step touches again.
//!
//! Under a filter on a rank, only the first rows of a partition are read, so that is a top-k per group.

use std::borrow::Cow;
use std::collections::BTreeMap;

use cq_storage::{Meter, steps};
use cq_syntax::{Expr, Window, WindowFunction};
use cq_value::{Type, Value};

use crate::update::frames::Sorted;
use crate::update::ranking::{Net, Ranked, SortValue, add_copies};

#[derive(Debug)]
pub(crate) struct Windows {
    window: Window,
    /// Per column of the part.
    types: Vec<Type>,
    partitions: BTreeMap<Vec<Value>, Net<Ranked>>,
    /// What the current step has put in, to undo it.
    given: Vec<(Vec<Value>, i128)>,
}

impl Windows {
    pub(crate) fn new(window: Window, types: Vec<Type>) -> Self {
        Self { window, types, partitions: BTreeMap::new(), given: Vec::new() }
    }

    fn partition_of(&self, row: &[Value]) -> Vec<Value> {
        self.window.partition.iter().map(|&column| row[column].clone().key()).collect()
    }

    /// Takes in the changes of the part, and returns those of the result.
    pub(crate) fn change(
        &mut self,
        changes: Vec<(Vec<Value>, i128)>,
        meter: &mut Meter,
    ) -> Result<Net<Vec<Value>>, cq_value::Error> {
        let mut touched: Vec<Vec<Value>> =
            changes.iter().map(|(row, _)| self.partition_of(row)).collect();
        touched.sort();
        touched.dedup();
        let mut net = Net::new();
        self.add_results(&touched, -1, &mut net)?;
        for (row, copies) in changes {
            self.count(row.clone(), copies, meter);
            self.given.push((row, copies));
        }
        self.add_results(&touched, 1, &mut net)?;
        net.retain(|_, copies| *copies != 0);
        Ok(net)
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
        add_copies(rows, Cow::Owned(ranked), copies, meter);
        if rows.is_empty() {
            self.partitions.remove(&key);
        }
    }

    fn add_results(
        &self,
        partitions: &[Vec<Value>],
        sign: i128,
        net: &mut Net<Vec<Value>>,
    ) -> Result<(), cq_value::Error> {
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
            let values: Vec<Vec<Value>> = values.collect::<Result<_, _>>()?;
            for position in 0..shown {
                let own = values.iter().map(|column| &column[position]);
                *net.entry(own.chain(sorted.row(position)).cloned().collect()).or_default() += sign;
            }
        }
        Ok(())
    }

    pub(crate) fn commit(&mut self) {
        self.given = Vec::new();
    }

    /// The table that it feeds is undone by its own log.
    pub(crate) fn roll_back(&mut self, meter: &mut Meter) {
        for (row, copies) in std::mem::take(&mut self.given).into_iter().rev() {
            self.count(row, -copies, meter);
        }
    }
}
