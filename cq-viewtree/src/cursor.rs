//! Walks a route, one result tuple at a time.
//!
//! A live row has a live row in each child, so from the root no loop is ever empty and the delay is
//! constant. The change feed may pass over rows that its own step touched, and no others unless it
//! climbs a scan.

use std::borrow::Cow;
use std::ops::Range;

use cq_storage::{Bucket, Key, RowId, Slot, Stop, Word, gather, steps};
use cq_vo::internal::NodeId;

use crate::annotation::Annotation;
use crate::bucket::BucketLeaf;
use crate::frozen::Link;
use crate::journal::NodeRow;
use crate::loops::{Entries, Inner, Outer, Owners, Pages, Runs, Tail, bind};
use crate::node::{CHANGED, LIVE, Node, STATE, TOUCHED, WAS_LIVE};
use crate::route::{Access, Bind, Level};
use crate::update::Forest;
use crate::value::local;
use crate::warm::{WARMED, warm_links, warm_rows};

/// The result before or after the recorded step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Version {
    /// Before.
    Old = WAS_LIVE,
    /// After; the only one outside a change feed.
    New = LIVE,
}

const BOTH: u32 = LIVE | WAS_LIVE;

/// A position in the result, or in the changes of a step. It allocates only when it is made.
#[derive(Debug)]
pub struct Cursor<'a> {
    forest: &'a Forest,
    route: Cow<'a, [Level]>,
    states: Vec<State<'a>>,
    binding: Vec<Word>,
    /// `None` for the result.
    starts: Option<Starts<'a>>,
    /// The level that is to move next.
    resume: usize,
    /// The rows that the last level still has, if they need no tests: the innermost loop.
    tail: Tail<'a>,
    /// For a search that may pass over many rows.
    pub stop: Stop,
}

/// The changes that are still to be started from: first the rows, then the entries of each leaf.
#[derive(Debug)]
struct Starts<'a> {
    routes: &'a [Vec<Level>],
    rows: &'a [NodeRow],
    leaf: NodeId,
    entry: usize,
}

/// Where one level stands.
#[derive(Clone, Debug, Default)]
struct State<'a> {
    /// The current row: its id and fields if it is in a table, and its words.
    row: RowId,
    fields: &'a [u32],
    words: &'a [Word],
    /// The versions in which the rows down to this level are all live.
    versions: u32,

    /// In a table: the candidates that have been fetched, and the list of those that have not.
    queue: [RowId; WARMED],
    queued: Range<usize>,
    list: Slot,

    /// In a static group or a bucket: the candidates that are left in the current run of rows.
    run: &'a [Word],
    bucket: Bucket,
    next_page: u32,
    /// The recorded changes of the bucket, and those of them that are still to be looked at.
    changes: Range<usize>,
    unseen: Range<usize>,
}

impl State<'_> {
    #[inline(always)]
    fn only(&mut self, row: Option<RowId>) {
        self.queue[0] = row.unwrap_or_default();
        self.queued = 0..usize::from(row.is_some());
        self.list = 0;
    }
}

impl<'a> Cursor<'a> {
    /// Over the result, by a route from the root.
    pub(crate) fn rows(forest: &'a Forest, route: Cow<'a, [Level]>, binding: Vec<Word>) -> Self {
        let mut states = vec![State::default(); route.len()];
        states[0].only(Some(RowId(0)));
        Self {
            forest,
            route,
            states,
            binding,
            starts: None,
            resume: 0,
            tail: Tail::default(),
            stop: Stop::default(),
        }
    }

    /// Over the changes, given the route from each node. The last is the root's.
    pub(crate) fn changes(
        forest: &'a Forest,
        routes: &'a [Vec<Level>],
        binding: Vec<Word>,
    ) -> Self {
        let mut cursor = Self::rows(forest, Cow::Borrowed(&routes[routes.len() - 1]), binding);
        cursor.states[0].only(None);
        cursor.starts =
            Some(Starts { routes, rows: &forest.journal.changed, leaf: NodeId(0), entry: 0 });
        cursor
    }

