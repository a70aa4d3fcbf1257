//! Passes that list the rows of a join into a derived table, where a view tree cannot group them as they are joined.

use cq_syntax::{Error, Expr};

use crate::logical::block::{Item, QueryBlock, aggregates_in, rewrite, spans_atoms};
use crate::logical::plan::LogicalPlan;

/// Groups that are all shown differ anyway.
pub(super) fn drop_needless_distinct(
    _: &mut LogicalPlan<'_>,
    mut block: QueryBlock,
) -> Result<QueryBlock, Error> {
    let is_shown = |group: &Item| block.outputs.iter().any(|item| item.expr == group.expr);
    if block.groups.as_ref().is_some_and(|groups| groups.iter().all(is_shown)) {
        block.distinct = false;
    }
    Ok(block)
}

/// A view tree drops duplicates only of values that lie within one table each.
pub(super) fn needs_distinct_rows(_: &LogicalPlan<'_>, block: &QueryBlock) -> bool {
    block.distinct
        && (block.groups.is_some() || block.has_residual() || any_spans_atoms(&block.outputs))
}

/// `DISTINCT` over the rows that the block has without it.
pub(super) fn distinct_rows(
    plan: &mut LogicalPlan<'_>,
    mut block: QueryBlock,
) -> Result<QueryBlock, Error> {
    let span = block.span();
    let rows =
        QueryBlock { groups: block.groups.take(), having: block.having.take(), ..block.join() };
    let atom = plan.derive_from("rows", rows, span)?;
    let outputs = block.outputs.clone();
    read_from(plan, &mut block, atom, &outputs)?;
    if let Some(item) = block.results().find(|item| !aggregates_in(&item.expr).is_empty()) {
        return plan
            .source
            .refuse_at(item.span, "with DISTINCT, ORDER BY can use only what is selected");
    }
    Ok(block.moved_onto(QueryBlock::over(atom)))
}

/// Whether a condition, a group or an aggregate's argument is known only once the tables are joined.
pub(super) fn needs_grouped_rows(plan: &LogicalPlan<'_>, block: &QueryBlock) -> bool {
    let Some(groups) = &block.groups else { return false };
    block.has_residual()
        || any_spans_atoms(groups)
        || plan.calls_in(block).iter().any(|call| plan.products(call).is_none())
}

/// Groups the rows of the join as they are listed, with all that is computed from them as columns.
pub(super) fn group_rows(
    plan: &mut LogicalPlan<'_>,
    mut block: QueryBlock,
) -> Result<QueryBlock, Error> {
    let span = block.span();
    let atom = plan.derive_from("rows", block.join(), span)?;
    let mut groups = block.groups.take().unwrap_or_default();
    read_from(plan, &mut block, atom, &groups)?;
    for item in block.results_mut() {
        item.expr = rewrite(&item.expr, &mut |expr| {
            let Expr::Aggregate(index) = expr else { return Ok(None) };
            let mut call = plan.aggregates[*index].clone();
            if let Some(argument) = call.argument.take() {
                call.argument =
                    Some(plan.export(atom, &Item::new("argument", argument, call.span))?);
            }
            plan.add_aggregate(call).map(Some)
        })?;
    }
    for group in &mut groups {
        group.expr = plan.export(atom, group)?;
    }
    Ok(QueryBlock {
        members: QueryBlock::over(atom).members,
        conditions: Vec::new(),
        groups: Some(groups),
        ..block
    })
}

fn any_spans_atoms(items: &[Item]) -> bool {
    items.iter().any(|item| spans_atoms(&item.expr))
}

/// Rewrites a block's results to read a table, which has a column for each of these expressions.
fn read_from(
    plan: &mut LogicalPlan<'_>,
    block: &mut QueryBlock,
    atom: usize,
    known: &[Item],
) -> Result<(), Error> {
    for item in block.results_mut() {
        item.expr = rewrite(&item.expr, &mut |expr| match (
            known.iter().find(|own| own.expr == *expr),
            expr,
        ) {
            (Some(own), _) => plan.export(atom, own).map(Some),
            (None, Expr::Variable(col)) => Err(plan.ungrouped(*col, item.span)),
            _ => Ok(None),
        })?;
    }
    Ok(())
}
