//! Remembers the free rows that a step touched, so that its changes can be listed afterwards.
//!
//! A touched row stays stored and listed even if it dies. The tree then holds both the old result
//! and the new one, at a cost of O(1) per touched row, however many result tuples go through it.
//! Buckets keep their own changes, and touch their owners.

use ahash::HashMap;
use cq_storage::RowId;
use cq_vo::NodeId;

use crate::annotation::{Annotation, Measures};
use crate::node::{CHANGED, Form, LIVE, Node, STATE, TOUCHED, WAS_LIVE};
use crate::value::local;

/// A row of a node's table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct NodeRow {
    pub(crate) node: NodeId,
    pub(crate) row: RowId,
}

#[derive(Debug, Default)]
pub(crate) struct Journal {
    pub(crate) recording: bool,
    pub(crate) touched: Vec<NodeRow>,
    /// Once sealed, those that did not end up as they began.
    pub(crate) changed: Vec<NodeRow>,
    /// The old annotations of the touched rows that were live.
    pub(crate) annotations: HashMap<NodeRow, Annotation>,
}

impl Journal {
    /// Call before a free row changes.
    #[inline]
    pub(crate) fn touch(&mut self, nodes: &mut [Node], at: NodeRow, measures: Measures) {
        let state = &mut nodes[at.node].table.fields_mut(at.row)[STATE];
        let is_first_touch = self.note(at, state);
        if is_first_touch && *state & LIVE != 0 && measures.sums > 0 {
            self.annotations.insert(at, local(nodes, at.node, at.row, measures));
        }
    }

    /// The same for a row without an annotation, given its state. Says whether it is newly touched.
    #[inline(always)]
    pub(crate) fn note(&mut self, at: NodeRow, state: &mut u32) -> bool {
        let fresh = *state & TOUCHED == 0;
        if fresh {
            *state |= TOUCHED | if *state & LIVE != 0 { WAS_LIVE } else { 0 };
            self.touched.push(at);
        }
        fresh
    }

    /// Finds what has changed. A row whose two annotations are `alike` has not.
    pub(crate) fn seal(
        &mut self,
        nodes: &mut [Node],
        measures: Measures,
        alike: &dyn Fn(&Annotation, &Annotation) -> bool,
    ) {
        for &at in &self.touched {
            let state = nodes[at.node].table.fields(at.row)[STATE];
            let was_live = state & WAS_LIVE != 0;
            let is_live = state & LIVE != 0;
            let changed = if was_live && is_live {
                measures.sums > 0
                    && !alike(&self.annotations[&at], &local(nodes, at.node, at.row, measures))
            } else {
                was_live != is_live
            };
            if changed {
                nodes[at.node].table.fields_mut(at.row)[STATE] |= CHANGED;
                self.changed.push(at);
            }
        }
        for node in nodes {
            if let Form::Buckets(leaf) = &mut node.form {
                leaf.changes.seal();
            }
        }
    }
}
