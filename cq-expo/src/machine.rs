//! Runs the transition systems.

use cq_storage::{Key, Lists, Meter, RowId, Slot, Table, Weight, Word, gather};
use cq_syntax::RelationId;
use cq_threads::Threads;

use crate::blueprint::Witness;
use crate::system::System;
use crate::{Block, Blueprint, Refusal};

/// Fields of a row in `current` and in `outputs`.
pub(crate) const VALUE: usize = 0;
const SLOT: usize = 1;
/// Zero, or the value before the recorded step plus one.
pub(crate) const BEFORE: usize = 2;

/// The transition systems of a query, each in its current state.
#[derive(Debug)]
pub struct Machine {
    pub(crate) blueprint: Blueprint,
    pub(crate) systems: Vec<System>,
    /// Keyed by the unconstrained values and a fact: how many rows give the fact.
    copies: Table,
    /// Keyed by the unconstrained values and a block: its state. An absent one is in state 0.
    current: Table,
    /// What enumeration lists, keyed like `current`. Its value is a state with a result. If all
    /// blocks give the same one result, it is instead how many do, under block 0.
    pub(crate) outputs: Table,
    pub(crate) lists: Lists,
    pub(crate) listed: Slot,
    /// The block that gives each result.
    pub(crate) homes: Vec<usize>,
    count: u128,
    pub(crate) journal: Option<Vec<RowId>>,
    fixed_bytes: usize,
}

impl Machine {
    /// Computes every state's result, blocks in parallel. All dynamic relations start empty.
    pub fn new(blueprint: Blueprint, threads: Threads, meter: &mut Meter) -> Result<Self, Refusal> {
        let tables = blueprint
            .families
            .iter()
            .map(|family| &family.facts)
            .chain([&blueprint.results, &blueprint.witnesses]);
        let fixed_bytes = tables.map(|table| table.len() * table.row_bytes()).sum::<usize>() as u64
            + 8 * blueprint.states()
            + 4 * blueprint.entries();
        let fixed_bytes = usize::try_from(fixed_bytes)
            .ok()
            .filter(|&bytes| bytes <= meter.limit().saturating_sub(meter.used()))
            .ok_or(Refusal::TooLarge)?;
        meter.add(fixed_bytes);

        let mut witnesses = vec![Vec::new(); blueprint.sizes.len()];
        let mut homes = vec![0; blueprint.results.len()];
        for Witness { block, result, mask } in blueprint.witnesses() {
            witnesses[block].push((result, mask));
            homes[result as usize] = if blueprint.constrained.is_empty() { 0 } else { block };
        }
        let systems = threads
            .map(witnesses.into_iter().zip(&blueprint.sizes), |(witnesses, &facts)| {
                System::new(facts, witnesses)
            });
        let table = || Table::new(blueprint.unconstrained.len() + 1, 3);
        let copies = table();
        let current = table();
        let outputs = table();
        let mut machine = Self {
            blueprint,
            systems,
            copies,
            current,
            outputs,
            lists: Lists::default(),
            listed: 0,
            homes,
            count: 0,
            journal: None,
            fixed_bytes,
        };
        if machine.blueprint.families.is_empty() && !machine.systems[0].results(0).is_empty() {
            machine.show(&[0], |_| 1, meter);
        }
        Ok(machine)
    }

    /// Adds one copy of a row if the weight is positive, and else removes one. A row outside the maximum dynamic database changes nothing.
    pub fn update(
        &mut self,
        relation: RelationId,
        row: &[Word],
        weight: Weight,
        meter: &mut Meter,
    ) {
        for family in 0..self.blueprint.families.len() {
            let family = &self.blueprint.families[family];
            if family.relation != relation {
                continue;
            }
            let Some(found) = family.facts.find(&gather(row, &family.constrained)) else {
                continue;
            };
            let number = family.facts.fields(found)[1];
            let mut key = gather(row, &family.unconstrained);
            key.push(number.into());
            let (before, after) = change(
                &mut self.copies,
                &key,
                |copies| if weight > 0 { copies + 1 } else { copies - 1 },
                meter,
            );
            if before == 0 || after == 0 {
                let fact = self.blueprint.facts[number as usize];
                self.transition(key, fact.block, 1 << fact.bit, meter);
            }
        }
    }

    fn transition(&mut self, mut key: Key, block: usize, bit: u32, meter: &mut Meter) {
        let last = key.len() - 1;
        key[last] = block as Word;
        let (before, after) = change(&mut self.current, &key, |state| state ^ bit, meter);
        let [gave, gives] =
            [before, after].map(|state| u32::from(!self.systems[block].results(state).is_empty()));
        if self.blueprint.constrained.is_empty() {
            key[last] = 0;
            self.show(&key, |givers| givers + gives - gave, meter);
        } else {
            self.show(&key, |_| after * gives, meter);
        }
    }

