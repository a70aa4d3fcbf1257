//! Passes for values that are equal and yet spelled differently, such as 2 and 2.0.

use cq_syntax::{Error, Function, Type};

use crate::logical::aggregate_call::AggregateCall;
use crate::logical::block::{Item, QueryBlock, Reader, Scalar, apply, number, rewrite};
use crate::logical::plan::LogicalPlan;

/// Values that are equal and print differently fall into one group, which shows the least of their spellings.
pub(super) fn group_by_keys(
    plan: &mut LogicalPlan<'_>,
    mut block: QueryBlock,
) -> Result<QueryBlock, Error> {
    let has_spellings = |item: &Item| plan.key_of(&item.expr) != item.expr;
    if block.distinct && block.groups.is_none() && block.outputs.iter().any(has_spellings) {
        block.distinct = false;
        block.groups = Some(block.outputs.clone());
    }
    let mut spelled = Vec::new();
    for group in block.groups.iter_mut().flatten().filter(|group| has_spellings(group)) {
        spelled.push(group.expr.clone());
        group.expr = plan.key_of(&group.expr);
    }
    let keys = Vec::from_iter(spelled.iter().map(|expr| plan.key_of(expr)));
    for item in block.results_mut().filter(|_| !spelled.is_empty()) {
        item.expr = rewrite(&item.expr, &mut |expr| match () {
            () if keys.contains(expr) => Ok(Some(expr.clone())),
            () if spelled.contains(expr) => plan
                .add_aggregate(AggregateCall::plain(Function::Min, Some(expr.clone()), item.span))
                .map(Some),
            () => Ok(None),
        })?;
    }
    Ok(block)
}

/// A group that is computed from cells may hold both 2 and 2.0, and its key is stored as 2. So that it
/// divides as its rows would, this adds a zero that is an integer only if they all are.
pub(super) fn keep_fractions(
    plan: &mut LogicalPlan<'_>,
    mut block: QueryBlock,
) -> Result<QueryBlock, Error> {
    let reader = block.reader;
    let groups = block.groups.clone().unwrap_or_default();
    let is_group = |expr: &Scalar| groups.iter().any(|group| group.expr == *expr);
    for item in block.results_mut() {
        if reader == Reader::User && (!item.expr.calls("/") || is_group(&item.expr)) {
            continue;
        }
        item.expr = rewrite(&item.expr, &mut |expr| {
            if !is_group(expr) {
                return Ok(None);
            }
            if plan.type_of(expr) != Type::Number {
                return Ok(Some(expr.clone()));
            }
            let zero = apply(plan.op("*"), [expr.clone(), number("0")]);
            let zero =
                plan.add_aggregate(AggregateCall::plain(Function::Sum, Some(zero), item.span))?;
            Ok::<_, Error>(Some(apply(plan.op("+"), [expr.clone(), zero])))
        })?;
    }
    Ok(block)
}
