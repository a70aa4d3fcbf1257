//! Turns the changes of some views into those of a derived table.
//!
//! Each of these is a real change, so the table needs to keep no rows.

use cq_block::{Codec, Layout};
use cq_storage::{Dictionary, Meter, NULL, Rows, Stop, Word};
use cq_syntax::internal::Operator;
use cq_value::Value;
use cq_value::internal::{CastParts, Program};

use crate::catalog::Origin;
use crate::error::Error;
use crate::limits::table_too_large;
use crate::pad::Pad;
use crate::rows::{TakeRow, all_unranked, changes_unranked};
use crate::schema::Schema;
use crate::stage::Stage;
use crate::window::Windows;

#[derive(Debug)]
pub(crate) struct Derived {
    pub(crate) origin: Origin,
    /// Per column.
    codecs: Vec<Codec>,
    memory: Memory,
}

/// What an operator keeps between steps.
#[derive(Debug)]
enum Memory {
    None,
    Pad(Pad),
    Window(Windows),
}

/// What is taken from the parts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Taken {
    /// All their rows, to load.
    Rows,
    /// The changes of the sealed step.
    Changes,
}

/// Changes of a derived table, as it stores its rows. Those that are deleted must be applied first, so
/// that its key holds throughout.
pub(crate) struct Flow {
    pub(crate) deleted: Rows,
    pub(crate) inserted: Rows,
}

impl Derived {
    pub(crate) fn new(
        origin: Origin,
        schema: &Schema,
        dictionary: &mut Dictionary,
    ) -> Result<Self, Error> {
        let codecs: Vec<Codec> =
            schema.columns.iter().map(|column| Codec::new(column.ty())).collect();
        let mut memory = Memory::None;
        if let Operator::Window(window) = &origin.derivation.operator {
            memory = Memory::Window(Windows::new(window.clone(), origin.part_types.clone()));
        }
        if let Operator::Pad { defaults } = &origin.derivation.operator {
            let key = codecs.len() - defaults.len();
            let mut words = Vec::new();
            for (default, codec) in defaults.iter().zip(&codecs[key..]) {
                let program =
                    Program::compile(default, &|_| unreachable!("a default is a constant"));
                let program = program.map_err(|cause| schema.invalid(cause))?;
                let value = program.as_constant().cloned().unwrap_or_default();
                let value = codec.ty().map_or(value.clone(), |ty| value.equivalent(ty));
                words.push(codec.encode(&value, dictionary));
            }
            dictionary.retain(&words);
            memory = Memory::Pad(Pad::new(key, words));
        }
        Ok(Self { origin, codecs, memory })
    }

    /// Takes the rows or the changes of the parts through the operator.
    pub(crate) fn run<'a>(
        &mut self,
        taken: Taken,
        stage: &dyn Fn(usize) -> &'a Stage,
        table: (&Schema, &Layout),
        dictionary: &mut Dictionary,
        meter: &mut Meter,
    ) -> Result<Flow, Error> {
        let (schema, layout) = table;
        let mut flow =
            Flow { deleted: Rows::new(layout.width()), inserted: Rows::new(layout.width()) };
        // Every copy of a row is passed on by itself, and their number is not bounded by any view.
        let room = meter.limit().saturating_sub(meter.used()) / size_of::<Word>();
        let mut room = (room / layout.width().max(1)) as u128;
        let mut passed = Vec::new();
        for &view in &self.origin.parts {
            let mut rows = Vec::new();
            read(stage(view), taken, dictionary, meter.stop.clone(), &mut |row, copies| {
                let cost = copies.unsigned_abs().saturating_add(4 * row.len() as u128);
                room =
                    room.checked_sub(cost).ok_or_else(|| table_too_large(&schema.name, meter))?;
                rows.push((row, copies));
                Ok(())
            })?;
            if let Memory::Window(windows) = &mut self.memory {
                rows = Vec::from_iter(
                    windows.change(rows, meter).map_err(|cause| schema.invalid(cause))?,
                );
            }
            passed.push(rows);
        }

        let mut give = |words: &[Word], copies: i128| {
            let rows = if copies > 0 { &mut flow.inserted } else { &mut flow.deleted };
            for _ in 0..copies.unsigned_abs() {
                let stored = rows.push_filled(NULL);
                for (column, &word) in words.iter().enumerate() {
                    layout
                        .position(column)
                        .into_iter()
                        .for_each(|position| stored[position] = word);
                }
            }
        };
        match (&self.origin.derivation.operator, taken) {
            (Operator::Unit, Taken::Rows) => give(&[], 1),
            (&Operator::Series { length }, Taken::Rows) => {
                for position in 0..i64::from(length) {
                    give(&[self.codecs[0].encode(&position.into(), dictionary)], 1);
                }
            }
            _ => {}
        }
        let mut words = Vec::new();
        for (part, rows) in passed.into_iter().enumerate() {
            for (row, copies) in rows {
                words.clear();
                words.extend(
                    row.iter()
                        .zip(&self.codecs)
                        .map(|(cell, codec)| codec.encode(cell, dictionary)),
                );
                match &mut self.memory {
                    Memory::Pad(pad) if part > 0 => {
                        pad.count_key(&words, copies, dictionary, meter)
                    }
                    Memory::Pad(pad) => {
                        pad.count_row(&words, copies, dictionary, meter);
                        give(&words, copies);
                    }
                    _ => give(&words, copies),
                }
            }
        }
        if let Memory::Pad(pad) = &mut self.memory {
            pad.flush(&mut give, dictionary, meter);
        }
        Ok(flow)
    }

    pub(crate) fn commit(&mut self) {
        match &mut self.memory {
            Memory::None => {}
            Memory::Pad(pad) => pad.commit(),
            Memory::Window(windows) => windows.commit(),
        }
    }

    pub(crate) fn roll_back(&mut self, dictionary: &mut Dictionary, meter: &mut Meter) {
        match &mut self.memory {
            Memory::None => {}
            Memory::Pad(pad) => pad.roll_back(dictionary, meter),
            Memory::Window(windows) => windows.roll_back(meter),
        }
    }
}

/// Lists what a part gives. A row that is deleted was there before the step.
fn read(
    stage: &Stage,
    taken: Taken,
    dictionary: &Dictionary,
    stop: Stop,
    take: TakeRow<'_>,
) -> Result<(), Error> {
    let output = &stage.definition.output;
    match (&stage.ranking, taken) {
        (Some(ranking), Taken::Rows) => {
            ranking.shown().try_for_each(|(row, copies)| take(row.clone(), copies))
        }
        (Some(ranking), Taken::Changes) => {
            let mut changed = ranking.changes.iter().filter(|(_, copies)| **copies != 0);
            changed.try_for_each(|(row, &copies)| take(row.clone(), copies))
        }
        (None, Taken::Rows) => {
            all_unranked(stage, dictionary, stop, &mut |mut row: Vec<Value>, copies| {
                row.truncate(output.columns.len());
                take(row, copies)
            })
        }
        (None, Taken::Changes) => {
            changes_unranked(stage, dictionary, stop, &mut |mut row: Vec<Value>, copies| {
                row.truncate(output.columns.len());
                take(row, copies)
            })
        }
    }
}
