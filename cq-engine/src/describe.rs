//! Puts a plan into the user's words.

use cq_expo::Blueprint;
use cq_syntax::{AtomId, RelationId, VarId};
use cq_vo::internal::{self as planner, NodeId, Source, Step};
use cq_vo::{Fraction, Hypergraph, VarSet, edge_cover};

use crate::output::Output;
use crate::plan::{Cost, Plan, PlannedView, Strategy, UpdatePlan};
use crate::statistics::Statistics;

struct Describer<'a> {
    plan: &'a planner::Plan,
    statistics: &'a Statistics<'a>,
    output: &'a Output,
}

pub(crate) fn view_tree(
    plan: &planner::Plan,
    statistics: &Statistics<'_>,
    output: &Output,
) -> Plan {
    let describer = Describer { plan, statistics, output };
    let extrema = statistics.aggregates.measures().extrema > 0;
    let mut keys: Vec<String> = plan
        .widenings
        .iter()
        .flatten()
        .map(|step| {
            let key = if step.key.is_empty() {
                "has only one".to_owned()
            } else {
                format!("{} determines", describer.names(step.key.iter()))
            };
            format!(
                "{}: {key} {}",
                describer.relation(step.via),
                describer.names(step.added.iter())
            )
        })
        .collect();
    keys.sort();
    keys.dedup();
    Plan {
        strategy: Strategy::ViewTree,
        exponent: plan.exponent(),
        updates: dynamic(statistics).map(|relation| describer.update(relation, extrema)).collect(),
        order: Some(plan.order.clone()),
        views: plan.node_ids().map(|node| describer.view(node)).collect(),
        keys,
        blocks: Vec::new(),
        search_complete: plan.search_complete,
    }
}

pub(crate) fn transition_systems(blueprint: &Blueprint, statistics: &Statistics<'_>) -> Plan {
    let updates = dynamic(statistics).map(|relation| UpdatePlan {
        relation: statistics.query.relation(relation).name().to_owned(),
        cost: Cost::Constant,
        reason: String::new(),
        paths: vec![vec!["find the fact".into(), "flip its bit in its block's state".into()]],
        feed_delay: None,
    });
    let (exponent, blocks) = (static_cover(statistics), blueprint.block_sizes().to_vec());
    Plan {
        strategy: Strategy::Expo,
        exponent,
        updates: updates.collect(),
        order: None,
        views: Vec::new(),
        keys: Vec::new(),
        blocks,
        search_complete: true,
    }
}

/// The static join has O(N^this) tuples.
pub(crate) fn static_cover(statistics: &Statistics<'_>) -> Fraction {
    let fixed = Hypergraph::new(statistics.core).static_sub_query();
    edge_cover(&fixed, fixed.variables())
        .map_or(Fraction::ONE, |cover| cover.value.max(Fraction::ONE))
}

fn dynamic<'a>(statistics: &Statistics<'a>) -> impl Iterator<Item = RelationId> + use<'a> {
    statistics.query.relations().filter(|(_, relation)| relation.is_dynamic()).map(|(id, _)| id)
}

