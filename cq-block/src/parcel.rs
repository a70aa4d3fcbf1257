//! Updates that refer to no dictionary, so that they can go between threads and processes as they are.

use std::ops::Range;

use cq_value::{Action, Value};

use crate::cell::Cell;
use crate::chunk::{Chunk, Form, Packed, RowWords};
use crate::codec::Codec;
use crate::layout::{BadCell, Layout};
use crate::pack::pack;

/// Updates to any tables, in order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Parcel {
    /// The updates that were added one by one, and their words.
    entries: Vec<Entry>,
    packed: Packed,
    runs: Vec<Run>,
    /// The updates in all runs.
    run_rows: usize,
}

/// Updates that do the same to each row of a chunk.
#[derive(Clone, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Run {
    /// The position of their table.
    pub table: usize,
    /// What each does.
    #[cfg_attr(feature = "serde", serde(with = "WireAction"))]
    pub action: Action,
    /// Their rows.
    pub rows: Chunk,
    /// The entries of its parcel that come before it.
    entries_before: usize,
}

/// Some consecutive updates of a parcel.
#[derive(Clone, Copy, Debug)]
pub enum Stretch<'a> {
    /// Those that were added one by one.
    Singles(Singles<'a>),
    /// Those that were added together.
    Run(&'a Run),
}

/// See [`Stretch::Singles`].
#[derive(Clone, Copy, Debug)]
pub struct Singles<'a> {
    entries: &'a [Entry],
    packed: &'a Packed,
    /// Where the words of the first begin.
    start: usize,
}

impl<'a> Singles<'a> {
    #[inline(always)]
    fn get(self, position: usize) -> Update<'a> {
        let Entry { table, action, form, end } = self.entries[position];
        let start = position.checked_sub(1).map_or(self.start, |before| self.entries[before].end);
        // A parcel that was damaged on its way has rows of the wrong width, which are refused.
        let words = self.packed.words.get(start..end).unwrap_or_default();
        Update {
            table: table as usize,
            action,
            row: RowWords { form, words, pool: &self.packed.pool },
        }
    }

    /// The updates.
    #[inline(always)]
    pub fn iter(self) -> impl Iterator<Item = Update<'a>> {
        (0..self.entries.len()).map(move |position| self.get(position))
    }
}

impl<'a> Stretch<'a> {
    fn len(self) -> usize {
        match self {
            Self::Singles(singles) => singles.entries.len(),
            Self::Run(run) => run.rows.len(),
        }
    }

    #[inline(always)]
    fn get(self, position: usize) -> Update<'a> {
        match self {
            Self::Singles(singles) => singles.get(position),
            Self::Run(run) => {
                Update { table: run.table, action: run.action, row: run.rows.row(position) }
            }
        }
    }

    /// The updates.
    pub fn iter(self) -> impl Iterator<Item = Update<'a>> {
        (0..self.len()).map(move |position| self.get(position))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
struct Entry {
    table: u32,
    #[cfg_attr(feature = "serde", serde(with = "WireAction"))]
    action: Action,
    form: Form,
    /// Where its words end.
    end: usize,
}

#[cfg(feature = "serde")]
#[derive(serde::Serialize, serde::Deserialize)]
#[serde(remote = "Action")]
enum WireAction {
    Insert,
    Delete,
    Truncate,
}

/// One update of a [`Parcel`].
#[derive(Clone, Copy, Debug)]
pub struct Update<'a> {
    /// The position of its table.
    pub table: usize,
    /// What it does.
    pub action: Action,
    /// Its row.
    pub row: RowWords<'a>,
}

impl Parcel {
    /// The number of updates.
    #[inline]
    pub fn len(&self) -> usize {
        self.entries.len() + self.run_rows
    }

    /// Whether it has no update.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Removes all updates, and keeps the memory.
    #[inline]
    pub fn clear(&mut self) {
        self.entries.clear();
        self.packed.words.clear();
        self.packed.pool.clear();
        self.runs.clear();
        self.run_rows = 0;
    }

