//! Loads a tree bottom-up, sibling subtrees in parallel.
//!
//! A node is filled by the same steps that later update it. Its children are complete by then, so
//! each row is made once, and a join runs once per row of its first input, which is Generic Join.

use cq_storage::{Key, Lists, Meter, RowId, Rows, Table};
use cq_vo::internal::{NodeId, Plan};
use rayon::prelude::*;

use crate::annotation::Annotations;
use crate::frozen::Frozen;
use crate::journal::Journal;
use crate::node::{Edge, Kind, LIVE, Node, PINNED, STATE};
use crate::payload::Payload;
use crate::prefetch::{BLOCK, Sites};
use crate::probes::only_probes;
use crate::support::Excess;
use crate::totals::Totals;
use crate::update::Updater;
use crate::widen::{Dependency, Leaf};
use crate::{Annotation, Measures};

/// The rows that a relation starts with.
#[derive(Clone, Debug)]
pub struct Input {
    /// The rows, with the columns of the relation's atoms.
    pub rows: Rows,
    /// One per row if the tree has sums.
    weights: Annotations,
    measures: Measures,
    /// Whether a repeated row counts once.
    pub(crate) once: bool,
}

impl Input {
    /// No rows. With `once`, the relation is a set; otherwise each copy of a row counts.
    pub fn new(width: usize, measures: Measures, once: bool) -> Self {
        Self { rows: Rows::new(width), weights: Annotations::default(), measures, once }
    }

    /// Gives the next row its annotation.
    pub fn push_weight(&mut self, weight: Annotation) {
        self.weights.push(weight);
    }

    fn weight(&self, index: usize) -> Annotation {
        let mut weight = Annotation::one(self.measures);
        let (sums, extrema) = self.weights.get(index);
        weight.multiply(sums, extrema);
        weight
    }
}

/// The memory limit was passed while this node was loaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TooLarge(pub NodeId);

pub(crate) struct Loader<'a> {
    pub(crate) plan: &'a Plan,
    pub(crate) inputs: &'a [Input],
    pub(crate) leaves: &'a [Vec<Leaf>],
    pub(crate) dependencies: &'a [Dependency],
    pub(crate) measures: Measures,
    pub(crate) meter: &'a Meter,
}

impl Loader<'_> {
    /// Loads the subtree whose first node is number `base`.
    pub(crate) fn load<P: Payload>(
        &self,
        nodes: &mut [Node],
        base: usize,
    ) -> Result<Excess, TooLarge> {
        let last = nodes.len() - 1;
        let mut children: Vec<NodeId> = self.plan.nodes[base + last]
            .sources
            .iter()
            .flat_map(|source| source.children())
            .collect();
        children.sort_unstable();
        children.dedup();
        let (mut subtrees, mut rest, mut start) = (Vec::new(), &mut nodes[..last], base);
        for child in children {
            let (subtree, after) = rest.split_at_mut(child + 1 - start);
            subtrees.push((subtree, start));
            (rest, start) = (after, child + 1);
        }
        let below: Vec<Excess> = subtrees
            .into_par_iter()
            .map(|(subtree, base)| self.load::<P>(subtree, base))
            .collect::<Result<_, _>>()?;

        let (mut meter, mut excess) = (self.meter.clone(), Excess::merge(below));
        let mut updater = Updater {
            nodes,
            measures: self.measures,
            journal: &mut Journal::default(),
            meter: &mut meter,
            base,
            excess: &mut excess,
        };
        self.fill::<P>(&mut updater, last);
        if !meter.exceeded() && !self.plan.nodes[base + last].dynamic {
            freeze(nodes, self.measures, &mut meter);
        }
        if meter.exceeded() { Err(TooLarge(base + last)) } else { Ok(excess) }
    }

    fn fill<P: Payload>(&self, updater: &mut Updater<'_>, id: usize) {
        if updater.nodes[id].lookups == updater.nodes[id].sources.len()
            || updater.base + id + 1 == self.plan.nodes.len()
        {
            seed::<P>(updater, id);
        }
        for source in 0..updater.nodes[id].sources.len() {
            match updater.nodes[id].sources[source].kind {
                Kind::Atom(atom) => {
                    let relation = self.plan.order.query().atom(atom).relation().index();
                    let leaf = self.leaves[relation]
                        .iter()
                        .find(|leaf| (leaf.node, leaf.source) == (updater.base + id, source));
                    self.feed::<P>(
                        updater,
                        id,
                        leaf.expect("every atom source has a leaf"),
                        &self.inputs[relation],
                    );
                }
                Kind::Project { down } => project::<P>(updater, id - down),
                Kind::Lookup { .. } => {}
                Kind::Join(_) => join::<P>(updater, id, source),
            }
        }
    }

    fn feed<P: Payload>(&self, updater: &mut Updater<'_>, id: usize, leaf: &Leaf, input: &Input) {
        if leaf.columns.len() == input.rows.width() {
            updater.nodes[id].table.reserve(input.rows.len());
        }
        let sites =
            Sites::new(updater.nodes, updater.base, std::slice::from_ref(leaf), true, input.once);
        for (index, row) in input.rows.iter().enumerate() {
            if index % BLOCK == 0 {
                sites.prefetch(
                    updater.nodes,
                    (index..input.rows.len()).map(|ahead| input.rows.get(ahead)),
                );
            }
            let weight = P::make(|| input.weight(index));
            let gathered;
            let key = if leaf.verbatim {
                row
            } else {
                let Some(key) = leaf.key(row, self.dependencies) else { continue };
                gathered = key;
                &gathered
            };
            updater.feed(id, leaf, key, true, input.once, &weight);
            if updater.meter.exceeded() {
                return;
            }
        }
    }
}

