//! The two innermost loops of an enumeration, over rows that are contiguous and need no tests.

use std::ops::Range;

use cq_storage::{Bucket, RowId, Table, Word};
use cq_vo::internal::NodeId;

use crate::bucket::BucketLeaf;
use crate::frozen::{Frozen, Link};
use crate::node::{LIVE, Node, STATE};
use crate::route::Bind;
use crate::warm::{WARMED_PAGES, warm_pages, warm_words};

/// Contiguous rows, and the variables that they bind.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tail<'a> {
    pub(crate) rows: &'a [Word],
    pub(crate) stride: usize,
    pub(crate) binds: &'a [Bind],
}

impl Tail<'_> {
    #[inline(always)]
    pub(crate) fn for_each(self, mut visit: impl FnMut(&[Word])) {
        let mut rows = self.rows;
        while !rows.is_empty() {
            visit(rows);
            rows = &rows[self.stride..];
        }
    }

    /// For the commonest shapes of result, in which only the slots from `FIRST` on vary, one for each
    /// of `columns`. Slots that are constants keep the tuple in registers, and let the visitor do its
    /// work on the other columns once for the whole run.
    #[inline(always)]
    pub(crate) fn vary<const WIDTH: usize, const FIRST: usize, const COUNT: usize>(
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

/// What gives the innermost loop its runs of rows, without a search.
pub(crate) enum Runs<'a, 'b> {
    /// The last level itself.
    Last(Entries<'a, 'b>),
    /// The level before it.
    Outer(Outer<'a, 'b>),
}

impl<'a> Runs<'a, '_> {
    #[inline(always)]
    pub(crate) fn next(&mut self, binding: &mut [Word]) -> Option<&'a [Word]> {
        match self {
            Self::Last(entries) => entries.next(binding),
            Self::Outer(outer) => outer.next(binding),
        }
    }
}

/// The further runs of a level in buckets. Each is too short to be worth a search.
pub(crate) enum Entries<'a, 'b> {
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
pub(crate) struct Owners<'a, 'b> {
    pub(crate) table: &'a Table,
    pub(crate) binds: &'a [Bind],
    pub(crate) leaf: &'a BucketLeaf,
    pub(crate) queue: &'b [RowId],
    /// The part of the queue that is left.
    pub(crate) queued: &'b mut Range<usize>,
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
pub(crate) struct Outer<'a, 'b> {
    pub(crate) rows: Tail<'a>,
    pub(crate) more: Option<Entries<'a, 'b>>,
    pub(crate) inner: Inner<'a>,
}

/// The pages of a bucket, from some page on.
pub(crate) struct Pages<'a> {
    pub(crate) nodes: &'a [Node],
    pub(crate) node: NodeId,
    pub(crate) leaf: &'a BucketLeaf,
    pub(crate) bucket: Bucket,
    pub(crate) next: u32,
}

impl<'a> Pages<'a> {
    #[inline(always)]
    pub(crate) fn next(&mut self) -> Option<&'a [Word]> {
        let page = self.leaf.buckets.page(self.bucket, self.next)?;
        if self.next.is_multiple_of(WARMED_PAGES)
            && self.leaf.buckets.only_page(self.bucket).is_none()
        {
            warm_pages(self.nodes, self.node, self.bucket, self.next);
        }
        self.next += 1;
        Some(page)
    }
}

/// What the innermost loop goes through, for a row of the loop around it.
pub(crate) enum Inner<'a> {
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
                if let (true, Some(&next)) = (group.len() > 8, rows.get(stride + word)) {
                    warm_words(frozen.rows(next as Link));
                }
                group
            }
        })
    }
}

#[inline(always)]
pub(crate) fn bind(binding: &mut [Word], binds: &[Bind], row: &[Word]) {
    match *binds {
        [Bind { column, slot }] => binding[slot] = row[column],
        [first, second] => {
            binding[first.slot] = row[first.column];
            binding[second.slot] = row[second.column];
        }
        _ => binds.iter().for_each(|&Bind { column, slot }| binding[slot] = row[column]),
    }
}
