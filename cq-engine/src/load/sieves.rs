//! Carries the conditions on static tables through the joins, to the dynamic tables of every stage.
//!
//! In `part JOIN lineitem USING (partkey) WHERE part.size = 1`, the keys of the parts that are left make a sieve, and the
//! reader of `lineitem` passes on only the rows that get through it. If a derived table is sieved by a column, then so
//! are the stages that compute that column. A table still stores all its rows, since a static one may be replaced.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use cq_block::Codec;
use cq_plan::{Definition, Origin};
use cq_storage::Word;
use cq_syntax::{Atom, AtomId, Operator, RelationId, VarId};
use cq_viewtree::{Block, Inputs};

use crate::load::inputs::{ShardInputs, Supply, Uncounted};
use crate::update::intake::Intake;
use crate::update::resources::Resources;
use crate::update::sieve::Sieve;
use crate::update::table::{Contents, ReaderId, Table};

/// A sieve is made only from a table that has lost a quarter of its rows, or of those that its last sieve was made from.
const MOST_LEFT: f64 = 0.75;

/// What restricts a variable of a stage.
#[derive(Clone)]
struct Restriction {
    variable: VarId,
    sieve: Arc<Sieve>,
    /// The static atom that it comes from. None if it comes from the stage's reader.
    source: Option<AtomId>,
}

/// All that sieves are made from, and put on.
pub(crate) struct Sieving<'a> {
    pub(crate) definitions: &'a [Definition],
    pub(crate) tables: &'a [Table],
    /// Per stage and relation.
    pub(crate) intakes: &'a mut [Vec<Intake>],
    /// Per table of the user's, its rows before any condition.
    pub(crate) given: &'a [usize],
    pub(crate) resources: &'a mut Resources,
}

