//! Gives a row of defaults to each key that is wanted and has no row. Joined back, that is an outer join.
//!
//! It counts the rows and the wishes for each key, so a change takes constant time.

use cq_storage::{Key, NULL, RowId, Rows, Table, Weight, WeightedRows, Word, as_failure};

use crate::update::life_cycle::{LifeCycle, Resources};
use crate::update::operator::{Inlet, Operator};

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
    /// Whether its table has a column for marks. If not, the mark of a row takes the place of its values.
    keeps_marks: bool,
    touched: Vec<RowId>,
    /// What the current step has counted, to undo it: each key, then the count's position and change.
    counted: Rows,
}

impl Pad {
    pub(crate) fn new(key: usize, defaults: Vec<Word>, keeps_marks: bool) -> Self {
        Self {
            keys: Table::with_payload(key, 2),
            defaults,
            keeps_marks,
            touched: Vec::new(),
            counted: Rows::new(key + 2),
        }
    }

    /// The change is in two's complement.
    fn count(
        &mut self,
        key: &[Word],
        which: usize,
        change: Word,
        Resources { dictionary, meter }: &mut Resources<'_>,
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
    fn flush(
        &mut self,
        give: &mut dyn FnMut(&[Word], Weight),
        Resources { dictionary, meter }: &mut Resources<'_>,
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
}

impl Operator for Pad {
    fn take(
        &mut self,
        part: usize,
        rows: &WeightedRows,
        table: &mut Inlet<'_>,
        resources: &mut Resources<'_>,
    ) {
        for (row, weight) in rows.iter() {
            let key = &row[..self.keys.width()];
            // The second part lists the keys that must have a row. Whoever wants one that has failed has that failure already.
            if part > 0 {
                if key.iter().all(|&word| as_failure(word).is_none()) {
                    self.count(key, WISHES, weight.cast_unsigned(), resources);
                }
                continue;
            }
            self.count(key, ROWS, weight.cast_unsigned(), resources);
            let mark = row[row.len() - 1];
            if mark == NULL || self.keeps_marks {
                table.push(row, weight);
            } else {
                let failed_values = self.defaults.iter().map(|_| mark);
                table.push(&Key::from_iter(key.iter().copied().chain(failed_values)), weight);
            }
        }
    }

    fn finish(&mut self, table: &mut Inlet<'_>, resources: &mut Resources<'_>) {
        self.flush(&mut |row, weight| table.push(row, weight), resources);
    }
}

impl LifeCycle for Pad {
    fn commit(&mut self, _: &mut Resources<'_>) {
        self.counted = Rows::new(self.counted.width());
    }

    /// The table that it feeds is undone by its own log.
    fn roll_back(&mut self, resources: &mut Resources<'_>) {
        let counted = std::mem::replace(&mut self.counted, Rows::new(self.keys.width() + 2));
        for row in counted.iter() {
            let (key, change) = row.split_at(self.keys.width());
            self.count(key, change[0] as usize, change[1].wrapping_neg(), resources);
        }
        self.flush(&mut |_, _| {}, resources);
        self.commit(resources);
    }
}
