//! A whole query: `WITH`, `ORDER BY` and `LIMIT`.

use std::rc::Rc;

use cq_syntax::{Error, find_name};
use sqlparser::ast::{
    self, LimitClause, OrderBy, OrderByExpr, OrderByKind, OrderBySort, SetExpr, Spanned,
};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Span;

use crate::bind::binder::{Binder, Checking, Named};
use crate::bind::clauses::check_query;
use crate::bind::scope::{Columns, Range, Scope};
use crate::bind::select::bare;
use crate::logical::block::{Item, OrderKey, QueryBlock};
use crate::types::native::Use;
use cq_syntax::Dialect;

impl Binder<'_> {
    /// The block of a query. It may read the columns of the queries around it.
    pub(crate) fn query(&mut self, query: &ast::Query) -> Result<QueryBlock, Error> {
        check_query(self.plan.source, query)?;
        let named = self.named.len();
        let checking = std::mem::replace(&mut self.checking, Checking::Whole);
        for (with, cte) in
            query.with.iter().flat_map(|with| with.cte_tables.iter().map(move |cte| (with, cte)))
        {
            let cte = Rc::new(cte.clone());
            self.named.push(Named {
                cte,
                may_recur: with.recursive,
                scopes: self.scopes.len(),
                derived: None,
            });
        }
        let (offset, limit) = self.limit(query)?;
        let is_ordered = query.order_by.is_some() || limit.is_some() || offset > 0;
        let mut block = match &*query.body {
            SetExpr::Select(select) => self.select(select, Some(query))?,
            body if is_ordered => self.ordered(body, query.order_by.as_ref())?,
            body => self.set_expr(body)?,
        };
        if is_ordered {
            block.offset = offset;
            block.limit = limit;
        }
        self.named.truncate(named);
        self.checking = checking;
        Ok(block)
    }

    /// The order of a set operation goes by the names of its result.
    fn ordered(&mut self, body: &SetExpr, order_by: Option<&OrderBy>) -> Result<QueryBlock, Error> {
        let mut block = self.set_expr(body)?;
        if block.is_limited() {
            block = self.plain("subquery", block, body.span())?;
        }
        let ranges = vec![Range::new(String::new(), Columns::Items(block.outputs.clone()))];
        self.scopes.push(Scope { ranges, ..Scope::default() });
        let (late, order) =
            self.within(QueryBlock::default(), |own| own.order(order_by, &block.outputs))?;
        self.scopes.pop();
        if !late.members.is_empty() {
            return self
                .plan
                .source
                .refuse(body, "the order of a set operation cannot have a sub-query");
        }
        Ok(if order.is_empty() { block } else { QueryBlock { order, ..block } })
    }

    pub(crate) fn order(
        &mut self,
        order_by: Option<&OrderBy>,
        outputs: &[Item],
    ) -> Result<Vec<OrderKey>, Error> {
        let Some(order_by) = order_by else { return Ok(Vec::new()) };
        let (OrderByKind::Expressions(keys), None) = (&order_by.kind, &order_by.interpolate) else {
            return self.unsupported_order(order_by.span());
        };
        let key = |key: &OrderByExpr| {
            let (expr, collation) = self.collated(&key.expr)?;
            let mut item = self.sorted_item(expr, outputs)?;
            item.expr = self.collation_key(collation, item.expr, item.span)?;
            self.order_key(key, item)
        };
        keys.iter().map(key).collect()
    }

    /// What an expression means in `ORDER BY` or `DISTINCT ON`.
    pub(crate) fn sorted_item(
        &mut self,
        expr: &ast::Expr,
        outputs: &[Item],
    ) -> Result<Item, Error> {
        let names = || outputs.iter().map(|item| &item.name);
        let alias = match bare(expr) {
            // Here, unlike elsewhere, an alias wins over a column of the same name.
            ast::Expr::Identifier(name) => find_name(names(), &name.value),
            // After a set operation, an aggregate can only mean the column that is written so.
            ast::Expr::Function(_) if !self.scope().takes_aggregates => {
                find_name(names(), &expr.to_string())
            }
            _ => None,
        };
        match alias {
            Some(at)
                if self.plan.is_postgres()
                    && outputs.iter().any(|other| {
                        other.name == outputs[at].name && other.expr != outputs[at].expr
                    }) =>
            {
                self.plan
                    .source
                    .refuse(expr, "several columns of the result have this name; use a position")
            }
            Some(at) => Ok(outputs[at].clone()),
            None => self.item_or_ordinal(expr, outputs),
        }
    }

    pub(crate) fn order_key(&self, key: &OrderByExpr, mut item: Item) -> Result<OrderKey, Error> {
        if key.with_fill.is_some() || matches!(key.options.sort, Some(OrderBySort::Using(_))) {
            return self.unsupported_order(key.span());
        }
        item.expr = self.plan.with_collation(item.expr);
        self.plan.check_use(&item.expr, item.span, Use::Ordered)?;
        let descending = key.options.sort == Some(OrderBySort::Desc);
        // NULL is the least value in SQLite, and the greatest in PostgreSQL.
        let nulls_first = key
            .options
            .nulls_first
            .unwrap_or(descending == (self.plan.schema.session.dialect == Dialect::Postgres));
        Ok(OrderKey { item, descending, nulls_first })
    }

    fn unsupported_order<T>(&self, span: Span) -> Result<T, Error> {
        self.plan.source.refuse_at(
            self.plan.source.led_by(&[Keyword::ORDER], span),
            "this form of ORDER BY is not supported; list expressions, each with ASC or DESC",
        )
    }

    /// The constant of `LIMIT` or `OFFSET`. NULL is none, and in SQLite so is a negative number.
    fn row_count(&mut self, expr: Option<&ast::Expr>) -> Result<Option<u64>, Error> {
        let Some(expr) = expr else { return Ok(None) };
        self.scopes.push(Scope::default());
        let (_, count) = self.within(QueryBlock::default(), |own| own.scalar(expr))?;
        self.scopes.pop();
        let constant = self.plan.program(&count).ok().and_then(|own| own.as_constant().cloned());
        let whole = constant.as_ref().and_then(|own| own.to_decimal().ok());
        match whole.map(|own| (own.to_u128(), own.to_i64())) {
            Some((Some(count), _)) => Ok(Some(u64::try_from(count).unwrap_or(u64::MAX))),
            Some((None, Some(_negative))) if !self.plan.is_postgres() => Ok(None),
            None if constant.is_some_and(|own| own.is_null()) => Ok(None),
            _ => self
                .plan
                .source
                .refuse(expr, "LIMIT and OFFSET take a constant whole number, 0 or more"),
        }
    }

    fn limit(&mut self, query: &ast::Query) -> Result<(u64, Option<u64>), Error> {
        let (offset, limit) = match &query.limit_clause {
            None => (None, None),
            Some(LimitClause::OffsetCommaLimit { offset, limit }) => (Some(offset), Some(limit)),
            Some(LimitClause::LimitOffset { limit, offset, limit_by }) if limit_by.is_empty() => {
                (offset.as_ref().map(|offset| &offset.value), limit.as_ref())
            }
            Some(other) => return self.plan.source.refuse(other, "LIMIT ... BY is not supported"),
        };
        let limit = match &query.fetch {
            None => self.row_count(limit)?,
            Some(fetch) if !fetch.with_ties && !fetch.percent && limit.is_none() => {
                self.row_count(fetch.quantity.as_ref())?.or(Some(1))
            }
            Some(_) => {
                return self.plan.source.refuse_at(
                    self.plan.source.led_by(&[Keyword::FETCH], Span::empty()),
                    "this form of FETCH is not supported; use LIMIT",
                );
            }
        };
        Ok((self.row_count(offset)?.unwrap_or(0), limit))
    }
}
