//! The select list and the clauses after `WHERE`.

use cq_syntax::internal::{Aggregate, Expr, Function, Op, Select, SortKey, find_name};
use cq_syntax::{Error, ErrorKind, Query};
use cq_value::internal::ExprType;
use sqlparser::ast::{
    self, Distinct, GroupByExpr, LimitClause, OrderByKind, OrderBySort, SelectItem,
    SelectItemQualifiedWildcardKind, Spanned, UnaryOperator, WildcardAdditionalOptions,
};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Span;

use crate::aggregate::{has_aggregate, only_atom};
use crate::assemble::{Assembler, Item};
use crate::clauses::plain_select;
use crate::scalar::number;
use crate::schema::Schema;
use crate::scope::{Col, Scalar, Translator};
use crate::source::Source;
use crate::typing::Use;

struct OrderKey {
    item: Item,
    descending: bool,
    nulls_first: bool,
}

/// An expression without the parentheses around it, which SQLite does not see.
fn bare(mut expr: &ast::Expr) -> &ast::Expr {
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

pub(crate) fn translate(
    source: &Source<'_>,
    schema: &Schema,
    name: &str,
    query: &ast::Query,
) -> Result<Query, Error> {
    let mut translator = Translator::new(source, schema.clone(), name);
    let select = plain_select(source, query)?;
    translator.enter(select)?;
    translator.aggregates_allowed = true;
    let mut outputs = translator.select_list(&select.projection)?;
    translator.aliases =
        outputs.iter().map(|item| (item.name.clone(), item.expr.clone())).collect();
    let groups = translator.groups(&select.group_by, &outputs)?;
    let mut having = select.having.as_ref().map(|having| translator.item(having)).transpose()?;
    let mut order = translator.order(query, &outputs)?;
    let (offset, limit) = translator.limit(query)?;

    let distinct = select.distinct == Some(Distinct::Distinct);
    let grouped = !groups.is_empty() || !translator.aggregates.is_empty();
    if let Some(having) = having.as_ref().filter(|_| !grouped) {
        return source.refuse_at(having.span, "HAVING needs GROUP BY or an aggregate; use WHERE");
    }
    if let Some(having) = &having {
        translator.check_condition(&having.expr, having.span)?;
    }
    for item in groups.iter().chain(order.iter().map(|key| &key.item)) {
        translator.check_collation(&item.expr, item.span, Use::Compared)?;
    }
    for item in &outputs {
        let usage = if distinct { Use::Compared } else { Use::Shown };
        translator.check_collation(&item.expr, item.span, usage)?;
    }
    let keys = order.iter_mut().map(|key| &mut key.item);
    for item in outputs.iter_mut().chain(&mut having).chain(keys) {
        if item.expr.has(Op::Divide) && groups.iter().all(|group| group.expr != item.expr) {
            translator.keep_fractions(&mut item.expr, &groups);
        }
    }
    let keys = order.iter().map(|key| &key.item);
    let items: Vec<&Item> = outputs.iter().chain(&groups).chain(&having).chain(keys).collect();
    let mut assembler = Assembler::new(&translator, &items)?;
    groups.iter().for_each(|group| assembler.add_to_head(&group.expr, &group.name));
    let mut clauses =
        Select { duplicates: !distinct && !grouped, offset, limit, ..Select::default() };
    for item in &outputs {
        if !grouped {
            assembler.add_parts_to_head(&item.expr, &item.name);
        }
        clauses.outputs.push((item.name.clone(), assembler.over_head(item)?));
    }
    if distinct
        && !assembler.head().iter().all(|variable| {
            clauses.outputs.iter().any(|(_, expr)| *expr == Expr::Variable(variable.clone()))
        })
    {
        let message = if grouped {
            "with GROUP BY, DISTINCT must show each grouping column; select them too"
        } else {
            "DISTINCT cannot be over an expression of several tables; select its parts"
        };
        return source.refuse_at(
            source.next_keyword(&[Keyword::DISTINCT], select.select_token.0.span),
            message,
        );
    }
    clauses.having = having.map(|having| assembler.over_head(&having)).transpose()?;
    for OrderKey { item, descending, nulls_first } in order {
        if clauses.duplicates {
            assembler.add_parts_to_head(&item.expr, &item.name);
        }
        clauses.order.push(SortKey { expr: assembler.over_head(&item)?, descending, nulls_first });
    }
    assembler.finish(name, clauses)
}

impl Translator<'_> {
    /// A group that is computed from cells may hold both 2 and 2.0, and its key is stored as 2. So
    /// that it divides as its rows would, this adds a zero that is an integer only if they all are.
    fn keep_fractions(&mut self, expr: &mut Scalar, groups: &[Item]) {
        if groups.iter().any(|group| group.expr == *expr) {
            let zero =
                Aggregate { function: Function::Sum, terms: vec![vec![expr.clone(), number("0")]] };
            if self.type_of(expr) == ExprType::Number
                && let Ok(zero) = self.add_aggregate(zero)
            {
                *expr = Expr::Call(Op::Add, vec![expr.clone(), Expr::Aggregate(zero)]);
            }
        } else if let Expr::Call(_, operands) = expr {
            operands.iter_mut().for_each(|operand| self.keep_fractions(operand, groups));
        }
    }

    fn item(&mut self, expr: &ast::Expr) -> Result<Item, Error> {
        let name = match expr {
            ast::Expr::Identifier(name) => name.value.clone(),
            ast::Expr::CompoundIdentifier(parts) => {
                parts.last().map(|name| name.value.clone()).unwrap_or_default()
            }
            other => other.to_string(),
        };
        Ok(Item { name, expr: self.scalar(expr)?, span: expr.span() })
    }

    pub(crate) fn select_list<'q>(
        &mut self,
        items: impl IntoIterator<Item = &'q SelectItem>,
    ) -> Result<Vec<Item>, Error> {
        let mut outputs = Vec::new();
        for item in items {
            let is_plain = |options: &WildcardAdditionalOptions| options.to_string().is_empty();
            let (atoms, all) = match item {
                SelectItem::UnnamedExpr(expr) => {
                    outputs.push(self.item(expr)?);
                    continue;
                }
                SelectItem::ExprWithAlias { expr, alias } => {
                    outputs.push(Item { name: alias.value.clone(), ..self.item(expr)? });
                    continue;
                }
                SelectItem::Wildcard(options) if is_plain(options) => {
                    (self.scopes.last().cloned().unwrap_or_default(), false)
                }
                SelectItem::QualifiedWildcard(
                    SelectItemQualifiedWildcardKind::ObjectName(name),
                    options,
                ) if is_plain(options)
                    && let Some(alias) = name.0.last().and_then(|part| part.as_ident()) =>
                {
                    (vec![self.atom_named(alias)?], true)
                }
                _ => {
                    return self.source.refuse(
                        item,
                        "this form of select item is not supported; list the columns",
                    );
                }
            };
            for atom in atoms {
                let table = self.table(atom);
                if !self.is_declared(atom) {
                    return Err(self.source.error(
                        ErrorKind::Name,
                        item.span(),
                        format!(
                            "* needs the columns of {}; give its file or a CREATE TABLE statement",
                            table.name
                        ),
                    ));
                }
                for (column, known) in table.columns.iter().enumerate() {
                    let col = Col { atom, column };
                    let merged = !all && self.atoms[atom].merged.contains(&column);
                    if !merged && !self.traits(col).is_some_and(|traits| traits.invisible) {
                        let (name, span) = (known.name().to_owned(), item.span());
                        outputs.push(Item { name, expr: self.value_of(col, span)?, span });
                    }
                }
            }
        }
        Ok(outputs)
    }

    /// An expression, or a column of the select list by its number.
    fn item_or_ordinal(&mut self, expr: &ast::Expr, outputs: &[Item]) -> Result<Item, Error> {
        let item = self.item(expr)?;
        if !is_ordinal(expr) {
            return Ok(item);
        }
        let ordinal =
            self.program(&item.expr).ok().and_then(|program| program.as_constant()?.as_i64());
        let output =
            ordinal.and_then(|ordinal| outputs.get(usize::try_from(ordinal).ok()?.checked_sub(1)?));
        output.cloned().ok_or_else(|| {
            self.source.error(
                ErrorKind::Name,
                item.span,
                format!("the select list has columns 1 to {}", outputs.len()),
            )
        })
    }

    fn groups(&mut self, group_by: &GroupByExpr, outputs: &[Item]) -> Result<Vec<Item>, Error> {
        let groups: Vec<Item> = match group_by {
            GroupByExpr::Expressions(groups, modifiers) if modifiers.is_empty() => groups
                .iter()
                .map(|group| self.item_or_ordinal(group, outputs))
                .collect::<Result<_, _>>()?,
            GroupByExpr::All(modifiers) if modifiers.is_empty() => {
                // A constant makes no groups, unless there is nothing else to make a row.
                let aggregated = outputs.iter().any(|item| has_aggregate(&item.expr));
                let is_group = |item: &&Item| {
                    !(has_aggregate(&item.expr) || aggregated && item.expr.variables().is_empty())
                };
                outputs.iter().filter(is_group).cloned().collect()
            }
            _ => {
                return self.source.refuse_at(
                    self.source.led_by(&[Keyword::GROUP], group_by.span()),
                    "ROLLUP, CUBE and totals are not supported; keep a view for each grouping",
                );
            }
        };
        match groups
            .iter()
            .find(|group| has_aggregate(&group.expr) || only_atom(&group.expr).is_none())
        {
            Some(group) => self.source.refuse_at(
                group.span,
                "each expression of GROUP BY must lie within one table, and have no aggregate; \
                 group by its parts",
            ),
            None => Ok(groups),
        }
    }

    fn order(&mut self, query: &ast::Query, outputs: &[Item]) -> Result<Vec<OrderKey>, Error> {
        let Some(order_by) = &query.order_by else { return Ok(Vec::new()) };
        let unsupported = || {
            self.source.refuse_at(
                self.source.led_by(&[Keyword::ORDER], order_by.span()),
                "this form of ORDER BY is not supported; list expressions, each with ASC or DESC",
            )
        };
        let (OrderByKind::Expressions(keys), None) = (&order_by.kind, &order_by.interpolate) else {
            return unsupported();
        };
        if keys.iter().any(|key| {
            key.with_fill.is_some() || matches!(key.options.sort, Some(OrderBySort::Using(_)))
        }) {
            return unsupported();
        }
        let keys = keys.iter().map(|key| {
            // Here, unlike elsewhere, an alias wins over a column of the same name.
            let alias = if let ast::Expr::Identifier(name) = bare(&key.expr) {
                find_name(outputs.iter().map(|item| &item.name), &name.value)
            } else {
                None
            };
            let item = alias.map_or_else(
                || self.item_or_ordinal(&key.expr, outputs),
                |at| Ok(outputs[at].clone()),
            )?;
            let descending = key.options.sort == Some(OrderBySort::Desc);
            Ok(OrderKey {
                item,
                descending,
                nulls_first: key.options.nulls_first.unwrap_or(!descending),
            })
        });
        keys.collect()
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
