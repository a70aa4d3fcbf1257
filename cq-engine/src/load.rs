//! From settings and rows to a loaded database.

use std::cell::RefCell;
use std::ops::ControlFlow;

use cq_expo::Machine;
use cq_storage::{Dictionary, Meter, Repeats};
use cq_syntax::{Mark, RelationId};
use cq_viewtree::{Inputs, TooLarge, can_hold, cuts_joins};

use crate::catalog::Catalog;
use crate::choice::{Choice, Chooser, Method};
use crate::conform::conform;
use crate::definition::Definition;
use crate::error::{Error, ErrorKind};
use crate::inputs::{Keeper, TableInputs, fill_store};
use crate::limits::{refused, table_too_large, view_too_large};
use crate::reader::Reader;
use crate::requests::Requests;
use crate::runtime::{Runtime, apply_to_machine};
use crate::schema::Schema;
use crate::settings::Settings;
use crate::stage::Stage;
use crate::state::{State, TableRows};
use crate::statistics::{Counts, Statistics};
use crate::table::{Contents, Table};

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

    /// Lets `plan` plan each view, from the rows at hand.
    pub(crate) fn for_each_view<T>(
        &mut self,
        plan: impl Fn(Chooser<'_>) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        let Self { settings, definitions, tables, dictionary, meter } = self;
        let schemas: Vec<Schema> = tables.iter().map(|table| table.schema.clone()).collect();
        let mut plans = Vec::new();
        for (view, definition) in definitions.iter().enumerate() {
            let statistics = Statistics {
                definition,
                core: &definition.shape.core,
                schemas: &schemas,
                data: &RefCell::new(TableInputs::new(view, definition, tables, dictionary, &[])),
                counts: &Counts::default(),
            };
            plans.push(plan(Chooser { settings, view: &settings.views[view], statistics, meter })?);
        }
        Ok(plans)
    }

    pub(crate) fn load(mut self) -> Result<State, Error> {
        if let Some(table) = self
            .tables
            .iter()
            .find(|table| matches!(table.contents, Contents::Missing) && !table.readers.is_empty())
        {
            return Err(ErrorKind::MissingTable { relation: table.schema.name.clone() }.into());
        }
        let choices = self.for_each_view(|chooser| chooser.choose())?;
        let cuts_joins = choices
            .iter()
            .any(|choice| matches!(&choice.method, Method::Tree(plan) if cuts_joins(plan)));
        let keepers =
            (0..self.tables.len()).map(|table| self.place_rows(table, &choices, cuts_joins));
        let keepers: Vec<Keeper> = keepers.collect::<Result<_, _>>()?;
        let Self { settings, definitions, mut tables, mut dictionary, mut meter } = self;
        let mut stages = Vec::new();
        for (view, (definition, Choice { method, plan })) in
            definitions.into_iter().zip(choices).enumerate()
        {
            let mut inputs =
                TableInputs::new(view, &definition, &mut tables, &mut dictionary, &keepers);
            let runtime = match method {
                Method::Tree(planned) => {
                    let mut tree = inputs.new_tree(&planned);
                    tree.load(&mut inputs, &mut meter)
                        .map_err(|TooLarge(node)| view_too_large(&plan, node, &meter))?;
                    Runtime::Tree(tree)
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
                    Runtime::Expo(machine)
                }
            };
            stages.push(Stage { definition, plan, runtime, went_both_ways: false });
        }
        for (table, keeper) in tables.iter_mut().zip(keepers) {
            table.contents = match keeper {
                Keeper::Table => continue,
                Keeper::Tree => Contents::Held,
                Keeper::Nobody => Contents::Forgotten,
            };
            table.is_direct = table.layout.is_verbatim()
                && !table.schema.append_only
                && matches!(&table.readers[..], [only] if only.is_direct());
            if !dictionary.is_empty() {
                table.for_each_block(&stages, |rows| {
                    rows.iter().for_each(|row| dictionary.retain(row))
                });
            }
        }
        dictionary.sweep();
        let state = State {
            settings,
            tables,
            stages,
            dictionary,
            meter,
            cuts_joins,
            recorded: false,
            missed: 0,
        };
        state.check_memory().map(|()| state)
    }

    /// Decides where a dynamic table keeps its rows.
    fn place_rows(
        &mut self,
        index: usize,
        choices: &[Choice],
        cuts_joins: bool,
    ) -> Result<Keeper, Error> {
        let table = &mut self.tables[index];
        if table.schema.mark == Mark::Static {
            return Ok(Keeper::Table);
        }
        // A set needs its rows to know a repeated one. After a join is cut short, all views need them.
        if table.schema.only_grows() && table.schema.repeats == Repeats::Counted && !cuts_joins {
            return Ok(Keeper::Nobody);
        }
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
            return Ok(Keeper::Tree);
        }
        let store = fill_store(table, &mut self.meter, |rows, weights| {
            self.dictionary.count_uses(rows, weights)
        });
        table.contents = Contents::Stored(store);
        if self.meter.exceeded() {
            return Err(table_too_large(&table.schema.name, &self.meter));
        }
        Ok(Keeper::Table)
    }
}
