//! From settings and rows to a loaded database.

use std::cell::RefCell;
use std::collections::HashSet;
use std::iter::repeat_n;
use std::ops::ControlFlow;

use cq_expo::Machine;
use cq_storage::{Dictionary, Meter, Repeats, Rows, Slice, gather};
use cq_syntax::{Mark, RelationId};
use cq_viewtree::{Inputs, TooLarge, Tree, Visit, can_hold};
use cq_vo::internal::Step;

use crate::catalog::Catalog;
use crate::choice::{Choice, Chooser, Method};
use crate::conform::conform;
use crate::definition::Definition;
use crate::error::{Error, ErrorKind};
use crate::limits::{refused, table_too_large, view_too_large};
use crate::reader::{Purpose, Reader};
use crate::requests::{Request, Requests};
use crate::runtime::{Runtime, apply_to_machine};
use crate::schema::Schema;
use crate::settings::Settings;
use crate::stage::Stage;
use crate::state::{State, TableRows};
use crate::statistics::{Statistics, VisitRow};
use crate::store::Store;
use crate::table::{BLOCK, Contents, Table};

pub(crate) struct Loader {
    settings: Settings,
    definitions: Vec<Definition>,
    tables: Vec<Table>,
    dictionary: Dictionary,
    meter: Meter,
}

impl Loader {
    /// Compiles the views, and checks all rows.
    pub(crate) fn new(
        settings: Settings,
        rows: TableRows,
        mut meter: Meter,
    ) -> Result<Self, Error> {
        let Catalog { schemas, layouts, definitions } = Catalog::new(&settings)?;
        let (mut dictionary, mut tables) = (Dictionary::default(), Vec::new());
        for ((schema, layout), chunks) in schemas.into_iter().zip(layouts).zip(rows) {
            let mut readers = Vec::new();
            for (view, definition) in definitions.iter().enumerate() {
                let bindings = (0..).map(RelationId::new).zip(&definition.shape.bindings);
                for (relation, _) in bindings.filter(|(_, binding)| binding.table == schema.id) {
                    readers.push(Reader::new(view, definition, relation, &layout, &mut dictionary));
                }
            }
            let requests = Requests::new(layout.width());
            let mut table = Table {
                schema,
                layout,
                contents: Contents::Missing,
                readers,
                requests,
                is_direct: false,
            };
            if let Some(chunks) = chunks.or((table.schema.mark == Mark::Dynamic).then(Vec::new)) {
                let rows = conform(&mut table, chunks, &mut dictionary)
                    .map_err(|error| error.in_table(table.schema.id))?;
                // A static table is kept for the day that another one is replaced.
                for rows in rows.iter().filter(|_| table.schema.mark == Mark::Static) {
                    dictionary.retain(rows.words());
                    meter.add(size_of_val(rows.words()));
                }
                table.contents = Contents::Listed(rows);
            }
            if meter.used() + dictionary.bytes() > meter.limit() {
                return Err(table_too_large(&table.schema.name, &meter));
            }
            tables.push(table);
        }
        Ok(Self { settings, definitions, tables, dictionary, meter })
    }