impl Describer<'_> {
    fn names(&self, variables: impl Iterator<Item = VarId>) -> String {
        variables.map(|v| self.statistics.core.variable_name(v)).collect::<Vec<_>>().join(",")
    }

    fn relation(&self, atom: AtomId) -> &str {
        self.statistics.query.relation_of(atom).name()
    }

    /// Views are numbered from the root.
    fn name(&self, node: NodeId) -> String {
        format!(
            "V{}({})",
            self.plan.nodes.len() - 1 - node.0,
            self.names(self.plan.nodes[node].columns.iter().copied())
        )
    }

    fn atoms_under(&self, source: &Source) -> Vec<AtomId> {
        match source {
            Source::Atom(atom) => vec![*atom],
            _ => source
                .children()
                .into_iter()
                .flat_map(|child| &self.plan.nodes[child].sources)
                .flat_map(|below| self.atoms_under(below))
                .collect(),
        }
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
                    self.relation(edge.atom),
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

    fn update(&self, relation: RelationId, extrema: bool) -> UpdatePlan {
        let (mut paths, mut walks, mut bound) = (Vec::new(), Vec::new(), Some(0_u64));
        for (atom, _) in self.statistics.query.atoms_of(relation) {
            for steps in self.plan.paths(atom) {
                let mut path: Vec<String> = self.plan.widenings[atom.index()]
                    .iter()
                    .map(|step| format!("look up {}", self.relation(step.via)))
                    .collect();
                // The rows that change at the current node, and those walked so far.
                let mut reach = Some(1_u64);
                for step in steps {
                    path.push(format!(
                        "{} {}",
                        match step {
                            Step::Probe(_) => "probe",
                            Step::Scan { .. } => "scan",
                            Step::Join { .. } => "join into",
                        },
                        self.name(step.node())
                    ));
                    if let Some((words, most)) = self.walk(step) {
                        reach = reach.zip(most).map(|(reach, most)| reach.saturating_mul(most));
                        bound = bound.zip(reach).map(|(bound, reach)| bound.saturating_add(reach));
                        if !walks.contains(&words) {
                            walks.push(words);
                        }
                    }
                }
                paths.push(path);
            }
        }
        let (cost, reason) = match (walks.is_empty(), extrema) {
            (true, false) => (Cost::Constant, String::new()),
            (true, true) => (Cost::Logarithmic, "MIN and MAX take O(log N)".to_owned()),
            (false, _) => (
                Cost::Walk { bound },
                format!(
                    "each {}{}",
                    walks.join(", and "),
                    if extrema { "; MIN and MAX add a factor of O(log N)" } else { "" }
                ),
            ),
        };
        UpdatePlan {
            relation: self.statistics.query.relation(relation).name().to_owned(),
            cost,
            reason,
            paths,
            feed_delay: self.feed_delay(relation),
        }
    }

    /// The feed lists the tuples through each changed row. It is delayed if one row has many, and
    /// their result rows may turn out not to have changed.
    fn feed_delay(&self, relation: RelationId) -> Option<String> {
        let atoms = self.statistics.query.atoms_of(relation).map(|(atom, _)| atom);
        let paths = atoms.flat_map(|atom| self.plan.paths(atom));
        let lowest_free = paths.filter_map(|path| {
            path.into_iter().map(Step::node).map(|id| &self.plan.nodes[id]).find(|node| node.free)
        });
        let head = self.statistics.core.head();
        let mut shared = lowest_free.filter(|node| head.iter().any(|v| !node.columns.contains(v)));
        shared.find_map(|node| {
            let is_bound = |source: &&Source| match source {
                Source::Project(child) | Source::Lookup(child) => !self.plan.nodes[*child].free,
                _ => true,
            };
            let sources = node.sources.iter().filter(is_bound);
            let local: Vec<AtomId> = sources.flat_map(|source| self.atoms_under(source)).collect();
            let why = if self.output.select.having.is_some() {
                "HAVING may reject them"
            } else if !self.output.injective {
                "their changes may cancel"
            } else if self.output.computes_on_aggregates() {
                "an expression may hide the change of an aggregate"
            } else if self.statistics.aggregates.depend_beyond(|atom| local.contains(&atom)) {
                "a zero or NULL in another table may hide the change"
            } else {
                return None;
            };
            Some(format!("it visits each result row that an update touches, and {why}"))
        })
    }

    /// What a step walks, and the most rows if a static atom bounds them.
    fn walk(&self, step: Step) -> Option<(String, Option<u64>)> {
        let nodes = &self.plan.nodes;
        let (from, columns, mut atoms, verb): (_, _, Vec<AtomId>, _) = match step {
            Step::Probe(_) => return None,
            Step::Scan { node, from } => {
                // The rows are those of the sources that cover the node.
                let covers = |source: &&Source| !matches!(source, Source::Lookup(_));
                let mut makers: Vec<&Source> = nodes[node].sources.iter().filter(covers).collect();
                let seed = |source: &&Source| match source {
                    Source::Lookup(child) => nodes[*child].key == nodes[node].columns.len(),
                    _ => false,
                };
                makers.extend(nodes[node].sources.iter().find(seed).filter(|_| makers.is_empty()));
                let alone = makers.len() == 1;
                let atoms = makers.into_iter().flat_map(|source| self.atoms_under(source));
                (
                    from,
                    &nodes[node].columns,
                    atoms
                        .filter(|&atom| alone || self.plan.graph().edges()[atom.index()].dynamic)
                        .collect(),
                    "walks",
                )
            }
            Step::Join { node, source, from } => {
                let Source::Join { inputs, columns, .. } = &nodes[node].sources[source] else {
                    return None;
                };
                let others = inputs
                    .iter()
                    .filter(|input| input.node != from)
                    .flat_map(|input| self.atoms_under(&Source::Lookup(input.node)));
                (from, columns, others.collect(), "joins with")
            }
        };
        let known: VarSet = nodes[from].columns[..nodes[from].key].iter().copied().collect();
        let wanted = &columns.iter().copied().collect::<VarSet>() - &known;
        let written =
            |atom: AtomId| self.statistics.core.atom(atom).variables().collect::<VarSet>();
        atoms.retain(|&atom| self.plan.graph().edges()[atom.index()].variables.intersects(&wanted));
        let fixed = atoms.iter().filter(|&&atom| {
            !self.statistics.core.relation_of(atom).is_dynamic() && wanted.is_subset(&written(atom))
        });
        if let Some((most, atom)) = fixed
            .filter_map(|&atom| Some((self.statistics.fan_out(atom, &known, &wanted)?, atom)))
            .min()
        {
            return Some((
                format!(
                    "{verb} at most {most} row{} of {}",
                    if most == 1 { "" } else { "s" },
                    self.relation(atom)
                ),
                Some(most),
            ));
        }
        let mut tables: Vec<&str> = atoms.iter().map(|&atom| self.relation(atom)).collect();
        tables.sort_unstable();
        tables.dedup();
        let tables =
            if tables.is_empty() { self.names(wanted.iter()) } else { tables.join(" and ") };
        let matching = if known.is_empty() {
            String::new()
        } else {
            format!(" that match its {}", self.names(known.iter()))
        };
        Some((format!("{verb} the rows of {tables}{matching}"), None))
    }
}
