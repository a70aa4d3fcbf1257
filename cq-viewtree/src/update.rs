//! Carries one change up the tree.
//!
//! A row gives nothing if it is dead, and otherwise the product of what its sources give it.
//! [`Updater::adjust`] replaces one thing that one source gives to one row. If that changes what the
//! row gives, [`Updater::announce`] passes the change on, in one of three ways:
//!
//! - probe: the row's key fixes one parent row, so one adjustment follows;
//! - scan: one follows for each parent row that looks this row up;
//! - join: one follows for each way to join it with the join's other inputs.
//!
//! A probe makes a constant number of table operations, each of expected constant time, worst case
//! and not amortised. So a path of probes takes constant time, which is the paper's update property.

use std::ops::ControlFlow;

use cq_storage::{Key, Meter, RowId, Slot, Word, gather, steps};
use cq_vo::NodeId;

use crate::annotation::{Annotation, Lanes, Measures};
use crate::data::TreeData;
use crate::journal::{Journal, NodeRow};
use crate::node::{
    CHANGED, Edge, Form, JoinInput, JoinSource, Kind, LIVE, Node, PINNED, Role, STATE, TOUCHED,
    WAS_LIVE, support_field, with_parent,
};
use crate::support::{Excess, Support};
use crate::value::{local, passed};

/// What one row gave before and what it gives now; `None` while it is absent or dead.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Replacement<'a> {
    pub(crate) old: Option<Lanes<'a>>,
    pub(crate) new: Option<Lanes<'a>>,
    /// The copies of the row that come or go. The sums are those of them all.
    pub(crate) copies: u64,
}

impl<'a> Replacement<'a> {
    #[inline(always)]
    pub(crate) fn insert(lanes: Lanes<'a>) -> Self {
        Self { old: None, new: Some(lanes), copies: 1 }
    }

    #[inline(always)]
    pub(crate) fn delete(lanes: Lanes<'a>) -> Self {
        Self { old: Some(lanes), new: None, copies: 1 }
    }

    fn between(old: Option<&'a Annotation>, new: Option<&'a Annotation>) -> Self {
        Self { old: old.map(Annotation::lanes), new: new.map(Annotation::lanes), copies: 1 }
    }
}

/// A tree being changed.
pub(crate) struct Updater<'a> {
    pub(crate) nodes: &'a mut [Node],
    pub(crate) measures: Measures,
    pub(crate) journal: &'a mut Journal,
    excess: &'a mut Excess,
    pub(crate) cuts_joins: bool,
    pub(crate) meter: &'a mut Meter,
}

impl TreeData {
    #[inline(always)]
    pub(crate) fn updater<'a>(&'a mut self, meter: &'a mut Meter) -> Updater<'a> {
        self.updater_below(NodeId(self.nodes.len() - 1), meter)
    }

    /// One whose changes stop at `top`, because the nodes above are not loaded yet.
    #[inline(always)]
    pub(crate) fn updater_below<'a>(
        &'a mut self,
        top: NodeId,
        meter: &'a mut Meter,
    ) -> Updater<'a> {
        let Self { nodes, measures, journal, excess, cuts_joins } = self;
        let nodes = &mut nodes[..=top.0];
        Updater { nodes, measures: *measures, journal, excess, cuts_joins: *cuts_joins, meter }
    }
}

