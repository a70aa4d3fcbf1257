//! Finds what the equalities across tables tie together.

use std::collections::BTreeMap;

use cq_syntax::Error;
use cq_value::{Program, Type, comparison_type};
use petgraph::unionfind::UnionFind;

use crate::logical::block::{Condition, Scalar, only_atom};
use crate::logical::plan::LogicalPlan;

/// One side of an equality across tables.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Side<'a> {
    pub(crate) atom: usize,
    pub(crate) expr: &'a Scalar,
    /// Equality is transitive only within one domain: the cell `7.0` equals the number 7, which
    /// equals the cell `7`, and yet the two cells differ.
    domain: Type,
}

/// Sides that are all equal, and so become one variable.
pub(crate) struct JoinClass<'a> {
    pub(crate) sides: Vec<Side<'a>>,
    /// Whether they may all be NULL.
    pub(crate) matches_null: bool,
}

struct Equality {
    /// Positions among the distinct sides.
    ends: [usize; 2],
    matches_null: bool,
}

pub(crate) fn join_classes<'a>(
    plan: &LogicalPlan<'_>,
    conditions: &'a [Condition],
) -> Result<Vec<JoinClass<'a>>, Error> {
    let mut sides = Vec::<Side<'a>>::new();
    let mut equalities = Vec::new();
    for condition in conditions.iter().filter(|condition| condition.is_join()) {
        let operands = condition.sides().expect("a join is an equality");
        let programs: Result<Vec<Program>, _> =
            operands.iter().map(|side| plan.program(side)).collect();
        let domain = match programs.and_then(|programs| comparison_type(&programs)) {
            // A join converts exactly, so these are not told apart.
            Ok(Type::Date) => Type::Timestamp,
            domain => domain.map_err(|cause| plan.type_error(condition.span, cause))?,
        };
        let ends = operands.map(|expr| {
            let side = Side { atom: only_atom(expr).expect("each side has a table"), expr, domain };
            sides.iter().position(|known| *known == side).unwrap_or_else(|| {
                sides.push(side);
                sides.len() - 1
            })
        });
        equalities.push(Equality { ends, matches_null: condition.matches_null });
    }

    let mut links = UnionFind::<usize>::new(sides.len());
    for equality in &equalities {
        links.union(equality.ends[0], equality.ends[1]);
    }
    let mut classes: BTreeMap<usize, JoinClass<'a>> = BTreeMap::new();
    for (position, side) in sides.into_iter().enumerate() {
        let empty = JoinClass { sides: Vec::new(), matches_null: true };
        classes.entry(links.find(position)).or_insert(empty).sides.push(side);
    }
    // One plain equality rules NULL out for all that it is tied to.
    for equality in equalities.iter().filter(|equality| !equality.matches_null) {
        classes.entry(links.find(equality.ends[0])).and_modify(|class| class.matches_null = false);
    }
    Ok(classes.into_values().collect())
}
