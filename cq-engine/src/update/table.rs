//! A table: it holds each row once, and lists the changes that take effect for all who read it.

use std::sync::Arc;

use cq_block::Layout;
use cq_plan::Schema;
use cq_storage::{Meter, Rows, Slice, Weight, WeightedSlice, Word};
use cq_syntax::RelationId;

use crate::update::misses::Misses;
use crate::update::requests::Requests;
use crate::update::runtime::Runtime;
use crate::update::shard::{Source, Values};
use crate::update::share::{BLOCK, ONES, Share};
use crate::update::stage::Stage;
use crate::update::store::Store;
use crate::update::table_shard::TableShard;

#[derive(Debug)]
pub(crate) struct Table {
    pub(crate) schema: Schema,
    pub(crate) layout: Layout,
    pub(crate) contents: Contents,
    /// In the order of their stages.
    pub(crate) readers: Vec<ReaderId>,
    pub(crate) requests: Requests,
    /// One at least. Those of a derived table only list changes, each for one of the shards that give it rows.
    pub(crate) shards: Vec<TableShard>,
    /// Whether stages compute its rows.
    pub(crate) is_derived: bool,
    /// Whether it has one reader, which holds the rows and takes each just as it is given.
    pub(crate) is_direct: bool,
}

/// A relation of a stage's core query.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ReaderId {
    pub(crate) stage: usize,
    pub(crate) relation: RelationId,
}

/// Where a table's rows are. A row that no reader accepts can never matter, and is not kept.
#[derive(Debug)]
pub(crate) enum Contents {
    /// Nobody has given any.
    Missing,
    /// For a static table, and for one that is being loaded. A piece is freed once all who load from it are past it.
    Listed(Vec<Arc<Piece>>),
    /// In the stores of its shards.
    Stored,
    /// In the view trees of this reader, which has every column anyway.
    Held(ReaderId),
    /// Nowhere, since each request is a change: the table is derived, or takes only inserts. The readers
    /// keep the values that they need.
    Forgotten,
}

/// Some of the rows that a table starts with.
#[derive(Debug)]
pub(crate) struct Piece {
    pub(crate) rows: Rows,
    /// One per row; `None` if each has one copy.
    pub(crate) weights: Option<Vec<Weight>>,
}

impl Piece {
    /// Consecutive parts of at most this many rows.
    pub(crate) fn parts(&self, rows: usize) -> impl Iterator<Item = WeightedSlice<'_>> {
        self.rows.all().parts(rows).enumerate().map(move |(number, part)| {
            let weights = self.weights.as_ref().map_or(&ONES[..], |all| &all[number * rows..]);
            WeightedSlice { rows: part, weights: &weights[..part.len()] }
        })
    }
}

impl Contents {
    /// The pieces that are listed.
    pub(crate) fn pieces(&self) -> &[Arc<Piece>] {
        if let Self::Listed(pieces) = self { pieces } else { &[] }
    }

    /// The number of their rows.
    pub(crate) fn rows(&self) -> usize {
        self.pieces().iter().map(|piece| piece.rows.len()).sum()
    }
}

