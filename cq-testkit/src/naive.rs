//! Evaluates a rule by nested loops.

use std::collections::BTreeSet;

use cq_syntax::{Comparison, Expr, Literal, Op, Query, Term};

/// An integer or NULL.
pub type Cell = Option<i64>;

/// The rows of each relation, in the query's order of relations.
pub type Database = Vec<BTreeSet<Vec<Cell>>>;

/// The result of a rule with positional atoms and integer constants.
pub fn evaluate(query: &Query, database: &Database) -> BTreeSet<Vec<Cell>> {
    let mut bindings: Vec<Vec<Option<Cell>>> = vec![vec![None; query.variables().len()]];
    for (_, atom) in query.atoms() {
        let extend = |binding: &Vec<Option<Cell>>, row: &Vec<Cell>| {
            let mut binding = binding.clone();
            let fits = atom.terms().iter().zip(row).all(|(term, &cell)| match term {
                Term::Constant(literal) => cell == constant(literal),
                Term::Variable(variable) => binding[variable.index()]
                    .replace(cell)
                    .is_none_or(|bound| bound == cell && cell.is_some()),
            });
            fits.then_some(binding)
        };
        let rows = &database[atom.relation().index()];
        bindings = bindings
            .iter()
            .flat_map(|binding| rows.iter().filter_map(|row| extend(binding, row)))
            .collect();
    }
    bindings.retain(|binding| {
        query.conditions().iter().all(|condition| value(condition, binding) == Some(1))
    });
    bindings
        .iter()
        .map(|binding| {
            query.head().iter().map(|variable| binding[variable.index()].flatten()).collect()
        })
        .collect()
}

fn constant(literal: &Literal) -> Cell {
    literal.to_string().parse().ok()
}

fn value(expr: &Expr, binding: &[Option<Cell>]) -> Cell {
    match expr {
        Expr::Variable(variable) => binding[variable.index()].flatten(),
        Expr::Literal(literal) => constant(literal),
        Expr::Call(Op::Compare(comparison), sides) => {
            let a = value(&sides[0], binding)?;
            let b = value(&sides[1], binding)?;
            Some(i64::from(match comparison {
                Comparison::Eq => a == b,
                Comparison::Ne => a != b,
                Comparison::Lt => a < b,
                Comparison::Le => a <= b,
                Comparison::Gt => a > b,
                Comparison::Ge => a >= b,
            }))
        }
        _ => unreachable!("rules have only comparisons"),
    }
}
