//! `GROUP BY`, with its grouping sets.

use cq_syntax::{Error, ErrorKind, Expr, Function, WindowFunction};
use sqlparser::ast::{self, GroupByExpr, GroupByWithModifier, Spanned};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Span;

use crate::bind::binder::Binder;
use crate::bind::select::bare;
use crate::logical::aggregate_call::{AggregateCall, AggregateKind};
use crate::logical::block::{
    Col, Condition, Item, NULL, OrderKey, QueryBlock, Scalar, aggregates_in, has_aggregate, number,
    rewrite,
};
use crate::logical::derived_table::Kind;
use crate::logical::window::PendingWindow;
use crate::types::native::Use;
use cq_syntax::Dialect;

/// Each is computed by itself.
const MAX_SETS: usize = 256;

type Sets = Vec<Vec<Item>>;

fn rollup(parts: &[Vec<Item>]) -> Sets {
    (0..=parts.len()).rev().map(|length| parts[..length].concat()).collect()
}

/// Each set of the one with each of the other. It stops just past the limit.
fn product(one: &Sets, other: &Sets) -> Sets {
    let all =
        one.iter().flat_map(|left| other.iter().map(move |right| [&left[..], right].concat()));
    all.take(MAX_SETS + 1).collect()
}

fn cube(parts: &[Vec<Item>]) -> Sets {
    parts
        .iter()
        .fold(vec![Vec::new()], |sets, part| product(&sets, &vec![part.clone(), Vec::new()]))
}

/// Whether the clause may group in more than one way.
pub(crate) fn has_sets(group_by: &GroupByExpr) -> bool {
    let GroupByExpr::Expressions(groups, modifiers) = group_by else { return false };
    let is_sets = |group: &ast::Expr| {
        matches!(group, ast::Expr::Rollup(_) | ast::Expr::Cube(_) | ast::Expr::GroupingSets(_))
    };
    !modifiers.is_empty() || groups.iter().any(is_sets)
}

