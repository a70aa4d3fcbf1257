//! Carries one change up the tree.
//!
//! A row's value is `None` if it is dead, and otherwise the product of what its sources give it.
//! [`Updater::adjust`] replaces one thing that one source gives to one row. If that changes the
//! row's value, [`Updater::announce`] passes the old and the new value on, in one of three ways:
//!
//! - probe: the row's key fixes one parent row, so one adjustment follows;
//! - scan: one follows for each parent row that looks this row up;
//! - join: one follows for each way to join it with the join's other inputs.
//!
//! A probe makes a constant number of table operations, each of expected constant time, worst case
//! and not amortised. So a path of probes takes constant time, which is the paper's update property.

use cq_storage::{Key, Meter, RowId, Word, gather, steps};

use crate::Measures;
use crate::journal::Journal;
use crate::node::{CHANGED, Edge, Kind, LIVE, Node, PINNED, STATE, TOUCHED, WAS_LIVE};
use crate::payload::Payload;
use crate::support::Excess;
use crate::widen::Leaf;

/// A subtree being changed. Changes stop at its root.
pub(crate) struct Updater<'a> {
    pub(crate) nodes: &'a mut [Node],
    pub(crate) measures: Measures,
    pub(crate) journal: &'a mut Journal,
    pub(crate) meter: &'a mut Meter,
    /// The position of the subtree's first node in the whole tree.
    pub(crate) base: usize,
    pub(crate) excess: &'a mut Excess,
}

