//! The rows of a dynamic table. It turns requested changes into effective ones.

use cq_block::Layout;
use cq_plan::Schema;
use cq_storage::{Index, Meter, Probe, Repeats, Rows, Slice, Table, Weight, Word, copy_words};

use crate::update::requests::Displaced;

/// Lookups that are started together.
const TOGETHER: usize = 64;
/// A row's one field, without a key: how many copies it has.
const COPIES: usize = 0;
/// The same field with a key: the position that its insert had in its block, which may have been an earlier one.
const POSITION: usize = 0;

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

/// A block, as far as it has been applied.
struct Applied<'a> {
    rows: Slice<'a>,
    weights: &'a mut [Weight],
    /// The position of its first request in the step.
    first: usize,
}

impl Applied<'_> {
    /// The position of the request whose turn it is.
    fn next(&self) -> usize {
        self.weights.len()
    }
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

    /// The most distinct rows that it has had. It counts those that are [still to be indexed](Self::append).
    pub(crate) fn most_rows(&self) -> usize {
        self.rows.id_bound()
    }

    /// Takes rows whose keys all differ, into a store that has had no others. It adds their hashes to those for
    /// [its index](Self::set_index).
    pub(crate) fn append(&mut self, rows: &Rows, hashes: &mut Vec<u32>, meter: &mut Meter) {
        hashes.extend(rows.iter().map(|row| self.rows.append(row)));
        meter.add(rows.len() * self.rows.row_bytes());
    }

    pub(crate) fn set_index(&mut self, index: Index) {
        self.rows.set_index(index);
    }

    pub(crate) fn bytes(&self) -> usize {
        self.rows.len() * self.rows.row_bytes()
    }

    /// Applies requests, the first of which has the position `first` in its step.
    ///
    /// A weight comes in as zero if no view accepts the row, which is then not worth storing. It goes
    /// out as zero if the row's copies have not changed.
    pub(crate) fn apply(
        &mut self,
        rows: Slice<'_>,
        requested: &[Weight],
        weights: &mut [Weight],
        displaced: &mut Displaced,
        first: usize,
        meter: &mut Meter,
    ) {
        let bytes_before = self.bytes();
        let mut next = 0;
        let mut offsets = [0_u16; TOGETHER];
        while next < rows.len() {
            let start = next;
            let mut count = 0;
            while next < rows.len() && count < TOGETHER && next - start < usize::from(u16::MAX) {
                // Even a row that no view accepts displaces the row with its key.
                let displaces = self.keyed && requested[next] >= 0;
                // The offset of a row that needs no lookup is overwritten by the next, which spares a branch.
                offsets[count] = (next - start) as u16;
                count += usize::from(weights[next] != 0 || displaces);
                next += 1;
            }
            let positions = || offsets[..count].iter().map(|&offset| start + usize::from(offset));
            self.rows.start(positions().map(|at| rows.get(at)), &mut self.probes[..count]);
            for (number, at) in positions().enumerate() {
                let row = rows.get(at);
                let probe = self.probes[number];
                let weight = weights[at];
                weights[at] = match requested[at] {
                    _ if !self.keyed => self.rows.count_copy(row, probe, weight, self.repeats),
                    ..0 => self.delete(row, probe),
                    // An insert, or a delete by key.
                    0.. => {
                        let block = Applied { rows, weights: &mut weights[..at], first };
                        let rows_before = self.rows.len();
                        let effect = self.replace(row, probe, weight, displaced, block);
                        if requested[at] > 0 {
                            self.is_partial |= weight == 0;
                        } else if self.rows.len() == rows_before {
                            displaced.unfound.push(first + at);
                        }
                        effect
                    }
                };
            }
        }
        meter.change(self.bytes().cast_signed() - bytes_before.cast_signed());
    }

    /// Deletes the row with this key, if the rest of it matches too.
    #[inline]
    fn delete(&mut self, row: &[Word], probe: Probe) -> Weight {
        let (key, rest) = row.split_at(self.rows.width());
        match self.rows.find_probed(key, probe) {
            Some(found) if self.rows.payload(found) == rest => {
                self.rows.remove(found);
                -1
            }
            _ => 0,
        }
    }

    /// Displaces the row with this key, and puts this one there if it has a weight.
    #[inline]
    fn replace(
        &mut self,
        row: &[Word],
        probe: Probe,
        weight: Weight,
        displaced: &mut Displaced,
        block: Applied<'_>,
    ) -> Weight {
        let (key, rest) = row.split_at(self.rows.width());
        let (found, fresh) = match weight {
            0 => match self.rows.find_probed(key, probe) {
                Some(found) => (found, false),
                None => return 0,
            },
            _ => self.rows.insert_probed(key, probe),
        };
        if !fresh {
            if weight != 0 && self.rows.payload(found) == rest {
                return 0;
            }
            // A row of this same block is never passed on. Else a key could have any number of rows
            // in the views, since the displaced ones are withdrawn after the block.
            let earlier = self.rows.fields(found)[POSITION] as usize;
            match block.weights.get_mut(earlier) {
                // The position may be of an earlier block, so it counts only if it has an insert of this key.
                Some(weight @ 1) if block.rows.get(earlier).starts_with(key) => *weight = 0,
                _ => {
                    displaced.rows.push(key.iter().chain(self.rows.payload(found)).copied());
                    displaced.by.push(block.first + block.next());
                }
            }
        }
        if weight == 0 {
            self.rows.remove(found);
        } else {
            copy_words(self.rows.payload_mut(found), rest);
            self.rows.fields_mut(found)[POSITION] = block.next() as u32;
        }
        weight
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
