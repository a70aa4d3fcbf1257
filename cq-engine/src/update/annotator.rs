//! Computes one atom's part in the aggregates, for a block of its rows.

use std::cmp::Reverse;

use cq_block::{Expression, Layout};
use cq_storage::{Dictionary, NULL, Slice, UNKNOWN, Word, as_integer};
use cq_syntax::Function;
use cq_value::{Error, EvalError, Ordered, Sum, Type, Value};
use cq_viewtree::{Annotations, Extreme};

use crate::define::aggregates::{Extremum, Lane, LaneKind};
use crate::define::shape::Reading;

#[derive(Debug)]
pub(crate) struct Annotator {
    /// Per factor, unless it is another atom's.
    factors: Vec<Option<Expression>>,
    lanes: Vec<Lane>,
    extrema: Vec<Extremum>,
    /// At the position of each row that was last annotated, its annotation.
    pub(crate) annotations: Annotations,
    /// Per selected row: whether words do not suffice for it, and what its current lane comes to.
    is_hard: Vec<bool>,
    terms: Vec<Term>,
}

/// `mantissa / 10^scale`.
#[derive(Clone, Copy, Debug)]
struct Term {
    mantissa: i64,
    scale: u8,
}

impl Annotator {
    /// `None` if every row's annotation is one.
    pub(crate) fn new(
        reading: &Reading,
        extrema: &[Extremum],
        layout: &Layout,
        dictionary: &mut Dictionary,
    ) -> Option<Self> {
        let factors = reading
            .factors
            .iter()
            .map(|factor| Some(Expression::new(factor.clone()?, layout, dictionary)));
        reading.factors.iter().any(Option::is_some).then(|| Self {
            factors: factors.collect(),
            lanes: reading.lanes.clone(),
            extrema: extrema.to_vec(),
            annotations: Annotations::new(reading.lanes.len(), extrema.len()),
            is_hard: Vec::new(),
            terms: Vec::new(),
        })
    }

    pub(crate) fn can_fail(&self) -> bool {
        let products = self.lanes.iter().filter(|lane| lane.kind == LaneKind::Product);
        let mut multiplied =
            products.flat_map(|lane| &lane.factors).flat_map(|&factor| &self.factors[factor]);
        self.factors.iter().flatten().any(|factor| factor.program().can_fail())
            || multiplied.any(|factor| {
                !factor.program().ty().is_integer() && factor.program().ty() != Type::Number
            })
    }

    pub(crate) fn annotate(
        &mut self,
        rows: Slice<'_>,
        selected: &[u32],
        layout: &Layout,
        dictionary: &Dictionary,
    ) -> Result<(), EvalError> {
        self.annotations.reach(rows.len());
        self.factors.iter_mut().flatten().for_each(|factor| factor.run(rows, selected));
        self.is_hard.clear();
        self.is_hard.resize(selected.len(), false);
        for lane in 0..self.lanes.len() {
            self.compute_lane(lane, selected.len());
            self.store_lane(lane, selected);
        }
        for (&row, _) in selected.iter().zip(&self.is_hard).filter(|(_, is_hard)| **is_hard) {
            let values = self.values(rows.get(row as usize), layout, dictionary)?;
            for (sum, lane) in self.annotations.sums_mut(row as usize).iter_mut().zip(&self.lanes) {
                *sum = lane_value(lane, &values, &self.factors)?;
            }
        }
        for (lane, &Extremum { factor, function }) in self.extrema.iter().enumerate() {
            let Some(factor) = &self.factors[factor] else { continue };
            for &row in selected {
                let value = factor.value(rows.get(row as usize), layout, dictionary)?;
                let ordered =
                    (!value.is_null()).then(|| Ordered::new(value, factor.program().ty()));
                self.annotations.extrema_mut(row as usize)[lane] =
                    ordered.map(|ordered| match function {
                        Function::Max => Extreme::Max(Reverse(ordered)),
                        _ => Extreme::Min(ordered),
                    });
            }
        }
        Ok(())
    }

