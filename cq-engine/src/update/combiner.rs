//! Adds up the tuples of a stage's shards, where several may have derivations of the same one.
//!
//! Each shard first sums its own rows, so a hot key reaches the combiner once per shard and step.

use cq_plan::Definition;
use cq_storage::{Meter, Weight, WeightedRows, Word};
use cq_syntax::{Mark, Query, RelationId, VarId};
use cq_viewtree::{
    Annotation, Annotations, Block, Inputs, Lanes, Measures, Treatment, Tree, Version, Visit,
};
use cq_vo::{Demands, Plan};

use crate::update::outlet::{Outlet, Taken};
use crate::update::runtime::Runtime;
use crate::update::shard::Shard;
use crate::update::share::BLOCK;

/// Its tree has one atom, whose rows are the shards' tuples with their annotations.
#[derive(Debug)]
pub(crate) struct Combiner {
    /// It lists its tuples in the slots that they have in the shards.
    pub(crate) shard: Shard,
    /// Per column of that atom: its variable in the stage's core query, its slot, and its number.
    variables: Vec<VarId>,
    slots: Vec<usize>,
    columns: Vec<usize>,
    measures: Measures,
    tuples: WeightedRows,
    annotations: Annotations,
    scratch: Annotation,
}

struct NoRows;

impl Inputs for NoRows {
    fn expected_rows(&self, _: RelationId) -> usize {
        0
    }

    fn pull(&mut self, _: RelationId, _: Visit<'_>) {}
}

impl Combiner {
    /// One without tuples.
    pub(crate) fn new(definition: &Definition, outlet: Outlet, meter: &mut Meter) -> Self {
        let Definition { shape, output, measures, .. } = definition;
        let core = &shape.core;
        let variables =
            Vec::from_iter(core.variables().filter(|variable| core.head().contains(variable)));
        let names = || variables.iter().map(|&variable| core.variable_name(variable));
        let query =
            Query::builder(core.name()).head(names()).atom(Mark::Dynamic, "tuples", names());
        let query = query.build().expect("the names are distinct");
        let slots = Vec::from_iter(variables.iter().map(|variable| output.slots[variable.index()]));

        let plan = Plan::new(&query, &Demands::default(), &());
        let mut tree = Tree::new(&plan, *measures, &[Treatment::default()], &slots);
        // If even its root passes the limit, the meter tells.
        _ = tree
            .load_static(&mut NoRows, meter)
            .and_then(|()| tree.load_dynamic(&mut NoRows, meter));
        Self {
            shard: Shard::new(Vec::new(), Runtime::Tree(tree), outlet),
            columns: (0..variables.len()).collect(),
            tuples: WeightedRows::new(variables.len()),
            annotations: Annotations::new(measures.sums, measures.extrema),
            scratch: Annotation::one(*measures),
            measures: *measures,
            variables,
            slots,
        }
    }

    /// The same values, for the variables as its own tree numbers them.
    pub(crate) fn translate(&self, given: &[(VarId, Word)]) -> Vec<(VarId, Word)> {
        let position = |variable: VarId| self.variables.iter().position(|&known| known == variable);
        given
            .iter()
            .filter_map(|&(variable, word)| Some((VarId::new(position(variable)?), word)))
            .collect()
    }

    /// Takes all tuples of a shard, or those that have changed since it was last taken from.
    pub(crate) fn take(&mut self, taken: Taken, from: &mut Runtime, meter: &mut Meter) {
        let versions: &[(Version, Weight)] = match taken {
            Taken::Rows => &[(Version::New, 1)],
            Taken::Changes => &[(Version::Old, -1), (Version::New, 1)],
        };
        // A count that has not changed spares the combiner little, and to compare would cost as much.
        from.seal(|_, _| false);
        let mut cursor = if taken == Taken::Rows { from.rows(&[], &[]) } else { from.changes(&[]) };
        while cursor.advance() {
            for &(version, weight) in versions.iter().filter(|(version, _)| cursor.is_in(*version))
            {
                self.tuples.rows.push(self.slots.iter().map(|&slot| cursor.binding()[slot]));
                self.tuples.weights.push(weight);
                let has_lanes = self.measures.sums > 0;
                let lanes = if has_lanes {
                    cursor.annotation(version, &mut self.scratch)
                } else {
                    Lanes::default()
                };
                self.annotations.push(lanes);
            }
            if self.tuples.len() >= BLOCK {
                self.flush(meter);
            }
        }
        drop(cursor);
        self.flush(meter);
        from.retire(meter);
    }

    fn flush(&mut self, meter: &mut Meter) {
        if self.tuples.is_empty() {
            return;
        }
        let block = Block {
            rows: self.tuples.rows.all(),
            columns: &self.columns,
            weights: &mut self.tuples.weights,
            annotations: (self.measures.sums > 0).then_some(&self.annotations),
        };
        self.shard.touch();
        self.shard.runtime.apply(RelationId::new(0), block, meter);
        self.tuples.clear();
        self.annotations.clear();
    }
}