impl Sieving<'_> {
    /// Gives the readers their sieves. The first stages are the user's `views`, and each origin comes after those that it reads.
    pub(crate) fn run(&mut self, views: usize, origins: &[Origin]) {
        for stage in 0..views {
            self.sieve_stage(stage, Vec::new());
        }
        for origin in origins.iter().rev() {
            for &part in &origin.parts {
                self.sieve_stage(part, self.inherited(origin, part));
            }
            if let (Operator::Pad { .. }, &[_, keys]) =
                (&origin.derivation.operator, &origin.parts[..])
                && let Some(ReaderId { stage, relation }) = self.asker(origin, keys)
            {
                let sieves = self.intakes[stage][relation.index()].reader.sieves.clone();
                self.intakes[keys][0].reader.sieves.extend(sieves);
            }
        }
    }

    /// The relation that the keys of a pad are wanted for, if their stage just lists some of its columns. A row of it that
    /// is sieved out then needs to wish for nothing.
    fn asker(&self, pad: &Origin, keys: usize) -> Option<ReaderId> {
        let [ReaderId { stage, relation: padded }] = self.tables[pad.table].readers[..] else {
            return None;
        };
        let Definition { shape: listing, output, .. } = &self.definitions[keys];
        let [(listed, _)] = Vec::from_iter(listing.core.atoms())[..] else { return None };
        let key_columns = (0..output.columns.len())
            .map(|key| column_of(&self.definitions[keys], listed, output.variable(key)?));
        let key_columns: Vec<usize> = key_columns.collect::<Option<_>>()?;

        let reader = &self.definitions[stage];
        let core = &reader.shape.core;
        let [(padded, _)] = Vec::from_iter(core.atoms_of(padded))[..] else { return None };
        let asks = |&(id, atom): &(AtomId, &Atom)| {
            let reading = &reader.shape.readings[atom.relation().index()];
            let joins_on = |(key, &column): (usize, &usize)| {
                let columns = |variable| [id, padded].map(|atom| column_of(reader, atom, variable));
                atom.variables().any(|variable| columns(variable) == [Some(column), Some(key)])
            };
            reading.table == listing.readings[0].table
                && listing.readings[0].subsumes(reading)
                && key_columns.iter().enumerate().all(joins_on)
        };
        core.atoms().find(asks).map(|(_, atom)| ReaderId { stage, relation: atom.relation() })
    }

    /// The restrictions that the one reader of a derived table puts on one of its parts.
    fn inherited(&self, origin: &Origin, part: usize) -> Vec<Restriction> {
        let table = &self.tables[origin.table];
        let output = &self.definitions[part].output;
        let [ReaderId { stage, relation }] = table.readers[..] else { return Vec::new() };
        let reader = &self.intakes[stage][relation.index()].reader;
        // Leaving out the rows with some value of these columns changes no other row.
        let separating_columns = match &origin.derivation.operator {
            _ if output.select.is_limited() => 0,
            Operator::Union => output.columns.len(),
            Operator::Pad { defaults } => table.schema.value_columns().len() - defaults.len(),
            Operator::Unit | Operator::Series { .. } | Operator::Window(_) => 0,
        };
        let mut restrictions = Vec::new();
        for column in 0..separating_columns {
            let Some(variable) = output.programs[column]
                .as_input()
                .filter(|&input| input < output.variables)
                .map(VarId::new)
            else {
                continue;
            };
            if output.spelled.contains(&column)
                || output.codec(variable) != Codec::new(table.schema.columns[column].ty())
            {
                continue;
            }
            let on_column = reader
                .sieves
                .iter()
                .filter(|(position, _)| table.layout.position(column) == Some(*position));
            restrictions.extend(on_column.map(|(_, sieve)| Restriction {
                variable,
                sieve: sieve.clone(),
                source: None,
            }));
        }
        restrictions
    }

    fn sieve_stage(&mut self, stage: usize, mut restrictions: Vec<Restriction>) {
        self.reduce_static_atoms(stage, &mut restrictions);
        let shape = &self.definitions[stage].shape;
        for restriction in restrictions.iter().filter(|restriction| restriction.source.is_some()) {
            self.resources.meter.add(restriction.sieve.bytes());
        }
        for (id, atom) in shape.core.atoms() {
            // Atoms that share a reader may need different rows.
            if !shape.core.relation_of(id).is_dynamic()
                || shape.core.atoms_of(atom.relation()).count() > 1
            {
                continue;
            }
            let reading = &shape.readings[atom.relation().index()];
            let layout = &self.tables[reading.table.index()].layout;
            let reader = &mut self.intakes[stage][atom.relation().index()].reader;
            for (variable, output) in atom.variables().zip(&reading.outputs) {
                let Some(position) = output.as_input().and_then(|column| layout.position(column))
                else {
                    continue;
                };
                let on_variable =
                    restrictions.iter().filter(|restriction| restriction.variable == variable);
                reader
                    .sieves
                    .extend(on_variable.map(|restriction| (position, restriction.sieve.clone())));
            }
        }
    }

    /// Lets each static atom restrict its variables to the values of its rows that the others let pass, for as long as
    /// that gains much. An atom's rows shrink by a factor each time, so there are few rounds.
    fn reduce_static_atoms(&mut self, stage: usize, restrictions: &mut Vec<Restriction>) {
        let shape = &self.definitions[stage].shape;
        // Per static atom of a table that is there, the rows that it was last known to have.
        let mut known_rows = BTreeMap::new();
        for (id, atom) in
            shape.core.atoms().filter(|(id, _)| !shape.core.relation_of(*id).is_dynamic())
        {
            let table = shape.readings[atom.relation().index()].table.index();
            if let (Some(&given), Contents::Listed(_)) =
                (self.given.get(table), &self.tables[table].contents)
            {
                known_rows.insert(id, given);
            }
        }
        let mut pending = Vec::from_iter(known_rows.keys().copied());
        while let Some(id) = pending.pop() {
            let Some(columns) = self.columns_left(stage, id, restrictions) else { continue };
            let rows = columns.first().map_or(0, Vec::len);
            if rows as f64 >= known_rows[&id] as f64 * MOST_LEFT {
                continue;
            }
            known_rows.insert(id, rows);
            restrictions.retain(|restriction| restriction.source != Some(id));
            for (variable, words) in shape.core.atom(id).variables().zip(columns) {
                let holders = shape.core.atoms().filter(|(other, atom)| {
                    *other != id && atom.variables().any(|held| held == variable)
                });
                let holders = Vec::from_iter(holders.map(|(other, _)| other));
                if !holders.is_empty() {
                    restrictions.push(Restriction {
                        variable,
                        sieve: Arc::new(Sieve::new(&words)),
                        source: Some(id),
                    });
                }
                pending.retain(|other| !holders.contains(other));
                pending.extend(holders.into_iter().filter(|other| known_rows.contains_key(other)));
            }
        }
    }

    /// Per variable of a static atom, its words in the rows that pass the other atoms' sieves. None if nothing could
    /// rule out any row.
    fn columns_left(
        &mut self,
        stage: usize,
        id: AtomId,
        restrictions: &[Restriction],
    ) -> Option<Vec<Vec<Word>>> {
        let definition = &self.definitions[stage];
        let atom = definition.shape.core.atom(id);
        let mut sieves = Vec::new();
        for restriction in restrictions.iter().filter(|restriction| restriction.source != Some(id))
        {
            let column = atom.variables().position(|variable| variable == restriction.variable);
            sieves.extend(column.map(|column| (column, &restriction.sieve)));
        }
        if sieves.is_empty() && !definition.shape.readings[atom.relation().index()].has_condition()
        {
            return None;
        }
        let mut columns = vec![Vec::new(); atom.variables().count()];
        let intake = &mut self.intakes[stage][atom.relation().index()];
        let supply = Supply::new(&self.tables[intake.table], Uncounted::Nothing);
        let mut gather = |block: Block<'_>| {
            for (row, _) in
                block.rows.iter().zip(&*block.weights).filter(|(_, weight)| **weight != 0)
            {
                if sieves.iter().all(|(column, sieve)| sieve.passes(row[block.columns[*column]])) {
                    for (words, &position) in columns.iter_mut().zip(block.columns) {
                        words.push(row[position]);
                    }
                }
            }
            ControlFlow::Continue(())
        };
        self.resources.alone(|worker| {
            let mut inputs = ShardInputs {
                intakes: std::slice::from_mut(intake),
                supplies: &mut [supply],
                failures: &mut Vec::new(),
                dictionary: worker.dictionary,
            };
            inputs.pull(RelationId::new(0), &mut gather);
        });
        Some(columns)
    }
}

/// The column of its table that an atom takes a variable from, just as it is.
fn column_of(definition: &Definition, atom: AtomId, variable: VarId) -> Option<usize> {
    let atom = definition.shape.core.atom(atom);
    let position = atom.variables().position(|held| held == variable)?;
    definition.shape.readings[atom.relation().index()].outputs[position].as_input()
}