    /// Leaves the lane's value for each selected row in `terms`, or marks the row as hard.
    fn compute_lane(&mut self, lane: usize, rows: usize) {
        let Self { factors, lanes, is_hard, terms, .. } = self;
        let lane = &lanes[lane];
        terms.clear();
        terms.resize(rows, Term { mantissa: 1, scale: 0 });
        for guard in lane.guards.iter().filter_map(|&guard| factors[guard].as_ref()) {
            // Only a number that is computed from cells can be an integer in one row and not in the next.
            let by_spelling =
                lane.kind == LaneKind::Integers && guard.program().ty() == Type::Number;
            for ((&word, term), is_hard) in
                guard.words().iter().zip(terms.iter_mut()).zip(is_hard.iter_mut())
            {
                term.mantissa *= i64::from(word != NULL);
                *is_hard |=
                    word == UNKNOWN || by_spelling && word != NULL && as_integer(word).is_none();
            }
        }
        let own = lane.factors.iter().filter_map(|&factor| factors[factor].as_ref());
        for factor in own.filter(|factor| !factor.program().ty().is_float()) {
            let declared =
                if let Type::Decimal { scale, .. } = factor.program().ty() { scale } else { 0 };
            for ((&word, term), is_hard) in
                factor.words().iter().zip(terms.iter_mut()).zip(is_hard.iter_mut())
            {
                let product = factor.number(word).and_then(|(mantissa, scale)| {
                    Some(match lane.kind {
                        LaneKind::Places => {
                            Term { scale: term.scale.checked_add(scale.max(declared))?, ..*term }
                        }
                        _ => Term {
                            mantissa: term.mantissa.checked_mul(mantissa)?,
                            scale: term.scale.checked_add(scale)?,
                        },
                    })
                });
                match product {
                    Some(product) => *term = product,
                    None => *is_hard |= word != NULL,
                }
            }
        }
    }

    /// Puts the terms into the annotations, times the lane's floats.
    fn store_lane(&mut self, position: usize, selected: &[u32]) {
        let Self { factors, lanes, is_hard, terms, annotations, .. } = self;
        let lane = &lanes[position];
        for (&row, term) in selected.iter().zip(&*terms) {
            annotations.sums_mut(row as usize)[position] = match lane.kind {
                LaneKind::Places if term.mantissa != 0 => Sum::tally(term.scale.into()),
                _ => Sum::new(term.mantissa.into(), term.scale),
            };
        }
        let own = lane.factors.iter().filter_map(|&factor| factors[factor].as_ref());
        for factor in own.filter(|factor| factor.program().ty().is_float()) {
            for ((&word, &row), is_hard) in
                factor.words().iter().zip(selected).zip(is_hard.iter_mut())
            {
                match factor.float(word).filter(|number| number.is_finite()) {
                    Some(number) => annotations.sums_mut(row as usize)[position]
                        .multiply(&Sum::of_float(number)),
                    None => *is_hard |= word != NULL,
                }
            }
        }
    }

    fn values(
        &self,
        row: &[Word],
        layout: &Layout,
        dictionary: &Dictionary,
    ) -> Result<Vec<Value>, EvalError> {
        let value = |factor: &Option<Expression>| {
            factor.as_ref().map_or(Ok(Value::Null), |own| own.value(row, layout, dictionary))
        };
        self.factors.iter().map(value).collect()
    }
}

/// What a lane comes to, from the value of each factor and for numbers of any size.
fn lane_value(
    lane: &Lane,
    values: &[Value],
    factors: &[Option<Expression>],
) -> Result<Sum, EvalError> {
    let type_of =
        |factor: usize| factors[factor].as_ref().map_or(Type::Null, |own| own.program().ty());
    let passes = |&guard: &usize| match &values[guard] {
        Value::Null => false,
        Value::Decimal(_) if lane.kind == LaneKind::Integers => type_of(guard) != Type::Number,
        _ => true,
    };
    if !lane.guards.iter().all(passes) {
        return Ok(Sum::ZERO);
    }
    if lane.kind == LaneKind::Places {
        let places = lane.factors.iter().map(|&factor| values[factor].scale(type_of(factor)));
        return Ok(Sum::tally(places.fold(0, u16::saturating_add)));
    }
    let failed = |cause: Error| EvalError { input: None, cause };
    let mut product = Sum::ONE;
    for value in lane.factors.iter().map(|&factor| &values[factor]).filter(|value| !value.is_null())
    {
        if lane.kind == LaneKind::Product && value.is_special() {
            return Err(failed(Error::other(format!(
                "{value} cannot be summed in a product of columns from several tables"
            ))));
        }
        product.multiply(&Sum::from_value(value).map_err(failed)?);
    }
    Ok(product)
}
