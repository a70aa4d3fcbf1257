//! A loaded static view: grouped by key, sorted, contiguous, and without counts.

use cq_storage::{Probe, Rows, Table, Word};
use cq_value::internal::Sum;

use crate::annotation::{Annotation, Annotations, Lanes, Measures};

/// A group's place in [`Frozen::data`]. Never 0, so that 0 can mean "no group".
pub(crate) type Link = u32;

/// The field of a key's row that holds its link.
pub(crate) const LINK: usize = 1;

#[derive(Debug)]
pub(crate) struct Frozen {
    /// The key of each group.
    pub(crate) keys: Table,
    /// Just before each link, a header: the number of rows, and above it the group's number. Then,
    /// for a free node, the rows in sorted order: the columns beyond the key, a link per free child,
    /// and if there are sums the row's number.
    pub(crate) data: Vec<Word>,
    pub(crate) stride: usize,
    /// Per group: the count if the node is free, else the sum of the rows' annotations.
    totals: Annotations,
    /// Per row of a free node.
    pub(crate) locals: Annotations,
}

impl Frozen {
    /// The link of the group with this key, or 0.
    #[inline(always)]
    pub(crate) fn link(&self, key: &[Word]) -> Link {
        self.keys.find(key).map_or(0, |row| self.keys.fields(row)[LINK])
    }

    /// Every key with its link.
    pub(crate) fn groups(&self) -> impl Iterator<Item = (&[Word], Link)> {
        self.keys.rows().map(|row| (self.keys.key(row), self.keys.fields(row)[LINK]))
    }

    /// The rows of a group.
    #[inline(always)]
    pub(crate) fn rows(&self, link: Link) -> &[Word] {
        let start = link as usize;
        &self.data[start..start + self.data[start - 1] as u32 as usize * self.stride]
    }

    #[inline]
    pub(crate) fn total(&self, link: Link) -> Lanes<'_> {
        self.totals.get((self.data[link as usize - 1] >> 32) as usize)
    }

    /// Starts to load a group's header and its first row.
    #[inline(always)]
    pub(crate) fn prefetch(&self, link: Link) {
        cq_storage::prefetch(&self.data, (link as usize).wrapping_sub(1));
        cq_storage::prefetch(&self.data, link as usize);
    }

    pub(crate) fn bytes(&self) -> usize {
        let keys = self.keys.len() * self.keys.row_bytes();
        keys + size_of_val(&self.data[..]) + self.totals.bytes() + self.locals.bytes()
    }
}

/// Collects the rows of a static view, in any order and with repeats.
#[derive(Debug)]
pub(crate) struct Freezer {
    /// No key is ever removed, so its row id is its group's number. Its link field counts its rows.
    keys: Table,
    measures: Measures,
    free: bool,
    /// For a free node, per row: its group, its words beyond the key, and its annotation. For
    /// another, there are only the annotations, one per group.
    groups: Vec<u32>,
    rests: Rows,
    annotations: Annotations,
    probes: Vec<Probe>,
}

impl Freezer {
    /// `rest` is the number of words that a free node lists beyond the key, and `None` for any other.
    pub(crate) fn new(key: usize, rest: Option<usize>, measures: Measures) -> Self {
        Self {
            keys: Table::new(key, 2),
            measures,
            free: rest.is_some(),
            groups: Vec::new(),
            rests: Rows::new(rest.unwrap_or(0)),
            annotations: Annotations::new(measures.sums, measures.extrema),
            probes: Vec::new(),
        }
    }

    /// Makes room for this many rows. Room that stays unused is never touched.
    pub(crate) fn reserve(&mut self, rows: usize) {
        if self.free {
            self.groups.reserve(rows);
            self.rests.reserve(rows);
        }
    }

