//! A whole query: `WITH`, set operations, `ORDER BY` and `LIMIT`.

use std::rc::Rc;

use cq_syntax::internal::{Function, Op, find_name};
use cq_syntax::{Comparison, Error, ErrorKind};
use sqlparser::ast::{
    self, LimitClause, OrderBy, OrderByExpr, OrderByKind, OrderBySort, SetExpr, SetOperator,
    SetQuantifier, Spanned,
};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Span;

use crate::aggregate::AggregateCall;
use crate::block::{Block, Item, OrderKey, apply, compare, number};
use crate::clauses::check_query;
use crate::derived::Kind;
use crate::schema::Dialect;
use crate::scope::{Columns, Range, Scope};
use crate::select::bare;
use crate::translator::{Checking, Named, Translator};
use crate::typing::Use;

impl Translator<'_> {
    /// The block of a query. It may read the columns of the queries around it.
    pub(crate) fn query(&mut self, query: &ast::Query) -> Result<Block, Error> {
        check_query(self.source, query)?;
        let (named, checking) =
            (self.named.len(), std::mem::replace(&mut self.checking, Checking::Whole));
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
            SetExpr::Select(select) => self.select(select, query.order_by.as_ref())?,
            body if is_ordered => self.ordered(body, query.order_by.as_ref())?,
            body => self.set_expr(body)?,
        };
        if is_ordered && query.order_by.is_none() && self.was_ordered {
            return self.refuse_lost_order(
                "LIMIT",
                self.source.led_by(
                    &[Keyword::LIMIT],
                    query.limit_clause.as_ref().map_or(query.span(), Spanned::span),
                ),
            );
        }
        self.was_ordered |= query.order_by.is_some();
        if is_ordered {
            (block.offset, block.limit) = (offset, limit);
        }
        self.named.truncate(named);
        self.checking = checking;
        Ok(block)
    }

    /// The order of a set operation goes by the names of its result.
    fn ordered(&mut self, body: &SetExpr, order_by: Option<&OrderBy>) -> Result<Block, Error> {
        let mut block = self.set_expr(body)?;
        if block.is_limited() {
            block = self.plain("subquery", block, body.span())?;
        }
        let ranges = vec![Range::new(String::new(), Columns::Items(block.outputs.clone()))];
        self.scopes.push(Scope { ranges, ..Scope::default() });
        let (late, order) =
            self.within(Block::default(), |own| own.order(order_by, &block.outputs))?;
        self.scopes.pop();
        if !late.members.is_empty() {
            return self
                .source
                .refuse(body, "the order of a set operation cannot have a sub-query");
        }
        Ok(Block { order, ..block })
    }

    fn set_expr(&mut self, body: &SetExpr) -> Result<Block, Error> {
        match body {
            SetExpr::Select(select) => self.select(select, None),
            SetExpr::Query(query) => self.query(query),
            SetExpr::Values(values) => {
                let rows = values.rows.iter().map(|row| self.values_row(&row.content, body.span()));
                let blocks = rows.collect::<Result<_, _>>()?;
                self.union(blocks, body.span())
            }
            SetExpr::SetOperation { left, op, set_quantifier, right } => {
                let keywords =
                    [Keyword::UNION, Keyword::INTERSECT, Keyword::EXCEPT, Keyword::MINUS];
                let span = self
                    .source
                    .next_keyword(&keywords, self.source.led_by(&keywords, right.span()));
                match (op, set_quantifier) {
                    (SetOperator::Union, SetQuantifier::All) => {
                        let blocks = self.united(body)?;
                        self.union(blocks, span)
                    }
                    (_, SetQuantifier::None | SetQuantifier::Distinct) => {
                        let blocks = vec![self.set_expr(left)?, self.set_expr(right)?];
                        self.set_operation(*op, blocks, span)
                    }
                    _ => self
                        .source
                        .refuse_at(span, format!("{op} {set_quantifier} is not supported")),
                }
            }
            other => self.source.refuse(other, "only SELECT and VALUES can be maintained"),
        }
    }

    /// The blocks of a chain of `UNION ALL`.
    fn united(&mut self, body: &SetExpr) -> Result<Vec<Block>, Error> {
        match body {
            SetExpr::SetOperation {
                left,
                op: SetOperator::Union,
                set_quantifier: SetQuantifier::All,
                right,
            } => {
                let mut blocks = self.united(left)?;
                blocks.extend(self.united(right)?);
                Ok(blocks)
            }
            _ => Ok(vec![self.set_expr(body)?]),
        }
    }

    fn values_row(&mut self, row: &[ast::Expr], span: Span) -> Result<Block, Error> {
        let one_row = self.one_row(span)?;
        self.scopes.push(Scope::default());
        let (block, outputs) = self.within(one_row, |own| {
            let item = |(position, expr): (usize, &ast::Expr)| {
                Ok(Item::new(&format!("column{}", position + 1), own.scalar(expr)?, expr.span()))
            };
            row.iter().enumerate().map(item).collect()
        })?;
        self.scopes.pop();
        Ok(Block { outputs, ..block })
    }

    /// All rows of all blocks, under the names of the first.
    fn union(&mut self, blocks: Vec<Block>, span: Span) -> Result<Block, Error> {
        let first = blocks.first().map(|block| block.outputs.clone()).unwrap_or_default();
        if let Some(other) = blocks.iter().find(|block| block.outputs.len() != first.len()) {
            let message = format!(
                "one side has {} columns, and another has {}",
                first.len(),
                other.outputs.len()
            );
            return Err(self.source.error(ErrorKind::Conflict, span, message));
        }
        let atom = self.derive("union", Kind::Union, blocks, span)?;
        let outputs =
            first.iter().zip(self.items_of(atom, span)?).map(|(named, own)| named.with(own.expr));
        Ok(Block { outputs: outputs.collect(), ..Block::over(atom) })
    }

    /// `INTERSECT` and `EXCEPT` mark each row with its side, and count the sides of each distinct row.
    fn set_operation(
        &mut self,
        op: SetOperator,
        blocks: Vec<Block>,
        span: Span,
    ) -> Result<Block, Error> {
        let mut block = match op {
            SetOperator::Union => Block { distinct: true, ..self.union(blocks, span)? },
            _ => {
                let mut marked = Vec::new();
                for (mut block, side) in blocks.into_iter().zip(["0", "1"]) {
                    block.outputs.push(Item::new("side", number(side), span));
                    marked.push(block);
                }
                self.union(marked, span)?
            }
        };
        for item in &block.outputs {
            self.check_collation(&item.expr, item.span, Use::Compared)?;
        }
        if op == SetOperator::Union {
            return Ok(block);
        }
        let side = block.outputs.pop().map(|side| side.expr);
        let right = self.add_aggregate(AggregateCall::plain(Function::Sum, side, span))?;
        let all = self.add_aggregate(AggregateCall::plain(Function::Count, None, span))?;
        let having = match op {
            SetOperator::Intersect => {
                let has_left = compare(right.clone(), Comparison::Lt, all);
                apply(Op::And, [has_left, compare(right, Comparison::Gt, number("0"))])
            }
            _ => compare(right, Comparison::Eq, number("0")),
        };
        Ok(Block {
            groups: Some(block.outputs.clone()),
            having: Some(Item::new("", having, span)),
            ..block
        })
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
            // Here, unlike elsewhere, an alias wins over a column of the same name.
            let alias = match bare(&key.expr) {
                ast::Expr::Identifier(name) => {
                    find_name(outputs.iter().map(|item| &item.name), &name.value)
                }
                _ => None,
            };
            let item = alias.map_or_else(
                || self.item_or_ordinal(&key.expr, outputs),
                |at| Ok(outputs[at].clone()),
            )?;
            self.order_key(key, item)
        };
        keys.iter().map(key).collect()
    }

    pub(crate) fn order_key(&self, key: &OrderByExpr, item: Item) -> Result<OrderKey, Error> {
        if key.with_fill.is_some() || matches!(key.options.sort, Some(OrderBySort::Using(_))) {
            return self.unsupported_order(key.span());
        }
        self.check_collation(&item.expr, item.span, Use::Compared)?;
        let descending = key.options.sort == Some(OrderBySort::Desc);
        // NULL is the least value in SQLite, and the greatest in PostgreSQL.
        let nulls_first = key
            .options
            .nulls_first
            .unwrap_or(descending == (self.schema.dialect == Dialect::Postgres));
        Ok(OrderKey { item, descending, nulls_first })
    }

    fn unsupported_order<T>(&self, span: Span) -> Result<T, Error> {
        self.source.refuse_at(
            self.source.led_by(&[Keyword::ORDER], span),
            "this form of ORDER BY is not supported; list expressions, each with ASC or DESC",
        )
    }

    fn limit(&self, query: &ast::Query) -> Result<(u64, Option<u64>), Error> {
        let count = |expr: Option<&ast::Expr>| {
            expr.map(|expr| {
                expr.to_string().replace('_', "").parse().or_else(|_| {
                    self.source.refuse(expr, "LIMIT and OFFSET take a whole number, 0 or more")
                })
            })
            .transpose()
        };
        let (offset, limit) = match &query.limit_clause {
            None => (None, None),
            Some(LimitClause::OffsetCommaLimit { offset, limit }) => (Some(offset), Some(limit)),
            Some(LimitClause::LimitOffset { limit, offset, limit_by }) if limit_by.is_empty() => {
                (offset.as_ref().map(|offset| &offset.value), limit.as_ref())
            }
            Some(other) => return self.source.refuse(other, "LIMIT ... BY is not supported"),
        };
        let limit = match &query.fetch {
            None => count(limit)?,
            Some(fetch) if !fetch.with_ties && !fetch.percent && limit.is_none() => {
                count(fetch.quantity.as_ref())?.or(Some(1))
            }
            Some(_) => {
                return self.source.refuse_at(
                    self.source.led_by(&[Keyword::FETCH], Span::empty()),
                    "this form of FETCH is not supported; use LIMIT",
                );
            }
        };
        Ok((count(offset)?.unwrap_or(0), limit))
    }
}
