//! From settings and rows to a loaded database.
//!
//! A view is planned from the rows of its tables, and those of a derived table are known only once its
//! parts are loaded. So the views go in waves: all whose tables are there are planned and loaded, and
//! then the tables that they feed are filled.

pub(crate) mod conform;
pub(crate) mod inputs;
mod sieves;
mod storing;

use std::cell::RefCell;
use std::ops::ControlFlow;
use std::sync::Arc;

use cq_block::Chunk;
use cq_expo::Machine;
use cq_plan::{
    Catalog, Choice, Chooser, Counts, Definition, Error, ErrorKind, Method, OnFailure, Outcome,
    Plan, Schema, Settings, Statistics, ViewSettings, Whole,
};
use cq_storage::{Dictionary, Meter, Repeats};
use cq_syntax::{Mark, RelationId};
use cq_viewtree::{Inputs, TooLarge, can_hold, cuts_joins};

use crate::load::conform::{FailurePlaces, RowPlace, conform, keep_accepted, screen};
use crate::load::inputs::{Keeper, Sampled, TableInputs};
use crate::load::sieves::Sieving;
use crate::load::storing::Indexing;
use crate::update::derived::Derived;
use crate::update::failures::Failures;
use crate::update::life_cycle::Resources;
use crate::update::limits::{table_too_large, view_too_large};
use crate::update::outlet::{Outlet, Taken};
use crate::update::reader::Reader;
use crate::update::requests::Requests;
use crate::update::runtime::{Runtime, apply_to_machine};
use crate::update::stage::Stage;
use crate::update::state::{State, TableRows};
use crate::update::table::{BLOCK, Contents, Table};

pub(crate) struct Loader {
    settings: Settings,
    /// Per view.
    views: Vec<ViewSettings>,
    definitions: Vec<Definition>,
    outcomes: Vec<Option<Outcome>>,
    stages: Vec<Option<Stage>>,
    /// Per table.
    tables: Vec<Table>,
    keepers: Vec<Option<Keeper>>,
    indexings: Vec<Option<Indexing>>,
    /// The rows that were given, before any was left out.
    given: Vec<usize>,
    failure_places: FailurePlaces,
    derived: Vec<Derived>,
    cuts_joins: bool,
    dictionary: Dictionary,
    meter: Meter,
    /// The memory limit that plans are chosen for.
    planned_limit: usize,
}

/// Which views are loaded, besides being planned.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Extent {
    None,
    /// Those whose rows the plans of others depend on.
    Inner,
    All,
}

impl Loader {
    /// Compiles the views, and checks all rows.
    pub(crate) fn new(
        settings: Settings,
        rows: TableRows,
        mut meter: Meter,
    ) -> Result<Self, Error> {
        let Catalog { schemas, layouts, views, definitions, origins } = Catalog::new(&settings)?;
        let mut dictionary = Dictionary::default();
        let mut tables = Vec::new();
        let given: Vec<usize> =
            rows.iter().map(|chunks| chunks.iter().flatten().map(Chunk::len).sum()).collect();
        let mut rows = rows.into_iter();
        let mut failure_places = FailurePlaces::new();
        for (schema, layout) in schemas.into_iter().zip(layouts) {
            let scope = Arc::new(schema.scope(&layout));
            let mut readers = Vec::new();
            for (view, definition) in definitions.iter().enumerate() {
                let readings = (0..).map(RelationId::new).zip(&definition.shape.readings);
                for (relation, _) in readings.filter(|(_, reading)| reading.table == schema.id) {
                    readers.push(Reader::new(
                        view,
                        definition,
                        relation,
                        &schema,
                        &scope,
                        settings.on_failure,
                        &mut dictionary,
                    ));
                }
            }
            let requests = Requests::new(layout.width());
            let contents = Contents::Missing;
            let mut table = Table { schema, layout, contents, readers, requests, is_direct: false };
            let starts_empty = table.schema.mark == Mark::Dynamic;
            if let Some(chunks) =
                rows.next().and_then(|given| given.or(starts_empty.then(Vec::new)))
            {
                let rows = conform(&mut table, chunks, &mut failure_places, &mut dictionary)
                    .map_err(|error| error.in_table(table.schema.id))?;
                // A static table is kept for the day that another one is replaced.
                if table.schema.mark == Mark::Static {
                    for rows in &rows {
                        dictionary.retain(rows.words());
                        meter.add(size_of_val(rows.words()));
                    }
                }
                table.contents = Contents::Listed(rows);
            }
            if meter.used() + dictionary.bytes() > meter.limit() {
                return Err(table_too_large(&table.schema.name, &meter));
            }
            tables.push(table);
        }
        Sieving {
            definitions: &definitions,
            tables: &mut tables,
            given: &given,
            dictionary: &mut dictionary,
            meter: &mut meter,
        }
        .run(settings.views.len(), &origins);
        let derived = origins.into_iter().map(|origin| {
            let table = &tables[origin.table];
            Derived::new(origin, table, &mut dictionary)
        });
        Ok(Self {
            derived: derived.collect::<Result<_, _>>()?,
            outcomes: views.iter().map(|_| None).collect(),
            stages: views.iter().map(|_| None).collect(),
            keepers: vec![None; tables.len()],
            indexings: tables.iter().map(|_| None).collect(),
            given,
            failure_places,
            cuts_joins: false,
            settings,
            views,
            definitions,
            tables,
            dictionary,
            planned_limit: meter.limit(),
            meter,
        })
    }

