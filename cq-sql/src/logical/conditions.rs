//! Brings a condition as close to its tables as it can be.

use cq_syntax::{Expr, Op};
use cq_value::Type;

use crate::logical::block::{Col, QueryBlock, Scalar, only_atom, spans_atoms};
use crate::logical::plan::LogicalPlan;

pub(crate) fn conjuncts(expr: &Scalar) -> Vec<&Scalar> {
    match expr {
        Expr::Call(Op::And, operands) => operands.iter().flat_map(conjuncts).collect(),
        _ => vec![expr],
    }
}

fn all_of(operands: Vec<&Scalar>) -> Scalar {
    Expr::Call(Op::And, operands.into_iter().cloned().collect())
}

impl LogicalPlan<'_> {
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
