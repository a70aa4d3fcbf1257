//! A folder of part files, as Spark, Hive, pyarrow and DuckDB write them.

use std::path::{Path, PathBuf};

use cq_syntax::find_name;
use cq_value::{Type, Value};
use percent_encoding::percent_decode_str;

use crate::format::{Expected, FormatReader};
use crate::inference::{type_of, wider};
use crate::kind::Kind;
use crate::names::FileName;
use crate::nulls::Markers;
use crate::open::open_file;
use crate::{Error, Options};

/// Links may lead in a circle.
const MAX_DEPTH: usize = 32;

/// Table formats that keep deleted rows in their part files, by the folder that has their log.
const LOGS: [(&str, &str); 3] =
    [("_delta_log", "Delta Lake"), (".hoodie", "Hudi"), ("metadata", "Iceberg")];

#[derive(Clone)]
pub(crate) struct PartFile {
    pub(crate) path: PathBuf,
    /// What the folders on its path say, as `year=2024` does.
    pub(crate) partitions: Vec<Partition>,
}

#[derive(Clone)]
pub(crate) struct Partition {
    pub(crate) column: String,
    pub(crate) value: Value,
}

impl Partition {
    /// From the two halves of a folder's name.
    fn new(column: &str, value: &str, markers: &Markers) -> Self {
        let decoded = |text| percent_decode_str(text).decode_utf8_lossy();
        let value = match &*decoded(value) {
            "__HIVE_DEFAULT_PARTITION__" | "NULL" => Value::Null,
            value => markers.apply(Value::from_cell(value)),
        };
        Self { column: decoded(column).into_owned(), value }
    }
}

/// Whether a folder has any file in a table's format, so that it is meant as a table.
pub(crate) fn has_part_file(folder: &Path) -> bool {
    let mut pending = vec![folder.to_owned()];
    while let Some(folder) = pending.pop() {
        for entry in folder.read_dir().into_iter().flatten().flatten() {
            if entry.file_type().is_ok_and(|own| own.is_dir()) {
                pending.push(entry.path());
            } else if is_part_file(&entry.path()) {
                return true;
            }
        }
    }
    false
}

fn is_part_file(path: &Path) -> bool {
    FileName::new(&path.file_name().unwrap_or_default().to_string_lossy()).is_table()
        || Kind::of(path) != Kind::Text
}

/// All part files, in the order of their paths.
pub(crate) fn part_files(folder: &Path, options: &Options) -> Result<Vec<PartFile>, Error> {
    let mut files = Vec::new();
    let root = PartFile { path: folder.to_owned(), partitions: Vec::new() };
    gather(&root, 0, &Markers::new(options), &mut files)?;
    let format = |file: &PartFile| match Kind::of(&file.path) {
        Kind::Text => (Kind::Text, FileName::new(&file.path.to_string_lossy()).extension),
        kind => (kind, String::new()),
    };
    let first = files.first().map(format);
    if let Some(other) = files.iter().find(|file| Some(format(file)) != first) {
        let message = format!(
            "this is not in the format of {}; a table's folder has parts of one kind",
            files[0].path.display()
        );
        return Err(Error::of_path(&other.path, message));
    }
    Ok(files)
}

fn gather(
    folder: &PartFile,
    depth: usize,
    markers: &Markers,
    files: &mut Vec<PartFile>,
) -> Result<(), Error> {
    if depth == MAX_DEPTH {
        return Err(Error::of_path(
            &folder.path,
            format!("a table's folders may be {MAX_DEPTH} deep; this limit is fixed"),
        ));
    }
    if let Some((_, format)) = LOGS.iter().find(|(log, _)| folder.path.join(log).is_dir()) {
        let message = format!(
            "this is a {format} table, whose files also hold old rows; export it as Parquet"
        );
        return Err(Error::of_path(&folder.path, message));
    }
    let entries =
        folder.path.read_dir().and_then(|entries| entries.map(|own| Ok(own?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.map_err(|error| Error::of_path(&folder.path, error))?;
    paths.sort();
    for path in paths {
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let mut entry = PartFile { path, partitions: folder.partitions.clone() };
        let partition = name.split_once('=').filter(|_| entry.path.is_dir());
        // Writers keep their checksums, marks and unfinished work under such names.
        if name.starts_with('.') || name.starts_with('_') && partition.is_none() {
            continue;
        }
        if let Some((column, value)) = partition {
            entry.partitions.push(Partition::new(column, value, markers));
        }
        if entry.path.is_dir() {
            gather(&entry, depth + 1, markers, files)?;
        } else if entry.path.metadata().is_ok_and(|own| own.len() == 0) {
            // A task without rows leaves an empty file.
        } else if is_part_file(&entry.path) {
            files.push(entry);
        } else {
            return Err(Error::of_path(
                &entry.path,
                "this lies in a table's folder, and is in no format that its name tells",
            ));
        }
    }
    Ok(())
}

/// The columns of all parts together.
#[derive(Default)]
pub(crate) struct Union {
    pub(crate) names: Vec<String>,
    pub(crate) types: Vec<Option<Type>>,
    /// Whether the parts have no header, so that the names are those of positions.
    pub(crate) is_positional: bool,
    /// Whether the parts have only text to show for their types.
    pub(crate) is_inferred: bool,
    /// How many are in the files. Those of the folders follow.
    in_files: usize,
}

impl Union {
    pub(crate) fn of(
        files: &[PartFile],
        options: &Options,
        expected: &Expected,
    ) -> Result<Self, Error> {
        let mut union = Self::default();
        for file in files {
            let rows = open_file(&file.path, options, expected)?;
            union.is_inferred |= rows.infers_types();
            union.is_positional |= rows.columns().is_none() && rows.width() > 0;
            for (name, ty) in field_names(&*rows).iter().zip(rows.types()) {
                union.add(name, ty);
            }
        }
        union.in_files = union.names.len();
        for partition in files.iter().flat_map(|file| &file.partitions) {
            let ty = (!partition.value.is_null()).then(|| type_of(&partition.value.to_string()));
            union.add(&partition.column, ty);
        }
        Ok(union)
    }

    /// For parts without a header, the field of each column. Those of the folders go by name, and the others in turn.
    pub(crate) fn by_position(&self, expected: &Expected) -> Vec<Option<usize>> {
        let Some(schema) = &expected.schema else {
            return (0..self.names.len()).map(Some).collect();
        };
        let mut in_files = 0..self.in_files;
        let in_folders =
            |name: &str| Some(self.in_files + find_name(&self.names[self.in_files..], name)?);
        schema.iter().map(|column| in_folders(column.name()).or_else(|| in_files.next())).collect()
    }

    fn add(&mut self, name: &str, ty: Option<Type>) {
        match find_name(&self.names, name) {
            Some(known) => {
                self.types[known] = match (self.types[known], ty) {
                    (Some(one), Some(other)) => Some(wider(one, other)),
                    (one, other) => one.or(other),
                };
            }
            None => {
                self.names.push(name.to_owned());
                self.types.push(ty);
            }
        }
    }
}

/// A file's header, or else `c1`, `c2` and so on.
pub(crate) fn field_names(rows: &dyn FormatReader) -> Vec<String> {
    let numbered = || (1..=rows.width()).map(|position| format!("c{position}")).collect();
    rows.columns().map_or_else(numbered, <[String]>::to_vec)
}