/// Makes the rows of a node that no source makes: the root's one row, or the keys of a static child.
fn seed<P: Payload>(updater: &mut Updater<'_>, id: usize) {
    let node = &updater.nodes[id];
    let covering = node.sources.iter().find_map(|source| match &source.kind {
        Kind::Lookup { down, key } if key.len() == node.columns.len() => {
            Some(&updater.nodes[id - down]).filter(|child| child.frozen.is_some())
        }
        _ => None,
    });
    let mut keys = Rows::new(node.columns.len());
    match covering {
        Some(frozen) if !node.columns.is_empty() => {
            frozen.groups().for_each(|(key, _)| keys.push(key.iter().copied()))
        }
        _ => keys.push([]),
    }
    let sources = node.sources.len();
    for key in keys.iter() {
        let row = updater.find_or_create::<P>(id, key);
        let fields = updater.nodes[id].table.fields_mut(row);
        fields[STATE] = PINNED | if fields[1..=sources].contains(&0) { 0 } else { LIVE };
    }
}

fn project<P: Payload>(updater: &mut Updater<'_>, child: usize) {
    let (parent, rows) = (child + updater.nodes[child].up, updater.nodes[child].table.id_bound());
    let (width, quick) =
        (updater.nodes[child].key, !P::ANNOTATED && only_probes(updater.nodes, child));
    let Edge::Project { source, .. } = updater.nodes[child].edge else { return };
    let sites = Sites::above(updater.nodes, child);
    let mut key = vec![0; width];
    for index in 0..rows {
        let (node, row) = (&updater.nodes[child], RowId(index as u32));
        if index % BLOCK == 0 {
            sites.prefetch(
                updater.nodes,
                (index..rows).map(|ahead| node.table.key(RowId(ahead as u32))),
            );
        }
        // Nothing has been removed yet, so no row is vacant.
        match updater.value::<P>(child, row) {
            Some(_) if quick => {
                let listed = node.is_free().then_some((child, row));
                key.copy_from_slice(&node.table.key(row)[..width]);
                updater.rise(parent, source, &key, false, listed);
            }
            Some(value) => updater.probe(child, row, None, Some(&value)),
            None => {}
        }
    }
}

fn join<P: Payload>(updater: &mut Updater<'_>, id: usize, source: usize) {
    updater.with_join(id, source, |updater, state| {
        let rows = |node: &Node| -> Vec<(Key, u32)> {
            match &node.frozen {
                Some(_) => node.groups().map(|(key, link)| (key.into(), link)).collect(),
                None => node
                    .table
                    .rows()
                    .filter(|&row| node.table.fields(row)[STATE] & LIVE != 0)
                    .map(|row| (node.table.key(row).into(), row.0))
                    .collect(),
            }
        };
        for (input, down) in state.inputs.iter().enumerate() {
            for (key, handle) in rows(&updater.nodes[id - down]) {
                state.join.insert(input, &key, handle, updater.meter);
            }
        }
        let first = id - state.inputs[state.first];
        for (key, handle) in rows(&updater.nodes[first]) {
            let value = match &updater.nodes[first].frozen {
                Some(frozen) => P::make(|| {
                    let (sums, extrema) = frozen.total(handle);
                    Annotation { sums: sums.into(), extrema: extrema.into() }
                }),
                None => P::of(updater.nodes, first, RowId(handle), updater.measures),
            };
            updater.multiply_out(id, source, state, state.first, &key, [None, Some(&value)]);
            if updater.meter.exceeded() {
                return;
            }
        }
    });
}

/// Freezes the last node, and drops all that was only needed to make it.
fn freeze(nodes: &mut [Node], measures: Measures, meter: &mut Meter) {
    let (frozen, keys) = Frozen::new(nodes, measures);
    meter.add(frozen.bytes() + keys.len() * keys.row_bytes());
    let last = nodes.len() - 1;
    for (id, node) in
        nodes.iter_mut().enumerate().filter(|(id, node)| *id == last || !node.is_free())
    {
        meter.remove(node.bytes());
        (node.table, node.lists, node.totals, node.frozen) =
            (Table::new(0, 0), Lists::default(), Totals::new(0), None);
        for source in node
            .sources
            .iter_mut()
            .filter(|source| id == last && matches!(source.kind, Kind::Join(_)))
        {
            source.kind = Kind::Join(None);
        }
    }
    (nodes[last].row_bytes, nodes[last].table, nodes[last].frozen) =
        (keys.row_bytes(), keys, Some(frozen));
}
