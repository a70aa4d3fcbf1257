//! Gives a shard the rows that its tables start with: to plan by, and then to load.

use std::cell::RefCell;
use std::ops::ControlFlow;
use std::sync::Arc;

use cq_plan::{Data, Definition, Fallout};
use cq_storage::{SharedDictionary, WeightedSlice};
use cq_syntax::{Mark, RelationId};
use cq_viewtree::{Inputs, Visit};

use crate::update::failures::Counted;
use crate::update::intake::Intake;
use crate::update::reader::Reader;
use crate::update::share::BLOCK;
use crate::update::table::{Contents, Piece, Table};

/// The most blocks in a sample.
const SAMPLED_BLOCKS: usize = 128;

/// What a shard has yet to pull of one relation.
#[derive(Clone, Debug)]
pub(crate) struct Supply {
    pieces: Vec<Arc<Piece>>,
    rows: usize,
    /// Whether its rows have passed a screen on which nothing has failed.
    is_screened: bool,
    /// What the next pull must count. Only the first has anything to.
    pub(crate) uncounted: Uncounted,
    /// If this is known, the last pull lets go of each piece as it passes.
    pub(crate) pulls_left: Option<usize>,
}

/// What a reader retains of the rows that it reads. It counts their failures along with that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Uncounted {
    Nothing,
    ComputedValues,
    /// For a table that keeps no rows.
    AllValues,
}

impl Supply {
    pub(crate) fn new(table: &Table, uncounted: Uncounted) -> Self {
        let pieces = table.contents.pieces().to_vec();
        let rows = table.contents.rows();
        Self { pieces, rows, is_screened: !table.has_met_failures(), uncounted, pulls_left: None }
    }

    pub(crate) fn rows(&self) -> usize {
        self.rows
    }

    /// Blocks from all over its rows, and the part of them that they are.
    fn sample(&self) -> (Vec<WeightedSlice<'_>>, f64) {
        let blocks = self.pieces.iter().flat_map(|piece| piece.parts(BLOCK));
        let sampled =
            Vec::from_iter(blocks.step_by(self.rows.div_ceil(SAMPLED_BLOCKS * BLOCK).max(1)));
        let rows: usize = sampled.iter().map(|block| block.len()).sum();
        (sampled, rows as f64 / self.rows.max(1) as f64)
    }
}

/// The rows of one shard's relations.
#[derive(Debug)]
pub(crate) struct ShardInputs<'a, 'd> {
    /// Per relation.
    pub(crate) intakes: &'a mut [Intake],
    pub(crate) supplies: &'a mut [Supply],
    pub(crate) failures: &'a mut Vec<Counted>,
    pub(crate) dictionary: &'a SharedDictionary<'d>,
}

impl ShardInputs<'_, '_> {
    /// Shows `visit` the reader and the rows after each block of a sample. Returns the part of all rows that they are.
    pub(crate) fn sample(
        &mut self,
        relation: RelationId,
        mut visit: impl FnMut(&mut Reader, WeightedSlice<'_>) -> ControlFlow<()>,
    ) -> f64 {
        let intake = &mut self.intakes[relation.index()];
        let supply = &self.supplies[relation.index()];
        let (blocks, part) = supply.sample();
        _ = blocks.into_iter().try_for_each(|block| {
            intake.reader.read(block, intake.purpose(supply.is_screened), self.dictionary);
            visit(&mut intake.reader, block)
        });
        part
    }
}

impl Inputs for ShardInputs<'_, '_> {
    fn expected_rows(&self, relation: RelationId) -> usize {
        self.supplies[relation.index()].rows.div_ceil(self.intakes[relation.index()].share.shards())
    }

    fn pull(&mut self, relation: RelationId, visit: Visit<'_>) {
        let intake = &mut self.intakes[relation.index()];
        let supply = &mut self.supplies[relation.index()];
        let purpose = intake.purpose(supply.is_screened);
        let uncounted = std::mem::replace(&mut supply.uncounted, Uncounted::Nothing);
        supply.pulls_left = supply.pulls_left.map(|pulls| pulls.saturating_sub(1));
        let pieces = if supply.pulls_left == Some(0) {
            std::mem::take(&mut supply.pieces)
        } else {
            supply.pieces.clone()
        };
        let Intake { share, reader, .. } = intake;
        _ = pieces.into_iter().try_for_each(|piece| {
            piece.parts(share.span()).try_for_each(|span| {
                let block = share.pick(span);
                reader.read(block, purpose, self.dictionary);
                match uncounted {
                    Uncounted::Nothing => return visit(reader.block(block.rows)),
                    Uncounted::ComputedValues => reader.count_computed_uses(self.dictionary),
                    Uncounted::AllValues if reader.takes_long_values(block.rows) => {
                        reader.count_all_uses(block.rows, self.dictionary)
                    }
                    Uncounted::AllValues => {}
                }
                reader.count_failures(self.failures);
                visit(reader.block(block.rows))
            })
        });
    }
}

/// The tables as the planner sees them. Reading a row uses its reader's buffers, and the planner shares this.
#[derive(Debug)]
pub(crate) struct Sampled<'a, 'd> {
    pub(crate) inputs: RefCell<ShardInputs<'a, 'd>>,
    pub(crate) definition: &'a Definition,
    pub(crate) tables: &'a [Table],
}

impl Sampled<'_, '_> {
    fn table(&self, relation: RelationId) -> &Table {
        &self.tables[self.definition.shape.readings[relation.index()].table.index()]
    }

    /// Whether a relation's rows are known. Those of an empty dynamic table are still to come.
    fn has_rows(&self, relation: RelationId) -> bool {
        let table = self.table(relation);
        !matches!(table.contents, Contents::Missing)
            && (table.schema.mark == Mark::Static || self.most_rows(relation) > 0)
    }
}

impl Data for Sampled<'_, '_> {
    fn most_rows(&self, relation: RelationId) -> usize {
        self.inputs.borrow().expected_rows(relation)
    }

    fn scan(&self, relation: RelationId, visit: Visit<'_>) -> Option<()> {
        self.has_rows(relation).then(|| {
            let mut inputs = self.inputs.borrow_mut();
            // Transition systems keep what they read here. A dynamic row's values are counted when it is loaded, and none is
            // freed before that.
            if self.table(relation).schema.mark == Mark::Static {
                inputs.supplies[relation.index()].uncounted = Uncounted::ComputedValues;
            }
            inputs.pull(relation, visit);
        })
    }

    fn sample(&self, relation: RelationId, visit: Visit<'_>) -> Option<f64> {
        let has_rows = self.has_rows(relation);
        has_rows.then(|| {
            self.inputs
                .borrow_mut()
                .sample(relation, |reader, block| visit(reader.block(block.rows)))
        })
    }

    fn has_marks(&self, relation: RelationId) -> bool {
        let table = self.table(relation);
        let can_mark =
            self.definition.shape.readings[relation.index()].fallouts.contains(Fallout::Row);
        // A column that an earlier stage has given is not screened for failures.
        can_mark && (!table.schema.fallible.is_empty() || table.has_met_failures())
    }
}
