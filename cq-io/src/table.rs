//! Reads a table, whatever its format, from one file or from many.

use std::fmt;
use std::io::Read;
use std::path::Path;

use cq_block::Layout;
use cq_syntax::find_name;
use cq_value::{Column, Type, Value};

use crate::folder::{PartFile, Partition, Union, field_names, part_files};
use crate::format::{Expected, FormatReader, Origin, Piece};
use crate::open::{open_file, open_text};
use crate::{Error, ErrorKind, Options};

/// Reads a table: delimited text or JSON, which may be compressed, and with the features of those names
/// `parquet`, `arrow` and `xlsx`. The file name's extension tells which. A folder is read as one table.
///
/// Each cell is what a CSV export would have. [`types`](Self::types) says what to read them as.
pub struct TableReader {
    name: String,
    columns: Option<Vec<String>>,
    types: Vec<Option<Type>>,
    infers_types: bool,
    file: OpenFile,
    /// Only for a folder.
    later: Option<Box<LaterFiles>>,
    /// Per column, once that is known.
    unread: Vec<bool>,
    /// Those that the open file's reader does not have.
    notes: Vec<String>,
    scratch: Vec<Value>,
}

struct OpenFile {
    name: String,
    rows: Box<dyn FormatReader>,
    /// Per column.
    origins: Vec<Origin>,
    /// Whether its fields are just the columns.
    is_in_place: bool,
}

struct LaterFiles {
    files: std::vec::IntoIter<PartFile>,
    /// The name of each column in the files.
    names: Vec<String>,
    /// Per column, its value in a file that lacks it.
    defaults: Vec<Value>,
    options: Options,
    expected: Expected,
}

/// The fields of a file, or of all files of a folder.
struct Fields<'a> {
    name: &'a str,
    names: &'a [String],
}

impl Fields<'_> {
    fn find(&self, wanted: &str) -> Result<Option<usize>, Error> {
        let Some(found) = find_name(self.names, wanted) else { return Ok(None) };
        if self.names.iter().filter(|other| **other == self.names[found]).count() > 1 {
            return Err(Error::new(
                ErrorKind::Data,
                self.name,
                None,
                format!("two columns are called {wanted}; rename one"),
            ));
        }
        Ok(Some(found))
    }

    fn require(&self, wanted: &str) -> Result<usize, Error> {
        self.find(wanted)?.ok_or_else(|| {
            let message = format!(
                "there is no column {wanted}; the file has {} (if it has no header, give --no-header)",
                self.names.join(", ")
            );
            Error::new(ErrorKind::Data, self.name, None, message)
        })
    }

    /// The field of each column of the table, if it has one.
    fn pick(
        &self,
        expected: &Expected,
        notes: &mut Vec<String>,
    ) -> Result<Vec<Option<usize>>, Error> {
        let schema = expected.schema.as_deref().unwrap_or_default();
        let declared = |name: &str| find_name(schema.iter().map(Column::name), name);
        // Beside a field that is no column, a missing one may just be misspelled.
        let has_spare = self.names.iter().any(|name| declared(name).is_none());
        let takes_default = |column: &Column| !has_spare && !default_or_null(column).is_null();
        for name in &expected.names {
            if declared(name).is_none_or(|column| !takes_default(&schema[column])) {
                self.require(name)?;
            }
        }
        let Some(schema) = &expected.schema else {
            return Ok((0..self.names.len()).map(Some).collect());
        };
        let picked: Vec<_> =
            schema.iter().map(|column| self.find(column.name())).collect::<Result<_, _>>()?;
        // With none of them, it has no header, or is another table's.
        let may_lack = expected.reads_only_names && picked.iter().any(Option::is_some);
        for (column, _) in schema
            .iter()
            .zip(&picked)
            .filter(|(own, field)| field.is_none() && !own.is_generated() && !takes_default(own))
        {
            if !may_lack {
                self.require(column.name())?;
            }
            notes.push(format!(
                "{}: there is no column {}, which no view reads; it is {}",
                self.name,
                column.name(),
                in_words(&default_or_null(column))
            ));
        }
        Ok(picked)
    }
}

fn default_or_null(column: &Column) -> Value {
    Value::default_of(column).unwrap_or_default()
}

fn in_words(default: &Value) -> &'static str {
    if default.is_null() { "NULL" } else { "its default" }
}

/// Per declared column.
fn defaults(expected: &Expected) -> Vec<Value> {
    expected.schema.iter().flatten().map(default_or_null).collect()
}

