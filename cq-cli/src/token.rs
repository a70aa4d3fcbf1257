//! The token that lets a reader in to `cq serve`, or a process in to a run: the user's own, or one that is made.
//!
//! A token that is made is never printed, since others can often read a log. It lies in a folder that only its user can open.

use std::fs::{self, DirBuilder};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::failure::{Failure, Result};
use crate::query_text::read_text;

/// From the file, or else from `CQ_TOKEN`.
pub(crate) fn given(file: Option<&Path>) -> Result<Option<String>> {
    let text = match file {
        Some(path) => Some(read_text(path)?),
        None => std::env::var_os("CQ_TOKEN").map(|text| text.to_string_lossy().into_owned()),
    };
    let Some(token) = text.as_deref().map(str::trim) else { return Ok(None) };
    if token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(Failure::usage("a token is one word of printable ASCII"));
    }
    Ok(Some(token.to_owned()))
}

pub(crate) fn make() -> Result<String> {
    let mut bytes = [0; 24];
    getrandom::fill(&mut bytes)
        .map_err(|error| Failure::input(format!("cannot make a token: {error}")))?;
    Ok(bytes.map(|byte| format!("{byte:02x}")).concat())
}

/// Stores a server's token under its address, until the path is dropped.
#[cfg(feature = "serve")]
pub(crate) fn publish(token: &str, address: std::net::SocketAddr) -> Result<tempfile::TempPath> {
    let path = private_folder()?.join(format!("token-{}", address.port()));
    let stored = draft(&path, token).and_then(|draft| Ok(draft.persist(&path)?));
    stored
        .and_then(|_| tempfile::TempPath::try_from_path(&path))
        .map_err(|error| Failure::file(&path, error))
}

/// The token that all of this user's processes on this machine find.
#[cfg(feature = "timely")]
pub(crate) fn shared() -> Result<String> {
    let path = private_folder()?.join("processes");
    let draft = draft(&path, &make()?).map_err(|error| Failure::file(&path, error))?;
    // Of processes that start together, the first one's token stands.
    _ = draft.persist_noclobber(&path);
    Ok(given(Some(&path))?.unwrap_or_default())
}

/// It is whole before it has its name, so that nobody reads half a token.
fn draft(path: &Path, token: &str) -> io::Result<NamedTempFile> {
    let mut file = NamedTempFile::new_in(path.parent().unwrap_or(path))?;
    writeln!(file, "{token}")?;
    Ok(file)
}

#[cfg(unix)]
fn private_folder() -> Result<PathBuf> {
    use std::os::unix::fs::{DirBuilderExt, MetadataExt};
    let user = rustix::process::geteuid().as_raw();
    let path = std::env::temp_dir().join(format!("cq-{user}"));
    let made = DirBuilder::new().recursive(true).mode(0o700).create(&path);
    let folder = made.and_then(|()| fs::symlink_metadata(&path));
    let folder = folder
        .map_err(|error| Failure::file(&path, format!("{error}; give a token in CQ_TOKEN")))?;
    // Anyone could have made it first.
    if !folder.is_dir() || folder.uid() != user || folder.mode() & 0o077 != 0 {
        return Err(Failure::file(
            &path,
            "others could read a token here; remove it, or give one in CQ_TOKEN",
        ));
    }
    Ok(path)
}

/// Each user has a temporary folder of their own there.
#[cfg(not(unix))]
fn private_folder() -> Result<PathBuf> {
    let path = std::env::temp_dir().join("cq");
    DirBuilder::new().recursive(true).create(&path).map_err(|error| Failure::file(&path, error))?;
    Ok(path)
}
