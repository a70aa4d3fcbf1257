//! Fractional edge covers.
//!
//! The solver works in floating point. Its answers to the program and to its dual are rounded to
//! fractions, and accepted only if both are feasible and have the same value in exact arithmetic,
//! which proves both optimal.

use cq_hypergraph::{Edge, Hypergraph, VarSet};
use cq_syntax::{AtomId, VarId};
use good_lp::{Expression, ProblemVariables, Solution, SolverModel, microlp, variable};
use num_rational::Ratio;
use num_traits::CheckedAdd;

use crate::Fraction;

/// A fractional edge cover of a set of variables.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct EdgeCover {
    /// The sum of the weights: the fractional edge cover number rho*, if `exact`.
    pub value: Fraction,
    /// The atoms with a weight above zero. Those that have any one variable sum to at least 1.
    pub weights: Vec<(AtomId, Fraction)>,
    /// The proof that no cover is smaller: weights on variables that sum to `value`, and to at most
    /// 1 within any atom.
    pub dual: Vec<(VarId, Fraction)>,
    /// False if rounding lost the optimum, which takes a very large program. The cover is then
    /// valid but may not be the least, and `dual` is empty.
    pub exact: bool,
}

/// The least cover of `variables` by the atoms of `graph`, or `None` if one is in no atom.
pub fn edge_cover(graph: &Hypergraph, variables: &VarSet) -> Option<EdgeCover> {
    variables.is_subset(graph.variables()).then(|| Traces::new(graph.edges(), variables).cover())
}

/// What the atoms have of a bag. Only the maximal traces matter to a cover.
pub(crate) struct Traces {
    pub(crate) sets: Vec<VarSet>,
    atoms: Vec<AtomId>,
    bag: VarSet,
}

