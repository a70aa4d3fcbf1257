//! Decides how a stage is split among the workers.
//!
//! Some relations are *partitioned*: each of their rows goes to one shard. All others are copied to every shard. That is
//! right if all the partitioned rows of any derivation meet in one shard, which holds in two cases:
//!
//! - they are partitioned by a variable that they all have;
//! - only one atom is partitioned, by anything at all.
//!
//! If the variable is free in the plan, no two shards have the same tuple. Otherwise a combiner adds theirs up.

use std::ops::ControlFlow;

use cq_plan::{Statistics, ViewSettings};
use cq_storage::Rows;
use cq_syntax::{RelationId, VarId};
use cq_viewtree::cuts_joins;
use cq_vo::{Node, Plan, Source, Statistics as _, VarSet};

use crate::load::inputs::Sampled;
use crate::update::share::{Share, owner};

/// A stage is split only if that leaves each shard at most this part of the work.
const MOST_WORK: f64 = 0.8;
/// What a tuple costs the combiner, in rows of a shard.
const COMBINER_COST: f64 = 2.0;

#[derive(Clone, Debug)]
pub(crate) struct Split {
    pub(crate) shards: usize,
    /// Per relation, the positions in a stored row that pick its shard. `None` if it is copied.
    positions: Vec<Option<Vec<usize>>>,
    pub(crate) needs_combiner: bool,
}

impl Split {
    /// One shard, for this many relations.
    pub(crate) fn none(relations: usize) -> Self {
        Self { shards: 1, positions: vec![None; relations], needs_combiner: false }
    }

    /// Whether each of a relation's rows goes to just one shard.
    pub(crate) fn partitions(&self, relation: RelationId) -> bool {
        self.shards == 1 || self.positions[relation.index()].is_some()
    }

    pub(crate) fn share(&self, relation: RelationId, shard: usize) -> Share {
        let positions = self.positions[relation.index()].clone();
        positions.map_or_else(Share::whole, |positions| Share::new(positions, shard, self.shards))
    }
}

/// Some of the rows that reach a stage from one dynamic relation.
struct Sample {
    relation: RelationId,
    rows: Rows,
    /// How many each stands for.
    scale: f64,
}

/// In rows.
struct Work {
    /// Of the busiest shard, and then of the combiner.
    longest: f64,
    /// What every shard has.
    copied: f64,
}

/// All that goes into the split of one stage.
pub(crate) struct Splitter<'a, 's, 'd> {
    pub(crate) plan: &'a Plan,
    pub(crate) view: &'a ViewSettings,
    pub(crate) statistics: Statistics<'a>,
    pub(crate) data: &'a Sampled<'s, 'd>,
}