impl Table {
    /// Forgets the last step.
    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        // A request that could not be encoded has left a row, and no weight.
        if self.is_derived || !self.requests.rows.rows.is_empty() {
            self.requests.clear();
            self.shards.iter_mut().for_each(TableShard::clear);
        }
    }

    /// The words at the start of a stored row that tell it from all others.
    pub(crate) fn key_width(&self) -> usize {
        if self.schema.keys.is_empty() { self.layout.width() } else { self.layout.key_width() }
    }

    /// The memory that the rows which are listed take.
    pub(crate) fn listed_bytes(&self) -> usize {
        self.contents.rows() * self.layout.width() * size_of::<Word>()
    }

    pub(crate) fn stores(&self) -> impl Iterator<Item = &Store> {
        self.shards.iter().flat_map(|shard| &shard.store)
    }

    /// One of this many shards that share its rows by their key, with an empty store.
    pub(crate) fn new_stored_shard(&self, shard: usize, shards: usize) -> TableShard {
        let share = Share::new((0..self.key_width()).collect(), shard, shards);
        let mut shard = TableShard::new(share, self.shards[0].screen.clone(), self.layout.width());
        shard.store = Some(Store::new(&self.schema, &self.layout));
        shard
    }

    /// Deals the rows of its one store out to this many shards. They take the same memory there, and use the same values.
    pub(crate) fn split_store(&mut self, count: usize) {
        let mut shards =
            Vec::from_iter((0..count).map(|shard| self.new_stored_shard(shard, count)));
        let unmetered = &mut Meter::new(Meter::MAX_LIMIT);
        for whole in self.stores() {
            for piece in whole.blocks(BLOCK).map(|rows| Piece { rows, weights: None }) {
                for shard in &mut shards {
                    piece.parts(BLOCK).for_each(|block| shard.store_rows(block, unmetered));
                }
            }
            for store in shards.iter_mut().flat_map(|shard| &mut shard.store) {
                store.is_partial = whole.is_partial;
            }
        }
        shards.iter_mut().for_each(TableShard::clear);
        self.shards = shards;
    }

    /// Whether it counts the uses of its rows' long values.
    #[inline(always)]
    pub(crate) fn keeps_rows(&self) -> bool {
        !matches!(self.contents, Contents::Forgotten)
    }

    #[inline(always)]
    pub(crate) fn has_met_failures(&self) -> bool {
        self.shards.iter().any(|shard| shard.screen.has_met_failures)
    }

    /// Its changes, for the stages.
    #[inline(always)]
    pub(crate) fn source(&self) -> Source<'_> {
        let values = match self.contents {
            Contents::Forgotten if self.schema.only_grows() => Values::JoinedReaders,
            Contents::Forgotten => Values::Readers,
            _ => Values::Table,
        };
        let is_screened = matches!(self.contents, Contents::Stored) && !self.has_met_failures();
        Source { lists: &self.shards, values, is_screened }
    }

    /// The weights of the current step's changes.
    pub(crate) fn changed_weights(&self) -> impl Iterator<Item = Weight> {
        self.shards.iter().flat_map(|shard| &shard.changes.weights).copied()
    }

    /// Those of the last step.
    #[inline]
    pub(crate) fn misses(&self) -> Misses {
        let mut misses = Misses { by_key: self.requests.by_key, ..Misses::default() };
        for shard in &self.shards {
            let is_partial = shard.store.as_ref().is_some_and(|store| store.is_partial);
            misses.add(Misses { is_partial, ..shard.misses });
        }
        misses
    }

    /// Visits every copy of every row that it keeps.
    pub(crate) fn for_each_block(&self, stages: &[Stage], mut visit: impl FnMut(Slice<'_>)) {
        match self.contents {
            Contents::Missing | Contents::Forgotten => {}
            Contents::Listed(ref pieces) => pieces.iter().for_each(|piece| visit(piece.rows.all())),
            Contents::Stored => self
                .stores()
                .flat_map(|store| store.blocks(BLOCK))
                .for_each(|rows| visit(rows.all())),
            Contents::Held(ReaderId { stage, relation }) => {
                for shard in &stages[stage].shards {
                    let reader = &shard.intakes[relation.index()].reader;
                    let (Runtime::Tree(tree), Some(positions)) =
                        (&shard.runtime, reader.whole_row(self.layout.width()))
                    else {
                        unreachable!("only a tree holds rows, and only whole ones")
                    };
                    let mut rows = Rows::new(positions.len());
                    for held in tree.held_rows(relation).iter() {
                        let row = rows.push_filled(0);
                        positions
                            .iter()
                            .zip(held)
                            .for_each(|(&position, &word)| row[position] = word);
                    }
                    visit(rows.all());
                }
            }
        }
    }

    /// Requests the deletion of all rows. Earlier requests must have been applied.
    pub(crate) fn request_truncation(&mut self, stages: &[Stage]) {
        let mut requests = std::mem::replace(&mut self.requests, Requests::new(0));
        self.for_each_block(stages, |rows| rows.iter().for_each(|row| requests.rows.push(row, -1)));
        self.requests = requests;
    }
}
