//! A plan, as users see it.

use std::fmt;

use cq_syntax::Query;
use cq_vo::{Fraction, VariableOrder};

/// How a view is maintained.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Strategy {
    /// A view tree, unless its updates would walk far and transition systems are small.
    #[default]
    Auto,
    /// A view tree. It takes every query.
    ViewTree,
    /// The paper's transition systems, for rules in C_exp or of the kind of its Q4.
    Expo,
}

impl fmt::Display for Strategy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// How a view is maintained, and what each update costs.
///
/// The texts in it are for people, and their wording may change.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// The strategy chosen; never [`Strategy::Auto`].
    pub strategy: Strategy,
    /// Preprocessing takes O(N^exponent). For transition systems, that is the static join, and
    /// the states come on top. It includes the joined rows that a condition or a `LIMIT` must look at.
    pub exponent: Fraction,
    /// One per dynamic table.
    pub updates: Vec<UpdatePlan>,
    /// The variable order, if the strategy is a view tree. It is over the query that was planned,
    /// which lacks constants, comparisons and the variables that only serve them.
    pub order: Option<VariableOrder>,
    /// The views of the tree, children before parents. A bound leaf is often summed without being stored.
    pub views: Vec<PlannedView>,
    /// The keys of static tables that the plan relies on.
    pub keys: Vec<String>,
    /// For transition systems, the number of facts in each block. It has 2^facts states.
    pub blocks: Vec<usize>,
    /// False if the search for a variable order was cut short, so that a better plan may exist.
    pub search_complete: bool,
    /// The join variables that the plan lists although the result does not show them. A step that both
    /// inserts and deletes then has its changes gathered, so that equal rows cancel.
    pub hidden: Vec<String>,
    /// The derived relations that the view reads at any depth, each after those that it reads itself.
    /// With any, `exponent` and `updates` are those of the whole, and the rest is about the last stage.
    pub stages: Vec<PlannedStage>,
}

/// A sub-query or another view, whose rows a view reads.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PlannedStage {
    /// The name of its relation.
    pub name: String,
    /// What it does with the rows of its parts.
    pub operation: String,
    /// What gives it rows.
    pub parts: Vec<PlannedPart>,
}

/// One of the queries of a [`PlannedStage`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PlannedPart {
    /// The query.
    pub query: Query,
    /// Its own plan.
    pub plan: Plan,
}

/// What an update to one relation does.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct UpdatePlan {
    /// The relation's name.
    pub relation: String,
    /// The time that each update takes.
    pub cost: Cost,
    /// Why it is not constant; empty if it is.
    pub reason: String,
    /// The steps to the root, for each place where the relation enters the tree.
    pub paths: Vec<Vec<String>>,
    /// Why the change feed may pass over many rows between two changes; `None` if it never does.
    pub feed_delay: Option<String>,
    /// For a walk, about how many rows it takes in the data that the tables start with.
    pub average: Option<u64>,
    /// The keys by which some of its steps reach just one row, such as `stores(id)`.
    pub keys: Vec<String>,
    /// For a walk, the relations whose rows it goes through.
    pub walked: Vec<String>,
}

/// The time of one update.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cost {
    /// O(1): expected, for each update and not only on average.
    Constant,
    /// O(log N), to keep a `MIN` or `MAX` whose best value may be deleted, or the first rows of a sub-query.
    Logarithmic,
    /// It walks rows, by scan or join.
    Walk {
        /// The most rows, if the static data at hand fixes a bound.
        bound: Option<u64>,
    },
}

/// One stored view.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PlannedView {
    /// Its name and columns, such as `V2(A,B)`.
    pub name: String,
    /// Its parent's position in [`Plan::views`]; `None` for the root.
    pub parent: Option<usize>,
    /// How its changes reach the parent, `probe`, `scan` or `join`; `None` if it never changes.
    pub step: Option<&'static str>,
    /// It has O(N^exponent) rows.
    pub exponent: Fraction,
    /// Whether it changes.
    pub dynamic: bool,
    /// Whether enumeration reads it.
    pub enumerated: bool,
    /// The atoms that feed it directly, each with whether it is dynamic.
    pub atoms: Vec<(String, bool)>,
}

impl Plan {
    /// Whether every update takes constant time.
    pub fn is_constant(&self) -> bool {
        self.updates.iter().all(UpdatePlan::is_constant)
    }
}

impl UpdatePlan {
    /// Whether such an update takes constant time.
    pub fn is_constant(&self) -> bool {
        self.cost == Cost::Constant
    }
}

impl fmt::Display for UpdatePlan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.cost {
            Cost::Constant => write!(f, "updates to {} take constant time", self.relation),
            _ => write!(f, "updates to {} are not constant time: {}", self.relation, self.reason),
        }
    }
}

impl Cost {
    /// What JSON calls it.
    pub fn word(self) -> &'static str {
        match self {
            Self::Constant => "constant",
            Self::Logarithmic => "logarithmic",
            Self::Walk { .. } => "walk",
        }
    }
}
