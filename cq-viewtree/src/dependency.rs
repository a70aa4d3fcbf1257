//! The values that a key determines in a static atom, by which a leaf widens its rows.

use std::ops::ControlFlow;

use cq_storage::{Meter, Probe, Rows, Table, copy_words};
use cq_syntax::{RelationId, VarId};
use cq_vo::{Plan, Widening};

use crate::block::{Block, Inputs};
use crate::compile::positions;

/// Rows whose lookups are started together.
const TOGETHER: usize = 64;

/// One that adds no value only tells which keys there are.
#[derive(Clone, Debug)]
pub(crate) struct Dependency {
    pub(crate) widening: Widening,
    pub(crate) relation: RelationId,
    /// The positions among the relation's columns of the key, and then of the added values.
    columns: Vec<usize>,
    /// Its payload is the added values.
    pub(crate) table: Table,
}

impl Dependency {
    /// One that is still empty.
    pub(crate) fn new(plan: &Plan, widening: &Widening) -> Self {
        let atom = plan.order.query().atom(widening.via);
        let variables: Vec<VarId> = atom.variables().collect();
        let key = positions(&Vec::from_iter(widening.key.iter()), &variables);
        let added = positions(&Vec::from_iter(widening.added.iter()), &variables);
        Self {
            widening: widening.clone(),
            relation: atom.relation(),
            table: Table::with_payload(key.len(), added.len()),
            columns: [key, added].concat(),
        }
    }

    pub(crate) fn load(&mut self, inputs: &mut dyn Inputs, meter: &mut Meter) {
        self.table.reserve(inputs.expected_rows(self.relation));
        inputs.pull(self.relation, &mut |block| {
            self.fill(&block);
            ControlFlow::Continue(())
        });
        meter.add(self.table.len() * self.table.row_bytes());
    }

    /// Adds the rows of a block. Those with one key agree on the added values, so any stands for all.
    fn fill(&mut self, block: &Block<'_>) {
        let columns: Vec<usize> =
            self.columns.iter().map(|&column| block.columns[column]).collect();
        let mut picked = Rows::new(columns.len());
        for (row, &weight) in block.rows.iter().zip(&*block.weights) {
            if weight != 0 {
                picked.push(columns.iter().map(|&column| row[column]));
            }
        }
        let mut probes = [Probe::default(); TOGETHER];
        for part in picked.all().parts(TOGETHER) {
            self.table.start(part.iter(), &mut probes[..part.len()]);
            for (row, &probe) in part.iter().zip(&probes) {
                let (key, values) = row.split_at(self.table.width());
                let (row, _) = self.table.insert_probed(key, probe);
                copy_words(self.table.payload_mut(row), values);
            }
        }
    }
}
