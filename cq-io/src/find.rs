//! Finds a relation's file in a directory.

use std::path::{Path, PathBuf};

use cq_syntax::find_name;

use crate::Error;
use crate::folder::has_part_file;
use crate::kind::{Kind, first_bytes};
use crate::names::FileName;
use crate::packing::other_file;

/// The file or the folder for a relation in a directory: its name in any letter case, with a known extension.
///
/// It is an error if several could be meant, or if the only file of that name is in a format that cannot be read.
pub fn find_table(directory: &Path, relation: &str) -> Result<Option<PathBuf>, Error> {
    Directory::list(directory, &[], relation)?.find(relation)
}

/// The entries of a directory that may be tables.
#[derive(Debug)]
pub struct Directory<'a> {
    path: &'a Path,
    names: Vec<String>,
    /// Canonical paths of the files that serve some other purpose.
    taken: Vec<PathBuf>,
}

/// How surely an entry is meant as a table.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Claim {
    OtherFile,
    Folder,
    Table,
    UsualTable,
}

/// The fields count in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    claim: Claim,
    is_exact: bool,
}

impl<'a> Directory<'a> {
    /// `taken` has the files that serve some other purpose. `relation` is for the message if it is no directory.
    pub fn list(path: &'a Path, taken: &[PathBuf], relation: &str) -> Result<Self, Error> {
        if path.is_file() {
            return Err(Error::of_path(
                path,
                format!("this is a file, not a directory; give it as --table {relation}=FILE"),
            ));
        }
        let taken = Vec::from_iter(taken.iter().filter_map(|own| own.canonicalize().ok()));
        let entries = path.read_dir().map_err(|error| Error::of_path(path, error))?.flatten();
        let mut names =
            Vec::from_iter(entries.filter_map(|entry| entry.file_name().into_string().ok()));
        names.sort();
        Ok(Self { path, names, taken })
    }

    /// It asks the file system, so it is only for entries whose name fits.
    fn is_taken(&self, name: &str) -> bool {
        self.path.join(name).canonicalize().is_ok_and(|own| self.taken.contains(&own))
    }

    /// Among equal claims, the name in the relation's own letter case wins.
    fn rank(&self, name: &str, relation: &str) -> Rank {
        Rank { claim: self.claim(name), is_exact: FileName::new(name).stem == relation }
    }

    fn claim(&self, name: &str) -> Claim {
        let parts = FileName::new(name);
        if parts.is_usual_table() && parts.is_plain {
            Claim::UsualTable
        } else if parts.is_table() || Kind::of(&self.path.join(name)) != Kind::Text {
            Claim::Table
        } else if parts.extension.is_empty() && self.path.join(name).is_dir() {
            Claim::Folder
        } else {
            Claim::OtherFile
        }
    }

    /// As [`find_table`].
    pub fn find(&self, relation: &str) -> Result<Option<PathBuf>, Error> {
        let is_named = |name: &&String| find_name([FileName::new(name).stem], relation).is_some();
        let mut names = Vec::from_iter(self.names.iter().filter(is_named).map(String::as_str));
        names.retain(|name| !self.is_taken(name));
        names.retain(|name| {
            self.claim(name) != Claim::Folder || has_part_file(&self.path.join(name))
        });
        let rank = |name: &str| self.rank(name, relation);
        let Some(best) = names.iter().map(|name| rank(name)).max() else { return Ok(None) };
        names.retain(|name| rank(name) == best);
        let path = self.path.join(names[0]);
        if best.claim == Claim::OtherFile {
            let what = match other_file(&first_bytes(&path)) {
                Some(what) => what.to_owned(),
                None => format!(
                    "in no format that its name tells; if it is delimited text, give it as --table {relation}=FILE"
                ),
            };
            return Err(Error::of_path(
                &path,
                format!("this has the name of the table {relation}, and is {what}"),
            ));
        }
        if names.len() > 1 {
            let names = names.join(" and ");
            return Err(Error::of_path(
                self.path,
                format!("{names} could each be {relation}; pick one with --table {relation}=FILE"),
            ));
        }
        Ok(Some(path))
    }

    /// A table file with almost this name, which is not that of one of the `others`.
    pub fn near_miss(&self, relation: &str, others: &[&str]) -> Option<PathBuf> {
        let letters = |name: &str| name.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
        let wanted = letters(relation);
        let distance = |name: &String| {
            let stem = FileName::new(name).stem;
            if find_name(others, stem).is_some() {
                return None;
            }
            let mut words = stem.split(|c: char| !c.is_alphanumeric());
            let has_word = words.any(|word| word.to_lowercase() == wanted);
            match strsim::damerau_levenshtein(&letters(stem), &wanted) {
                edits if edits <= wanted.chars().count() / 3 && edits <= 3 => Some(edits),
                // A name that only has the word in it comes after every misspelling.
                _ => has_word.then_some(usize::MAX),
            }
        };
        let near = self.names.iter().filter_map(|name| Some((distance(name)?, name)));
        let is_table = |name: &str| !self.is_taken(name) && self.claim(name) != Claim::OtherFile;
        let (_, name) = near.filter(|(_, name)| is_table(name)).min()?;
        Some(self.path.join(name))
    }
}
