//! From settings and rows to a loaded database.
//!
//! A view is planned from the rows of its tables, and those of a derived table are known only once its
//! parts are loaded. So the views go in waves: all whose tables are there are planned and loaded, and
//! then the tables that they feed are filled.

mod conform;
mod inputs;
mod keepers;
mod keys;
mod sharding;
mod sieves;
mod storing;
mod wave;

use std::cell::RefCell;
use std::sync::Arc;

use cq_block::{Chunk, Layout};
use cq_plan::{
    Catalog, Chooser, Counts, Definition, Error, ErrorKind, Method, OnFailure, Origin, Outcome,
    Plan, Schema, Settings, Statistics, ViewSettings, Whole,
};
use cq_storage::{Dictionary, Meter, WeightedRows};
use cq_syntax::{Mark, RelationId};

use crate::load::conform::{FailurePlaces, RowPlace, conform, screen};
use crate::load::inputs::{Sampled, ShardInputs, Supply, Uncounted};
use crate::load::keepers::Keeper;
use crate::load::sharding::{Split, Splitter};
use crate::load::sieves::Sieving;
use crate::load::wave::Planned;
use crate::update::derived::Derived;
use crate::update::intake::Intake;
use crate::update::life_cycle::LifeCycle;
use crate::update::limits::table_too_large;
use crate::update::outlet::Taken;
use crate::update::reader::Reader;
use crate::update::requests::Requests;
use crate::update::resources::{Resources, threads_of};
use crate::update::screen::Screen;
use crate::update::share::Share;
use crate::update::stage::Stage;
use crate::update::state::{State, TableRows};
use crate::update::table::{Contents, Piece, ReaderId, Table};
use crate::update::table_shard::TableShard;

