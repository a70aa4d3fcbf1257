//! Asks for the memory that a block of updates will need, before any of them is applied.

use cq_storage::Rows;
use cq_syntax::RelationId;
use cq_value::Action;
use cq_viewtree::BLOCK;

use crate::View;
use crate::batch::Entry;
use crate::relation::{Relation, Store};
use crate::runtime::Runtime;

impl View {
    /// Fetches for a block's updates, one relation at a time, and its deletes apart from its inserts.
    #[inline(never)]
    pub(crate) fn prefetch_block(&self, block: &[Entry]) {
        const _: () = assert!(BLOCK <= u64::BITS as usize);
        let mut left = u64::MAX >> (u64::BITS as usize - block.len());
        while left != 0 {
            let relation = block[left.trailing_zeros() as usize].relation;
            let width = self.relations[relation.index()].schema.columns.len();
            let (mut starts, mut deletes, mut inserts) = ([[0; BLOCK]; 2], 0, 0);
            for (offset, entry) in block.iter().enumerate() {
                let whole = (entry.relation == relation) & (entry.end - entry.start == width);
                (starts[0][deletes % BLOCK], starts[1][inserts % BLOCK]) =
                    (entry.start, entry.start);
                deletes += usize::from(whole & (entry.action == Action::Delete));
                inserts += usize::from(whole & (entry.action == Action::Insert));
                left &= !(u64::from(entry.relation == relation) << offset);
            }
            for (starts, insert) in [(&starts[0][..deletes], false), (&starts[1][..inserts], true)]
            {
                self.prefetch(relation, starts, insert);
            }
        }
    }

    /// Fetches for the whole rows at these places in the scratch words.
    #[inline(always)]
    fn prefetch(&self, relation: RelationId, starts: &[usize], insert: bool) {
        let (Relation { feeds, store, .. }, Runtime::Tree(tree)) =
            (&self.relations[relation.index()], &self.runtime)
        else {
            return;
        };
        let rows = starts.iter().map(|&start| &self.scratch.words[start..]);
        let Store::Base(base) = store else { return tree.prefetch(feeds[0].core, rows, insert) };
        base.prefetch(rows.clone());
        // A computed column is not known yet, and a filter may well reject the row.
        for feed in feeds.iter().filter(|feed| feed.filters.is_empty()) {
            let mut outputs = Rows::new(feed.outputs.len());
            rows.clone().for_each(|row| {
                outputs.push(
                    feed.outputs
                        .iter()
                        .map(|output| output.as_input().map_or(0, |column| row[column])),
                )
            });
            tree.prefetch(feed.core, (0..outputs.len()).map(|row| outputs.get(row)), insert);
        }
    }
}
