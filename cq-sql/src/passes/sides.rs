//! Aggregates that a view tree cannot keep by itself. Those over distinct values, and those over the rows
//! in some order, get a *side*: a table of their own with one row per group. The sides are then joined.

use cq_syntax::{Comparison, Error, Expr, Function, WindowCall, WindowFunction};
use sqlparser::tokenizer::Span;

use crate::logical::aggregate_call::{AggregateCall, AggregateKind};
use crate::logical::block::{
    Col, Condition, Item, NULL, QueryBlock, Scalar, aggregates_in, compare, number, rewrite,
};
use crate::logical::plan::LogicalPlan;
use crate::logical::window::PendingWindow;
use crate::logical::window::WHOLE;

/// Some rows, how they are grouped, and the aggregates that are wanted of each group.
struct Side {
    rows: QueryBlock,
    groups: Vec<Item>,
    calls: Vec<AggregateCall>,
}

impl AggregateCall {
    fn needs_side(&self) -> bool {
        self.distinct || self.is_ordered()
    }

    fn is_ordered(&self) -> bool {
        matches!(self.kind, AggregateKind::Ordered(_))
    }

    /// Calls with one order share their rows, so that they break ties alike.
    fn shares_side_with(&self, other: &Self) -> bool {
        self.distinct == other.distinct
            && self.is_ordered() == other.is_ordered()
            && self.order == other.order
            && (!self.distinct || self.exprs().eq(other.exprs()))
    }
}

pub(super) fn needs_sides(plan: &LogicalPlan<'_>, block: &QueryBlock) -> bool {
    block.groups.is_some() && plan.calls_in(block).iter().any(|call| call.needs_side())
}

/// A plain block with the rows of a grouped one.
pub(super) fn join_sides(
    plan: &mut LogicalPlan<'_>,
    mut block: QueryBlock,
) -> Result<QueryBlock, Error> {
    let span = block.span();
    let groups = block.groups.clone().unwrap_or_default();
    let mut pending = Vec::from_iter(block.results().flat_map(|own| aggregates_in(&own.expr)));
    pending.sort_unstable();
    pending.dedup();

    let mut joined = QueryBlock::default();
    // What each group and each aggregate becomes in the join of the sides.
    let mut replacements: Vec<[Scalar; 2]> = Vec::new();
    while let Some(first) = pending.first().map(|&own| plan.aggregates[own].clone()) {
        let shares = |own: &mut usize| plan.aggregates[*own].shares_side_with(&first);
        let together = Vec::from_iter(pending.extract_if(.., shares));
        let calls = together.iter().map(|&own| plan.aggregates[own].clone()).collect();
        let mut side = Side { rows: block.join(), groups: groups.clone(), calls };
        if first.distinct {
            side = over_distinct_values(plan, side, span)?;
        }
        if first.is_ordered() {
            side = over_first_rows(plan, side, span)?;
        }

        let outputs = side.groups.clone();
        let grouped = QueryBlock { outputs, groups: Some(side.groups), ..side.rows };
        let atom = plan.derive_from("groups", grouped, span)?;
        for (position, key) in plan.items_of(atom, span)?.into_iter().enumerate() {
            if joined.members.is_empty() {
                replacements.push([groups[position].expr.clone(), key.expr]);
            } else {
                let [_, first_key] = replacements[position].clone();
                joined.conditions.push(Condition::same(first_key, key.expr, span));
            }
        }
        joined.merge(QueryBlock::over(atom));
        for (index, call) in together.into_iter().zip(side.calls) {
            let value = Item::new("value", plan.add_aggregate(call)?, span);
            replacements.push([Expr::Aggregate(index), plan.export(atom, &value)?]);
        }
    }
    for item in block.results_mut() {
        item.expr = rewrite(&item.expr, &mut |expr| {
            let known = replacements.iter().find(|[old, _]| old == expr);
            Ok::<_, Error>(known.map(|[_, new]| new.clone()))
        })?;
    }
    Ok(block.moved_onto(joined))
}

/// The same aggregates without `DISTINCT`, over rows that hold each value once per group.
fn over_distinct_values(
    plan: &mut LogicalPlan<'_>,
    mut side: Side,
    span: Span,
) -> Result<Side, Error> {
    let first = &side.calls[0];
    let read = first.argument.as_ref().map(Expr::variables).unwrap_or_default();
    if first.exprs().flat_map(Expr::variables).any(|col| !read.contains(&col)) {
        let message = "with DISTINCT, the order and the separator can use only the argument";
        return plan.source.refuse_at(first.span, message);
    }
    let is_stored = |expr: &Scalar| *expr != NULL;
    let values = first.exprs().filter(|own| is_stored(own));
    let values = values.map(|own| Item::new("value", own.clone(), span));
    let outputs = side.groups.iter().cloned().chain(values).collect();
    let distinct = QueryBlock { outputs, distinct: true, ..side.rows };
    let atom = plan.derive_from("distinct_values", distinct, span)?;

    let mut groups = plan.items_of(atom, span)?;
    let values = groups.split_off(side.groups.len());
    for call in &mut side.calls {
        call.distinct = false;
        for (own, value) in call.exprs_mut().filter(|own| is_stored(own)).zip(&values) {
            own.clone_from(&value.expr);
        }
    }
    Ok(Side { rows: QueryBlock::over(atom), groups, calls: side.calls })
}

/// Each group's first row, in which a window has computed the aggregates. They are then the `MIN` of that.
fn over_first_rows(plan: &mut LogicalPlan<'_>, side: Side, span: Span) -> Result<Side, Error> {
    let over_group = |function: WindowFunction, arguments: Vec<Item>| PendingWindow {
        placeholder: None,
        partition: side.groups.clone(),
        order: side.calls[0].order.clone(),
        call: WindowCall { function, arguments, frame: WHOLE },
    };
    let item = |expr: &Scalar| Item::new("argument", expr.clone(), span);
    let mut windows = vec![over_group(WindowFunction::RowNumber, Vec::new())];
    let mut columns = Vec::new();
    for call in &side.calls {
        match call.kind {
            // The first row has that value anyway. With nothing but ranks, no later row is read.
            AggregateKind::Ordered(function) if function != WindowFunction::FirstValue => {
                columns.push(Some(windows.len()));
                let arguments = call.argument.iter().chain([&call.parameter]).map(item);
                windows.push(over_group(function, arguments.collect()));
            }
            _ => columns.push(None),
        }
    }
    let atom = plan.window_table(side.rows, &windows, span)?;

    let mut calls = Vec::new();
    for (call, column) in side.calls.iter().zip(columns) {
        let value = match column {
            Some(column) => plan.value_of(Col { atom, column }, span)?,
            None => plan.export(atom, &item(call.argument.as_ref().unwrap_or(&NULL)))?,
        };
        calls.push(AggregateCall::plain(Function::Min, Some(value), span));
    }
    let mut groups = side.groups;
    for group in &mut groups {
        group.expr = plan.export(atom, group)?;
    }
    let position = Expr::Variable(Col { atom, column: 0 });
    let mut rows = QueryBlock::over(atom);
    rows.conditions.push(Condition::new(compare(position, Comparison::Eq, number("1")), span));
    Ok(Side { rows, groups, calls })
}
