//! What the reader of each table format is told, and what it must do.

use cq_block::{Chunk, Layout};
use cq_syntax::find_name;
use cq_value::{Column, Type, Value};

use crate::error::Error;

/// What is known of a table before its file is read. It helps to find the header and the delimiter.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Expected {
    /// All its columns. Rows then have just these, in this order, wherever the file has them.
    pub schema: Option<Vec<Column>>,
    /// Some of its columns.
    pub names: Vec<String>,
    /// The number of columns that the file should have.
    pub arity: Option<usize>,
    /// Whether nothing but `names` is read, so that the file may lack some of the schema's other columns.
    pub reads_only_names: bool,
    /// For a part of a folder, the types that all parts together have given the columns.
    pub(crate) inferred: Vec<Column>,
}

impl Expected {
    pub(crate) fn names(&self) -> Vec<&str> {
        self.schema
            .iter()
            .flatten()
            .filter(|column| !column.is_generated())
            .map(Column::name)
            .chain(self.names.iter().map(String::as_str))
            .collect()
    }

    pub(crate) fn width(&self) -> Option<usize> {
        self.schema.as_ref().map(Vec::len).or(self.arity)
    }

    pub(crate) fn type_of(&self, name: &str) -> Option<Type> {
        let schema = self.schema.as_ref().unwrap_or(&self.inferred);
        schema[find_name(schema.iter().map(Column::name), name)?].ty()
    }
}

/// Where a file or a record has a column of its table.
#[derive(Clone, Debug, PartialEq)]
pub enum Origin {
    /// The field at this position.
    Field(usize),
    /// Nowhere. This is its default, or what the name of its folder says.
    Constant(Value),
}

impl Origin {
    /// The column's value in a row with these fields.
    pub(crate) fn value(&self, fields: &[Value]) -> Value {
        match self {
            Self::Field(field) => fields[*field].clone(),
            Self::Constant(value) => value.clone(),
        }
    }
}

/// Rows of a file, as they are stored.
#[derive(Debug)]
pub struct Piece {
    /// The rows. If one has a bad cell, it may come as given, for the engine to refuse.
    pub rows: Chunk,
    /// The first row, and each one that is not on the line after the row before, with its line.
    pub jumps: Vec<(usize, u64)>,
}

/// One format's reader.
pub(crate) trait FormatReader: Send {
    fn columns(&self) -> Option<&[String]>;
    fn width(&self) -> usize;
    /// Per field, its type as far as that is known.
    fn types(&self) -> Vec<Option<Type>> {
        vec![None; self.width()]
    }
    /// Whether those are only what the first cells are spelled like.
    fn infers_types(&self) -> bool {
        false
    }

    /// Says of each field whether no view reads it. No cell of such a field is an error.
    fn set_unread(&mut self, _fields: Vec<bool>) {}
    /// Appends a row's cells, and returns its line.
    fn read(&mut self, row: &mut Vec<Value>) -> Result<Option<u64>, Error>;
    /// Some of the remaining rows, if that is quicker. `places` has one for each column.
    fn read_pieces(&mut self, _origins: &[Origin], _layout: &Layout) -> Result<Vec<Piece>, Error> {
        Ok(Vec::new())
    }
    fn notes(&self) -> Vec<String> {
        Vec::new()
    }
}

/// The libraries for binary formats panic on some damaged files.
#[cfg(any(feature = "arrow", feature = "xlsx"))]
pub(crate) fn guarded<T, E: ToString>(work: impl FnOnce() -> Result<T, E>) -> Result<T, String> {
    match std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)) {
        Ok(outcome) => outcome.map_err(|error| error.to_string()),
        Err(_) => Err("the file is damaged, or has a type that cannot be read".to_owned()),
    }
}
