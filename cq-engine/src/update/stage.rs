//! A view, or a part of a nested one, as a database runs it. Its shards take the changes of its tables, and its result
//! stays factorised.

use cq_expo::Refusal;
use cq_plan::{Definition, Error, OnFailure, Plan};
use cq_storage::{Meter, NULL, Stop, Weight, WeightedRows, Word};
use cq_syntax::VarId;
use cq_value::{Decimal, Value};

use crate::list::aggregates::look_alike;
use crate::update::combiner::Combiner;
use crate::update::failures::Failures;
use crate::update::life_cycle::LifeCycle;
use crate::update::limits::{ranking_too_large, view_too_large};
use crate::update::outlet::Taken;
use crate::update::ranking::{Ranked, Ranking};
use crate::update::resources::Resources;
use crate::update::runtime::Runtime;
use crate::update::shard::Shard;

#[derive(Debug)]
pub(crate) struct Stage {
    pub(crate) definition: Definition,
    pub(crate) plan: Plan,
    /// One at least. No two have the same tuple, unless there is a combiner.
    pub(crate) shards: Vec<Shard>,
    pub(crate) combiner: Option<Box<Combiner>>,
    /// For `LIMIT` or `OFFSET`, from when the changes are first wanted. Until then a listing sorts.
    pub(crate) ranking: Option<Ranking>,
    pub(crate) failures: Failures,
}

/// The stages whose changes a step keeps.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Record {
    /// Those that [are always recorded](Stage::is_always_recorded).
    NeededStages,
    AllStages,
}

impl Record {
    pub(crate) fn includes(self, stage: &Stage) -> bool {
        self == Self::AllStages || stage.is_always_recorded()
    }
}

/// The shards that have a stage's tuples, each once.
#[inline(always)]
pub(crate) fn listed_mut<'a>(
    shards: &'a mut [Shard],
    combiner: &'a mut Option<Box<Combiner>>,
) -> &'a mut [Shard] {
    combiner.as_mut().map_or(shards, |combiner| std::slice::from_mut(&mut combiner.shard))
}

impl Stage {
    /// As [`listed_mut`].
    #[inline(always)]
    pub(crate) fn listed(&self) -> &[Shard] {
        self.combiner
            .as_ref()
            .map_or(&self.shards, |combiner| std::slice::from_ref(&combiner.shard))
    }

    /// The values that some variables are to have, as the listed shards want them.
    pub(crate) fn given(&self, given: &[(VarId, Word)]) -> Vec<(VarId, Word)> {
        self.combiner.as_ref().map_or_else(|| given.to_vec(), |combiner| combiner.translate(given))
    }

    /// With the combiner's.
    pub(crate) fn runtimes(&self) -> impl Iterator<Item = &Runtime> {
        self.shards
            .iter()
            .chain(self.combiner.iter().map(|combiner| &combiner.shard))
            .map(|shard| &shard.runtime)
    }

    /// Whether it has no tuple.
    pub(crate) fn is_empty(&self) -> bool {
        self.listed().iter().all(|shard| shard.runtime.is_empty())
    }

    pub(crate) fn count(&self, stop: &Stop) -> Decimal {
        let counts = self.listed().iter().map(|shard| shard.runtime.count(stop.clone()));
        counts.fold(Decimal::ZERO, |sum, count| &sum + &count)
    }

    pub(crate) fn bytes(&self) -> usize {
        self.runtimes().map(Runtime::bytes).sum::<usize>()
            + self.ranking.as_ref().map_or(0, Ranking::bytes)
    }

    /// The bytes of its largest part, and the error that names that part.
    #[cold]
    pub(crate) fn largest(&self, meter: &Meter) -> (usize, Error) {
        let largest =
            self.shards.iter().map(|shard| &shard.runtime).max_by_key(|runtime| runtime.bytes());
        match largest.expect("a stage has a shard") {
            Runtime::Tree(tree) => {
                let (node, bytes) = tree.largest();
                (bytes * self.shards.len(), view_too_large(&self.plan, node, meter))
            }
            Runtime::Expo(machine) => {
                (machine.bytes(), Error::from_refusal(Refusal::TooLarge, meter))
            }
        }
    }

    /// Whether every step must find its changes, even if the user does not ask for them.
    pub(crate) fn is_always_recorded(&self) -> bool {
        self.definition.output.is_inner() || self.ranking.is_some()
    }

    /// Whether a failure can go along with some row that it reads.
    pub(crate) fn can_carry_failures(&self) -> bool {
        self.definition.shape.readings.iter().any(|reading| reading.fallouts.carries())
    }

    /// Whether the current step has given it any row.
    #[inline(always)]
    pub(crate) fn is_touched(&self) -> bool {
        self.shards.iter().any(|shard| shard.is_touched)
    }

    /// About how many rows the current step has given its listed shards. Zero if there is just one, since this serves to
    /// choose the threads.
    #[inline(always)]
    pub(crate) fn taken_rows(&self) -> usize {
        match self.listed() {
            [_] => 0,
            several => several.iter().map(Shard::taken_rows).max().unwrap_or(0),
        }
    }

    /// Starts a step whose changes will be listed.
    #[inline(always)]
    pub(crate) fn record(&mut self) {
        listed_mut(&mut self.shards, &mut self.combiner)
            .iter_mut()
            .for_each(|shard| shard.is_recorded = true);
    }