impl Updater<'_> {
    /// What a row gives its parent, unless it is dead.
    pub(crate) fn given(&self, id: NodeId, row: RowId) -> Option<Annotation> {
        self.nodes[id].is_live(row).then(|| passed(self.nodes, id, row, self.measures))
    }

    /// Replaces one thing that a source gives to a row, and carries up what follows from that.
    #[inline]
    pub(crate) fn adjust(
        &mut self,
        id: NodeId,
        row: RowId,
        source: usize,
        replacement: &Replacement<'_>,
    ) {
        steps::tick();
        if !self.measures.is_plain() {
            return self.adjust_annotated(id, row, source, replacement);
        }
        if self.count_support(id, row, source, replacement) {
            self.settle(id, row, None);
        }
    }

    fn adjust_annotated(
        &mut self,
        id: NodeId,
        row: RowId,
        source: usize,
        replacement: &Replacement<'_>,
    ) {
        // The old annotation is needed by the journal and by the parent, so both come before the sums.
        if self.journal.recording && self.nodes[id].is_free() {
            self.journal.touch(self.nodes, NodeRow { node: id, row }, self.measures);
        }
        if self.passes_annotation(id) {
            return self.adjust_passing(id, row, source, replacement);
        }
        self.accumulate(id, row, source, replacement);
        if self.count_support(id, row, source, replacement) {
            self.settle(id, row, None);
        }
    }

    /// Whether a parent must hear of each change of a node's annotations. During a load, it asks for them afterwards.
    #[inline(always)]
    fn passes_annotation(&self, id: NodeId) -> bool {
        self.nodes[id].passes_annotation && id.0 + 1 < self.nodes.len()
    }

    /// Adjusts a row of such a node.
    #[inline(never)]
    fn adjust_passing(
        &mut self,
        id: NodeId,
        row: RowId,
        source: usize,
        replacement: &Replacement<'_>,
    ) {
        let before = self.given(id, row);
        self.accumulate(id, row, source, replacement);
        if self.count_support(id, row, source, replacement) || before.is_some() {
            self.settle(id, row, before.as_ref());
        }
    }

    /// Says whether the source has just begun or ceased to support the row.
    #[inline(always)]
    fn count_support(
        &mut self,
        node: NodeId,
        row: RowId,
        source: usize,
        replacement: &Replacement<'_>,
    ) -> bool {
        let support = &mut self.nodes[node].table.fields_mut(row)[support_field(source)];
        let was_zero = *support == 0;
        match (replacement.old, replacement.new) {
            (None, Some(_)) => {
                self.excess.add(support, replacement.copies, Support { node, row, source })
            }
            (Some(_), None) => {
                self.excess.take(support, replacement.copies, Support { node, row, source })
            }
            _ => {}
        }
        was_zero != (*support == 0)
    }

    /// Brings the row's total for the source in line with the change.
    #[inline(always)]
    fn accumulate(&mut self, id: NodeId, row: RowId, source: usize, replacement: &Replacement<'_>) {
        let Node { totals, sources, .. } = &mut self.nodes[id];
        let lanes = &sources[source].lanes;
        if lanes.sums.is_empty() {
            return;
        }
        if let Some(old) = replacement.old {
            totals.subtract(row, lanes, old, replacement.copies, self.meter);
        }
        if let Some(new) = replacement.new {
            totals.add(row, lanes, new, replacement.copies, self.meter);
        }
    }

    /// Brings a row's state in line with its supports, tells its parent, and removes it if nothing
    /// needs it. `before` is what it gave, if it was live and its node passes annotations.
    pub(crate) fn settle(&mut self, id: NodeId, row: RowId, before: Option<&Annotation>) {
        let node = &self.nodes[id];
        let fields = node.table.fields(row);
        let was_live = fields[STATE] & LIVE != 0;
        let live = node.is_supported(fields);
        let passes_annotation = self.passes_annotation(id);
        if live != was_live {
            if self.journal.recording && node.is_free() {
                self.journal.touch(self.nodes, NodeRow { node: id, row }, self.measures);
            }
            self.nodes[id].table.fields_mut(row)[STATE] ^= LIVE;
        }
        if passes_annotation {
            let after = self.given(id, row);
            if before != after.as_ref() {
                self.announce(id, row, &Replacement::between(before, after.as_ref()));
            }
        } else if live != was_live {
            let replacement = if live {
                Replacement::insert(Lanes::default())
            } else {
                Replacement::delete(Lanes::default())
            };
            self.announce(id, row, &replacement);
        }
        if !live {
            self.release(id, row);
        }
    }

    #[inline(always)]
    fn announce(&mut self, id: NodeId, row: RowId, replacement: &Replacement<'_>) {
        let Node { parent, edge, joined, .. } = self.nodes[id];
        // During a load, the nodes that are still to be filled are out of reach.
        let Some(parent) = parent.filter(|parent| parent.0 < self.nodes.len()) else { return };
        match edge {
            Edge::Probe { .. } => self.probe(id, row, replacement),
            Edge::Scan { source, list, .. } => {
                let referrers = self.nodes[id].table.fields(row)[list];
                self.scan(id, referrers, parent, source, replacement);
            }
            Edge::None => {}
        }
        if let Some(joined) = joined {
            self.join(id, row, parent, joined, replacement);
        }
    }

    /// Adjusts each of the parent's rows on a list of the node.
    #[inline(always)]
    fn scan(
        &mut self,
        id: NodeId,
        mut list: Slot,
        parent: NodeId,
        source: usize,
        replacement: &Replacement<'_>,
    ) {
        while list != 0 {
            let referrer = self.nodes[id].lists.get(list);
            // Adjusting may take the referrer off the list, so its place is read first.
            list = self.nodes[id].lists.before(list);
            self.adjust(parent, referrer, source, replacement);
        }
    }

    /// Adjusts the one row of the parent that has this row's key.
    #[inline(always)]
    pub(crate) fn probe(&mut self, id: NodeId, row: RowId, replacement: &Replacement<'_>) {
        let Node { edge: Edge::Probe { source, list, slot }, parent: Some(parent), .. } =
            self.nodes[id]
        else {
            unreachable!("only a node with a probe edge probes")
        };
        let (node, above) = with_parent(self.nodes, id);
        let (key, fields) = node.table.row(row);
        let (owner, fresh) = above.table.insert(&key[..node.key]);
        // A row that dies in a recorded step stays listed, and so may be listed when it rises again.
        if node.is_free() && replacement.old.is_none() && fields[slot] == 0 {
            let top = &mut above.table.fields_mut(owner)[list];
            node.lists.push(top, row);
            node.table.fields_mut(row)[slot] = *top;
        } else if node.is_free() && replacement.new.is_none() && fields[STATE] & TOUCHED == 0 {
            unlist(node, above, row, owner);
        }
        if fresh {
            self.attach(parent, owner);
        }
        self.adjust(parent, owner, source, replacement);
    }

    #[inline(never)]
    fn join(
        &mut self,
        id: NodeId,
        row: RowId,
        parent: NodeId,
        joined: JoinInput,
        replacement: &Replacement<'_>,
    ) {
        // A join cut short has left the tree above it wrong. The caller will load the tree again.
        if self.is_cut_short() {
            return;
        }
        // A row that stays has only changed its annotation, which a join takes from local inputs alone.
        let stays = replacement.old.is_some() && replacement.new.is_some();
        if stays && self.nodes[id].role != Role::Local {
            return;
        }
        let key = Key::from_slice(self.nodes[id].table.key(row));
        self.with_join(parent, joined.source, |updater, state| {
            if replacement.old.is_none() {
                state.join.insert(joined.input, &key, row.0, updater.meter);
            }
            updater.multiply_out(parent, joined, state, &key, replacement);
            if replacement.new.is_none() {
                state.join.remove(joined.input, &key, updater.meter);
            }
        });
    }

    fn is_cut_short(&mut self) -> bool {
        self.cuts_joins && self.meter.must_end_soon()
    }

    /// Lends out a node's join. Nothing above the node can need it meanwhile.
    pub(crate) fn with_join(
        &mut self,
        id: NodeId,
        source: usize,
        work: impl FnOnce(&mut Self, &mut JoinSource),
    ) {
        let Kind::Join(slot) = &mut self.nodes[id].sources[source].kind else {
            unreachable!("the source is a join")
        };
        let mut state =
            slot.take().expect("a join is lent once at a time, and never once it is frozen");
        work(self, &mut state);
        self.nodes[id].sources[source].kind = Kind::Join(Some(state));
    }

    /// Makes the change of an input's row in everything that the row joins to.
    pub(crate) fn multiply_out(
        &mut self,
        id: NodeId,
        joined: JoinInput,
        state: &JoinSource,
        key: &[Word],
        replacement: &Replacement<'_>,
    ) {
        let width = self.nodes[id].columns.len();
        _ = state.join.matches(joined.input, key, &mut |binding, handles| {
            let row = self.find_or_create(id, &binding[..width]);
            if self.measures.sums == 0 {
                self.adjust(id, row, joined.source, replacement);
            } else {
                let product = |own: Lanes<'_>| self.product(state, joined.input, own, handles);
                let old = replacement.old.map(product);
                let new = replacement.new.map(product);
                self.adjust(
                    id,
                    row,
                    joined.source,
                    &Replacement::between(old.as_ref(), new.as_ref()),
                );
            }
            if self.is_cut_short() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
    }

    /// The annotation of one match of a join, in which the row of this input has its `own`.
    fn product(
        &self,
        state: &JoinSource,
        input: usize,
        own: Lanes<'_>,
        handles: &[u32],
    ) -> Annotation {
        let mut product = Annotation::one(self.measures);
        for (index, &child) in state.inputs.iter().enumerate() {
            let node = &self.nodes[child];
            if node.role != Role::Local {
                continue;
            }
            if index == input {
                product.multiply(own);
            } else if let Some(frozen) = node.frozen() {
                product.multiply(frozen.total(handles[index]));
            } else {
                let row = RowId(handles[index]);
                product.multiply(local(self.nodes, child, row, self.measures).lanes());
            }
        }
        product
    }

    #[inline(always)]
    pub(crate) fn find_or_create(&mut self, id: NodeId, key: &[Word]) -> RowId {
        let (row, fresh) = self.nodes[id].table.insert(key);
        if fresh {
            self.attach(id, row);
        }
        row
    }

    /// Completes a row that has just been made.
    #[inline]
    pub(crate) fn attach(&mut self, id: NodeId, row: RowId) {
        let node = &mut self.nodes[id];
        self.meter.add(node.row_bytes);
        if !self.measures.is_plain() {
            node.totals.reserve(row);
        }
        for source in 0..node.lookups {
            self.look_up(id, row, source);
        }
    }

    /// Makes a new row's lookup, once. Later changes of a dynamic target come by scan.
    fn look_up(&mut self, id: NodeId, row: RowId, source: usize) {
        let (child, key) = self.target(id, row, source);
        let support = match (&self.nodes[child].form, self.nodes[child].edge) {
            (Form::Frozen(frozen), _) => frozen.link(&key),
            (_, Edge::Scan { list, slot, .. }) => {
                let target = self.find_or_create(child, &key);
                let (node, parent) = with_parent(self.nodes, child);
                let top = &mut node.table.fields_mut(target)[list];
                node.lists.push(top, row);
                parent.table.fields_mut(row)[slot] = *top;
                if self.nodes[child].passes_annotation {
                    let given = self.given(child, target);
                    self.accumulate(id, row, source, &Replacement::between(None, given.as_ref()));
                }
                u32::from(self.nodes[child].is_live(target))
            }
            _ => unreachable!("a lookup's child is frozen or has a lookup edge"),
        };
        self.nodes[id].table.fields_mut(row)[support_field(source)] = support;
    }

    /// The child and the key that a row looks up for this source.
    #[inline(always)]
    fn target(&self, id: NodeId, row: RowId, source: usize) -> (NodeId, Key) {
        let Kind::Lookup { child, key } = &self.nodes[id].sources[source].kind else {
            unreachable!("lookups come first")
        };
        (*child, gather(self.nodes[id].table.key(row), key))
    }

    /// Removes a row if nothing needs it. A vacant row has every flag, so it is left alone.
    #[inline]
    fn release(&mut self, id: NodeId, row: RowId) {
        let node = &self.nodes[id];
        let fields = node.table.fields(row);
        if fields[STATE] & (PINNED | TOUCHED) != 0
            || fields[node.holds.clone()].iter().any(|&field| field != 0)
        {
            return;
        }
        for source in 0..node.lookups {
            if let Kind::Lookup { child, .. } = self.nodes[id].sources[source].kind
                && self.nodes[child].dynamic
            {
                self.detach(id, row, source);
            }
        }
        self.nodes[id].table.remove(row);
        self.meter.remove(self.nodes[id].row_bytes);
    }

    /// Undoes a row's lookup of a dynamic target.
    #[inline(never)]
    fn detach(&mut self, id: NodeId, row: RowId, source: usize) {
        let (child, key) = self.target(id, row, source);
        let (node, parent) = with_parent(self.nodes, child);
        let Edge::Scan { list, slot, .. } = node.edge else {
            unreachable!("a dynamic target is scanned")
        };
        let target = node.table.find(&key).expect("a referrer holds its target");
        let place = parent.table.fields(row)[slot];
        let moved = node.lists.remove(&mut node.table.fields_mut(target)[list], place);
        parent.table.fields_mut(moved)[slot] = place;
        if self.nodes[child].passes_annotation {
            let given = self.given(child, target);
            self.accumulate(id, row, source, &Replacement::between(given.as_ref(), None));
        }
        self.release(child, target);
    }

    /// Drops what is kept only so that the updates so far can be undone.
    #[inline]
    pub(crate) fn commit(&mut self) {
        if self.measures.extrema > 0 {
            for node in self.nodes.iter_mut() {
                node.totals.extrema.commit(self.meter);
            }
        }
    }

    /// Forgets the recorded step: unlists and removes the rows that it kept for the change feed.
    pub(crate) fn retire(&mut self) {
        self.journal.stop_recording();
        for node in self.nodes.iter_mut() {
            if let Form::Buckets(leaf) = &mut node.form {
                leaf.changes.clear();
            }
        }
        while let Some(NodeRow { node: id, row }) = self.journal.touched.pop() {
            let state = &mut self.nodes[id].table.fields_mut(row)[STATE];
            *state &= !(TOUCHED | WAS_LIVE | CHANGED);
            if *state & LIVE == 0 {
                self.bury(id, row);
            }
        }
    }

    /// Does for a dead row what was put off while it was touched.
    #[inline(always)]
    fn bury(&mut self, id: NodeId, row: RowId) {
        if let Node { edge: Edge::Probe { slot, .. }, parent: Some(parent), .. } = self.nodes[id]
            && self.nodes[id].table.fields(row)[slot] != 0
        {
            let (node, above) = with_parent(self.nodes, id);
            let key = &node.table.key(row)[..node.key];
            let owner = above.table.find(key).expect("a listed row holds its parent");
            unlist(node, above, row, owner);
            self.release(parent, owner);
        }
        self.release(id, row);
    }
}

/// Takes a row off its owner's list. The list's last row moves into its slot.
#[inline(always)]
fn unlist(node: &mut Node, parent: &mut Node, row: RowId, owner: RowId) {
    let Edge::Probe { list, slot, .. } = node.edge else {
        unreachable!("only a node with a probe edge has an owner's list")
    };
    let place = node.table.fields(row)[slot];
    let moved = node.lists.remove(&mut parent.table.fields_mut(owner)[list], place);
    node.table.fields_mut(moved)[slot] = place;
    node.table.fields_mut(row)[slot] = 0;
}
