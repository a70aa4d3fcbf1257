//! What a live row in a table stands for: its own annotation, and how many result tuples it leads to.

use cq_number::Sum;
use cq_storage::RowId;
use cq_vo::NodeId;

use crate::annotation::{Annotation, Lanes, Measures, Product};
use crate::node::{FreeChild, Kind, Node, Role, support_field};

/// The total of the static group that a source of a row looks up, if that source is such a lookup.
#[inline]
fn group_total(nodes: &[Node], id: NodeId, row: RowId, source: usize) -> Option<Lanes<'_>> {
    let Kind::Lookup { child, .. } = nodes[id].sources[source].kind else { return None };
    Some(nodes[child].frozen()?.total(nodes[id].table.fields(row)[support_field(source)]))
}

/// Multiplies by the annotation of a live row, which is the product over its atoms and bound children.
#[inline(always)]
pub(crate) fn multiply_by_local<'a>(
    product: &mut Product<'a>,
    nodes: &'a [Node],
    id: NodeId,
    row: RowId,
) {
    let node = &nodes[id];
    for (index, source) in node.sources.iter().enumerate() {
        if source.role != Role::Local {
            continue;
        }
        // A static group keeps its total itself, so its source has no lanes.
        if source.lanes.sums.is_empty() {
            product.multiply(group_total(nodes, id, row, index).unwrap_or_default());
            continue;
        }
        let sums = node.totals.sums(row, &source.lanes);
        if source.only_counts {
            product.repeat(&sums[0]);
            continue;
        }
        product.multiply(Lanes { sums, extrema: &[] });
        for (lane, place) in source.lanes.extrema.clone().enumerate() {
            if let Some(best) = node.totals.extrema.best(row, place) {
                product.offer(lane, best);
            }
        }
    }
}

/// That annotation. `scratch` has all lanes, and holds it if it is not stored as it is.
#[inline(always)]
pub(crate) fn local_lanes<'a>(
    nodes: &'a [Node],
    id: NodeId,
    row: RowId,
    scratch: &'a mut Annotation,
) -> Lanes<'a> {
    let mut product = Product::new(scratch);
    multiply_by_local(&mut product, nodes, id, row);
    product.finish()
}

/// A copy of it.
pub(crate) fn local(nodes: &[Node], id: NodeId, row: RowId, measures: Measures) -> Annotation {
    let mut annotation = Annotation::one(measures);
    let mut product = Product::new(&mut annotation);
    multiply_by_local(&mut product, nodes, id, row);
    product.in_scratch();
    annotation
}

/// How many result tuples a live free row leads to, given that number for each dynamic free child.
pub(crate) fn count(
    nodes: &[Node],
    id: NodeId,
    row: RowId,
    measures: Measures,
    dynamic: impl Fn(FreeChild) -> Sum,
) -> Sum {
    let mut product = if measures.duplicates {
        local(nodes, id, row, measures).sums.swap_remove(0)
    } else {
        Sum::ONE
    };
    for child in nodes[id].free_children() {
        match group_total(nodes, id, row, child.source) {
            Some(total) => product.multiply(&total.sums[0]),
            None => product.multiply(&dynamic(child)),
        }
    }
    product
}

/// The same, where the count is maintained.
pub(crate) fn maintained_count(nodes: &[Node], id: NodeId, row: RowId, measures: Measures) -> Sum {
    let node = &nodes[id];
    count(nodes, id, row, measures, |child| {
        node.totals.sums(row, &node.sources[child.source].lanes)[0].clone()
    })
}

/// What a live row gives its parent besides a support.
pub(crate) fn passed(nodes: &[Node], id: NodeId, row: RowId, measures: Measures) -> Annotation {
    match nodes[id].role {
        _ if !nodes[id].passes_annotation => Annotation::default(),
        Role::Free => Annotation::count(maintained_count(nodes, id, row, measures)),
        _ => local(nodes, id, row, measures),
    }
}
