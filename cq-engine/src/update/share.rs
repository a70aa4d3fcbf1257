//! Which rows belong to a shard.
//!
//! Rows are not sent to their shards. Each shard goes through all of them and picks its own, so they need no queue, and
//! keep their order.

use cq_storage::{Slice, Weight, WeightedRows, WeightedSlice, Word};

/// Rows that are read together: enough to share the cost of each instruction, and few enough to stay in cache.
pub(crate) const BLOCK: usize = 512;
/// Each shard looks at every row, which with more shards would cost more than its own rows do.
pub(crate) const MOST_SHARDS: usize = 16;

/// The weights of as many rows as a share looks at together, where each has one copy.
pub(crate) static ONES: [Weight; BLOCK * MOST_SHARDS] = [1; BLOCK * MOST_SHARDS];

/// The rows whose words at some positions hash to one shard.
#[derive(Clone, Debug)]
pub(crate) struct Share {
    positions: Vec<usize>,
    shard: usize,
    shards: usize,
    /// The rows that were last picked, and where they were.
    picked: WeightedRows,
    origins: Vec<u32>,
}

/// The shard of the rows that have these words.
#[inline(always)]
pub(crate) fn owner(words: impl Iterator<Item = Word>, shards: usize) -> usize {
    let mix =
        |hash: u64, word: Word| (hash.rotate_left(26) ^ word).wrapping_mul(0xd6e8_feb8_6659_fd93);
    // The high bits are the well-mixed ones.
    (((words.fold(0, mix) >> 32) * shards as u64) >> 32) as usize
}

impl Share {
    /// All rows.
    pub(crate) fn whole() -> Self {
        Self::new(Vec::new(), 0, 1)
    }

    pub(crate) fn new(positions: Vec<usize>, shard: usize, shards: usize) -> Self {
        debug_assert!(shard < shards && shards <= MOST_SHARDS);
        Self { positions, shard, shards, picked: WeightedRows::default(), origins: Vec::new() }
    }

    /// The number of shards that share the rows.
    pub(crate) fn shards(&self) -> usize {
        self.shards
    }

    /// The shard whose share has this row.
    #[inline(always)]
    pub(crate) fn owner_of(&self, row: &[Word]) -> usize {
        owner(self.positions.iter().map(|&position| row[position]), self.shards)
    }

    /// How many rows it must look at to find about a block of its own.
    #[inline(always)]
    pub(crate) fn span(&self) -> usize {
        BLOCK * self.shards
    }

    /// Its own among these rows.
    #[inline(always)]
    pub(crate) fn pick<'a>(&'a mut self, all: WeightedSlice<'a>) -> WeightedSlice<'a> {
        match all.len() {
            _ if self.shards == 1 => all,
            1 if self.owner_of(all.rows.get(0)) == self.shard => all,
            1 => WeightedSlice { rows: all.rows.slice(0..0), weights: &[] },
            _ => self.copy_own(all),
        }
    }

    /// Puts the positions of its own rows at the start of `origins`, and returns their number.
    #[inline(always)]
    fn find_own<'a, W: Iterator<Item = Word>>(
        &self,
        rows: Slice<'a>,
        origins: &mut [u32],
        words: impl Fn(&'a [Word]) -> W,
    ) -> usize {
        let mut count = 0;
        for (origin, row) in (0..).zip(rows.iter()) {
            // The place of another shard's row is overwritten by the next, which spares a branch that nobody could predict.
            origins[count] = origin;
            count += usize::from(owner(words(row), self.shards) == self.shard);
        }
        count
    }

    #[inline(never)]
    fn copy_own(&mut self, all: WeightedSlice<'_>) -> WeightedSlice<'_> {
        let mut origins = std::mem::take(&mut self.origins);
        origins.resize(all.len(), 0);
        let count = match self.positions[..] {
            [only] => self.find_own(all.rows, &mut origins, |row| [row[only]].into_iter()),
            [first, second] => {
                self.find_own(all.rows, &mut origins, |row| [row[first], row[second]].into_iter())
            }
            _ => self
                .find_own(all.rows, &mut origins, |row| self.positions.iter().map(|&at| row[at])),
        };
        self.picked.rows.pick_from(all.rows, &origins[..count]);
        self.picked.weights.clear();
        self.picked.weights.extend(origins[..count].iter().map(|&row| all.weights[row as usize]));
        self.origins = origins;
        self.picked.all()
    }
}
