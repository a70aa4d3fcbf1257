//! Opens one file with the reader of its format.

use std::fs::File;
use std::path::Path;

use crate::delimited::Delimited;
use crate::format::{Expected, FormatReader};
use crate::input::Input;
use crate::json::json_table::JsonTable;
use crate::kind::Kind;
use crate::names::FileName;
use crate::packing::Stream;
use crate::{Error, ErrorKind, Options};

pub(crate) fn open_file(
    path: &Path,
    options: &Options,
    expected: &Expected,
) -> Result<Box<dyn FormatReader>, Error> {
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
) -> Result<Box<dyn FormatReader>, Error> {
    let input = Input::new(stream, name, options)?;
    let parts = FileName::new(name);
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