impl Updater<'_> {
    /// Adds or removes one copy of an atom's row, and says whether it did. With `once`, a row is
    /// never there twice.
    #[inline(always)]
    pub(crate) fn feed<P: Payload>(
        &mut self,
        id: usize,
        leaf: &Leaf,
        key: &[Word],
        insert: bool,
        once: bool,
        weight: &P,
    ) -> bool {
        match (leaf.only_probes && !P::ANNOTATED, insert) {
            (true, true) => self.rise(id, leaf.source, key, once, None),
            (true, false) => self.fall(id, leaf.source, key),
            (false, _) => self.feed_any(id, leaf.source, key, insert, once, weight),
        }
    }

    #[inline(never)]
    fn feed_any<P: Payload>(
        &mut self,
        id: usize,
        source: usize,
        key: &[Word],
        insert: bool,
        once: bool,
        weight: &P,
    ) -> bool {
        let Some(row) = (if insert {
            Some(self.find_or_create::<P>(id, key))
        } else {
            self.nodes[id].table.find(key)
        }) else {
            return false;
        };
        let present = self.nodes[id].table.fields(row)[1 + source] != 0;
        let effective = if insert { !(once && present) } else { present };
        if effective {
            self.adjust(id, row, source, (!insert).then_some(weight), insert.then_some(weight));
        }
        effective
    }

    #[inline(always)]
    pub(crate) fn value<P: Payload>(&self, id: usize, row: RowId) -> Option<P> {
        (self.nodes[id].table.fields(row)[STATE] & LIVE != 0)
            .then(|| P::of(self.nodes, id, row, self.measures))
    }

    pub(crate) fn adjust<P: Payload>(
        &mut self,
        id: usize,
        row: RowId,
        source: usize,
        old: Option<&P>,
        new: Option<&P>,
    ) {
        steps::step();
        let recorded = self.journal.recording && self.nodes[id].is_free();
        let annotated_before = if P::ANNOTATED { self.value::<P>(id, row) } else { None };
        if P::ANNOTATED && recorded {
            self.journal.touch(self.nodes, id, row, self.measures);
        }
        self.accumulate(id, row, source, old, new);

        let node = &mut self.nodes[id];
        let fields = node.table.fields_mut(row);
        match (old, new, &mut fields[1 + source], (self.base + id, row, source)) {
            (None, Some(_), support, place) => self.excess.add(support, place),
            (Some(_), None, support, place) => self.excess.take(support, place),
            _ => {}
        }
        let (was_live, live) = (
            fields[STATE] & LIVE != 0,
            fields[1..=node.sources.len()].iter().all(|&support| support != 0),
        );
        let emptied = fields[1 + source] == 0;
        if live != was_live {
            if recorded {
                self.journal.touch(self.nodes, id, row, self.measures);
            }
            self.nodes[id].table.fields_mut(row)[STATE] ^= LIVE;
        }
        if P::ANNOTATED || live != was_live {
            let value = |live: bool| live.then(|| P::of(self.nodes, id, row, self.measures));
            let (before, after) =
                (if P::ANNOTATED { annotated_before } else { value(was_live) }, value(live));
            if before != after {
                self.announce(id, row, before.as_ref(), after.as_ref());
            }
        }
        if emptied {
            self.release::<P>(id, row);
        }
    }

    #[inline(always)]
    fn accumulate<P: Payload>(
        &mut self,
        id: usize,
        row: RowId,
        source: usize,
        old: Option<&P>,
        new: Option<&P>,
    ) {
        for (payload, add) in [(old, false), (new, true)] {
            if let Some(annotation) = payload.and_then(P::annotation) {
                let Node { totals, sources, .. } = &mut self.nodes[id];
                totals.change(row, &sources[source], add, annotation, self.meter);
            }
        }
    }

    #[inline(always)]
    fn announce<P: Payload>(
        &mut self,
        id: usize,
        row: RowId,
        before: Option<&P>,
        after: Option<&P>,
    ) {
        let Node { up, edge, joined, .. } = self.nodes[id];
        let parent = id + up;
        if parent >= self.nodes.len() {
            return;
        }
        match edge {
            Edge::Project { .. } => self.probe(id, row, before, after),
            Edge::Lookup { source, list, .. } => {
                let mut slot = self.nodes[id].table.fields(row)[list];
                while slot != 0 {
                    let referrer = self.nodes[id].lists.get(slot);
                    slot = self.nodes[id].lists.before(slot);
                    self.adjust(parent, referrer, source, before, after);
                }
            }
            Edge::None => {}
        }
        if let Some((source, input)) = joined {
            self.join(id, row, source, input, before, after);
        }
    }

    #[inline(always)]
    pub(crate) fn probe<P: Payload>(
        &mut self,
        id: usize,
        row: RowId,
        before: Option<&P>,
        after: Option<&P>,
    ) {
        let Edge::Project { source, list, slot } = self.nodes[id].edge else { return };
        let parent = id + self.nodes[id].up;
        let (node, above) = self.with_parent(id);
        let (owner, fresh) = above.table.insert(&node.table.key(row)[..node.key]);
        if node.is_free() && before.is_none() && node.table.fields(row)[slot] == 0 {
            let top = &mut above.table.fields_mut(owner)[list];
            node.lists.push(top, row);
            node.table.fields_mut(row)[slot] = *top;
        } else if node.is_free() && after.is_none() && node.table.fields(row)[STATE] & TOUCHED == 0
        {
            unlist(node, above, row, owner);
        }
        if fresh {
            self.attach::<P>(parent, owner);
        }
        self.adjust(parent, owner, source, before, after);
    }

    #[inline(always)]
    fn with_parent(&mut self, id: usize) -> (&mut Node, &mut Node) {
        let (below, above) = self.nodes.split_at_mut(id + 1);
        let node = &mut below[id];
        let parent = &mut above[node.up - 1];
        (node, parent)
    }

    #[inline(always)]
    pub(crate) fn find_or_create<P: Payload>(&mut self, id: usize, key: &[Word]) -> RowId {
        let (row, fresh) = self.nodes[id].table.insert(key);
        if fresh {
            self.attach::<P>(id, row);
        }
        row
    }

    #[inline(always)]
    fn attach<P: Payload>(&mut self, id: usize, row: RowId) {
        let node = &mut self.nodes[id];
        self.meter.add(node.row_bytes);
        if P::ANNOTATED {
            node.totals.reserve(row);
        }
        for source in 0..node.lookups {
            self.look_up::<P>(id, row, source);
        }
    }

    /// Makes a new row's lookup, once. Later changes of a dynamic target come by scan.
    fn look_up<P: Payload>(&mut self, id: usize, row: RowId, source: usize) {
        let (child, key) = self.target(id, row, source);
        let support = match &self.nodes[child] {
            target @ Node { frozen: Some(_), .. } => target.link(&key),
            &Node { edge: Edge::Lookup { list, slot, .. }, .. } => {
                let target = self.find_or_create::<P>(child, &key);
                let (node, parent) = self.with_parent(child);
                let top = &mut node.table.fields_mut(target)[list];
                node.lists.push(top, row);
                parent.table.fields_mut(row)[slot] = *top;
                let value = self.value::<P>(child, target);
                self.accumulate(id, row, source, None, value.as_ref());
                value.is_some().into()
            }
            _ => unreachable!("a lookup's child is frozen or has a lookup edge"),
        };
        self.nodes[id].table.fields_mut(row)[1 + source] = support;
    }

    #[inline(always)]
    fn target(&self, id: usize, row: RowId, source: usize) -> (usize, Key) {
        let Kind::Lookup { down, key } = &self.nodes[id].sources[source].kind else {
            unreachable!("lookups come first")
        };
        (id - down, gather(self.nodes[id].table.key(row), key))
    }

    /// Removes a row if nothing needs it. A vacant row has every flag, so it is left alone.
    #[inline]
    fn release<P: Payload>(&mut self, id: usize, row: RowId) {
        let node = &self.nodes[id];
        let fields = node.table.fields(row);
        if fields[STATE] & (PINNED | TOUCHED) != 0
            || fields[node.holds.clone()].iter().any(|&field| field != 0)
        {
            return;
        }
        for source in 0..node.lookups {
            if let Kind::Lookup { down, .. } = self.nodes[id].sources[source].kind
                && self.nodes[id - down].frozen.is_none()
            {
                self.detach::<P>(id, row, source);
            }
        }
        self.nodes[id].table.remove(row);
        self.meter.remove(self.nodes[id].row_bytes);
    }

    #[inline(never)]
    fn detach<P: Payload>(&mut self, id: usize, row: RowId, source: usize) {
        let (child, key) = self.target(id, row, source);
        let (node, parent) = self.with_parent(child);
        let (Edge::Lookup { list, slot, .. }, Some(target)) = (node.edge, node.table.find(&key))
        else {
            unreachable!("a referrer holds its target")
        };
        let place = parent.table.fields(row)[slot];
        let moved = node.lists.remove(&mut node.table.fields_mut(target)[list], place);
        parent.table.fields_mut(moved)[slot] = place;
        let value = self.value::<P>(child, target);
        self.accumulate(id, row, source, value.as_ref(), None);
        self.release::<P>(child, target);
    }

    /// Forgets the recorded step: unlists and removes the rows that it kept for the change feed.
    pub(crate) fn retire<P: Payload>(&mut self) {
        self.journal.recording = false;
        while let Some((id, row)) = self.journal.rows.pop() {
            if P::ANNOTATED {
                self.journal.annotations.remove(&(id, row));
            }
            let state = &mut self.nodes[id].table.fields_mut(row)[STATE];
            *state &= !(TOUCHED | WAS_LIVE | CHANGED);
            if *state & LIVE != 0 {
                continue;
            }
            if let Edge::Project { slot, .. } = self.nodes[id].edge
                && self.nodes[id].table.fields(row)[slot] != 0
            {
                let (node, parent) = self.with_parent(id);
                let owner = parent
                    .table
                    .find(&node.table.key(row)[..node.key])
                    .expect("a listed row holds its parent");
                unlist(node, parent, row, owner);
                self.release::<P>(id + self.nodes[id].up, owner);
            }
            self.release::<P>(id, row);
        }
    }
}

#[inline(always)]
fn unlist(node: &mut Node, parent: &mut Node, row: RowId, owner: RowId) {
    let Edge::Project { list, slot, .. } = node.edge else { return };
    let place = node.table.fields(row)[slot];
    let moved = node.lists.remove(&mut parent.table.fields_mut(owner)[list], place);
    node.table.fields_mut(moved)[slot] = place;
    node.table.fields_mut(row)[slot] = 0;
}