pub(crate) struct Loader {
    settings: Settings,
    /// Per view.
    views: Vec<ViewSettings>,
    definitions: Vec<Definition>,
    /// Per view and relation, the intake that each shard starts from.
    intakes: Vec<Vec<Intake>>,
    outcomes: Vec<Option<Outcome>>,
    stages: Vec<Option<Stage>>,
    /// Per table.
    tables: Vec<Table>,
    keepers: Vec<Option<Keeper>>,
    /// The rows that were given, before any was left out.
    given: Vec<usize>,
    failure_places: FailurePlaces,
    /// Per derived table.
    origins: Vec<Origin>,
    derived: Vec<Option<Derived>>,
    cuts_joins: bool,
    resources: Resources,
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

/// A table without rows. It adds the intakes of its readers to those of their stages.
fn new_table(
    schema: Schema,
    layout: Layout,
    settings: &Settings,
    definitions: &[Definition],
    intakes: &mut Vec<(ReaderId, Intake)>,
    dictionary: &mut Dictionary,
) -> Table {
    let scope = Arc::new(schema.scope(&layout));
    let mut readers = Vec::new();
    for (stage, definition) in definitions.iter().enumerate() {
        let readings = (0..).map(RelationId::new).zip(&definition.shape.readings);
        for (relation, reading) in readings.filter(|(_, reading)| reading.table == schema.id) {
            let reader =
                Reader::new(definition, relation, &schema, &scope, settings.on_failure, dictionary);
            readers.push((ReaderId { stage, relation }, reader, reading));
        }
    }
    // The planner must know of each failure on a static row, so there no reader is left out.
    let screen = match schema.mark {
        Mark::Static => Screen::new(readers.iter().map(|(_, reader, _)| reader.clone()).collect()),
        Mark::Dynamic => Screen::of_widest(&Vec::from_iter(
            readers.iter().map(|(_, reader, reading)| (reader, *reading)),
        )),
    };
    for (id, reader, reading) in &readers {
        let is_widest = readers.iter().all(|(.., other)| reading.subsumes(other));
        intakes.push((
            *id,
            Intake {
                table: schema.id.index(),
                share: Share::whole(),
                reader: reader.clone(),
                is_widest,
            },
        ));
    }
    Table {
        contents: Contents::Missing,
        readers: readers.iter().map(|(id, ..)| *id).collect(),
        requests: Requests::new(layout.width()),
        shards: vec![TableShard::new(Share::whole(), screen, layout.width())],
        is_derived: schema.id.index() >= settings.tables.len(),
        is_direct: false,
        schema,
        layout,
    }
}

impl Loader {
    /// Compiles the views, and checks all rows.
    pub(crate) fn new(settings: Settings, rows: TableRows, meter: Meter) -> Result<Self, Error> {
        let Catalog { schemas, layouts, views, definitions, origins } = Catalog::new(&settings)?;
        let mut dictionary = Dictionary::default();
        let mut all_intakes = Vec::new();
        let tables = Vec::from_iter(schemas.into_iter().zip(layouts).map(|(schema, layout)| {
            new_table(schema, layout, &settings, &definitions, &mut all_intakes, &mut dictionary)
        }));
        all_intakes.sort_by_key(|(id, _)| id.relation);
        let mut intakes = vec![Vec::new(); views.len()];
        all_intakes.into_iter().for_each(|(id, intake)| intakes[id.stage].push(intake));

        let mut loader = Self {
            derived: origins.iter().map(|_| None).collect(),
            outcomes: views.iter().map(|_| None).collect(),
            stages: views.iter().map(|_| None).collect(),
            keepers: vec![None; tables.len()],
            given: rows
                .iter()
                .map(|chunks| chunks.iter().flatten().map(Chunk::len).sum())
                .collect(),
            failure_places: FailurePlaces::new(),
            cuts_joins: false,
            planned_limit: meter.limit(),
            resources: Resources { dictionary, meter, threads: threads_of(&settings) },
            settings,
            views,
            definitions,
            intakes,
            tables,
            origins,
        };
        for (table, chunks) in rows.into_iter().enumerate() {
            let starts_empty = loader.tables[table].schema.mark == Mark::Dynamic;
            if let Some(chunks) = chunks.or(starts_empty.then(Vec::new)) {
                loader.take_rows(table, chunks)?;
            }
        }
        let Self { settings, definitions, intakes, tables, given, origins, resources, .. } =
            &mut loader;
        Sieving { definitions, tables, intakes, given, resources }
            .run(settings.views.len(), origins);
        Ok(loader)
    }

    fn take_rows(&mut self, index: usize, chunks: Vec<Chunk>) -> Result<(), Error> {
        let Self { tables, failure_places, resources, .. } = self;
        let table = &mut tables[index];
        let pieces = conform(table, chunks, resources)
            .and_then(|pieces| screen(table, pieces, failure_places, resources))
            .map_err(|error| error.in_table(table.schema.id))?;
        // A static table is kept for the day that another one is replaced.
        if table.schema.mark == Mark::Static {
            for piece in &pieces {
                resources.dictionary.retain(piece.rows.words());
                resources.meter.add(size_of_val(piece.rows.words()));
            }
        }
        table.contents = Contents::Listed(pieces);
        if resources.memory_used() > resources.meter.limit() {
            return Err(table_too_large(&table.schema.name, &resources.meter));
        }
        Ok(())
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
        self.with_data(view, |chooser, _| plan(chooser))
    }

    fn with_data<T>(
        &mut self,
        view: usize,
        plan: impl for<'a> FnOnce(Chooser<'a>, &'a Sampled<'_, '_>) -> T,
    ) -> T {
        let mut meter = self.resources.meter.clone();
        meter.set_limit(self.planned_limit);
        let Self { settings, views, definitions, intakes, tables, resources, .. } = self;
        let schemas: Vec<Schema> = tables.iter().map(|table| table.schema.clone()).collect();
        let definition = &definitions[view];
        let intakes = &mut intakes[view];
        let supplies = &mut Vec::from_iter(
            intakes.iter().map(|intake| Supply::new(&tables[intake.table], Uncounted::Nothing)),
        );
        resources.alone(|worker| {
            let inputs = ShardInputs {
                intakes,
                supplies,
                failures: &mut Vec::new(),
                dictionary: worker.dictionary,
            };
            let data = &Sampled { inputs: RefCell::new(inputs), definition, tables };
            let counts = &Counts::default();
            let statistics = Statistics {
                definition,
                core: &definition.shape.core,
                schemas: &schemas,
                data,
                counts,
            };
            plan(Chooser { settings, view: &views[view], statistics, meter: &meter }, data)
        })
    }

