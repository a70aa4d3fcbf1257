//! Makes a static view from its rows, which come in any order and with repeats.
//!
//! This is a counting sort. The rows come twice, first to be counted and then to be put in their
//! places, so that they are never held a second time.

use cq_number::Sum;
use cq_storage::{Probe, RowId, Table, Word, copy_words, prefetch};

use crate::annotation::{Annotation, Annotations, Lanes, Measures};
use crate::frozen::{Frozen, LINK, Link, header, rows_in};

/// How many rows early a row's place is fetched.
const AHEAD: usize = 24;

#[derive(Debug)]
pub(crate) struct Freezer {
    /// No key is ever removed, so its row id is its group's number. Its link field counts its rows.
    keys: Table,
    measures: Measures,
    /// Only a free node lists its rows.
    free: bool,
    /// The words of a row beyond its key, and the same with its number if it has an annotation.
    width: usize,
    stride: usize,
    /// The group of each listed row.
    groups: Vec<u32>,
    /// One per listed row, or else one per group.
    annotations: Annotations,
    round: Round,
}

#[derive(Debug)]
enum Round {
    Counting { probes: Vec<Probe> },
    Placing(Places),
}

#[derive(Debug)]
struct Places {
    /// As [`Frozen::data`], but unsorted and with repeats.
    data: Vec<Word>,
    /// Per group, where its next row goes.
    ends: Vec<Link>,
    placed: usize,
}

impl Freezer {
    /// `listed` is the number of words that a free node lists beyond the key, and `None` for any other.
    pub(crate) fn new(key: usize, listed: Option<usize>, measures: Measures) -> Self {
        let free = listed.is_some();
        let width = listed.unwrap_or(0);
        Self {
            keys: Table::new(key, 2),
            measures,
            free,
            width,
            stride: width + usize::from(free && measures.sums > 0),
            groups: Vec::new(),
            annotations: Annotations::new(measures.sums, measures.extrema),
            round: Round::Counting { probes: Vec::new() },
        }
    }

    /// Makes room for this many rows. Room that stays unused is never touched.
    pub(crate) fn reserve(&mut self, rows: usize) {
        if self.free {
            self.groups.reserve(rows);
        }
    }

    /// Starts the lookups for the rows that are pushed next, each of which begins with its key.
    #[inline]
    pub(crate) fn expect<'a>(&mut self, rows: impl ExactSizeIterator<Item = &'a [Word]>) {
        if let Round::Counting { probes } = &mut self.round {
            probes.resize(rows.len(), Probe::default());
            self.keys.start(rows, probes);
        }
    }

    /// Whether [`push`](Self::push) reads its annotation. Only the first round does.
    pub(crate) fn reads_annotations(&self) -> bool {
        self.measures.sums > 0 && matches!(self.round, Round::Counting { .. })
    }

    /// Adds the expected row with this number.
    #[inline(always)]
    pub(crate) fn push(&mut self, number: usize, row: &[Word], annotation: Lanes<'_>) {
        let (key, rest) = row.split_at(self.keys.width());
        match &mut self.round {
            Round::Counting { probes } => {
                let (group, fresh) = self.keys.insert_probed(key, probes[number]);
                if self.free {
                    self.keys.fields_mut(group)[LINK] += 1;
                    self.groups.push(group.0);
                }
                if self.measures.sums == 0 {
                    return;
                }
                if self.free || fresh {
                    self.annotations.push(annotation);
                } else {
                    add_to(&mut self.annotations, group.0 as usize, annotation, self.measures);
                }
            }
            Round::Placing(Places { data, ends, placed }) => {
                if let Some(&later) = self.groups.get(*placed + AHEAD) {
                    prefetch(&data[..], ends[later as usize] as usize);
                }
                let end = &mut ends[self.groups[*placed] as usize];
                let place = &mut data[*end as usize..][..self.stride];
                copy_words(place, &rest[..self.width]);
                if let Some(number) = place.get_mut(self.width) {
                    *number = *placed as Word;
                }
                *end += self.stride as Link;
                *placed += 1;
            }
        }
    }

    /// The memory that it has now, and that placing the rows will add.
    pub(crate) fn bytes(&self) -> usize {
        let rows = self.groups.len() * (size_of::<u32>() + self.stride * size_of::<Word>());
        self.keys.len() * self.keys.row_bytes() + rows + self.annotations.bytes()
    }

    /// Ends the counting, and says whether the same rows must now come again, in the same order.
    pub(crate) fn lay_out(&mut self) -> bool {
        let mut data = vec![0; self.keys.len() + self.groups.len() * self.stride];
        let mut ends = Vec::with_capacity(self.keys.len());
        let mut next = 0;
        for group in 0..self.keys.len() {
            let link = next as Link + 1;
            let field = &mut self.keys.fields_mut(RowId(group as u32))[LINK];
            let rows = std::mem::replace(field, link) as usize;
            data[next] = header(group, rows);
            ends.push(link);
            next += 1 + rows * self.stride;
        }
        self.round = Round::Placing(Places { data, ends, placed: 0 });
        self.stride > 0
    }

    /// `children` are the free ones, whose links end each row.
    pub(crate) fn finish(self, children: &[&Frozen]) -> Frozen {
        let Self { keys, measures, free, width, stride, mut annotations, round, .. } = self;
        let Round::Placing(Places { data, .. }) = round else {
            unreachable!("the groups have been laid out")
        };
        if !free {
            annotations.shrink_to_fit();
            let totals = annotations;
            let locals = Annotations::default();
            return Frozen { keys, data, stride, totals, locals, inlined: false };
        }
        let totals = Annotations::new(1, 0);
        let locals = Annotations::new(measures.sums, measures.extrema);
        let frozen = Frozen { keys, data, stride, totals, locals, inlined: false };
        let mut merger =
            Merger { frozen, width, measures, given: &annotations, children, listed: 0 };
        merger.merge_all();
        merger.frozen
    }
}

