//! A table: it holds each row once, and passes the changes that take effect to all who read it.

use std::iter::repeat_n;
use std::ops::Range;

use cq_block::Layout;
use cq_plan::{Error, Schema};
use cq_storage::{Dictionary, Meter, Rows, Slice, Weight, WeightedRows, Word};

use crate::update::reader::{Purpose, Reader};
use crate::update::requests::Requests;
use crate::update::runtime::Runtime;
use crate::update::stage::Stage;
use crate::update::store::Store;

/// Rows that are read together: enough to share the cost of each instruction, and few enough to stay
/// in cache.
pub(crate) const BLOCK: usize = 512;

#[derive(Debug)]
pub(crate) struct Table {
    pub(crate) schema: Schema,
    pub(crate) layout: Layout,
    pub(crate) contents: Contents,
    pub(crate) readers: Vec<Reader>,
    pub(crate) requests: Requests,
    /// Whether it has one reader, which holds the rows and takes each just as it is given.
    pub(crate) is_direct: bool,
}

/// Where a table's rows are. A row that no reader accepts can never matter, and is not kept.
#[derive(Debug)]
pub(crate) enum Contents {
    /// Nobody has given any.
    Missing,
    /// In no order, for a static table and for one that is being loaded.
    Listed(Vec<Rows>),
    /// The same for a derived table.
    Weighted(WeightedRows),
    Stored(Store),
    /// In the view tree of the first reader, which has every column anyway.
    Held,
    /// Nowhere, since each request is a change: the table is derived, or takes only inserts. The readers
    /// keep the values that they need.
    Forgotten,
}

impl Contents {
    /// The rows that are listed, in blocks with their weights.
    pub(crate) fn listed_blocks(&self) -> Box<dyn Iterator<Item = (Slice<'_>, &[Weight])> + '_> {
        match self {
            Self::Listed(all) => Box::new(all.iter().flat_map(single_copies)),
            Self::Weighted(WeightedRows { rows, weights }) => {
                Box::new(rows.all().parts(BLOCK).zip(weights.chunks(BLOCK)))
            }
            Self::Missing | Self::Stored(_) | Self::Held | Self::Forgotten => {
                Box::new(std::iter::empty())
            }
        }
    }
}

/// Some rows in blocks, each row with the weight 1.
pub(crate) fn single_copies(rows: &Rows) -> impl Iterator<Item = (Slice<'_>, &[Weight])> {
    static ONES: [Weight; BLOCK] = [1; BLOCK];
    rows.all().parts(BLOCK).map(|block| (block, &ONES[..block.len()]))
}

/// All that a change of a table reaches.
pub(crate) struct Downstream<'a> {
    pub(crate) stages: &'a mut [Stage],
    pub(crate) dictionary: &'a mut Dictionary,
    pub(crate) meter: &'a mut Meter,
}

impl Table {
    /// Whether this row can go to the tree as it is.
    #[inline(always)]
    pub(crate) fn takes_directly(&self, row: &[Word]) -> bool {
        self.is_direct && self.layout.width() == row.len() && self.readers[0].accepts(row)
    }

    /// Lets each reader read some of the requests.
    #[inline(always)]
    pub(crate) fn read(
        &mut self,
        range: Range<usize>,
        purpose: Purpose,
        dictionary: &mut Dictionary,
    ) -> Result<(), Error> {
        let rows = self.requests.changes.rows.slice(range.clone());
        let weights = &self.requests.changes.weights[range];
        for reader in &mut self.readers {
            reader.read(rows, weights.iter().copied(), purpose, dictionary);
            if purpose == Purpose::Update {
                reader.check(dictionary)?;
            }
        }
        Ok(())
    }

    /// Applies the next block of requests. If it fails, it has changed nothing.
    #[inline(always)]
    pub(crate) fn apply_block(
        &mut self,
        purpose: Purpose,
        to: &mut Downstream<'_>,
    ) -> Result<(), Error> {
        let first = self.requests.effects.len();
        let range = first..self.requests.len().min(first + BLOCK);
        self.read(range.clone(), purpose, to.dictionary)?;

        match self.contents {
            Contents::Forgotten => self.apply_forgotten(range, to),
            Contents::Held => self.apply_held(range, to),
            Contents::Stored(_) => self.apply_stored(range, to),
            Contents::Missing | Contents::Listed(_) | Contents::Weighted(_) => {
                unreachable!("a table that takes requests is dynamic and loaded")
            }
        }
        Ok(())
    }

    /// Each request takes effect.
    #[inline(always)]
    fn apply_forgotten(&mut self, block: Range<usize>, to: &mut Downstream<'_>) {
        let Requests { changes: WeightedRows { rows, weights }, effects, .. } = &mut self.requests;
        effects.extend(weights[block.clone()].iter().copied());
        for reader in &mut self.readers {
            pass_on_and_forget(reader, rows.slice(block.clone()), &self.schema, to);
        }
    }

    /// The first reader's tree finds the effects: it zeroes the weight of each row that changes nothing.
    #[inline(always)]
    fn apply_held(&mut self, block: Range<usize>, to: &mut Downstream<'_>) {
        let Requests { changes, effects, misses, .. } = &mut self.requests;
        let rows = changes.rows.slice(block);
        let (holder, others) = self.readers.split_first_mut().expect("a reader holds the rows");
        let requested_deletes = count_deletes(&holder.weights);
        to.stages[holder.stage].runtime.apply(holder.relation, holder.block(rows), to.meter);
        holder.count_failures(&mut to.stages[holder.stage].failures, to.dictionary);
        effects.extend(holder.weights.iter().copied());
        misses.rows += requested_deletes - count_deletes(&holder.weights);
        pass_on_effects(others, rows, &holder.weights, to);
    }

