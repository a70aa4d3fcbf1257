//! Loads a tree bottom-up.
//!
//! A node is filled by the same code that later updates it. Its children are complete by then, so
//! each row is made once, and a join runs once per row of its first input, which is Generic Join.

use std::ops::ControlFlow;
use std::sync::Arc;

use cq_storage::{Lists, Meter, Probe, RowId, Rows, Table, Word, gather};
use cq_syntax::Mark;
use cq_vo::NodeId;

use crate::annotation::Annotation;
use crate::apply::{PASS, Scratch};
use crate::block::{Inputs, Visit};
use crate::data::TreeData;
use crate::dependency::Dependency;
use crate::extrema::Extrema;
use crate::freezer::Freezer;
use crate::frozen::Frozen;
use crate::leaf::{Leaf, Target, Via};
use crate::node::{Form, JoinInput, Kind, LIVE, Node, PINNED, Role, STATE, support_field};
use crate::regions::Regions;
use crate::totals::Totals;
use crate::update::{Replacement, Updater};
use crate::value::local;

/// The memory limit was passed while this node was loaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TooLarge(pub NodeId);

pub(crate) struct Loader<'a> {
    pub(crate) data: &'a mut TreeData,
    pub(crate) leaves: &'a mut [Leaf],
    pub(crate) dependencies: &'a [Dependency],
    pub(crate) scratch: &'a mut Scratch,
    pub(crate) inputs: &'a mut dyn Inputs,
    pub(crate) meter: &'a mut Meter,
}

fn go_on(meter: &mut Meter) -> ControlFlow<()> {
    if meter.must_end() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
}

