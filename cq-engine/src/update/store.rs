//! The rows of a dynamic table. It turns requests into the changes that they make.

use cq_block::Layout;
use cq_plan::Schema;
use cq_storage::{
    Meter, Probe, Repeats, RowId, Rows, Slice, Table, Weight, WeightedRows, WeightedSlice, Word,
    copy_words,
};

use crate::update::misses::Misses;
use crate::update::requests::BY_KEY;

/// Lookups that are started together.
const TOGETHER: usize = 64;
/// A row's one field, without a key: how many copies it has.
const COPIES: usize = 0;

#[derive(Debug)]
pub(crate) struct Store {
    /// With a primary key, that is the table's key, and the rest of a row is its payload. Without one, the whole row is
    /// the key.
    rows: Table,
    width: usize,
    keyed: bool,
    /// Whether it has a key, and has left out some row that no view accepts.
    pub(crate) is_partial: bool,
    repeats: Repeats,
    probes: Box<[Probe; TOGETHER]>,
}

/// What comes of some requests.
pub(crate) struct Effects<'a> {
    /// In order. A row that is replaced goes just before the one with its key comes.
    pub(crate) changes: &'a mut WeightedRows,
    pub(crate) misses: &'a mut Misses,
}

impl Store {
    pub(crate) fn new(schema: &Schema, layout: &Layout) -> Self {
        let width = layout.width();
        let keyed = !schema.keys.is_empty();
        let key = if keyed { layout.key_width() } else { width };
        let probes = Box::new([Probe::default(); TOGETHER]);
        Self {
            rows: Table::with_payload(key, width - key),
            width,
            keyed,
            is_partial: false,
            repeats: schema.repeats,
            probes,
        }
    }

    pub(crate) fn reserve(&mut self, rows: usize) {
        self.rows.reserve(rows);
    }

    /// Takes rows whose keys all differ, into a store that has had no others. It adds their hashes to those for
    /// [its index](Self::index).
    pub(crate) fn append(&mut self, rows: Slice<'_>, hashes: &mut Vec<u32>, meter: &mut Meter) {
        hashes.extend(rows.iter().map(|row| self.rows.append(row)));
        meter.add(rows.len() * self.rows.row_bytes());
    }

    pub(crate) fn index(&mut self, hashes: &[u32]) {
        self.rows.index_appended(hashes);
    }

    /// Its distinct rows.
    pub(crate) fn len(&self) -> usize {
        self.rows.len()
    }

    pub(crate) fn bytes(&self) -> usize {
        self.rows.len() * self.rows.row_bytes()
    }

    /// Applies some requests. `accepted` has each one's weight, or zero if no view accepts its row, which is then not
    /// worth storing.
    #[inline]
    pub(crate) fn apply(
        &mut self,
        requests: WeightedSlice<'_>,
        accepted: &[Weight],
        effects: &mut Effects<'_>,
        meter: &mut Meter,
    ) {
        let WeightedSlice { rows, weights: requested } = requests;
        let bytes_before = self.bytes();
        let mut next = 0;
        let mut positions = [0_u16; TOGETHER];
        while next < rows.len() {
            let mut count = 0;
            while next < rows.len() && count < TOGETHER {
                // Even a row that no view accepts displaces the row with its key.
                let displaces = self.keyed & (requested[next] != -1);
                // The position of a row that needs no lookup is overwritten by the next, which spares a branch.
                positions[count] = next as u16;
                count += usize::from((accepted[next] != 0) | displaces);
                next += 1;
            }
            let positions = || positions[..count].iter().map(|&position| usize::from(position));
            self.rows.start(positions().map(|at| rows.get(at)), &mut self.probes[..count]);
            for (number, at) in positions().enumerate() {
                let row = rows.get(at);
                let probe = self.probes[number];
                match requested[at] {
                    weight if !self.keyed => self.count_copy(row, probe, weight, effects),
                    -1 => self.delete(row, probe, effects),
                    1 if accepted[at] != 0 => self.insert(row, probe, effects),
                    request => self.delete_key(row, probe, request, effects),
                }
            }
        }
        meter.change(self.bytes().cast_signed() - bytes_before.cast_signed());
    }

    #[inline]
    fn count_copy(
        &mut self,
        row: &[Word],
        probe: Probe,
        weight: Weight,
        effects: &mut Effects<'_>,
    ) {
        if self.rows.count_copy(row, probe, weight, self.repeats) != 0 {
            effects.changes.push(row, weight);
        } else if weight < 0 {
            effects.misses.rows += 1;
        }
    }

    /// Deletes the row with this key, if the rest of it matches too.
    #[inline]
    fn delete(&mut self, row: &[Word], probe: Probe, effects: &mut Effects<'_>) {
        let (key, rest) = row.split_at(self.rows.width());
        match self.rows.find_probed(key, probe) {
            Some(found) if self.rows.payload(found) == rest => {
                self.rows.remove_probed(found, probe);
                effects.changes.push(row, -1);
            }
            _ => effects.misses.rows += 1,
        }
    }

    /// Puts a row in the place of any other with its key.
    #[inline]
    fn insert(&mut self, row: &[Word], probe: Probe, effects: &mut Effects<'_>) {
        let (key, rest) = row.split_at(self.rows.width());
        let (found, fresh) = self.rows.insert_probed(key, probe);
        if !fresh {
            if self.rows.payload(found) == rest {
                return;
            }
            self.withdraw(found, effects.changes);
        }
        copy_words(self.rows.payload_mut(found), rest);
        effects.changes.push(row, 1);
    }

    /// For a delete by key, and for the insert of a row that no view accepts.
    #[inline]
    fn delete_key(
        &mut self,
        row: &[Word],
        probe: Probe,
        request: Weight,
        effects: &mut Effects<'_>,
    ) {
        self.is_partial |= request > 0;
        match self.rows.find_probed(&row[..self.rows.width()], probe) {
            Some(found) => {
                self.withdraw(found, effects.changes);
                self.rows.remove_probed(found, probe);
            }
            None => effects.misses.keys += u64::from(request == BY_KEY),
        }
    }

    fn withdraw(&self, row: RowId, changes: &mut WeightedRows) {
        changes.rows.push(self.rows.key(row).iter().chain(self.rows.payload(row)).copied());
        changes.weights.push(-1);
    }

    /// Every copy of every row, in blocks of about this many.
    pub(crate) fn blocks(&self, size: usize) -> impl Iterator<Item = Rows> {
        let mut ids = self.rows.rows().peekable();
        std::iter::from_fn(move || {
            ids.peek()?;
            let mut block = Rows::new(self.width);
            block.reserve(size);
            while let Some(id) = ids.next_if(|_| block.len() < size) {
                let (key, fields) = self.rows.row(id);
                for _ in 0..if self.keyed { 1 } else { fields[COPIES] } {
                    let row = block.start_row();
                    row.extend_from_slice(key);
                    row.extend_from_slice(self.rows.payload(id));
                }
            }
            Some(block)
        })
    }
}
