//! `cq-engine`: its types' traits, and what its tests share.

mod errors;
mod plans;
mod reading;
mod updates;

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::ops::Deref;

use cq_engine::{
    Batch, Changes, Cost, Delta, Error, ErrorKind, Op, Plan, PlannedView, RelationId, Row, RowRef,
    Rows, Strategy, TransitionSystem, UpdatePlan, Value, View, ViewBuilder,
};

use crate::{listed, rule};

reexports!(cq_engine from cq_syntax: Column, Mark, Query, RelationId, Type);
reexports!(cq_engine from cq_value: Action, Decimal, Text, Value);
reexports!(cq_engine from cq_vo: Fraction, VariableOrder);
implements!([View, ViewBuilder, Delta<'_>, Rows<'_>, Changes<'_>]: Debug + Send + Sync);
implements!([Batch, PlannedView, TransitionSystem, UpdatePlan]: Clone + Debug + Eq + Send + Sync);
implements!([Error, ErrorKind]: Clone + Eq + std::error::Error + Send + Sync);
implements!([Cost, Op, Strategy]: Copy + Debug + Eq + Hash + Send + Sync);
implements!([Plan]: Clone + Debug + Send + Sync);
implements!([RowRef<'_>]: Copy + Debug + Send + Sync);
implements!([Row]: Clone + Debug + Ord + Hash + Send + Sync);
implements!([Row]: Deref<Target = [Value]> + FromIterator<Value> + IntoIterator<Item = Value>);
implements!([Rows<'_>]: Iterator<Item = Row>);
implements!([Changes<'_>]: Iterator<Item = (Op, Row)>);
implements!([Batch, Row, Strategy]: Default);
implements!([Op, Row, Strategy, UpdatePlan]: Display);
implements!([Op]: Ord);
implements!([Error]: From<ErrorKind>);

/// The first and second relation of a query.
const R: RelationId = RelationId::new(0);
const S: RelationId = RelationId::new(1);

const NO_ROWS: [[i64; 0]; 0] = [];

fn builder(text: &str) -> ViewBuilder {
    View::builder(&rule(text))
}

fn sql_builder(script: &str) -> ViewBuilder {
    View::builder(&cq_sql::parse(script).unwrap())
}

fn result(view: &View) -> String {
    listed(view.rows())
}

/// Applies a batch, and lists its changes.
fn changes(view: &mut View, batch: &Batch) -> String {
    let delta = view.apply_with_changes(batch).unwrap();
    listed(delta.changes().map(|(op, row)| format!("{op}{row}")))
}
