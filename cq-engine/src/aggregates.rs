//! Lays SQL's aggregates out as lanes of an annotation, and reads them back.
//!
//! Lane 0 counts derivations. An aggregate adds a lane that counts those in which its argument is
//! not NULL, and a lane for each product in the argument.

use std::cmp::Reverse;

use cq_syntax::internal::{Aggregate, Expr, Function, Op};
use cq_syntax::{AtomId, Query, Type};
use cq_value::internal::{EvalError, ExprType, Ordered, Program, aggregate_type};
use cq_value::{Decimal, Value};
use cq_viewtree::{Annotation, Extreme, Measures};

/// The lanes of one query.
#[derive(Clone, Debug, Default)]
pub(crate) struct Aggregates {
    pub(crate) factors: Vec<Factor>,
    lanes: Vec<Lane>,
    /// A factor, and whether its greatest is wanted.
    extrema: Vec<(usize, bool)>,
    readers: Vec<Reader>,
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
struct Lane {
    factors: Vec<usize>,
    guards: Vec<usize>,
    integers: bool,
}

#[derive(Clone, Debug)]
struct Reader {
    function: Function,
    /// The factors of each product.
    terms: Vec<Vec<usize>>,
    /// The lane that counts, or for `MIN` and `MAX` the extremum.
    count: usize,
    sums: Vec<usize>,
    /// The lane that counts integer arguments, if a division needs to know.
    integers: Option<usize>,
}

/// The part of each lane that one atom computes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Weigher {
    /// Per factor, unless it is another atom's.
    programs: Vec<Option<Program>>,
    lanes: Vec<Lane>,
    extrema: Vec<(usize, bool)>,
}

fn place<T: PartialEq>(list: &mut Vec<T>, item: T) -> usize {
    list.iter().position(|known| *known == item).unwrap_or_else(|| {
        list.push(item);
        list.len() - 1
    })
}

