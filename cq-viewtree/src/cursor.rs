//! Walks a route, one result tuple at a time.
//!
//! A live row has a live row in each child, so from the root no loop is ever empty and the delay is
//! constant. The change feed may pass over rows that its own step touched, and no others unless it
//! climbs a scan.

mod listing;

use std::borrow::Cow;
use std::ops::Range;

use cq_storage::{Bucket, Key, RowId, Slot, Stop, Word, gather, steps};
use cq_vo::NodeId;
use smallvec::SmallVec;

use crate::annotation::{Annotation, Lanes, Product};
use crate::bucket::BucketLeaf;
use crate::data::TreeData;
use crate::frozen::Link;
use crate::journal::NodeRow;
use crate::loops::{Pages, Tail, bind};
use crate::node::{CHANGED, Form, Node, STATE, TOUCHED};
use crate::route::{Access, Bind, Level};
use crate::value::multiply_by_local;
use crate::version::{Version, Versions};
use crate::warm::{WARMED, warm_links, warm_rows};

/// A page number beyond the end of every bucket.
const NO_PAGE: u32 = u32::MAX;

/// A position in the result, or in the changes of a step. It allocates only when it is made.
#[derive(Debug)]
pub struct Cursor<'a> {
    data: &'a TreeData,
    route: Cow<'a, [Level]>,
    states: Vec<LevelState<'a>>,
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
struct LevelState<'a> {
    /// The current row: its id and fields if it is in a table, and its words.
    row: RowId,
    fields: &'a [u32],
    words: &'a [Word],
    /// The versions in which the rows down to this level are all live.
    versions: Versions,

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

impl LevelState<'_> {
    /// Makes this row of a table the only candidate.
    #[inline(always)]
    fn only(&mut self, row: Option<RowId>) {
        self.queue[0] = row.unwrap_or_default();
        self.queued = 0..usize::from(row.is_some());
        self.list = 0;
    }
}

impl<'a> Cursor<'a> {
    /// Over the result, by a route from the root.
    pub(crate) fn rows(data: &'a TreeData, route: Cow<'a, [Level]>, binding: Vec<Word>) -> Self {
        let mut states = vec![LevelState::default(); route.len()];
        states[0].only(Some(RowId(0)));
        Self {
            data,
            route,
            states,
            binding,
            starts: None,
            resume: 0,
            tail: Tail::default(),
            stop: Stop::default(),
        }
    }

    /// Over the changes, given the route from each node. The last is the root's, and none is longer.
    pub(crate) fn changes(
        data: &'a TreeData,
        routes: &'a [Vec<Level>],
        binding: Vec<Word>,
    ) -> Self {
        let mut cursor = Self::rows(data, Cow::Borrowed(&routes[routes.len() - 1]), binding);
        cursor.states[0].only(None);
        cursor.starts =
            Some(Starts { routes, rows: &data.journal.changed, leaf: NodeId(0), entry: 0 });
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
        steps::tick();
        bind(&mut self.binding, binds, rows);
        self.tail.rows = &rows[stride..];
        true
    }

