//! A view, or a part of a nested one, as a database runs it. It takes blocks from its readers, and its result stays factorised.

use cq_expo::Refusal;
use cq_plan::{Definition, Error, OnFailure, Plan};
use cq_storage::{Meter, NULL, Weight, WeightedRows};
use cq_value::Value;

use crate::update::failures::Failures;
use crate::update::life_cycle::{LifeCycle, Resources};
use crate::update::limits::{ranking_too_large, view_too_large};
use crate::update::outlet::{Outlet, TakeRows, Taken};
use crate::update::ranking::{Ranked, Ranking};
use crate::update::runtime::Runtime;

#[derive(Debug)]
pub(crate) struct Stage {
    pub(crate) definition: Definition,
    pub(crate) plan: Plan,
    pub(crate) runtime: Runtime,
    /// Whether the recorded step both added rows to its tables and removed some.
    pub(crate) went_both_ways: bool,
    /// For `LIMIT` or `OFFSET`, from when the changes are first wanted. Until then a listing sorts.
    pub(crate) ranking: Option<Ranking>,
    pub(crate) outlet: Outlet,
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

impl Stage {
    pub(crate) fn bytes(&self) -> usize {
        let ranking = self.ranking.as_ref().map_or(0, Ranking::bytes);
        match &self.runtime {
            Runtime::Tree(tree) => tree.bytes() + ranking,
            Runtime::Expo(machine) => machine.bytes() + ranking,
        }
    }

    /// The bytes of its largest part, and the error that names that part.
    #[cold]
    pub(crate) fn largest(&self, meter: &Meter) -> (usize, Error) {
        match &self.runtime {
            Runtime::Tree(tree) => {
                let (node, bytes) = tree.largest();
                (bytes, view_too_large(&self.plan, node, meter))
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

    /// Gives `take` its rows or its changes, as far as they are within its limit.
    pub(crate) fn give(
        &mut self,
        taken: Taken,
        resources: &mut Resources<'_>,
        take: TakeRows<'_>,
    ) -> Result<(), Error> {
        let output = &self.definition.output;
        let Some(ranking) = &self.ranking else {
            return self.outlet.run(
                taken,
                &self.runtime,
                output,
                &mut self.failures,
                resources,
                take,
            );
        };
        let mut rows = WeightedRows::new(output.columns.len() + 1);
        let mut add = |row: &Vec<Value>, copies: i128| {
            let words = self
                .outlet
                .codecs
                .iter()
                .zip(row)
                .map(|(codec, cell)| codec.encode(cell, resources.dictionary));
            rows.rows.push(words.chain([NULL]));
            rows.weights.push(copies.clamp(-i128::from(Weight::MAX), Weight::MAX.into()) as Weight);
        };
        match taken {
            Taken::Rows => ranking.shown().for_each(|(row, copies)| add(row, copies)),
            Taken::Changes => ranking.changes.iter().for_each(|(row, &copies)| add(row, copies)),
        }
        take(&rows, resources)
    }

    /// Puts its rows or its changes into a ranking.
    pub(crate) fn rank(
        &mut self,
        taken: Taken,
        ranking: &mut Ranking,
        resources: &mut Resources<'_>,
    ) -> Result<(), Error> {
        let Self { definition, runtime, outlet, failures, .. } = self;
        let output = &definition.output;
        let codecs = outlet.codecs.clone();
        outlet.run(taken, runtime, output, failures, resources, &mut |rows, resources| {
            for (row, weight) in rows.iter() {
                let cells = codecs
                    .iter()
                    .zip(row)
                    .map(|(codec, &word)| codec.decode(word, resources.dictionary));
                ranking.change(
                    Ranked::new(cells.collect(), output),
                    weight.into(),
                    resources.meter,
                );
            }
            if taken == Taken::Rows {
                ranking.commit(resources);
                if resources.meter.must_end() {
                    return Err(ranking_too_large(definition.query.name(), resources.meter));
                }
            }
            Ok(())
        })
    }

    /// A ranking of all its rows. If that fails, the meter and the failures are as they were.
    pub(crate) fn new_ranking(
        &mut self,
        on_failure: OnFailure,
        resources: &mut Resources<'_>,
    ) -> Result<Ranking, Error> {
        let mut ranking = Ranking::new(&self.definition.output.select);
        let before = resources.meter.used();
        self.failures.commit(resources);
        let mut outcome = self.rank(Taken::Rows, &mut ranking, resources);
        if on_failure == OnFailure::Refuse {
            outcome = outcome.and_then(|()| self.failures.check(resources.dictionary));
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
    fn commit(&mut self, resources: &mut Resources<'_>) {
        self.runtime.commit(resources.meter);
        self.failures.commit(resources);
        if let Some(ranking) = &mut self.ranking {
            ranking.commit(resources);
        }
    }

    /// Its tables must have taken back their rows, which its failures have counted too.
    fn roll_back(&mut self, resources: &mut Resources<'_>) {
        self.failures.roll_back(resources);
        if let Some(ranking) = &mut self.ranking {
            ranking.roll_back(resources);
        }
    }
}