impl Aggregates {
    pub(crate) fn new(query: &Query) -> Self {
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
                let home =
                    query.atoms().find(|(_, atom)| !atom.is_existential() && atom.covers(expr));
                let home = home.expect("a factor lies within one atom").0;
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
                    (place(&mut all.extrema, (guards[0], function == Function::Max)), Vec::new())
                }
                Function::Count => (lane(&[], false), Vec::new()),
                Function::Sum | Function::Avg => {
                    (lane(&[], false), terms.iter().map(|term| lane(term, false)).collect())
                }
            };
            let integers = (division && function == Function::Sum).then(|| lane(&[], true));
            all.readers.push(Reader { function, terms, count, sums, integers });
        }
        all
    }

    pub(crate) fn measures(&self) -> Measures {
        Measures { sums: self.lanes.len(), extrema: self.extrema.len(), ..Measures::default() }
    }

    /// `programs` has, per factor, its program if this atom computes it.
    pub(crate) fn weigher(&self, programs: Vec<Option<Program>>) -> Option<Weigher> {
        let own = |factors: &[usize]| {
            factors.iter().copied().filter(|&factor| programs[factor].is_some()).collect()
        };
        let lanes = self
            .lanes
            .iter()
            .map(|lane| Lane {
                factors: own(&lane.factors),
                guards: own(&lane.guards),
                integers: lane.integers,
            })
            .collect();
        (!self.lanes.is_empty()).then(|| Weigher { programs, lanes, extrema: self.extrema.clone() })
    }

    /// The type of each extremum, given that of each aggregate.
    pub(crate) fn extremum_types(&self, types: &[ExprType]) -> Vec<Option<Type>> {
        let reads = |reader: &Reader, lane: usize| {
            matches!(reader.function, Function::Min | Function::Max) && reader.count == lane
        };
        (0..self.extrema.len())
            .map(|lane| {
                types[self.readers.iter().position(|reader| reads(reader, lane))?].declared()
            })
            .collect()
    }

    /// A weigher for rows that hold a whole annotation: one program per sum, then one per extremum.
    pub(crate) fn verbatim_weigher(&self, programs: Vec<Program>) -> Option<Weigher> {
        let sums = self.lanes.len();
        (sums > 0).then(|| Weigher {
            programs: programs.into_iter().map(Some).collect(),
            lanes: (0..sums).map(|lane| Lane { factors: vec![lane], ..Lane::default() }).collect(),
            extrema: self
                .extrema
                .iter()
                .enumerate()
                .map(|(lane, &(_, greatest))| (sums + lane, greatest))
                .collect(),
        })
    }

    /// The type of each aggregate, given that of each factor.
    pub(crate) fn types(&self, factors: &[ExprType]) -> Vec<ExprType> {
        let types = self.readers.iter().map(|Reader { function, terms, .. }| {
            let of_term = |term: &Vec<usize>| term.iter().map(|&factor| factors[factor]).collect();
            aggregate_type(*function, &terms.iter().map(of_term).collect::<Vec<_>>())
        });
        types.collect()
    }

    /// Whether replacing a row's annotation leaves every aggregate of every tuple through that row
    /// as it was, whatever the tuple's other rows contribute.
    pub(crate) fn look_alike(&self, old: &Annotation, new: &Annotation) -> bool {
        let same = |lane: usize| old.sums[lane] == new.sums[lane];
        self.readers.iter().all(|Reader { function, count, sums, integers, .. }| {
            let is_null = |annotation: &Annotation| annotation.sums[*count] == Decimal::ZERO;
            let is_integer = |annotation: &Annotation| {
                integers.map(|lane| annotation.sums[lane] == annotation.sums[*count])
            };
            let same_mean = |&lane: &usize| {
                &old.sums[lane] * &new.sums[*count] == &new.sums[lane] * &old.sums[*count]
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
        self.readers.iter().any(|Reader { function, terms, .. }| {
            let local = terms.iter().flatten().map(|&factor| is_local(self.factors[factor].home));
            let (here, all) = (local.clone().filter(|&local| local).count(), local.count());
            match function {
                Function::Min | Function::Max => false,
                Function::Avg => 0 < here && here < all,
                Function::Count | Function::Sum => here < all,
            }
        })
    }

    /// The value of an aggregate of this type.
    pub(crate) fn read(&self, index: usize, ty: ExprType, annotation: &Annotation) -> Value {
        let Reader { function, count, sums, integers, .. } = &self.readers[index];
        if matches!(function, Function::Min | Function::Max) {
            return annotation.extrema[*count].as_ref().map(Extreme::value).into();
        }
        let count = &annotation.sums[*count];
        let sum = sums.iter().fold(Decimal::ZERO, |sum, &lane| &sum + &annotation.sums[lane]);
        match (function, ty) {
            (Function::Count, _) => Value::whole(count.clone()),
            _ if *count == Decimal::ZERO => Value::Null,
            (Function::Avg, _) => sum.divide(count).into(),
            (_, ExprType::Declared(Type::Float)) => sum.as_double().into(),
            (_, ExprType::Number | ExprType::INTEGER)
                if integers.is_none_or(|lane| annotation.sums[lane] == *count) =>
            {
                Value::whole(sum)
            }
            _ => sum.into(),
        }
    }
}

impl Weigher {
    pub(crate) fn weigh(&self, cell: &dyn Fn(usize) -> Value) -> Result<Annotation, EvalError> {
        let values = self
            .programs
            .iter()
            .map(|program| program.as_ref().map_or(Ok(Value::Null), |program| program.eval(cell)));
        let values: Vec<Value> = values.collect::<Result<_, _>>()?;
        let mut weight = Annotation::default();
        for lane in &self.lanes {
            let passes = |&guard: &usize| {
                if lane.integers {
                    let declared =
                        self.programs[guard].as_ref().is_some_and(|own| own.ty().is_integer());
                    matches!(values[guard], Value::Int(_)) || declared && !values[guard].is_null()
                } else {
                    !values[guard].is_null()
                }
            };
            let mut product = Decimal::from(i64::from(lane.guards.iter().all(passes)));
            for &factor in lane.factors.iter().filter(|&&factor| !values[factor].is_null()) {
                let number = values[factor].to_decimal();
                product = &product * &number.map_err(|cause| EvalError { input: None, cause })?;
            }
            weight.sums.push(product);
        }
        weight.extrema.extend(self.extrema.iter().map(|&(factor, greatest)| {
            let ty = self.programs[factor]
                .as_ref()
                .filter(|_| !values[factor].is_null())?
                .ty()
                .declared();
            let ordered = Ordered::new(values[factor].clone(), ty);
            Some(if greatest { Extreme::Max(Reverse(ordered)) } else { Extreme::Min(ordered) })
        }));
        Ok(weight)
    }
}
