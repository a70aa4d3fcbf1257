//! Turns a logical plan that has been through the passes into a query with stages.

mod assemble;
mod equalities;

use std::collections::HashMap;
use std::sync::Arc;

use cq_syntax::{Cut, Derivation, Error, Operator, Query, Window, unused_name};

use crate::logical::block::{QueryBlock, Scalar};
use crate::logical::derived_table::Kind;
use crate::logical::plan::{LogicalPlan, TableId};
use crate::lower::assemble::{Lowered, assemble};

/// The query of a statement's result.
pub(crate) fn lower(
    plan: &LogicalPlan<'_>,
    name: &str,
    result: &QueryBlock,
) -> Result<Query, Error> {
    Lowering { plan, tables: HashMap::new() }.block(name, result)
}

struct Lowering<'a> {
    plan: &'a LogicalPlan<'a>,
    /// A derived table is lowered once for each filter on a rank that some reader has.
    tables: HashMap<(usize, Option<Cut>), Lowered>,
}

impl Lowering<'_> {
    fn block(&mut self, name: &str, block: &QueryBlock) -> Result<Query, Error> {
        let mut derived = HashMap::new();
        for member in &block.members {
            if let TableId::Derived(table) = self.plan.atoms[member.atom].table {
                derived
                    .insert(member.atom, self.table(table, self.plan.cut_of(block, member.atom))?);
            }
        }
        assemble(self.plan, name, block, &derived)
    }

    fn table(&mut self, table: usize, cut: Option<Cut>) -> Result<Lowered, Error> {
        if let Some(known) = self.tables.get(&(table, cut)) {
            return Ok(known.clone());
        }
        let derived = &self.plan.derived[table];
        let operator = match &derived.kind {
            Kind::Unit => Operator::Unit,
            Kind::Series { length } => Operator::Series { length: *length },
            Kind::Union => Operator::Union,
            Kind::Window(window) => Operator::Window(Window { cut, ..window.clone() }),
            Kind::Pad { defaults, .. } => {
                let constant =
                    |expr: &Scalar| expr.map(|_| unreachable!("a default is a constant"));
                Operator::Pad { defaults: defaults.iter().map(constant).collect() }
            }
        };
        let stem = &derived.table.name;
        let parts = derived
            .parts()
            .into_iter()
            .map(|part| self.block(stem, part))
            .collect::<Result<_, _>>()?;
        let is_taken = |name: &str| {
            self.plan.schema.find(name).is_some()
                || self.tables.values().any(|known| known.name.eq_ignore_ascii_case(name))
        };
        let lowered = Lowered {
            name: unused_name(stem, is_taken),
            derivation: Arc::new(Derivation { operator, parts }),
        };
        self.tables.insert((table, cut), lowered.clone());
        Ok(lowered)
    }
}
