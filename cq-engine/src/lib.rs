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

mod aggregates;
mod annotator;
mod batch;
mod builder;
mod builder_parts;
mod canonical;
mod catalog;
mod choice;
mod conform;
mod costs;
mod database;
mod definition;
mod derived;
mod describe;
mod error;
mod flow;
mod frames;
mod inputs;
mod limits;
mod listing;
mod load;
mod misses;
mod outline;
mod output;
mod pad;
mod parts;
mod plan;
mod ranking;
mod reader;
mod remedy;
mod requests;
mod result_keys;
mod row;
mod rows;
mod runtime;
mod schema;
mod settings;
mod shape;
mod sharding;
mod sizes;
mod stage;
mod state;
mod statistics;
mod step;
mod store;
mod systems;
mod table;
mod variables;
mod view;
mod view_ref;
mod walks;
mod whole;
mod window;

pub use batch::{Batch, Op};
pub use builder::DatabaseBuilder;
pub use builder_parts::Advice;
pub use cq_storage::Stop;
pub use cq_storage::steps::{moves, steps};
pub use cq_syntax::{Column, ColumnDefault, Mark, Query, RelationId, Type};
pub use cq_value::{Action, Date, Decimal, Interval, Text, Time, Timestamp, Value, Zone};
pub use cq_vo::{Fraction, VariableOrder};
pub use database::{Database, Step};
pub use error::{Error, ErrorKind};
pub use misses::Misses;
pub use outline::{Outline, TableInfo, TableUse, ViewInfo};
pub use parts::{database_of, database_of_mut, placed};
pub use plan::{Cost, Plan, PlannedPart, PlannedStage, PlannedView, Strategy, UpdatePlan};
pub use remedy::Remedy;
pub use row::{Row, RowRef};
pub use rows::Bounds;
pub use rows::{Changes, Rows};
pub use sharding::{Sharding, position_in};
pub use systems::TransitionSystem;
pub use view::{Delta, View, ViewBuilder};
pub use view_ref::{ViewId, ViewRef};
