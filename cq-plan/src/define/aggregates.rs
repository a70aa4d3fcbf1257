//! Lays SQL's aggregates out as lanes of an annotation, and reads them back.
//!
//! Lane 0 counts derivations. An aggregate adds a lane that counts those in which its argument is
//! not NULL, and a lane for each product in the argument.

use cq_syntax::{Aggregate, AtomId, Expr, Function, Query, Type};
use cq_value::{aggregate_type, sum_type};
use cq_viewtree::Measures;

/// The lanes of one query.
#[derive(Clone, Debug, Default)]
pub struct Aggregates {
    pub(crate) factors: Vec<Factor>,
    pub lanes: Vec<Lane>,
    pub extrema: Vec<Extremum>,
    /// Per aggregate.
    pub formulas: Vec<Formula>,
}

/// A part of an aggregate's argument that one atom computes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Factor {
    pub(crate) home: AtomId,
    pub(crate) expr: Expr,
    /// Whether it is read as a number, for a sum.
    pub(crate) is_summed: bool,
}

/// What a derivation adds to one sum. That is 0 unless each of `guards` is present.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Lane {
    /// What is added.
    pub kind: LaneKind,
    /// The factors that are multiplied.
    pub factors: Vec<usize>,
    /// The factors that must not be NULL.
    pub guards: Vec<usize>,
}

/// What a derivation adds to a lane.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LaneKind {
    /// One. Only such a lane knows of the guards that have failed.
    #[default]
    Count,
    /// The product of the factors, of which at most one varies.
    Multiple,
    /// The product of factors from several tables. A sum of one cannot tell what NaN or an infinity in another makes of it.
    Product,
    /// One, if each guard is spelled as an integer.
    Integers,
    /// The [tally](cq_value::Sum::tally) of the places that the product shows.
    Places,
}

/// The least or the greatest value of a factor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extremum {
    /// Its position among the factors.
    pub factor: usize,
    /// `MIN` or `MAX`.
    pub function: Function,
}

/// How an aggregate is read off the lanes.
#[derive(Clone, Debug)]
pub struct Formula {
    /// The aggregate function.
    pub function: Function,
    /// The factors of each product.
    pub(crate) terms: Vec<Vec<usize>>,
    /// The aggregate's type.
    pub ty: Type,
    /// That of the sum of its products.
    pub sum_type: Type,
    /// The lane that counts, or for `MIN` and `MAX` the extremum.
    pub count: usize,
    /// The lane of each product.
    pub sums: Vec<usize>,
    /// The lane that counts integer arguments, if a division needs to know.
    pub integers: Option<usize>,
    /// Per product, the lane of its places, if they vary.
    pub places: Vec<usize>,
}

/// Whether the result depends on how many derivations a tuple has.
pub(crate) fn counts_derivations(query: &Query) -> bool {
    query.select().is_some_and(|select| select.duplicates || !select.aggregates.is_empty())
}

fn place<T: PartialEq>(list: &mut Vec<T>, item: T) -> usize {
    list.iter().position(|known| *known == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}

impl Aggregates {
    /// A factor that several atoms could compute goes to the first of them in `order`. If some atom `marks_rows` that have
    /// failed, derivations are counted even where the result does not tell their number.
    pub(crate) fn new(
        query: &Query,
        order: &[AtomId],
        marks_rows: bool,
        type_of: impl Fn(&Factor) -> Type,
    ) -> Self {
        let mut all = Self::default();
        let Some(select) = query.select().filter(|_| marks_rows || counts_derivations(query))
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
        let division = exprs.any(|expr| expr.calls("/"));
        for &Aggregate { function, ref terms } in &select.aggregates {
            let mut factor = |expr: &Expr| {
                let can_compute = |&&atom: &&AtomId| {
                    !query.atom(atom).is_existential() && query.atom(atom).covers(expr)
                };
                let home = *order.iter().find(can_compute).expect("a factor lies within one atom");
                let is_summed =
                    matches!(function, Function::Sum | Function::Avg | Function::DecimalAvg);
                place(&mut all.factors, Factor { home, expr: expr.clone(), is_summed })
            };
            let terms: Vec<Vec<usize>> =
                terms.iter().map(|term| term.iter().map(&mut factor).collect()).collect();
            let guards = terms.concat();
            let of_term = |term: &Vec<usize>| {
                term.iter().map(|&factor| type_of(&all.factors[factor])).collect()
            };
            let types: Vec<Vec<Type>> = terms.iter().map(of_term).collect();
            let mut formula = Formula {
                function,
                ty: aggregate_type(function, &types),
                sum_type: sum_type(&types),
                count: 0,
                sums: Vec::new(),
                integers: None,
                places: Vec::new(),
                terms: terms.clone(),
            };
            let mut lane = |kind: LaneKind, factors: &[usize]| {
                place(
                    &mut all.lanes,
                    Lane { kind, factors: factors.to_vec(), guards: guards.clone() },
                )
            };
            formula.count = match function {
                Function::Min | Function::Max => {
                    place(&mut all.extrema, Extremum { factor: guards[0], function })
                }
                _ => lane(LaneKind::Count, &[]),
            };
            if matches!(function, Function::Sum | Function::Avg | Function::DecimalAvg) {
                for term in &terms {
                    let varying = term
                        .iter()
                        .filter(|&&factor| !all.factors[factor].expr.variables().is_empty());
                    formula.sums.push(lane(
                        if varying.count() > 1 { LaneKind::Product } else { LaneKind::Multiple },
                        term,
                    ));
                    if formula.sum_type == Type::VaryingDecimal && function != Function::Avg {
                        formula.places.push(lane(LaneKind::Places, term));
                    }
                }
            }
            if division && formula.ty == Type::Number && function == Function::Sum {
                formula.integers = Some(lane(LaneKind::Integers, &[]));
            }
            all.formulas.push(formula);
        }
        all
    }

    pub fn measures(&self) -> Measures {
        Measures { sums: self.lanes.len(), extrema: self.extrema.len(), ..Measures::default() }
    }

    /// The type of each extremum.
    pub fn extremum_types(&self) -> Vec<Type> {
        let mut found = vec![Type::Null; self.extrema.len()];
        for formula in &self.formulas {
            if matches!(formula.function, Function::Min | Function::Max) {
                found[formula.count] = formula.ty;
            }
        }
        found
    }

    /// The type of each aggregate.
    pub fn types(&self) -> impl Iterator<Item = Type> {
        self.formulas.iter().map(|formula| formula.ty)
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
                Function::Avg | Function::DecimalAvg => 0 < here && here < all,
                Function::Count | Function::Sum => here < all,
            }
        })
    }
}
