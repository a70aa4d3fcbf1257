//! The one search for variable orders, behind both the paper's width and our plans.
//!
//! A subtree is a set `S` of variables with a root `X`. Its bag is `X` with the neighbours of `S`,
//! whatever stands above or below, so the best subtree for `S` can be remembered. The search asks
//! for an order with every bag under a limit, and lowers the limit until none is found.
//!
//! The first answer is greedy: the root whose bag needs the fewest atoms. For a free-connex acyclic
//! query some root always needs just one, so that answer has cost 1 at any size.
//!
//! Keys count only where the runtime can rely on them. A view is the join of the atoms below it, so it
//! has their keys, and not those of atoms higher up.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::rc::Rc;

use cq_hypergraph::{Dependencies, Edge, Hypergraph, VarSet};
use cq_syntax::VarId;

use crate::Fraction;
use crate::cover::Traces;
use crate::fan_out::FanOut;
use crate::score::Score;
use crate::tiers::Tier;
use crate::twins::Twins;

/// What to minimise, and over which orders.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Goal {
    /// The paper's width: canonical orders, with bags covered by the atoms below them.
    Width,
    /// The exponent of a canonical order, where every static atom helps to cover a bag.
    Exponent,
    /// The exponent of any order, where every atom helps; then the best [`Score`].
    General,
}

/// What is to be ordered.
#[derive(Clone, Copy)]
pub(crate) struct Problem<'a> {
    pub(crate) graph: &'a Hypergraph,
    /// Per variable.
    pub(crate) tiers: &'a [Tier],
    /// Per atom, or none at all.
    pub(crate) dependencies: &'a [Dependencies],
    /// To choose between orders that walk.
    pub(crate) fan_out: Option<FanOut<'a>>,
}

pub(crate) struct Found {
    pub(crate) parents: Vec<Option<VarId>>,
    /// Whether the search ran to its end.
    pub(crate) exact: bool,
    /// As in [`Score`].
    pub(crate) reach: f64,
}

/// Finds the best order that keeps to the tiers. `None` if the goal needs a canonical order and none
/// exists.
pub(crate) fn search(problem: Problem<'_>, goal: Goal) -> Option<Found> {
    let twins = Twins::new(problem.graph, problem.tiers, problem.dependencies);
    let leaders = twins.leaders();
    let graph = &problem.graph.map_edges(|edge| &edge.variables & &leaders, problem.graph.free());
    let dependencies: Vec<Dependencies> =
        problem.dependencies.iter().map(|own| twins.cut(own)).collect();
    let mut search = Search {
        graph,
        tiers: problem.tiers,
        dependencies: &dependencies,
        fan_out: None,
        goal,
        limit: Limit::None,
        budget: if goal == Goal::Width { WIDTH_BUDGET } else { PLAN_BUDGET },
        exact: true,
        trees: HashMap::new(),
        forests: HashMap::new(),
        covers: HashMap::new(),
    };
    let mut best = search.run(Limit::None)?;
    while cost(&best) > Fraction::ONE
        && let Some(better) = search.run(Limit::Below(cost(&best)))
    {
        best = better;
    }
    let mut exact = search.exact || cost(&best) <= Fraction::ONE;
    if goal == Goal::General {
        best = search.improve(best);
        exact &= search.exact;
        // Only now is the data read, and only if something walks. This pass merely breaks ties, so it
        // may be cut short unnoticed.
        let dynamic =
            graph.edges().iter().filter(|edge| edge.dynamic && !edge.variables.is_empty());
        if score(&best).constant < dynamic.count() {
            search.fan_out = problem.fan_out;
            best = search.improve(best);
        }
    }

    let mut parents = vec![None; problem.tiers.len()];
    let mut pending: Vec<(Option<VarId>, &Tree)> =
        best.iter().map(|tree| (None, &**tree)).collect();
    while let Some((mut parent, tree)) = pending.pop() {
        for &variable in twins.chain(tree.root) {
            parents[variable.index()] = parent;
            parent = Some(variable);
        }
        pending.extend(tree.children.iter().map(|child| (parent, &**child)));
    }
    Some(Found { parents, exact, reach: score(&best).reach })
}

