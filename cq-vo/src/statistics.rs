//! What the planner may ask about the tables.

use cq_hypergraph::{Dependencies, VarSet};
use cq_syntax::AtomId;

/// The keys and the data of a query's tables. The default answers know nothing.
pub trait Statistics {
    /// What holds in an atom's rows after every update, by its table's declaration.
    fn declared(&self, _atom: AtomId) -> Dependencies {
        Dependencies::default()
    }

    /// The variables of a static atom that the known ones determine.
    fn determined(&self, _atom: AtomId, _known: &VarSet) -> VarSet {
        VarSet::default()
    }

    /// Whether a static atom only filters: no row of it counts twice, or has a part in an aggregate.
    fn is_weightless(&self, _atom: AtomId) -> bool {
        false
    }

    /// About how many values these variables have together in an atom; `None` if it has no rows yet.
    fn distinct(&self, _atom: AtomId, _variables: &VarSet) -> Option<f64> {
        None
    }
}

impl Statistics for () {}
