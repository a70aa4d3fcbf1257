//! `EXISTS` with an inequality, by aggregates of the sub-query, which is then never joined with the outer values.
//!
//! Some `s.x` is less than `r.y` just if the least one is. Some differs from it just if there are more than are equal to
//! it, or else if the least or the greatest differs.

use cq_syntax::{Comparison, Error, Expr, Function, Op, Type};
use sqlparser::tokenizer::Span;

use crate::bind::binder::Binder;
use crate::bind::subquery::NAME;
use crate::logical::aggregate_call::AggregateCall;
use crate::logical::block::{
    Condition, Item, QueryBlock, Scalar, apply, compare, has_aggregate, not, number, only_atom,
};

/// `inner comparison outer`, where only `inner` reads the sub-query's tables.
struct Inequality {
    inner: Scalar,
    comparison: Comparison,
    outer: Scalar,
}

impl Binder<'_> {
    /// 1 if a plain block has a row, and else 0. None unless it is correlated by one inequality, beside any equalities.
    pub(crate) fn exists_by_aggregates(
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
        let Some(inequality) = self.inequality(block, &condition.expr) else { return Ok(None) };
        let equality = compare(inequality.inner.clone(), Comparison::Eq, inequality.outer.clone());
        let equality = Condition::new(equality, span);
        // A count is kept in constant time, but only a key can be counted by.
        if inequality.comparison == Comparison::Ne
            && self.correlating_sides(block, &equality).is_some()
        {
            return self.differs_by_counts(rows, inequality, equality, span).map(Some);
        }
        self.holds_by_extremes(rows, inequality, span)
    }

    /// `equality` is the opposite of the inequality.
    fn differs_by_counts(
        &mut self,
        mut rows: QueryBlock,
        Inequality { inner, outer, .. }: Inequality,
        equality: Condition,
        span: Span,
    ) -> Result<Scalar, Error> {
        let is_present = |value: Scalar| not(apply(Op::IsNull, [value]));
        let count = self.plan.add_aggregate(AggregateCall::plain(Function::Count, None, span))?;
        rows.groups = Some(Vec::new());
        let mut count_where = |name: &str, condition: Condition| {
            let mut rows = rows.clone();
            rows.outputs.push(Item::new(name, count.clone(), span));
            rows.conditions.push(condition);
            let mut padded = self.padded_total(NAME, rows, span)?;
            let count = padded.outputs.remove(0).expr;
            self.current().merge(padded);
            Ok::<_, Error>(count)
        };
        let present = count_where("present", Condition::new(is_present(inner), span))?;
        let equal = count_where("equal", equality)?;
        Ok(one_if(apply(Op::And, [is_present(outer), compare(present, Comparison::Gt, equal)])))
    }

    fn holds_by_extremes(
        &mut self,
        mut rows: QueryBlock,
        Inequality { inner, comparison, outer }: Inequality,
        span: Span,
    ) -> Result<Option<Scalar>, Error> {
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
        Ok(Some(one_if(holds)))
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

/// 1 if a condition is true, and else 0.
fn one_if(condition: Scalar) -> Scalar {
    apply(Op::Case, [condition, number("1"), number("0")])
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