impl OpenFile {
    fn new(name: String, rows: Box<dyn FormatReader>, origins: Vec<Origin>) -> Self {
        let is_in_place = origins.iter().cloned().eq((0..rows.width()).map(Origin::Field));
        Self { name, rows, origins, is_in_place }
    }

    fn notes(&self) -> impl Iterator<Item = String> {
        self.rows.notes().into_iter().map(|note| format!("{}: {note}", self.name))
    }
}

impl LaterFiles {
    fn open_next(&mut self, notes: &mut Vec<String>) -> Result<Option<OpenFile>, Error> {
        let Some(PartFile { path, partitions }) = self.files.next() else { return Ok(None) };
        let name = path.display().to_string();
        let rows = open_file(&path, &self.options, &self.expected)?;
        let fields = Fields { name: &name, names: &field_names(&*rows) };
        let mut origins = Vec::new();
        for (position, wanted) in self.names.iter().enumerate() {
            let partition =
                partitions.iter().rfind(|own| find_name([&own.column], wanted).is_some());
            origins.push(match (fields.find(wanted)?, partition) {
                (Some(field), _) => Origin::Field(field),
                (None, Some(Partition { value, .. })) => Origin::Constant(value.clone()),
                (None, None) => {
                    let default = self.defaults.get(position).cloned().unwrap_or_default();
                    let lack = format!(
                        "there is no column {wanted}, as there is in other parts; it is {}",
                        in_words(&default)
                    );
                    if !wanted.is_empty() && !notes.iter().any(|note| note.ends_with(&lack)) {
                        notes.push(format!("{name}: {lack}"));
                    }
                    Origin::Constant(default)
                }
            });
        }
        Ok(Some(OpenFile::new(name, rows, origins)))
    }
}

impl TableReader {
    /// Opens a file or a folder, and reads as far as its header.
    pub fn open(path: &Path, options: &Options, expected: &Expected) -> Result<Self, Error> {
        if path.is_dir() {
            return Self::of_folder(path, options, expected);
        }
        Self::of_file(open_file(path, options, expected)?, path.display().to_string(), expected)
    }

    fn of_folder(path: &Path, options: &Options, expected: &Expected) -> Result<Self, Error> {
        let name = path.display().to_string();
        let files = part_files(path, options)?;
        // A part need not have all columns, so only their types are of use to it.
        let partitions = files.first().map_or(&[][..], |file| &file.partitions);
        let is_in_parts = |own: &Column| {
            find_name(partitions.iter().map(|own| &own.column), own.name()).is_none()
        };
        let schema = expected
            .schema
            .as_ref()
            .map(|schema| schema.iter().filter(|own| is_in_parts(own)).cloned().collect());
        let mut of_parts = Expected { schema, ..Expected::default() };
        let union = Union::of(&files, options, &of_parts)?;
        if union.names.is_empty() {
            return Self::new(std::io::empty(), &format!("{name}/"), options, expected);
        }

        of_parts.inferred =
            union.names.iter().zip(&union.types).map(|(name, &ty)| Column::new(name, ty)).collect();
        let mut notes = Vec::new();
        let picked = if union.is_positional {
            union.by_position(expected)
        } else {
            Fields { name: &name, names: &union.names }.pick(expected, &mut notes)?
        };
        let names = picked
            .iter()
            .map(|own| own.map(|field| union.names[field].clone()).unwrap_or_default());
        let mut later = LaterFiles {
            files: files.into_iter(),
            names: names.collect(),
            defaults: defaults(expected),
            options: options.clone(),
            expected: of_parts,
        };
        let file = later.open_next(&mut notes)?.expect("some file has given the columns");
        Ok(Self {
            name,
            columns: (!union.is_positional).then(|| column_names(expected, &union.names)),
            types: picked.iter().map(|own| own.and_then(|field| union.types[field])).collect(),
            infers_types: union.is_inferred,
            file,
            later: Some(Box::new(later)),
            unread: Vec::new(),
            notes,
            scratch: Vec::new(),
        })
    }

    /// Reads text from a stream, as if it were a file of this name.
    pub fn new(
        stream: impl Read + Send + 'static,
        name: &str,
        options: &Options,
        expected: &Expected,
    ) -> Result<Self, Error> {
        Self::of_file(
            open_text(Box::new(stream), name, options, expected)?,
            name.to_owned(),
            expected,
        )
    }

