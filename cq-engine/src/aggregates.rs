//! Lays SQL's aggregates out as lanes of an annotation, and reads them back.
//!
//! Lane 0 counts derivations. An aggregate adds a lane that counts those in which its argument is
//! not NULL, and a lane for each product in the argument.

use cq_syntax::{Aggregate, AtomId, Expr, Function, Op, Query, Type};
use cq_value::{ExprType, Sum, Value, aggregate_type};
use cq_viewtree::{Annotation, Extreme, Measures};

/// The lanes of one query.
#[derive(Clone, Debug, Default)]
pub(crate) struct Aggregates {
    pub(crate) factors: Vec<Factor>,
    pub(crate) lanes: Vec<Lane>,
    pub(crate) extrema: Vec<Extremum>,
    formulas: Vec<Formula>,
}

/// A part of an aggregate's argument that one atom computes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Factor {
    pub(crate) home: AtomId,
    pub(crate) expr: Expr,
    /// Whether it is read as a number, for a sum.
    pub(crate) summed: bool,
}

/// The product of `factors`, or 0 unless each of `guards` is present, and if so asked an integer.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Lane {
    pub(crate) factors: Vec<usize>,
    pub(crate) guards: Vec<usize>,
    pub(crate) integers: bool,
}

/// The least or the greatest value of a factor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Extremum {
    pub(crate) factor: usize,
    pub(crate) function: Function,
}

/// How an aggregate is read off the lanes.
#[derive(Clone, Debug)]
struct Formula {
    function: Function,
    /// The factors of each product.
    terms: Vec<Vec<usize>>,
    /// The lane that counts, or for `MIN` and `MAX` the extremum.
    count: usize,
    sums: Vec<usize>,
    /// The lane that counts integer arguments, if a division needs to know.
    integers: Option<usize>,
}

