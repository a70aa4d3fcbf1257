//! What the names in a `SELECT` can refer to.

use sqlparser::ast::{self, NamedWindowDefinition};

use crate::logical::block::{Item, OrderKey, Scalar};
use crate::logical::derived_table::Crossing;
use crate::logical::window::PendingWindow;

/// What the names in one `SELECT` can refer to.
#[derive(Default)]
pub(crate) struct Scope {
    pub(crate) ranges: Vec<Range>,
    /// The select list's aliases, where a clause may use them.
    pub(crate) aliases: Vec<(String, Scalar)>,
    /// The same as they are written, while SQLite's `WHERE` may use them.
    pub(crate) early_aliases: Vec<(String, ast::Expr)>,
    /// How many queries of `WITH` it can see.
    pub(crate) named: usize,
    /// Whether aggregates and window functions may stand at this point.
    pub(crate) takes_aggregates: bool,
    pub(crate) takes_windows: bool,
    /// The order of the one query in `FROM`. Databases follow it wherever no other is given.
    pub(crate) inherited_order: Vec<OrderKey>,
    /// The joins with `USING` or `NATURAL`, inner ones first.
    pub(crate) merges: Vec<Merge>,
    /// How often a name has been found here.
    pub(crate) references: usize,
    pub(crate) has_group_by: bool,
    /// Whether it groups in several ways, and so blanks some columns in some rows.
    pub(crate) has_grouping_sets: bool,
    pub(crate) named_windows: Vec<NamedWindowDefinition>,
    pub(crate) windows: Vec<PendingWindow>,
}

/// One name in `FROM`.
pub(crate) struct Range {
    pub(crate) alias: String,
    pub(crate) columns: Columns,
    /// The outer joins that a column must be passed through to be read, innermost first.
    pub(crate) crossings: Vec<Crossing>,
    /// Its columns that `USING` or `NATURAL` has merged into an earlier range's.
    pub(crate) merged: Vec<usize>,
    /// What the others stand for without a table's name, after a right or full join on them.
    pub(crate) shared: Vec<Shared>,
}

pub(crate) enum Columns {
    Table(usize),
    Items(Vec<Item>),
}

pub(crate) struct Shared {
    pub(crate) column: usize,
    pub(crate) expr: Scalar,
    /// How many of the crossings lie behind it.
    pub(crate) crossed: usize,
}

/// A join that has merged columns of its two sides.
pub(crate) struct Merge {
    /// Those of both sides.
    pub(crate) ranges: Vec<RangeId>,
    /// The merged columns on the left, in the order in which PostgreSQL shows them.
    pub(crate) columns: Vec<Place>,
}

/// A range of some scope.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct RangeId {
    pub(crate) scope: usize,
    pub(crate) range: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Place {
    pub(crate) range: RangeId,
    pub(crate) column: usize,
}

impl Range {
    pub(crate) fn new(alias: String, columns: Columns) -> Self {
        Self { alias, columns, crossings: Vec::new(), merged: Vec::new(), shared: Vec::new() }
    }
}
