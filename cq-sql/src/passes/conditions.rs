//! Passes that decide where each condition is tested.

use cq_syntax::{Error, Expr, Op};

use crate::logical::block::{Condition, Item, QueryBlock};
use crate::logical::conditions::split;
use crate::logical::plan::LogicalPlan;

/// `a.x = b.x AND a.y > 0` becomes a join and a filter.
pub(super) fn split_conditions(
    _: &mut LogicalPlan<'_>,
    mut block: QueryBlock,
) -> Result<QueryBlock, Error> {
    for condition in std::mem::take(&mut block.conditions) {
        if condition.matches_null {
            block.conditions.push(condition);
        } else {
            let parts = split(&condition.expr).into_iter();
            block.conditions.extend(parts.map(|expr| Condition::new(expr, condition.span)));
        }
    }
    Ok(block)
}

/// Beside `a.x = b.x`, `a.x < b.y` becomes `b.x < b.y`.
pub(super) fn localise_conditions(
    plan: &mut LogicalPlan<'_>,
    mut block: QueryBlock,
) -> Result<QueryBlock, Error> {
    plan.localise(&mut block);
    Ok(block)
}

/// The rows of a plain join are listed anyway, so a condition across its tables can wait until then.
pub(super) fn filter_listed_rows(
    _: &mut LogicalPlan<'_>,
    mut block: QueryBlock,
) -> Result<QueryBlock, Error> {
    let residual =
        Vec::from_iter(block.conditions.extract_if(.., |condition| condition.is_residual()));
    if let Some(first) = residual.first() {
        let all = Expr::Call(Op::And, residual.iter().map(Condition::as_filter).collect());
        block.having = Some(Item::new("condition", all, first.span));
    }
    Ok(block)
}