    /// The results that an output's value stands for.
    pub(crate) fn results(&self, block: Word, value: u32) -> &[u32] {
        match value {
            0 => &[],
            _ if self.blueprint.families.is_empty() => self.systems[0].results(0),
            _ if self.blueprint.constrained.is_empty() => &[0],
            state => self.systems[block as usize].results(state),
        }
    }

    fn show(&mut self, key: &[Word], value: impl FnOnce(u32) -> u32, meter: &mut Meter) {
        let (row, fresh) = self.outputs.insert(key);
        meter.add(usize::from(fresh) * self.outputs.row_bytes());
        let before = self.outputs.fields(row)[VALUE];
        let slot = self.outputs.fields(row)[SLOT];
        let after = value(before);
        let [old, new] =
            [before, after].map(|value| self.results(key[key.len() - 1], value).len() as u128);
        self.count = self.count + new - old;
        if before == 0 && after != 0 {
            self.lists.push(&mut self.listed, row);
            self.outputs.fields_mut(row)[SLOT] = self.listed;
        } else if before != 0 && after == 0 {
            let moved = self.lists.remove(&mut self.listed, slot);
            self.outputs.fields_mut(moved)[SLOT] = slot;
        }
        let fields = self.outputs.fields_mut(row);
        fields[VALUE] = after;
        match &mut self.journal {
            Some(journal) if fields[BEFORE] == 0 => {
                fields[BEFORE] = before + 1;
                journal.push(row);
            }
            Some(_) => {}
            None => drop_if_zero(&mut self.outputs, row, meter),
        }
    }

    /// The size of the result.
    pub fn count(&self) -> u128 {
        self.count
    }

    /// Starts a step whose changes will be wanted.
    pub fn record(&mut self) {
        self.journal.get_or_insert_default();
    }

    /// Forgets the recorded step.
    pub fn retire(&mut self, meter: &mut Meter) {
        for row in self.journal.take().into_iter().flatten() {
            self.outputs.fields_mut(row)[BEFORE] = 0;
            drop_if_zero(&mut self.outputs, row, meter);
        }
    }

    /// The bytes that it has added to its meter.
    pub fn bytes(&self) -> usize {
        self.fixed_bytes
            + [&self.copies, &self.current, &self.outputs]
                .iter()
                .map(|table| table.len() * table.row_bytes())
                .sum::<usize>()
    }

    /// The number of facts in each block.
    pub fn block_sizes(&self) -> &[usize] {
        self.blueprint.block_sizes()
    }

    /// One block's facts, states and results.
    pub fn block(&self, block: usize) -> Block {
        let Blueprint {
            facts,
            families,
            sizes,
            results,
            constrained,
            unconstrained,
            variables,
            ..
        } = &self.blueprint;
        let spread = |width: usize, positions: &mut dyn Iterator<Item = usize>, words: &[Word]| {
            let mut row = vec![None; width];
            for (position, &word) in positions.zip(words) {
                row[position] = Some(word);
            }
            row
        };
        let facts = facts.iter().filter(|fact| fact.block == block).map(|fact| {
            let family = &families[fact.family];
            (
                family.relation,
                spread(
                    family.constrained.len() + unconstrained.len(),
                    &mut family.constrained.iter().copied(),
                    family.facts.key(fact.row),
                ),
            )
        });
        let tuple = |&result: &u32| {
            spread(
                *variables,
                &mut constrained.iter().map(|variable| variable.index()),
                results.key(RowId(result)),
            )
        };
        Block {
            facts: facts.collect(),
            states: (0..1 << sizes[block])
                .map(|state| self.systems[block].results(state).iter().map(tuple).collect())
                .collect(),
            current: unconstrained.is_empty().then(|| {
                self.current
                    .find(&[block as Word])
                    .map_or(0, |row| self.current.fields(row)[VALUE] as usize)
            }),
        }
    }
}

/// Changes the value under a key, where absent is zero. Returns the old and the new.
fn change(
    table: &mut Table,
    key: &[Word],
    value: impl FnOnce(u32) -> u32,
    meter: &mut Meter,
) -> (u32, u32) {
    let (row, fresh) = table.insert(key);
    meter.add(usize::from(fresh) * table.row_bytes());
    let before = table.fields(row)[VALUE];
    let after = value(before);
    table.fields_mut(row)[VALUE] = after;
    drop_if_zero(table, row, meter);
    (before, after)
}

fn drop_if_zero(table: &mut Table, row: RowId, meter: &mut Meter) {
    if table.fields(row)[VALUE] == 0 {
        table.remove(row);
        meter.remove(table.row_bytes());
    }
}
