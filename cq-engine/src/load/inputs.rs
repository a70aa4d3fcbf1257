//! Gives a stage the rows that its tables start with: to plan by, and then to load.

use std::cell::RefCell;
use std::collections::HashSet;

use cq_plan::{Data, Definition, Fallout};
use cq_storage::{Dictionary, Meter, Repeats, Rows, Slice, Weight};
use cq_syntax::{Mark, RelationId};
use cq_viewtree::{Inputs, Treatment, Tree, Visit};

use crate::load::storing::store_listed;
use crate::update::failures::Failures;
use crate::update::reader::{Purpose, Reader};

use crate::update::table::{BLOCK, Contents, Table, single_copies};

/// Where a table's rows are to be once it is loaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Keeper {
    Table,
    /// The view tree of its first reader.
    Tree,
    /// Nobody has to, unless some join can be cut short.
    Nobody,
}

/// Reads the tables for one stage.
#[derive(Debug)]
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
    /// Those of the rows that have been pulled; `None` while the stage is only planned.
    pub(crate) failures: Option<Failures>,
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
            failures: None,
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
                let distinct = store_listed(table, &mut Meter::new(Meter::MAX_LIMIT), |_, _| {});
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
            Contents::Weighted(rows) => rows.weights.len(),
            Contents::Stored(store) => store.most_rows(),
            Contents::Missing | Contents::Held | Contents::Forgotten => 0,
        }
    }

    fn pull(&mut self, relation: RelationId, visit: Visit<'_>) {
        let Table { contents, readers, .. } =
            &mut self.tables[self.definition.shape.readings[relation.index()].table.index()];
        // The rows that are kept are those that some reader accepts.
        let purpose = if readers.len() == 1 { Purpose::ReplayAccepted } else { Purpose::Replay };
        let is_own =
            |reader: &&mut Reader| reader.stage == self.stage && reader.relation == relation;
        let reader = readers.iter_mut().find(is_own).expect("each relation has a reader");
        let is_first_pull = self.pulled.insert(relation);
        let mut pass_on = |(block, weights): (Slice<'_>, &[Weight])| {
            reader.read(block, weights.iter().copied(), purpose, self.dictionary);
            if is_first_pull {
                reader.count_uses(self.dictionary);
                if let Some(failures) = &mut self.failures {
                    reader.count_failures(failures, self.dictionary);
                }
            }
            visit(reader.block(block))
        };
        _ = match contents {
            Contents::Listed(all) if self.handed_over.contains(&relation) => {
                all.drain(..).try_for_each(|rows| single_copies(&rows).try_for_each(&mut pass_on))
            }
            Contents::Stored(store) => store
                .blocks(BLOCK)
                .try_for_each(|rows| single_copies(&rows).try_for_each(&mut pass_on)),
            listed => listed.listed_blocks().try_for_each(pass_on),
        };
    }
}

/// The tables as the planner samples them. Reading a row uses its reader's buffers, and the planner shares this.
#[derive(Debug)]
pub(crate) struct Sampled<'a>(pub(crate) RefCell<TableInputs<'a>>);

impl Data for Sampled<'_> {
    fn most_rows(&self, relation: RelationId) -> usize {
        self.0.borrow().expected_rows(relation)
    }

    fn scan(&self, relation: RelationId, visit: Visit<'_>) -> Option<()> {
        let mut inputs = self.0.borrow_mut();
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

    fn has_marks(&self, relation: RelationId) -> bool {
        let inputs = self.0.borrow();
        let table = &inputs.tables[inputs.table_of(relation)];
        let mut readers = table.readers.iter();
        let can_mark =
            inputs.definition.shape.readings[relation.index()].fallouts.contains(Fallout::Row);
        // A column that an earlier stage has given is not screened for failures.
        can_mark
            && (!table.schema.fallible.is_empty() || readers.any(|reader| reader.has_met_failures))
    }
}