    fn of_file(
        rows: Box<dyn FormatReader>,
        name: String,
        expected: &Expected,
    ) -> Result<Self, Error> {
        let mut notes = Vec::new();
        let picked = match rows.columns() {
            Some(names) => Fields { name: &name, names }.pick(expected, &mut notes)?,
            None => (0..rows.width()).map(Some).collect(),
        };
        let types = rows.types();
        let origins = picked
            .iter()
            .zip(defaults(expected).into_iter().chain(std::iter::repeat(Value::Null)))
            .map(|(field, default)| field.map_or(Origin::Constant(default), Origin::Field));
        Ok(Self {
            columns: rows.columns().map(|names| column_names(expected, names)),
            types: picked.iter().map(|own| own.and_then(|field| types[field])).collect(),
            infers_types: rows.infers_types(),
            file: OpenFile::new(name.clone(), rows, origins.collect()),
            name,
            later: None,
            unread: Vec::new(),
            notes,
            scratch: Vec::new(),
        })
    }

    /// The name of the file or the folder.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The names of the columns; `None` without a header.
    pub fn columns(&self) -> Option<&[String]> {
        self.columns.as_deref()
    }

    /// The type that the source gives each column, if any.
    pub fn types(&self) -> &[Option<Type>] {
        &self.types
    }

    /// Whether those types have only been inferred from the first rows. A later cell may then not fit.
    pub fn infers_types(&self) -> bool {
        self.infers_types
    }

    /// The cells in each row.
    pub fn width(&self) -> usize {
        self.types.len()
    }

    /// Appends the next row's cells to `row`, and returns its line in its file; `None` at the end.
    #[inline]
    pub fn read_row(&mut self, row: &mut Vec<Value>) -> Result<Option<u64>, Error> {
        loop {
            let line = self.read_in_file(row)?;
            if line.is_some() || !self.open_next_file()? {
                return Ok(line);
            }
        }
    }

    /// What was guessed so far, to tell the user.
    pub fn notes(&self) -> Vec<String> {
        self.notes.iter().cloned().chain(self.file.notes()).collect()
    }

    /// The file that is being read.
    pub fn file_name(&self) -> &str {
        &self.file.name
    }

    /// Says of each column whether no view reads it. No cell of such a column is an error.
    pub fn set_unread(&mut self, columns: Vec<bool>) {
        let mut fields = vec![true; self.file.rows.width()];
        for (column, origin) in self.file.origins.iter().enumerate() {
            if let Origin::Field(field) = *origin {
                fields[field] &= columns.get(column) == Some(&true);
            }
        }
        self.file.rows.set_unread(fields);
        self.unread = columns;
    }

    /// Reads a row of the current file, and gives its line.
    #[inline]
    pub fn read_in_file(&mut self, row: &mut Vec<Value>) -> Result<Option<u64>, Error> {
        if self.file.is_in_place {
            return self.file.rows.read(row);
        }
        self.scratch.clear();
        let Some(line) = self.file.rows.read(&mut self.scratch)? else { return Ok(None) };
        row.extend(self.file.origins.iter().map(|origin| origin.value(&self.scratch)));
        Ok(Some(line))
    }

    /// Reads many rows at once, straight into stored words. If it gives none, the next row is for [`read_in_file`](Self::read_in_file).
    pub fn read_pieces(&mut self, layout: &Layout) -> Result<Vec<Piece>, Error> {
        self.file.rows.read_pieces(&self.file.origins, layout)
    }

    /// Moves on to a folder's next file. False if there is none.
    pub fn open_next_file(&mut self) -> Result<bool, Error> {
        let Some(later) = &mut self.later else { return Ok(false) };
        let Some(next) = later.open_next(&mut self.notes)? else { return Ok(false) };
        // What holds for many parts is said of the first.
        for note in self.file.rows.notes() {
            if !self.notes.iter().any(|known| known.ends_with(&note)) {
                self.notes.push(format!("{}: {note}", self.file.name));
            }
        }
        self.file = next;
        let unread = std::mem::take(&mut self.unread);
        self.set_unread(unread);
        Ok(true)
    }
}

/// Those of the schema, or else the file's own.
fn column_names(expected: &Expected, own: &[String]) -> Vec<String> {
    match &expected.schema {
        Some(schema) => schema.iter().map(|column| column.name().to_owned()).collect(),
        None => own.to_vec(),
    }
}

impl fmt::Debug for TableReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TableReader").field("name", &self.name).finish_non_exhaustive()
    }
}
