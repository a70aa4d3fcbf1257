//! One `SELECT`: its list, and the order in which its clauses come into play.

use cq_syntax::{Error, ErrorKind};
use sqlparser::ast::{
    self, Distinct, GroupByExpr, OrderBy, Select, SelectItem, SelectItemQualifiedWildcardKind,
    Spanned, UnaryOperator, WildcardAdditionalOptions,
};
use sqlparser::tokenizer::Span;

use crate::bind::binder::Binder;
use crate::bind::clauses::check_select;
use crate::bind::grouping::has_sets;
use crate::bind::scope::{Columns, Place, RangeId, Scope};
use crate::catalog::schema::last_name;
use crate::logical::block::{Col, Condition, Item, OrderKey, QueryBlock, aggregates_in};
use crate::types::native::Use;
use cq_syntax::Dialect;

/// An expression without the parentheses around it, which SQLite does not see.
pub(crate) fn bare(mut expr: &ast::Expr) -> &ast::Expr {
    while let ast::Expr::Nested(inner) = expr {
        expr = inner;
    }
    expr
}

/// Whether it is a number, perhaps with signs. In GROUP BY and ORDER BY that names a column.
fn is_ordinal(expr: &ast::Expr) -> bool {
    match bare(expr) {
        ast::Expr::Value(value) => matches!(value.value, ast::Value::Number(..)),
        ast::Expr::UnaryOp { op: UnaryOperator::Plus | UnaryOperator::Minus, expr } => {
            is_ordinal(expr)
        }
        _ => false,
    }
}

fn aliased(item: &SelectItem) -> Option<(String, ast::Expr)> {
    let SelectItem::ExprWithAlias { expr, alias } = item else { return None };
    Some((alias.value.clone(), expr.clone()))
}

/// The clauses that come after `GROUP BY`.
struct Later {
    block: QueryBlock,
    distinct_on: Vec<Item>,
    qualify: Option<Item>,
}