impl Splitter<'_, '_, '_> {
    /// The split into at most this many shards that ends soonest. With `fewest_rows` of zero, any split is better than none.
    pub(crate) fn choose(&self, most_shards: usize, fewest_rows: usize) -> Option<Split> {
        let select = &self.statistics.definition.output.select;
        let given: usize = self
            .dynamic_relations()
            .map(|relation| self.data.inputs.borrow().supplies[relation.index()].rows())
            .sum();
        // Which rows come within a limit without an order must not depend on the workers.
        if most_shards == 1 || given < fewest_rows || select.is_limited() && select.order.is_empty()
        {
            return None;
        }
        let samples =
            Vec::from_iter(self.dynamic_relations().map(|relation| self.sample(relation)));
        let whole =
            self.work(&Split::none(self.statistics.core.relations().len()), &samples).longest;
        let counts =
            std::iter::successors(Some(most_shards), |&shards| (shards >= 4).then_some(shards / 2));
        let splits = counts.flat_map(|shards| self.splits(shards));
        let weighed = splits.map(|split| (self.work(&split, &samples), split));
        let is_worth_it = |(work, split): &(Work, Split)| {
            // The copies at most double the memory.
            let copies_fit = work.copied * (split.shards - 1) as f64 <= whole;
            fewest_rows == 0
                || whole >= fewest_rows as f64 && work.longest <= MOST_WORK * whole && copies_fit
        };
        let best = weighed
            .filter(is_worth_it)
            .min_by(|(one, _), (other, _)| one.longest.total_cmp(&other.longest));
        best.map(|(_, split)| split)
    }

    fn dynamic_relations(&self) -> impl Iterator<Item = RelationId> {
        self.statistics
            .core
            .relations()
            .filter(|(_, relation)| relation.is_dynamic())
            .map(|(id, _)| id)
    }

    fn sample(&self, relation: RelationId) -> Sample {
        let table = self.statistics.definition.shape.readings[relation.index()].table;
        let mut rows = Rows::new(self.data.tables[table.index()].layout.width());
        let part = self.data.inputs.borrow_mut().sample(relation, |reader, block| {
            let accepted =
                block.rows.iter().zip(&reader.weights).filter(|(_, weight)| **weight != 0);
            accepted.for_each(|(row, _)| rows.push_slice(row));
            ControlFlow::Continue(())
        });
        Sample { relation, rows, scale: if part > 0.0 { part.recip() } else { 0.0 } }
    }

    /// All right ways to split it into this many shards.
    fn splits(&self, shards: usize) -> Vec<Split> {
        let core = self.statistics.core;
        let free_nodes = self.plan.nodes.iter().filter(|node| node.free);
        let free = VarSet::from_iter(free_nodes.flat_map(|node| node.columns.iter().copied()));
        let mut splits = Vec::new();
        for variable in core.variables() {
            let mut split = Split {
                shards,
                needs_combiner: !free.contains(variable),
                ..Split::none(core.relations().len())
            };
            for relation in self.dynamic_relations() {
                split.positions[relation.index()] =
                    self.position_of(variable, relation).map(|position| vec![position]);
            }
            // A variable of sub-queries alone would let two shards count the same outer rows.
            let mut outer_atoms = core.atoms().filter(|(_, atom)| !atom.is_existential());
            if split.positions.iter().any(Option::is_some)
                && outer_atoms.any(|(_, atom)| atom.variables().any(|held| held == variable))
            {
                splits.push(split);
            }
        }
        for relation in self.dynamic_relations() {
            if let [(_, atom)] = Vec::from_iter(core.atoms_of(relation))[..]
                && !atom.is_existential()
            {
                let mut split =
                    Split { shards, needs_combiner: true, ..Split::none(core.relations().len()) };
                split.positions[relation.index()] = Some(self.lasting_positions(relation));
                splits.push(split);
            }
        }
        splits.retain(|split| !split.needs_combiner || self.can_combine());
        splits
    }

    /// Where a relation's stored rows have a variable, if all its atoms have it in the same column.
    fn position_of(&self, variable: VarId, relation: RelationId) -> Option<usize> {
        let atoms = self.statistics.core.atoms_of(relation);
        let mut columns = atoms.map(|(_, atom)| atom.variables().position(|held| held == variable));
        let column = columns.next()??;
        let reader = &self.data.inputs.borrow().intakes[relation.index()].reader;
        reader.stored_position(column).filter(|_| columns.all(|other| other == Some(column)))
    }

    /// Positions that tell many of a relation's rows apart, and have the same words when a row goes as when it came.
    fn lasting_positions(&self, relation: RelationId) -> Vec<usize> {
        let reading = &self.statistics.definition.shape.readings[relation.index()];
        let table = &self.data.tables[reading.table.index()];
        if table.is_derived {
            // Of its long values, only those that the stage takes stay in the dictionary.
            let reader = &self.data.inputs.borrow().intakes[relation.index()].reader;
            return (0..reading.outputs.len())
                .filter_map(|column| reader.stored_position(column))
                .collect();
        }
        (0..table.key_width()).collect()
    }

    /// A combiner stores every tuple, and takes a step for each that changes. That keeps the plan's promises if each tuple
    /// is one row of the lowest free node, and the order of the variables was the planner's to choose.
    fn can_combine(&self) -> bool {
        let nodes = &self.plan.nodes;
        let is_free =
            |source: &Source| source.children().into_iter().any(|child| nodes[child].free);
        let is_static =
            |source: &Source| matches!(source, Source::Lookup(child) if !nodes[*child].dynamic);
        let only_groups = |node: &Node| {
            let mut others =
                node.sources.iter().filter(|source| is_free(source) || !is_static(source));
            matches!((others.next(), others.next()), (Some(Source::Project(_)), None))
        };
        let mut upper_nodes =
            nodes.iter().filter(|node| node.free && node.sources.iter().any(is_free));
        upper_nodes.all(only_groups)
            && !cuts_joins(self.plan)
            && self.view.indexed.is_empty()
            && self.view.order.is_none()
    }

    fn work(&self, split: &Split, samples: &[Sample]) -> Work {
        let mut shares = vec![0.0; split.shards];
        let mut copied = self.joined_static_rows();
        for Sample { relation, rows, scale } in samples {
            match &split.positions[relation.index()] {
                Some(positions) => {
                    for row in rows.iter() {
                        shares[owner(
                            positions.iter().map(|&position| row[position]),
                            split.shards,
                        )] += scale;
                    }
                }
                None => copied += rows.len() as f64 * scale,
            }
        }
        let all = copied + shares.iter().sum::<f64>();
        let combined = if split.needs_combiner {
            (self.most_tuples() * split.shards as f64).min(all)
        } else {
            0.0
        };
        Work {
            longest: copied + shares.into_iter().fold(0.0, f64::max) + COMBINER_COST * combined,
            copied,
        }
    }

    /// The shards share the static views, but each has its own index of those that it joins with dynamic ones.
    fn joined_static_rows(&self) -> f64 {
        let dynamic_nodes = self.plan.nodes.iter().filter(|node| node.dynamic);
        let joins = dynamic_nodes
            .flat_map(|node| &node.sources)
            .filter(|source| matches!(source, Source::Join(_)));
        let inputs =
            joins.flat_map(Source::children).filter(|&input| !self.plan.nodes[input].dynamic);
        let atoms = inputs.flat_map(|input| self.plan.atoms_under(&Source::Lookup(input)));
        atoms.map(|atom| self.statistics.len(atom) as f64).sum()
    }

    /// About how many tuples the result has at most.
    fn most_tuples(&self) -> f64 {
        let core = self.statistics.core;
        let mut open = VarSet::from_iter(core.head().iter().copied());
        let mut tuples = 1.0;
        for (id, atom) in core.atoms() {
            let held = &VarSet::from_iter(atom.variables()) & &open;
            if !held.is_empty() {
                tuples *= self.statistics.distinct(id, &held).unwrap_or(1.0);
                open = &open - &held;
            }
        }
        tuples
    }
}
