//! A view tree, and all that can be asked of it.

use std::borrow::Cow;
use std::sync::Arc;

use cq_number::Decimal;
use cq_storage::{Meter, Repeats, RowId, Rows, Stop, Word};
use cq_syntax::{Mark, RelationId, VarId};
use cq_vo::{Fraction, Join, NodeId, Plan, VarSet};

use crate::annotation::{Lanes, Measures};
use crate::apply::Scratch;
use crate::block::{Block, Inputs};
use crate::compile::{Holder, compile, holding_entrance};
use crate::cursor::Cursor;
use crate::data::TreeData;
use crate::dependency::Dependency;
use crate::journal::Journal;
use crate::leaf::{self, Holding, Leaf};
use crate::load::{Loader, TooLarge};
use crate::node::support_field;
use crate::route::{Level, route};
use crate::{check, count, value};

/// The stored views of a plan.
///
/// If an update passes its meter's limit, a join [may have been cut short](cuts_joins). Only the rows
/// that the tree holds for a relation are then right, and it must be made again.
#[derive(Clone, Debug)]
pub struct Tree {
    data: TreeData,
    leaves: Vec<Leaf>,
    /// Per relation, the positions of its leaves. One that holds its rows comes first.
    entrances: Vec<Vec<usize>>,
    dependencies: Arc<[Dependency]>,
    scratch: Box<Scratch>,
    /// The route from each free dynamic node.
    routes: Vec<Vec<Level>>,
    slots: Vec<usize>,
    binding_width: usize,
}

/// How a tree is to treat one relation.
#[derive(Clone, Copy, Debug, Default)]
pub struct Treatment {
    /// What it does with a repeated row, if it is to [hold](crate::can_hold) the rows.
    pub held: Option<Repeats>,
    /// Whether a row is deleted only to undo a step that has not been [committed](Tree::commit).
    pub only_grows: bool,
    /// Whether its blocks come without annotations.
    pub only_counts: bool,
}

/// Whether an update to a tree of this plan may be cut short by the memory limit.
pub fn cuts_joins(plan: &Plan) -> bool {
    let changes = |join: &Join| join.inputs.iter().any(|input| plan.nodes[input.node].dynamic);
    plan.joins().any(|join| join.exponent > Fraction::ONE && changes(join))
}

impl Tree {
    /// A tree that is still to be loaded. It takes a treatment per relation, and per variable its
    /// position in a binding.
    pub fn new(plan: &Plan, measures: Measures, treatments: &[Treatment], slots: &[usize]) -> Self {
        let relations = || (0..treatments.len()).map(RelationId::new);
        let holder = |relation: RelationId| {
            Some(Holder {
                repeats: treatments[relation.index()].held?,
                entrance: holding_entrance(plan, measures, relation)?,
            })
        };
        let holders: Vec<Holder> = relations().filter_map(holder).collect();
        let treatment = |atom| treatments[plan.order.query().atom(atom).relation().index()];
        let only_grows = |atom| treatment(atom).only_grows;
        let nodes =
            compile(plan, measures, &holders, &only_grows, &|atom| treatment(atom).only_counts);
        let (leaves, dependencies) = leaf::compile(plan, &nodes, &holders, &only_grows);
        let leaves_of = |relation: RelationId| {
            (0..leaves.len()).filter(|&leaf| leaves[leaf].relation == relation).collect()
        };
        Self {
            data: TreeData {
                nodes,
                measures,
                journal: Journal::new(measures),
                excess: Default::default(),
                cuts_joins: cuts_joins(plan),
            },
            entrances: relations().map(leaves_of).collect(),
            scratch: Box::new(Scratch::new(&leaves, measures)),
            leaves,
            dependencies: dependencies.into(),
            routes: Vec::new(),
            slots: slots.to_vec(),
            binding_width: slots.iter().max().map_or(0, |last| last + 1),
        }
    }

    /// Preprocesses the views over static relations. Clones that are made afterwards share them.
    pub fn load_static(
        &mut self,
        inputs: &mut dyn Inputs,
        meter: &mut Meter,
    ) -> Result<(), TooLarge> {
        for dependency in Arc::make_mut(&mut self.dependencies) {
            dependency.load(inputs, meter);
        }
        let Self { data, leaves, dependencies, scratch, .. } = self;
        Loader { data, leaves, dependencies, scratch, inputs, meter }.load(Mark::Static)
    }

    /// Then the others. A relation that is held as a set may repeat rows only if it has one entrance.
    pub fn load_dynamic(
        &mut self,
        inputs: &mut dyn Inputs,
        meter: &mut Meter,
    ) -> Result<(), TooLarge> {
        let Self { data, leaves, dependencies, scratch, .. } = self;
        Loader { data, leaves, dependencies, scratch, inputs, meter }.load(Mark::Dynamic)?;
        let nodes = &self.data.nodes;
        let from = |id: NodeId| {
            if nodes[id].is_free() && nodes[id].dynamic {
                route(nodes, id, &VarSet::default(), &self.slots)
            } else {
                Vec::new()
            }
        };
        self.routes = (0..nodes.len()).map(NodeId).map(from).collect();
        Ok(())
    }

    /// Applies a block to a relation. If the tree holds that relation's rows, it zeroes the weights
    /// of those that change nothing. Otherwise each must be a change.
    #[inline]
    pub fn apply(&mut self, relation: RelationId, mut block: Block<'_>, meter: &mut Meter) {
        let mut updater = self.data.updater(meter);
        for &leaf in &self.entrances[relation.index()] {
            self.scratch.apply(
                &mut updater,
                &mut self.leaves[leaf],
                &self.dependencies,
                &mut block,
            );
        }
    }

