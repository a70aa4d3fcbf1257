//! Tells a file's format, by its first bytes and its name.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use crate::names::FileName;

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
        let head = first_bytes(path);
        let name = path.to_string_lossy();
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