    /// Has the plans chosen for another limit than the one that the load is held to.
    pub(crate) fn planned_within(self, planned_limit: usize) -> Self {
        Self { planned_limit, ..self }
    }

    /// Lets `plan` plan a view, from the rows at hand.
    pub(crate) fn with_chooser<T>(
        &mut self,
        view: usize,
        plan: impl FnOnce(Chooser<'_>) -> T,
    ) -> T {
        let mut meter = self.meter.clone();
        meter.set_limit(self.planned_limit);
        let Self { settings, views, definitions, tables, dictionary, .. } = self;
        let schemas: Vec<Schema> = tables.iter().map(|table| table.schema.clone()).collect();
        let definition = &definitions[view];
        let statistics = Statistics {
            definition,
            core: &definition.shape.core,
            schemas: &schemas,
            data: &Sampled(RefCell::new(TableInputs::new(
                view,
                definition,
                tables,
                dictionary,
                &[],
            ))),
            counts: &Counts::default(),
        };
        plan(Chooser { settings, view: &views[view], statistics, meter: &meter })
    }

    fn missing_table(&self) -> Option<&Table> {
        let mut own = self.tables[..self.settings.tables.len()].iter();
        own.find(|table| matches!(table.contents, Contents::Missing) && !table.readers.is_empty())
    }

    /// The plans of the user's views. Only inner stages are computed, and only if no table is missing.
    pub(crate) fn plans(&mut self) -> Result<Vec<Plan>, Error> {
        self.run_waves(if self.missing_table().is_some() { Extent::None } else { Extent::Inner })
    }

    pub(crate) fn load(mut self) -> Result<State, Error> {
        let places = std::mem::take(&mut self.failure_places);
        self.load_all().map_err(|error| match error.kind() {
            ErrorKind::Value { cause, .. }
                if let Some(&RowPlace { table, position }) = places.get(cause) =>
            {
                error.in_table(table).at(position)
            }
            _ => error,
        })
    }

    fn load_all(mut self) -> Result<State, Error> {
        if let Some(table) = self.missing_table() {
            return Err(ErrorKind::MissingTable { relation: table.schema.name.clone() }.into());
        }
        let plans = self.run_waves(Extent::All)?;
        let mut stages: Vec<Stage> =
            std::mem::take(&mut self.stages).into_iter().flatten().collect();
        stages.iter_mut().zip(plans).for_each(|(stage, plan)| stage.plan = plan);
        for table in 0..self.tables.len() {
            self.settle_rows(table, &stages)?;
            if let (Contents::Stored(store), Some(indexing)) =
                (&mut self.tables[table].contents, self.indexings[table].take())
            {
                store.set_index(indexing.finish());
            }
        }
        let Self { settings, tables, derived, cuts_joins, dictionary, meter, .. } = self;
        let mut state = State {
            always_records: stages
                .iter()
                .any(|stage| stage.is_always_recorded() || stage.can_carry_failures()),
            settings,
            tables,
            stages,
            derived,
            dictionary,
            meter,
            cuts_joins,
            recorded: false,
        };
        state.commit();
        state.check_memory()?;
        if let Some(error) = state.endangered_views().find_map(|view| view.rows().first_error()) {
            return Err(error);
        }
        Ok(state)
    }

    /// Returns the plans of the user's views, each with all its stages.
    fn run_waves(&mut self, extent: Extent) -> Result<Vec<Plan>, Error> {
        let mut is_there: Vec<bool> =
            (0..self.tables.len()).map(|own| own < self.settings.tables.len()).collect();
        while self.outcomes.iter().any(Option::is_none) {
            for number in 0..self.derived.len() {
                let origin = &self.derived[number].origin;
                if !is_there[origin.table]
                    && origin.parts.iter().all(|&part| self.outcomes[part].is_some())
                {
                    is_there[origin.table] = true;
                    if extent != Extent::None {
                        self.fill_derived(number)?;
                    }
                }
            }
            let is_ready = |&view: &usize| {
                let mut readings = self.definitions[view].shape.readings.iter();
                self.outcomes[view].is_none()
                    && readings.all(|reading| is_there[reading.table.index()])
            };
            let mut wave = Vec::new();
            for view in Vec::from_iter((0..self.views.len()).filter(is_ready)) {
                let (choice, outcome) = self.with_chooser(view, |chooser| {
                    let choice = chooser.choose()?;
                    let outcome = Outcome::new(&choice, &chooser.statistics);
                    Ok::<_, Error>((choice, outcome))
                })?;
                self.outcomes[view] = Some(outcome);
                let is_inner = view >= self.settings.views.len();
                if extent == Extent::All || extent == Extent::Inner && is_inner {
                    wave.push((view, choice));
                }
            }
            // A refusal should not wait for the last and largest load.
            if self.outcomes.iter().all(Option::is_some) {
                self.whole_plans()?;
            }
            self.load_wave(wave)?;
        }
        self.whole_plans()
    }

    fn whole_plans(&self) -> Result<Vec<Plan>, Error> {
        let whole = Whole {
            views: &self.views,
            outcomes: &Vec::from_iter(self.outcomes.iter().flatten()),
            origins: &Vec::from_iter(self.derived.iter().map(|derived| &derived.origin)),
        };
        let plans: Vec<Plan> =
            (0..self.settings.views.len()).map(|view| whole.plan(view)).collect();
        let mut updates = plans.iter().flat_map(|plan| &plan.updates);
        match updates.find(|update| self.settings.requires_constant && !update.is_constant()) {
            Some(update) => {
                let relation = update.relation.clone();
                let reason = update.reason.clone();
                Err(ErrorKind::NotConstant { relation, reason }.into())
            }
            None => Ok(plans),
        }
    }

    fn fill_derived(&mut self, number: usize) -> Result<(), Error> {
        let Self { settings, derived, tables, stages, dictionary, meter, .. } = self;
        let derived = &mut derived[number];
        let table = &mut tables[derived.origin.table];
        let resources = &mut Resources { dictionary, meter };
        for (part, index) in derived.origin.parts.clone().into_iter().enumerate() {
            let stage = stages[index].as_mut().expect("the parts are loaded");
            derived.take(Taken::Rows, part, stage, table, settings.on_failure, resources)?;
        }
        derived.finish(table, resources);
        derived.operator.commit(resources);

        let mut rows =
            std::mem::replace(&mut table.requests, Requests::new(table.layout.width())).changes;
        // The user knows nothing of a position in this table.
        let accepted =
            screen(table, rows.rows.all().parts(BLOCK), 0, &mut FailurePlaces::new(), dictionary)
                .map_err(|error| Error::from(error.kind().clone()))?;
        keep_accepted(&mut rows.rows, &accepted);
        rows.weights = rows
            .weights
            .into_iter()
            .zip(accepted)
            .filter_map(|(weight, is_kept)| is_kept.then_some(weight))
            .collect();
        table.contents = Contents::Weighted(rows);
        Ok(())
    }

    fn load_wave(&mut self, wave: Vec<(usize, Choice)>) -> Result<(), Error> {
        for (view, choice) in &wave {
            self.cuts_joins |= matches!(&choice.method, Method::Tree(plan) if cuts_joins(plan));
            for relation in 0..self.definitions[*view].shape.readings.len() {
                let table = self.definitions[*view].shape.readings[relation].table.index();
                if self.keepers[table].is_none() {
                    self.keepers[table] = Some(self.place_rows(table, &wave)?);
                }
            }
        }
        for (view, Choice { method, plan }) in wave {
            self.stages[view] = Some(self.load_view(view, method, plan)?);
        }
        Ok(())
    }

    fn load_view(&mut self, view: usize, method: Method, plan: Plan) -> Result<Stage, Error> {
        let on_failure = self.settings.on_failure;
        let Self { definitions, stages, tables, keepers, dictionary, meter, .. } = self;
        let mut inputs = TableInputs::new(view, &definitions[view], tables, dictionary, keepers);
        inputs.failures = Some(Failures::default());
        let runtime = match method {
            Method::Tree(planned) => {
                let mut tree = inputs.new_tree(&planned, &|view| stages[view].is_some());
                tree.load(&mut inputs, meter)
                    .map_err(|TooLarge(node)| view_too_large(&plan, node, meter))?;
                Runtime::Tree(tree)
            }
            Method::Expo(blueprint) => {
                let mut machine = Machine::new(blueprint, meter)
                    .map_err(|refusal| Error::from_refusal(refusal, meter))?;
                let relations = definitions[view].shape.core.relations();
                for (relation, _) in relations.filter(|(_, relation)| relation.is_dynamic()) {
                    inputs.pull(relation, &mut |block| {
                        apply_to_machine(&mut machine, relation, &block, meter);
                        ControlFlow::Continue(())
                    });
                }
                Runtime::Expo(machine)
            }
        };
        let failures = inputs.failures.unwrap_or_default();
        // The screening passes over what fails only at some limit, such as the end of the calendar. That shows here.
        if on_failure == OnFailure::Refuse {
            failures.check(dictionary)?;
        }
        let definition = definitions[view].clone();
        let outlet = Outlet::new(&definition.output, dictionary);
        let mut stage = Stage {
            definition,
            plan,
            runtime,
            went_both_ways: false,
            ranking: None,
            outlet,
            failures,
        };
        let output = &stage.definition.output;
        if output.is_inner() && output.select.is_limited() {
            stage.ranking =
                Some(stage.new_ranking(on_failure, &mut Resources { dictionary, meter })?);
        }
        Ok(stage)
    }

    /// Decides where a table keeps its rows, when the first of its views are about to be loaded.
    fn place_rows(&mut self, index: usize, wave: &[(usize, Choice)]) -> Result<Keeper, Error> {
        let table = &mut self.tables[index];
        if index >= self.settings.tables.len() {
            return Ok(Keeper::Nobody);
        }
        if table.schema.mark == Mark::Static {
            return Ok(Keeper::Table);
        }
        // A set needs its rows to know a repeated one.
        if table.schema.only_grows() && table.schema.repeats == Repeats::Counted {
            return Ok(Keeper::Nobody);
        }
        let reading = |reader: &Reader| {
            &self.definitions[reader.stage].shape.readings[reader.relation.index()]
        };
        let can_hold = |reader: &Reader| match wave.iter().find(|(view, _)| *view == reader.stage) {
            Some((_, Choice { method: Method::Tree(plan), .. })) => {
                reader.whole_row(table.layout.width()).is_some()
                    && table.readers.iter().all(|other| reading(reader).subsumes(reading(other)))
                    && can_hold(plan, self.definitions[reader.stage].measures, reader.relation)
            }
            _ => false,
        };
        if let Some(holder) =
            table.readers.iter().position(can_hold).filter(|_| table.schema.keys.is_empty())
        {
            table.readers.swap(0, holder);
            // It must be given the rows that join nothing too.
            table.readers[0].sieves.clear();
            return Ok(Keeper::Tree);
        }
        self.store_rows(index)?;
        Ok(Keeper::Table)
    }

    fn store_rows(&mut self, index: usize) -> Result<(), Error> {
        let table = &mut self.tables[index];
        let (mut store, indexing) = storing::store(table, &mut self.dictionary, &mut self.meter);
        self.indexings[index] = indexing;
        store.is_partial = !table.schema.keys.is_empty() && store.most_rows() < self.given[index];
        table.contents = Contents::Stored(store);
        if self.meter.must_end() {
            return Err(table_too_large(&table.schema.name, &self.meter));
        }
        Ok(())
    }

    /// Puts a table's rows where they are to stay, now that all views have them.
    fn settle_rows(&mut self, index: usize, stages: &[Stage]) -> Result<(), Error> {
        let table = &mut self.tables[index];
        let is_derived = index >= self.settings.tables.len();
        match self.keepers[index] {
            // No view reads it.
            None if table.schema.mark == Mark::Dynamic => return self.store_rows(index),
            None | Some(Keeper::Table) => {}
            Some(Keeper::Nobody) if self.cuts_joins && !is_derived => {
                return self.store_rows(index);
            }
            Some(Keeper::Nobody) => table.forget(&mut self.dictionary),
            Some(Keeper::Tree) => {
                table.contents = Contents::Held;
                table.is_direct = table.layout.is_verbatim()
                    && !table.schema.append_only
                    && matches!(&table.readers[..], [only] if !only.has_expressions());
                if !self.dictionary.is_empty() {
                    table.for_each_block(stages, |rows| {
                        rows.iter().for_each(|row| self.dictionary.retain(row));
                    });
                }
            }
        }
        Ok(())
    }
}
