//! Sorts the rows that a leaf in buckets starts with, by the region of the index that their owner is in.
//!
//! In the order of a file, each row misses the cache for its owner's index slot, its owner and its
//! bucket. The owners of one region fit the cache. They are also made together, so they and their
//! buckets lie side by side, which speeds up every later listing.

use cq_storage::{Rows, Table, WeightedRows, gather};

use crate::block::{Block, Visit};
use crate::leaf::Leaf;

/// With fewer rows than this, all stays in cache as it is.
const LEAST_ROWS: usize = 1 << 15;
/// The rows that are applied between two looks at the memory limit.
const BLOCK: usize = 1024;

pub(crate) struct Regions {
    /// The relation's columns that are the owner's key.
    key: Vec<usize>,
    /// Per region, rows of just the relation's columns.
    rows: Vec<Rows>,
    /// Those that come in several copies, in no order. They are rare, so the others are spared their weights.
    repeated: WeightedRows,
}

impl Regions {
    /// `None` if there are too few rows to gain, or if the owner's key takes a lookup to find.
    pub(crate) fn new(leaf: &Leaf, owners: &Table, expected_rows: usize) -> Option<Self> {
        if expected_rows < LEAST_ROWS || owners.width() == 0 {
            return None;
        }
        let column_of = |slot: usize| leaf.slots.iter().position(|&own| own == slot);
        let key = (0..owners.width()).map(column_of).collect::<Option<_>>()?;
        let mut rows = vec![Rows::new(leaf.slots.len()); Table::REGIONS];
        for region in &mut rows {
            // Regions are not quite even, and one that outgrew its room would be copied.
            region.reserve(expected_rows / Table::REGIONS * 9 / 8);
        }
        Some(Self { key, rows, repeated: WeightedRows::new(leaf.slots.len()) })
    }

    pub(crate) fn add(&mut self, block: &Block<'_>, owners: &Table) {
        let key: Vec<usize> = self.key.iter().map(|&column| block.columns[column]).collect();
        for (row, &weight) in block.rows.iter().zip(&*block.weights) {
            if weight == 1 {
                let region = owners.region(&gather(row, &key));
                self.rows[region].push(block.columns.iter().map(|&column| row[column]));
            } else if weight != 0 {
                self.repeated.push(&gather(row, block.columns), weight);
            }
        }
    }

    /// Visits the rows region by region, and frees each region as it goes, until the visitor breaks off.
    pub(crate) fn drain(self, visit: Visit<'_>) {
        let WeightedRows { rows, mut weights } = self.repeated;
        let columns: Vec<usize> = (0..rows.width()).collect();
        if visit(Block {
            rows: rows.all(),
            columns: &columns,
            weights: &mut weights,
            annotations: None,
        })
        .is_break()
        {
            return;
        }
        for region in self.rows {
            for rows in region.all().parts(BLOCK) {
                let weights = &mut [1; BLOCK][..rows.len()];
                let block = Block { rows, columns: &columns, weights, annotations: None };
                if visit(block).is_break() {
                    return;
                }
            }
        }
    }
}
