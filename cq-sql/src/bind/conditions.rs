//! `WHERE` and `ON`.

use cq_syntax::{Comparison, Error};
use sqlparser::ast::{self, BinaryOperator, InTarget, Spanned, visit_expressions};
use sqlparser::tokenizer::Span;

use crate::bind::binder::Binder;
use crate::logical::block::{Condition, Scalar, not};
use crate::logical::conditions::split;

/// The operands of a chain of one operator, without recursion down the chain.
pub(crate) fn chain<'e>(expr: &'e ast::Expr, operator: &BinaryOperator) -> Vec<&'e ast::Expr> {
    let mut pending = vec![expr];
    let mut operands = Vec::new();
    while let Some(next) = pending.pop() {
        match next {
            ast::Expr::BinaryOp { left, op, right } if op == operator => {
                pending.extend([&**right, &**left]);
            }
            ast::Expr::Nested(inner) => pending.push(inner),
            _ => operands.push(next),
        }
    }
    operands
}

fn has_subquery(expr: &ast::Expr) -> bool {
    let found = visit_expressions(expr, |part| match part {
        ast::Expr::Exists { .. }
        | ast::Expr::Subquery(_)
        | ast::Expr::In { target: InTarget::Subquery(_), .. } => std::ops::ControlFlow::Break(()),
        _ => std::ops::ControlFlow::Continue(()),
    });
    found.is_break()
}

impl Binder<'_> {
    /// Adds these conditions to the current block. Those with sub-queries come last, since all others
    /// narrow the values for which the sub-queries must be computed.
    pub(crate) fn take_conditions(&mut self, conditions: &[&ast::Expr]) -> Result<(), Error> {
        let mut all: Vec<&ast::Expr> =
            conditions.iter().flat_map(|own| chain(own, &BinaryOperator::And)).collect();
        all.sort_by_cached_key(|conjunct| has_subquery(conjunct));
        all.into_iter().try_for_each(|conjunct| self.conjunct(conjunct))
    }

    /// The values on the left of `IN`, or on one side of a comparison of rows.
    pub(crate) fn row_values(&mut self, expr: &ast::Expr) -> Result<Vec<Scalar>, Error> {
        let members = if let ast::Expr::Tuple(members) = expr {
            &members[..]
        } else {
            std::slice::from_ref(expr)
        };
        members.iter().map(|member| self.scalar(member)).collect()
    }

    fn conjunct(&mut self, conjunct: &ast::Expr) -> Result<(), Error> {
        let span = conjunct.span();
        match conjunct {
            ast::Expr::Exists { subquery, negated: false } => {
                let block = self.rows_of(subquery)?;
                self.require_row(block, span)
            }
            ast::Expr::In { expr, target: InTarget::Subquery(subquery), negated, .. } => {
                let values = self.row_values(expr)?;
                let mut block = self.compared_rows(subquery, values.len())?;
                if *negated {
                    let tests = self.any_tests(&values, Comparison::Eq, &block, span)?;
                    return tests.into_iter().try_for_each(|test| self.require(not(test), span));
                }
                block.conditions.extend(self.comparisons(&values, Comparison::Eq, &block)?);
                self.require_row(block, span)
            }
            _ => {
                let condition = self.scalar(conjunct)?;
                self.require(condition, span)
            }
        }
    }

    /// Adds a condition that every derivation must meet.
    pub(crate) fn require(&mut self, condition: Scalar, span: Span) -> Result<(), Error> {
        self.plan.check_condition(&condition, span)?;
        for part in split(&condition) {
            self.current().conditions.push(Condition::new(part, span));
        }
        Ok(())
    }
}