impl Loader<'_> {
    /// Loads the nodes that are dynamic, or those that are not. The latter need none of the former.
    pub(crate) fn load(&mut self, mark: Mark) -> Result<(), TooLarge> {
        for id in (0..self.data.nodes.len()).map(NodeId) {
            if self.data.nodes[id].dynamic != (mark == Mark::Dynamic) {
                continue;
            }
            // A node without a table is filled with its parent.
            if !matches!(self.data.nodes[id].form, Form::Table) {
                continue;
            }
            let direct = self
                .leaves
                .iter()
                .position(|leaf| leaf.node == id && leaf.target == Target::Freezer);
            if direct.is_none() {
                self.fill(id);
                self.data.updater_below(id, self.meter).commit();
            }
            if !self.data.nodes[id].dynamic && !self.meter.exceeded() {
                self.freeze(id, direct);
            }
            if self.meter.exceeded() {
                return Err(TooLarge(id));
            }
        }
        Ok(())
    }

    /// Gives a node the rows of all its sources.
    fn fill(&mut self, id: NodeId) {
        let node = &self.data.nodes[id];
        if node.lookups == node.sources.len() || node.parent.is_none() {
            seed(&mut self.data.updater_below(id, self.meter), id);
        }
        for source in 0..self.data.nodes[id].sources.len() {
            match self.data.nodes[id].sources[source].kind {
                Kind::Atom => self.pull(id, self.leaf_into(id, source)),
                Kind::Project(child) => match self.data.nodes[child].form {
                    Form::Transient => self.pull(id, self.leaf_into(id, source)),
                    Form::Buckets(_) => self.pull(id, self.leaf_of_buckets(child)),
                    _ => project(&mut self.data.updater_below(id, self.meter), child),
                },
                Kind::Lookup { .. } => {}
                Kind::Join(_) => join(&mut self.data.updater_below(id, self.meter), id, source),
            }
        }
    }

    /// The number of the leaf that ends in this source of a node.
    fn leaf_into(&self, id: NodeId, source: usize) -> usize {
        self.leaves
            .iter()
            .position(|leaf| leaf.node == id && leaf.source == source)
            .expect("every atom has a leaf")
    }

    /// The same for a node in buckets, which has only one.
    fn leaf_of_buckets(&self, id: NodeId) -> usize {
        self.leaves.iter().position(|leaf| leaf.node == id).expect("every atom has a leaf")
    }

    /// Takes all rows through the leaf with this number, and as far up as `top`.
    fn pull(&mut self, top: NodeId, leaf: usize) {
        let leaf = &mut self.leaves[leaf];
        let rows = self.inputs.expected_rows(leaf.relation);
        let node = &mut self.data.nodes[leaf.node];
        match &mut node.form {
            Form::Buckets(own) => own.buckets.expect(rows),
            _ if leaf.holding.is_some() => node.table.reserve(rows),
            _ => {}
        }
        let relation = leaf.relation;
        let owners = &self.data.nodes[top].table;
        let mut regions = match leaf.target {
            Target::Buckets => Regions::new(leaf, owners, rows),
            Target::Table | Target::Freezer => None,
        };
        if let Some(regions) = &mut regions {
            self.inputs.pull(relation, &mut |block| {
                regions.add(&block, owners);
                ControlFlow::Continue(())
            });
        }
        let mut updater = self.data.updater_below(top, self.meter);
        let apply: Visit<'_> = &mut |mut block| {
            self.scratch.apply(&mut updater, leaf, self.dependencies, &mut block);
            updater.commit();
            go_on(updater.meter)
        };
        match regions {
            Some(regions) => regions.drain(apply),
            None => self.inputs.pull(relation, apply),
        }
    }

    fn freezer(&self, id: NodeId) -> Freezer {
        let node = &self.data.nodes[id];
        let mut measures = self.data.measures;

        if node.role == Role::Exists {
            measures.sums = 0;
            measures.extrema = 0;
        }
        let listed = node.columns.len() - node.key + node.free_children().count();
        Freezer::new(node.key, node.is_free().then_some(listed), measures)
    }

    /// Gives a freezer the rows that come straight from the leaf with this number.
    fn collect(&mut self, freezer: &mut Freezer, leaf: usize) {
        let leaf = &self.leaves[leaf];
        let mut counted = 0;
        self.inputs.pull(leaf.relation, &mut |block| {
            self.scratch.freeze(freezer, leaf, &self.data.nodes, self.dependencies, &block);
            self.meter.add(freezer.bytes() - counted);
            counted = freezer.bytes();
            go_on(self.meter)
        });
        self.meter.remove(counted);
    }

    /// Gives a freezer the live rows of a node's table.
    fn collect_table(&self, freezer: &mut Freezer, id: NodeId) {
        let nodes = &self.data.nodes;
        let node = &nodes[id];
        let links: Vec<usize> =
            node.free_children().map(|child| support_field(child.source)).collect();
        let live: Vec<RowId> = node.live_rows().collect();
        let mut wide = Vec::new();
        for part in live.chunks(PASS) {
            freezer.expect(part.iter().map(|&row| node.table.key(row)));
            for (number, &row) in part.iter().enumerate() {
                let (key, fields) = node.table.row(row);
                wide.clear();
                wide.extend(
                    key.iter().copied().chain(links.iter().map(|&field| Word::from(fields[field]))),
                );
                let annotation = if freezer.reads_annotations() {
                    local(nodes, id, row, self.data.measures)
                } else {
                    Annotation::default()
                };
                freezer.push(number, &wide, annotation.lanes());
            }
        }
    }

    /// Freezes a node, and drops all that was only needed to make it. Its rows are in its table, unless
    /// they come straight from a leaf.
    fn freeze(&mut self, id: NodeId, leaf: Option<usize>) {
        let mut freezer = self.freezer(id);
        if let Some(leaf) = leaf {
            freezer.reserve(self.inputs.expected_rows(self.leaves[leaf].relation));
        }
        let mut collect = |freezer: &mut Freezer| {
            match leaf {
                Some(leaf) => self.collect(freezer, leaf),
                None => self.collect_table(freezer, id),
            }
            go_on(self.meter)
        };
        if collect(&mut freezer).is_break() {
            return;
        }
        let needs_rows_again = freezer.lay_out();
        if needs_rows_again && collect(&mut freezer).is_break() {
            return;
        }
        let nodes = &mut self.data.nodes;
        let children: Vec<&Frozen> =
            nodes[id].free_children().filter_map(|child| nodes[child.node].frozen()).collect();
        let is_childless = children.is_empty();
        let mut frozen = freezer.finish(&children);
        if is_childless && nodes[id].parent.is_some_and(|up| nodes[up].bucket_leaf().is_some()) {
            frozen.try_to_inline();
        }
        // The totals of its bound children are now part of its own. Its grandchildren were dropped when
        // its children were frozen.
        for own in (0..=id.0).map(NodeId) {
            let is_bound_child = nodes[own].parent == Some(id) && !nodes[own].is_free();
            if own == id || is_bound_child {
                self.meter.remove(nodes[own].bytes());
                empty(&mut nodes[own]);
            }
        }
        self.meter.add(frozen.bytes());
        nodes[id].form = Form::Frozen(Arc::new(frozen));
    }
}

