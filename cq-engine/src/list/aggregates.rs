//! Reads aggregates off the lanes of an annotation.

use std::cmp::Reverse;

use cq_block::{Codec, unpack};
use cq_plan::{Consumer, Formula, Output};
use cq_storage::{NULL, Spilled, Word, from_failure, from_integer};
use cq_syntax::{Function, Type};
use cq_value::{Culprit, Ordered, Sum, Total, Value};
use cq_viewtree::{Extreme, Lanes, SortKey};

use crate::update::failures::several_failures;

/// The value of an aggregate.
pub(crate) fn read(formula: &Formula, annotation: Lanes<'_>, dictionary: &impl Spilled) -> Value {
    // A derivation that may not be there leaves every aggregate in doubt.
    if let Some(failure) = failure_in(&annotation.sums[0], dictionary) {
        return failure;
    }
    if matches!(formula.function, Function::Min | Function::Max) {
        return best(annotation, formula.count)
            .map(|extreme| value_of(extreme, formula.ty, dictionary))
            .into();
    }
    let count = &annotation.sums[formula.count];
    if let Some(failure) = failure_in(count, dictionary) {
        return failure;
    }
    if formula.function == Function::Count {
        return Value::whole(count.to_decimal());
    }
    let mut sum = Sum::ZERO;
    formula.sums.iter().for_each(|&lane| sum.add(&annotation.sums[lane]));
    Total {
        ty: formula.sum_type,
        sum,
        count: count.to_decimal(),
        scale: scale(formula, annotation),
    }
    .value(formula.function)
}

/// The word of what [`read`] gives, where no value has to be made for that. The codec is that of the aggregate's type.
#[inline(always)]
pub(crate) fn read_word(formula: &Formula, annotation: Lanes<'_>, codec: &Codec) -> Option<Word> {
    // A count that knows of a failure is not small.
    annotation.sums[0].small()?;
    match (formula.function, &formula.sums[..]) {
        (Function::Min | Function::Max, _) => match best(annotation, formula.count) {
            None => Some(NULL),
            Some(Extreme::Min(key) | Extreme::Max(Reverse(key))) if key.tail.is_none() => {
                from_integer(key.head)
            }
            Some(_) => None,
        },
        (Function::Count, _) => {
            let (count, scale) = annotation.sums[formula.count].small()?;
            codec.of_number(count, scale)
        }
        (Function::Sum, &[lane])
            if formula.places.is_empty()
                && formula.integers.is_none()
                && !formula.ty.is_float() =>
        {
            let (count, _) = annotation.sums[formula.count].small()?;
            let (mantissa, scale) = annotation.sums[lane].small()?;
            if count == 0 { Some(NULL) } else { codec.of_number(mantissa, scale) }
        }
        _ => None,
    }
}

/// The failure that a count knows of, if it knows of any.
#[inline(always)]
pub(crate) fn failure_in(count: &Sum, dictionary: &impl Spilled) -> Option<Value> {
    Some(match count.culprit()? {
        Culprit::Ticket(ticket) => unpack(from_failure(ticket), dictionary),
        Culprit::Several => Value::Failed(several_failures()),
    })
}

/// The value of this type that a candidate for `MIN` or `MAX` stands for.
pub(crate) fn value_of(extreme: &Extreme, ty: Type, dictionary: &impl Spilled) -> Value {
    match extreme {
        Extreme::Failed(word) => unpack(*word, dictionary),
        Extreme::Min(SortKey { head, tail }) | Extreme::Max(Reverse(SortKey { head, tail })) => {
            match tail.as_ref().and_then(|tail| tail.downcast_ref::<Ordered>()) {
                Some(ordered) => ordered.value.clone(),
                None => Codec::new(Some(ty)).decode(head.cast_unsigned(), dictionary),
            }
        }
    }
}

/// The candidate in one lane of extrema.
#[inline(always)]
pub(crate) fn best(annotation: Lanes<'_>, lane: usize) -> Option<&Extreme> {
    annotation.extrema.get(lane)?.as_ref()
}

/// As [`Total::scale`].
fn scale(formula: &Formula, annotation: Lanes<'_>) -> u16 {
    let count = || &annotation.sums[formula.count];
    let has_fractions = formula.integers.is_some_and(|lane| annotation.sums[lane] != *count());
    let places = formula.places.iter().map(|&lane| annotation.sums[lane].largest_scale());
    places.max().unwrap_or(has_fractions.into())
}

/// Whether replacing a row's annotation leaves the result row of every tuple through that row as it was, whatever
/// the tuple's other rows contribute.
#[inline(always)]
pub(crate) fn look_alike(output: &Output, old: Lanes<'_>, new: Lanes<'_>) -> bool {
    let has_failure =
        |annotation: Lanes<'_>| annotation.sums.iter().any(|sum| sum.culprit().is_some());
    let shows_all = output.consumer == Consumer::Combiner || output.select.duplicates;
    let are_equal = || {
        old.sums == new.sums
            && (0..output.aggregates.extrema.len()).all(|lane| best(old, lane) == best(new, lane))
    };
    if shows_all {
        return are_equal();
    }
    let same = |&lane: &usize| old.sums[lane] == new.sums[lane];
    let have_same_values = output.aggregates.formulas.iter().all(|formula| {
        let Formula { function, count, sums, .. } = formula;
        let is_null = |annotation: Lanes<'_>| annotation.sums[*count] == Sum::ZERO;
        let same_mean = |&lane: &usize| {
            old.sums[lane].times(&new.sums[*count]) == new.sums[lane].times(&old.sums[*count])
        };
        let same_sum = || sums.iter().all(same) && scale(formula, old) == scale(formula, new);
        match function {
            Function::Min | Function::Max => best(old, *count) == best(new, *count),
            Function::Count => same(count),
            Function::Sum => same_sum() && is_null(old) == is_null(new),
            Function::Avg if !formula.sum_type.is_float() => {
                is_null(old) == is_null(new) && sums.iter().all(same_mean)
            }
            // The size of the sum decides how these are rounded.
            Function::Avg | Function::DecimalAvg => same(count) && same_sum(),
        }
    });
    have_same_values && (!has_failure(old) && !has_failure(new) || are_equal())
}
