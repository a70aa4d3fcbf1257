//! The fast path for listing a whole result.
//!
//! The cursor's search finds a tuple. This takes over the two innermost loops from there, for as long
//! as their rows are contiguous and need no tests, and then hands back to the search.

use std::borrow::Cow;
use std::ops::Range;

use cq_storage::{RowId, Table, Word};

use super::{Cursor, LevelState, NO_PAGE};
use crate::bucket::BucketLeaf;
use crate::frozen::{Frozen, Link};
use crate::loops::{Pages, Tail, bind};
use crate::node::{LIVE, Node, STATE};
use crate::route::{Access, Bind, Level};
use crate::warm::{WORDS_PER_LINE, warm_words};

impl Cursor<'_> {
    /// Visits the first `width` slots of each remaining tuple. Unlike a loop over `advance`, it keeps
    /// the two innermost loops in registers.
    #[inline(always)]
    pub fn for_each(&mut self, width: usize, mut visit: impl FnMut(&[Word])) {
        while self.advance() {
            visit(&self.binding[..width]);
            let mut inner = std::mem::take(&mut self.tail);
            // A change feed has to test the versions of the outer rows, so it leaves those to the search.
            let mut runs = match (&self.route, &self.starts) {
                (Cow::Borrowed(route), None) if inner.stride > 0 => {
                    take_runs(&self.data.nodes, route, &mut self.states)
                }
                _ => None,
            };
            let binding = &mut self.binding[..];
            loop {
                inner.visit_tuples(width, binding, &mut visit);
                let Some(next) = runs.as_mut().and_then(|runs| runs.next(binding)) else { break };
                inner.rows = next;
            }
        }
    }
}

impl Tail<'_> {
    /// Visits the first `width` slots of the tuple that each row completes.
    #[inline(always)]
    fn visit_tuples(self, width: usize, binding: &mut [Word], visit: &mut impl FnMut(&[Word])) {
        match *self.binds {
            [Bind { column, slot: 1 }] if width == 2 => {
                self.vary::<2, 1, 1>([column], binding, visit);
            }
            [Bind { column, slot: 1 }] if width == 3 => {
                self.vary::<3, 1, 1>([column], binding, visit);
            }
            [Bind { column, slot: 2 }] if width == 3 => {
                self.vary::<3, 2, 1>([column], binding, visit);
            }
            [Bind { column, slot: 3 }] if width == 4 => {
                self.vary::<4, 3, 1>([column], binding, visit);
            }
            [first, second] if (first.slot, second.slot, width) == (1, 2, 3) => {
                self.vary::<3, 1, 2>([first.column, second.column], binding, visit);
            }
            _ => self.for_each(
                #[inline(always)]
                |row| {
                    bind(binding, self.binds, row);
                    visit(&binding[..width]);
                },
            ),
        }
    }

    /// For the commonest shapes of result, in which only the slots from `FIRST` on vary, one for each
    /// of `columns`. Slots that are constants keep the tuple in registers, and let the visitor do its
    /// work on the other columns once for the whole run.
    #[inline(always)]
    fn vary<const WIDTH: usize, const FIRST: usize, const COUNT: usize>(
        self,
        columns: [usize; COUNT],
        binding: &[Word],
        visit: &mut impl FnMut(&[Word]),
    ) {
        let mut tuple: [Word; WIDTH] = std::array::from_fn(|slot| binding[slot]);
        self.for_each(
            #[inline(always)]
            |row| {
                for (slot, column) in (FIRST..).zip(columns) {
                    tuple[slot] = row[column];
                }
                visit(&tuple);
            },
        );
    }
}

/// The runs that follow the tail of a result, as far as they need no tests either.
#[inline(always)]
fn take_runs<'a, 'b>(
    nodes: &'a [Node],
    route: &'a [Level],
    states: &'b mut [LevelState<'a>],
) -> Option<Runs<'a, 'b>> {
    let [.., outer, last] = route else { return None };
    let last_depth = route.len() - 1;
    let outer_depth = route.len() - 2;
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
    // The rows of a table are not contiguous.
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
    states: &'b mut [LevelState<'a>],
) -> Option<Entries<'a, 'b>> {
    let ([.., before, level], [.., owner, state]) = (levels, states) else { return None };
    let Access::Bucket { above } = level.access else { return None };
    let leaf = nodes[level.node].bucket_leaf()?;
    let bucket = state.bucket;
    if leaf.buckets.only_page(bucket).is_none() {
        let next = std::mem::replace(&mut state.next_page, NO_PAGE);
        return Some(Entries::Pages(Pages { nodes, node: level.node, leaf, bucket, next }));
    }
    // Only owners at the level just before can move on without the search.
    if above + 2 != levels.len() {
        return None;
    }
    let LevelState { queue, queued, .. } = owner;
    let table = &nodes[before.node].table;
    let binds = &before.binds;
    Some(Entries::Owners(Owners { table, binds, leaf, queue, queued }))
}