    /// The store finds the effects, and the rows that are displaced by their key.
    #[inline(always)]
    fn apply_stored(&mut self, block: Range<usize>, to: &mut Downstream<'_>) {
        let Contents::Stored(store) = &mut self.contents else {
            unreachable!("the table has a store")
        };
        let Requests { changes, effects, displaced, misses, moved, .. } = &mut self.requests;
        let rows = changes.rows.slice(block.clone());
        effects.resize(block.end, 0);
        let effects = &mut effects[block.start..];
        // A reader's weight is 0 or the request's sign, so this is the sign if any reader accepts the row.
        for reader in &self.readers {
            for (effect, weight) in effects.iter_mut().zip(reader.accepted()) {
                *effect |= weight;
            }
        }
        let requested_deletes = count_deletes(effects);
        let displaced_before = displaced.by.len();
        store.apply(
            rows,
            &changes.weights[block.clone()],
            effects,
            displaced,
            block.start,
            to.meter,
        );
        misses.rows += requested_deletes - count_deletes(effects);
        let unfound = displaced.unfound.drain(..);
        misses.keys += unfound.filter(|own| moved.binary_search(own).is_err()).count() as u64;
        pass_on_effects(&mut self.readers, rows, effects, to);
        if displaced.by.len() > displaced_before {
            self.withdraw_displaced(displaced_before, to);
        }
    }

    /// Tells the readers of the rows that were displaced from this one on. Until then they see
    /// two rows with one key, and never more.
    #[inline(never)]
    fn withdraw_displaced(&mut self, first: usize, to: &mut Downstream<'_>) {
        let rows = self.requests.displaced.rows.slice(first..self.requests.displaced.by.len());
        for reader in &mut self.readers {
            reader.read(rows, repeat_n(-1, rows.len()), Purpose::Replay, to.dictionary);
            pass_on(reader, rows, to);
        }
        rows.iter().for_each(|row| to.dictionary.release(row));
    }

    /// Visits every copy of every row that it keeps.
    pub(crate) fn for_each_block(&self, stages: &[Stage], mut visit: impl FnMut(Slice<'_>)) {
        match &self.contents {
            Contents::Missing | Contents::Weighted(_) | Contents::Forgotten => {}
            Contents::Listed(all) => all.iter().for_each(|rows| visit(rows.all())),
            Contents::Stored(store) => store.blocks(BLOCK).for_each(|rows| visit(rows.all())),
            Contents::Held => {
                let holder = &self.readers[0];
                let (Runtime::Tree(tree), Some(positions)) =
                    (&stages[holder.stage].runtime, holder.whole_row(self.layout.width()))
                else {
                    unreachable!("only a tree holds rows, and only whole ones")
                };
                let mut rows = Rows::new(positions.len());
                for held in tree.held_rows(holder.relation).iter() {
                    let row = rows.push_filled(0);
                    positions.iter().zip(held).for_each(|(&position, &word)| row[position] = word);
                }
                visit(rows.all());
            }
        }
    }

    /// Drops its listed rows, once they are in all views.
    pub(crate) fn forget(&mut self, dictionary: &mut Dictionary) {
        let contents = std::mem::replace(&mut self.contents, Contents::Forgotten);
        if dictionary.is_empty() {
            return;
        }
        // Computed values were counted when the views were loaded.
        for reader in self.readers.iter_mut().filter(|reader| !reader.computes()) {
            for (block, weights) in contents.listed_blocks() {
                reader.read(block, weights.iter().copied(), Purpose::Screen, dictionary);
                reader.count_all_uses(block, dictionary);
            }
        }
    }

    /// Requests the deletion of all rows. Earlier requests must have been applied.
    pub(crate) fn request_truncation(&mut self, stages: &[Stage]) {
        let mut requests = std::mem::replace(&mut self.requests, Requests::new(0));
        self.for_each_block(stages, |rows| {
            rows.iter().for_each(|row| requests.changes.push(row, -1));
        });
        self.requests = requests;
    }
}

#[inline(always)]
fn count_deletes(weights: &[Weight]) -> u64 {
    weights.iter().filter(|&&weight| weight < 0).count() as u64
}

/// Gives these readers' stages the rows that have changed the table.
#[inline(always)]
fn pass_on_effects(
    readers: &mut [Reader],
    rows: Slice<'_>,
    effects: &[Weight],
    to: &mut Downstream<'_>,
) {
    to.dictionary.count_uses(rows, effects);
    for reader in readers {
        for (weight, &effect) in reader.weights.iter_mut().zip(effects) {
            *weight *= Weight::from(effect != 0);
        }
        pass_on(reader, rows, to);
    }
}

#[inline(always)]
fn pass_on(reader: &mut Reader, rows: Slice<'_>, to: &mut Downstream<'_>) {
    reader.count_uses(to.dictionary);
    reader.count_failures(&mut to.stages[reader.stage].failures, to.dictionary);
    to.stages[reader.stage].runtime.apply(reader.relation, reader.block(rows), to.meter);
}

/// The values of a row that is never deleted are kept for good, so only if it has reached the view.
#[inline(never)]
fn pass_on_and_forget(
    reader: &mut Reader,
    rows: Slice<'_>,
    schema: &Schema,
    to: &mut Downstream<'_>,
) {
    let Stage { runtime, failures, .. } = &mut to.stages[reader.stage];
    reader.count_failures(failures, to.dictionary);
    if !to.dictionary.is_empty() && reader.takes_long_values(rows) {
        if schema.only_grows() {
            runtime.drop_unjoined(reader.relation, reader.block(rows));
        }
        reader.count_all_uses(rows, to.dictionary);
    }
    runtime.apply(reader.relation, reader.block(rows), to.meter);
}
