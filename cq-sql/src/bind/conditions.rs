//! `WHERE` and `ON`. A condition is brought as close to its tables as it can be.

use cq_syntax::{Comparison, Error, Expr, Op};
use cq_value::Type;
use sqlparser::ast::{self, BinaryOperator, InTarget, Spanned, visit_expressions};
use sqlparser::tokenizer::Span;

use crate::block::{Col, Condition, QueryBlock, Scalar, not, only_atom, spans_atoms};
use crate::translator::Translator;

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

pub(crate) fn conjuncts(expr: &Scalar) -> Vec<&Scalar> {
    match expr {
        Expr::Call(Op::And, operands) => operands.iter().flat_map(conjuncts).collect(),
        _ => vec![expr],
    }
}

fn all_of(operands: Vec<&Scalar>) -> Scalar {
    Expr::Call(Op::And, operands.into_iter().cloned().collect())
}

impl Translator<'_> {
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
        self.check_condition(&condition, span)?;
        for part in split(&condition) {
            self.current().conditions.push(Condition::new(part, span));
        }
        Ok(())
    }

    /// The classes of columns that a block's conditions make equal in value and in type.
    pub(crate) fn equal_columns(&self, block: &QueryBlock) -> Vec<Vec<Col>> {
        let mut classes: Vec<Vec<Col>> = Vec::new();
        for condition in block.conditions.iter().filter(|condition| condition.is_join()) {
            let Some([&Expr::Variable(left), &Expr::Variable(right)]) = condition.sides() else {
                continue;
            };
            if Type::of_column(self.column(left).ty()) == Type::of_column(self.column(right).ty()) {
                let joined =
                    classes.extract_if(.., |class| class.contains(&left) || class.contains(&right));
                let class = joined.flatten().chain([left, right]).collect();
                classes.push(class);
            }
        }
        classes
    }

    /// Rewrites each residual condition to read one table, where the joins allow it.
    pub(crate) fn localise(&self, block: &mut QueryBlock) {
        let classes = self.equal_columns(block);
        let within = |col: &Col, atom: usize| {
            let class = classes.iter().filter(|class| class.contains(col)).flatten();
            [col].into_iter().chain(class).copied().find(|own| own.atom == atom).ok_or(())
        };
        for condition in block.conditions.iter_mut().filter(|condition| condition.is_residual()) {
            let atoms = condition.expr.variables().into_iter().map(|col| col.atom);
            let local = Vec::from_iter(atoms)
                .into_iter()
                .find_map(|atom| condition.expr.try_map(&mut |col| within(col, atom)).ok());
            condition.expr = local.unwrap_or_else(|| condition.expr.clone());
        }
    }
}

/// Conditions that together say the same, and of which as many as can be lie within one table or join two.
pub(crate) fn split(condition: &Scalar) -> Vec<Scalar> {
    match condition {
        _ if !spans_atoms(condition) => vec![condition.clone()],
        Expr::Call(Op::And, operands) => operands.iter().flat_map(split).collect(),
        Expr::Call(Op::Or, operands) => split_choice(operands),
        _ => vec![condition.clone()],
    }
}

/// What all alternatives require is required outright. If each says something of one table, then one of
/// those things must hold there.
fn split_choice(alternatives: &[Scalar]) -> Vec<Scalar> {
    let mut parts: Vec<Vec<&Scalar>> = alternatives.iter().map(conjuncts).collect();
    let mut common = parts[0].clone();
    common.retain(|part| parts.iter().all(|own| own.contains(part)));
    for own in &mut parts {
        own.retain(|part| !common.contains(part));
    }
    let mut found: Vec<Scalar> = common.into_iter().flat_map(split).collect();
    if parts.iter().any(Vec::is_empty) {
        return found;
    }
    let rest = Expr::Call(Op::Or, parts.iter().cloned().map(all_of).collect());
    let mut atoms: Vec<usize> = parts[0].iter().filter_map(|part| only_atom(part)).collect();
    atoms.sort_unstable();
    atoms.dedup();
    if spans_atoms(&rest) {
        for atom in atoms {
            let local = parts.iter().map(|own| {
                let local = Vec::from_iter(
                    own.iter().copied().filter(|part| only_atom(part) == Some(atom)),
                );
                (!local.is_empty()).then(|| all_of(local))
            });
            found.extend(local.collect::<Option<_>>().map(|local| Expr::Call(Op::Or, local)));
        }
    }
    found.push(rest);
    found
}