    fn plan_view(&mut self, view: usize) -> Result<Planned, Error> {
        let most_shards = self.resources.most_shards();
        let (planned, outcome) = self.with_data(view, |chooser, data| {
            let choice = chooser.choose()?;
            let Chooser { settings, statistics, .. } = chooser;
            let split = match &choice.method {
                Method::Tree(plan) => Splitter { plan, view: chooser.view, statistics, data }
                    .choose(most_shards, settings.fewest_sharded_rows),
                Method::Expo(_) => None,
            };
            let split = split.unwrap_or_else(|| Split::none(statistics.core.relations().len()));
            let outcome = Outcome::new(&choice, &statistics);
            Ok::<_, Error>((Planned { view, choice, split }, outcome))
        })?;
        self.outcomes[view] = Some(outcome);
        Ok(planned)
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
        self.settle_rows(&stages)?;
        let Self { settings, tables, derived, cuts_joins, resources, .. } = self;
        let needs_flow = |stage: &Stage| {
            stage.is_always_recorded() || stage.can_carry_failures() || stage.combiner.is_some()
        };
        let mut state = State {
            always_records: stages.iter().any(needs_flow),
            derived: derived.into_iter().flatten().collect(),
            settings,
            tables,
            stages,
            resources,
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
            for number in 0..self.origins.len() {
                let origin = &self.origins[number];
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
                let planned = self.plan_view(view)?;
                let is_inner = view >= self.settings.views.len();
                if extent == Extent::All || extent == Extent::Inner && is_inner {
                    wave.push(planned);
                }
            }
            // A refusal should not wait for the last and largest load.
            if self.outcomes.iter().all(Option::is_some) {
                self.whole_plans()?;
            }
            self.load_wave(wave, extent)?;
        }
        self.whole_plans()
    }

    fn whole_plans(&self) -> Result<Vec<Plan>, Error> {
        let whole = Whole {
            views: &self.views,
            outcomes: &Vec::from_iter(self.outcomes.iter().flatten()),
            origins: &Vec::from_iter(&self.origins),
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
        let Self { settings, origins, tables, stages, resources, .. } = self;
        let origin = &origins[number];
        let table = &mut tables[origin.table];
        let parts = Vec::from_iter(origin.parts.iter().filter_map(|&part| stages[part].as_ref()));
        let mut derived = Derived::new(origin.clone(), &parts, table, &mut resources.dictionary)?;
        for (part, &index) in origin.parts.iter().enumerate() {
            let stage = stages[index].as_mut().expect("the parts are loaded");
            // A stage has several shards only if it is large.
            derived.take(Taken::Rows, part, usize::MAX, stage, table, resources)?;
            if settings.on_failure == OnFailure::Refuse {
                stage.failures.check(&resources.dictionary)?;
            }
        }
        derived.finish(table, resources)?;
        derived.commit(resources);
        derived.shrink();

        let lists = table.shards.iter_mut().map(|shard| {
            std::mem::replace(&mut shard.changes, WeightedRows::new(table.layout.width()))
        });
        let pieces = lists
            .map(|WeightedRows { rows, weights }| Piece { rows, weights: Some(weights) })
            .collect();
        // The user knows nothing of a position in this table.
        let pieces = screen(table, pieces, &mut FailurePlaces::new(), resources)
            .map_err(|error| Error::from(error.kind().clone()))?;
        table.contents = Contents::Listed(pieces);
        self.derived[number] = Some(derived);
        Ok(())
    }
}
