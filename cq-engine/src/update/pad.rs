//! Gives a row of defaults to each key that is wanted and has no row. Joined back, that is an outer join.
//!
//! It counts the rows and the wishes for each key, so a change takes constant time.

use cq_storage::{Dictionary, Key, Meter, RowId, Rows, Table, Word};

/// The payload of a key: its rows, and how often it is wanted.
const ROWS: usize = 0;
const WISHES: usize = 1;
/// Its fields: whether it has been given the defaults, and whether it is on the list of touched keys.
const PADDED: usize = 0;
const TOUCHED: usize = 1;

#[derive(Debug)]
pub(crate) struct Pad {
    keys: Table,
    defaults: Vec<Word>,
    touched: Vec<RowId>,
    /// What the current step has counted, to undo it: each key, then the count's position and change.
    counted: Rows,
}

impl Pad {
    pub(crate) fn new(key: usize, defaults: Vec<Word>) -> Self {
        Self {
            keys: Table::with_payload(key, 2),
            defaults,
            touched: Vec::new(),
            counted: Rows::new(key + 2),
        }
    }

    pub(crate) fn count_row(
        &mut self,
        row: &[Word],
        copies: i128,
        dictionary: &mut Dictionary,
        meter: &mut Meter,
    ) {
        self.count(&row[..self.keys.width()], ROWS, copies as Word, dictionary, meter);
    }

    pub(crate) fn count_key(
        &mut self,
        key: &[Word],
        copies: i128,
        dictionary: &mut Dictionary,
        meter: &mut Meter,
    ) {
        self.count(key, WISHES, copies as Word, dictionary, meter);
    }

    /// The change is in two's complement.
    fn count(
        &mut self,
        key: &[Word],
        which: usize,
        change: Word,
        dictionary: &mut Dictionary,
        meter: &mut Meter,
    ) {
        let (entry, fresh) = self.keys.insert(key);
        if fresh {
            dictionary.retain(key);
            meter.add(self.keys.row_bytes());
        }
        let count = &mut self.keys.payload_mut(entry)[which];
        *count = count.wrapping_add(change);
        if std::mem::replace(&mut self.keys.fields_mut(entry)[TOUCHED], 1) == 0 {
            self.touched.push(entry);
        }
        self.counted.push(key.iter().copied().chain([which as Word, change]));
    }

    /// Gives or takes back the defaults of each key that has been counted.
    pub(crate) fn flush(
        &mut self,
        give: &mut dyn FnMut(&[Word], i128),
        dictionary: &mut Dictionary,
        meter: &mut Meter,
    ) {
        while let Some(entry) = self.touched.pop() {
            let [rows, wishes] = [ROWS, WISHES].map(|which| self.keys.payload(entry)[which]);
            let fields = self.keys.fields_mut(entry);
            let is_padded = rows == 0 && wishes > 0;
            let was_padded = std::mem::replace(&mut fields[PADDED], is_padded.into()) != 0;
            fields[TOUCHED] = 0;
            if is_padded != was_padded {
                let row: Key = self.keys.key(entry).iter().chain(&self.defaults).copied().collect();
                give(&row, if is_padded { 1 } else { -1 });
            }
            if rows == 0 && wishes == 0 {
                dictionary.release(self.keys.key(entry));
                meter.remove(self.keys.row_bytes());
                self.keys.remove(entry);
            }
        }
    }

    pub(crate) fn commit(&mut self) {
        self.counted = Rows::new(self.counted.width());
    }

    /// The table that it feeds is undone by its own log.
    pub(crate) fn roll_back(&mut self, dictionary: &mut Dictionary, meter: &mut Meter) {
        let counted = std::mem::replace(&mut self.counted, Rows::new(self.keys.width() + 2));
        for row in counted.iter() {
            let (key, change) = row.split_at(self.keys.width());
            self.count(key, change[0] as usize, change[1].wrapping_neg(), dictionary, meter);
        }
        self.flush(&mut |_, _| {}, dictionary, meter);
        self.commit();
    }
}
