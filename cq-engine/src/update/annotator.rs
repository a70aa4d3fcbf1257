//! Computes one atom's part in the aggregates, for a block of its rows.

use std::cmp::Reverse;
use std::sync::Arc;

use cq_block::{Expression, Scope, pack};
use cq_plan::{Definition, Extremum, Fallout, Lane, LaneKind, Reading};
use cq_storage::{
    Dictionary, NULL, Pool, SharedDictionary, Slice, UNKNOWN, Word, as_failure, as_integer,
};
use cq_syntax::Function;
use cq_value::{Error, Ordered, Program, Sum, Type, Value};
use cq_viewtree::{Annotations, Extreme, SortKey};

use crate::update::failures::RowFailure;

#[derive(Clone, Debug)]
pub(crate) struct Annotator {
    /// Per factor, unless it is another atom's.
    factors: Vec<Option<Expression>>,
    fallouts: Vec<Fallout>,
    lanes: Vec<Lane>,
    extrema: Vec<Extremum>,
    /// The table's name.
    place: String,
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
        definition: &Definition,
        scope: &Arc<Scope>,
        dictionary: &mut Dictionary,
    ) -> Option<Self> {
        if reading.factors.iter().all(Option::is_none) && !reading.fallouts.contains(Fallout::Row) {
            return None;
        }
        let extrema = &definition.extrema;
        // The word of a candidate is its place in the order, so it must be in the encoding of its type.
        let mut compile = |factor: usize, program: Program| match extrema
            .iter()
            .any(|extremum| extremum.factor == factor)
        {
            true => Expression::stored(program, scope, dictionary),
            false => Expression::new(program, scope, dictionary),
        };
        let factors = reading.factors.iter().enumerate();
        Some(Self {
            factors: factors
                .map(|(factor, program)| Some(compile(factor, program.clone()?)))
                .collect(),
            fallouts: reading.fallouts.factors.clone(),
            lanes: reading.lanes.clone(),
            extrema: extrema.clone(),
            place: scope.place.clone(),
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

    /// Marks the rows that have a failure of that kind among `failures`, and adds those of the factors.
    pub(crate) fn annotate(
        &mut self,
        rows: Slice<'_>,
        selected: &[u32],
        failures: &mut Vec<RowFailure>,
        dictionary: &SharedDictionary<'_>,
    ) {
        self.annotations.reach(rows.len());
        self.factors.iter_mut().flatten().for_each(|factor| factor.run(rows, selected));
        self.is_hard.clear();
        self.is_hard.resize(selected.len(), false);
        for lane in 0..self.lanes.len() {
            if !self.store_simple_lane(lane, selected) {
                self.compute_lane(lane, selected.len());
                self.store_lane(lane, selected);
            }
        }
        for (at, &row) in selected.iter().enumerate() {
            if self.is_hard[at] {
                self.store_hard_row(rows, row as usize, failures, dictionary);
            }
        }
        for lane in 0..self.extrema.len() {
            self.store_candidates(lane, rows, selected, failures, dictionary);
        }
        for mark in failures.iter().filter(|failure| failure.fallout == Fallout::Row) {
            self.annotations.sums_mut(mark.row)[0] = failed_count(mark.word);
        }
    }

    /// Computes all lanes of one row from the values of its factors.
    fn store_hard_row(
        &mut self,
        rows: Slice<'_>,
        row: usize,
        failures: &mut Vec<RowFailure>,
        mut dictionary: &SharedDictionary<'_>,
    ) {
        let value = |factor: &Option<Expression>| {
            factor.as_ref().map(|factor| factor.value(rows.get(row), dictionary)).into()
        };
        let values: Vec<Value> = self.factors.iter().map(value).collect();
        for (position, lane) in self.lanes.iter().enumerate() {
            let failed_guard = lane.guards.iter().find(|&&guard| values[guard].failure().is_some());
            let sum = match failed_guard {
                Some(&guard) if lane.kind == LaneKind::Count => {
                    let word = pack(&values[guard], &mut dictionary);
                    failures.push(RowFailure { row, word, fallout: self.fallouts[guard] });
                    failed_count(word)
                }
                Some(_) => Sum::ZERO,
                None => lane_value(lane, &values, &self.factors).unwrap_or_else(|cause| {
                    let word = pack(&Value::Failed(cause.arisen_at(&self.place)), &mut dictionary);
                    failures.push(RowFailure { row, word, fallout: Fallout::View });
                    Sum::ZERO
                }),
            };
            self.annotations.sums_mut(row)[position] = sum;
        }
    }

    /// Gives each selected row its candidate in one lane of extrema.
    fn store_candidates(
        &mut self,
        lane: usize,
        rows: Slice<'_>,
        selected: &[u32],
        failures: &mut Vec<RowFailure>,
        mut dictionary: &SharedDictionary<'_>,
    ) {
        let Extremum { factor, function } = self.extrema[lane];
        let Some(expression) = &self.factors[factor] else { return };
        let keeps_order = expression.codec().keeps_order();
        let extreme = |key: SortKey| {
            if function == Function::Max { Extreme::Max(Reverse(key)) } else { Extreme::Min(key) }
        };
        for (&row, &word) in selected.iter().zip(expression.words()) {
            let row = row as usize;
            self.annotations.extrema_mut(row)[lane] = match as_integer(word) {
                Some(head) if keeps_order => Some(extreme(SortKey { head, tail: None })),
                _ => match expression.value(rows.get(row), dictionary) {
                    Value::Null => None,
                    failure @ Value::Failed(_) => {
                        let word = pack(&failure, &mut dictionary);
                        failures.push(RowFailure { row, word, fallout: self.fallouts[factor] });
                        Some(Extreme::Failed(word))
                    }
                    value => Some(extreme(sort_key(value, expression))),
                },
            };
        }
    }

    /// Stores a lane in one pass if it is the count or the sum of at most one exact factor, as most are. Says whether it is.
    fn store_simple_lane(&mut self, position: usize, selected: &[u32]) -> bool {
        let Self { factors, lanes, is_hard, annotations, .. } = self;
        let lane = &lanes[position];
        match (lane.kind, &lane.guards[..], &lane.factors[..]) {
            (LaneKind::Count, [], _) => annotations.set_lane(position, selected, |_| (1, 0)),
            (LaneKind::Count, &[guard], _) if let Some(guard) = &factors[guard] => {
                let words = guard.words();
                is_hard
                    .iter_mut()
                    .zip(words)
                    .for_each(|(is_hard, &word)| *is_hard |= word == UNKNOWN);
                annotations.set_lane(position, selected, |at| ((words[at] != NULL).into(), 0));
            }
            (LaneKind::Multiple, [_], &[factor])
                if let Some(factor) = &factors[factor]
                    && !factor.program().ty().is_float() =>
            {
                let words = factor.words();
                match factor.plain_scale() {
                    Some(scale) => annotations
                        .set_lane(position, selected, |at| (words[at].cast_signed(), scale)),
                    None => annotations.set_lane(position, selected, |at| {
                        factor.number(words[at]).unwrap_or_else(|| {
                            is_hard[at] |= words[at] != NULL;
                            (0, 0)
                        })
                    }),
                }
            }
            _ => return false,
        }
        true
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
        annotations.set_lane(position, selected, |at| (terms[at].mantissa, terms[at].scale));
        if lane.kind == LaneKind::Places {
            for (&row, term) in selected.iter().zip(&*terms).filter(|(_, term)| term.mantissa != 0)
            {
                annotations.sums_mut(row as usize)[position] = Sum::tally(term.scale.into());
            }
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
}

/// The count of one row that has this failure.
fn failed_count(word: Word) -> Sum {
    Sum::failed(as_failure(word).expect("the word is a failure"))
}

/// The place of an expression's value in the order of its type. It is the same as its word would give.
fn sort_key(value: Value, expression: &Expression) -> SortKey {
    let (codec, ty) = (expression.codec(), expression.program().ty());
    // Among cells, the word of 2.0 would be that of 2.
    let has_own_word =
        codec.keeps_order() && (ty.declared().is_some() || matches!(value, Value::Int(_)));
    if has_own_word && let Some(head) = as_integer(codec.encode(&value, &mut Pool::default())) {
        return SortKey { head, tail: None };
    }
    let ordered = Ordered::new(value, ty);
    SortKey { head: codec.floor(&ordered.rank), tail: Some(Arc::new(ordered)) }
}

/// What a lane comes to, from the value of each factor and for numbers of any size.
fn lane_value(lane: &Lane, values: &[Value], factors: &[Option<Expression>]) -> Result<Sum, Error> {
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

    let mut product = Sum::ONE;
    for value in lane.factors.iter().map(|&factor| &values[factor]).filter(|value| !value.is_null())
    {
        if lane.kind == LaneKind::Product && value.is_special() {
            return Err(Error::other(format!(
                "{value} cannot be summed in a product of columns from several tables"
            )));
        }
        product.multiply(&value.to_sum()?);
    }
    Ok(product)
}
