//! Many lists of row ids in one arena, each with constant-time push and swap-remove.
//!
//! A list is a stack of dense blocks, so it is read nearly in order yet never copied as it grows.

use crate::{Arena, RowId};

/// The place of an entry. A list is known by the slot of its last entry, and 0 is the empty list.
pub type Slot = u32;

/// Slots per block. The first links to the last entry of the block before.
const BLOCK: u32 = 8;

/// The blocks of any number of lists.
#[derive(Clone, Debug)]
pub struct Lists {
    blocks: Arena<u32>,
    /// The first vacant block, plus one; its link continues the chain.
    vacant: u32,
}

impl Default for Lists {
    fn default() -> Self {
        Self { blocks: Arena::new(BLOCK as usize), vacant: 0 }
    }
}

impl Lists {
    /// What a list with one entry takes.
    pub const BLOCK_BYTES: usize = BLOCK as usize * size_of::<u32>();

    #[inline(always)]
    fn cell(&mut self, slot: Slot) -> &mut u32 {
        &mut self.blocks.get_mut(slot / BLOCK)[(slot % BLOCK) as usize]
    }

    /// The row at a slot.
    #[inline(always)]
    pub fn get(&self, slot: Slot) -> RowId {
        RowId(self.blocks.get(slot / BLOCK)[(slot % BLOCK) as usize])
    }

    /// The slot before this one in its list, or 0.
    #[inline(always)]
    pub fn before(&self, slot: Slot) -> Slot {
        if slot % BLOCK > 1 { slot - 1 } else { self.blocks.get(slot / BLOCK)[0] }
    }

    /// The entries of a slot's block up to that slot, and the list that comes before them.
    #[inline(always)]
    pub fn block(&self, slot: Slot) -> (&[u32], Slot) {
        let block = self.blocks.get(slot / BLOCK);
        (&block[1..=(slot % BLOCK) as usize], block[0])
    }

    /// The rows of a list, last first.
    pub fn iter(&self, mut list: Slot) -> impl Iterator<Item = RowId> {
        std::iter::from_fn(move || {
            if list == 0 {
                return None;
            }
            let slot = list;
            list = self.before(slot);
            Some(self.get(slot))
        })
    }

    /// Adds a row to a list. The row's slot is the list's new value.
    #[inline]
    pub fn push(&mut self, list: &mut Slot, row: RowId) {
        if *list == 0 || *list % BLOCK == BLOCK - 1 {
            let start = self.vacant.checked_sub(1).unwrap_or_else(|| self.blocks.push()) * BLOCK;
            // The block's link leaves the chain of vacant blocks, and joins the list.
            let next_vacant = std::mem::replace(self.cell(start), *list);
            self.vacant = next_vacant;
            *list = start;
        }
        *list += 1;
        *self.cell(*list) = row.0;
    }

    /// Removes the entry at a slot, and returns the row that now has that slot: the list's last,
    /// which may be the removed row itself.
    #[inline]
    pub fn remove(&mut self, list: &mut Slot, slot: Slot) -> RowId {
        let top = *list;
        let last = self.get(*list);
        *self.cell(slot) = last.0;
        *list = self.before(top);
        if top % BLOCK == 1 {
            // That was the only entry of its block, which is now vacant.
            *self.cell(top - 1) = self.vacant;
            self.vacant = top / BLOCK + 1;
        }
        last
    }

    /// Starts to load a slot's block. Any number will do.
    #[inline(always)]
    pub fn prefetch(&self, slot: Slot) {
        self.blocks.prefetch(slot / BLOCK);
    }
}
