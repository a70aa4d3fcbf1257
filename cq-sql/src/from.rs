//! `FROM` and `WHERE`: tables become atoms, and conditions are gathered.

use cq_syntax::internal::{Expr, Op};
use cq_syntax::{Comparison, Error, ErrorKind, Mark};
use sqlparser::ast::{
    self, BinaryOperator, GroupByExpr, Ident, InTarget, JoinConstraint, JoinOperator, Select,
    SelectItem, SetExpr, Spanned, TableFactor, TableWithJoins,
};
use sqlparser::keywords::Keyword;

use crate::schema::{Table, last_name};
use crate::scope::{Occurrence, Scalar, Translator};

/// The operands of a chain of one operator, without recursion down the chain.
pub(crate) fn chain<'e>(expr: &'e ast::Expr, operator: &BinaryOperator) -> Vec<&'e ast::Expr> {
    let (mut pending, mut operands) = (vec![expr], Vec::new());
    while let Some(next) = pending.pop() {
        match next {
            ast::Expr::BinaryOp { left, op, right } if op == operator => {
                pending.extend([&**right, &**left])
            }
            ast::Expr::Nested(inner) => pending.push(inner),
            _ => operands.push(next),
        }
    }
    operands
}

pub(crate) fn equal(left: Scalar, right: Scalar) -> Scalar {
    Expr::Call(Op::Compare(Comparison::Eq), vec![left, right])
}

