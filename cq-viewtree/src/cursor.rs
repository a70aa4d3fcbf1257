//! Walks a route, one result tuple at a time.
//!
//! A live row has a live row in each child, so from the root no loop is ever empty and the delay is
//! constant. The change feed may pass over rows that its own step touched, and no others unless it
//! climbs a scan.

use std::borrow::Cow;

use cq_storage::{RowId, Slot, Word, gather, steps};

use crate::frozen::Frozen;
use crate::node::{CHANGED, Edge, LIVE, Node, STATE, TOUCHED, WAS_LIVE};
use crate::payload::local;
use crate::route::{Access, Level};
use crate::{Annotation, Tree};

/// The result before or after the recorded step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Version {
    /// Before.
    Old = WAS_LIVE,
    /// After; the only one outside a change feed.
    New = LIVE,
}

/// A position in the result, or in the changes of a step. It allocates only when it is made.
#[derive(Debug)]
pub struct Cursor<'a> {
    tree: &'a Tree,
    route: Cow<'a, [Level]>,
    states: Vec<State<'a>>,
    binding: Vec<Word>,
    /// The changed rows still to start from; `None` for the result.
    changes: Option<&'a [(usize, RowId)]>,
    /// Whether the states hold a tuple.
    started: bool,
    /// The rows that the last level still has, if it is static: the innermost loop.
    tail: Tail<'a>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Tail<'a> {
    rows: &'a [Word],
    stride: usize,
    binds: &'a [(usize, usize)],
}

#[derive(Clone, Copy, Debug, Default)]
struct State<'a> {
    /// Dynamic candidates: a single one, those left in the current block, and the list after them.
    single: Option<RowId>,
    block: &'a [u32],
    list: Slot,
    /// Static candidates.
    group: &'a [Word],
    /// The current row's id, and its fields or static words.
    row: RowId,
    fields: &'a [u32],
    words: &'a [Word],
    /// The versions in which the rows down to this level are all live.
    versions: u32,
}

impl<'a> Cursor<'a> {
    pub(crate) fn new(
        tree: &'a Tree,
        route: Cow<'a, [Level]>,
        binding: Vec<Word>,
        changes: Option<&'a [(usize, RowId)]>,
    ) -> Self {
        let mut states = vec![State::default(); route.len()];
        states[0].single = changes.is_none().then_some(RowId(0));
        Self { tree, route, states, binding, changes, started: false, tail: Tail::default() }
    }