    /// Plans each view, from the static rows at hand.
    pub(crate) fn choose(&mut self) -> Result<Vec<Choice>, Error> {
        let Self { settings, definitions, tables, dictionary, meter } = self;
        let schemas: Vec<Schema> = tables.iter().map(|table| table.schema.clone()).collect();
        let mut choices = Vec::new();
        for (view, definition) in definitions.iter().enumerate() {
            let inputs = RefCell::new(TableInputs::new(view, definition, tables, dictionary));
            let static_rows = |relation: RelationId, visit: VisitRow<'_>| {
                inputs.borrow_mut().static_rows(relation, visit)
            };
            let statistics = Statistics::new(definition, &schemas, &static_rows);
            choices.push(
                Chooser { settings, view: &settings.views[view], definition, statistics, meter }
                    .choose()?,
            );
        }
        Ok(choices)
    }

    pub(crate) fn load(mut self) -> Result<State, Error> {
        if let Some(table) = self
            .tables
            .iter()
            .find(|table| matches!(table.contents, Contents::Missing) && !table.readers.is_empty())
        {
            return Err(ErrorKind::MissingTable { relation: table.schema.name.clone() }.into());
        }
        let choices = self.choose()?;
        let mut held = Vec::new();
        for index in 0..self.tables.len() {
            held.push(
                self.tables[index].schema.mark == Mark::Dynamic
                    && self.place_rows(index, &choices)?,
            );
        }
        let Self { settings, definitions, mut tables, mut dictionary, mut meter } = self;
        let mut stages = Vec::new();
        for (view, (definition, Choice { method, plan })) in
            definitions.into_iter().zip(choices).enumerate()
        {
            let mut inputs = TableInputs::new(view, &definition, &mut tables, &mut dictionary);
            let (runtime, joins) = match method {
                Method::Tree(planned) => {
                    let joins = planned.node_ids().any(|node| {
                        planned.nodes[node].dynamic
                            && matches!(planned.step_from(node), Some(Step::Join { .. }))
                    });
                    let mut tree = inputs.new_tree(&planned, &held);
                    tree.load(&mut inputs, &mut meter)
                        .map_err(|TooLarge(node)| view_too_large(&plan, node, &meter))?;
                    (Runtime::Tree(tree), joins)
                }
                Method::Expo(blueprint) => {
                    let mut machine = Machine::new(blueprint, &mut meter)
                        .map_err(|refusal| refused(refusal, &meter))?;
                    for (relation, _) in definition
                        .shape
                        .core
                        .relations()
                        .filter(|(_, relation)| relation.is_dynamic())
                    {
                        inputs.pull(relation, &mut |block| {
                            apply_to_machine(&mut machine, relation, &block, &mut meter);
                            ControlFlow::Continue(())
                        });
                    }
                    (Runtime::Expo(machine), false)
                }
            };
            stages.push(Stage { definition, plan, runtime, joins });
        }
        for (table, _) in tables.iter_mut().zip(held).filter(|(_, held)| *held) {
            table.contents = Contents::Held;
            table.is_direct = table.layout.is_verbatim()
                && matches!(&table.readers[..], [only] if only.is_direct());
            if !dictionary.is_empty() {
                table.for_each_block(&stages, |rows| {
                    rows.iter().for_each(|row| dictionary.retain(row))
                });
            }
        }
        dictionary.sweep();
        let state =
            State { settings, tables, stages, dictionary, meter, recorded: false, missed: 0 };
        state.check_memory().map(|()| state)
    }

    /// Decides where a dynamic table keeps its rows, and says whether that is in a view tree.
    fn place_rows(&mut self, index: usize, choices: &[Choice]) -> Result<bool, Error> {
        let table = &mut self.tables[index];
        let binding = |reader: &Reader| {
            &self.definitions[reader.view].shape.bindings[reader.relation.index()]
        };
        let can_hold = |reader: &Reader| match &choices[reader.view].method {
            Method::Tree(plan) => {
                reader.whole_row(table.layout.width()).is_some()
                    && table.readers.iter().all(|other| binding(reader).subsumes(binding(other)))
                    && can_hold(plan, self.definitions[reader.view].measures, reader.relation)
            }
            Method::Expo(_) => false,
        };
        if let Some(holder) =
            table.readers.iter().position(can_hold).filter(|_| table.schema.keys.is_empty())
        {
            table.readers.swap(0, holder);
            return Ok(true);
        }
        let store = fill_store(table, &mut self.meter, |rows, weights| {
            self.dictionary.count_uses(rows, weights)
        });
        table.contents = Contents::Stored(store);
        if self.meter.exceeded() {
            return Err(table_too_large(&table.schema.name, &self.meter));
        }
        Ok(false)
    }
}

