//! The two innermost loops of an enumeration, over rows that are contiguous and need no tests.

use cq_storage::{Bucket, Word};
use cq_vo::internal::NodeId;

use crate::bucket::BucketLeaf;
use crate::frozen::{Frozen, Link};
use crate::node::Node;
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

    /// For the commonest shapes of result, in which one column varies fastest. Its slot being a
    /// constant lets the visitor do its work on the other columns once for the whole run.
    #[inline(always)]
    pub(crate) fn vary<const WIDTH: usize, const SLOT: usize>(
        self,
        column: usize,
        binding: &[Word],
        visit: &mut impl FnMut(&[Word]),
    ) {
        let mut tuple: [Word; WIDTH] = std::array::from_fn(|slot| binding[slot]);
        self.for_each(
            #[inline(always)]
            |row| {
                tuple[SLOT] = row[column];
                visit(&tuple);
            },
        );
    }
}

/// The loop around the innermost one.
pub(crate) struct Outer<'a> {
    pub(crate) rows: Tail<'a>,
    pub(crate) pages: Option<Pages<'a>>,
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
    Linked {
        frozen: &'a Frozen,
        word: usize,
    },
    Same(&'a [Word]),
}

impl<'a> Outer<'a> {
    /// Binds the next row, and returns the inner rows that go with it.
    #[inline(always)]
    pub(crate) fn next(&mut self, binding: &mut [Word]) -> Option<&'a [Word]> {
        while self.rows.rows.is_empty() {
            self.rows.rows = self.pages.as_mut()?.next()?;
        }
        let Tail { rows, stride, binds } = self.rows;
        self.rows.rows = &rows[stride..];
        bind(binding, binds, rows);
        Some(match self.inner {
            Inner::Same(rows) => rows,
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
        _ => binds.iter().for_each(|&Bind { column, slot }| binding[slot] = row[column]),
    }
}
