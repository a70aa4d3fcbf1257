//! Loads the stages whose tables are all there.
//!
//! First each loads its static views, which its shards will share. Then all shards load their dynamic ones. A table that no
//! later wave reads is stored at the same time, and each of its pieces is freed once all are past it.

use std::ops::ControlFlow;

use cq_expo::Machine;
use cq_plan::{Choice, Error, Method, OnFailure, Plan};
use cq_storage::Repeats;
use cq_syntax::{Mark, RelationId};
use cq_viewtree::{Inputs, TooLarge, Treatment, Tree, cuts_joins, entrances_of};

use crate::load::inputs::{ShardInputs, Supply, Uncounted};
use crate::load::keepers::Keeper;
use crate::load::sharding::Split;
use crate::load::storing::StoreLoad;
use crate::load::{Extent, Loader};
use crate::update::combiner::Combiner;
use crate::update::failures::Failures;
use crate::update::limits::view_too_large;
use crate::update::outlet::{Outlet, Taken};
use crate::update::resources::Worker;
use crate::update::runtime::{Runtime, apply_to_machine};
use crate::update::shard::Shard;
use crate::update::stage::Stage;
use crate::update::table::{Contents, ReaderId};
use crate::update::table_shard::TableShard;

/// A view that is ready to be loaded.
pub(super) struct Planned {
    pub(super) view: usize,
    pub(super) choice: Choice,
    pub(super) split: Split,
}

/// A stage that is being loaded.
struct StageLoad {
    view: usize,
    plan: Plan,
    split: Split,
    /// At first just one.
    shards: Vec<ShardLoad>,
}

struct ShardLoad {
    shard: Shard,
    /// Per relation.
    supplies: Vec<Supply>,
    marks: Vec<Mark>,
}

/// What one thread does at a time.
enum Job<'a> {
    Shard(&'a mut ShardLoad, &'a Plan),
    Store(Box<StoreLoad>, &'a mut Option<TableShard>),
}

/// A table whose stores are being filled.
struct TableLoad {
    table: usize,
    listed: usize,
    loads: Vec<StoreLoad>,
    shards: Vec<Option<TableShard>>,
}

impl ShardLoad {
    /// Loads its views that are static, or the others.
    fn load(&mut self, mark: Mark, plan: &Plan, worker: &mut Worker<'_, '_>) -> Result<(), Error> {
        let Shard { intakes, runtime, failures, .. } = &mut self.shard;
        let inputs = &mut ShardInputs {
            intakes,
            supplies: &mut self.supplies,
            failures,
            dictionary: worker.dictionary,
        };
        let outcome = match (runtime, mark) {
            (Runtime::Tree(tree), Mark::Static) => tree.load_static(inputs, worker.meter),
            (Runtime::Tree(tree), Mark::Dynamic) => tree.load_dynamic(inputs, worker.meter),
            (Runtime::Expo(_), Mark::Static) => Ok(()),
            (Runtime::Expo(machine), Mark::Dynamic) => {
                for (relation, _) in (0..)
                    .map(RelationId::new)
                    .zip(&self.marks)
                    .filter(|(_, mark)| **mark == Mark::Dynamic)
                {
                    inputs.pull(relation, &mut |block| {
                        apply_to_machine(machine, relation, &block, worker.meter);
                        ControlFlow::Continue(())
                    });
                }
                Ok(())
            }
        };
        outcome.map_err(|TooLarge(node)| view_too_large(plan, node, worker.meter))
    }

    /// A twin that shares its static views.
    fn twin(&self) -> Self {
        let Shard { intakes, runtime: Runtime::Tree(tree), outlet, .. } = &self.shard else {
            unreachable!("only a tree is split")
        };
        let shard = Shard::new(intakes.clone(), Runtime::Tree(tree.clone()), outlet.clone());
        Self { shard, supplies: self.supplies.clone(), marks: self.marks.clone() }
    }
}

