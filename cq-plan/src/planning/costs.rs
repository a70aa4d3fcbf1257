//! What an update to each table costs under a plan, and why.

use cq_syntax::{AtomId, RelationId};
use cq_vo::{
    self as planner, Dependencies, Dependency, Fraction, Hypergraph, NodeId, Source, Step, VarSet,
    edge_cover,
};

use crate::planning::plan::{Cost, UpdatePlan};
use crate::planning::statistics::Statistics;
use crate::planning::walks::{self, Reach};

#[derive(Clone, Copy)]
pub(crate) struct Costs<'a> {
    pub(crate) plan: &'a planner::Plan,
    pub(crate) statistics: &'a Statistics<'a>,
}

fn push_new(list: &mut Vec<String>, item: String) {
    if !list.contains(&item) {
        list.push(item);
    }
}

impl Costs<'_> {
    /// Each way by which one of the user's relations gets to the root.
    fn paths(self, relation: RelationId) -> Vec<(AtomId, Vec<Step>)> {
        let atoms = self.statistics.atoms_of(relation).into_iter();
        atoms
            .flat_map(|atom| self.plan.paths(atom).into_iter().map(move |path| (atom, path)))
            .collect()
    }

    /// The kind of cost alone. It reads no data.
    pub(crate) fn kind(self, relation: RelationId) -> Cost {
        if self.sifting(relation).is_some() {
            Cost::Walk { bound: None }
        } else {
            self.kind_in_tree(relation)
        }
    }

    /// The [sieve](crate::define::output::Output::sieve), if an update can give it many tuples to look at.
    fn sifting(self, relation: RelationId) -> Option<&'static str> {
        let is_single =
            |(atom, _): (AtomId, _)| self.listed_variables().is_subset(&self.known_from(atom));
        self.statistics
            .definition
            .output
            .sieve()
            .filter(|_| !self.paths(relation).into_iter().all(is_single))
    }

    /// The first answer takes O(N^this), apart from listing its rows.
    pub(crate) fn exponent(self) -> Fraction {
        let sieve = self.statistics.definition.output.sieve();
        let tuples = sieve.and_then(|_| edge_cover(&self.closed_graph(), &self.listed_variables()));
        tuples.map_or(self.plan.exponent(), |cover| cover.value.max(self.plan.exponent()))
    }

    /// The dependencies that hold in the whole join.
    pub(crate) fn everywhere(&self) -> &Dependencies {
        &self.plan.nodes[self.plan.nodes.len() - 1].dependencies
    }

    /// The query's hypergraph, in which each atom also has what its variables determine.
    pub(crate) fn closed_graph(self) -> Hypergraph {
        let graph = self.plan.graph();
        graph.map_edges(|edge| self.everywhere().close(&edge.variables), graph.free())
    }

    fn known_from(self, atom: AtomId) -> VarSet {
        self.everywhere().close(&self.plan.graph().edges()[atom.index()].variables)
    }

    /// Those that make a tuple.
    fn listed_variables(self) -> VarSet {
        &self.statistics.core.head().iter().copied().collect::<VarSet>() | &self.plan.hidden
    }

    fn kind_in_tree(self, relation: RelationId) -> Cost {
        let steps: Vec<Step> =
            self.paths(relation).into_iter().flat_map(|(_, path)| path).collect();
        if steps.iter().filter_map(|&step| self.plan.walk(step)).any(|walk| !walk.is_single()) {
            Cost::Walk { bound: None }
        } else if steps.iter().any(|step| self.keeps_candidates(step.node())) {
            Cost::Logarithmic
        } else {
            Cost::Constant
        }
    }

    /// Whether a node keeps the candidates for a `MIN` or `MAX` in order, since the best may leave.
    fn keeps_candidates(self, id: NodeId) -> bool {
        let Statistics { definition, .. } = self.statistics;
        let only_grows = |atom: AtomId| self.statistics.schema(atom).only_grows();
        let aggregates = &definition.shape.aggregates;
        let has_argument = |&atom: &AtomId| {
            let mut homes =
                aggregates.extrema.iter().map(|own| aggregates.factors[own.factor].home);
            homes.any(|home| home == self.statistics.written(atom))
        };
        self.plan.nodes[id].sources.iter().any(|source| {
            cq_viewtree::takes_back_extrema(self.plan, id, source, &only_grows)
                && self.plan.atoms_under(source).iter().any(has_argument)
        })
    }

    /// `view_name` names a node.
    pub(crate) fn update(
        self,
        relation: RelationId,
        view_name: &dyn Fn(NodeId) -> String,
    ) -> UpdatePlan {
        let mut paths = Vec::new();
        let mut walks = Vec::new();
        let mut keys = Vec::new();
        let mut tables = Vec::new();
        let mut walked = Reach::NONE;
        let mut sorts = false;
        for (atom, steps) in self.paths(relation) {
            let mut path = Vec::new();
            let mut phrases = Vec::new();
            for widening in &self.plan.widenings[atom.index()] {
                path.push(format!("look up {}", self.statistics.name(widening.via)));
                push_new(&mut keys, self.key(widening.via, &widening.key));
            }
            // The rows that change at the current node.
            let mut reach = Reach::ONE;
            for step in steps {
                let walk = self.plan.walk(step);
                let verb = match step {
                    Step::Probe(_) => "probe",
                    Step::Scan { .. } => "scan",
                    Step::Join { .. } => "join into",
                };
                let is_single = walk.as_ref().is_some_and(planner::Walk::is_single);
                let extent = if is_single { " (one row)" } else { "" };
                path.push(format!("{verb} {}{extent}", view_name(step.node())));
                sorts |= self.keeps_candidates(step.node());
                for Dependency { atom, key, .. } in self.keys_of(step) {
                    push_new(&mut keys, self.key(atom, &key));
                }
                if let Some(walk) = walk.filter(|_| !is_single) {
                    let described = walks::describe(&walk, self.statistics);
                    reach = reach.times(described.reach);
                    walked = walked.plus(reach);
                    for atom in described.atoms {
                        push_new(&mut tables, self.statistics.name(atom).to_owned());
                    }
                    described.phrases.into_iter().for_each(|own| push_new(&mut phrases, own));
                }
            }
            paths.push(path);
            if !phrases.is_empty() {
                push_new(&mut walks, phrases.join(", then "));
            }
        }
        let (mut cost, mut reason, mut average) = match self.kind_in_tree(relation) {
            Cost::Constant => (Cost::Constant, String::new(), None),
            Cost::Logarithmic => {
                let atoms = self.statistics.atoms_of(relation);
                let reason = match self.statistics.schema(atoms[0]) {
                    own if own.only_grows() => {
                        "MIN and MAX take O(log N), since a change of another table may take the best value away"
                    }
                    own if own.append_only => {
                        "MIN and MAX take O(log N), since an insert may replace the best value by its key"
                    }
                    _ => "MIN and MAX take O(log N), since the best value may be deleted",
                };
                (Cost::Logarithmic, reason.to_owned(), None)
            }
            Cost::Walk { .. } => {
                let factor = if sorts { "; MIN and MAX add a factor of O(log N)" } else { "" };
                let reason = format!("each walks {}{factor}", walks.join(", and "));
                (Cost::Walk { bound: walked.most }, reason, walked.average)
            }
        };
        if let Some(sieve) = self.sifting(relation) {
            cost = Cost::Walk { bound: None };
            average = None;
            let separator = if reason.is_empty() { "" } else { "; " };
            reason += &format!("{separator}{sieve} must look at every joined row that one touches");
        }
        UpdatePlan {
            relation: self.statistics.definition.query.relation(relation).name().to_owned(),
            cost,
            reason,
            paths,
            feed_delay: self.feed_delay(relation),
            average: average.map(|rows| rows.round() as u64),
            keys,
            walked: tables,
        }
    }

    /// The dependencies by which a scan or a join reaches just one row.
    pub(crate) fn keys_of(self, step: Step) -> Vec<Dependency> {
        let Some(walk) = self.plan.walk(step).filter(planner::Walk::is_single) else {
            return Vec::new();
        };
        let needed =
            walk.origins.iter().map(|own| own.dependencies.needed(&walk.known, &walk.wanted));
        needed.flat_map(|own| Vec::from_iter(own.iter().cloned())).collect()
    }

    /// Such as `stores(id)`.
    fn key(self, atom: AtomId, key: &VarSet) -> String {
        format!(
            "{}({})",
            self.statistics.name(atom),
            self.statistics.column_names(atom, key).join(", ")
        )
    }

    /// Whether one update to a relation changes no more than one tuple for each of its atoms.
    pub(crate) fn changes_one_tuple(self, relation: RelationId) -> bool {
        let free = self.listed_variables();
        // Each tuple is passed on once per copy, and an update to one of several tables can add many.
        let core = self.statistics.core;
        let has_copies = self.statistics.definition.measures.duplicates;
        self.paths(relation).into_iter().all(|(atom, _)| {
            let known = self.known_from(atom);
            let is_single = |other: AtomId| {
                other == atom || self.statistics.keys(other).iter().any(|key| key.is_subset(&known))
            };
            let mut counted =
                core.atoms().filter(|(_, own)| !own.is_existential()).map(|(id, _)| id);
            free.is_subset(&known) && (!has_copies || counted.all(is_single))
        })
    }

    /// The feed lists the tuples through each changed row. It is delayed if one row has many, and
    /// their result rows may turn out not to have changed.
    fn feed_delay(self, relation: RelationId) -> Option<String> {
        let Statistics { definition, core, .. } = self.statistics;
        let output = &definition.output;
        let nodes = &self.plan.nodes;
        if output.select.is_limited() {
            return Some("it keeps all rows in order, at O(log N) for each that changes".into());
        }
        // Only an insert that replaces a row both adds tuples and removes some.
        let replaces = |atom: AtomId| !self.statistics.schema(atom).keys.is_empty();
        let everywhere = &nodes.last()?.dependencies;
        let head: VarSet = core.head().iter().copied().collect();
        self.paths(relation).into_iter().find_map(|(atom, path)| {
            let node = path.into_iter().map(|step| &nodes[step.node()]).find(|node| node.free)?;
            if everywhere.determine(&node.column_set(), &head) {
                return None;
            }
            let is_bound = |source: &&Source| match source {
                Source::Project(child) | Source::Lookup(child) => !nodes[*child].free,
                _ => true,
            };
            let local =
                node.sources.iter().filter(is_bound).flat_map(|own| self.plan.atoms_under(own));
            let local: Vec<AtomId> = local.map(|atom| self.statistics.written(atom)).collect();
            let why = if output.select.having.is_some() && output.select.duplicates {
                "a condition across tables may reject them"
            } else if output.select.having.is_some() {
                "HAVING may reject them"
            } else if output.changes_may_cancel(!self.plan.hidden.is_empty(), || replaces(atom)) {
                "their changes may cancel"
            } else if output.computes_on_aggregates() {
                "an expression may hide the change of an aggregate"
            } else if definition.shape.aggregates.depend_beyond(|atom| local.contains(&atom)) {
                "a zero or NULL in another table may hide the change"
            } else {
                return None;
            };
            Some(format!("it visits each result row that an update touches, and {why}"))
        })
    }
}
