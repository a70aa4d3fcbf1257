//! Gives a stage the rows that its tables start with: to plan by, and then to load.

use std::cell::RefCell;
use std::collections::HashSet;
use std::iter::repeat_n;
use std::ops::ControlFlow;

use cq_storage::{Dictionary, Meter, Repeats, Rows, Slice};
use cq_syntax::{Mark, RelationId};
use cq_viewtree::{Inputs, Treatment, Tree, Visit};

use crate::define::definition::Definition;
use crate::error::Error;
use crate::planning::statistics::Data;
use crate::update::reader::{Purpose, Reader};
use crate::update::requests::Request;
use crate::update::store::Store;
use crate::update::table::{BLOCK, Contents, Table};

/// Where a table's rows are to be once it is loaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Keeper {
    Table,
    /// The view tree of its first reader.
    Tree,
    /// Nobody has to, unless some join can be cut short.
    Nobody,
}

/// Moves a table's listed rows into a store, freeing them as it goes.
pub(crate) fn fill_store(
    table: &mut Table,
    meter: &mut Meter,
    mut stored: impl FnMut(Slice<'_>, &[i8]),
) -> Store {
    let mut store = Store::new(&table.schema, &table.layout);
    let Contents::Listed(all) = std::mem::replace(&mut table.contents, Contents::Missing) else {
        return store;
    };
    store.reserve(all.iter().map(Rows::len).sum());
    for rows in all {
        for block in rows.all().parts(BLOCK) {
            let kinds = [Request::Insert; BLOCK];
            let weights = &mut [1; BLOCK][..block.len()];
            store.apply(block, &kinds, weights, &mut table.requests.displaced, 0, meter);
            stored(block, weights);
        }
        if meter.must_end() {
            break;
        }
    }
    store
}

/// Reads the tables for one stage.
pub(crate) struct TableInputs<'a> {
    stage: usize,
    definition: &'a Definition,
    tables: &'a mut [Table],
    dictionary: &'a mut Dictionary,
    /// Per table, once it is known; none while the stage is only planned.
    keepers: &'a [Option<Keeper>],
    /// The relations whose computed values have been retained.
    pulled: HashSet<RelationId>,
    /// The relations whose rows go to one place, which holds them. They are freed as they go.
    handed_over: HashSet<RelationId>,
    /// The screening passes over what fails only at some limit, such as the end of the calendar. That shows here.
    pub(crate) failure: Option<Error>,
}

impl<'a> TableInputs<'a> {
    pub(crate) fn new(
        stage: usize,
        definition: &'a Definition,
        tables: &'a mut [Table],
        dictionary: &'a mut Dictionary,
        keepers: &'a [Option<Keeper>],
    ) -> Self {
        Self {
            stage,
            definition,
            tables,
            dictionary,
            keepers,
            pulled: HashSet::new(),
            failure: None,
            handed_over: HashSet::new(),
        }
    }

    fn table_of(&self, relation: RelationId) -> usize {
        self.definition.shape.readings[relation.index()].table.index()
    }

    /// An empty tree that holds the rows of each table that a tree is to keep, if it is the first reader.
    pub(crate) fn new_tree(
        &mut self,
        plan: &cq_vo::Plan,
        is_loaded: &dyn Fn(usize) -> bool,
    ) -> Tree {
        let is_held = |table: &Table| self.keepers[table.schema.id.index()] == Some(Keeper::Tree);
        let relations = || self.definition.shape.core.relations().map(|(relation, _)| relation);
        let treatment = |relation: RelationId| {
            let table = &self.tables[self.table_of(relation)];
            let is_first =
                table.readers[0].stage == self.stage && table.readers[0].relation == relation;
            Treatment {
                held: (is_held(table) && is_first).then_some(table.schema.repeats),
                only_grows: table.schema.only_grows(),
            }
        };
        let treatments: Vec<Treatment> = relations().map(treatment).collect();
        let tree =
            Tree::new(plan, self.definition.measures, &treatments, &self.definition.output.slots);
        // Only the place that holds a set can see that a row comes twice. All others must be spared that.
        for relation in relations() {
            let table =
                &mut self.tables[self.definition.shape.readings[relation.index()].table.index()];
            let is_shared = table.readers.len() > 1 || tree.entrances(relation) > 1;
            if is_held(table) && !is_shared {
                self.handed_over.insert(relation);
            }
            let is_first_use = table.readers.iter().all(|reader| !is_loaded(reader.stage));
            if is_held(table)
                && table.schema.repeats == Repeats::Ignored
                && is_shared
                && is_first_use
            {
                let distinct = fill_store(table, &mut Meter::new(Meter::MAX_LIMIT), |_, _| {});
                table.contents = Contents::Listed(distinct.blocks(BLOCK).collect());
            }
        }
        tree
    }
}

impl Inputs for TableInputs<'_> {
    fn expected_rows(&self, relation: RelationId) -> usize {
        match &self.tables[self.table_of(relation)].contents {
            Contents::Listed(all) => all.iter().map(Rows::len).sum(),
            Contents::Stored(store) => store.len(),
            Contents::Missing | Contents::Held | Contents::Forgotten => 0,
        }
    }

    fn pull(&mut self, relation: RelationId, visit: Visit<'_>) {
        let Table { schema, layout, contents, readers, .. } =
            &mut self.tables[self.definition.shape.readings[relation.index()].table.index()];
        // The rows that are kept are those that some reader accepts.
        let purpose = if readers.len() == 1 { Purpose::ReplayAccepted } else { Purpose::Replay };
        let is_own =
            |reader: &&mut Reader| reader.stage == self.stage && reader.relation == relation;
        let reader = readers.iter_mut().find(is_own).expect("each relation has a reader");
        let is_first_pull = self.pulled.insert(relation);
        let mut pass_on = |rows: &Rows| {
            rows.all().parts(BLOCK).try_for_each(|block| {
                if let Err(error) =
                    reader.read(block, repeat_n(1, block.len()), purpose, layout, self.dictionary)
                {
                    self.failure.get_or_insert_with(|| schema.blame(error));
                    return ControlFlow::Break(());
                }
                if is_first_pull {
                    reader.count_uses(self.dictionary);
                }
                visit(reader.block(block))
            })
        };
        _ = match contents {
            Contents::Listed(all) if self.handed_over.contains(&relation) => {
                all.drain(..).try_for_each(|rows| pass_on(&rows))
            }
            Contents::Listed(all) => all.iter().try_for_each(pass_on),
            Contents::Stored(store) => store.blocks(BLOCK).try_for_each(|rows| pass_on(&rows)),
            Contents::Missing | Contents::Held | Contents::Forgotten => ControlFlow::Continue(()),
        };
    }
}

impl Data for RefCell<TableInputs<'_>> {
    fn len(&self, relation: RelationId) -> usize {
        self.borrow().expected_rows(relation)
    }

    fn scan(&self, relation: RelationId, visit: Visit<'_>) -> Option<()> {
        let mut inputs = self.borrow_mut();
        let table = &inputs.tables[inputs.table_of(relation)];
        match (table.schema.mark, &table.contents) {
            (_, Contents::Missing) => return None,
            (Mark::Dynamic, _) if inputs.expected_rows(relation) == 0 => return None,
            // Its values are counted when it is loaded, and none is freed before that.
            (Mark::Dynamic, _) => inputs.pulled.insert(relation),
            // Transition systems keep what they read here, and an earlier visit may have stopped short.
            (Mark::Static, _) => inputs.pulled.remove(&relation),
        };
        inputs.pull(relation, visit);
        Some(())
    }
}
