//! Counts the result in one pass over the stored views.

use cq_number::Sum;
use cq_storage::{RowId, Stop, Word, gather};
use cq_vo::NodeId;

use crate::annotation::Measures;
use crate::frozen::Link;
use crate::node::{Edge, Form, FreeChild, Kind, Node};
use crate::value::count;

/// The tuples that the root leads to, or any number if it is stopped.
pub(crate) fn count_all(nodes: &[Node], measures: Measures, mut stop: Stop) -> Sum {
    // Per free node with a table, per row.
    let mut counts: Vec<Vec<Sum>> = Vec::new();
    for (id, node) in (0..).map(NodeId).zip(nodes) {
        let mut own = Vec::new();
        if node.is_free() {
            own.reserve(node.table.id_bound());
            for row in node.live_rows() {
                if stop.looks_due() {
                    return Sum::ZERO;
                }
                // It grows as it is filled, so that a count which gives up has not paid for all of it.
                own.resize(own.len().max(row.0 as usize + 1), Sum::ZERO);
                own[row.0 as usize] =
                    count(nodes, id, row, measures, |child| below(nodes, id, row, child, &counts));
            }
        }
        counts.push(own);
    }
    counts.pop().and_then(|root| root.into_iter().next()).unwrap_or_default()
}

/// The tuples that a dynamic child has under one row.
fn below(nodes: &[Node], id: NodeId, row: RowId, child: FreeChild, counts: &[Vec<Sum>]) -> Sum {
    let (key, fields) = nodes[id].table.row(row);
    let node = &nodes[child.node];
    let mut total = Sum::ZERO;
    let mut add_row =
        |row: RowId| total.add(counts[child.node].get(row.0 as usize).unwrap_or(&Sum::ZERO));
    match (&nodes[id].sources[child.source].kind, &node.form, node.edge) {
        (Kind::Lookup { key: columns, .. }, ..) => {
            if let Some(target) = node.table.find(&gather(key, columns)) {
                add_row(target);
            }
        }
        // Entries without links are one tuple each.
        (_, Form::Buckets(leaf), _) if leaf.width == leaf.buckets.key() => {
            total = Sum::new(leaf.fields.read(fields).len.into(), 0);
        }
        (_, Form::Buckets(leaf), _) => {
            for entry in leaf.buckets.entries(leaf.fields.read(fields)) {
                total.add(&through_links(nodes, node, &entry[leaf.buckets.key()..]));
            }
        }
        (_, _, Edge::Probe { list, .. }) => node.lists.iter(fields[list]).for_each(&mut add_row),
        _ => unreachable!("a projected child has that edge"),
    }
    total
}

/// The tuples under an entry of a leaf, which has these links to its static children.
fn through_links(nodes: &[Node], leaf: &Node, links: &[Word]) -> Sum {
    let mut product = Sum::ONE;
    for (child, &link) in leaf.free_children().zip(links) {
        let frozen = nodes[child.node].frozen().expect("the children of a leaf are static");
        // An inlined group is one row, and the entry holds that in place of a link.
        if !frozen.inlined {
            product.multiply(&frozen.total(link as Link).sums[0]);
        }
    }
    product
}
