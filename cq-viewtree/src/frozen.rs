//! A loaded static view: grouped by key, contiguous, and without counts.

use cq_storage::{RowId, Table, Word};
use rayon::prelude::*;

use crate::annotation::Annotations;
use crate::node::{LIVE, Node, STATE};
use crate::payload::{count, local};
use crate::{Annotation, BLOCK, Measures};

/// A group's place in [`Frozen::data`]. Never 0, so that 0 can mean "no group".
pub(crate) type Link = u32;

#[derive(Debug)]
pub(crate) struct Frozen {
    /// Just before each link, a header: the number of rows, and above it the group's number. Then,
    /// for a free node, the rows in sorted order: the columns beyond the key, a link per free child,
    /// and if there are sums the row's number.
    pub(crate) data: Vec<Word>,
    pub(crate) stride: usize,
    /// Per group: the count if the node is free, else the sum of the rows' annotations.
    totals: Annotations,
    /// Per row of a free node.
    pub(crate) locals: Annotations,
}

impl Node {
    /// In a frozen node, the link of the group with this key, or 0.
    #[inline(always)]
    pub(crate) fn link(&self, key: &[Word]) -> Link {
        self.table.find(key).map_or(0, |row| self.table.fields(row)[1])
    }

    /// In a frozen node, every key with its link.
    pub(crate) fn groups(&self) -> impl Iterator<Item = (&[Word], Link)> {
        self.table.rows().map(|row| (self.table.key(row), self.table.fields(row)[1]))
    }
}

impl Frozen {
    /// Freezes the live rows of the last node, whose children are frozen. Also returns the table
    /// that the node has from now on: the groups' keys, with the link in field 1.
    pub(crate) fn new(nodes: &[Node], measures: Measures) -> (Self, Table) {
        let id = nodes.len() - 1;
        let node = &nodes[id];
        let table = &node.table;
        let children: Vec<usize> = node.free_children().map(|(source, _)| source).collect();
        let stride = if node.is_free() {
            node.columns.len() - node.key + children.len() + usize::from(measures.sums > 0)
        } else {
            0
        };

        // With the first two words at hand, most comparisons need not fetch the rows.
        let live = table.rows().filter(|&row| table.fields(row)[STATE] & LIVE != 0);
        let start =
            |row: RowId| [0, 1].map(|column| table.key(row).get(column).copied().unwrap_or(0));
        let mut rows: Vec<([Word; 2], RowId)> = Vec::with_capacity(table.len());
        rows.extend(live.map(|row| (start(row), row)));
        rows.par_sort_unstable_by(|([a, b], x), ([c, d], y)| {
            (a, b).cmp(&(c, d)).then_with(|| table.key(*x).cmp(table.key(*y)))
        });

        let mut keys = Table::new(node.key, 2);
        let mut frozen = Self {
            data: Vec::with_capacity(rows.len() * (stride + 1)),
            stride,
            totals: Annotations::default(),
            locals: Annotations::default(),
        };
        let key = |row: RowId| &table.key(row)[..node.key];
        let (mut number, mut ahead) = (0, rows.iter().skip(BLOCK));
        for group in rows.chunk_by(|(a, x), (b, y)| {
            a.iter().zip(b).take(node.key).all(|(a, b)| a == b)
                && (node.key <= 2 || key(*x) == key(*y))
        }) {
            frozen.data.push(group.len() as Word | (keys.len() as Word) << 32);
            let (entry, _) = keys.insert(key(group[0].1));
            keys.fields_mut(entry)[1] = frozen.data.len() as Link;
            let mut total = if node.is_free() {
                Annotation::count(0.into())
            } else {
                Annotation::zero(measures)
            };
            for &(_, row) in group {
                ahead.next().into_iter().for_each(|&(_, row)| table.prefetch(row));
                if node.is_free() {
                    frozen.data.extend(&table.key(row)[node.key..]);
                    frozen.data.extend(
                        children.iter().map(|source| Word::from(table.fields(row)[1 + source])),
                    );
                    total.sums[0] = &total.sums[0]
                        + &count(nodes, id, row, measures, |_| {
                            unreachable!("all children are static")
                        });
                }
                match measures.sums {
                    0 => {}
                    _ if node.is_free() => {
                        frozen.data.push(number);
                        frozen.locals.push(local(nodes, id, row, measures));
                        number += 1;
                    }
                    _ => total.add(&local(nodes, id, row, measures)),
                }
            }
            frozen.totals.push(total);
        }
        frozen.data.shrink_to_fit();
        (frozen, keys)
    }

    /// The rows of a group.
    #[inline(always)]
    pub(crate) fn rows(&self, link: Link) -> &[Word] {
        let start = link as usize;
        &self.data[start..start + self.data[start - 1] as u32 as usize * self.stride]
    }

    #[inline]
    pub(crate) fn total(&self, link: Link) -> (&[cq_value::Decimal], &[Option<crate::Extreme>]) {
        self.totals.get((self.data[link as usize - 1] >> 32) as usize)
    }

    pub(crate) fn bytes(&self) -> usize {
        size_of_val(&self.data[..]) + self.totals.bytes() + self.locals.bytes()
    }
}