    /// Starts the lookups for the rows that are pushed next, each of which begins with its key.
    pub(crate) fn expect<'a>(&mut self, rows: impl ExactSizeIterator<Item = &'a [Word]>) {
        self.probes.resize(rows.len(), Probe::default());
        self.keys.start(rows, &mut self.probes);
    }

    /// Adds the expected row with this number.
    #[inline]
    pub(crate) fn push(&mut self, number: usize, row: &[Word], annotation: Lanes<'_>) {
        let (key, rest) = row.split_at(self.keys.width());
        let (group, fresh) = self.keys.insert_probed(key, self.probes[number]);
        if self.free {
            self.keys.fields_mut(group)[LINK] += 1;
            self.groups.push(group.0);
            self.rests.push_slice(&rest[..self.rests.width()]);
        }
        if self.measures.sums == 0 {
            return;
        }
        if self.free || fresh {
            self.annotations.push(annotation);
        } else {
            let index = group.0 as usize;
            let mut total = Annotation::zero(self.measures);
            total.assign(self.annotations.get(index));
            total.add(annotation);
            self.annotations.sums_mut(index).swap_with_slice(&mut total.sums);
            self.annotations.extrema_mut(index).swap_with_slice(&mut total.extrema);
        }
    }

    /// The memory that it has now, and that finishing will add.
    pub(crate) fn bytes(&self) -> usize {
        let rows = size_of_val(&self.groups[..]) + 2 * size_of_val(self.rests.words());
        self.keys.len() * self.keys.row_bytes() + rows + self.annotations.bytes()
    }

    /// `children` are the free ones, whose links end each row.
    pub(crate) fn finish(mut self, children: &[&Frozen]) -> Frozen {
        let (width, annotated) = (self.rests.width(), self.free && self.measures.sums > 0);
        let stride = width + usize::from(annotated);
        let mut data = self.grouped(stride, annotated);
        if !self.free {
            self.annotations.shrink_to_fit();
            return Frozen {
                keys: self.keys,
                data,
                stride,
                totals: self.annotations,
                locals: Annotations::default(),
            };
        }
        let mut totals = Annotations::new(1, 0);
        let mut locals = Annotations::new(self.measures.sums, self.measures.extrema);
        // Merging repeats only ever moves rows toward the front, so it can be done in place.
        let (mut read, mut written, mut numbered) = (0, 0, 0);
        let (mut sorted, mut local) = (Rows::new(stride), Annotation::zero(self.measures));
        for group in 0..self.keys.len() {
            let given = data[read] as u32 as usize;
            sort_into(&mut data[read + 1..][..given * stride], given, &mut sorted);
            read += 1 + given * stride;
            let header = written;
            written += 1;
            let (mut count, mut distinct, mut next) = (Sum::ZERO, 0, 0);
            while next < given {
                let row = &sorted.get(next)[..width];
                let repeats = (next + 1..given)
                    .take_while(|&other| sorted.get(other).iter().zip(row).all(|(a, b)| a == b))
                    .count();
                cq_storage::copy_words(&mut data[written..], row);
                let mut tuples = Sum::ONE;
                if annotated {
                    local.assign(self.annotations.get(sorted.get(next)[width] as usize));
                    for repeat in next + 1..=next + repeats {
                        local.add(self.annotations.get(sorted.get(repeat)[width] as usize));
                    }
                    locals.push(local.lanes());
                    data[written + width] = numbered;
                    numbered += 1;
                    if self.measures.duplicates {
                        tuples = local.sums[0].clone();
                    }
                }
                for (child, &link) in children.iter().zip(&row[width - children.len()..]) {
                    tuples.multiply(&child.total(link as Link).sums[0]);
                }
                count.add(&tuples);
                (written, distinct, next) = (written + stride, distinct + 1, next + repeats + 1);
            }
            data[header] = distinct | (group as Word) << 32;
            self.keys.fields_mut(cq_storage::RowId(group as u32))[LINK] = header as Link + 1;
            totals.push(Annotation::count(count).lanes());
        }
        data.truncate(written);
        data.shrink_to_fit();
        totals.shrink_to_fit();
        Frozen { keys: self.keys, data, stride, totals, locals }
    }

    /// The headers and the rows, each row in its group. This is a counting sort.
    fn grouped(&mut self, stride: usize, numbered: bool) -> Vec<Word> {
        let mut data = vec![0; self.keys.len() + self.groups.len() * stride];
        let (mut ends, mut next) = (Vec::with_capacity(self.keys.len()), 0);
        for group in 0..self.keys.len() {
            let link = &mut self.keys.fields_mut(cq_storage::RowId(group as u32))[LINK];
            let rows = std::mem::replace(link, next as Link + 1) as usize;
            data[next] = rows as Word | (group as Word) << 32;
            ends.push(next + 1);
            next += 1 + rows * stride;
        }
        const AHEAD: usize = 24;
        let groups = std::mem::take(&mut self.groups);
        for (number, (&group, row)) in
            groups.iter().zip(std::mem::take(&mut self.rests).iter()).enumerate()
        {
            if let Some(&later) = groups.get(number + AHEAD) {
                cq_storage::prefetch(&data, ends[later as usize]);
            }
            let end = &mut ends[group as usize];
            cq_storage::copy_words(&mut data[*end..], row);
            if numbered {
                data[*end + row.len()] = number as Word;
            }
            *end += stride;
        }
        data
    }
}

/// Replaces the contents of `sorted` by these `len` rows, in order.
fn sort_into(words: &mut [Word], len: usize, sorted: &mut Rows) {
    let stride = sorted.width();
    sorted.truncate(0);
    match stride {
        0 | 1 => words.sort_unstable(),
        2 => words.as_chunks_mut::<2>().0.sort_unstable(),
        _ if len > 1 => {
            let mut rows: Vec<&[Word]> = words.chunks_exact(stride).collect();
            rows.sort_unstable();
            return rows.into_iter().for_each(|row| sorted.push_slice(row));
        }
        _ => {}
    }
    (0..len).for_each(|row| sorted.push_slice(&words[row * stride..][..stride]));
}
