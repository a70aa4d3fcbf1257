//! Remembers the free rows that a step touched, so that its changes can be listed afterwards.
//!
//! A touched row stays stored and listed even if it dies. The tree then holds both the old result
//! and the new one, at a cost of O(1) per touched row, however many result tuples go through it.
//! Buckets keep their own changes, and touch their owners.

use cq_storage::RowId;
use cq_vo::NodeId;

use crate::annotation::{Annotation, Annotations, Lanes, Measures};
use crate::node::{CHANGED, Form, LIVE, Node, STATE, TOUCHED, WAS_LIVE};
use crate::route::is_bare_root;
use crate::value::local_lanes;

/// A row of a node's table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct NodeRow {
    pub(crate) node: NodeId,
    pub(crate) row: RowId,
}

#[derive(Clone, Debug)]
pub(crate) struct Journal {
    pub(crate) recording: bool,
    pub(crate) touched: Vec<NodeRow>,
    /// Once sealed, those that did not end up as they began.
    pub(crate) changed: Vec<NodeRow>,
    /// The old annotations of the touched rows that were live. Each such row has its position here in a field.
    annotations: Annotations,
    saved: u32,
    scratch: Annotation,
}

impl Journal {
    pub(crate) fn new(measures: Measures) -> Self {
        Self {
            recording: false,
            touched: Vec::new(),
            changed: Vec::new(),
            annotations: Annotations::new(measures.sums, measures.extrema),
            saved: 0,
            scratch: Annotation::one(measures),
        }
    }

    /// Call before a free row changes.
    #[inline(always)]
    pub(crate) fn touch(&mut self, nodes: &mut [Node], at: NodeRow, measures: Measures) {
        let state = &mut nodes[at.node].table.fields_mut(at.row)[STATE];
        let is_first_touch = self.note(at, state);
        if measures.sums > 0
            && is_first_touch
            && *state & LIVE != 0
            && nodes[at.node].has_local_sources
        {
            self.save_annotation(nodes, at);
        }
    }

    #[inline(never)]
    fn save_annotation(&mut self, nodes: &mut [Node], at: NodeRow) {
        self.annotations.push(local_lanes(nodes, at.node, at.row, &mut self.scratch));
        let node = &mut nodes[at.node];
        node.table.fields_mut(at.row)[node.journal_field] = self.saved;
        self.saved += 1;
    }

    /// The old annotation of a touched row that was live, given its fields.
    #[inline(always)]
    pub(crate) fn old_annotation(&self, node: &Node, fields: &[u32]) -> Lanes<'_> {
        self.annotations.get(fields[node.journal_field] as usize)
    }

    /// Forgets all but the touched rows.
    pub(crate) fn stop_recording(&mut self) {
        self.recording = false;
        self.changed.clear();
        self.annotations.clear();
        self.saved = 0;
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
        alike: impl Fn(Lanes<'_>, Lanes<'_>) -> bool,
    ) {
        for &at in &self.touched {
            let node = &nodes[at.node];
            let fields = node.table.fields(at.row);
            let state = fields[STATE];
            let was_live = state & WAS_LIVE != 0;
            let is_live = state & LIVE != 0;
            let changed = if was_live && is_live {
                measures.sums > 0 && node.has_local_sources && {
                    let old = self.annotations.get(fields[node.journal_field] as usize);
                    !alike(old, local_lanes(nodes, at.node, at.row, &mut self.scratch))
                }
            } else {
                was_live != is_live && !is_bare_root(nodes, at.node)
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
