//! Where the output goes: standard output, or a file that appears whole or not at all.

use std::fs::{self, File};
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use tempfile::TempPath;

use crate::failure::{Failure, Result};

/// The file being written and its final name. It is global so that any thread that ends the process
/// can remove it.
static UNFINISHED: Mutex<Option<(TempPath, PathBuf)>> = Mutex::new(None);

pub(crate) struct Sink {
    pub(crate) out: Box<dyn Write + Send>,
    pub(crate) terminal: bool,
}

impl Sink {
    pub(crate) fn open(path: Option<&Path>) -> Result<Self> {
        let Some(path) = path.filter(|path| *path != Path::new("-")) else {
            return Ok(Self { out: Box::new(io::stdout()), terminal: io::stdout().is_terminal() });
        };
        let file = create(path).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => Failure::file(path, "its directory does not exist"),
            cause => Failure::file(path, format!("cannot write here: {cause}")),
        })?;
        Ok(Self { terminal: file.is_terminal(), out: Box::new(file) })
    }
}

fn create(path: &Path) -> io::Result<File> {
    let existing = fs::metadata(path).ok();
    if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
        return File::create(path); // A pipe or a device cannot be replaced.
    }
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let directory =
        path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    // Made as any new file is, so that it gets the usual permissions.
    let (file, temporary) = tempfile::Builder::new()
        .prefix(".cq-")
        .make_in(directory, |path| File::create_new(path))?
        .into_parts();
    existing.map_or(Ok(()), |existing| file.set_permissions(existing.permissions()))?;
    replace(Some((temporary, path)));
    Ok(file)
}

fn replace(new: Option<(TempPath, PathBuf)>) -> Option<(TempPath, PathBuf)> {
    std::mem::replace(&mut *UNFINISHED.lock().ok()?, new)
}

/// Gives the flushed file its final name.
pub(crate) fn commit() -> Result<()> {
    let Some((temporary, path)) = replace(None) else { return Ok(()) };
    File::options().write(true).open(&temporary)?.sync_all()?;
    temporary.persist(&path).map_err(|error| Failure::file(&path, error.error))
}

/// Removes the unfinished file.
pub(crate) fn abandon() {
    drop(replace(None));
}

pub(crate) fn print(path: Option<&Path>, text: &str) -> Result<()> {
    let mut out = Sink::open(path)?.out;
    out.write_all(text.as_bytes())?;
    out.flush()?;
    commit()
}