    /// The current tuple, as a word per variable. Only the free ones are meaningful.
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
        match *binds {
            [(column, variable)] => self.binding[variable] = rows[column],
            _ => bind(&mut self.binding, binds, rows),
        }
        self.tail.rows = &rows[stride..];
        true
    }

    /// Visits the binding of each remaining tuple. Unlike a loop over `advance`, it keeps the
    /// innermost loop in registers.
    #[inline(always)]
    pub fn for_each(&mut self, mut visit: impl FnMut(&[Word])) {
        while self.advance() {
            let (Tail { mut rows, stride, binds }, binding) =
                (std::mem::take(&mut self.tail), &mut self.binding[..]);
            let single = if let [bind] = binds { Some(*bind) } else { None };
            loop {
                visit(binding);
                match single {
                    _ if rows.is_empty() => break,
                    Some((column, variable)) => binding[variable] = rows[column],
                    None => bind(binding, binds, rows),
                }
                rows = &rows[stride..];
            }
        }
    }

    fn search(&mut self) -> bool {
        let last = self.states.len() - 1;
        let mut depth = if self.started { last } else { 0 };
        loop {
            if self.next_row(depth) {
                if depth == last {
                    self.started = true;
                    self.hand_over(last);
                    return true;
                }
                depth += 1;
                self.open(depth);
            } else if depth > 0 {
                depth -= 1;
            } else if !self.next_change() {
                self.started = false;
                return false;
            }
        }
    }

    /// Lets `advance` take the rest of a static last level by itself.
    #[inline(always)]
    fn hand_over(&mut self, last: usize) {
        if let Cow::Borrowed(route) = self.route
            && !self.states[last].group.is_empty()
            && self.tree.measures.sums == 0
        {
            let stride = self.states[last].words.len();
            self.tail = Tail {
                rows: std::mem::take(&mut self.states[last].group),
                stride,
                binds: &route[last].binds,
            };
        }
    }

    fn next_change(&mut self) -> bool {
        while let Some(&(id, row)) = self.changes.as_mut().and_then(|rows| rows.split_off_first()) {
            if self.tree.nodes[id].table.fields(row)[STATE] & CHANGED != 0 {
                self.route = Cow::Borrowed(&self.tree.routes[id]);
                self.states.fill(State::default());
                self.states[0].single = Some(row);
                return true;
            }
        }
        false
    }

    #[inline(always)]
    fn open(&mut self, depth: usize) {
        let level = &self.route[depth];
        let node = &self.tree.nodes[level.node];
        match level.access {
            Access::Start => {}
            Access::Probe(ref key) => {
                self.states[depth].single = node.table.find(&gather(&self.binding, key))
            }
            Access::List { level, field, .. } => {
                self.states[depth].list = self.states[level].fields[field]
            }
            Access::Group { level: above, link } => {
                let (above, Some(frozen)) = (&self.states[above], &node.frozen) else { return };
                let link = if above.fields.is_empty() {
                    above.words[link] as u32
                } else {
                    above.fields[link]
                };
                let rows = frozen.rows(link);
                self.states[depth].group = if level.checks.is_empty() {
                    rows
                } else {
                    narrow(frozen, rows, &level.checks, &self.binding)
                };
            }
        }
    }

    #[inline(always)]
    fn next_row(&mut self, depth: usize) -> bool {
        let (level, nodes) = (&self.route[depth], &self.tree.nodes[..]);
        let node = &nodes[level.node];
        let wanted = if depth > 0 {
            self.states[depth - 1].versions
        } else if self.changes.is_some() {
            LIVE | WAS_LIVE
        } else {
            LIVE
        };
        let state = &mut self.states[depth];
        loop {
            steps::step();
            if let Some(frozen) = &node.frozen {
                let Some((words, rest)) = state.group.split_at_checked(frozen.stride) else {
                    return false;
                };
                (state.group, state.words, state.fields, state.versions) =
                    (rest, words, &[], wanted);
            } else {
                if let (true, Access::List { keeper, .. }) =
                    (state.block.is_empty() && state.list != 0, &level.access)
                {
                    (state.block, state.list) = nodes[*keeper].lists.block(state.list);
                    nodes[*keeper].lists.prefetch(state.list);
                    warm(nodes, level.node, state.block);
                }
                let Some(row) = state
                    .block
                    .split_off_first()
                    .map(|&row| RowId(row))
                    .or_else(|| state.single.take())
                else {
                    return false;
                };
                (state.row, (state.words, state.fields)) = (row, node.table.row(row));
                let flags = state.fields[STATE];
                state.versions = wanted
                    & if flags & TOUCHED != 0 { flags } else { (flags & LIVE) * (LIVE | WAS_LIVE) };
                if state.versions == 0 || level.unchanged && flags & CHANGED != 0 {
                    continue;
                }
            }
            if level
                .checks
                .iter()
                .all(|&(column, variable)| state.words[column] == self.binding[variable])
            {
                bind(&mut self.binding, &level.binds, state.words);
                return true;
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
        let Tree { nodes, measures, journal, .. } = self.tree;
        let mut product = Annotation::one(*measures);
        for (level, state) in self.route.iter().zip(&self.states) {
            if let Some(frozen) = &nodes[level.node].frozen {
                let (sums, extrema) = frozen.locals.get(state.words[frozen.stride - 1] as usize);
                product.multiply(sums, extrema);
            } else if version == Version::Old && state.fields[STATE] & TOUCHED != 0 {
                let old = &journal.annotations[&(level.node, state.row)];
                product.multiply(&old.sums, &old.extrema);
            } else {
                let own = local(nodes, level.node, state.row, *measures);
                product.multiply(&own.sums, &own.extrema);
            }
        }
        product
    }
}

#[inline(always)]
fn bind(binding: &mut [Word], binds: &[(usize, usize)], row: &[Word]) {
    binds.iter().for_each(|&(column, variable)| binding[variable] = row[column]);
}

/// The rows of a sorted group that agree with the leading checked columns, by binary search.
fn narrow<'a>(
    frozen: &Frozen,
    rows: &'a [Word],
    checks: &[(usize, usize)],
    binding: &[Word],
) -> &'a [Word] {
    let leading =
        checks.iter().enumerate().take_while(|(position, (column, _))| position == column);
    let prefix: cq_storage::Key = leading.map(|(_, &(_, variable))| binding[variable]).collect();
    let boundary = |inclusive: bool| {
        let (mut low, mut high) = (0, rows.len() / frozen.stride);
        while low < high {
            steps::step();
            let middle = low.midpoint(high);
            let order = rows[middle * frozen.stride..][..prefix.len()].cmp(&prefix);
            if order.is_lt() || inclusive && order.is_eq() {
                low = middle + 1
            } else {
                high = middle
            }
        }
        low * frozen.stride
    };
    &rows[boundary(false)..boundary(true)]
}

/// Fetches a block's rows together, and what they lead to, so that the cache misses overlap.
#[inline]
fn warm(nodes: &[Node], id: usize, block: &[u32]) {
    let node = &nodes[id];
    block.iter().for_each(|&row| node.table.prefetch(RowId(row)));
    for (source, down) in node.free_children() {
        let child = &nodes[id - down];
        let field =
            |field: usize| block.iter().map(move |&row| node.table.fields(RowId(row))[field]);
        match (&child.frozen, child.edge) {
            (Some(frozen), _) => {
                field(1 + source).for_each(|link| cq_storage::prefetch(&frozen.data, link as usize))
            }
            (None, Edge::Project { list, .. }) => {
                field(list).for_each(|top| child.lists.prefetch(top));
                for top in field(list).filter(|&top| top != 0) {
                    let (rows, before) = child.lists.block(top);
                    rows.iter().for_each(|&row| child.table.prefetch(RowId(row)));
                    child.lists.prefetch(before);
                }
            }
            _ => {}
        }
    }
}
