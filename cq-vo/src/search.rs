//! The one search for variable orders, behind both the paper's width and our plans.
//!
//! A subtree is a set `S` of variables with a root `X`. Its bag is `X` with the neighbours of `S`,
//! whatever stands above or below, so the best subtree for `S` can be remembered. The search asks
//! for an order with every bag under a limit, and lowers the limit until none is found.
//!
//! The first answer is greedy: the root whose bag needs the fewest atoms. For a free-connex acyclic
//! query some root always needs just one, so that answer has cost 1 at any size.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::rc::Rc;

use cq_hypergraph::{Edge, Hypergraph, VarSet};
use cq_syntax::{AtomId, VarId};

use crate::Fraction;
use crate::cover::Traces;

/// What to minimise, and over which orders.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Goal {
    /// The paper's width: canonical orders, with bags covered by the atoms below them.
    Width,
    /// The exponent of a canonical order, where every static atom helps to cover a bag.
    Exponent,
    /// The exponent of any order, where every atom helps; then the most canonical dynamic atoms.
    General,
}

pub(crate) struct Found {
    pub(crate) parents: Vec<Option<VarId>>,
    /// Whether the search ran to its end.
    pub(crate) exact: bool,
}

/// Finds the best order in which no variable stands above one of a lower tier. The search stops on
/// reaching `floor`, a known lower bound. `None` if the goal needs a canonical order and none exists.
pub(crate) fn search(
    graph: &Hypergraph,
    tiers: &[u8],
    goal: Goal,
    floor: Fraction,
) -> Option<Found> {
    // Variables of one tier in the same atoms lose nothing by standing together.
    let mut twins: HashMap<(u8, Vec<AtomId>), Vec<VarId>> = HashMap::new();
    for variable in graph.variables().iter() {
        let atoms = graph.edges_with(variable).map(|edge| edge.atom).collect();
        twins.entry((tiers[variable.index()], atoms)).or_default().push(variable);
    }
    let twins: HashMap<VarId, Vec<VarId>> =
        twins.into_values().map(|chain| (chain[0], chain)).collect();
    let leaders: VarSet = twins.keys().copied().collect();
    let graph = &graph.map_edges(|edge| &edge.variables & &leaders, graph.free());

    let budget = if goal == Goal::Width { WIDTH_BUDGET } else { PLAN_BUDGET };
    let mut search = Search {
        graph,
        tiers,
        goal,
        limit: Limit::None,
        budget,
        exact: true,
        trees: HashMap::new(),
        forests: HashMap::new(),
        covers: HashMap::new(),
    };
    let mut best = search.run(Limit::None)?;
    let cost =
        |forest: &[Rc<Tree>]| forest.iter().map(|tree| tree.cost).fold(Fraction::ONE, Ord::max);
    while cost(&best) > floor
        && let Some(better) = search.run(Limit::Below(cost(&best)))
    {
        best = better;
    }
    let mut exact = search.exact || cost(&best) <= floor;
    if goal == Goal::General {
        (search.budget, search.exact) = (PLAN_BUDGET, true);
        let score = |forest: &[Rc<Tree>]| forest.iter().map(|tree| tree.score).sum::<i64>();
        best = search
            .run(Limit::AtMost(cost(&best)))
            .filter(|other| score(other) > score(&best))
            .unwrap_or(best);
        exact &= search.exact;
    }

    let mut parents = vec![None; tiers.len()];
    let mut pending: Vec<(Option<VarId>, &Tree)> =
        best.iter().map(|tree| (None, &**tree)).collect();
    while let Some((mut parent, tree)) = pending.pop() {
        for &variable in &twins[&tree.root] {
            parents[variable.index()] = parent.replace(variable);
        }
        pending.extend(tree.children.iter().map(|child| (parent, &**child)));
    }
    Some(Found { parents, exact })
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
    /// The last pass, which keeps looking for the best score.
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
    /// Rewards canonical dynamic atoms, whose updates only probe, and then bags that need no join.
    score: i64,
}

type Forest = Vec<Rc<Tree>>;

struct Search<'a> {
    graph: &'a Hypergraph,
    tiers: &'a [u8],
    goal: Goal,
    limit: Limit,
    budget: usize,
    exact: bool,
    trees: HashMap<(VarSet, bool), Option<Rc<Tree>>>,
    forests: HashMap<VarSet, Option<Forest>>,
    covers: HashMap<Vec<VarSet>, Fraction>,
}