impl StageLoad {
    /// Makes all its shards from the first.
    fn split(&mut self) {
        while self.shards.len() < self.split.shards {
            self.shards.push(self.shards[0].twin());
        }
        for (number, load) in self.shards.iter_mut().enumerate() {
            for (relation, intake) in (0..).map(RelationId::new).zip(&mut load.shard.intakes) {
                intake.share = self.split.share(relation, number);
            }
        }
    }
}

impl Loader {
    pub(super) fn load_wave(&mut self, wave: Vec<Planned>, extent: Extent) -> Result<(), Error> {
        for planned in &wave {
            self.cuts_joins |=
                matches!(&planned.choice.method, Method::Tree(plan) if cuts_joins(plan));
            for relation in 0..self.intakes[planned.view].len() {
                self.place_rows(self.intakes[planned.view][relation].table, &wave)?;
            }
        }
        let mut stages = wave
            .into_iter()
            .map(|planned| self.start_stage(planned))
            .collect::<Result<Vec<_>, _>>()?;
        let supplies = stages.iter().flat_map(|stage| &stage.shards[0].supplies);
        let rows = supplies.map(Supply::rows).sum();
        self.resources.spread(rows, &mut stages, |stage, worker| {
            stage.shards[0].load(Mark::Static, &stage.plan, worker)
        })?;
        stages.iter_mut().for_each(StageLoad::split);

        let mut tables =
            if extent == Extent::All { self.let_go_of_tables(&stages) } else { Vec::new() };
        let mut jobs = Vec::new();
        for StageLoad { plan, shards, .. } in &mut stages {
            jobs.extend(shards.iter_mut().map(|shard| Job::Shard(shard, plan)));
        }
        for TableLoad { loads, shards, .. } in &mut tables {
            jobs.extend(
                loads.drain(..).zip(shards).map(|(load, shard)| Job::Store(Box::new(load), shard)),
            );
        }
        self.resources.spread(rows, jobs, |job, worker| match job {
            Job::Shard(shard, plan) => shard.load(Mark::Dynamic, plan, worker),
            Job::Store(load, shard) => {
                *shard = Some(load.run(worker));
                Ok(())
            }
        })?;
        for TableLoad { table, listed, shards, .. } in tables {
            self.set_stores(table, shards.into_iter().flatten().collect(), listed)?;
        }
        stages.into_iter().try_for_each(|stage| self.finish_stage(stage))
    }