    /// The current tuple, as a word per slot. Only the slots of free variables are meaningful.
    #[inline(always)]
    pub fn binding(&self) -> &[Word] {
        &self.binding
    }

    /// Moves to the next tuple, if there is one. In a change feed, that is a tuple through some
    /// changed row: its two versions may still turn out equal.
    #[inline(always)]
    pub fn advance(&mut self) -> bool {
        let Tail { rows, stride, binds } = self.tail;
        if rows.is_empty() {
            return self.search();
        }
        steps::step();
        bind(&mut self.binding, binds, rows);
        self.tail.rows = &rows[stride..];
        true
    }

    /// Visits the first `width` slots of each remaining tuple. Unlike a loop over `advance`, it keeps
    /// the two innermost loops in registers.
    #[inline(always)]
    pub fn for_each(&mut self, width: usize, mut visit: impl FnMut(&[Word])) {
        while self.advance() {
            visit(&self.binding[..width]);
            let mut inner = std::mem::take(&mut self.tail);
            let mut runs = match (&self.route, &self.starts) {
                (Cow::Borrowed(route), None) if inner.stride > 0 => {
                    take_runs(&self.forest.nodes, route, &mut self.states)
                }
                _ => None,
            };
            let binding = &mut self.binding[..];
            loop {
                match *inner.binds {
                    [Bind { column, slot: 1 }] if width == 2 => {
                        inner.vary::<2, 1, 1>([column], binding, &mut visit)
                    }
                    [Bind { column, slot: 1 }] if width == 3 => {
                        inner.vary::<3, 1, 1>([column], binding, &mut visit)
                    }
                    [Bind { column, slot: 2 }] if width == 3 => {
                        inner.vary::<3, 2, 1>([column], binding, &mut visit)
                    }
                    [Bind { column, slot: 3 }] if width == 4 => {
                        inner.vary::<4, 3, 1>([column], binding, &mut visit)
                    }
                    [first, second] if (first.slot, second.slot, width) == (1, 2, 3) => {
                        inner.vary::<3, 1, 2>([first.column, second.column], binding, &mut visit)
                    }
                    _ => inner.for_each(
                        #[inline(always)]
                        |row| {
                            bind(binding, inner.binds, row);
                            visit(&binding[..width]);
                        },
                    ),
                }
                let Some(next) = runs.as_mut().and_then(|runs| runs.next(binding)) else {
                    break;
                };
                inner.rows = next;
            }
        }
    }

    fn search(&mut self) -> bool {
        let last = self.states.len() - 1;
        let mut depth = self.resume;
        loop {
            if self.next_row(depth) {
                if depth == last {
                    self.resume = depth;
                    self.take_tail(last);
                    return true;
                }
                depth += 1;
                self.open(depth);
            } else if self.stop.looks_due() {
                self.resume = depth;
                return false;
            } else if depth > 0 {
                depth -= 1;
            } else if !self.next_start() {
                self.resume = 0;
                return false;
            }
        }
    }

    /// Leaves the rest of the last level's run to `advance`, if each of its rows is like the first.
    #[inline(always)]
    fn take_tail(&mut self, last: usize) {
        let (Cow::Borrowed(route), state) = (&self.route, &mut self.states[last]) else { return };
        let level = &route[last];
        if level.stride > 0 && state.changes.is_empty() && self.forest.measures.sums == 0 {
            self.tail = Tail {
                rows: std::mem::take(&mut state.run),
                stride: level.stride,
                binds: &level.binds,
            };
        }
    }

