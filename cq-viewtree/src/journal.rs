//! Remembers the free rows that a step touched, so that its changes can be listed afterwards.
//!
//! A touched row stays stored and listed even if it dies. The tree then holds both the old result
//! and the new one, at a cost of O(1) per touched row, however many result tuples go through it.

use ahash::HashMap;
use cq_storage::RowId;

use crate::node::{CHANGED, LIVE, Node, STATE, TOUCHED, WAS_LIVE};
use crate::payload::local;
use crate::{Annotation, Measures};

#[derive(Debug, Default)]
pub(crate) struct Journal {
    pub(crate) recording: bool,
    pub(crate) rows: Vec<(usize, RowId)>,
    /// The old annotations of the touched rows that were live.
    pub(crate) annotations: HashMap<(usize, RowId), Annotation>,
}

impl Journal {
    /// Call before a free row changes.
    #[inline]
    pub(crate) fn touch(&mut self, nodes: &mut [Node], id: usize, row: RowId, measures: Measures) {
        let state = &mut nodes[id].table.fields_mut(row)[STATE];
        if self.note(id, row, state) && *state & LIVE != 0 && measures.sums > 0 {
            self.annotations.insert((id, row), local(nodes, id, row, measures));
        }
    }

    /// The same for a row without an annotation, given its state. Says whether it is newly touched.
    #[inline(always)]
    pub(crate) fn note(&mut self, id: usize, row: RowId, state: &mut u32) -> bool {
        let fresh = *state & TOUCHED == 0;
        if fresh {
            *state |= TOUCHED | if *state & LIVE != 0 { WAS_LIVE } else { 0 };
            self.rows.push((id, row));
        }
        fresh
    }

    /// Marks the rows that did not end up as they began.
    pub(crate) fn seal(
        &self,
        nodes: &mut [Node],
        measures: Measures,
        alike: &dyn Fn(&Annotation, &Annotation) -> bool,
    ) {
        for &(id, row) in &self.rows {
            let state = nodes[id].table.fields(row)[STATE];
            let changed = match (state & WAS_LIVE != 0, state & LIVE != 0) {
                (true, true) => {
                    measures.sums > 0
                        && !alike(&self.annotations[&(id, row)], &local(nodes, id, row, measures))
                }
                (was, is) => was != is,
            };
            nodes[id].table.fields_mut(row)[STATE] |= if changed { CHANGED } else { 0 };
        }
    }
}
