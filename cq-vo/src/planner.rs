//! Chooses a plan.
//!
//! A query has up to four forms with the same result. Its atoms may be widened by static keys, and its
//! head may be widened by variables that are then hidden. Each form is searched, plainest first, until
//! a plan cannot be bettered.

use cq_hypergraph::{Dependencies, Dependency, Hypergraph, VarSet};
use cq_syntax::{AtomId, Mark, Query, VarId};

use crate::fan_out::FanOut;
use crate::keys::{Closure, Widening, implied};
use crate::layout::{DynamicFilters, Layout};
use crate::plan::{Plan, Step};
use crate::search::{Goal, Problem, search};
use crate::statistics::Statistics;
use crate::tiers::Tier;
use crate::{Fraction, VariableOrder};

/// What a plan is wanted for, beyond its query.
#[derive(Clone, Debug, Default)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct Demands {
    /// The head variables to put on top.
    pub indexed: VarSet,
    /// Whether the result has a row per derivation, so that it is the same whichever variables are free.
    pub duplicates: bool,
    pub aim: Aim,
}

/// What matters most.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Aim {
    /// Constant time if the query is well-behaved, and else the least exponent.
    #[default]
    Balanced,
    /// Constant time, whatever the exponent.
    Constant,
    /// No view larger than it would be with every table dynamic.
    Small,
}

/// The query with its atoms as written, or widened.
struct Form {
    graph: Hypergraph,
    /// The variables up to each tier.
    indexed: VarSet,
    free: VarSet,
    counted: VarSet,
    /// Per atom.
    widenings: Vec<Vec<Widening>>,
    dependencies: Vec<Dependencies>,
    implied: Vec<AtomId>,
}

/// Whether variables may be made free that the result lacks.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Head {
    Given,
    Widened,
}

/// How good a plan is. The least is the best, and the first field matters most.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
struct Rank {
    /// Whether it walks where constant time is promised or demanded.
    breaks_promise: bool,
    exponent: Fraction,
    walking_relations: usize,
    /// Hidden variables make the change feed gather a step's rows, so they must gain more than a tie.
    hides: bool,
    reach: f64,
    /// Scans and joins, which cost more than probes even where they reach one row.
    indirect_steps: usize,
}

struct Planner<'a> {
    query: &'a Query,
    demands: &'a Demands,
    fan_out: FanOut<'a>,
    promises_constant: bool,
    best: Option<(Rank, Plan)>,
    search_complete: bool,
}

impl Plan {
    /// Plans a query. Its data is asked for only if that could improve the plan.
    pub fn new(query: &Query, demands: &Demands, statistics: &dyn Statistics) -> Self {
        let written = Form::written(query, &demands.indexed, statistics);
        let mut planner = Planner {
            query,
            demands,
            fan_out: FanOut { written: &written.graph, statistics },
            promises_constant: demands.aim == Aim::Constant,
            best: None,
            search_complete: true,
        };
        planner.try_form(&written, Head::Given);
        let needs_more = planner.rank().indirect_steps > 0 || !planner.is_optimal();
        let widened =
            (needs_more && demands.aim != Aim::Small).then(|| written.widened(statistics));
        let widened = widened.flatten();
        if let Some(widened) = &widened {
            planner.try_form(widened, Head::Given);
        }
        if !planner.is_optimal() {
            for form in [&written].into_iter().chain(&widened) {
                planner.try_form(form, Head::Widened);
            }
        }
        let search_complete = planner.search_complete || planner.is_optimal();
        let (_, plan) = planner.best.expect("the written form has a plan");
        Self { search_complete, ..plan }
    }

    /// The plan of a given free-top order.
    pub fn with_order(order: VariableOrder, statistics: &dyn Statistics) -> Self {
        let form = Form::written(order.query(), &VarSet::default(), statistics);
        let filters = if order.is_canonical() {
            DynamicFilters::Never
        } else {
            DynamicFilters::ForALowerExponent
        };
        let parents = order.query().variables().map(|variable| order.parent(variable)).collect();
        form.lay_out(order.query(), parents, filters)
    }
}

impl Form {
    fn written(query: &Query, indexed: &VarSet, statistics: &dyn Statistics) -> Self {
        let counted = query.atoms().filter(|(_, atom)| !atom.is_existential());
        Self {
            graph: Hypergraph::new(query),
            indexed: indexed.clone(),
            free: query.head().iter().copied().collect(),
            counted: counted.flat_map(|(_, atom)| atom.variables()).collect(),
            widenings: vec![Vec::new(); query.atoms().len()],
            dependencies: query.atoms().map(|(atom, _)| statistics.declared(atom)).collect(),
            implied: Vec::new(),
        }
    }

    /// The form closed under the keys of static data, unless that changes nothing.
    fn widened(&self, statistics: &dyn Statistics) -> Option<Self> {
        let mut closure = Closure::new(&self.graph, statistics);
        let (edges, widenings): (Vec<VarSet>, Vec<Vec<Widening>>) =
            self.graph.edges().iter().map(|edge| closure.close(&edge.variables)).unzip();
        let [indexed, free, counted] =
            [&self.indexed, &self.free, &self.counted].map(|set| closure.close(set).0);
        let graph = self.graph.map_edges(|edge| edges[edge.atom.index()].clone(), &free);
        if graph.edges() == self.graph.edges() && free == self.free {
            return None;
        }
        // A key holds in its own table, and in all rows that it has widened.
        let mut dependencies = self.dependencies.clone();
        for (atom, steps) in widenings.iter().enumerate() {
            for Widening { via, key, added } in steps.iter().cloned() {
                let dependency = Dependency { atom: via, key, determined: added };
                dependencies[via.index()].add(dependency.clone());
                dependencies[atom].add(dependency);
            }
        }
        let mut implied = implied(&self.graph, &widenings);
        implied.retain(|&atom| statistics.is_weightless(atom));
        Some(Self { graph, indexed, free, counted, widenings, dependencies, implied })
    }

