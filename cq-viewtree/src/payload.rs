//! What a live row passes to its parent. Updates are compiled twice, for nothing and for an
//! [`Annotation`], so that a plain query pays nothing for aggregates.

use cq_storage::RowId;
use cq_value::Decimal;

use crate::frozen::{Frozen, Link};
use crate::node::{Kind, Node, Role};
use crate::{Annotation, Measures};

pub(crate) trait Payload: Clone + PartialEq {
    const ANNOTATED: bool;

    /// Runs `make` only if there is something to make.
    fn make(make: impl FnOnce() -> Annotation) -> Self;

    fn annotation(&self) -> Option<&Annotation>;

    /// What a live row passes up.
    #[inline(always)]
    fn of(nodes: &[Node], id: usize, row: RowId, measures: Measures) -> Self {
        Self::make(|| match nodes[id].role {
            Role::Local => local(nodes, id, row, measures),
            Role::Free if measures.counted => {
                let node = &nodes[id];
                Annotation::count(count(nodes, id, row, measures, |source| {
                    node.totals.sums(row, &node.sources[source])[0].clone()
                }))
            }
            _ => Annotation::default(),
        })
    }
}

impl Payload for () {
    const ANNOTATED: bool = false;

    #[inline(always)]
    fn make(_: impl FnOnce() -> Annotation) {}

    #[inline(always)]
    fn annotation(&self) -> Option<&Annotation> {
        None
    }
}

impl Payload for Annotation {
    const ANNOTATED: bool = true;

    #[inline(always)]
    fn make(make: impl FnOnce() -> Annotation) -> Self {
        make()
    }

    #[inline(always)]
    fn annotation(&self) -> Option<&Annotation> {
        Some(self)
    }
}

/// The static group that a source of a row looks up.
#[inline]
fn group(nodes: &[Node], id: usize, row: RowId, source: usize) -> Option<(&Frozen, Link)> {
    let Kind::Lookup { down, .. } = nodes[id].sources[source].kind else { return None };
    Some((nodes[id - down].frozen.as_ref()?, nodes[id].table.fields(row)[1 + source]))
}

/// The annotation of a live row: the product over its atoms and bound children.
pub(crate) fn local(nodes: &[Node], id: usize, row: RowId, measures: Measures) -> Annotation {
    let (node, mut product) = (&nodes[id], Annotation::one(measures));
    for (index, source) in
        node.sources.iter().enumerate().filter(|(_, source)| source.role == Role::Local)
    {
        match group(nodes, id, row, index).map(|(frozen, link)| frozen.total(link)) {
            Some((sums, extrema)) => product.multiply(sums, extrema),
            None if measures.extrema == 0 => product.multiply(node.totals.sums(row, source), &[]),
            None => {
                product.multiply(node.totals.sums(row, source), &node.totals.extrema(row, source))
            }
        }
    }
    product
}

/// How many result tuples a live free row leads to, given that number for each dynamic free source.
pub(crate) fn count(
    nodes: &[Node],
    id: usize,
    row: RowId,
    measures: Measures,
    dynamic: impl Fn(usize) -> Decimal,
) -> Decimal {
    let own = if measures.duplicates {
        local(nodes, id, row, measures).sums.swap_remove(0)
    } else {
        Decimal::ONE
    };
    nodes[id].free_children().fold(own, |product, (source, _)| {
        match group(nodes, id, row, source) {
            Some((frozen, link)) => &product * &frozen.total(link).0[0],
            None => &product * &dynamic(source),
        }
    })
}