impl Translator<'_> {
    /// The `SELECT` that a query is, if it is no more than that with an order and a limit.
    pub(crate) fn plain_select<'q>(&self, query: &'q ast::Query) -> Result<&'q Select, Error> {
        let source = self.source;
        if let Some(with) = &query.with {
            return source.refuse_at(
                with.with_token.0.span,
                "WITH cannot be maintained; join its tables in the main query",
            );
        }
        let select = match &*query.body {
            SetExpr::Select(select) => select,
            SetExpr::Query(inner)
                if inner.order_by.is_none()
                    && inner.limit_clause.is_none()
                    && inner.fetch.is_none() =>
            {
                self.plain_select(inner)?
            }
            SetExpr::SetOperation { op, right, .. } => {
                let keywords =
                    [Keyword::UNION, Keyword::INTERSECT, Keyword::EXCEPT, Keyword::MINUS];
                let message = format!(
                    "{op} cannot be maintained; keep a view for each side and combine their \
                     results, or for an intersection use EXISTS"
                );
                return source.refuse_at(
                    source.next_keyword(&keywords, source.led_by(&keywords, right.span())),
                    message,
                );
            }
            other => return source.refuse(other, "only SELECT ... FROM can be maintained"),
        };
        let exotic = [
            (!query.locks.is_empty() || query.for_clause.is_some(), Keyword::FOR),
            (query.settings.is_some(), Keyword::SETTINGS),
            (query.format_clause.is_some(), Keyword::FORMAT),
            (select.top.is_some(), Keyword::TOP),
            (select.into.is_some(), Keyword::INTO),
            (select.exclude.is_some(), Keyword::EXCLUDE),
            (!select.lateral_views.is_empty(), Keyword::LATERAL),
            (select.prewhere.is_some(), Keyword::PREWHERE),
            (!select.connect_by.is_empty(), Keyword::CONNECT),
            (!select.cluster_by.is_empty(), Keyword::CLUSTER),
            (!select.distribute_by.is_empty(), Keyword::DISTRIBUTE),
            (!select.sort_by.is_empty(), Keyword::SORT),
            (!select.named_window.is_empty(), Keyword::WINDOW),
            (select.qualify.is_some(), Keyword::QUALIFY),
            (matches!(select.distinct, Some(ast::Distinct::On(_))), Keyword::ON),
        ];
        let start = select.select_token.0.span;
        match exotic.into_iter().find(|(present, _)| *present) {
            Some((_, keyword)) => source.refuse_at(
                source.next_keyword(&[keyword], start),
                format!("this {keyword:?} clause is not supported"),
            ),
            None if !query.pipe_operators.is_empty() || select.value_table_mode.is_some() => {
                source.refuse_at(start, "this form of SELECT is not supported")
            }
            None if select.from.is_empty() => {
                source.refuse_at(start, "a query needs a FROM clause")
            }
            None => Ok(select),
        }
    }

    /// Opens a scope with the tables of a `SELECT`, and takes in its conditions.
    pub(crate) fn enter(&mut self, select: &Select) -> Result<(), Error> {
        self.scopes.push(Vec::new());
        let mut conditions = Vec::new();
        for tables in &select.from {
            self.joined(tables, &mut conditions)?;
        }
        conditions
            .into_iter()
            .chain(&select.selection)
            .flat_map(|condition| chain(condition, &BinaryOperator::And))
            .try_for_each(|conjunct| self.conjunct(conjunct))
    }

    fn joined<'q>(
        &mut self,
        tables: &'q TableWithJoins,
        conditions: &mut Vec<&'q ast::Expr>,
    ) -> Result<(), Error> {
        let first = self.atoms.len();
        self.factor(&tables.relation, conditions)?;
        for join in &tables.joins {
            let (JoinOperator::Join(constraint)
            | JoinOperator::Inner(constraint)
            | JoinOperator::CrossJoin(constraint)) = &join.join_operator
            else {
                let keywords = [
                    Keyword::LEFT,
                    Keyword::RIGHT,
                    Keyword::FULL,
                    Keyword::SEMI,
                    Keyword::ANTI,
                    Keyword::APPLY,
                    Keyword::ASOF,
                ];
                let message = "outer and other special joins cannot be maintained; use JOIN, with \
                               a placeholder row for what may be missing, or EXISTS for a \
                               semi-join";
                return self
                    .source
                    .refuse_at(self.source.led_by(&keywords, join.relation.span()), message);
            };
            let middle = self.atoms.len();
            self.factor(&join.relation, conditions)?;
            let (left, right): (Vec<usize>, Vec<usize>) =
                ((first..middle).collect(), (middle..self.atoms.len()).collect());
            let span = join.relation.span();
            let shared: Vec<Ident> = match constraint {
                JoinConstraint::On(condition) => {
                    conditions.push(condition);
                    continue;
                }
                JoinConstraint::None => continue,
                JoinConstraint::Using(names) => names
                    .iter()
                    .map(|name| Ident::with_span(name.span(), last_name(name)))
                    .collect(),
                JoinConstraint::Natural
                    if (first..self.atoms.len()).all(|atom| self.is_declared(atom)) =>
                {
                    let names = right
                        .iter()
                        .flat_map(|&atom| &self.table(atom).columns)
                        .map(|column| column.name());
                    names
                        .filter(|name| {
                            left.iter().any(|&atom| self.known_column(atom, name).is_some())
                        })
                        .map(|name| Ident::with_span(span, name))
                        .collect()
                }
                JoinConstraint::Natural => {
                    return self.source.refuse_at(
                        span,
                        "NATURAL JOIN needs the tables' columns; give their files or CREATE TABLE \
                         statements, or write USING",
                    );
                }
                JoinConstraint::UsingAlias(_, alias) => {
                    return self
                        .source
                        .refuse_at(alias.span, "an alias for USING is not supported");
                }
            };
            for name in shared {
                let (Some(a), Some(b)) =
                    (self.among(&left, &name, true)?, self.among(&right, &name, true)?)
                else {
                    return Err(self.source.error(
                        ErrorKind::Name,
                        name.span,
                        format!("{} is not a column of both sides of the join", name.value),
                    ));
                };
                self.atoms[b.atom].merged.push(b.column);
                self.conditions.push((equal(Expr::Variable(a), Expr::Variable(b)), name.span));
            }
        }
        Ok(())
    }

    fn factor<'q>(
        &mut self,
        factor: &'q TableFactor,
        conditions: &mut Vec<&'q ast::Expr>,
    ) -> Result<(), Error> {
        let (name, alias) = match factor {
            TableFactor::Table {
                name,
                alias,
                args: None,
                version: None,
                with_ordinality: false,
                json_path: None,
                sample: None,
                inheritance: None,
                with_hints,
                partitions,
                ..
            } if with_hints.is_empty()
                && partitions.is_empty()
                && alias.as_ref().is_none_or(|alias| alias.columns.is_empty()) =>
            {
                (last_name(name), alias)
            }
            TableFactor::NestedJoin { table_with_joins, alias: None } => {
                return self.joined(table_with_joins, conditions);
            }
            TableFactor::Derived { .. } => {
                return self.source.refuse(
                    factor,
                    "a sub-query in FROM cannot be maintained; move its tables and conditions \
                     into the outer query",
                );
            }
            _ => {
                return self
                    .source
                    .refuse(factor, "only a table, with or without an alias, can stand here");
            }
        };
        let table = self.schema.find(&name).unwrap_or_else(|| {
            self.schema.tables.push(Table {
                name: name.clone(),
                columns: Vec::new(),
                key: Vec::new(),
                mark: Some(Mark::Dynamic),
            });
            self.schema.tables.len() - 1
        });
        let (alias, depth) =
            (alias.as_ref().map_or(name, |alias| alias.name.value.clone()), self.scopes.len() - 1);
        if self.scopes[depth]
            .iter()
            .any(|&atom| self.atoms[atom].alias.to_lowercase() == alias.to_lowercase())
        {
            return Err(self.source.error(
                ErrorKind::Name,
                factor.span(),
                format!("two tables are called {alias}; give each its own alias"),
            ));
        }
        if self.atoms.len() == cq_syntax::Query::MAX_ATOMS {
            return Err(self.source.error(
                ErrorKind::Limit,
                factor.span(),
                format!("the fixed limit is {} tables in a query", self.atoms.len()),
            ));
        }
        self.scopes[depth].push(self.atoms.len());
        self.atoms.push(Occurrence { table, alias, existential: depth > 0, merged: Vec::new() });
        Ok(())
    }

    fn conjunct(&mut self, conjunct: &ast::Expr) -> Result<(), Error> {
        match conjunct {
            ast::Expr::Exists { subquery, negated: false } => self.semi_join(subquery, &[]),
            ast::Expr::In {
                expr, target: InTarget::Subquery(subquery), negated: false, ..
            } => {
                let members = if let ast::Expr::Tuple(members) = &**expr {
                    &members[..]
                } else {
                    std::slice::from_ref(&**expr)
                };
                let members: Vec<Scalar> =
                    members.iter().map(|member| self.scalar(member)).collect::<Result<_, _>>()?;
                self.semi_join(subquery, &members)
            }
            _ => {
                let condition = self.scalar(conjunct)?;
                self.conditions.push((condition, conjunct.span()));
                Ok(())
            }
        }
    }

    /// `EXISTS`, or with `members` the same and their equality with the select list, which is `IN`.
    fn semi_join(&mut self, subquery: &ast::Query, members: &[Scalar]) -> Result<(), Error> {
        let select = self.plain_select(subquery)?;
        let grouped = select.group_by != GroupByExpr::Expressions(Vec::new(), Vec::new());
        if grouped
            || select.having.is_some()
            || subquery.limit_clause.is_some()
            || subquery.fetch.is_some()
        {
            return self.source.refuse(
                subquery,
                "a sub-query with GROUP BY, HAVING or LIMIT cannot be maintained; keep it as a \
                 view of its own, and feed its changes to this one",
            );
        }
        self.enter(select)?;
        // The select list of EXISTS does not matter, but an aggregate in it would.
        let items = select.projection.iter().filter(|item| {
            !members.is_empty()
                || matches!(item, SelectItem::UnnamedExpr(_) | SelectItem::ExprWithAlias { .. })
        });
        let outputs = self.select_list(items)?;
        if !members.is_empty() && outputs.len() != members.len() {
            return Err(self.source.error(
                ErrorKind::Conflict,
                subquery.span(),
                format!(
                    "this sub-query gives {} columns, and IN needs {}",
                    outputs.len(),
                    members.len()
                ),
            ));
        }
        self.conditions.extend(
            members
                .iter()
                .zip(outputs)
                .map(|(member, item)| (equal(member.clone(), item.expr), item.span)),
        );
        self.scopes.pop();
        Ok(())
    }
}
