//! Gives a row of defaults to each key that is wanted and has no row. Joined back, that is an outer join.
//!
//! It counts the rows and the wishes for each key, so a change takes constant time. Where a key has one row at most, it
//! also holds that row back for as long as nobody wants it. Often few keys are wanted, and the reader is spared the rest.

use cq_storage::{Key, NULL, Probe, RowId, Rows, Table, Weight, WeightedSlice, Word, as_failure};

use crate::update::life_cycle::LifeCycle;
use crate::update::operator::{Inlet, Operator};
use crate::update::resources::{Resources, Worker};

/// The counts that there is room for between two steps.
const KEPT_ROOM: usize = 1 << 15;
/// Lookups that are started together.
const TOGETHER: usize = 64;

/// The payload of a key: its rows, how often it is wanted, and from there on any values that are held.
const ROWS: usize = 0;
const WISHES: usize = 1;
const VALUES: usize = 2;
/// Its one field has these flags: it has been given the defaults, it was wanted when the last step ended, and it is on
/// the list of touched keys.
const FLAGS: usize = 0;
const PADDED: u32 = 1;
const WANTED: u32 = 2;
const TOUCHED: u32 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RowsPerKey {
    AtMostOne,
    /// Its table may have a column for marks. If not, the mark of a row takes the place of its values.
    Any {
        keeps_marks: bool,
    },
}

#[derive(Debug)]
pub(crate) struct Pad {
    keys: Table,
    defaults: Vec<Word>,
    rows_per_key: RowsPerKey,
    touched: Vec<RowId>,
    /// What the current step has counted, to undo it. No key is removed before the step ends, so its entry stays.
    counted: Vec<Count>,
    /// Likewise the values that it has replaced, each after the entry of their key.
    replaced: Rows,
}

#[derive(Clone, Copy, Debug)]
struct Count {
    entry: RowId,
    /// [`ROWS`] or [`WISHES`].
    which: u32,
    change: Weight,
}

impl Pad {
    pub(crate) fn new(key: usize, defaults: Vec<Word>, rows_per_key: RowsPerKey) -> Self {
        let held = if rows_per_key == RowsPerKey::AtMostOne { defaults.len() } else { 0 };
        Self {
            keys: Table::with_payload(key, VALUES + held),
            defaults,
            rows_per_key,
            touched: Vec::new(),
            counted: Vec::new(),
            replaced: Rows::new(1 + held),
        }
    }

    #[inline(always)]
    fn count(
        &mut self,
        key: &[Word],
        probe: Probe,
        which: usize,
        change: Weight,
        worker: &mut Worker<'_, '_>,
    ) -> RowId {
        let (entry, fresh) = self.keys.insert_probed(key, probe);
        if fresh {
            worker.dictionary.change_uses(key, 1);
            worker.meter.add(self.keys.row_bytes());
        }
        let count = &mut self.keys.payload_mut(entry)[which];
        *count = count.wrapping_add_signed(change);
        let flags = &mut self.keys.fields_mut(entry)[FLAGS];
        if *flags & TOUCHED == 0 {
            *flags |= TOUCHED;
            self.touched.push(entry);
        }
        self.counted.push(Count { entry, which: which as u32, change });
        entry
    }

    #[inline(always)]
    fn take_row(
        &mut self,
        entry: RowId,
        row: &[Word],
        weight: Weight,
        table: &mut Inlet<'_>,
        worker: &mut Worker<'_, '_>,
    ) {
        let key = self.keys.width();
        let mark = row[row.len() - 1];
        let marked: Key;
        let row = if mark == NULL || self.rows_per_key == (RowsPerKey::Any { keeps_marks: true }) {
            row
        } else {
            marked = row[..key].iter().copied().chain(self.defaults.iter().map(|_| mark)).collect();
            &marked
        };
        // A step brings a key one row at most, which is the one that it ends with.
        if self.rows_per_key == RowsPerKey::AtMostOne && weight > 0 {
            let held = &mut self.keys.payload_mut(entry)[VALUES..];
            self.replaced.push([entry.0.into()].into_iter().chain(held.iter().copied()));
            worker.dictionary.change_uses(held, -1);
            held.iter_mut().zip(&row[key..]).for_each(|(held, &word)| *held = word);
            worker.dictionary.change_uses(held, 1);
        }
        if self.rows_per_key != RowsPerKey::AtMostOne
            || self.keys.fields(entry)[FLAGS] & WANTED != 0
        {
            table.push(row, weight);
        }
    }