    /// Drops what was kept so that the changes could be listed.
    #[inline(always)]
    pub(crate) fn retire(&mut self, resources: &mut Resources) {
        let rows = self.taken_rows();
        let listed = listed_mut(&mut self.shards, &mut self.combiner).iter_mut();
        let recorded = listed.filter_map(|shard| {
            (std::mem::take(&mut shard.is_recorded) && shard.is_touched).then_some(shard)
        });
        _ = resources.spread(rows, recorded, |shard, worker| {
            shard.runtime.retire(worker.meter);
            Ok(())
        });
    }

    /// Hears of the failures that its shards have met.
    #[inline(always)]
    pub(crate) fn gather_failures(&mut self, resources: &mut Resources) {
        for shard in &mut self.shards {
            self.failures.take(&mut shard.failures, &mut resources.dictionary);
        }
        if let Some(combiner) = &mut self.combiner {
            self.failures.take(&mut combiner.shard.failures, &mut resources.dictionary);
        }
    }

    /// Brings the combiner in line with the shards, once these have had all their changes.
    #[inline(always)]
    pub(crate) fn combine(&mut self, meter: &mut Meter) {
        let Some(combiner) = &mut self.combiner else { return };
        for shard in self.shards.iter_mut().filter(|shard| shard.is_touched) {
            combiner.take(Taken::Changes, &mut shard.runtime, meter);
        }
    }

    /// Ends the updates of a recorded step, so that its changes can be listed.
    #[inline(always)]
    pub(crate) fn seal(&mut self, resources: &mut Resources) {
        let rows = self.taken_rows();
        let output = &self.definition.output;
        let listed = listed_mut(&mut self.shards, &mut self.combiner).iter_mut();
        _ = resources.spread(
            rows,
            listed.filter(|shard| shard.is_touched),
            #[inline(always)]
            |shard, _| {
                shard.runtime.seal(|old, new| look_alike(output, old, new));
                Ok(())
            },
        );
    }

    /// The rows or the changes that its ranking shows, as its outlets would list them.
    pub(crate) fn ranked_rows(
        &self,
        taken: Taken,
        resources: &mut Resources,
    ) -> Option<WeightedRows> {
        let ranking = self.ranking.as_ref()?;
        let codecs = &self.shards[0].outlet.codecs;
        let mut rows = WeightedRows::new(self.definition.output.columns.len() + 1);
        let mut add = |row: &Vec<Value>, copies: i128| {
            let words = codecs
                .iter()
                .zip(row)
                .map(|(codec, cell)| codec.encode(cell, &mut resources.dictionary));
            rows.rows.push(words.chain([NULL]));
            rows.weights.push(copies.clamp(-i128::from(Weight::MAX), Weight::MAX.into()) as Weight);
        };
        match taken {
            Taken::Rows => ranking.shown().for_each(|(row, copies)| add(row, copies)),
            Taken::Changes => ranking.changes.iter().for_each(|(row, &copies)| add(row, copies)),
        }
        Some(rows)
    }

    /// Puts its rows or its changes into a ranking.
    pub(crate) fn rank(
        &mut self,
        taken: Taken,
        ranking: &mut Ranking,
        resources: &mut Resources,
    ) -> Result<(), Error> {
        let Self { definition, shards, combiner, .. } = self;
        let output = &definition.output;
        let codecs = shards[0].outlet.codecs.clone();
        let listed = listed_mut(shards, combiner).iter_mut();
        let mut listed = listed.filter(|shard| taken == Taken::Rows || shard.is_touched);
        let outcome = resources.alone(|worker| {
            listed.try_for_each(|Shard { outlet, runtime, failures, .. }| {
                outlet.run(taken, runtime, output, failures, worker, &mut |rows, worker| {
                    for (row, weight) in rows.iter() {
                        let cells = codecs
                            .iter()
                            .zip(row)
                            .map(|(codec, &word)| codec.decode(word, worker.dictionary));
                        ranking.change(
                            Ranked::new(cells.collect(), output),
                            weight.into(),
                            worker.meter,
                        );
                    }
                    if taken == Taken::Rows {
                        ranking.forget_step();
                        if worker.meter.must_end() {
                            return Err(ranking_too_large(definition.query.name(), worker.meter));
                        }
                    }
                    Ok(())
                })
            })
        });
        self.gather_failures(resources);
        outcome
    }

    /// A ranking of all its rows. If that fails, the meter and the failures are as they were.
    pub(crate) fn new_ranking(
        &mut self,
        on_failure: OnFailure,
        resources: &mut Resources,
    ) -> Result<Ranking, Error> {
        let mut ranking = Ranking::new(&self.definition.output.select);
        let before = resources.meter.used();
        self.failures.commit(resources);
        let mut outcome = self.rank(Taken::Rows, &mut ranking, resources);
        if on_failure == OnFailure::Refuse {
            outcome = outcome.and_then(|()| self.failures.check(&resources.dictionary));
        }
        if let Err(error) = outcome {
            resources.meter.remove(resources.meter.used() - before);
            self.failures.roll_back(resources);
            return Err(error);
        }
        self.failures.commit(resources);
        Ok(ranking)
    }
}

impl LifeCycle for Stage {
    #[inline(always)]
    fn commit(&mut self, resources: &mut Resources) {
        self.shards.iter_mut().for_each(|shard| shard.commit(&mut resources.meter));
        if let Some(combiner) = &mut self.combiner {
            combiner.shard.commit(&mut resources.meter);
        }
        self.failures.commit(resources);
        if let Some(ranking) = &mut self.ranking {
            ranking.commit(resources);
        }
    }

    /// Its shards must have taken back their rows.
    fn roll_back(&mut self, resources: &mut Resources) {
        self.combine(&mut resources.meter);
        self.gather_failures(resources);
        self.failures.roll_back(resources);
        if let Some(ranking) = &mut self.ranking {
            ranking.roll_back(resources);
        }
    }
}
