//! What a tree stores. Updates change it, and cursors read it.

use crate::annotation::Measures;
use crate::journal::Journal;
use crate::node::Node;
use crate::support::Excess;

/// The nodes of a tree, with all that changes when they do.
#[derive(Clone, Debug)]
pub(crate) struct TreeData {
    pub(crate) nodes: Vec<Node>,
    pub(crate) measures: Measures,
    pub(crate) journal: Journal,
    pub(crate) excess: Excess,
    /// Whether an update may run a join that is larger than linear. Only then is it cut short at the
    /// memory limit. A linear one is finished, so that it can be undone like any other step.
    pub(crate) cuts_joins: bool,
}
