//! Opens one file with the reader of its format.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::delimited::Delimited;
use crate::format::{Expected, Rows};
use crate::input::Input;
use crate::json_table::JsonTable;
use crate::names::FileName;
use crate::packing::Stream;
use crate::{Error, ErrorKind, Options};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    /// It is read from start to end, so it may be a pipe.
    Text,
    Parquet,
    Arrow,
    Workbook,
}

/// None of a pipe's, which could not be read again.
pub(crate) fn first_bytes(path: &Path) -> Vec<u8> {
    let mut head = Vec::new();
    if path.is_file() {
        // A file that cannot be read is reported when it is opened.
        _ = File::open(path).and_then(|file| file.take(16).read_to_end(&mut head));
    }
    head
}

impl Kind {
    pub(crate) fn of(path: &Path) -> Self {
        let (head, name) = (first_bytes(path), path.to_string_lossy());
        match FileName::new(&name).extension.as_str() {
            _ if head.starts_with(b"PAR1\x15") => Self::Parquet,
            _ if head.starts_with(b"ARROW1\0") || head.starts_with(&[0xff; 4]) => Self::Arrow,
            "xlsx" | "xlsm" if head.starts_with(b"PK") => Self::Workbook,
            "parquet" | "pq" if !head.starts_with(b"\x1f\x8b") => Self::Parquet,
            _ => Self::Text,
        }
    }
}

/// Whether a table at this path is one stream of text, rather than a folder or a file that is read here and there.
pub fn is_text(path: &Path) -> bool {
    !path.is_dir() && Kind::of(path) == Kind::Text
}

pub(crate) fn open_file(
    path: &Path,
    options: &Options,
    expected: &Expected,
) -> Result<Box<dyn Rows>, Error> {
    let file = File::open(path).map_err(|error| Error::of_path(path, error))?;
    #[allow(unreachable_patterns, reason = "which are reached depends on the features")]
    match Kind::of(path) {
        Kind::Text => open_text(Box::new(file), &path.display().to_string(), options, expected),
        #[cfg(feature = "parquet")]
        Kind::Parquet => Ok(Box::new(crate::arrow::open_parquet(&file, path, options)?)),
        #[cfg(feature = "arrow")]
        Kind::Arrow => Ok(Box::new(crate::arrow::open_ipc(file, path, options)?)),
        #[cfg(feature = "xlsx")]
        Kind::Workbook => Ok(Box::new(crate::sheet::open(file, path, options, expected)?)),
        kind => {
            let feature = if kind == Kind::Workbook { "xlsx" } else { "parquet" };
            Err(Error::of_path(
                path,
                format!("this format needs a build with the {feature} feature"),
            ))
        }
    }
}

pub(crate) fn open_text(
    stream: Stream,
    name: &str,
    options: &Options,
    expected: &Expected,
) -> Result<Box<dyn Rows>, Error> {
    let (input, parts) = (Input::new(stream, name, options)?, FileName::new(name));
    match parts.extension.as_str() {
        _ if parts.is_json() => Ok(Box::new(JsonTable::new(input, options, expected)?)),
        other @ ("parquet" | "pq" | "xlsx" | "xlsm" | "arrow" | "arrows" | "feather" | "ipc") => {
            Err(Error::new(
                ErrorKind::Io,
                name,
                None,
                format!("this is not a whole and plain .{other} file"),
            ))
        }
        extension => Ok(Box::new(Delimited::new(input, extension, options, expected)?)),
    }
}