/// What gives the innermost loop its runs of rows, without a search.
enum Runs<'a, 'b> {
    /// The last level itself.
    Last(Entries<'a, 'b>),
    /// The level before it.
    Outer(Outer<'a, 'b>),
}

impl<'a> Runs<'a, '_> {
    #[inline(always)]
    fn next(&mut self, binding: &mut [Word]) -> Option<&'a [Word]> {
        match self {
            Self::Last(entries) => entries.next(binding),
            Self::Outer(outer) => outer.next(binding),
        }
    }
}

/// The further runs of a level in buckets. Each is too short to be worth a search.
enum Entries<'a, 'b> {
    /// The other pages of a large bucket.
    Pages(Pages<'a>),
    /// The small buckets of the next owners.
    Owners(Owners<'a, 'b>),
}

impl<'a> Entries<'a, '_> {
    #[inline(always)]
    fn next(&mut self, binding: &mut [Word]) -> Option<&'a [Word]> {
        match self {
            Self::Pages(pages) => pages.next(),
            Self::Owners(owners) => owners.next(binding),
        }
    }
}

/// Rows of a table that have been fetched, each with its bucket in a leaf.
struct Owners<'a, 'b> {
    table: &'a Table,
    binds: &'a [Bind],
    leaf: &'a BucketLeaf,
    queue: &'b [RowId],
    /// The part of the queue that is left.
    queued: &'b mut Range<usize>,
}

impl<'a> Owners<'a, '_> {
    /// The next row's entries in a leaf. A row that is not live, or whose bucket is large, is left to
    /// the search.
    #[inline(always)]
    fn peek(&self, leaf: &'a BucketLeaf) -> Option<&'a [Word]> {
        let fields = self.table.fields(*self.queue[self.queued.clone()].first()?);
        if fields[STATE] & LIVE == 0 {
            return None;
        }
        leaf.buckets.only_page(leaf.fields.read(fields))
    }

    /// Binds the next row, and returns its entries.
    #[inline(always)]
    fn next(&mut self, binding: &mut [Word]) -> Option<&'a [Word]> {
        let entries = self.peek(self.leaf)?;
        bind(binding, self.binds, self.table.key(self.queue[self.queued.next()?]));
        Some(entries)
    }
}

/// The loop around the innermost one.
struct Outer<'a, 'b> {
    rows: Tail<'a>,
    more: Option<Entries<'a, 'b>>,
    inner: Inner<'a>,
}

/// What the innermost loop goes through, for a row of the loop around it.
enum Inner<'a> {
    /// The group that the row links to in this word.
    Linked { frozen: &'a Frozen, word: usize },
    /// The same entries for every row.
    Same(&'a [Word]),
    /// Likewise, for as long as the rows have the same owner.
    Sibling { leaf: &'a BucketLeaf, entries: &'a [Word] },
}

impl<'a> Outer<'a, '_> {
    /// Binds the next row, and returns the inner rows that go with it.
    #[inline(always)]
    fn next(&mut self, binding: &mut [Word]) -> Option<&'a [Word]> {
        while self.rows.rows.is_empty() {
            let more = self.more.as_mut()?;
            if let (Entries::Owners(owners), Inner::Sibling { leaf, entries }) =
                (&*more, &mut self.inner)
            {
                *entries = owners.peek(leaf)?;
            }
            self.rows.rows = more.next(binding)?;
        }
        let Tail { rows, stride, binds } = self.rows;
        self.rows.rows = &rows[stride..];
        bind(binding, binds, rows);
        Some(match self.inner {
            Inner::Same(entries) | Inner::Sibling { entries, .. } => entries,
            Inner::Linked { frozen, word } => {
                let group = frozen.rows(rows[word] as Link);
                // Groups are likely to be of a size, and a long one outlasts the wait for the next.
                if group.len() > WORDS_PER_LINE
                    && let Some(&next) = rows.get(stride + word)
                {
                    warm_words(frozen.rows(next as Link));
                }
                group
            }
        })
    }
}