    /// Runs the nested loops, one per level, until the innermost has a row.
    fn search(&mut self) -> bool {
        let mut depth = self.resume;
        loop {
            if self.next_row(depth) {
                if depth + 1 == self.route.len() {
                    self.resume = depth;
                    self.take_tail(depth);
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
        // The tail outlives this borrow of the cursor, so it cannot refer to a route that the cursor owns.
        let Cow::Borrowed(route) = self.route else { return };
        let state = &mut self.states[last];
        let level = &route[last];
        if level.stride > 0 && state.changes.is_empty() && self.data.measures.sums == 0 {
            self.tail = Tail {
                rows: std::mem::take(&mut state.run),
                stride: level.stride,
                binds: &level.binds,
            };
        }
    }

    /// Sets out from the next changed row or entry, if there is one.
    fn next_start(&mut self) -> bool {
        self.start_at_row() || self.start_at_entry()
    }

    fn start_at_row(&mut self) -> bool {
        let Some(starts) = &mut self.starts else { return false };
        let [first, rest @ ..] = starts.rows else { return false };
        if starts.rows.len() % WARMED == 0 {
            let same = starts.rows[..WARMED].iter().filter(|other| other.node == first.node);
            let rows: SmallVec<[RowId; WARMED]> = same.map(|other| other.row).collect();
            warm_rows(&self.data.nodes, first.node, &rows, None);
        }
        starts.rows = rest;
        self.route = Cow::Borrowed(&starts.routes[first.node]);
        self.states[0].only(Some(first.row));
        true
    }

    fn start_at_entry(&mut self) -> bool {
        let Some(starts) = &mut self.starts else { return false };
        let nodes = &self.data.nodes;
        while let Some(node) = nodes.get(starts.leaf.0) {
            if let Some(BucketLeaf { changes, .. }) = node.bucket_leaf()
                && let rest @ [change, ..] = &changes.changes[starts.entry..]
            {
                if starts.entry % WARMED == 0
                    && let Some(parent) = node.parent
                {
                    let next = &rest[..rest.len().min(WARMED)];
                    warm_links(nodes, starts.leaf, || {
                        next.iter().map(|change| changes.entry(change))
                    });
                    let owners: SmallVec<[RowId; WARMED]> =
                        next.iter().map(|change| change.owner).collect();
                    warm_rows(nodes, parent, &owners, Some(starts.leaf));
                }
                // The route from an entry has its owner first, and the entry second.
                self.route = Cow::Borrowed(&starts.routes[starts.leaf]);
                self.states[0].only(Some(change.owner));
                self.states[1].changes = starts.entry..starts.entry + 1;
                starts.entry += 1;
                return true;
            }
            starts.leaf = NodeId(starts.leaf.0 + 1);
            starts.entry = 0;
        }
        false
    }

    /// Finds the candidates of a level, under the current rows of those before it.
    #[inline(always)]
    fn open(&mut self, depth: usize) {
        let level = &self.route[depth];
        let (before, [state, ..]) = self.states.split_at_mut(depth) else {
            unreachable!("each level has a state")
        };
        let node = &self.data.nodes[level.node];
        let group = |link: Link| {
            let rows = node.frozen().map_or(&[][..], |frozen| frozen.rows(link));
            if level.checks.is_empty() { rows } else { narrow(rows, level, &self.binding) }
        };
        match level.access {
            Access::Start => {}
            Access::StartEntry => state.unseen = state.changes.clone(),
            Access::Row(ref key) if key.is_empty() && node.parent.is_none() => {
                state.only(Some(RowId(0)));
            }
            Access::Row(ref key) => state.only(node.table.find(&gather(&self.binding, key))),
            Access::List { above, field, .. } => {
                state.queued = 0..0;
                state.list = before[above].fields[field];
            }
            Access::GroupOfRow { above, field } => {
                state.run = group(before[above].fields[field]);
                state.changes = 0..0;
            }
            Access::GroupOfEntry { above, word } => {
                state.run = group(before[above].words[word] as Link);
                state.changes = 0..0;
            }
            Access::Bucket { above } | Access::Entry { above, .. } => {
                let leaf = node.bucket_leaf().expect("the route has found it in buckets");
                let owner = &before[above];
                state.bucket = leaf.fields.read(owner.fields);
                if let Access::Entry { key, .. } = &level.access {
                    state.run = leaf.buckets.find(state.bucket, &gather(&self.binding, key));
                    state.next_page = NO_PAGE;
                } else {
                    state.run = &[];
                    state.next_page = 0;
                }
                // A change to a bucket touches its owner, so the others are spared the search.
                let has_versions = self.starts.is_some() && owner.fields[STATE] & TOUCHED != 0;
                state.changes = if has_versions { leaf.changes.of(owner.row) } else { 0..0 };
                state.unseen = state.changes.clone();
            }
        }
    }

    /// Moves a level to its next row that is in some version of the result, and binds its variables.
    #[inline(always)]
    fn next_row(&mut self, depth: usize) -> bool {
        let level = &self.route[depth];
        let nodes = &self.data.nodes[..];
        let wanted = match depth.checked_sub(1) {
            Some(above) => self.states[above].versions,
            None if self.starts.is_some() => Versions::BOTH,
            None => Versions::NEW,
        };
        let state = &mut self.states[depth];
        loop {
            steps::tick();
            let found = match &nodes[level.node].form {
                Form::Table | Form::Transient => next_in_table(nodes, level, state),
                Form::Buckets(leaf) => next_in_bucket(nodes, leaf, level, state),
                Form::Frozen(_) => next_in_run(level, state).then_some(Versions::BOTH),
            };
            let Some(versions) = found else { return false };
            state.versions = wanted.intersection(versions);
            let matches = |check: &Bind| state.words[check.column] == self.binding[check.slot];
            if state.versions != Versions::NONE && level.checks.iter().all(matches) {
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
        self.states[self.route.len() - 1].versions.contains(version)
    }

    /// The annotation of the current tuple in a version that it is in. The tree must have sums. `scratch` has all
    /// lanes, and holds the annotation if it is not stored as it is.
    #[inline(always)]
    pub fn annotation<'b>(&'b self, version: Version, scratch: &'b mut Annotation) -> Lanes<'b> {
        let TreeData { nodes, journal, .. } = self.data;
        let mut product = Product::new(scratch);
        for (level, state) in self.route.iter().zip(&self.states) {
            let node = &nodes[level.node];
            if let Some(frozen) = node.frozen() {
                // A static row ends in its number.
                product.multiply(frozen.locals.get(state.words[frozen.stride - 1] as usize));
            } else if !node.has_local_sources {
                // Its annotation is one.
            } else if version == Version::Old && state.fields[STATE] & TOUCHED != 0 {
                product.multiply(journal.old_annotation(node, state.fields));
            } else {
                multiply_by_local(&mut product, nodes, level.node, state.row);
            }
        }
        product.finish()
    }
}

#[inline(always)]
fn next_in_run(level: &Level, state: &mut LevelState<'_>) -> bool {
    let Some((words, rest)) = state.run.split_at_checked(level.stride) else { return false };
    state.words = words;
    state.run = rest;
    true
}

/// The versions that the next row is in, which are none if it is to be skipped.
#[inline(always)]
fn next_in_table<'a>(
    nodes: &'a [Node],
    level: &Level,
    state: &mut LevelState<'a>,
) -> Option<Versions> {
    if state.queued.is_empty()
        && state.list != 0
        && let Access::List { keeper, .. } = level.access
    {
        refill(nodes, level.node, keeper, state);
    }
    state.row = state.queue[state.queued.next()?];
    (state.words, state.fields) = nodes[level.node].table.row(state.row);
    let flags = state.fields[STATE];
    let is_skipped = level.skips_changed && flags & CHANGED != 0;
    Some(if is_skipped { Versions::NONE } else { Versions::of_row(flags) })
}

/// Queues as many blocks of the list as fit, and asks the memory for their rows.
#[inline(never)]
fn refill(nodes: &[Node], id: NodeId, keeper: NodeId, state: &mut LevelState<'_>) {
    let lists = &nodes[keeper].lists;
    let earlier = state.queue[0];
    let mut count = 0;
    while state.list != 0 {
        let (block, before) = lists.block(state.list);
        let Some(room) = state.queue.get_mut(count..count + block.len()) else { break };
        for (slot, &row) in room.iter_mut().zip(block) {
            *slot = RowId(row);
        }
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
    state: &mut LevelState<'a>,
) -> Option<Versions> {
    let is_start = matches!(level.access, Access::StartEntry);
    if !is_start {
        while state.run.is_empty() && next_page(nodes, leaf, level, state) {}
        if next_in_run(level, state) {
            let is_new =
                !state.changes.is_empty() && leaf.changes.has(state.changes.clone(), state.words);
            return Some(if !is_new {
                Versions::BOTH
            } else if level.skips_changed {
                Versions::NONE
            } else {
                Versions::NEW
            });
        }
    }
    let change = &leaf.changes.changes[state.unseen.next()?];
    state.words = leaf.changes.entry(change);
    Some(if level.skips_changed {
        Versions::NONE
    } else if change.weight < 0 {
        Versions::OLD
    } else if is_start {
        Versions::NEW
    } else {
        // An added entry is in the bucket, and has been listed from there.
        Versions::NONE
    })
}

#[inline(always)]
fn next_page<'a>(
    nodes: &'a [Node],
    leaf: &'a BucketLeaf,
    level: &Level,
    state: &mut LevelState<'a>,
) -> bool {
    let mut pages =
        Pages { nodes, node: level.node, leaf, bucket: state.bucket, next: state.next_page };
    let Some(page) = pages.next() else { return false };
    state.run = page;
    state.next_page = pages.next;
    true
}

/// The rows of a sorted group that agree with the leading checked columns, by binary search.
fn narrow<'a>(rows: &'a [Word], level: &Level, binding: &[Word]) -> &'a [Word] {
    let leading =
        level.checks.iter().enumerate().take_while(|(position, check)| *position == check.column);
    let prefix: Key = leading.map(|(_, check)| binding[check.slot]).collect();
    let boundary = |is_before: fn(std::cmp::Ordering) -> bool| {
        let mut low = 0;
        let mut high = rows.len() / level.stride;
        while low < high {
            steps::tick();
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