    /// Sets out from the next changed row or entry.
    fn next_start(&mut self) -> bool {
        let (Some(starts), nodes) = (&mut self.starts, &self.forest.nodes) else { return false };
        if let [first, rest @ ..] = starts.rows {
            if starts.rows.len() % WARMED == 0 {
                let same = starts.rows[..WARMED].iter().filter(|other| other.node == first.node);
                let rows: smallvec::SmallVec<[RowId; WARMED]> =
                    same.map(|other| other.row).collect();
                warm_rows(nodes, first.node, &rows, None);
            }
            starts.rows = rest;
            self.route = Cow::Borrowed(&starts.routes[first.node]);
            self.states[0].only(Some(first.row));
            return true;
        }
        while let Some(node) = nodes.get(starts.leaf.0) {
            let changes = node.bucket_leaf().map(|leaf| &leaf.changes);
            let Some((changes, rest @ [change, ..])) =
                changes.map(|all| (all, &all.changes[starts.entry..]))
            else {
                (starts.leaf, starts.entry) = (NodeId(starts.leaf.0 + 1), 0);
                continue;
            };
            if let (0, Some(parent)) = (starts.entry % WARMED, node.parent) {
                let next = &rest[..rest.len().min(WARMED)];
                warm_links(nodes, starts.leaf, || next.iter().map(|change| changes.entry(change)));
                let owners: smallvec::SmallVec<[RowId; WARMED]> =
                    next.iter().map(|change| change.owner).collect();
                warm_rows(nodes, parent, &owners, Some(starts.leaf));
            }
            self.route = Cow::Borrowed(&starts.routes[starts.leaf]);
            self.states[0].only(Some(change.owner));
            self.states[1].changes = starts.entry..starts.entry + 1;
            starts.entry += 1;
            return true;
        }
        false
    }

    /// Finds the candidates of a level, under the current rows of those before it.
    #[inline(always)]
    fn open(&mut self, depth: usize) {
        let (level, (before, [state, ..])) = (&self.route[depth], self.states.split_at_mut(depth))
        else {
            return;
        };
        let node = &self.forest.nodes[level.node];
        let group = |link: Link| {
            let rows = node.frozen().map_or(&[][..], |frozen| frozen.rows(link));
            if level.checks.is_empty() { rows } else { narrow(rows, level, &self.binding) }
        };
        match level.access {
            Access::Start => {}
            Access::StartEntry => state.unseen = state.changes.clone(),
            Access::Probe(ref key) if key.is_empty() && node.parent.is_none() => {
                state.only(Some(RowId(0)))
            }
            Access::Probe(ref key) => state.only(node.table.find(&gather(&self.binding, key))),
            Access::List { above, field, .. } => {
                state.queued = 0..0;
                state.list = before[above].fields[field];
            }
            Access::GroupOfRow { above, field } => {
                (state.run, state.changes) = (group(before[above].fields[field]), 0..0)
            }
            Access::GroupOfEntry { above, word } => {
                (state.run, state.changes) = (group(before[above].words[word] as Link), 0..0)
            }
            Access::Bucket { above } | Access::Entry { above, .. } => {
                let (Some(leaf), owner) = (node.bucket_leaf(), &before[above]) else { return };
                state.bucket = leaf.fields.read(owner.fields);
                (state.run, state.next_page) = match &level.access {
                    Access::Entry { key, .. } => {
                        (leaf.buckets.find(state.bucket, &gather(&self.binding, key)), u32::MAX)
                    }
                    _ => (&[][..], 0),
                };
                let has_versions = self.starts.is_some() && owner.fields[STATE] & TOUCHED != 0;
                state.changes = if has_versions { leaf.changes.of(owner.row) } else { 0..0 };
                state.unseen = state.changes.clone();
            }
        }
    }

    /// Moves a level to its next row that is in some version of the result, and binds its variables.
    #[inline(always)]
    fn next_row(&mut self, depth: usize) -> bool {
        let (level, nodes) = (&self.route[depth], &self.forest.nodes[..]);
        let wanted = match depth.checked_sub(1) {
            Some(above) => self.states[above].versions,
            None if self.starts.is_some() => BOTH,
            None => LIVE,
        };
        let state = &mut self.states[depth];
        loop {
            steps::step();
            let found = match &nodes[level.node].bucket_leaf() {
                _ if level.stride == 0 && nodes[level.node].frozen().is_none() => {
                    next_in_table(nodes, level, state)
                }
                Some(leaf) => next_in_bucket(nodes, leaf, level, state),
                None => next_in_run(level, state).then_some(BOTH),
            };
            let Some(versions) = found else { return false };
            state.versions = wanted & versions;
            let matches = |check: &Bind| state.words[check.column] == self.binding[check.slot];
            if state.versions != 0 && level.checks.iter().all(matches) {
                bind(&mut self.binding, &level.binds, state.words);
                return true;
            }
            if self.stop.looks_due() {
                return false;
            }
        }
    }

