//! What a tree is given: blocks of weighted rows.

use std::ops::ControlFlow;

use cq_storage::{Slice, Weight};
use cq_syntax::RelationId;

use crate::annotation::Annotations;

/// Changes to one relation of the planned query.
#[derive(Debug)]
pub struct Block<'a> {
    /// The rows, which may have more columns than the relation.
    pub rows: Slice<'a>,
    /// The position in a row of each of the relation's columns.
    pub columns: &'a [usize],
    /// One per row. A row of weight 0 is passed over. Rows that the tree holds come and go one copy at a time.
    pub weights: &'a mut [Weight],
    /// One per row that has a weight; `None` if all are one, or the tree has no sums.
    pub annotations: Option<&'a Annotations>,
}

/// Takes a block, and says whether to go on.
pub type Visit<'a> = &'a mut dyn FnMut(Block<'_>) -> ControlFlow<()>;

/// The rows that the relations start with. They are pulled as needed, so that nobody has to hold
/// them a second time.
pub trait Inputs {
    /// About how many rows a relation has.
    fn expected_rows(&self, relation: RelationId) -> usize;

    /// Visits all rows of a relation, with positive weights. A static one may be asked for more than once, and
    /// gives its rows in the same order. A dynamic one is asked for once per entrance.
    fn pull(&mut self, relation: RelationId, visit: Visit<'_>);
}
