//! A table's columns and keys.

use cq_block::{BadCell, Layout, Scope};
use cq_storage::Repeats;
use cq_syntax::{Column, Mark, RelationId, find_name};
use cq_value::EvalError;

use crate::define::settings::TableSettings;
use crate::error::{Error, ErrorKind};

/// A table, with its columns and keys resolved.
#[derive(Clone, Debug)]
pub struct Schema {
    /// Its position among all tables.
    pub id: RelationId,
    /// Its name, for messages.
    pub name: String,
    /// Static or dynamic.
    pub mark: Mark,
    /// Whether it is a set or a bag.
    pub repeats: Repeats,
    /// Whether it takes no deletes.
    pub append_only: bool,
    /// All its columns, read or not.
    pub columns: Vec<Column>,
    /// The declared keys, as column positions. The first is the primary one.
    pub keys: Vec<Vec<usize>>,
    /// The columns of a derived table that may hold a failure.
    pub fallible: Vec<usize>,
    /// Its last column, if that is no value but the failure for which it is unknown whether the row is there.
    pub mark_column: Option<usize>,
}

impl Schema {
    pub(crate) fn new(id: RelationId, settings: &TableSettings) -> Result<Self, Error> {
        let columns = settings.columns.clone().unwrap_or_else(|| {
            let mut names: Vec<String> =
                (1..=settings.arity.unwrap_or(0)).map(|position| position.to_string()).collect();
            if settings.arity.is_none() {
                for name in &settings.mentioned {
                    if find_name(&names, name).is_none() {
                        names.push(name.clone());
                    }
                }
            }
            names.into_iter().map(Column::from).collect()
        });
        let TableSettings { mark, repeats, append_only, .. } = *settings;
        let name = settings.name.clone();
        let mut schema = Self {
            id,
            name,
            mark,
            repeats,
            append_only,
            columns,
            keys: Vec::new(),
            fallible: Vec::new(),
            mark_column: None,
        };
        schema.check_arity(settings.arity.unwrap_or(schema.columns.len()))?;
        let keys =
            settings.keys.iter().map(|key| key.iter().map(|name| schema.find(name)).collect());
        schema.keys = keys.collect::<Result<_, _>>()?;
        if let Some(&column) =
            schema.keys.iter().flatten().find(|&&column| schema.columns[column].is_generated())
        {
            let name = schema.columns[column].name();
            return Err(Error::unsupported(format!(
                "the generated column {name} cannot be in a key"
            )));
        }
        Ok(schema)
    }

    /// The keys that no update can break. An insert replaces the row with its primary key, and is not
    /// checked against any other.
    pub(crate) fn lasting_keys(&self) -> &[Vec<usize>] {
        match self.mark {
            Mark::Static => &self.keys,
            Mark::Dynamic => &self.keys[..self.keys.len().min(1)],
        }
    }

    /// Its columns but for the mark.
    pub fn value_columns(&self) -> &[Column] {
        &self.columns[..self.mark_column.unwrap_or(self.columns.len())]
    }

    /// Whether no row ever leaves it.
    pub fn only_grows(&self) -> bool {
        self.mark == Mark::Static || self.append_only && self.keys.is_empty()
    }

    pub(crate) fn find(&self, column: &str) -> Result<usize, Error> {
        find_column(&self.name, &self.columns, column)
    }

    /// Refuses a row with another number of cells.
    pub fn check_arity(&self, found: usize) -> Result<(), Error> {
        if found == self.columns.len() {
            return Ok(());
        }
        Err(ErrorKind::Arity { relation: self.name.clone(), expected: self.columns.len(), found }
            .into())
    }

    /// An error in an expression over this table, whatever its rows are.
    pub fn invalid(&self, cause: cq_value::Error) -> Error {
        self.blame(EvalError { input: None, cause })
    }

    /// The error for a cell that its column cannot hold.
    #[cold]
    pub fn bad_cell(&self, BadCell { column, cause }: BadCell) -> Error {
        self.blame(EvalError { input: Some(column), cause })
    }

    #[cold]
    pub(crate) fn blame(&self, EvalError { input, cause }: EvalError) -> Error {
        let place = input.map_or_else(|| self.name.clone(), |column| self.place_of(column));
        ErrorKind::Value { place, cause }.into()
    }

    fn place_of(&self, column: usize) -> String {
        format!("column {} of {}", self.columns[column].name(), self.name)
    }

    /// What expressions need in order to read its rows.
    pub fn scope(&self, layout: &Layout) -> Scope {
        Scope {
            layout: layout.clone(),
            place: self.name.clone(),
            column_places: (0..self.columns.len()).map(|column| self.place_of(column)).collect(),
        }
    }
}

pub(crate) fn find_column(table: &str, columns: &[Column], wanted: &str) -> Result<usize, Error> {
    let names = || columns.iter().map(Column::name);
    find_name(names(), wanted).ok_or_else(|| {
        let known = names().map(str::to_owned).collect();
        ErrorKind::UnknownColumn { table: table.to_owned(), column: wanted.to_owned(), known }
            .into()
    })
}