    /// Gives a table its keeper, unless it has one.
    fn place_rows(&mut self, table: usize, wave: &[Planned]) -> Result<(), Error> {
        if self.keepers[table].is_some() {
            return Ok(());
        }
        let keeper = self.choose_keeper(table, wave);
        self.keepers[table] = Some(keeper);
        let is_set = self.tables[table].schema.repeats == Repeats::Ignored;
        match keeper {
            Keeper::Store if is_set => self.store_set(table)?,
            // Its rows are stored last, but take their room from the start.
            Keeper::Store => self.resources.meter.add(self.tables[table].listed_bytes()),
            Keeper::Tree(ReaderId { stage, relation }) => {
                // It must be given the rows that join nothing too.
                self.intakes[stage][relation.index()].reader.sieves.clear();
                let plan = wave
                    .iter()
                    .find(|planned| planned.view == stage)
                    .map(|planned| &planned.choice.method);
                let has_one_entrance =
                    matches!(plan, Some(Method::Tree(plan)) if entrances_of(plan, relation) == 1);
                if is_set && !(has_one_entrance && self.tables[table].readers.len() == 1) {
                    self.store_set(table)?;
                    self.drop_stores(table);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn start_stage(
        &mut self,
        Planned { view, choice, split }: Planned,
    ) -> Result<StageLoad, Error> {
        let definition = &self.definitions[view];
        let intakes = self.intakes[view].clone();
        let mut supplies = Vec::new();
        let mut treatments = Vec::new();
        for (relation, intake) in (0..).map(RelationId::new).zip(&intakes) {
            let table = &self.tables[intake.table];
            let keeper = self.keepers[intake.table];
            let uncounted = if keeper == Some(Keeper::Nobody) {
                Uncounted::AllValues
            } else {
                Uncounted::ComputedValues
            };
            let mut supply = Supply::new(table, uncounted);
            if let (Method::Tree(plan), Mark::Dynamic) = (&choice.method, table.schema.mark) {
                supply.pulls_left = Some(entrances_of(plan, relation));
            }
            supplies.push(supply);
            let is_holder = keeper == Some(Keeper::Tree(ReaderId { stage: view, relation }));
            treatments.push(Treatment {
                held: is_holder.then_some(table.schema.repeats),
                only_grows: table.schema.only_grows(),
                only_counts: !intake.reader.annotates(),
            });
        }
        let meter = &mut self.resources.meter;
        let runtime = match choice.method {
            Method::Tree(plan) => Runtime::Tree(Tree::new(
                &plan,
                definition.measures,
                &treatments,
                &definition.output.slots,
            )),
            Method::Expo(blueprint) => Runtime::Expo(
                Machine::new(blueprint, self.resources.threads, meter)
                    .map_err(|refusal| Error::from_refusal(refusal, meter))?,
            ),
        };
        let marks =
            definition.shape.core.relations().map(|(_, relation)| relation.mark()).collect();
        let shard = Shard::new(
            intakes,
            runtime,
            Outlet::new(&definition.output, &mut self.resources.dictionary),
        );
        Ok(StageLoad {
            view,
            plan: choice.plan,
            split,
            shards: vec![ShardLoad { shard, supplies, marks }],
        })
    }

    /// Takes their pieces from the tables that only these stages have yet to read. Returns the work of storing them.
    fn let_go_of_tables(&mut self, wave: &[StageLoad]) -> Vec<TableLoad> {
        let mut stored = Vec::new();
        for index in 0..self.tables.len() {
            let table = &self.tables[index];
            let has_rows = |&ReaderId { stage, .. }: &ReaderId| {
                self.stages[stage].is_some() || wave.iter().any(|load| load.view == stage)
            };
            if !matches!(table.contents, Contents::Listed(_)) || !table.readers.iter().all(has_rows)
            {
                continue;
            }
            match self.keepers[index] {
                None | Some(Keeper::List) => continue,
                // A later stage may have a join that can be cut short.
                Some(Keeper::Nobody) if !table.is_derived => continue,
                Some(Keeper::Store) if table.stores().next().is_none() => {
                    let mut loads = self.store_loads(index);
                    loads[0].listed_bytes = table.listed_bytes();
                    let shards = loads.iter().map(|_| None).collect();
                    stored.push(TableLoad {
                        table: index,
                        listed: table.contents.rows(),
                        loads,
                        shards,
                    });
                }
                Some(_) => {}
            }
            self.tables[index].contents = Contents::Missing;
        }
        // The largest goes first, so that the threads end together.
        stored.sort_by_key(|load| std::cmp::Reverse(load.listed));
        stored
    }

    fn finish_stage(
        &mut self,
        StageLoad { view, plan, split, shards }: StageLoad,
    ) -> Result<(), Error> {
        let Self { settings, definitions, resources, .. } = self;
        let mut stage = Stage {
            definition: definitions[view].clone(),
            plan,
            shards: shards.into_iter().map(|load| load.shard).collect(),
            combiner: None,
            ranking: None,
            failures: Failures::default(),
        };
        stage.gather_failures(resources);
        // The screening passes over what fails only at some limit, such as the end of the calendar. That shows here.
        if settings.on_failure == OnFailure::Refuse {
            stage.failures.check(&resources.dictionary)?;
        }
        if split.needs_combiner {
            let mut combiner = Combiner::new(
                &stage.definition,
                stage.shards[0].outlet.clone(),
                &mut resources.meter,
            );
            for shard in &mut stage.shards {
                combiner.take(Taken::Rows, &mut shard.runtime, &mut resources.meter);
                shard.is_recorded = true;
            }
            stage.combiner = Some(Box::new(combiner));
        }
        let output = &stage.definition.output;
        if output.is_inner() && output.select.is_limited() {
            stage.ranking = Some(stage.new_ranking(settings.on_failure, resources)?);
        }
        self.stages[view] = Some(stage);
        Ok(())
    }
}