/// Work allowed, in atoms looked at. It is counted, not timed, so that answers are reproducible.
const WIDTH_BUDGET: usize = 12_000_000;
const PLAN_BUDGET: usize = 400_000;
/// What a linear program costs in the same unit, per entry of its matrix.
const SOLVER_COST: usize = 4;

#[derive(Clone, Copy, PartialEq)]
enum Limit {
    None,
    Below(Fraction),
    /// The last passes, which keep looking for the best score.
    AtMost(Fraction),
}

impl Limit {
    fn admits(self, cost: Fraction) -> bool {
        match self {
            Self::None => true,
            Self::Below(limit) => cost < limit,
            Self::AtMost(limit) => cost <= limit,
        }
    }
}

struct Tree {
    root: VarId,
    children: Forest,
    cost: Fraction,
    score: Score,
}

type Forest = Vec<Rc<Tree>>;

fn cost(forest: &[Rc<Tree>]) -> Fraction {
    forest.iter().map(|tree| tree.cost).fold(Fraction::ONE, Ord::max)
}

fn score(forest: &[Rc<Tree>]) -> Score {
    let mut total = Score::default();
    for tree in forest {
        total.add(tree.score);
    }
    total
}

/// The variables of a subtree that is to be ordered.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Subtree {
    variables: VarSet,
    /// Whether every step from its top to the root reaches one row, so that an atom in it may still
    /// be constant.
    on_spine: bool,
}

/// The atoms in a subtree, and what holds in their join.
struct Below<'a> {
    edges: Vec<&'a Edge>,
    dependencies: Dependencies,
}

struct Search<'a> {
    graph: &'a Hypergraph,
    tiers: &'a [Tier],
    dependencies: &'a [Dependencies],
    /// Without it, every step that walks counts the same.
    fan_out: Option<FanOut<'a>>,
    goal: Goal,
    limit: Limit,
    budget: usize,
    exact: bool,
    trees: HashMap<Subtree, Option<Rc<Tree>>>,
    forests: HashMap<VarSet, Option<Forest>>,
    covers: HashMap<Vec<VarSet>, Fraction>,
}

impl<'a> Search<'a> {
    fn run(&mut self, limit: Limit) -> Option<Forest> {
        // What failed under one limit fails under a lower one, and what is below it still serves.
        let holds = |tree: &Rc<Tree>| matches!(limit, Limit::Below(limit) if tree.cost < limit);
        let lower = matches!(limit, Limit::Below(_));
        self.trees.retain(|_, tree| tree.as_ref().map_or(lower, holds));
        self.forests
            .retain(|_, forest| forest.as_ref().map_or(lower, |forest| forest.iter().all(holds)));
        self.limit = limit;
        self.forest(self.graph.variables(), &|_| true)
    }

    /// Looks for a better score at the same cost, with a new budget.
    fn improve(&mut self, best: Forest) -> Forest {
        self.budget = PLAN_BUDGET;
        self.exact = true;
        let Some(other) = self.run(Limit::AtMost(cost(&best))) else { return best };
        let mut old = score(&best);
        if self.fan_out.is_some() {
            old.reach = f64::INFINITY; // It was found without fan-outs, and does not compare.
        }
        if score(&other).beats(old) { other } else { best }
    }

    /// Takes `work` from the budget, and says whether the search may go on.
    fn spend(&mut self, work: usize) -> bool {
        self.budget = self.budget.saturating_sub(work);
        self.exact &= self.budget > 0;
        self.budget > 0
    }

    /// `on_spine` says that of a component, given its neighbours.
    fn forest(&mut self, set: &VarSet, on_spine: &dyn Fn(&VarSet) -> bool) -> Option<Forest> {
        let components = self.graph.components(set);
        if self.goal == Goal::Width {
            return self.grouped(&components);
        }
        let tree = |variables: VarSet| {
            let on_spine =
                self.goal == Goal::General && on_spine(&self.graph.neighbours(&variables));
            self.tree(Subtree { variables, on_spine })
        };
        components.into_iter().map(tree).collect()
    }

