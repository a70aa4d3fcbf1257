//! `EXISTS` with an inequality, by the least and the greatest value of the sub-query.
//!
//! Some `s.x` is less than `r.y` just if the least one is, and some differs from it just if the least or the greatest
//! does. So the sub-query keeps one or two values for each key, and is never joined with the outer values.

use cq_syntax::{Comparison, Error, Expr, Function, Op, Type};
use sqlparser::tokenizer::Span;

use crate::bind::binder::Binder;
use crate::bind::subquery::NAME;
use crate::logical::aggregate_call::AggregateCall;
use crate::logical::block::{
    Condition, Item, QueryBlock, Scalar, apply, compare, has_aggregate, number, only_atom,
};

/// `inner comparison outer`, where only `inner` reads the sub-query's tables.
struct Inequality {
    inner: Scalar,
    comparison: Comparison,
    outer: Scalar,
}

impl Binder<'_> {
    /// 1 if a plain block has a row, and else 0. None unless it is correlated by one inequality, beside any equalities.
    pub(crate) fn exists_by_extremes(
        &mut self,
        block: &QueryBlock,
        span: Span,
    ) -> Result<Option<Scalar>, Error> {
        let needs_outer_values = |condition: &mut Condition| {
            self.correlating_sides(block, condition).is_none()
                && self.plan.columns_in(&condition.expr).iter().any(|col| !block.has(col.atom))
        };
        let mut rows = block.join();
        let correlated = Vec::from_iter(rows.conditions.extract_if(.., needs_outer_values));
        let [condition] = &correlated[..] else { return Ok(None) };
        let Some(Inequality { inner, comparison, outer }) = self.inequality(block, &condition.expr)
        else {
            return Ok(None);
        };

        let extremes: &[Function] = match comparison {
            Comparison::Lt | Comparison::Le => &[Function::Min],
            Comparison::Gt | Comparison::Ge => &[Function::Max],
            Comparison::Ne => &[Function::Min, Function::Max],
            Comparison::Eq => return Ok(None),
        };
        rows.groups = Some(Vec::new());
        for &function in extremes {
            let extreme = self.plan.add_aggregate(AggregateCall::plain(
                function,
                Some(inner.clone()),
                span,
            ))?;
            rows.outputs.push(Item::new(
                if function == Function::Min { "least" } else { "greatest" },
                extreme,
                span,
            ));
        }
        let mut padded = self.padded_total(NAME, rows, span)?;
        let tests = padded
            .outputs
            .drain(..)
            .map(|extreme| compare(extreme.expr, comparison, outer.clone()));
        let holds = Expr::Call(Op::Or, tests.collect());
        self.current().merge(padded);
        // Without a row, or beside NULL, the comparison is unknown.
        Ok(Some(apply(Op::Case, [holds, number("1"), number("0")])))
    }

    /// A comparison of numbers or times, which goes by the same order as `MIN` and `MAX`.
    fn inequality(&self, block: &QueryBlock, condition: &Scalar) -> Option<Inequality> {
        let Expr::Call(Op::Compare(comparison), sides) = condition else { return None };
        let is_inner = |side: &Scalar| only_atom(side).is_some_and(|atom| block.has(atom));
        let is_outer = |side: &Scalar| {
            !has_aggregate(side) && side.variables().iter().all(|col| !block.has(col.atom))
        };
        let is_ordered = |side: &Scalar| {
            let ty = self.plan.type_of(side);
            (ty.is_numeric() && ty != Type::Number
                || matches!(ty, Type::Date | Type::Timestamp | Type::Instant(_)))
                && self.plan.native(side).is_none_or(|native| !native.is_foreign())
        };
        let (inner, comparison, outer) = match &sides[..] {
            [left, right] if is_inner(left) && is_outer(right) => (left, *comparison, right),
            [left, right] if is_outer(left) && is_inner(right) => {
                (right, mirrored(*comparison), left)
            }
            _ => return None,
        };
        // Around the start of summer time, reading local times as instants does not keep their order.
        let is_instant = |side: &Scalar| matches!(self.plan.type_of(side), Type::Instant(_));
        (is_ordered(inner) && is_ordered(outer) && is_instant(inner) == is_instant(outer))
            .then(|| Inequality { inner: inner.clone(), comparison, outer: outer.clone() })
    }
}

/// The comparison that says the same with its sides swapped.
fn mirrored(comparison: Comparison) -> Comparison {
    match comparison {
        Comparison::Lt => Comparison::Gt,
        Comparison::Le => Comparison::Ge,
        Comparison::Gt => Comparison::Lt,
        Comparison::Ge => Comparison::Le,
        Comparison::Eq | Comparison::Ne => comparison,
    }
}
