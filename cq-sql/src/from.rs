//! `FROM` and `WHERE`: tables become atoms, and conditions are gathered.

use cq_syntax::internal::{Expr, Op, find_name};
use cq_syntax::{Comparison, Error, ErrorKind};
use sqlparser::ast::{
    self, BinaryOperator, GroupByExpr, Ident, InTarget, JoinConstraint, JoinOperator, ObjectName,
    Select, SelectItem, Spanned, TableAlias, TableFactor, TableWithJoins,
};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Span;

use crate::clauses::plain_select;
use crate::schema::{Table, last_name, qualifier, same_schema};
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

fn is_only_a_name(alias: &TableAlias) -> bool {
    let TableAlias { columns, at, name: _, explicit: _ } = alias;
    columns.is_empty() && at.is_none()
}

impl Translator<'_> {
    /// Opens a scope with the tables of a `SELECT`, and takes in its conditions.
    pub(crate) fn enter(&mut self, select: &Select) -> Result<(), Error> {
        self.scopes.push(Vec::new());
        let mut conditions = Vec::new();
        // As in SQLite, a comma binds like JOIN, so USING and NATURAL see all tables before them.
        let first = self.atoms.len();
        for tables in &select.from {
            self.joined(first, tables, &mut conditions)?;
        }
        conditions
            .into_iter()
            .chain(&select.selection)
            .flat_map(|condition| chain(condition, &BinaryOperator::And))
            .try_for_each(|conjunct| self.conjunct(conjunct))
    }

    fn joined<'q>(
        &mut self,
        first: usize,
        tables: &'q TableWithJoins,
        conditions: &mut Vec<&'q ast::Expr>,
    ) -> Result<(), Error> {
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
                // SQLite takes the first table that has the column.
                let earliest = left.iter().find_map(|&atom| self.known_column(atom, &name.value));
                let earliest =
                    earliest.map_or_else(|| self.among(&left, &name, true), |col| Ok(Some(col)));
                let (Some(a), Some(b)) = (earliest?, self.among(&right, &name, true)?) else {
                    return Err(self.source.error(
                        ErrorKind::Name,
                        name.span,
                        format!("{} is not a column of both sides of the join", name.value),
                    ));
                };
                self.atoms[b.atom].merged.push(b.column);
                let sides = equal(self.value_of(a, name.span)?, self.value_of(b, name.span)?);
                self.require(sides, name.span)?;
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
                // These only advise a planner.
                index_directives: _,
            } if with_hints.is_empty()
                && partitions.is_empty()
                && alias.as_ref().is_none_or(is_only_a_name) =>
            {
                (name, alias)
            }
            TableFactor::NestedJoin { table_with_joins, alias: None } => {
                return self.joined(self.atoms.len(), table_with_joins, conditions);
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
        let (table, depth) = (self.find_table(name)?, self.scopes.len() - 1);
        let alias =
            alias.as_ref().map_or_else(|| last_name(name), |alias| alias.name.value.clone());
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

    /// A table that is not declared comes to be known by its first use.
    fn find_table(&mut self, full_name: &ObjectName) -> Result<usize, Error> {
        let name = last_name(full_name);
        let is_view =
            find_name(&self.schema.views, &name).is_some() && !name.eq_ignore_ascii_case(self.name);
        let table = match self.schema.find(&name) {
            Some(table) => table,
            None if is_view => {
                let message = "a view cannot read another view; join its tables here";
                return self.source.refuse(full_name, message);
            }
            None => {
                self.schema.tables.push(Table::new(name.clone(), Vec::new()));
                self.schema.tables.len() - 1
            }
        };
        if let Some(given) = qualifier(full_name) {
            let known = self.schema.tables[table].qualifier.get_or_insert_with(|| given.clone());
            if !same_schema(known, &given) {
                let message = format!(
                    "{name} is a table of both the schema {known} and the schema {given}; tables \
                     go by their name alone, so rename one"
                );
                return Err(self.source.error(ErrorKind::Name, full_name.span(), message));
            }
        }
        Ok(table)
    }

    /// Adds a condition that every derivation must meet.
    fn require(&mut self, condition: Scalar, span: Span) -> Result<(), Error> {
        self.check_condition(&condition, span)?;
        self.conditions.push((condition, span));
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
                self.require(condition, conjunct.span())
            }
        }
    }

    /// `EXISTS`, or with `members` the same and their equality with the select list, which is `IN`.
    fn semi_join(&mut self, subquery: &ast::Query, members: &[Scalar]) -> Result<(), Error> {
        let select = plain_select(self.source, subquery)?;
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
        for (member, item) in members.iter().zip(outputs) {
            self.require(equal(member.clone(), item.expr), item.span)?;
        }
        self.scopes.pop();
        Ok(())
    }
}