/// Moves a table's listed rows into a store, freeing them as it goes.
fn fill_store(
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
            let (kinds, weights) = ([Request::Insert; BLOCK], &mut [1; BLOCK][..block.len()]);
            store.apply(block, &kinds, weights, &mut table.requests.displaced, 0, meter);
            stored(block, weights);
        }
        if meter.exceeded() {
            break;
        }
    }
    store
}

/// Reads the tables for one view.
struct TableInputs<'a> {
    view: usize,
    definition: &'a Definition,
    tables: &'a mut [Table],
    dictionary: &'a mut Dictionary,
    /// The relations whose computed values have been retained.
    pulled: HashSet<RelationId>,
    /// The relations whose rows go to one place, which holds them. They are freed as they go.
    handed_over: HashSet<RelationId>,
}

impl<'a> TableInputs<'a> {
    fn new(
        view: usize,
        definition: &'a Definition,
        tables: &'a mut [Table],
        dictionary: &'a mut Dictionary,
    ) -> Self {
        Self {
            view,
            definition,
            tables,
            dictionary,
            pulled: HashSet::new(),
            handed_over: HashSet::new(),
        }
    }

    fn table_of(&self, relation: RelationId) -> usize {
        self.definition.shape.bindings[relation.index()].table.index()
    }

    fn static_rows(&mut self, relation: RelationId, visit: VisitRow<'_>) -> Option<()> {
        let table = &self.tables[self.table_of(relation)];
        if table.schema.mark == Mark::Dynamic || matches!(table.contents, Contents::Missing) {
            return None;
        }
        // An earlier visit may have stopped short of computed values that this one keeps.
        self.pulled.remove(&relation);
        self.pull(relation, &mut |block| {
            let mut accepted =
                block.rows.iter().zip(&*block.weights).filter(|(_, weight)| **weight != 0);
            accepted.try_for_each(|(row, _)| visit(&gather(row, block.columns)))
        });
        Some(())
    }

    /// An empty tree that holds the rows of those tables that are `held`, if it is their first reader.
    fn new_tree(&mut self, plan: &cq_vo::internal::Plan, held: &[bool]) -> Tree {
        let relations = || self.definition.shape.core.relations().map(|(relation, _)| relation);
        let holds = |relation: RelationId| {
            let table = &self.tables[self.table_of(relation)];
            let is_first =
                table.readers[0].view == self.view && table.readers[0].relation == relation;
            (held[table.schema.id.index()] && is_first).then_some(table.schema.repeats)
        };
        let holding: Vec<Option<Repeats>> = relations().map(holds).collect();
        let tree =
            Tree::new(plan, self.definition.measures, &holding, &self.definition.output.slots);
        // Only the place that holds a set can see that a row comes twice. All others must be spared that.
        for relation in relations() {
            let table =
                &mut self.tables[self.definition.shape.bindings[relation.index()].table.index()];
            let is_shared = table.readers.len() > 1 || tree.entrances(relation) > 1;
            if held[table.schema.id.index()] && !is_shared {
                self.handed_over.insert(relation);
            }
            let is_first_use = table.readers.iter().all(|reader| reader.view >= self.view);
            if held[table.schema.id.index()]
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
            Contents::Missing | Contents::Held => 0,
        }
    }

    fn pull(&mut self, relation: RelationId, visit: Visit<'_>) {
        let Table { layout, contents, readers, .. } =
            &mut self.tables[self.definition.shape.bindings[relation.index()].table.index()];
        // The rows that are kept are those that some reader accepts.
        let purpose = if readers.len() == 1 { Purpose::ReplayAccepted } else { Purpose::Replay };
        let is_own = |reader: &&mut Reader| reader.view == self.view && reader.relation == relation;
        let reader = readers.iter_mut().find(is_own).expect("each relation has a reader");
        let is_first_pull = self.pulled.insert(relation);
        let mut pass_on = |rows: &Rows| {
            rows.all().parts(BLOCK).try_for_each(|block| {
                reader
                    .read(block, repeat_n(1, block.len()), purpose, layout, self.dictionary)
                    .expect("the rows have been screened");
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
            Contents::Missing | Contents::Held => ControlFlow::Continue(()),
        };
    }
}