/// Frees all that a node stores.
fn empty(node: &mut Node) {
    node.form = Form::Transient;
    node.table = Table::new(0, 0);
    node.lists = Lists::default();
    node.totals = Totals::new(0, Extrema::new(&[]));
    for source in &mut node.sources {
        if let Kind::Join(join) = &mut source.kind {
            *join = None;
        }
    }
}

/// Makes the rows of a node that no source makes: the root's one row, or the keys of a static child.
fn seed(updater: &mut Updater<'_>, id: NodeId) {
    let node = &updater.nodes[id];
    let covering = node.sources.iter().find_map(|source| match &source.kind {
        Kind::Lookup { child, key } if key.len() == node.columns.len() => {
            updater.nodes[*child].frozen()
        }
        _ => None,
    });
    let mut keys = Rows::new(node.columns.len());
    match covering {
        Some(frozen) if !node.columns.is_empty() => {
            for (key, _) in frozen.groups() {
                keys.push_slice(key);
            }
        }
        _ => keys.push([]),
    }
    for key in keys.iter() {
        let row = updater.find_or_create(id, key);
        let node = &mut updater.nodes[id];
        let live = node.is_supported(node.table.fields(row));
        node.table.fields_mut(row)[STATE] = PINNED | if live { LIVE } else { 0 };
    }
}

/// Tells a parent of all live rows in its child's table.
fn project(updater: &mut Updater<'_>, child: NodeId) {
    let parent = updater.nodes[child].parent.expect("a child has a parent");
    let rows = updater.nodes[child].table.id_bound() as u32;
    let mut probes = [Probe::default(); PASS];
    let mut looked_up = Vec::new();
    for first in (0..rows).step_by(PASS) {
        let part = first..rows.min(first + PASS as u32);
        let table = &updater.nodes[child].table;
        let probes = &mut probes[..part.len()];
        let keys = || part.clone().map(|row| table.key(RowId(row)));
        // A row's key begins with that of its parent's, which will look these up if it is new.
        for source in &updater.nodes[parent].sources {
            if let Kind::Lookup { child: target, key } = &source.kind
                && let Some(target) = Via::Node(*target).table(updater.nodes, &[])
            {
                looked_up.clear();
                looked_up.extend(keys().map(|row| gather(row, key)));
                target.start(looked_up.iter().map(|key| &key[..]), probes);
            }
        }
        updater.nodes[parent].table.start(keys(), probes);
        for row in part.map(RowId) {
            if !updater.nodes[child].table.is_vacant(row)
                && let Some(given) = updater.given(child, row)
            {
                updater.probe(child, row, &Replacement::insert(given.lanes()));
            }
        }
    }
}

/// Indexes the inputs of a node's join, and gives the node all matches.
fn join(updater: &mut Updater<'_>, id: NodeId, source: usize) {
    // A load that passes the limit is given up, so nothing has to be undone.
    updater.cuts_joins = true;
    updater.with_join(id, source, |updater, state| {
        for (input, &child) in state.inputs.iter().enumerate() {
            for (key, handle) in updater.nodes[child].input_rows() {
                state.join.insert(input, &key, handle, updater.meter);
            }
        }
        let first = state.inputs[state.first];
        let joined = JoinInput { source, input: state.first };
        for (key, handle) in updater.nodes[first].input_rows() {
            let node = &updater.nodes[first];
            let given = match node.frozen() {
                Some(frozen) if node.passes_annotation => {
                    let total = frozen.total(handle);
                    Annotation { sums: total.sums.into(), extrema: total.extrema.into() }
                }
                Some(_) => Annotation::default(),
                None => updater.given(first, RowId(handle)).unwrap_or_default(),
            };
            updater.multiply_out(id, joined, state, &key, &Replacement::insert(given.lanes()));
            if updater.meter.must_end_soon() {
                return;
            }
        }
    });
}