/// Sorts each group, and merges its repeats. That only moves rows toward the front, so it is in place.
struct Merger<'a> {
    frozen: Frozen,
    width: usize,
    measures: Measures,
    /// The annotations of the rows as they came.
    given: &'a Annotations,
    children: &'a [&'a Frozen],
    /// The distinct rows so far.
    listed: usize,
}

impl Merger<'_> {
    fn merge_all(&mut self) {
        let stride = self.frozen.stride;
        let mut from = 0;
        let mut to = 0;
        for group in 0..self.frozen.keys.len() {
            let given = rows_in(self.frozen.data[from]);
            sort(&mut self.frozen.data[from + 1..][..given * stride], stride);
            let distinct = self.merge(from + 1, to + 1, given);
            let link = to as Link + 1;
            self.frozen.data[to] = header(group, distinct);
            self.frozen.keys.fields_mut(RowId(group as u32))[LINK] = link;
            let count = self.count(link, distinct);
            self.frozen.totals.push(Annotation::count(count).lanes());
            from += 1 + given * stride;
            to += 1 + distinct * stride;
        }
        self.frozen.data.truncate(to);
        self.frozen.data.shrink_to_fit();
        self.frozen.totals.shrink_to_fit();
    }

    /// Moves some sorted rows, each once, and returns how many are left.
    fn merge(&mut self, from: usize, to: usize, rows: usize) -> usize {
        let Frozen { data, stride, locals, .. } = &mut self.frozen;
        let width = self.width;
        let stride = *stride;
        let mut distinct = 0;
        for source in (0..rows).map(|row| from + row * stride) {
            let target = to + distinct * stride;
            let is_repeat = distinct > 0
                && (0..width).all(|word| data[source + word] == data[target - stride + word]);
            let annotation =
                (stride > width).then(|| self.given.get(data[source + width] as usize));
            if is_repeat {
                if let Some(annotation) = annotation {
                    add_to(locals, self.listed - 1, annotation, self.measures);
                }
                continue;
            }
            if source != target {
                data.copy_within(source..source + width, target);
            }
            if let Some(annotation) = annotation {
                locals.push(annotation);
                data[target + width] = self.listed as Word;
            }
            distinct += 1;
            self.listed += 1;
        }
        distinct
    }

    /// The result tuples under the group that has just been merged.
    fn count(&self, link: Link, rows: usize) -> Sum {
        let Frozen { data, stride, locals, .. } = &self.frozen;
        if self.children.is_empty() && !self.measures.duplicates {
            return Sum::new(rows as i128, 0);
        }
        let mut count = Sum::ZERO;
        for row in (0..rows).map(|row| &data[link as usize + row * stride..][..*stride]) {
            let mut tuples = match row.get(self.width) {
                Some(&number) if self.measures.duplicates => {
                    locals.get(number as usize).sums[0].clone()
                }
                _ => Sum::ONE,
            };
            let links = &row[self.width - self.children.len()..];
            for (child, &link) in self.children.iter().zip(links) {
                tuples.multiply(&child.total(link as Link).sums[0]);
            }
            count.add(&tuples);
        }
        count
    }
}

/// Adds to the annotation with this index.
fn add_to(all: &mut Annotations, index: usize, more: Lanes<'_>, measures: Measures) {
    let mut total = Annotation::zero(measures);
    total.assign(all.get(index));
    total.add(more);
    all.sums_mut(index).swap_with_slice(&mut total.sums);
    all.extrema_mut(index).swap_with_slice(&mut total.extrema);
}

/// Sorts rows of `stride` words.
fn sort(words: &mut [Word], stride: usize) {
    match stride {
        _ if words.len() == stride => {}
        1 => words.sort_unstable(),
        2 => words.as_chunks_mut::<2>().0.sort_unstable(),
        _ => {
            let mut rows: Vec<&[Word]> = words.chunks_exact(stride).collect();
            rows.sort_unstable();
            let sorted = rows.concat();
            words.copy_from_slice(&sorted);
        }
    }
}
