//! What a builder can say of its tables and views before it has any rows.
#![expect(missing_docs, reason = "only the other cq crates see these")]

use cq_block::Layout;
use cq_syntax::{Column, Mark, Query, RelationId, Type, VarId};

/// What the queries alone say of a table.
#[derive(Clone, Debug)]
pub struct TableUse {
    pub name: String,
    pub mark: Mark,
    pub arity: Option<usize>,
    /// The columns that atoms pick by name.
    pub mentioned: Vec<String>,
    /// Its primary key; no column if it has none.
    pub key: Vec<String>,
}

/// A table, as the views and the options have settled it.
#[derive(Clone, Debug)]
pub struct TableInfo {
    pub name: String,
    pub mark: Mark,
    pub columns: Vec<Column>,
    /// Whether some atom lists all its columns, by position.
    pub is_positional: bool,
    /// Whether its columns were given, and not just made up from the atoms.
    pub is_declared: bool,
    pub keys: Vec<Vec<usize>>,
    pub append_only: bool,
    /// Whether equal rows are one row, as under rules.
    pub is_set: bool,
    pub layout: Layout,
}

/// A view, compiled and not yet planned.
#[derive(Clone, Debug)]
pub struct ViewInfo {
    pub query: Query,
    /// The table of each of the query's relations that is not derived.
    pub tables: Vec<RelationId>,
    pub columns: Vec<Column>,
    /// Per variable, the type to which the columns that it joins are converted.
    pub(crate) variable_types: Vec<Option<Type>>,
    /// Whether different tuples of the head always give different rows.
    pub injective: bool,
    /// Columns on which no two of its rows ever agree, if there are any.
    pub key: Option<Vec<usize>>,
}

impl ViewInfo {
    pub fn variable_type(&self, variable: VarId) -> Option<Type> {
        self.variable_types[variable.index()]
    }
}

#[derive(Clone, Debug)]
pub struct Outline {
    pub tables: Vec<TableInfo>,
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
