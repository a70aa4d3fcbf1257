//! Finds and opens a table, whatever its format.

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use cq_syntax::internal::find_name;
use cq_value::Value;

use crate::delimited::Delimited;
use crate::format::{Expected, Rows};
use crate::input::Input;
use crate::json_table::JsonTable;
use crate::pieces::{Piece, Wanted};
use crate::{Error, ErrorKind, Options};

const EXTENSIONS: [&str; 9] =
    ["csv", "tsv", "psv", "txt", "tbl", "facts", "jsonl", "ndjson", "parquet"];

/// Reads a table: delimited text, JSON Lines, either of them gzipped, or with the `parquet` feature
/// Parquet. The file name's extension tells which.
pub struct TableReader {
    rows: Box<dyn Rows>,
    name: String,
    /// The schema's names, and where the file has each, if that is not the same place.
    picked: Option<(Vec<String>, Vec<Option<usize>>)>,
    scratch: Vec<Value>,
}

/// The name without `.gz`, split at its last dot.
pub(crate) fn stem_and_extension(name: &str) -> (&str, String) {
    let plain = name
        .rsplit_once('.')
        .filter(|(_, last)| last.eq_ignore_ascii_case("gz"))
        .map_or(name, |(rest, _)| rest);
    plain
        .rsplit_once('.')
        .map_or((plain, String::new()), |(stem, extension)| (stem, extension.to_lowercase()))
}

/// The file for a relation in a directory: its name in any letter case, with a known extension.
pub fn find_table(directory: &Path, relation: &str) -> Result<Option<PathBuf>, Error> {
    let failed = |message: &dyn fmt::Display| {
        Error::new(ErrorKind::Io, &directory.display().to_string(), None, message)
    };
    if directory.is_file() {
        return Err(failed(&format!(
            "this is a file, not a directory; give it as --table {relation}=FILE"
        )));
    }
    let mut files: Vec<String> = directory
        .read_dir()
        .map_err(|error| failed(&error))?
        .filter_map(|entry| entry.ok()?.file_name().into_string().ok())
        .collect();
    files.retain(|file| {
        find_name([stem_and_extension(file).0], relation).is_some()
            && EXTENSIONS.contains(&stem_and_extension(file).1.as_str())
    });
    if files.iter().any(|file| stem_and_extension(file).0 == relation) {
        files.retain(|file| stem_and_extension(file).0 == relation);
    }
    files.sort();
    match &files[..] {
        [_, _, ..] => Err(failed(&format!(
            "{} could each be {relation}; pick one with --table {relation}=FILE",
            files.join(" and ")
        ))),
        one => Ok(one.first().map(|file| directory.join(file))),
    }
}

impl TableReader {
    /// Opens a file, and reads as far as its header.
    pub fn open(path: &Path, options: &Options, expected: &Expected) -> Result<Self, Error> {
        let name = path.display().to_string();
        let file =
            File::open(path).map_err(|error| Error::new(ErrorKind::Io, &name, None, error))?;
        #[cfg(feature = "parquet")]
        if stem_and_extension(&name).1 == "parquet" {
            return Self::with(
                Box::new(crate::parquet::Parquet::new(file, &name)?),
                &name,
                expected,
            );
        }
        Self::new(file, &name, options, expected)
    }

    /// Reads text from a stream, as if it were a file of this name.
    pub fn new(
        stream: impl Read + Send + 'static,
        name: &str,
        options: &Options,
        expected: &Expected,
    ) -> Result<Self, Error> {
        let (mut input, (_, extension)) =
            (Input::new(Box::new(stream), name, options)?, stem_and_extension(name));
        input.fill_to(4)?;
        let rows: Box<dyn Rows> = match extension.as_str() {
            _ if extension == "parquet" || input.pending().starts_with(b"PAR1\x15") => {
                return Err(Error::new(
                    ErrorKind::Io,
                    name,
                    None,
                    "Parquet needs a plain file that ends in .parquet, and a build with the \
                     parquet feature",
                ));
            }
            "jsonl" | "ndjson" | "json" => Box::new(JsonTable::new(input, expected)?),
            _ => Box::new(Delimited::new(input, &extension, options, expected)?),
        };
        Self::with(rows, name, expected)
    }

    fn with(rows: Box<dyn Rows>, name: &str, expected: &Expected) -> Result<Self, Error> {
        let mut picked = None;
        if let Some(columns) = rows.columns() {
            let place = |wanted: &str| {
                let message = match find_name(columns, wanted) {
                    Some(at)
                        if columns.iter().filter(|other| **other == columns[at]).count() == 1 =>
                    {
                        return Ok(at);
                    }
                    Some(_) => format!("two columns are called {wanted}; rename one"),
                    None => format!(
                        "there is no column {wanted}; the file has {} (if it has no header, give \
                         --no-header)",
                        columns.join(", ")
                    ),
                };
                Err(Error::new(ErrorKind::Data, name, None, message))
            };
            for name in &expected.names {
                place(name)?;
            }
            if let Some(schema) = &expected.schema {
                // A file need not have a generated column.
                let places = schema.iter().map(|column| match place(column.name()) {
                    Err(_) if column.is_generated() => Ok(None),
                    found => found.map(Some),
                });
                let places: Vec<Option<usize>> = places.collect::<Result<_, _>>()?;
                if !places.iter().copied().eq((0..columns.len()).map(Some)) {
                    let names = schema.iter().map(|column| column.name().to_owned());
                    picked = Some((names.collect(), places));
                }
            }
        }
        Ok(Self { rows, name: name.to_owned(), picked, scratch: Vec::new() })
    }

    /// The file's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The names of the columns; `None` without a header.
    pub fn columns(&self) -> Option<&[String]> {
        self.picked.as_ref().map(|(names, _)| &names[..]).or(self.rows.columns())
    }

    /// The cells in each row.
    pub fn width(&self) -> usize {
        self.columns().map_or(self.rows.width(), <[String]>::len)
    }

    /// Appends the next row's cells to `row`, and returns its line; `None` at the end.
    #[inline]
    pub fn read_row(&mut self, row: &mut Vec<Value>) -> Result<Option<u64>, Error> {
        let Some((_, places)) = &self.picked else { return self.rows.read(row) };
        self.scratch.clear();
        Ok(self.rows.read(&mut self.scratch)?.inspect(|_| {
            row.extend(places.iter().map(|place| place.map(|at| &self.scratch[at]).into()))
        }))
    }

    /// Reads many rows at once, as they are stored. With none, the next is for [`read_row`](Self::read_row).
    #[doc(hidden)]
    pub fn read_pieces(&mut self, wanted: Wanted<'_>) -> Result<Vec<Piece>, Error> {
        let in_place: Vec<Option<usize>> = (0..self.rows.width()).map(Some).collect();
        self.rows.read_pieces(self.picked.as_ref().map_or(&in_place, |(_, places)| places), wanted)
    }

    /// What was guessed so far, to tell the user.
    pub fn notes(&self) -> Vec<String> {
        self.rows.notes().into_iter().map(|note| format!("{}: {note}", self.name)).collect()
    }
}

impl fmt::Debug for TableReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TableReader").field("name", &self.name).finish_non_exhaustive()
    }
}
