//! The table that stands for a view: its columns' types, and the indexes by which its rows are found.

use cq_engine::{Type, Value, ViewInfo};
use cq_syntax::Native;
use postgres_protocol::escape::escape_identifier as quoted;

use crate::error::{Error, Result};
use crate::names::check_name;

/// The most columns of an index.
const WIDEST_KEY: usize = 32;
/// Every table has these already.
const SYSTEM_COLUMNS: [&str; 6] = ["tableoid", "xmin", "cmin", "xmax", "cmax", "ctid"];
/// The types that can be compared and not hashed.
const UNHASHED: [&str; 4] = ["money", "\"bit\"", "bit varying", "tsvector"];

#[derive(Debug)]
pub(super) struct ViewTable {
    /// With its schema, and quoted.
    pub(super) name: String,
    pub(super) view: String,
    pub(super) columns: Vec<ViewColumn>,
    /// It has no column if there is at most one row.
    pub(super) key: Option<Vec<usize>>,
}

#[derive(Debug)]
pub(super) struct ViewColumn {
    /// Quoted.
    pub(super) name: String,
    pub(super) sql_type: String,
    /// Whether the server's `=` tells apart all that `cq` does.
    pub(super) is_exact: bool,
    pub(super) is_hashable: bool,
    is_never_null: bool,
    ty: Option<Type>,
}

/// How a table's rows are found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Lookup {
    PrimaryKey,
    /// The key may have NULLs, which `=` does not find. It is declared `UNIQUE` for readers, and rows are found by its hash.
    UniqueAndHash,
    /// There is no key that an index can hold.
    Hash,
}

impl ViewTable {
    pub(super) fn new(schema: &str, info: &ViewInfo) -> Result<Self> {
        let view = info.query.name().to_owned();
        check_name(&view)?;
        let natives = info.query.select().map_or(&[][..], |select| &select.natives);
        let mut columns: Vec<ViewColumn> = Vec::new();
        for (position, column) in info.columns.iter().enumerate() {
            let in_view = |error: Error| {
                Error::refused(format!("in the view {view}, {error}; name the column with AS"))
            };
            check_name(column.name()).map_err(in_view)?;
            if SYSTEM_COLUMNS.contains(&column.name()) {
                return Err(in_view(Error::refused(format!(
                    "{} is the name of one of the server's own columns",
                    column.name()
                ))));
            }
            let own = ViewColumn::new(column, natives.get(position).and_then(Option::as_ref));
            if columns.iter().any(|earlier| earlier.name == own.name) {
                return Err(in_view(Error::refused(format!(
                    "two columns are called {}",
                    own.name
                ))));
            }
            columns.push(own);
        }
        let name = format!("{}.{}", quoted(schema), quoted(&view));
        Ok(Self { name, view, columns, key: info.key.clone() })
    }

    /// The columns that say which row is meant.
    pub(super) fn identity(&self) -> Vec<usize> {
        self.key.clone().unwrap_or_else(|| (0..self.columns.len()).collect())
    }

    /// The lookup for as long as the key's index takes every row.
    pub(super) fn best_lookup(&self) -> Lookup {
        match &self.key {
            Some(key) if key.is_empty() || key.len() > WIDEST_KEY => Lookup::Hash,
            Some(key) if key.iter().all(|&column| self.columns[column].is_never_null) => {
                Lookup::PrimaryKey
            }
            Some(_) => Lookup::UniqueAndHash,
            None => Lookup::Hash,
        }
    }

    /// The hash by which rows are found, of these values of the columns. `None` if there is nothing to hash.
    pub(super) fn hash_of(&self, value: impl Fn(usize) -> String) -> Option<String> {
        let hashed = self.identity().into_iter().filter(|&column| self.columns[column].is_hashable);
        let values = Vec::from_iter(hashed.map(value));
        (!values.is_empty()).then(|| format!("hash_record_extended(ROW({}), 0)", values.join(", ")))
    }

    /// In the view's order. The table has a column that the view has gained at its end.
    pub(super) fn column_list(&self) -> String {
        Vec::from_iter(self.columns.iter().map(|column| column.name.as_str())).join(", ")
    }

    /// A row as the server reads it. `None` is NULL.
    pub(super) fn cells(&self, row: &[Value]) -> Vec<Option<String>> {
        let cell = |(value, column): (&Value, &ViewColumn)| {
            (!value.is_null()).then(|| value.display_as(column.ty).to_string())
        };
        row.iter().zip(&self.columns).map(cell).collect()
    }
}

impl ViewColumn {
    fn new(column: &cq_engine::Column, native: Option<&Native>) -> Self {
        let sql_type = match native {
            // A computed time may have more digits than the column that it comes from.
            Some(_) if matches!(column.ty(), Some(Type::Instant(_))) => "timestamptz",
            Some(native) => &native.name,
            None => type_name(column.ty()),
        };
        let foreign = native.filter(|native| native.is_foreign());
        Self {
            name: quoted(column.name()),
            sql_type: sql_type.to_owned(),
            is_exact: foreign.is_none()
                && !column.ty().is_some_and(Type::has_spellings)
                && native.is_none_or(|native| native.unequal.is_none()),
            is_hashable: foreign
                .is_none_or(|own| own.unequal.is_none() && !UNHASHED.contains(&sql_type)),
            is_never_null: native.is_some_and(|native| native.is_never_null),
            ty: column.ty(),
        }
    }
}

fn type_name(ty: Option<Type>) -> &'static str {
    match ty {
        Some(Type::Integer) => "bigint",
        Some(Type::Float) => "double precision",
        Some(Type::Boolean) => "boolean",
        Some(Type::Date) => "date",
        Some(Type::Timestamp) => "timestamp",
        Some(Type::Instant(_)) => "timestamptz",
        Some(Type::Time) => "time",
        Some(Type::Interval) => "interval",
        Some(Type::Real) => "real",
        Some(Type::Uuid) => "uuid",
        Some(Type::Bytes) => "bytea",
        Some(Type::Char) => "bpchar",
        Some(ty) if ty.is_numeric() => "numeric",
        _ => "text",
    }
}
