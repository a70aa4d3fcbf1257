//! Rewrites a logical plan until a view tree can take each of its blocks.
//!
//! A view tree takes a join with conditions within its tables, grouped by values of single tables, with
//! aggregates that are sums of their products. A block that asks for more is split into a derived table and a
//! simpler block over it. A new rewrite is a function, and an entry in one of the three lists here.

mod conditions;
mod rows;
mod sides;
mod spellings;

use std::collections::HashSet;

use cq_syntax::Error;

use crate::logical::block::{QueryBlock, Reader};
use crate::logical::plan::LogicalPlan;

/// One rewrite of a block, which keeps the block's rows.
struct Pass {
    name: &'static str,
    run: fn(&mut LogicalPlan<'_>, QueryBlock) -> Result<QueryBlock, Error>,
}

/// A pass that moves some of a block's work into derived tables.
struct Split {
    is_needed: fn(&LogicalPlan<'_>, &QueryBlock) -> bool,
    pass: Pass,
}

/// These run first, and again after each split.
const SIMPLIFICATIONS: [Pass; 4] = [
    Pass { name: "split conditions", run: conditions::split_conditions },
    Pass { name: "localise conditions", run: conditions::localise_conditions },
    Pass { name: "drop needless DISTINCT", run: rows::drop_needless_distinct },
    Pass { name: "group by keys", run: spellings::group_by_keys },
];

/// The first that is needed runs, until none is.
const SPLITS: [Split; 3] = [
    Split {
        is_needed: sides::needs_sides,
        pass: Pass { name: "join sides", run: sides::join_sides },
    },
    Split {
        is_needed: rows::needs_distinct_rows,
        pass: Pass { name: "DISTINCT over rows", run: rows::distinct_rows },
    },
    Split {
        is_needed: rows::needs_grouped_rows,
        pass: Pass { name: "group rows", run: rows::group_rows },
    },
];

/// These run once, on a block that needs no split.
const FINISHES: [Pass; 2] = [
    Pass { name: "filter listed rows", run: conditions::filter_listed_rows },
    Pass { name: "keep fractions", run: spellings::keep_fractions },
];

/// A block, as some pass has left it.
pub(crate) struct Progress<'p> {
    pub(crate) pass: &'static str,
    pub(crate) plan: &'p LogicalPlan<'p>,
    /// The derived table that the block belongs to. None for the statement's result.
    pub(crate) table: Option<usize>,
    pub(crate) block: &'p QueryBlock,
}

/// Rewrites the result of a statement, and all derived tables that it reads. `observe` sees what each pass has made.
pub(crate) fn run_passes(
    plan: &mut LogicalPlan<'_>,
    result: QueryBlock,
    observe: &mut dyn FnMut(Progress<'_>),
) -> Result<QueryBlock, Error> {
    let result = rewrite(plan, None, QueryBlock { reader: Reader::User, ..result }, observe)?;
    // A pass adds columns only to the tables that it makes, so a table is complete once its first reader is rewritten.
    let mut pending = plan.derived_in(&result);
    let mut rewritten = HashSet::new();
    while let Some(table) = pending.pop() {
        if !rewritten.insert(table) {
            continue;
        }
        for part in 0..plan.derived[table].parts().len() {
            let block = plan.derived[table].part_mut(part).clone();
            let block = rewrite(plan, Some(table), block, observe)?;
            pending.extend(plan.derived_in(&block));
            *plan.derived[table].part_mut(part) = block;
        }
    }
    Ok(result)
}

fn rewrite(
    plan: &mut LogicalPlan<'_>,
    table: Option<usize>,
    mut block: QueryBlock,
    observe: &mut dyn FnMut(Progress<'_>),
) -> Result<QueryBlock, Error> {
    let mut run = |pass: &Pass, plan: &mut LogicalPlan<'_>, block: QueryBlock| {
        let block = (pass.run)(plan, block)?;
        observe(Progress { pass: pass.name, plan, table, block: &block });
        Ok::<_, Error>(block)
    };
    loop {
        for pass in &SIMPLIFICATIONS {
            block = run(pass, plan, block)?;
        }
        match SPLITS.iter().find(|split| (split.is_needed)(plan, &block)) {
            Some(split) => block = run(&split.pass, plan, block)?,
            None => break,
        }
    }
    FINISHES.iter().try_fold(block, |block, pass| run(pass, plan, block))
}
