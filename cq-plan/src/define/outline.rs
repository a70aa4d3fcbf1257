//! What a builder can say of its tables and views before it has any rows.

use cq_block::Layout;
use cq_syntax::{Column, Mark, Query, RelationId, Type, VarId};

/// What the queries alone say of a table.
#[derive(Clone, Debug)]
pub struct TableUse {
    /// As the first query spells it.
    pub name: String,
    /// Static or dynamic.
    pub mark: Mark,
    /// The number of its columns, if some atom lists them all.
    pub arity: Option<usize>,
    /// The columns that atoms pick by name.
    pub mentioned: Vec<String>,
    /// Its primary key; no column if it has none.
    pub key: Vec<String>,
}

/// A table, as the views and the options have settled it.
#[derive(Clone, Debug)]
pub struct TableInfo {
    /// As the first query spells it.
    pub name: String,
    /// Static or dynamic.
    pub mark: Mark,
    /// All its columns, read or not.
    pub columns: Vec<Column>,
    /// Whether some atom lists all its columns, by position.
    pub is_positional: bool,
    /// Whether its columns were given, and not just made up from the atoms.
    pub is_declared: bool,
    /// The positions of each key. The first is the primary one.
    pub keys: Vec<Vec<usize>>,
    /// Whether it takes no deletes.
    pub append_only: bool,
    /// Whether equal rows are one row, as under rules.
    pub is_set: bool,
    /// How its rows are encoded.
    pub layout: Layout,
}

/// A view, compiled and not yet planned.
#[derive(Clone, Debug)]
pub struct ViewInfo {
    /// The query, whose name is the view's.
    pub query: Query,
    /// The table of each of the query's relations that is not derived.
    pub tables: Vec<RelationId>,
    /// The columns of its result.
    pub columns: Vec<Column>,
    /// Per variable, the type to which the columns that it joins are converted.
    pub variable_types: Vec<Option<Type>>,
    /// Whether different tuples of the head always give different rows.
    pub injective: bool,
    /// Columns on which no two of its rows ever agree, if there are any.
    pub key: Option<Vec<usize>>,
}

impl ViewInfo {
    /// The type to which the columns that a variable joins are converted.
    pub fn variable_type(&self, variable: VarId) -> Option<Type> {
        self.variable_types[variable.index()]
    }
}

/// The user's tables and views.
#[derive(Clone, Debug)]
pub struct Outline {
    /// In the order of their ids.
    pub tables: Vec<TableInfo>,
    /// In the order of their queries.
    pub views: Vec<ViewInfo>,
    /// How many divisions in all views cut the fraction off a quotient of integers.
    pub integer_divisions: usize,
}

impl Outline {
    /// Whether some view reads this table.
    pub fn reads(&self, table: RelationId) -> bool {
        self.views.iter().any(|view| view.tables.contains(&table))
    }
}
