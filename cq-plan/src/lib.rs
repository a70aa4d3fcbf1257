//! Compiles views against the columns of their tables, picks a plan for each, and says what each update will cost.
//!
//! [`Settings`] say what is wanted, and a [`Catalog`] has the [`Definition`] of each stage. A [`Chooser`] picks a stage's
//! strategy and variable order, and [`Whole`] adds the stages up to a view's [`Plan`]. Nothing here stores or changes a
//! row: the planner samples tables through [`Data`]. Programs use all this through `cq-engine`.

mod define;
mod error;
mod planning;

pub use define::aggregates::{Extremum, Formula, Lane, LaneKind};
pub use define::catalog::{Catalog, Origin};
pub use define::definition::{Definition, PARTIAL_ROWS};
pub use define::fallout::{Fallout, Fallouts, OnFailure};
pub use define::outline::{Outline, TableInfo, TableUse, ViewInfo};
pub use define::output::{Consumer, Output, RESULT_PLACE};
pub use define::result_keys::smallest_key;
pub use define::schema::Schema;
pub use define::settings::{Part, Settings, TableSettings, ViewSettings};
pub use define::shape::{Reading, Test};
pub use error::{Error, ErrorKind};
pub use planning::choice::{Choice, Chooser, Method};
pub use planning::plan::{
    Cost, Plan, PlannedPart, PlannedStage, PlannedView, Strategy, UpdatePlan,
};
pub use planning::remedy::{Remedy, remedies};
pub use planning::sharding::{Sharding, position_in};
pub use planning::statistics::{Counts, Data, Statistics};
pub use planning::whole::{Outcome, Whole};
