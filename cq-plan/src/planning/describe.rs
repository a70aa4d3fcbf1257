//! Puts a plan into the user's words.

use cq_expo::Blueprint;
use cq_syntax::{Mark, Relation, RelationId, VarId};
use cq_vo::{self as planner, Dependency, Fraction, Hypergraph, NodeId, Source, Step, edge_cover};

use crate::planning::costs::Costs;
use crate::planning::plan::{Cost, Plan, PlannedView, Strategy, UpdatePlan};
use crate::planning::statistics::Statistics;

struct Describer<'a> {
    plan: &'a planner::Plan,
    statistics: &'a Statistics<'a>,
}

pub(crate) fn view_tree(plan: &planner::Plan, statistics: &Statistics<'_>) -> Plan {
    let describer = Describer { plan, statistics };
    let costs = Costs { plan, statistics };
    let update = |relation| costs.update(relation, &|node| describer.name(node));
    let hidden = plan.hidden.iter().map(|variable| statistics.core.variable_name(variable));
    Plan {
        strategy: Strategy::ViewTree,
        exponent: costs.exponent(),
        updates: dynamic(statistics).map(update).collect(),
        order: Some(plan.order.clone()),
        views: plan.node_ids().map(|node| describer.view(node)).collect(),
        keys: describer.static_keys(),
        blocks: Vec::new(),
        search_complete: plan.search_complete,
        stages: Vec::new(),
        hidden: hidden.map(str::to_owned).collect(),
    }
}

pub(crate) fn transition_systems(blueprint: &Blueprint, statistics: &Statistics<'_>) -> Plan {
    let updates = dynamic(statistics).map(|relation| UpdatePlan {
        relation: statistics.definition.query.relation(relation).name().to_owned(),
        cost: Cost::Constant,
        reason: String::new(),
        paths: vec![vec!["find the fact".into(), "flip its bit in its block's state".into()]],
        feed_delay: None,
        average: None,
        keys: Vec::new(),
        walked: Vec::new(),
    });
    Plan {
        strategy: Strategy::Expo,
        exponent: static_cover(statistics),
        updates: updates.collect(),
        order: None,
        views: Vec::new(),
        keys: Vec::new(),
        blocks: blueprint.block_sizes().to_vec(),
        search_complete: true,
        hidden: Vec::new(),
        stages: Vec::new(),
    }
}

/// The static join has O(N^this) tuples.
pub(crate) fn static_cover(statistics: &Statistics<'_>) -> Fraction {
    let fixed = Hypergraph::new(statistics.core).static_sub_query();
    edge_cover(&fixed, fixed.variables())
        .map_or(Fraction::ONE, |cover| cover.value.max(Fraction::ONE))
}

/// The relations that change, of those that the user's atoms read.
pub(crate) fn dynamic<'a>(
    statistics: &Statistics<'a>,
) -> impl Iterator<Item = RelationId> + use<'a> {
    let query = &statistics.definition.query;
    let changes = |(id, relation): &(RelationId, &Relation)| {
        relation.is_dynamic() && query.atoms_of(*id).next().is_some()
    };
    query.relations().filter(changes).map(|(id, _)| id)
}

impl Describer<'_> {
    fn names(&self, variables: impl Iterator<Item = VarId>) -> String {
        variables.map(|v| self.statistics.core.variable_name(v)).collect::<Vec<_>>().join(",")
    }

    /// Views are numbered from the root.
    fn name(&self, node: NodeId) -> String {
        format!(
            "V{}({})",
            self.plan.nodes.len() - 1 - node.0,
            self.names(self.plan.nodes[node].columns.iter().copied())
        )
    }

    /// Those that widen a row, and those that bound a step.
    fn static_keys(&self) -> Vec<String> {
        let Self { plan, statistics } = *self;
        let widenings = plan.widenings.iter().flatten().cloned();
        let widenings =
            widenings.map(|own| Dependency { atom: own.via, key: own.key, determined: own.added });
        let changing = plan.node_ids().filter(|&node| plan.nodes[node].dynamic);
        let steps = changing.filter_map(|node| plan.step_from(node));
        let bounds = steps.flat_map(|step| Costs { plan, statistics }.keys_of(step));
        let all =
            widenings.chain(bounds).filter(|own| statistics.schema(own.atom).mark == Mark::Static);
        let sentences = all.map(|Dependency { atom, key, determined }| {
            let columns = |variables| statistics.column_names(atom, variables).join(",");
            let table = statistics.name(atom);
            let others = &determined - &key;
            if key.is_empty() {
                format!("{table}: has only one {}", columns(&others))
            } else {
                format!("{table}: {} determines {}", columns(&key), columns(&others))
            }
        });
        let mut sentences: Vec<String> = sentences.collect();
        sentences.sort();
        sentences.dedup();
        sentences
    }

    fn view(&self, id: NodeId) -> PlannedView {
        let node = &self.plan.nodes[id];
        let step = self.plan.step_from(id);
        let parent =
            self.plan.nodes.iter().position(|other| {
                other.sources.iter().any(|source| source.children().contains(&id))
            });
        let atoms = node.sources.iter().filter_map(|source| {
            if let Source::Atom(atom) = source {
                Some(&self.plan.graph().edges()[atom.index()])
            } else {
                None
            }
        });
        let atoms = atoms.map(|edge| {
            let written = || self.statistics.core.atom(edge.atom).variables();
            let added = &edge.variables - &written().collect();
            let widened = if added.is_empty() {
                String::new()
            } else {
                format!(" + {}", self.names(added.iter()))
            };
            (
                format!(
                    "{}^{}({}){widened}",
                    self.statistics.name(edge.atom),
                    if edge.dynamic { 'd' } else { 's' },
                    self.names(written())
                ),
                edge.dynamic,
            )
        });
        PlannedView {
            name: self.name(id),
            parent,
            step: step.filter(|_| node.dynamic).map(|step| match step {
                Step::Probe(_) => "probe",
                Step::Scan { .. } => "scan",
                Step::Join { .. } => "join",
            }),
            exponent: node.exponent,
            dynamic: node.dynamic,
            enumerated: node.free,
            atoms: atoms.collect(),
        }
    }
}
