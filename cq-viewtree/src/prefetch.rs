//! Asks for the memory that updates will need, so that their cache misses overlap.
//!
//! An update reads an index slot, the row that it names, and the list block that the row names. For
//! a block of updates, each of those is asked for in one pass per table. That takes far fewer
//! instructions than looking a fixed distance ahead, update by update.

use cq_storage::{RowId, Word};

use crate::node::{Edge, Kind, Node};
use crate::widen::Leaf;

/// Updates that are fetched together: enough to keep memory busy, and few enough to stay in cache.
pub const BLOCK: usize = 64;
/// The most tables fetched for one update.
const SITES: usize = 6;

/// The tables and lists on the path of an insert, or on that of a delete, worked out once.
#[derive(Debug, Default)]
pub(crate) struct Sites {
    /// A node, and its key as positions in the updated row.
    tables: Vec<(usize, Vec<usize>)>,
    /// A position in `tables`, a field of that row that holds a slot, and the node with its block.
    lists: Vec<(usize, usize, usize)>,
    /// The positions in `tables` of the nodes with sums.
    totals: Vec<usize>,
    /// Whether the first table's rows are mostly new, so that there is no row to fetch.
    new_rows: bool,
    deletes: bool,
}

impl Sites {
    /// For rows that go to these leaves, in the subtree whose first node is number `base`. With `once`,
    /// they are the rows of a set.
    pub(crate) fn new(
        nodes: &[Node],
        base: usize,
        leaves: &[Leaf],
        insert: bool,
        once: bool,
    ) -> Self {
        let mut sites = Self { deletes: !insert, ..Self::default() };
        for leaf in leaves.iter().filter(|leaf| !leaf.is_widened()) {
            sites.add(nodes, leaf.node - base, &leaf.columns, None);
        }
        let alone = |id: usize| nodes[id].sources.len() == nodes[id].lookups + 1;
        sites.new_rows = insert && once && sites.tables.first().is_some_and(|(id, _)| alone(*id));
        sites
    }

    /// For the parent of a row of this node.
    pub(crate) fn above(nodes: &[Node], child: usize) -> Self {
        let mut sites = Self::default();
        sites.add(
            nodes,
            child + nodes[child].up,
            &Vec::from_iter(0..nodes[child].key),
            Some(child),
        );
        sites
    }

    fn add(&mut self, nodes: &[Node], id: usize, columns: &[usize], child: Option<usize>) {
        let Some(node) =
            nodes.get(id).filter(|node| !node.columns.is_empty() && self.tables.len() < SITES)
        else {
            return;
        };
        let (site, columns) = (self.tables.len(), &columns[..node.columns.len()]);
        self.tables.push((id, columns.to_vec()));
        if node.sources.last().is_some_and(|source| source.sums.end > 0) {
            self.totals.push(site);
        }
        // A row joins its list at the top, and leaves it from its own slot.
        let member = child.or(self.deletes.then_some(id)).filter(|&member| nodes[member].is_free());
        if let Some(member) = member
            && let Edge::Project { list, slot, .. } = nodes[member].edge
        {
            self.lists.push((site, if member == id { slot } else { list }, member));
        }
        // Higher up, a row is seldom new. A static group is looked up only when a row is made.
        for source in node.sources.iter().filter(|_| child.is_none()) {
            if let Kind::Lookup { down, key } = &source.kind
                && self.tables.len() < SITES
                && (!self.deletes || matches!(nodes[id - down].edge, Edge::Lookup { .. }))
            {
                self.tables.push((id - down, key.iter().map(|&column| columns[column]).collect()));
            }
        }
        if let Edge::Project { .. } = node.edge {
            self.add(nodes, id + node.up, columns, Some(id));
        }
    }

    /// One update has only its own misses to overlap, and reads the lists too soon to gain there.
    #[inline(always)]
    pub(crate) fn prefetch_one(&self, nodes: &[Node], row: &[Word]) {
        let (mut hints, first) = ([[0]; SITES], usize::from(self.new_rows));
        for ((id, columns), hint) in self.tables.iter().zip(&mut hints) {
            nodes[*id].table.prefetch_index(std::iter::once(row), columns, hint);
        }
        for ((id, _), hint) in self.tables[first..].iter().zip(&mut hints[first..]) {
            nodes[*id].table.prefetch_rows(hint);
        }
    }

    /// Fetches for the first [`BLOCK`] of these rows.
    #[inline(always)]
    pub(crate) fn prefetch<'a>(
        &self,
        nodes: &[Node],
        rows: impl Iterator<Item = &'a [Word]> + Clone,
    ) {
        // Per table and update: a hash, and then the row that most likely has it.
        let (mut hints, mut count) = ([[0; BLOCK]; SITES], 0);
        for ((id, columns), hints) in self.tables.iter().zip(&mut hints) {
            count = nodes[*id].table.prefetch_index(rows.clone(), columns, hints);
        }
        for ((id, _), hints) in self.tables.iter().zip(&mut hints).skip(self.new_rows.into()) {
            nodes[*id].table.prefetch_rows(&mut hints[..count]);
        }

        for &(site, field, keeper) in &self.lists {
            let (table, lists) = (&nodes[self.tables[site].0].table, &nodes[keeper].lists);
            for &row in hints[site][..count].iter().filter(|_| !table.is_empty()) {
                lists.prefetch(table.fields(RowId(row))[field]);
            }
        }
        for &site in self.totals.iter().filter(|_| !self.new_rows) {
            hints[site][..count]
                .iter()
                .for_each(|&row| nodes[self.tables[site].0].totals.prefetch(RowId(row)));
        }
    }
}
