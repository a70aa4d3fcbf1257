//! Turns the changes of some stages into those of a derived table.
//!
//! Each of these is a real change, so the table needs to keep no rows.

use cq_block::{Codec, Layout};
use cq_storage::{Dictionary, Meter, NULL, Rows, Stop, Word};
use cq_syntax::Operator;
use cq_value::{Program, Value};

use crate::define::catalog::Origin;
use crate::define::schema::Schema;
use crate::error::Error;
use crate::list::listing::{TakeRow, all_unranked, changes_unranked};
use crate::update::limits::table_too_large;
use crate::update::pad::Pad;
use crate::update::stage::Stage;
use crate::update::window::Windows;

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

impl Flow {
    /// Takes a word for each column, and keeps those that the table stores.
    fn add(&mut self, words: &[Word], copies: i128, layout: &Layout) {
        let rows = if copies > 0 { &mut self.inserted } else { &mut self.deleted };
        for _ in 0..copies.unsigned_abs() {
            let stored = rows.push_filled(NULL);
            for (column, &word) in words.iter().enumerate() {
                if let Some(position) = layout.position(column) {
                    stored[position] = word;
                }
            }
        }
    }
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
        schema: &Schema,
        layout: &Layout,
        dictionary: &mut Dictionary,
        meter: &mut Meter,
    ) -> Result<Flow, Error> {
        // Every copy of a row is passed on by itself, and their number is not bounded by any view.
        let free_words = meter.limit().saturating_sub(meter.used()) / size_of::<Word>();
        let mut room = (free_words / layout.width().max(1)) as u128;
        let mut passed = Vec::new();
        for &part in &self.origin.parts {
            let mut rows = Vec::new();
            read(stage(part), taken, dictionary, meter.stop.clone(), &mut |row, copies| {
                let cost = copies.unsigned_abs().saturating_add(4 * row.len() as u128);
                room =
                    room.checked_sub(cost).ok_or_else(|| table_too_large(&schema.name, meter))?;
                rows.push((row, copies));
                Ok(())
            })?;
            if let Memory::Window(windows) = &mut self.memory {
                let results = windows.change(rows, meter).map_err(|cause| schema.invalid(cause))?;
                rows = Vec::from_iter(results);
            }
            passed.push(rows);
        }

        let mut flow =
            Flow { deleted: Rows::new(layout.width()), inserted: Rows::new(layout.width()) };
        if taken == Taken::Rows {
            self.give_own_rows(&mut flow, layout, dictionary);
        }
        let mut words = Vec::new();
        for (part, rows) in passed.into_iter().enumerate() {
            for (row, copies) in rows {
                let cells = row.iter().zip(&self.codecs);
                words.clear();
                words.extend(cells.map(|(cell, codec)| codec.encode(cell, dictionary)));
                match &mut self.memory {
                    // Its second part lists the keys that must have a row.
                    Memory::Pad(pad) if part > 0 => {
                        pad.count_key(&words, copies, dictionary, meter);
                    }
                    Memory::Pad(pad) => {
                        pad.count_row(&words, copies, dictionary, meter);
                        flow.add(&words, copies, layout);
                    }
                    _ => flow.add(&words, copies, layout),
                }
            }
        }
        if let Memory::Pad(pad) = &mut self.memory {
            pad.flush(&mut |words, copies| flow.add(words, copies, layout), dictionary, meter);
        }
        Ok(flow)
    }

    /// The rows of an operator that has no parts.
    fn give_own_rows(&self, flow: &mut Flow, layout: &Layout, dictionary: &mut Dictionary) {
        match self.origin.derivation.operator {
            Operator::Unit => flow.add(&[], 1, layout),
            Operator::Series { length } => {
                for position in 0..i64::from(length) {
                    flow.add(&[self.codecs[0].encode(&position.into(), dictionary)], 1, layout);
                }
            }
            _ => {}
        }
    }

    /// Whether its operator can refuse a row, as the sum of a window does text.
    pub(crate) fn can_fail(&self) -> bool {
        matches!(self.memory, Memory::Window(_))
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