    /// Whether the current tuple is in that version of the result.
    #[inline]
    pub fn is_in(&self, version: Version) -> bool {
        self.states[self.states.len() - 1].versions & version as u32 != 0
    }

    /// The annotation of the current tuple in a version that it is in. The tree must have sums.
    pub fn annotation(&self, version: Version) -> Annotation {
        let Forest { nodes, measures, journal, .. } = self.forest;
        let mut product = Annotation::one(*measures);
        for (level, state) in self.route.iter().zip(&self.states) {
            if let Some(frozen) = nodes[level.node].frozen() {
                product.multiply(frozen.locals.get(state.words[frozen.stride - 1] as usize));
            } else if version == Version::Old && state.fields[STATE] & TOUCHED != 0 {
                product.multiply(
                    journal.annotations[&NodeRow { node: level.node, row: state.row }].lanes(),
                );
            } else {
                product.multiply(local(nodes, level.node, state.row, *measures).lanes());
            }
        }
        product
    }
}

/// The runs that follow the tail of a result, as far as they need no tests either.
#[inline(always)]
fn take_runs<'a, 'b>(
    nodes: &'a [Node],
    route: &'a [Level],
    states: &'b mut [State<'a>],
) -> Option<Runs<'a, 'b>> {
    let [.., outer, last] = route else { return None };
    let (last_depth, outer_depth) = (route.len() - 1, route.len() - 2);
    let inner = match last.access {
        Access::GroupOfEntry { above, word } if above == outer_depth => {
            Inner::Linked { frozen: nodes[last.node].frozen()?, word }
        }
        Access::Bucket { above } => {
            let leaf = nodes[last.node].bucket_leaf()?;
            match leaf.buckets.only_page(states[last_depth].bucket) {
                Some(entries) if above + 1 == outer_depth => Inner::Sibling { leaf, entries },
                Some(entries) if above < outer_depth => Inner::Same(entries),
                _ => return take_entries(nodes, route, states).map(Runs::Last),
            }
        }
        _ => return None,
    };
    if outer.stride == 0 {
        return None;
    }
    let run = std::mem::take(&mut states[outer_depth].run);
    let rows = Tail { rows: run, stride: outer.stride, binds: &outer.binds };
    let more = take_entries(nodes, &route[..last_depth], &mut states[..last_depth]);
    Some(Runs::Outer(Outer { rows, more, inner }))
}

/// The further runs of the last of these levels, if it walks buckets.
#[inline(always)]
fn take_entries<'a, 'b>(
    nodes: &'a [Node],
    levels: &'a [Level],
    states: &'b mut [State<'a>],
) -> Option<Entries<'a, 'b>> {
    let ([.., before, level], [.., owner, state]) = (levels, states) else { return None };
    let Access::Bucket { above } = level.access else { return None };
    let (leaf, bucket) = (nodes[level.node].bucket_leaf()?, state.bucket);
    if leaf.buckets.only_page(bucket).is_none() {
        let next = std::mem::replace(&mut state.next_page, u32::MAX);
        return Some(Entries::Pages(Pages { nodes, node: level.node, leaf, bucket, next }));
    }
    if above + 2 != levels.len() {
        return None;
    }
    let State { queue, queued, .. } = owner;
    let (table, binds) = (&nodes[before.node].table, &before.binds);
    Some(Entries::Owners(Owners { table, binds, leaf, queue, queued }))
}

