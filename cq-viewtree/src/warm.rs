//! Asks for the memory that enumeration is about to read.

use cq_storage::{Bucket, RowId, Word, prefetch};
use cq_vo::NodeId;

use crate::frozen::Link;
use crate::node::{Edge, Form, Node, support_field};

/// Rows whose surroundings are fetched together.
pub(crate) const WARMED: usize = 32;
pub(crate) const WARMED_PAGES: u32 = 8;
pub(crate) const WORDS_PER_LINE: usize = 8;

/// Fetches some rows of a table, and then what they lead to, so that the cache misses overlap. The
/// child `except` will not be visited.
pub(crate) fn warm_rows(nodes: &[Node], id: NodeId, rows: &[RowId], except: Option<NodeId>) {
    let node = &nodes[id];
    let fields = || rows.iter().map(|&row| node.table.fields(row));
    let children = || node.free_children().filter(|child| Some(child.node) != except);
    for &row in rows {
        node.table.prefetch(row);
    }
    for child in children() {
        let below = &nodes[child.node];
        match (&below.form, below.edge) {
            (Form::Frozen(frozen), _) => {
                fields().for_each(|fields| frozen.prefetch(fields[support_field(child.source)]));
            }
            (Form::Buckets(leaf), _) => {
                fields()
                    .filter_map(|fields| leaf.buckets.page(leaf.fields.read(fields), 0))
                    .for_each(warm_words);
            }
            (_, Edge::Probe { list, .. }) => {
                fields().for_each(|fields| below.lists.prefetch(fields[list]));
            }
            _ => {}
        }
    }
    // By now the first of those have arrived.
    for child in children() {
        let below = &nodes[child.node];
        match (&below.form, below.edge) {
            (Form::Buckets(leaf), _) => {
                let pages =
                    || fields().filter_map(|fields| leaf.buckets.page(leaf.fields.read(fields), 0));
                warm_links(nodes, child.node, || {
                    pages().flat_map(|page| page.chunks_exact(leaf.buckets.stride()))
                });
            }
            (Form::Table, Edge::Probe { list, .. }) => {
                for top in fields().map(|fields| fields[list]).filter(|&top| top != 0) {
                    let (rows, before) = below.lists.block(top);
                    rows.iter().for_each(|&row| below.table.prefetch(RowId(row)));
                    below.lists.prefetch(before);
                }
            }
            _ => {}
        }
    }
}

/// Fetches what the next pages of a large bucket link to, and the pages after those.
#[inline(never)]
pub(crate) fn warm_pages(nodes: &[Node], id: NodeId, bucket: Bucket, first: u32) {
    let Some(leaf) = nodes[id].bucket_leaf() else { return };
    let pages = |from: u32| {
        (from..from + WARMED_PAGES).map_while(|number| leaf.buckets.page(bucket, number))
    };
    if first == 0 {
        pages(0).for_each(warm_words);
    }
    pages(first + WARMED_PAGES).for_each(warm_words);
    warm_links(nodes, id, || {
        pages(first).flat_map(|page| page.chunks_exact(leaf.buckets.stride()))
    });
}

/// Fetches some words, as far as the processor would not see the pattern by itself.
#[inline(always)]
pub(crate) fn warm_words(words: &[Word]) {
    let words = &words[..words.len().min(16 * WORDS_PER_LINE)];
    for line in (0..words.len()).step_by(WORDS_PER_LINE) {
        prefetch(words, line);
    }
    prefetch(words, words.len().wrapping_sub(1));
}

/// Fetches the static groups that some entries of a leaf link to.
#[inline(always)]
pub(crate) fn warm_links<'a, I: Iterator<Item = &'a [Word]>>(
    nodes: &[Node],
    id: NodeId,
    entries: impl Fn() -> I,
) {
    let node = &nodes[id];
    for (word, child) in (node.columns.len() - node.key..).zip(node.free_children()) {
        if let Some(frozen) = nodes[child.node].frozen().filter(|frozen| !frozen.inlined) {
            entries().for_each(|entry| frozen.prefetch(entry[word] as Link));
        }
    }
}