impl Search<'_> {
    fn run(&mut self, limit: Limit) -> Option<Forest> {
        // What failed under one limit fails under a lower one, and what is below it still serves.
        let holds = |tree: &Rc<Tree>| matches!(limit, Limit::Below(limit) if tree.cost < limit);
        let lower = matches!(limit, Limit::Below(_));
        self.trees.retain(|_, tree| tree.as_ref().map_or(lower, holds));
        self.forests
            .retain(|_, forest| forest.as_ref().map_or(lower, |forest| forest.iter().all(holds)));
        self.limit = limit;
        self.forest(self.graph.variables(), Some(&VarSet::default()))
    }

    /// Takes `work` from the budget, and says whether the search may go on.
    fn spend(&mut self, work: usize) -> bool {
        self.budget = self.budget.saturating_sub(work);
        self.exact &= self.budget > 0;
        self.budget > 0
    }

    /// `ancestors` is given while an atom below may still be canonical.
    fn forest(&mut self, set: &VarSet, ancestors: Option<&VarSet>) -> Option<Forest> {
        let components = self.graph.components(set);
        if self.goal == Goal::Width {
            return self.grouped(&components);
        }
        let spine = |component: &VarSet| {
            ancestors.is_some_and(|all| self.graph.neighbours(component) == *all)
        };
        let spines: Vec<bool> = components.iter().map(spine).collect();
        components
            .iter()
            .zip(spines)
            .map(|(component, spine)| self.tree(component, spine && self.goal == Goal::General))
            .collect()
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
            let group = (0..others.len())
                .filter(|&i| chosen(i))
                .map(|i| &others[i])
                .chain([first])
                .collect();
            let Some(tree) = self.tree(&group, false) else { continue };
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

    fn tree(&mut self, set: &VarSet, spine: bool) -> Option<Rc<Tree>> {
        let key = (set.clone(), spine);
        if let Some(known) = self.trees.get(&key) {
            return known.clone();
        }
        let graph = self.graph;
        let below: Vec<&Edge> =
            graph.edges().iter().filter(|edge| edge.variables.intersects(set)).collect();
        let dep = graph.neighbours(set);
        let mut best: Option<Tree> = None;
        for (tried, root) in self.roots(set, &dep, &below).into_iter().enumerate() {
            let in_budget = self.spend(graph.edges().len() + set.len());
            if tried > 0 && !in_budget {
                break;
            }
            let (bag, rest) = (&dep | &root.into(), set - &root.into());
            // The solver comes last: a bag is mostly too large by a quick bound, or has a larger one below.
            let Some(traces) = self.traces(&bag, set) else { continue };
            let Some(children) = self.forest(&rest, spine.then_some(&bag)) else { continue };
            let Some(cost) = self.cost(traces, bag.len()) else { continue };
            let canonical =
                below.iter().filter(|edge| spine && edge.dynamic && edge.variables == bag).count();
            let joins = !below.iter().any(|edge| bag.is_subset(&edge.variables));
            let score = 4096 * canonical as i64 - i64::from(joins)
                + children.iter().map(|child| child.score).sum::<i64>();
            if best.as_ref().is_none_or(|best| score > best.score) {
                best = Some(Tree {
                    root,
                    cost: children.iter().map(|child| child.cost).fold(cost, Ord::max),
                    score,
                    children,
                });
            }
            // Off the spine no atom is canonical, so only a join could be saved.
            let improvable = score < 0 || spine && below.iter().any(|edge| edge.dynamic);
            if !(matches!(self.limit, Limit::AtMost(_)) && improvable) {
                break;
            }
        }
        let best = best.map(Rc::new);
        self.trees.insert(key, best.clone());
        best
    }

    /// The variables that may be the root of `set`, most promising first.
    fn roots(&self, set: &VarSet, dep: &VarSet, below: &[&Edge]) -> Vec<VarId> {
        let top = set.iter().map(|variable| self.tiers[variable.index()]).min();
        let dynamic: Vec<&Edge> = below.iter().copied().filter(|edge| edge.dynamic).collect();
        let in_dynamic = |variable: VarId| {
            dynamic
                .iter()
                .filter(|edge| dep.is_subset(&edge.variables) && edge.variables.contains(variable))
                .count()
        };
        let mut roots: Vec<VarId> =
            set.iter().filter(|variable| Some(self.tiers[variable.index()]) == top).collect();
        if self.goal != Goal::General {
            roots.retain(|&variable| in_dynamic(variable) == dynamic.len());
        }
        let shared: Vec<usize> = below.iter().map(|edge| (&edge.variables & dep).len()).collect();
        roots.sort_by_cached_key(|&variable| {
            let own =
                || below.iter().zip(&shared).filter(|(edge, _)| edge.variables.contains(variable));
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
    fn traces(&self, bag: &VarSet, set: &VarSet) -> Option<Traces> {
        let helps = |edge: &&Edge| match self.goal {
            Goal::Width => edge.variables.intersects(set),
            Goal::Exponent => edge.variables.intersects(set) || !edge.dynamic,
            Goal::General => true,
        };
        let traces = Traces::new(self.graph.edges().iter().filter(helps), bag);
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
