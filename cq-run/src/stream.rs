//! A file or a pipe of updates, as a source.

use std::fmt;
use std::io::Read;

use cq_block::Layout;
use cq_engine::{Action, Batch, RelationId};
use cq_io::{ErrorKind, NextOrCommit, Options, Target, UpdateReader};

use crate::error::Cause;
use crate::source::{Next, Source};
use crate::spelling::SpellingCheck;
use crate::steps::StepSize;

/// Opening a stream waits for its first bytes, so it is put off for as long as it can be.
pub struct Stream {
    name: String,
    options: Options,
    unread: Option<Box<dyn Read + Send>>,
    reader: Option<UpdateReader>,
}

impl Stream {
    /// Reads nothing yet.
    pub fn new(read: Box<dyn Read + Send>, name: String, options: Options) -> Self {
        Self { name, options, unread: Some(read), reader: None }
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Opens it, if that is still to do.
    #[inline]
    pub fn reader(&mut self) -> Result<&mut UpdateReader, Cause> {
        if let Some(read) = self.unread.take() {
            self.reader = Some(UpdateReader::new(read, &self.name, &self.options)?);
        }
        self.reader.as_mut().ok_or_else(|| format!("{} cannot be opened", self.name).into())
    }

    pub(crate) fn may_be_json(&self) -> bool {
        self.reader.as_ref().is_none_or(UpdateReader::is_json)
    }
}

impl fmt::Debug for Stream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Stream").field("name", &self.name).finish_non_exhaustive()
    }
}

pub(crate) struct StreamSource {
    pub(crate) stream: Stream,
    /// Until the reader has them.
    pub(crate) targets: Option<Vec<Target>>,
    /// Per table.
    pub(crate) layouts: Vec<Layout>,
    pub(crate) spelling: SpellingCheck,
    /// As the user has asked for it.
    pub(crate) step_size: Option<StepSize>,
    /// The reader's notes that have been passed on.
    pub(crate) told: Vec<String>,
}

impl Source for StreamSource {
    fn read(&mut self, batch: &mut Batch) -> Result<Next, Cause> {
        let Self { stream, targets, layouts, spelling, step_size, .. } = self;
        let reader = stream.reader()?;
        if let Some(targets) = targets.take() {
            reader.set_targets(targets);
            match step_size {
                Some(StepSize::Transaction) => reader.find_commits()?,
                Some(_) => {}
                None => reader.notice_commits(),
            }
        }
        // Most lines go straight to stored words. Sampled rows, JSON and odd lines go through values.
        let is_sampled =
            |table, action| action == Action::Insert && spelling.wants(RelationId::new(table));
        let layout_for = |table, action| layouts.get(table).filter(|_| !is_sampled(table, action));
        if let Some(line) = reader.read_stored(batch.parcel_mut(), layout_for) {
            return Ok(Next::Event { line });
        }
        match reader.read_or_commit() {
            Ok(NextOrCommit::Next(cq_io::Next::Event(event))) => {
                for (table, action, row) in event.changes() {
                    if action == Action::Insert {
                        spelling.see(RelationId::new(table), row);
                    }
                    batch.push_slice(RelationId::new(table), action, row);
                }
                Ok(Next::Event { line: event.line() })
            }
            Ok(NextOrCommit::Commit) => Ok(Next::Commit),
            Ok(NextOrCommit::Next(cq_io::Next::Idle)) => Ok(Next::Idle),
            Ok(NextOrCommit::Next(cq_io::Next::End)) => Ok(Next::End),
            Err(error) if error.kind() == ErrorKind::Data => Ok(Next::Malformed(error.into())),
            Err(error) => Err(error.into()),
        }
    }

    fn warnings(&mut self) -> Vec<String> {
        let mut warnings = self.stream.reader.as_ref().map(UpdateReader::notes).unwrap_or_default();
        warnings.retain(|warning| !self.told.contains(warning));
        self.told.extend(warnings.iter().cloned());
        warnings.extend(self.spelling.warnings());
        warnings
    }
}
