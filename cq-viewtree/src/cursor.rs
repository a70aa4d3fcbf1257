//! Walks a route, one result tuple at a time.
//!
//! A live row has a live row in each child, so from the root no loop is ever empty and the delay is
//! constant. The change feed may pass over rows that its own step touched, and no others unless it
//! climbs a scan.

use std::borrow::Cow;

use cq_storage::{Key, RowId, Slot, Word, gather, steps};

use crate::frozen::Frozen;
use crate::node::{CHANGED, LIVE, STATE, TOUCHED, WAS_LIVE};
use crate::payload::local;
use crate::route::{Access, Level};
use crate::warm::{WARMED, warm, warm_changes};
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
    /// The level that is to move next.
    resume: usize,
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
    /// The first row of the block that was last fetched.
    warmed: u32,
    /// Static candidates.
    group: &'a [Word],
    /// The current row's id, and its fields or static words.
    row: RowId,
    fields: &'a [u32],
    words: &'a [Word],
    /// The versions in which the rows down to this level are all live.
    versions: u32,
}

impl State<'_> {
    #[inline(always)]
    fn link(&self, at: usize) -> u32 {
        if self.fields.is_empty() { self.words[at] as u32 } else { self.fields[at] }
    }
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
        Self { tree, route, states, binding, changes, resume: 0, tail: Tail::default() }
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
            return self.next_in_block() || self.search();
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

    /// The innermost loop if the last level is dynamic. A row that is listed and untouched is live in
    /// both versions; any other is left to `search`.
    #[inline(always)]
    fn next_in_block(&mut self) -> bool {
        let ([.., above, state], Some(level)) = (&mut self.states[..], self.route.last()) else {
            return false;
        };
        let [row, ref rest @ ..] = *state.block else { return false };
        let (words, fields) = self.tree.nodes[level.node].table.row(RowId(row));
        if fields[STATE] & (LIVE | TOUCHED) != LIVE || !level.checks.is_empty() {
            return false;
        }
        steps::step();
        (state.block, state.row, state.fields, state.versions) =
            (rest, RowId(row), fields, above.versions);
        bind(&mut self.binding, &level.binds, words);
        true
    }

    fn search(&mut self) -> bool {
        let last = self.states.len() - 1;
        let mut depth = self.resume;
        loop {
            if self.next_row(depth) {
                if depth == last || depth + 1 == last && self.take_tail(last) {
                    self.resume = depth;
                    return true;
                }
                depth += 1;
                self.open(depth);
            } else if depth > 0 {
                depth -= 1;
            } else if !self.next_change() {
                self.resume = 0;
                return false;
            }
        }
    }

    /// If the last level is static, binds its first row and leaves the rest to `advance`.
    #[inline(always)]
    fn take_tail(&mut self, last: usize) -> bool {
        let Cow::Borrowed(route) = self.route else { return false };
        let Level { node, access: Access::Group { level, link }, ref binds, .. } = route[last]
        else {
            return false;
        };
        let (Some(frozen), 0) = (&self.tree.nodes[node].frozen, self.tree.measures.sums) else {
            return false;
        };
        let rows = frozen.rows(self.states[level].link(link));
        bind(&mut self.binding, binds, rows);
        self.states[last].versions = self.states[last - 1].versions;
        self.tail = Tail { rows: &rows[frozen.stride..], stride: frozen.stride, binds };
        true
    }

    fn next_change(&mut self) -> bool {
        while let Some(changes @ [(id, row), rest @ ..]) = self.changes {
            let (id, row) = (*id, *row);
            if changes.len() % WARMED == 0 {
                warm_changes(&self.tree.nodes, &changes[..WARMED]);
            }
            self.changes = Some(rest);
            if self.tree.nodes[id].table.fields(row)[STATE] & CHANGED != 0 {
                self.route = Cow::Borrowed(&self.tree.routes[id]);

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
                self.states[depth].single = match key[..] {
                    _ if level.node + 1 == self.tree.nodes.len() => Some(RowId(0)),
                    [variable] => node.table.find(&[self.binding[variable]]),
                    _ => node.table.find(&gather(&self.binding, key)),
                }
            }
            Access::List { level, field, .. } => {
                self.states[depth].list = self.states[level].fields[field]
            }
            Access::Group { level: above, link } => {
                let Some(frozen) = &node.frozen else { return };
                let rows = frozen.rows(self.states[above].link(link));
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
                    // An inner list is walked again for each outer row, and is in cache by then.
                    if std::mem::replace(&mut state.warmed, state.block[0]) != state.block[0] {
                        warm(nodes, level.node, state.block, None);
                    }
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
    let prefix: Key = leading.map(|(_, &(_, variable))| binding[variable]).collect();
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