impl Traces {
    /// The edges must cover the bag.
    pub(crate) fn new<'a>(edges: impl IntoIterator<Item = &'a Edge>, bag: &VarSet) -> Self {
        Self::of_sets(edges.into_iter().map(|edge| (&edge.variables & bag, edge.atom)), bag)
    }

    /// The same for sets of variables that have no more values than the atom beside each has rows.
    pub(crate) fn of_sets(sets: impl Iterator<Item = (VarSet, AtomId)>, bag: &VarSet) -> Self {
        let touching = sets.filter(|(set, _)| set.intersects(bag));
        let mut all: Vec<(VarSet, AtomId)> =
            touching.map(|(set, atom)| (&set & bag, atom)).collect();
        all.sort_unstable_by(|a, b| b.0.len().cmp(&a.0.len()).then_with(|| a.cmp(b)));
        let mut traces = Self { sets: Vec::new(), atoms: Vec::new(), bag: bag.clone() };
        for (set, atom) in all {
            if !traces.sets.iter().any(|larger| set.is_subset(larger)) {
                traces.sets.push(set);
                traces.atoms.push(atom);
            }
        }
        traces
    }

    /// A whole-number cover: an upper bound that needs no solver.
    pub(crate) fn greedy(&self) -> Vec<usize> {
        let mut rest = self.bag.clone();
        let mut chosen = Vec::new();
        while let Some(best) = (0..self.sets.len())
            .filter(|&i| self.sets[i].intersects(&rest))
            .max_by_key(|&i| (&self.sets[i] & &rest).len())
        {
            rest = &rest - &self.sets[best];
            chosen.push(best);
        }
        chosen
    }

    /// Variables of which no two share an atom: a lower bound that needs no solver.
    fn independent(&self) -> Vec<VarId> {
        let reach = |variable: VarId| {
            self.sets.iter().filter(|set| set.contains(variable)).collect::<VarSet>()
        };
        let mut variables: Vec<(VarId, VarSet)> =
            self.bag.iter().map(|variable| (variable, reach(variable))).collect();
        variables.sort_by_key(|(_, reach)| reach.len());
        let mut taken = VarSet::default();
        let mut chosen = Vec::new();
        for (variable, reach) in variables {
            if !taken.contains(variable) {
                taken |= &reach;
                chosen.push(variable);
            }
        }
        chosen
    }

    pub(crate) fn cover(&self) -> EdgeCover {
        let greedy = self.greedy();
        let independent = self.independent();
        // Where the two bounds meet, each proves the other.
        let exact = greedy.len() == independent.len();
        if !exact && let Some(cover) = self.solve() {
            return cover;
        }
        let dual = if exact { &independent[..] } else { &[] };
        EdgeCover {
            value: Fraction::whole(greedy.len()),
            weights: greedy.iter().map(|&set| (self.atoms[set], Fraction::ONE)).collect(),
            dual: dual.iter().map(|&variable| (variable, Fraction::ONE)).collect(),
            exact,
        }
    }

    /// A lower bound that needs no solver. Besides the independent variables it tries another dual:
    /// each variable gets the inverse size of its largest set, and then the room that its sets have left.
    pub(crate) fn lower_bound(&self) -> Fraction {
        const UNIT: usize = 720_720;
        let holders = |variable: VarId| {
            (0..self.sets.len()).filter(move |&set| self.sets[set].contains(variable))
        };
        let mut room = vec![UNIT; self.sets.len()];
        let mut total = 0;
        for first in [true, false] {
            for variable in self.bag.iter() {
                let share =
                    |set: usize| if first { UNIT / self.sets[set].len() } else { room[set] };
                let weight = holders(variable).map(share).min().unwrap_or(0);
                for set in holders(variable) {
                    room[set] -= weight;
                }
                total += weight;
            }
        }
        Fraction(Ratio::new(total as i64, UNIT as i64))
            .max(Fraction::whole(self.independent().len()))
    }

    fn solve(&self) -> Option<EdgeCover> {
        let variables: Vec<VarId> = self.bag.iter().collect();
        let has = |set: usize, variable: usize| self.sets[set].contains(variables[variable]);
        let (value, weights) = optimise(Program::Cover, self.sets.len(), variables.len(), has)?;
        let (bound, dual) =
            optimise(Program::Pack, variables.len(), self.sets.len(), |variable, set| {
                has(set, variable)
            })?;
        (value == bound).then(|| EdgeCover {
            value: Fraction(value),
            weights: positive(&self.atoms, &weights),
            dual: positive(&variables, &dual),
            exact: true,
        })
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Program {
    /// The least total such that each constraint's unknowns sum to at least 1.
    Cover,
    /// The greatest total such that they sum to at most 1.
    Pack,
}

/// The total and the unknowns, confirmed feasible in exact arithmetic.
fn optimise(
    program: Program,
    unknowns: usize,
    constraints: usize,
    occurs: impl Fn(usize, usize) -> bool,
) -> Option<(Ratio<i64>, Vec<Ratio<i64>>)> {
    let mut problem = ProblemVariables::new();
    let x = problem.add_vector(variable().min(0), unknowns);
    let total: Expression = x.iter().sum();
    let mut model =
        if program == Program::Cover { problem.minimise(total) } else { problem.maximise(total) }
            .using(microlp);
    let members: Vec<Vec<usize>> =
        (0..constraints).map(|row| (0..unknowns).filter(|&i| occurs(i, row)).collect()).collect();
    for row in &members {
        let sum: Expression = row.iter().map(|&i| x[i]).sum();
        model = model.with(if program == Program::Cover { sum.geq(1) } else { sum.leq(1) });
    }
    let solution = model.solve().ok()?;
    let values: Vec<Ratio<i64>> =
        x.iter().map(|&x| simplest(solution.value(x))).collect::<Option<_>>()?;
    let sum = |indices: &mut dyn Iterator<Item = usize>| {
        indices.map(|i| values[i]).try_fold(Ratio::ZERO, |sum, value| sum.checked_add(&value))
    };
    for row in &members {
        let sum = sum(&mut row.iter().copied())?;
        if sum != Ratio::ONE && (sum > Ratio::ONE) != (program == Program::Cover) {
            return None;
        }
    }
    Some((sum(&mut (0..unknowns))?, values))
}

/// The non-negative fraction of least denominator that the solver may have meant.
fn simplest(value: f64) -> Option<Ratio<i64>> {
    (1..100_000_i32).find_map(|denominator| {
        let scaled = value.max(0.0) * f64::from(denominator);
        ((scaled - scaled.round()).abs() < 1e-7)
            .then(|| Ratio::new(scaled.round() as i64, denominator.into()))
    })
}

fn positive<T: Copy>(items: &[T], weights: &[Ratio<i64>]) -> Vec<(T, Fraction)> {
    items
        .iter()
        .zip(weights)
        .filter(|(_, weight)| **weight > Ratio::ZERO)
        .map(|(&item, &weight)| (item, Fraction(weight)))
        .collect()
}