    /// The paper covers a bag only with atoms below it, so unconnected parts may gain by sharing a
    /// tree. Tries the first component alone, and then with each choice of the others.
    fn grouped(&mut self, components: &[VarSet]) -> Option<Forest> {
        let Some((first, others)) = components.split_first() else { return Some(Vec::new()) };
        let all: VarSet = components.iter().collect();
        if let Some(known) = self.forests.get(&all) {
            return known.clone();
        }
        let mut found = None;
        for choice in 0..1_u64 << others.len().min(63) {
            if choice > 0 && !self.spend(components.len()) {
                break;
            }
            let chosen = |index: usize| index < 63 && choice >> index & 1 == 1;
            let variables = (0..others.len())
                .filter(|&i| chosen(i))
                .map(|i| &others[i])
                .chain([first])
                .collect();
            let Some(tree) = self.tree(Subtree { variables, on_spine: false }) else { continue };
            let rest: Vec<VarSet> =
                (0..others.len()).filter(|&i| !chosen(i)).map(|i| others[i].clone()).collect();
            if let Some(mut forest) = self.grouped(&rest) {
                forest.push(tree);
                found = Some(forest);
                break;
            }
        }
        self.forests.insert(all, found.clone());
        found
    }

    fn below(&self, set: &VarSet) -> Below<'a> {
        let edges: Vec<&Edge> =
            self.graph.edges().iter().filter(|edge| edge.variables.intersects(set)).collect();
        let own = edges.iter().filter_map(|edge| self.dependencies.get(edge.atom.index()));
        Below { dependencies: own.collect(), edges }
    }

    fn tree(&mut self, subtree: Subtree) -> Option<Rc<Tree>> {
        if let Some(known) = self.trees.get(&subtree) {
            return known.clone();
        }
        let Subtree { variables: set, on_spine } = &subtree;
        let below = self.below(set);
        let dep = self.graph.neighbours(set);
        let dynamic = below.edges.iter().filter(|edge| edge.dynamic).count();
        // The best that can be hoped for. Without fan-outs the reach is left at zero.
        let ideal = Score {
            constant: if *on_spine { dynamic } else { 0 },
            reach: if self.fan_out.is_some() { dynamic as f64 } else { 0.0 },
            ..Score::default()
        };
        let mut best: Option<Tree> = None;
        for (tried, root) in self.roots(set, &dep, &below).into_iter().enumerate() {
            let in_budget = self.spend(self.graph.edges().len() + set.len());
            if tried > 0 && !in_budget {
                break;
            }
            let bag = &dep | &root.into();
            let rest = set - &root.into();
            let stays = |key: &VarSet| *on_spine && below.dependencies.determine(key, &bag);
            // The solver comes last: a bag is mostly too large by a quick bound, or has a larger one below.
            let Some(traces) = self.traces(&bag, set, &below) else { continue };
            let is_linear = traces.sets.len() == 1;
            let Some(children) = self.forest(&rest, &stays) else { continue };
            let Some(own_cost) = self.cost(traces, bag.len()) else { continue };

            let mut score = self.steps_into(&bag, &rest, &below, &children, &stays);
            if !below.edges.iter().any(|edge| bag.is_subset(&edge.variables)) {
                score.joins += 1;
                score.filtered += usize::from(is_linear && self.needs_dynamic_filter(&bag, &below));
            }
            if best.as_ref().is_none_or(|best| score.beats(best.score)) {
                best = Some(Tree { root, cost: cost(&children).max(own_cost), score, children });
            }
            if !(matches!(self.limit, Limit::AtMost(_)) && ideal.beats(score)) {
                break;
            }
        }
        let best = best.map(Rc::new);
        self.trees.insert(subtree, best.clone());
        best
    }

    /// The score of all that steps into a bag: the atoms that end there, and the subtrees of `rest`.
    fn steps_into(
        &self,
        bag: &VarSet,
        rest: &VarSet,
        below: &Below<'_>,
        children: &[Rc<Tree>],
        stays_on_spine: &dyn Fn(&VarSet) -> bool,
    ) -> Score {
        let mut total = Score::default();
        if self.goal != Goal::General {
            return total;
        }
        let fan_out = |key: &VarSet| {
            self.fan_out.map_or(0.0, |own| own.of_step(key, bag, &below.edges, &below.dependencies))
        };
        let ends_here = |edge: &&&Edge| edge.dynamic && !edge.variables.intersects(rest);
        for edge in below.edges.iter().filter(ends_here) {
            total.constant += usize::from(stays_on_spine(&edge.variables));
            total.reach += fan_out(&edge.variables);
        }
        for (child, variables) in children.iter().zip(self.graph.components(rest)) {
            let mut score = child.score;
            if score.reach > 0.0 {
                score.reach *= fan_out(&self.graph.neighbours(&variables));
            }
            total.add(score);
        }
        total
    }

    /// For a bag that one atom covers: whether that takes a dynamic atom from outside the subtree.
    fn needs_dynamic_filter(&self, bag: &VarSet, below: &Below<'_>) -> bool {
        let fixed = self.graph.edges().iter().filter(|edge| !edge.dynamic);
        let mut at_hand = below.edges.iter().copied().chain(fixed);
        !at_hand.any(|edge| below.dependencies.determine(&edge.variables, bag))
    }

    /// The variables that may be the root of `set`, most promising first.
    fn roots(&self, set: &VarSet, dep: &VarSet, below: &Below<'_>) -> Vec<VarId> {
        let top = set.iter().map(|variable| self.tiers[variable.index()]).min();
        // An atom stands for all that its row determines, as in the query closed under its keys.
        let closed: Vec<VarSet> =
            below.edges.iter().map(|edge| below.dependencies.close(&edge.variables)).collect();
        let dynamic = closed.iter().zip(&below.edges).filter(|(_, edge)| edge.dynamic);
        let dynamic: Vec<&VarSet> = dynamic.map(|(variables, _)| variables).collect();
        let in_dynamic = |variable: VarId| {
            dynamic.iter().filter(|own| dep.is_subset(own) && own.contains(variable)).count()
        };
        let mut roots: Vec<VarId> =
            set.iter().filter(|variable| Some(self.tiers[variable.index()]) == top).collect();
        if self.goal != Goal::General {
            roots.retain(|&variable| in_dynamic(variable) == dynamic.len());
        }
        let shared: Vec<usize> = closed.iter().map(|own| (own & dep).len()).collect();
        roots.sort_by_cached_key(|&variable| {
            let own = || closed.iter().zip(&shared).filter(|(own, _)| own.contains(variable));
            (
                Reverse(own().map(|(_, shared)| *shared).max()),
                Reverse(in_dynamic(variable)),
                Reverse(own().count()),
            )
        });
        // With connected subtrees the dynamic atoms leave no choice that matters: this is CreateVO.
        if self.goal == Goal::Exponent && !dynamic.is_empty() {
            roots.truncate(1);
        }
        roots
    }

    /// What can cover the bag at the top of `set`, unless that is plainly over the limit.
    fn traces(&self, bag: &VarSet, set: &VarSet, below: &Below<'_>) -> Option<Traces> {
        let filters = |edge: &&Edge| match self.goal {
            _ if edge.variables.intersects(set) || !edge.variables.intersects(bag) => false,
            Goal::Width => false,
            Goal::Exponent => !edge.dynamic,
            Goal::General => true,
        };
        let filters = self.graph.edges().iter().filter(filters);
        // A filter is cut to the bag, and keeps the keys that lie within it.
        let cut = filters.clone().filter_map(|edge| self.dependencies.get(edge.atom.index()));
        let cut: Vec<Dependencies> = cut.map(|own| own.within(bag)).collect();
        let all: Dependencies = cut.iter().chain([&below.dependencies]).collect();
        let sets = (below.edges.iter().map(|edge| (all.close(&edge.variables), edge.atom)))
            .chain(filters.map(|edge| (all.close(&(&edge.variables & bag)), edge.atom)));
        let traces = Traces::of_sets(sets, bag);
        let known = self.covers.get(&traces.sets).copied();
        self.limit.admits(known.unwrap_or_else(|| traces.lower_bound())).then_some(traces)
    }

    /// The cost of a bag of this size, if it is within the limit.
    fn cost(&mut self, traces: Traces, size: usize) -> Option<Fraction> {
        let cost = if let Some(&known) = self.covers.get(&traces.sets) {
            known
        } else if traces.sets.len() == 1 || self.spend(SOLVER_COST * traces.sets.len() * size) {
            let cover = traces.cover();
            self.exact &= cover.exact;
            cover.value
        } else {
            Fraction::whole(traces.greedy().len())
        };
        self.covers.insert(traces.sets, cost);
        self.limit.admits(cost).then_some(cost)
    }
}