    /// Removes the updates from this position on.
    pub fn truncate(&mut self, len: usize) {
        if !self.runs.is_empty() {
            let whole = std::mem::take(self);
            return whole.range(0..len).for_each(|update| self.push(update));
        }
        self.entries.truncate(len);
        self.packed.words.truncate(self.entries.last().map_or(0, |last| last.end));
    }

    #[inline(always)]
    fn close(&mut self, table: usize, action: Action, form: Form) {
        let table = u32::try_from(table).unwrap_or(u32::MAX);
        self.entries.push(Entry { table, action, form, end: self.packed.words.len() });
    }

    /// Adds an update with these values.
    #[inline(always)]
    pub fn push_values(
        &mut self,
        table: usize,
        action: Action,
        row: impl IntoIterator<Item = impl Into<Value>>,
    ) {
        self.packed.push_values(row);
        self.close(table, action, Form::Given);
    }

    /// Adds the delete of a key that has [moved](Form::Moved).
    pub fn push_moved(&mut self, table: usize, key: impl IntoIterator<Item = impl Into<Value>>) {
        self.packed.push_values(key);
        self.close(table, Action::Delete, Form::Moved);
    }

    /// Adds an update with values that stay where they are.
    pub fn push_slice(&mut self, table: usize, action: Action, row: &[Value]) {
        let Packed { words, pool } = &mut self.packed;
        words.extend(row.iter().map(|value| pack(value, pool)));
        self.close(table, action, Form::Given);
    }

    /// Adds an update of another parcel.
    #[inline]
    pub fn push(&mut self, update: Update<'_>) {
        self.packed.push_row(update.row);
        self.close(update.table, update.action, update.row.form);
    }

    /// Adds an update with a whole row, in the form in which it is stored.
    #[inline(always)]
    pub fn push_encoded<'a, E: From<BadCell>>(
        &mut self,
        table: usize,
        action: Action,
        layout: &Layout,
        cell: impl FnMut(usize, Codec) -> Result<Cell<'a>, E>,
    ) -> Result<(), E> {
        self.packed.push_encoded(layout, cell)?;
        self.close(table, action, Form::Stored);
        Ok(())
    }

    /// Adds an update for each row of a chunk, and copies none.
    pub fn push_run(&mut self, table: usize, action: Action, rows: Chunk) {
        self.run_rows += rows.len();
        self.runs.push(Run { table, action, rows, entries_before: self.entries.len() });
    }

    #[inline(always)]
    fn singles(&self, range: Range<usize>) -> Singles<'_> {
        let before = range.start.checked_sub(1).and_then(|before| self.entries.get(before));
        Singles {
            start: before.map_or(0, |before| before.end),
            entries: self.entries.get(range).unwrap_or_default(),
            packed: &self.packed,
        }
    }

    /// All updates, as they were added.
    #[inline(always)]
    pub fn stretches(&self) -> impl Iterator<Item = Stretch<'_>> {
        let mut runs = &self.runs[..];
        let mut next_entry = 0;
        std::iter::from_fn(move || {
            let end = runs.first().map_or(self.entries.len(), |run| run.entries_before);
            if next_entry < end {
                return Some(Stretch::Singles(
                    self.singles(std::mem::replace(&mut next_entry, end)..end),
                ));
            }
            runs.split_off_first().map(Stretch::Run)
        })
    }

    /// The update of a parcel that has been given just one.
    #[inline(always)]
    pub fn only(&self) -> Option<Update<'_>> {
        (self.entries.len() == 1).then(|| self.singles(0..1).get(0))
    }

    /// The updates in this range.
    pub fn range(&self, range: Range<usize>) -> impl Iterator<Item = Update<'_>> {
        let mut passed = 0;
        self.stretches().flat_map(move |stretch| {
            let within = |position: usize| position.saturating_sub(passed).min(stretch.len());
            let positions = within(range.start)..within(range.end);
            passed += stretch.len();
            positions.map(move |position| stretch.get(position))
        })
    }

    /// All updates.
    pub fn iter(&self) -> impl Iterator<Item = Update<'_>> {
        self.stretches().flat_map(Stretch::iter)
    }
}
