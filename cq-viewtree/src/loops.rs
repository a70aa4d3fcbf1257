//! Runs of contiguous rows, which an enumeration walks without tests.

use cq_storage::{Bucket, Word};
use cq_vo::NodeId;

use crate::bucket::BucketLeaf;

use crate::node::Node;
use crate::route::Bind;
use crate::warm::{WARMED_PAGES, warm_pages};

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

/// Copies columns of a row to their slots. One or two is the rule, and gets no loop.
#[inline(always)]
pub(crate) fn bind(binding: &mut [Word], binds: &[Bind], row: &[Word]) {
    match *binds {
        [Bind { column, slot }] => binding[slot] = row[column],
        [first, second] => {
            binding[first.slot] = row[first.column];
            binding[second.slot] = row[second.column];
        }
        _ => {
            for &Bind { column, slot } in binds {
                binding[slot] = row[column];
            }
        }
    }
}