impl Binder<'_> {
    /// `query` has its `ORDER BY` and `LIMIT`, unless it is part of a set operation.
    pub(crate) fn select(
        &mut self,
        select: &Select,
        query: Option<&ast::Query>,
    ) -> Result<QueryBlock, Error> {
        let order_by = query.and_then(|query| query.order_by.as_ref());
        check_select(self.plan.source, select)?;
        let span = select.select_token.0.span;
        let has_group_by = select.group_by != GroupByExpr::Expressions(Vec::new(), Vec::new());
        let named_windows = select.named_window.clone();
        self.scopes.push(Scope {
            has_group_by,
            has_grouping_sets: has_sets(&select.group_by),
            named_windows,
            named: self.named.len(),
            ..Scope::default()
        });
        let start =
            if select.from.is_empty() { self.plan.one_row(span)? } else { QueryBlock::default() };
        self.open.push(start);
        self.join_and_filter(select)?;

        // The sub-queries of these clauses are joined after the groups are made, so they are kept apart.
        self.scope().takes_aggregates = true;
        self.scope().takes_windows = true;
        let (mut late, Later { block: mut clauses, distinct_on: on, qualify }) =
            self.within(QueryBlock::default(), |own| own.clauses(select, order_by))?;
        self.scope().takes_aggregates = false;
        self.scope().takes_windows = false;
        let sets = self.grouping_sets(&select.group_by, &clauses.outputs)?;
        let join = self.open.pop().expect("it was pushed above");
        let mut windows = std::mem::take(&mut self.scope().windows);
        let inherited = std::mem::take(&mut self.scope().inherited_order);
        self.scopes.pop();

        // Until the windows are computed, their arguments, QUALIFY and the keys of DISTINCT ON go along as outputs.
        let shown = clauses.outputs.len();
        clauses.outputs.extend(on.iter().cloned());
        clauses.outputs.extend(qualify.clone());
        let computed = clauses.outputs.len();
        clauses.outputs.extend(windows.iter().flat_map(|window| window.items()).cloned());
        let has_aggregates = clauses.results().any(|item| !aggregates_in(&item.expr).is_empty());
        if order_by.is_none() && sets.is_none() && !has_aggregates {
            self.inherit_order(&mut clauses, inherited, query, span)?;
        }
        let mut block = match sets.or(has_aggregates.then(|| vec![Vec::new()])) {
            Some(sets) => self.grouped(
                QueryBlock { members: join.members, conditions: join.conditions, ..clauses },
                sets,
                late,
                &windows,
            )?,
            None => {
                if let Some(having) = &clauses.having {
                    return self.plan.source.refuse_at(
                        having.span,
                        "HAVING needs GROUP BY or an aggregate; use WHERE",
                    );
                }
                let mut join = join;
                join.merge(std::mem::take(&mut late));
                clauses.moved_onto(join)
            }
        };
        let mut carried = block.outputs.split_off(computed).into_iter();
        for item in windows.iter_mut().flat_map(|window| window.items_mut()) {
            *item = carried.next().expect("each was carried");
        }
        block = self.apply_windows(block, windows, span)?;
        if let Some(qualify) = block.outputs.pop_if(|_| qualify.is_some()) {
            block.conditions.push(Condition::new(qualify.expr, qualify.span));
        }
        if !on.is_empty() {
            block = self.first_of_each(block, shown, span)?;
        }
        Ok(block)
    }

    /// Puts `FROM` and `WHERE` into the current block.
    fn join_and_filter(&mut self, select: &Select) -> Result<(), Error> {
        let mut pending = Vec::new();
        for tables in &select.from {
            // In SQLite a comma binds like JOIN, so that a join sees all tables before it.
            if self.plan.schema.session.dialect == Dialect::Sqlite {
                self.joined(0, tables, &mut pending)?;
            } else {
                let first = self.scope().ranges.len();
                let (block, ()) = self
                    .within(QueryBlock::default(), |own| own.joined(first, tables, &mut pending))?;
                self.current().merge(block);
            }
        }
        pending.extend(&select.selection);
        if self.plan.schema.session.dialect == Dialect::Sqlite {
            self.scope().early_aliases = select.projection.iter().filter_map(aliased).collect();
        }
        self.take_conditions(&pending)?;
        self.scope().early_aliases.clear();
        Ok(())
    }

    fn inherit_order(
        &self,
        block: &mut QueryBlock,
        order: Vec<OrderKey>,
        query: Option<&ast::Query>,
        span: Span,
    ) -> Result<(), Error> {
        let keys = order.len();
        block.order = order;
        let kept = block.shown_order();
        let is_limited = query.is_some_and(|own| own.limit_clause.is_some() || own.fetch.is_some());
        if is_limited && kept.len() < keys {
            let message =
                "DISTINCT loses the order of the sub-query; give LIMIT an ORDER BY of its own";
            return self.plan.source.refuse_at(span, message);
        }
        block.order = kept;
        Ok(())
    }

    fn clauses(&mut self, select: &Select, order_by: Option<&OrderBy>) -> Result<Later, Error> {
        let is_star = |item: &SelectItem| {
            matches!(item, SelectItem::Wildcard(_) | SelectItem::QualifiedWildcard(..))
        };
        // What EXISTS selects does not matter, so there `*` needs no declaration.
        let is_unread = select.projection.iter().all(is_star)
            && order_by.is_none()
            && select.distinct.is_none()
            && self.plan.source.follows_exists(select.select_token.0.span);
        let outputs = self.select_list(if is_unread { &[] } else { &select.projection })?;
        self.scope().aliases =
            outputs.iter().map(|item| (item.name.clone(), item.expr.clone())).collect();
        let order = self.order(order_by, &outputs)?;
        let on = match &select.distinct {
            Some(Distinct::On(keys)) => {
                keys.iter().map(|key| self.sorted_item(key, &outputs)).collect::<Result<_, _>>()?
            }
            _ => Vec::new(),
        };
        self.check_distinct_on(&on, &order)?;
        let qualify = select.qualify.as_ref().map(|qualify| self.test(qualify)).transpose()?;
        if let Some(qualify) = qualify.as_ref().filter(|_| self.scope().windows.is_empty()) {
            return self.plan.source.refuse_at(qualify.span, "QUALIFY needs a window function");
        }
        self.scope().takes_windows = false;
        let having = select.having.as_ref().map(|having| self.test(having)).transpose()?;
        let distinct = select.distinct == Some(Distinct::Distinct);
        for item in if distinct { &outputs } else { &on } {
            self.plan.check_use(&item.expr, item.span, Use::Equated)?;
        }
        for item in &outputs {
            self.plan.check_use(&item.expr, item.span, Use::Shown)?;
        }
        let block = QueryBlock { outputs, order, having, distinct, ..QueryBlock::default() };
        Ok(Later { block, distinct_on: on, qualify })
    }

    /// In PostgreSQL, an order may sort by something else only once it has sorted by all the keys of `DISTINCT ON`.
    fn check_distinct_on(&self, keys: &[Item], order: &[OrderKey]) -> Result<(), Error> {
        let sorts_by = |sorted: &OrderKey, key: &Item| {
            self.plan.with_collation(sorted.item.expr.clone())
                == self.plan.with_collation(key.expr.clone())
        };
        let leading =
            order.iter().take_while(|sorted| keys.iter().any(|key| sorts_by(sorted, key))).count();
        let is_left_out =
            |key: &&Item| !order[..leading].iter().any(|sorted| sorts_by(sorted, key));
        match keys.iter().find(is_left_out) {
            Some(key) if self.plan.is_postgres() && leading < order.len() => self
                .plan
                .source
                .refuse_at(key.span, "ORDER BY must start with the keys of DISTINCT ON"),
            _ => Ok(()),
        }
    }

    /// `DISTINCT ON`: the first row for each value of the outputs after the `shown` ones.
    fn first_of_each(
        &mut self,
        mut block: QueryBlock,
        shown: usize,
        span: Span,
    ) -> Result<QueryBlock, Error> {
        let keys = block.outputs.len() - shown;
        let order = block.order.clone();
        block.outputs.rotate_left(shown);
        let outputs = block.outputs[keys..].to_vec();
        let atom = self.plan.derive_from(
            "first_rows",
            QueryBlock { partition: keys, limit: Some(1), ..block },
            span,
        )?;
        let mut outer = QueryBlock { outputs, order, ..QueryBlock::over(atom) };
        for item in outer.results_mut() {
            item.expr = self.plan.export(atom, item)?;
        }
        Ok(outer)
    }

    pub(crate) fn item(&mut self, expr: &ast::Expr) -> Result<Item, Error> {
        let name = self.implied_name(expr).unwrap_or_else(|| expr.to_string());
        Ok(Item { name, expr: self.as_value(expr)?, span: expr.span() })
    }

    /// The name that a result's column takes from its expression, and by which `ORDER BY` then means that column.
    fn implied_name(&self, expr: &ast::Expr) -> Option<String> {
        match expr {
            ast::Expr::Identifier(name) => Some(name.value.clone()),
            ast::Expr::CompoundIdentifier(parts) => parts.last().map(|name| name.value.clone()),
            _ if !self.plan.is_postgres() => None,
            ast::Expr::Function(function) => Some(last_name(&function.name).to_lowercase()),
            ast::Expr::Cast { expr: inner, .. }
            | ast::Expr::Collate { expr: inner, .. }
            | ast::Expr::Nested(inner)
            | ast::Expr::Case { else_result: Some(inner), .. } => self.implied_name(inner),
            _ => None,
        }
    }

    /// The condition of `HAVING` or `QUALIFY`.
    fn test(&mut self, expr: &ast::Expr) -> Result<Item, Error> {
        let item = Item::new("condition", self.scalar(expr)?, expr.span());
        self.plan.check_condition(&item.expr, item.span)?;
        Ok(item)
    }

    fn select_list(&mut self, items: &[SelectItem]) -> Result<Vec<Item>, Error> {
        let is_plain = |options: &WildcardAdditionalOptions| options.to_string().is_empty();
        let mut outputs = Vec::new();
        for item in items {
            match item {
                SelectItem::UnnamedExpr(expr) => outputs.push(self.item(expr)?),
                SelectItem::ExprWithAlias { expr, alias } => {
                    outputs.push(Item { name: alias.value.clone(), ..self.item(expr)? });
                }
                SelectItem::Wildcard(options) if is_plain(options) => {
                    let ranges = self.scope().ranges.len();
                    let mut places = Vec::new();
                    for range in self.range_ids(0..ranges) {
                        places.extend(self.shown_columns(range, item)?);
                    }
                    // A column that is merged away may still have set the order of an inner join.
                    let mut places = self.in_star_order(places);
                    places.retain(|place| !self.range(place.range).merged.contains(&place.column));
                    for place in places {
                        let expr = self.bare_value(place, item.span())?;
                        outputs.push(Item::new(
                            self.column_names(place.range)[place.column],
                            expr,
                            item.span(),
                        ));
                    }
                }
                SelectItem::QualifiedWildcard(
                    SelectItemQualifiedWildcardKind::ObjectName(name),
                    options,
                ) if is_plain(options)
                    && let Some(alias) = name.0.last().and_then(|part| part.as_ident()) =>
                {
                    let range = self.range_named(alias)?;
                    for place in self.shown_columns(range, item)? {
                        let expr = self.qualified_value(place, item.span())?;
                        outputs.push(Item::new(
                            self.column_names(range)[place.column],
                            expr,
                            item.span(),
                        ));
                    }
                }
                _ => {
                    return self.plan.source.refuse(
                        item,
                        "this form of select item is not supported; list the columns",
                    );
                }
            }
        }
        Ok(outputs)
    }

    /// The columns of a range that `*` stands for.
    fn shown_columns(&self, range: RangeId, star: &SelectItem) -> Result<Vec<Place>, Error> {
        if let Some(table) = self.open_table(range) {
            let name = &self.plan.schema.tables[table].name;
            let message =
                format!("* needs the columns of {name}; give its file or a CREATE TABLE statement");
            return Err(self.plan.source.error(ErrorKind::Name, star.span(), message));
        }
        let is_invisible = |column: usize| match self.range(range).columns {
            Columns::Table(atom) => {
                self.plan.traits(Col { atom, column }).is_some_and(|traits| traits.invisible)
            }
            Columns::Items(_) => false,
        };
        let columns = (0..self.column_names(range).len()).filter(|&column| !is_invisible(column));
        Ok(columns.map(|column| Place { range, column }).collect())
    }

    /// An expression, or a column of the select list by its number.
    pub(crate) fn item_or_ordinal(
        &mut self,
        expr: &ast::Expr,
        outputs: &[Item],
    ) -> Result<Item, Error> {
        let item = self.item(expr)?;
        if !is_ordinal(expr) {
            return Ok(item);
        }
        let ordinal =
            self.plan.program(&item.expr).ok().and_then(|program| program.as_constant()?.as_i64());
        let output =
            ordinal.and_then(|ordinal| outputs.get(usize::try_from(ordinal).ok()?.checked_sub(1)?));
        output.cloned().ok_or_else(|| {
            self.plan.source.error(
                ErrorKind::Name,
                item.span,
                format!("the select list has columns 1 to {}", outputs.len()),
            )
        })
    }
}
