//! A view, or a part of a nested one, as a database runs it. It takes blocks from its readers, and its result stays factorised.

use cq_storage::Meter;

use crate::define::definition::Definition;
use crate::error::Error;
use crate::planning::plan::Plan;
use crate::update::limits::{systems_too_large, view_too_large};
use crate::update::ranking::Ranking;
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
            Runtime::Expo(machine) => (machine.bytes(), systems_too_large(meter)),
        }
    }

    /// Whether every step must find its changes, even if the user does not ask for them.
    pub(crate) fn is_always_recorded(&self) -> bool {
        self.definition.output.is_inner() || self.ranking.is_some()
    }
}
