//! Turns the changes of some stages into those of a derived table.
//!
//! Each of these is a real change, so the table needs to keep no rows.

use cq_block::Codec;
use cq_plan::{Error, OnFailure, Origin};
use cq_storage::{Dictionary, Word};
use cq_syntax::Expr;
use cq_value::Program;

use crate::update::life_cycle::Resources;
use crate::update::limits::table_too_large;
use crate::update::operator::{Inlet, Operator, Union};
use crate::update::outlet::Taken;
use crate::update::pad::Pad;
use crate::update::stage::Stage;
use crate::update::table::Table;
use crate::update::window::Windows;

#[derive(Debug)]
pub(crate) struct Derived {
    pub(crate) origin: Origin,
    pub(crate) operator: Box<dyn Operator>,
    /// As [`Inlet::columns`].
    stored_columns: Vec<Option<usize>>,
}

impl Derived {
    pub(crate) fn new(
        origin: Origin,
        table: &Table,
        dictionary: &mut Dictionary,
    ) -> Result<Self, Error> {
        let Table { schema, layout, .. } = table;
        let codecs =
            Vec::from_iter(schema.value_columns().iter().map(|column| Codec::new(column.ty())));
        let operator: Box<dyn Operator> = match &origin.derivation.operator {
            cq_syntax::Operator::Unit => Box::new(Union { series: 1 }),
            cq_syntax::Operator::Series { length } => Box::new(Union { series: *length }),
            cq_syntax::Operator::Union => Box::new(Union { series: 0 }),
            cq_syntax::Operator::Window(window) => {
                Box::new(Windows::new(window.clone(), origin.part_types.clone(), codecs))
            }
            cq_syntax::Operator::Pad { defaults } => {
                let key = codecs.len() - defaults.len();
                let words = constants(defaults, &codecs[key..], dictionary)
                    .map_err(|cause| schema.invalid(cause))?;
                Box::new(Pad::new(key, words, schema.mark_column.is_some()))
            }
        };
        let column_at = |position: usize| {
            (0..layout.columns()).find(|&column| layout.position(column) == Some(position))
        };
        Ok(Self { origin, operator, stored_columns: (0..layout.width()).map(column_at).collect() })
    }

    /// Takes the rows or the changes of one part through the operator, and into the table's requests.
    pub(crate) fn take(
        &mut self,
        taken: Taken,
        part: usize,
        stage: &mut Stage,
        table: &mut Table,
        on_failure: OnFailure,
        resources: &mut Resources<'_>,
    ) -> Result<(), Error> {
        let mut inlet =
            Inlet { columns: &self.stored_columns, changes: &mut table.requests.changes };
        stage.give(taken, resources, &mut |rows, resources| {
            self.operator.take(part, rows, &mut inlet, resources);
            // The number of these rows is not bounded by any view.
            let bytes =
                size_of_val(inlet.changes.rows.words()) + size_of_val(&inlet.changes.weights[..]);
            let room = resources.meter.limit().saturating_sub(resources.meter.used());
            if bytes.saturating_add(self.operator.pending_bytes()) > room {
                return Err(table_too_large(&table.schema.name, resources.meter));
            }
            Ok(())
        })?;
        if on_failure == OnFailure::Refuse {
            stage.failures.check(resources.dictionary)
        } else {
            Ok(())
        }
    }

    /// It comes after all parts have been [taken](Self::take).
    pub(crate) fn finish(&mut self, table: &mut Table, resources: &mut Resources<'_>) {
        let mut inlet =
            Inlet { columns: &self.stored_columns, changes: &mut table.requests.changes };
        self.operator.finish(&mut inlet, resources);
    }
}

/// The words of some constants, which are retained for good.
fn constants(
    exprs: &[Expr],
    codecs: &[Codec],
    dictionary: &mut Dictionary,
) -> Result<Vec<Word>, cq_value::Error> {
    let mut words = Vec::new();
    for (expr, codec) in exprs.iter().zip(codecs) {
        let program = Program::compile(expr, &|_| unreachable!("a default is a constant"))?;
        let value = program.as_constant().cloned().unwrap_or_default();
        let value = codec.ty().map_or(value.clone(), |ty| value.equivalent(ty));
        words.push(codec.encode(&value, dictionary));
    }
    dictionary.retain(&words);
    Ok(words)
}