fn place<T: PartialEq>(list: &mut Vec<T>, item: T) -> usize {
    list.iter().position(|known| *known == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}

impl Aggregates {
    /// A factor that several atoms could compute goes to the first of them in `order`.
    pub(crate) fn new(query: &Query, order: &[AtomId]) -> Self {
        let mut all = Self::default();
        let Some(select) =
            query.select().filter(|select| select.duplicates || !select.aggregates.is_empty())
        else {
            return all;
        };
        all.lanes.push(Lane::default());
        let mut exprs = select
            .outputs
            .iter()
            .map(|(_, expr)| expr)
            .chain(&select.having)
            .chain(select.order.iter().map(|key| &key.expr));
        let division = exprs.any(|expr| expr.has(Op::Divide));
        for &Aggregate { function, ref terms } in &select.aggregates {
            let mut factor = |expr: &Expr| {
                let can_compute = |&&atom: &&AtomId| {
                    !query.atom(atom).is_existential() && query.atom(atom).covers(expr)
                };
                let home = *order.iter().find(can_compute).expect("a factor lies within one atom");
                let summed = matches!(function, Function::Sum | Function::Avg);
                place(&mut all.factors, Factor { home, expr: expr.clone(), summed })
            };
            let terms: Vec<Vec<usize>> =
                terms.iter().map(|term| term.iter().map(&mut factor).collect()).collect();
            let guards = terms.concat();
            let mut lane = |factors: &[usize], integers: bool| {
                place(
                    &mut all.lanes,
                    Lane { factors: factors.to_vec(), guards: guards.clone(), integers },
                )
            };
            let (count, sums) = match function {
                Function::Min | Function::Max => {
                    (place(&mut all.extrema, Extremum { factor: guards[0], function }), Vec::new())
                }
                Function::Count => (lane(&[], false), Vec::new()),
                Function::Sum | Function::Avg => {
                    (lane(&[], false), terms.iter().map(|term| lane(term, false)).collect())
                }
            };
            let integers = (division && function == Function::Sum).then(|| lane(&[], true));
            all.formulas.push(Formula { function, terms, count, sums, integers });
        }
        all
    }

    pub(crate) fn measures(&self) -> Measures {
        Measures { sums: self.lanes.len(), extrema: self.extrema.len(), ..Measures::default() }
    }

    /// The type of each extremum, given that of each aggregate.
    pub(crate) fn extremum_types(&self, types: &[ExprType]) -> Vec<ExprType> {
        let mut found = vec![ExprType::Null; self.extrema.len()];
        for (formula, &ty) in self.formulas.iter().zip(types) {
            if matches!(formula.function, Function::Min | Function::Max) {
                found[formula.count] = ty;
            }
        }
        found
    }

    /// The type of each aggregate, given that of each factor.
    pub(crate) fn types(&self, factors: &[ExprType]) -> Vec<ExprType> {
        let types = self.formulas.iter().map(|Formula { function, terms, .. }| {
            let of_term = |term: &Vec<usize>| term.iter().map(|&factor| factors[factor]).collect();
            aggregate_type(*function, &terms.iter().map(of_term).collect::<Vec<_>>())
        });
        types.collect()
    }

    /// Whether replacing a row's annotation leaves every aggregate of every tuple through that row
    /// as it was, whatever the tuple's other rows contribute.
    pub(crate) fn look_alike(&self, old: &Annotation, new: &Annotation) -> bool {
        let same = |lane: usize| old.sums[lane] == new.sums[lane];
        self.formulas.iter().all(|Formula { function, count, sums, integers, .. }| {
            let is_null = |annotation: &Annotation| annotation.sums[*count] == Sum::ZERO;
            let is_integer = |annotation: &Annotation| {
                integers.map(|lane| annotation.sums[lane] == annotation.sums[*count])
            };
            let same_mean = |&lane: &usize| {
                old.sums[lane].times(&new.sums[*count]) == new.sums[lane].times(&old.sums[*count])
            };
            match function {
                Function::Min | Function::Max => old.extrema[*count] == new.extrema[*count],
                Function::Count => same(*count),
                Function::Avg => is_null(old) == is_null(new) && sums.iter().all(same_mean),
                Function::Sum => {
                    is_null(old) == is_null(new)
                        && is_integer(old) == is_integer(new)
                        && sums.iter().all(|&lane| same(lane))
                }
            }
        })
    }

    /// Whether a change at one of these atoms can be hidden by what other atoms contribute, as when
    /// it is multiplied by zero.
    pub(crate) fn depend_beyond(&self, is_local: impl Fn(AtomId) -> bool) -> bool {
        self.formulas.iter().any(|Formula { function, terms, .. }| {
            let local = terms.iter().flatten().map(|&factor| is_local(self.factors[factor].home));
            let here = local.clone().filter(|&local| local).count();
            let all = local.count();
            match function {
                Function::Min | Function::Max => false,
                Function::Avg => 0 < here && here < all,
                Function::Count | Function::Sum => here < all,
            }
        })
    }

    /// The value of an aggregate of this type.
    pub(crate) fn read(&self, index: usize, ty: ExprType, annotation: &Annotation) -> Value {
        let Formula { function, count, sums, integers, .. } = &self.formulas[index];
        if matches!(function, Function::Min | Function::Max) {
            return annotation.extrema[*count].as_ref().map(Extreme::value).into();
        }
        let count = &annotation.sums[*count];
        let mut sum = Sum::ZERO;
        sums.iter().for_each(|&lane| sum.add(&annotation.sums[lane]));
        let sum = sum.to_decimal();
        match (function, ty) {
            (Function::Count, _) => Value::whole(count.to_decimal()),
            _ if *count == Sum::ZERO => Value::Null,
            (Function::Avg, _) => sum.divide(&count.to_decimal()).into(),
            (_, ExprType::Declared(Type::Float)) => sum.as_double().into(),
            (_, ExprType::INTEGER) => Value::whole(sum),
            (_, ExprType::Number)
                if integers.is_none_or(|lane| annotation.sums[lane] == *count) =>
            {
                Value::whole(sum)
            }
            _ => sum.into(),
        }
    }
}