    /// Every copy of every row that it holds for a relation.
    pub fn held_rows(&self, relation: RelationId) -> Rows {
        let leaf = &self.leaves[self.entrances[relation.index()][0]];
        let node = &self.data.nodes[leaf.node];
        let mut rows = Rows::new(leaf.slots.len());
        // A wide row is a key and then the rest. The relation's columns are picked from its slots.
        let mut push = |key: &[Word], rest: &[Word], copies: u64| {
            let word =
                |&slot: &usize| key.get(slot).copied().unwrap_or_else(|| rest[slot - key.len()]);
            for _ in 0..copies {
                rows.push(leaf.slots.iter().map(word));
            }
        };
        for (key, fields) in node.table.rows().map(|row| node.table.row(row)) {
            push(key, &[], fields[support_field(leaf.source)].into());
        }
        if let (Some(own), Some(parent)) = (node.bucket_leaf(), node.parent) {
            let owners = &self.data.nodes[parent].table;
            for (key, fields) in owners.rows().map(|row| owners.row(row)) {
                for entry in own.buckets.entries(own.fields.read(fields)) {
                    push(key, entry, own.buckets.copies(entry));
                }
            }
        }
        if let Some(Holding { strays, .. }) = &leaf.holding {
            for row in strays.rows() {
                push(strays.key(row), &[], strays.fields(row)[0].into());
            }
        }
        rows
    }

    fn root(&self) -> NodeId {
        NodeId(self.data.nodes.len() - 1)
    }

    fn new_binding(&self) -> Vec<Word> {
        vec![0; self.binding_width]
    }

    /// Whether the result is empty.
    pub fn is_empty(&self) -> bool {
        !self.data.nodes[self.root()].is_live(RowId(0))
    }

    /// The result.
    pub fn rows(&self) -> Cursor<'_> {
        Cursor::rows(&self.data, Cow::Borrowed(&self.routes[self.root()]), self.new_binding())
    }

    /// The result tuples in which these free variables, each named once, have these values.
    pub fn rows_where(&self, given: &[(VarId, Word)]) -> Cursor<'_> {
        let mut binding = self.new_binding();
        for &(variable, word) in given {
            binding[self.slots[variable.index()]] = word;
        }
        let variables = given.iter().map(|(variable, _)| *variable).collect();
        Cursor::rows(
            &self.data,
            Cow::Owned(route(&self.data.nodes, self.root(), &variables, &self.slots)),
            binding,
        )
    }

    /// The size of the result: in constant time if it is maintained, else by one pass over the views.
    pub fn count(&self, stop: Stop) -> Decimal {
        let TreeData { nodes, measures, .. } = &self.data;
        if self.is_empty() {
            Decimal::ZERO
        } else if measures.counted {
            value::maintained_count(nodes, self.root(), RowId(0), *measures).to_decimal()
        } else {
            count::count_all(nodes, *measures, stop).to_decimal()
        }
    }

    /// Starts a step whose changes will be wanted.
    pub fn record(&mut self) {
        self.data.journal.recording = true;
    }

    /// Ends the step's updates. Its [`changes`](Self::changes) can be read until it is retired.
    /// A row whose two annotations are `alike` counts as unchanged.
    pub fn seal(&mut self, alike: impl Fn(Lanes<'_>, Lanes<'_>) -> bool) {
        self.data.journal.seal(&mut self.data.nodes, self.data.measures, alike);
    }

    /// Whether the sealed step may have changed any tuple.
    #[inline]
    pub fn has_changes(&self) -> bool {
        let mut leaves = self.data.nodes.iter().filter_map(|node| node.bucket_leaf());
        !self.data.journal.changed.is_empty() || leaves.any(|leaf| !leaf.changes.changes.is_empty())
    }

    /// The tuples that the sealed step may have changed, each once.
    #[inline]
    pub fn changes(&self) -> Cursor<'_> {
        Cursor::changes(&self.data, &self.routes, self.new_binding())
    }

    /// Forgets the recorded step, in time linear in the rows that it touched.
    pub fn retire(&mut self, meter: &mut Meter) {
        self.data.updater(meter).retire();
    }

    /// Says that no update so far will be undone.
    #[inline]
    pub fn commit(&mut self, meter: &mut Meter) {
        self.data.updater(meter).commit();
    }

    /// Zeroes the weights of a block's rows that a static table keeps out of the tree. The tree then
    /// refers to none of their values.
    pub fn drop_unjoined(&mut self, relation: RelationId, mut block: Block<'_>) {
        let leaves = self.entrances[relation.index()].iter().map(|&leaf| &self.leaves[leaf]);
        // A leaf without lookups lets every row in.
        if leaves.clone().all(|leaf| !leaf.lookups.is_empty()) {
            self.scratch.drop_unjoined(leaves, &self.data.nodes, &self.dependencies, &mut block);
        }
    }

    /// The node that takes the most memory, with its bytes.
    pub fn largest(&self) -> (NodeId, usize) {
        let sizes = (0..).map(NodeId).zip(self.data.nodes.iter().map(|node| node.bytes()));
        sizes.max_by_key(|(_, bytes)| *bytes).unwrap_or_default()
    }

    /// The bytes of all its nodes.
    pub fn bytes(&self) -> usize {
        self.data.nodes.iter().map(|node| node.bytes()).sum()
    }

    /// Checks every row against the tree's invariants, and names the first that is broken.
    pub fn check(&self) -> Result<(), String> {
        check::check(&self.data)
    }
}