    /// Gives or takes back the defaults, or the row that is held, of each key that has been counted.
    fn flush(&mut self, give: &mut dyn FnMut(&[Word], Weight)) {
        for &entry in &self.touched {
            let [has_rows, is_wanted] =
                [ROWS, WISHES].map(|which| self.keys.payload(entry)[which] != 0);
            let is_padded = is_wanted && !has_rows;
            let flags =
                TOUCHED | if is_padded { PADDED } else { 0 } | if is_wanted { WANTED } else { 0 };
            let changed = std::mem::replace(&mut self.keys.fields_mut(entry)[FLAGS], flags) ^ flags;
            let mut give_with = |values: &[Word], comes: bool| {
                give(
                    &Key::from_iter(self.keys.key(entry).iter().chain(values).copied()),
                    if comes { 1 } else { -1 },
                );
            };
            if changed & PADDED != 0 {
                give_with(&self.defaults, is_padded);
            }
            if changed & WANTED != 0 && has_rows && self.rows_per_key == RowsPerKey::AtMostOne {
                give_with(&self.keys.payload(entry)[VALUES..], is_wanted);
            }
        }
    }
}

impl Operator for Pad {
    fn take(
        &mut self,
        part: usize,
        rows: WeightedSlice<'_>,
        table: &mut Inlet<'_>,
        worker: &mut Worker<'_, '_>,
    ) {
        let mut probes = [Probe::default(); TOGETHER];
        for some in rows.parts(TOGETHER) {
            self.keys.start(some.iter().map(|(row, _)| row), &mut probes[..some.len()]);
            for ((row, weight), &probe) in some.iter().zip(&probes) {
                let key = &row[..self.keys.width()];
                if part == 0 {
                    let entry = self.count(key, probe, ROWS, weight, worker);
                    self.take_row(entry, row, weight, table, worker);
                    continue;
                }
                // The second part lists the keys that must have a row. Whoever wants one that has failed has that failure already.
                if key.iter().all(|&word| as_failure(word).is_none()) {
                    self.count(key, probe, WISHES, weight, worker);
                }
            }
        }
    }

    fn finish(&mut self, table: &mut Inlet<'_>, _: &mut Worker<'_, '_>) {
        self.flush(&mut |row, weight| table.push(row, weight));
    }
}

impl LifeCycle for Pad {
    fn commit(&mut self, resources: &mut Resources) {
        if self.touched.is_empty() {
            return;
        }
        for entry in self.touched.drain(..) {
            self.keys.fields_mut(entry)[FLAGS] &= !TOUCHED;
            let (counts, held) = self.keys.payload(entry).split_at(VALUES);
            if counts == [0, 0] {
                resources.dictionary.release(self.keys.key(entry));
                resources.dictionary.release(held);
                resources.meter.remove(self.keys.row_bytes());
                self.keys.remove(entry);
            }
        }
        self.replaced.truncate(0);
        self.counted.clear();
        // A load counts every row once.
        if self.counted.capacity() > KEPT_ROOM {
            self.counted = Vec::new();
            self.touched = Vec::new();
            self.replaced = Rows::new(self.replaced.width());
        }
    }

    /// The table that it feeds is undone by its own log.
    fn roll_back(&mut self, resources: &mut Resources) {
        for &Count { entry, which, change } in &self.counted {
            let count = &mut self.keys.payload_mut(entry)[which as usize];
            *count = count.wrapping_add_signed(-change);
        }
        for replaced in (0..self.replaced.len()).rev().map(|position| self.replaced.get(position)) {
            let held = &mut self.keys.payload_mut(RowId(replaced[0] as u32))[VALUES..];
            resources.dictionary.release(held);
            held.copy_from_slice(&replaced[1..]);
            resources.dictionary.retain(held);
        }
        self.flush(&mut |_, _| {});
        self.commit(resources);
    }
}
