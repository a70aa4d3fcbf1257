//! What the reader of each table format is told, and what it must do.

use cq_syntax::internal::find_name;
use cq_value::{Column, Type, Value};

use crate::error::Error;
use crate::pieces::{Piece, Wanted};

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
        let schema = self.schema.as_ref()?;
        schema[find_name(schema.iter().map(Column::name), name)?].ty()
    }
}

/// One format's reader.
pub(crate) trait Rows: Send {
    fn columns(&self) -> Option<&[String]>;
    fn width(&self) -> usize;
    /// Appends a row's cells, and returns its line.
    fn read(&mut self, row: &mut Vec<Value>) -> Result<Option<u64>, Error>;
    /// The next rows as they are stored, if that is quicker. `places` has the field of each column.
    fn read_pieces(
        &mut self,
        _places: &[Option<usize>],
        _wanted: Wanted<'_>,
    ) -> Result<Vec<Piece>, Error> {
        Ok(Vec::new())
    }
    fn notes(&self) -> Vec<String> {
        Vec::new()
    }
}