#[inline(always)]
fn next_in_run(level: &Level, state: &mut State<'_>) -> bool {
    let Some((words, rest)) = state.run.split_at_checked(level.stride) else { return false };
    (state.words, state.run) = (words, rest);
    true
}

/// The versions that the next row is in, which are none if it is to be skipped.
#[inline(always)]
fn next_in_table<'a>(nodes: &'a [Node], level: &Level, state: &mut State<'a>) -> Option<u32> {
    if let (true, &Access::List { keeper, .. }) =
        (state.queued.is_empty() && state.list != 0, &level.access)
    {
        refill(nodes, level.node, keeper, state);
    }
    state.row = state.queue[state.queued.next()?];
    (state.words, state.fields) = nodes[level.node].table.row(state.row);
    Some(match state.fields[STATE] {
        flags if level.unchanged && flags & CHANGED != 0 => 0,
        flags if flags & TOUCHED != 0 => flags & BOTH,
        flags => (flags & LIVE) * BOTH,
    })
}

#[inline(never)]
fn refill(nodes: &[Node], id: NodeId, keeper: NodeId, state: &mut State<'_>) {
    let (lists, earlier) = (&nodes[keeper].lists, state.queue[0]);
    let mut count = 0;
    while state.list != 0 {
        let (block, before) = lists.block(state.list);
        let Some(room) = state.queue.get_mut(count..count + block.len()) else { break };
        room.iter_mut().zip(block).for_each(|(slot, &row)| *slot = RowId(row));
        count += block.len();
        state.list = before;
    }
    lists.prefetch(state.list);
    state.queued = 0..count;
    // An inner list is walked again for each outer row, and is in cache by then.
    if state.queue[0] != earlier {
        warm_rows(nodes, id, &state.queue[..count], None);
    }
}

/// As for a table. The bucket's own entries come first, and then those that the step removed.
#[inline(always)]
fn next_in_bucket<'a>(
    nodes: &'a [Node],
    leaf: &'a BucketLeaf,
    level: &Level,
    state: &mut State<'a>,
) -> Option<u32> {
    let is_start = matches!(level.access, Access::StartEntry);
    if !is_start {
        while state.run.is_empty() && next_page(nodes, leaf, level, state) {}
        if next_in_run(level, state) {
            let is_new =
                !state.changes.is_empty() && leaf.changes.has(state.changes.clone(), state.words);
            return Some(if !is_new {
                BOTH
            } else if level.unchanged {
                0
            } else {
                LIVE
            });
        }
    }
    let change = &leaf.changes.changes[state.unseen.next()?];
    state.words = leaf.changes.entry(change);
    Some(match change.weight > 0 {
        _ if level.unchanged => 0,
        true if is_start => LIVE,
        true => 0,
        false => WAS_LIVE,
    })
}

#[inline(always)]
fn next_page<'a>(
    nodes: &'a [Node],
    leaf: &'a BucketLeaf,
    level: &Level,
    state: &mut State<'a>,
) -> bool {
    let mut pages =
        Pages { nodes, node: level.node, leaf, bucket: state.bucket, next: state.next_page };
    let Some(page) = pages.next() else { return false };
    (state.run, state.next_page) = (page, pages.next);
    true
}

/// The rows of a sorted group that agree with the leading checked columns, by binary search.
fn narrow<'a>(rows: &'a [Word], level: &Level, binding: &[Word]) -> &'a [Word] {
    let leading =
        level.checks.iter().enumerate().take_while(|(position, check)| *position == check.column);
    let prefix: Key = leading.map(|(_, check)| binding[check.slot]).collect();
    let boundary = |is_before: fn(std::cmp::Ordering) -> bool| {
        let (mut low, mut high) = (0, rows.len() / level.stride);
        while low < high {
            steps::step();
            let middle = low.midpoint(high);
            if is_before(rows[middle * level.stride..][..prefix.len()].cmp(&prefix)) {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        low * level.stride
    };
    &rows[boundary(std::cmp::Ordering::is_lt)..boundary(std::cmp::Ordering::is_le)]
}
