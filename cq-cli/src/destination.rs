//! Where the output goes: standard output, or a file that gets it whole or not at all.

use std::fs::{self, File, Metadata};
use std::io::{self, IsTerminal, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use tempfile::{NamedTempFile, TempPath};

use crate::failure::{Failure, Result};

/// The files being written. They are global so that any thread that ends the process can remove them.
static DRAFTS: Mutex<Vec<Draft>> = Mutex::new(Vec::new());

/// As many links as Linux follows.
const MAX_LINKS: usize = 40;

pub(crate) struct Destination {
    pub(crate) out: Box<dyn Write + Send>,
    pub(crate) terminal: bool,
}

/// A hidden file that holds the output until it is complete.
struct Draft {
    file: File,
    hidden: TempPath,
    target: PathBuf,
    /// Whether it can take the target's place unnoticed. If not, its contents are copied there.
    replaces: bool,
}

impl Destination {
    pub(crate) fn open(path: Option<&Path>) -> Result<Self> {
        let Some(path) = path.filter(|path| *path != Path::new("-")) else {
            return Ok(Self::from(io::stdout()));
        };
        Self::create(path).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => Failure::file(path, "its directory does not exist"),
            cause => Failure::file(path, format!("cannot write here: {cause}")),
        })
    }

    fn from(out: impl Write + IsTerminal + Send + 'static) -> Self {
        Self { terminal: out.is_terminal(), out: Box::new(out) }
    }

    fn create(path: &Path) -> io::Result<Self> {
        // A link stays a link, even one whose file does not exist yet.
        let mut path = path.to_owned();
        for _ in 0..MAX_LINKS {
            // An open descriptor belongs to whoever opened it, and may have earlier output.
            match descriptor(&path) {
                Some(1) => return Ok(Self::from(io::stdout())),
                Some(2) => return Ok(Self::from(io::stderr())),
                Some(_) => return File::options().append(true).open(path).map(Self::from),
                None => {}
            }
            match fs::read_link(&path) {
                Ok(next) => path = directory_of(&path).join(next),
                Err(_) => break,
            }
        }
        let existing = match fs::metadata(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            found => Some(found?),
        };
        if existing.as_ref().is_some_and(|existing| !existing.is_file()) {
            return File::create(path).map(Self::from); // A pipe or a device cannot be replaced.
        }
        let draft = Draft::new(path, existing)?;
        let destination = Self::from(draft.file.try_clone()?);
        drafts().push(draft);
        Ok(destination)
    }
}

fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The number in a path such as `/dev/fd/1`, where `/dev/stdout` leads.
fn descriptor(path: &Path) -> Option<u32> {
    let number = path.file_name()?.to_str()?.parse().ok()?;
    let directory = directory_of(path).canonicalize().ok()?;
    let own = Path::new("/proc").join(std::process::id().to_string());
    let lists_descriptors = directory.ends_with("fd") && directory.starts_with(own);
    (lists_descriptors || directory == Path::new("/dev/fd")).then_some(number)
}

impl Draft {
    fn new(target: PathBuf, existing: Option<Metadata>) -> io::Result<Self> {
        let folder = directory_of(&target);
        let (draft, replaces) = match existing {
            // Made as any new file is, so that it gets the usual permissions.
            None => {
                let create = |path: &Path| {
                    File::options().read(true).write(true).create_new(true).open(path)
                };
                (tempfile::Builder::new().prefix(".cq-").make_in(folder, create)?, true)
            }
            // Nobody else can open it before it has the target's permissions.
            Some(existing) => match NamedTempFile::with_prefix_in(".cq-", folder) {
                Ok(draft) => {
                    let replaces = takes_on_identity(&draft, &target, &existing);
                    (draft, replaces)
                }
                // The file may be ours to write although its directory is not.
                Err(_) => (NamedTempFile::with_prefix(".cq-")?, false),
            },
        };
        if !replaces {
            File::options().append(true).open(&target)?;
        }
        let (file, hidden) = draft.into_parts();
        Ok(Self { file, hidden, target, replaces })
    }

    fn commit(mut self) -> io::Result<()> {
        self.file.sync_all()?;
        // A file that is a mount point, as in a container, cannot be replaced.
        if self.replaces {
            match self.hidden.persist(&self.target) {
                Ok(()) => return Ok(()),
                Err(refused) => self.hidden = refused.path,
            }
        }
        self.copy()
    }

    /// Only the part beyond the old end needs more room. It is written first, and can be taken back.
    fn copy(mut self) -> io::Result<()> {
        let mut target = File::options().write(true).open(&self.target)?;
        let old_length = target.metadata()?.len();
        let new_length = self.file.metadata()?.len();
        let mut copy_from = |start: u64, length: u64| {
            self.file.seek(SeekFrom::Start(start))?;
            target.seek(SeekFrom::Start(start))?;
            io::copy(&mut (&self.file).take(length), &mut target)?;
            target.sync_all()
        };
        if let Err(error) = copy_from(old_length, u64::MAX) {
            target.set_len(old_length)?;
            return Err(error);
        }
        let Err(error) = copy_from(0, old_length).and_then(|()| target.set_len(new_length)) else {
            return target.sync_all();
        };
        // Some file systems need room even to overwrite. The draft is then the only whole copy.
        let kept = self.hidden.keep()?;
        Err(io::Error::other(format!(
            "{error}; it is partly overwritten, and the whole output is in {}",
            kept.display()
        )))
    }
}

/// Gives a draft the owner and the mode of the file that it is for. False if that file has more to lose by being
/// replaced: an owner that we cannot give, other hard links, or an access control list, be it the folder's.
#[cfg(unix)]
fn takes_on_identity(draft: &NamedTempFile, target: &Path, existing: &Metadata) -> bool {
    use std::os::unix::fs::{MetadataExt, fchown};
    let mut attributes = [target, draft.path()].into_iter().flat_map(xattr::list).flatten();
    existing.nlink() == 1
        // Every file has a security label where any has.
        && attributes.all(|name| name == "security.selinux")
        && fchown(draft, Some(existing.uid()), Some(existing.gid())).is_ok()
        && draft.as_file().set_permissions(existing.permissions()).is_ok()
}

#[cfg(not(unix))]
fn takes_on_identity(_: &NamedTempFile, _: &Path, _: &Metadata) -> bool {
    false
}

fn drafts() -> std::sync::MutexGuard<'static, Vec<Draft>> {
    DRAFTS.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
}

/// Puts the flushed files in their places.
pub(crate) fn commit() -> Result<()> {
    let finished = std::mem::take(&mut *drafts());
    finished.into_iter().try_for_each(|draft| {
        let target = draft.target.clone();
        draft.commit().map_err(|error| Failure::file(&target, error))
    })
}

/// Removes the unfinished files.
pub(crate) fn abandon() {
    drafts().clear();
}

pub(crate) fn print(path: Option<&Path>, text: &str) -> Result<()> {
    let mut out = Destination::open(path)?.out;
    out.write_all(text.as_bytes())?;
    out.flush()?;
    commit()
}