    /// What these variables determine in the whole join.
    fn close(&self, variables: &VarSet) -> VarSet {
        self.dependencies.iter().collect::<Dependencies>().close(variables)
    }

    /// The tier of each variable, if these are the free ones.
    fn tiers(&self, query: &Query, free: &VarSet) -> Vec<Tier> {
        // A variable that the counted ones determine has one value to count.
        let counted = self.close(&self.counted);
        let tier = |variable: VarId| match variable {
            _ if self.indexed.contains(variable) => Tier::Indexed,
            _ if free.contains(variable) => Tier::Free,
            _ if counted.contains(variable) => Tier::Bound,
            _ => Tier::Existential,
        };
        query.variables().map(tier).collect()
    }

    /// The plan for an order. Any variable above a free one becomes free too.
    fn lay_out(
        &self,
        query: &Query,
        parents: Vec<Option<VarId>>,
        dynamic_filters: DynamicFilters,
    ) -> Plan {
        let upward =
            |variable| std::iter::successors(Some(variable), |own: &VarId| parents[own.index()]);
        let free: VarSet = self.free.iter().flat_map(upward).collect();
        let graph = self.graph.map_edges(|edge| edge.variables.clone(), &free);
        let order = VariableOrder::new(query, graph, parents);
        let layout = Layout {
            order: &order,
            tiers: &self.tiers(query, &free),
            dependencies: &self.dependencies,
            dynamic_filters,
            implied: &self.implied,
            nodes: Vec::new(),
        };
        Plan {
            nodes: layout.lay_out(),
            order,
            widenings: self.widenings.clone(),
            dependencies: self.dependencies.clone(),
            hidden: &free - &self.free,
            search_complete: true,
        }
    }
}

impl Planner<'_> {
    fn rank(&self) -> Rank {
        self.best.as_ref().expect("a form has been tried").0
    }

    fn is_optimal(&self) -> bool {
        self.rank().exponent == Fraction::ONE && self.rank().walking_relations == 0
    }

    fn try_form(&mut self, form: &Form, head: Head) {
        let free = match head {
            Head::Given => form.free.clone(),
            Head::Widened if self.demands.duplicates => form.close(&form.counted),
            Head::Widened => form.close(&form.free),
        };
        if head == Head::Widened && free == form.free {
            return;
        }
        let graph = match self.demands.aim {
            Aim::Small => &Hypergraph::new(&all_dynamic(self.query)),
            _ => &form.graph,
        };
        let tiers = &form.tiers(self.query, &free);
        let keyless = Problem { graph, tiers, dependencies: &[], fan_out: Some(self.fan_out) };
        let keyed = Problem { dependencies: &form.dependencies, ..keyless };
        let has_keys = form.dependencies.iter().any(|own| !own.is_empty());

        let canonical = self.try_search(form, keyless, Goal::Exponent);
        // A well-behaved query keeps its constant updates, whatever the exponent.
        let is_written = form.widenings.iter().all(Vec::is_empty) && head == Head::Given;
        if canonical.is_some() && is_written && self.demands.aim != Aim::Small {
            self.promises_constant = true;
        }
        if canonical.is_some_and(|exponent| exponent == Fraction::ONE || !has_keys) {
            return;
        }
        // The search is hopeful about keys in joins that stay larger than linear, and may lose by it.
        let exponent = self.try_search(form, keyed, Goal::General);
        if has_keys && canonical.is_none() && exponent > Some(Fraction::ONE) {
            self.try_search(form, keyless, Goal::General);
        }
    }

    /// Keeps the plan of a search if it is the best so far, and returns its exponent.
    fn try_search(&mut self, form: &Form, problem: Problem<'_>, goal: Goal) -> Option<Fraction> {
        let found = search(problem, goal)?;
        self.search_complete &= found.exact;
        let filters = match goal {
            _ if self.demands.aim == Aim::Small => DynamicFilters::Always,
            Goal::General => DynamicFilters::ForALowerExponent,
            Goal::Exponent | Goal::Width => DynamicFilters::Never,
        };
        let plan = form.lay_out(self.query, found.parents, filters);
        let dynamic = self.query.relations().filter(|(_, relation)| relation.is_dynamic());
        let dynamic: Vec<_> = dynamic.map(|(relation, _)| relation).collect();
        let walking_relations = dynamic.iter().filter(|&&own| !plan.is_constant(own)).count();
        let steps = dynamic.iter().flat_map(|&relation| plan.steps(relation));
        let rank = Rank {
            breaks_promise: self.promises_constant && walking_relations > 0,
            exponent: plan.exponent(),
            walking_relations,
            hides: !plan.hidden.is_empty(),
            reach: found.reach,
            indirect_steps: steps.filter(|step| !matches!(step, Step::Probe(_))).count(),
        };
        if self.best.as_ref().is_none_or(|(best, _)| rank < *best) {
            self.best = Some((rank, plan));
        }
        Some(rank.exponent)
    }
}

fn all_dynamic(query: &Query) -> Query {
    let mut changed = query.clone();
    for (relation, _) in query.relations() {
        changed.set_mark(relation, Mark::Dynamic);
    }
    changed
}
