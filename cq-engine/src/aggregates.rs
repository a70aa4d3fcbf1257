//! Lays SQL's aggregates out as lanes of an annotation, and reads them back.
//!
//! Lane 0 counts derivations. An aggregate adds a lane that counts those in which its argument is
//! not NULL, and a lane for each product in the argument.

use std::cmp::Reverse;

use cq_syntax::internal::{Aggregate, Expr, Function, Op};
use cq_syntax::{AtomId, Query, Type};
use cq_value::internal::{EvalError, Ordered, Program};
use cq_value::{Decimal, Value};
use cq_viewtree::{Annotation, Extreme, Measures};

/// The lanes of one query.
#[derive(Clone, Debug, Default)]
pub(crate) struct Aggregates {
    /// The distinct factors, each with the atom that computes it.
    pub(crate) factors: Vec<(AtomId, Expr)>,
    lanes: Vec<Lane>,
    /// A factor, and whether its greatest is wanted.
    extrema: Vec<(usize, bool)>,
    readers: Vec<Reader>,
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

fn divides(expr: &Expr) -> bool {
    matches!(expr, Expr::Call(op, arguments) if *op == Op::Divide || arguments.iter().any(divides))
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
        let division = exprs.any(divides);
        for &Aggregate { function, ref terms } in &select.aggregates {
            let mut factor = |expr: &Expr| {
                let home =
                    query.atoms().find(|(_, atom)| !atom.is_existential() && atom.covers(expr));
                place(
                    &mut all.factors,
                    (home.expect("a factor lies within one atom").0, expr.clone()),
                )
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
    pub(crate) fn extremum_types(&self, types: &[Option<Type>]) -> Vec<Option<Type>> {
        let reads = |reader: &Reader, lane: usize| {
            matches!(reader.function, Function::Min | Function::Max) && reader.count == lane
        };
        (0..self.extrema.len())
            .map(|lane| types[self.readers.iter().position(|reader| reads(reader, lane))?])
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
    pub(crate) fn types(&self, factors: &[Option<Type>]) -> Vec<Option<Type>> {
        let combine = |op: Op, types: &mut dyn Iterator<Item = Option<Type>>| {
            Program::call(op, types.map(|ty| Program::input(0, ty)).collect()).ok()?.ty()
        };
        let types = self.readers.iter().map(|Reader { function, terms, .. }| match function {
            Function::Count => Some(Type::Integer),
            Function::Avg => Some(Type::Float),
            Function::Min | Function::Max => factors[terms[0][0]],
            Function::Sum => combine(
                Op::Add,
                &mut terms.iter().map(|term| {
                    combine(Op::Multiply, &mut term.iter().map(|&factor| factors[factor]))
                }),
            ),
        });
        types.collect()
    }

    /// The value of an aggregate of this type.
    pub(crate) fn read(&self, index: usize, ty: Option<Type>, annotation: &Annotation) -> Value {
        let Reader { function, count, sums, integers, .. } = &self.readers[index];
        let whole =
            |number: &Decimal| number.to_i64().map_or_else(|| number.clone().into(), Value::Int);
        if matches!(function, Function::Min | Function::Max) {
            return annotation.extrema[*count].as_ref().map(Extreme::value).into();
        }
        let count = &annotation.sums[*count];
        let sum = sums.iter().fold(Decimal::ZERO, |sum, &lane| &sum + &annotation.sums[lane]);
        match (function, ty) {
            (Function::Count, _) => whole(count),
            _ if *count == Decimal::ZERO => Value::Null,
            (Function::Avg, _) => sum.divide(count).into(),
            (_, Some(Type::Float)) => sum.as_double().into(),
            (_, None | Some(Type::Integer))
                if integers.is_none_or(|lane| annotation.sums[lane] == *count) =>
            {
                whole(&sum)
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
                    matches!(values[guard], Value::Int(_))
                } else {
                    !values[guard].is_null()
                }
            };
            let mut product = Decimal::from(i64::from(lane.guards.iter().all(passes)));
            for &factor in lane.factors.iter().filter(|&&factor| !values[factor].is_null()) {
                if let Some(program) = &self.programs[factor] {
                    product = &product * &program.number(&values[factor])?;
                }
            }
            weight.sums.push(product);
        }
        weight.extrema.extend(self.extrema.iter().map(|&(factor, greatest)| {
            let ty = self.programs[factor].as_ref().filter(|_| !values[factor].is_null())?.ty();
            let ordered = Ordered::new(values[factor].clone(), ty);
            Some(if greatest { Extreme::Max(Reverse(ordered)) } else { Extreme::Min(ordered) })
        }));
        Ok(weight)
    }
}
