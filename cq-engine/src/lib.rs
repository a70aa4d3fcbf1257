//! Keeps the result of a join query up to date while some of its tables change and others stay
//! fixed, and tells beforehand what each update will cost.
//!
//! ```
//! use cq_engine::{Batch, Op, Query, Row, View};
//!
//! let query: Query = "Q(A,B,C) = R^d(A,D), S^d(A,B), T^s(B,C)".parse()?;
//! let mut view = View::builder(&query).table("T", [[2, 3]]).build()?;
//! assert!(view.plan().is_constant());
//!
//! let (r, s) = (view.relation("R")?, view.relation("S")?);
//! view.insert(r, [1, 9])?;
//! view.insert(s, [1, 2])?;
//! assert_eq!(view.rows().collect::<Vec<_>>(), [Row::from_iter([1, 2, 3])]);
//!
//! let delta = view.apply_with_changes(Batch::new().delete(r, [1, 9]))?;
//! assert_eq!(delta.changes().collect::<Vec<_>>(), [(Op::Delete, Row::from_iter([1, 2, 3]))]);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Start at [`View`], or at [`Database`] for several views over the same tables. For SQL, make the
//! [`Query`] with the `cq-sql` crate.

mod batch;
mod builder;

mod database;

mod list;
mod load;

mod update;
mod view;
mod view_ref;

pub use batch::{Batch, Op};
pub use builder::{Advice, DatabaseBuilder};

pub use cq_plan::{
    Cost, Error, ErrorKind, Outline, Plan, PlannedPart, PlannedStage, PlannedView, Remedy,
    Sharding, Strategy, TableInfo, TableUse, UpdatePlan, ViewInfo, position_in,
};
pub use cq_storage::Stop;
pub use cq_storage::steps::{moves, steps};
pub use cq_syntax::{Column, ColumnDefault, Mark, Query, RelationId, Type};
pub use cq_value::{Action, Date, Decimal, Interval, Text, Time, Timestamp, Value, Zone};
pub use cq_vo::{Fraction, VariableOrder};
pub use database::{Database, Step};
pub use list::row::{Row, RowRef};
pub use list::rows::Bounds;
pub use list::rows::{Changes, Rows};

pub use list::systems::TransitionSystem;
pub use update::misses::Misses;
pub use view::{Delta, View, ViewBuilder};
pub use view_ref::{ViewId, ViewRef};