impl Binder<'_> {
    /// `None` without `GROUP BY`.
    pub(crate) fn grouping_sets(
        &mut self,
        group_by: &GroupByExpr,
        outputs: &[Item],
    ) -> Result<Option<Sets>, Error> {
        let span = self.plan.source.led_by(&[Keyword::GROUP], group_by.span());
        let sets = match group_by {
            GroupByExpr::Expressions(groups, modifiers)
                if groups.is_empty() && modifiers.is_empty() =>
            {
                return Ok(None);
            }
            GroupByExpr::Expressions(groups, modifiers) => {
                let each: Vec<Sets> = groups
                    .iter()
                    .map(|group| self.sets_of(group, outputs))
                    .collect::<Result<_, _>>()?;
                match modifiers[..] {
                    [] => each.iter().fold(vec![Vec::new()], |sets, own| product(&sets, own)),
                    [GroupByWithModifier::Rollup] => rollup(&each.concat()),
                    [GroupByWithModifier::Cube] => cube(&each.concat()),
                    _ => {
                        return self
                            .plan
                            .source
                            .refuse_at(span, "this form of GROUP BY is not supported");
                    }
                }
            }
            GroupByExpr::All(modifiers) if modifiers.is_empty() => {
                // A constant makes no groups, unless there is nothing else to make a row.
                let aggregated = outputs.iter().any(|item| has_aggregate(&item.expr));
                let is_group = |item: &&Item| {
                    !(has_aggregate(&item.expr) || aggregated && item.expr.variables().is_empty())
                };
                vec![outputs.iter().filter(is_group).cloned().collect()]
            }
            GroupByExpr::All(_) => {
                return self.plan.source.refuse_at(span, "this form of GROUP BY is not supported");
            }
        };
        if sets.len() > MAX_SETS {
            let message = format!("this has more grouping sets than the fixed limit of {MAX_SETS}");
            return Err(self.plan.source.error(ErrorKind::Limit, span, message));
        }
        for group in sets.iter().flatten() {
            let windows = &self.scopes[self.scopes.len() - 1].windows;
            let is_window =
                |col: &&Col| windows.iter().any(|window| window.placeholder == Some(col.atom));
            if has_aggregate(&group.expr) || group.expr.variables().iter().any(is_window) {
                return self.plan.source.refuse_at(
                    group.span,
                    "GROUP BY cannot have an aggregate or a window function",
                );
            }
            self.plan.check_use(&group.expr, group.span, Use::Equated)?;
        }
        Ok(Some(sets))
    }

    fn sets_of(&mut self, group: &ast::Expr, outputs: &[Item]) -> Result<Sets, Error> {
        let mut lists = |lists: &[Vec<ast::Expr>]| -> Result<Sets, Error> {
            lists
                .iter()
                .map(|list| list.iter().map(|expr| self.group_key(expr, outputs)).collect())
                .collect()
        };
        match group {
            ast::Expr::Rollup(parts) => Ok(rollup(&lists(parts)?)),
            ast::Expr::Cube(parts) => Ok(cube(&lists(parts)?)),
            ast::Expr::GroupingSets(sets) => lists(sets),
            ast::Expr::Tuple(list) => lists(std::slice::from_ref(list)),
            _ => lists(&[vec![group.clone()]]),
        }
    }

    /// A key that the select list has is that very item: the one that it names, or else the first with its value.
    fn group_key(&mut self, expr: &ast::Expr, outputs: &[Item]) -> Result<Item, Error> {
        let key = self.item_or_ordinal(expr, outputs)?;
        let equal = || outputs.iter().filter(|output| output.expr == key.expr);
        let is_name = matches!(bare(expr), ast::Expr::Identifier(_));
        let named = equal().find(|output| {
            output.is(&key) || is_name && output.name.eq_ignore_ascii_case(&key.name)
        });
        Ok(named.or_else(|| equal().next()).unwrap_or(&key).clone())
    }

    /// Groups a block. `late` has the tables of the sub-queries in its later clauses.
    pub(crate) fn grouped(
        &mut self,
        mut block: QueryBlock,
        mut sets: Sets,
        mut late: QueryBlock,
        windows: &[PendingWindow],
    ) -> Result<QueryBlock, Error> {
        // A sub-query that is grouped by is needed before the groups.
        if sets
            .iter()
            .flatten()
            .flat_map(|item| item.expr.variables())
            .any(|col| late.has(col.atom))
        {
            block.merge(std::mem::take(&mut late));
        }
        let is_grouping =
            |&index: &usize| self.plan.aggregates[index].kind == AggregateKind::Grouping;
        let has_grouping =
            block.results().any(|item| aggregates_in(&item.expr).iter().any(is_grouping));
        if let [groups] = &mut sets[..] {
            self.add_determined(&block, &late, groups);
            self.take_from_extreme_row(&mut block, groups)?;
            if late.members.is_empty() && windows.is_empty() && !has_grouping {
                block.groups = sets.pop();
                self.check_grouped(&block)?;
                return Ok(block);
            }
        }
        let span = block.outputs.first().map_or(Span::empty(), |item| item.span);
        let is_correlated =
            |own: &Condition| own.expr.variables().iter().any(|col| !late.has(col.atom));
        if sets.len() > 1
            && let Some(condition) = late.conditions.iter().find(|own| is_correlated(own))
        {
            return self.plan.source.refuse_at(
                condition.span,
                "a correlated sub-query cannot stand over grouping sets",
            );
        }
        let branches =
            sets.iter().map(|groups| QueryBlock { groups: Some(groups.clone()), ..block.join() });
        let atom = self.plan.derive("groups", Kind::Union, branches.collect(), span)?;
        let join = block.join();
        let mut lift = |item: &Item| {
            // An item that is a key is blank where that key is not grouped by, even if an equal one is.
            let is_key_in = |groups: &[Item]| groups.iter().any(|group| group.is(item));
            if sets.iter().any(|groups| is_key_in(groups)) {
                let values = sets.iter().map(|groups| {
                    item.with(if is_key_in(groups) { item.expr.clone() } else { NULL })
                });
                return self.plan.export_each(atom, values.collect());
            }
            rewrite(&item.expr, &mut |expr| {
                let has =
                    |groups: &[Item], expr: &Scalar| groups.iter().any(|group| group.expr == *expr);
                let each = |value: &dyn Fn(&[Item]) -> Scalar| {
                    Vec::from_iter(sets.iter().map(|groups| item.with(value(groups))))
                };
                let items = match expr {
                    _ if sets.iter().any(|groups| has(groups, expr))
                        && !matches!(expr, Expr::Literal(_)) =>
                    {
                        each(&|groups| if has(groups, expr) { expr.clone() } else { NULL })
                    }
                    Expr::Aggregate(index)
                        if self.plan.aggregates[*index].kind == AggregateKind::Grouping =>
                    {
                        let argument =
                            self.plan.aggregates[*index].argument.clone().unwrap_or(NULL);
                        each(&|groups| number(if has(groups, &argument) { "0" } else { "1" }))
                    }
                    Expr::Aggregate(_) => each(&|_| expr.clone()),
                    Expr::Variable(col) if join.has(col.atom) => {
                        return Err(self.plan.ungrouped(*col, item.span));
                    }
                    _ => return Ok(None),
                };
                self.plan.export_each(atom, items).map(Some)
            })
        };
        for item in block.results_mut() {
            item.expr = lift(item)?;
        }
        for condition in &mut late.conditions {
            condition.expr = lift(&Item::new("key", condition.expr.clone(), condition.span))?;
        }
        let mut base = QueryBlock::over(atom);
        base.merge(late);
        Ok(block.moved_onto(base))
    }

    /// Adds to the groups the other columns that the result reads, if joins or primary keys give them one
    /// value in each group.
    fn add_determined(&self, block: &QueryBlock, late: &QueryBlock, groups: &mut Vec<Item>) {
        let plain = groups.iter().filter_map(|group| {
            if let Expr::Variable(col) = group.expr { Some(col) } else { None }
        });
        let mut known = Vec::from_iter(plain);
        let classes = self.plan.equal_columns(block);
        loop {
            let mut found: Vec<Col> = classes
                .iter()
                .filter(|class| class.iter().any(|col| known.contains(col)))
                .flatten()
                .copied()
                .collect();
            for atom in block.members.iter().map(|member| member.atom) {
                let table = self.plan.table(atom);
                let columns = || (0..table.columns.len()).map(move |column| Col { atom, column });
                let is_known = |name: &String| {
                    columns()
                        .any(|col| self.plan.column(col).name() == name && known.contains(&col))
                };
                if !table.key.is_empty() && table.key.iter().all(is_known) {
                    found.extend(columns());
                }
            }
            found.retain(|col| !known.contains(col));
            if found.is_empty() {
                break;
            }
            known.extend(found);
        }
        let exprs = block.results().map(|item| (&item.expr, item.span));
        for (expr, span) in exprs.chain(late.conditions.iter().map(|own| (&own.expr, own.span))) {
            for col in ungrouped_columns(expr, groups) {
                if known.contains(&col)
                    && groups.iter().all(|group| group.expr != Expr::Variable(col))
                {
                    groups.push(Item::new(self.plan.column(col).name(), Expr::Variable(col), span));
                }
            }
        }
    }

    /// Beside one `MIN` or `MAX`, SQLite takes the columns that are not grouped from the row with that value.
    fn take_from_extreme_row(
        &mut self,
        block: &mut QueryBlock,
        groups: &[Item],
    ) -> Result<(), Error> {
        let is_extreme = |&index: &usize| {
            matches!(
                self.plan.aggregates[index].kind,
                AggregateKind::Plain(Function::Min | Function::Max)
            )
        };
        let aggregates = block.results().flat_map(|item| aggregates_in(&item.expr));
        let mut extremes = Vec::from_iter(aggregates.filter(is_extreme));
        extremes.dedup();
        let (&[index], Dialect::Sqlite) = (&extremes[..], self.plan.schema.session.dialect) else {
            return Ok(());
        };
        let AggregateCall { kind, argument, span, .. } = self.plan.aggregates[index].clone();
        let key = OrderKey {
            item: Item::new("value", argument.unwrap_or(NULL), span),
            descending: kind == AggregateKind::Plain(Function::Max),
            nulls_first: false,
        };
        let join = block.join();
        for item in block.results_mut() {
            item.expr = rewrite(&item.expr, &mut |expr| match expr {
                _ if groups.iter().any(|group| group.expr == *expr) => Ok(Some(expr.clone())),
                Expr::Variable(col) if join.has(col.atom) => {
                    let first = AggregateCall {
                        kind: AggregateKind::Ordered(WindowFunction::FirstValue),
                        order: vec![key.clone()],
                        ..AggregateCall::plain(Function::Min, Some(expr.clone()), item.span)
                    };
                    self.plan.check_use(expr, item.span, Use::Equated)?;
                    self.plan.add_aggregate(first).map(Some)
                }
                _ => Ok(None),
            })?;
        }
        Ok(())
    }

    fn check_grouped(&self, block: &QueryBlock) -> Result<(), Error> {
        let groups = block.groups.as_deref().unwrap_or_default();
        for item in block.results() {
            if let Some(&col) =
                ungrouped_columns(&item.expr, groups).iter().find(|col| block.has(col.atom))
            {
                return Err(self.plan.ungrouped(col, item.span));
            }
        }
        Ok(())
    }
}

/// The columns that an expression reads outside its aggregates and these groups.
fn ungrouped_columns(expr: &Scalar, groups: &[Item]) -> Vec<Col> {
    match expr {
        _ if groups.iter().any(|group| group.expr == *expr) => Vec::new(),
        Expr::Variable(col) => vec![*col],
        Expr::Call(_, operands) => {
            operands.iter().flat_map(|own| ungrouped_columns(own, groups)).collect()
        }
        _ => Vec::new(),
    }
}
