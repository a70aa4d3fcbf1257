//! Sub-queries in expressions. Each becomes a table that the current block joins, with one row for each
//! of its own, and the expression reads that row.

use cq_syntax::{Comparison, Error, ErrorKind, Expr, Function, Op};
use sqlparser::ast::{self, Spanned};
use sqlparser::tokenizer::Span;

use crate::bind::binder::Binder;
use crate::logical::aggregate_call::AggregateCall;
use crate::logical::block::{Col, Condition, Item, NULL, QueryBlock, Scalar, apply, not, number};

pub(crate) const NAME: &str = "subquery";

impl Binder<'_> {
    /// A sub-query whose rows need only exist, as a plain block.
    pub(crate) fn rows_of(&mut self, query: &ast::Query) -> Result<QueryBlock, Error> {
        let mut block = self.query(query)?;
        block.distinct &= block.is_limited();
        self.plain(NAME, block, query.span())
    }

    /// The same, for a comparison with this many values.
    pub(crate) fn compared_rows(
        &mut self,
        query: &ast::Query,
        values: usize,
    ) -> Result<QueryBlock, Error> {
        let block = self.rows_of(query)?;
        if block.outputs.len() != values {
            let message = format!(
                "this sub-query gives {} columns, and must give {values}",
                block.outputs.len()
            );
            return Err(self.plan.source.error(ErrorKind::Conflict, query.span(), message));
        }
        Ok(block)
    }

    /// The conditions under which a row of the block compares so with these values.
    pub(crate) fn comparisons(
        &self,
        values: &[Scalar],
        comparison: Comparison,
        block: &QueryBlock,
    ) -> Result<Vec<Condition>, Error> {
        let condition = |(value, item): (&Scalar, &Item)| {
            let expr = self.plan.comparison(value.clone(), comparison, item.expr.clone());
            self.plan.check_condition(&expr, item.span)?;
            Ok(Condition::new(expr, item.span))
        };
        values.iter().zip(&block.outputs).map(condition).collect()
    }

    /// Requires that a plain block has a row.
    pub(crate) fn require_row(&mut self, mut block: QueryBlock, span: Span) -> Result<(), Error> {
        self.plan.localise(&mut block);
        if block.conditions.iter().any(Condition::is_residual) {
            let exists = self.exists(block, span)?;
            return self.require(exists, span);
        }
        for member in &mut block.members {
            member.existential = true;
        }
        self.current().merge(block);
        Ok(())
    }

    /// 1 if a plain block has a row, and else 0.
    pub(crate) fn exists(&mut self, block: QueryBlock, span: Span) -> Result<Scalar, Error> {
        if let Some(found) = self.exists_by_aggregates(&block, span)? {
            return Ok(found);
        }
        let padded = self.pad(NAME, QueryBlock { distinct: true, ..block.join() }, span)?;
        let found = self.plan.export_or(
            padded.members[0].atom,
            &Item::new("found", number("1"), span),
            number("0"),
        )?;
        self.current().merge(padded);
        Ok(found)
    }

    fn exists_where(
        &mut self,
        block: &QueryBlock,
        conditions: Vec<Condition>,
        span: Span,
    ) -> Result<Scalar, Error> {
        let mut block = block.join();
        block.conditions.extend(conditions);
        self.exists(block, span)
    }

    /// Whether some row compares so with these values, and then the ways in which that may be unknown.
    /// Each is 0 or 1, and lies within one table.
    pub(crate) fn any_tests(
        &mut self,
        values: &[Scalar],
        comparison: Comparison,
        block: &QueryBlock,
        span: Span,
    ) -> Result<Vec<Scalar>, Error> {
        let conditions = self.comparisons(values, comparison, block)?;
        let is_null = |expr: &Scalar| apply(Op::IsNull, [expr.clone()]);
        let unknown = match (values, &block.outputs[..]) {
            ([value], [item]) => {
                let sides =
                    [&item.expr, value].into_iter().filter(|side| !self.is_never_null(side));
                sides.map(is_null).collect()
            }
            _ => vec![is_null(&Expr::Call(
                Op::And,
                conditions.iter().map(|own| own.expr.clone()).collect(),
            ))],
        };
        let mut tests = vec![self.exists_where(block, conditions, span)?];
        for expr in unknown {
            tests.push(self.exists_where(block, vec![Condition::new(expr, span)], span)?);
        }
        Ok(tests)
    }

    /// `NOT NULL` is not enforced, so only a constant is known.
    fn is_never_null(&self, expr: &Scalar) -> bool {
        self.plan
            .program(expr)
            .is_ok_and(|program| program.as_constant().is_some_and(|value| !value.is_null()))
    }

    /// `IN` or `ANY`, in three-valued logic.
    pub(crate) fn any(
        &mut self,
        values: &[Scalar],
        comparison: Comparison,
        query: &ast::Query,
    ) -> Result<Scalar, Error> {
        let block = self.compared_rows(query, values.len())?;
        let mut tests = self.any_tests(values, comparison, &block, query.span())?.into_iter();
        let holds = tests.next().into_iter().flat_map(|test| [test, number("1")]);
        let branches = holds.chain(tests.flat_map(|test| [test, NULL]));
        Ok(Expr::Call(Op::Case, branches.chain([number("0")]).collect()))
    }

    /// `ALL` holds unless the opposite holds for some row.
    pub(crate) fn all_rows(
        &mut self,
        values: &[Scalar],
        comparison: Comparison,
        query: &ast::Query,
    ) -> Result<Scalar, Error> {
        let opposite = match comparison {
            Comparison::Eq => Comparison::Ne,
            Comparison::Ne => Comparison::Eq,
            Comparison::Lt => Comparison::Ge,
            Comparison::Le => Comparison::Gt,
            Comparison::Gt => Comparison::Le,
            Comparison::Ge => Comparison::Lt,
        };
        self.any(values, opposite, query).map(not)
    }

    /// The value of a sub-query: NULL without a row. Several are an error in PostgreSQL, and else give the least.
    pub(crate) fn value(&mut self, query: &ast::Query) -> Result<Scalar, Error> {
        let mut block = self.query(query)?;
        let span = query.span();
        if block.outputs.len() != 1 {
            let message =
                format!("this sub-query gives {} columns, and a value is one", block.outputs.len());
            return Err(self.plan.source.error(ErrorKind::Conflict, span, message));
        }
        if !block.is_total() {
            // Of several rows in an order, the first counts, as in SQLite.
            if !block.order.is_empty() && !self.plan.is_postgres() {
                block.limit = Some(block.limit.map_or(1, |limit| limit.min(1)));
            }
            let may_have_several =
                self.plan.is_postgres() && block.limit.is_none_or(|limit| limit > 1);
            let rows = self.plain(NAME, block, span)?;
            let item = rows.outputs[0].clone();
            let is_own = item.expr.variables().iter().all(|col| rows.has(col.atom));
            if is_own && self.is_lookup(&rows) {
                let padded = self.pad(NAME, rows.join(), span)?;
                let value = self.plan.export(padded.members[0].atom, &item)?;
                self.current().merge(padded);
                return Ok(value);
            }
            let mut least = self.plan.add_aggregate(AggregateCall::plain(
                Function::Min,
                Some(item.expr.clone()),
                span,
            ))?;
            if may_have_several {
                let count =
                    self.plan.add_aggregate(AggregateCall::plain(Function::Count, None, span))?;
                least =
                    apply(Op::Case, [apply(self.plan.op("$has_one_row"), [count]), least, NULL]);
            }
            block = QueryBlock {
                groups: Some(Vec::new()),
                outputs: vec![item.with(least)],
                ..rows.join()
            };
        }
        // A row that HAVING rejects must not take the outer row with it.
        let is_cut = block.offset > 0 || block.limit == Some(0);
        let having = block.having.take().map(|having| having.expr);
        if let Some(having) = if is_cut { Some(number("0")) } else { having } {
            block.outputs[0].expr = apply(Op::Case, [having, block.outputs[0].expr.clone(), NULL]);
        }
        block.offset = 0;
        block.limit = None;
        let mut padded = self.padded_total(NAME, block, span)?;
        let value = padded.outputs.remove(0).expr;
        self.current().merge(padded);
        Ok(value)
    }

    /// Whether a block finds the row of one table by its primary key, from outer values of its types.
    fn is_lookup(&self, block: &QueryBlock) -> bool {
        let [member] = block.members[..] else { return false };
        let table = self.plan.table(member.atom);
        let is_given = |name: &String| {
            let column = table.columns.iter().position(|column| column.name() == name);
            let key = column.map(|column| Expr::Variable(Col { atom: member.atom, column }));
            let sides = block.conditions.iter().filter_map(Condition::sides);
            sides.flat_map(|[left, right]| [[left, right], [right, left]]).any(|[own, other]| {
                Some(own) == key.as_ref()
                    && self.plan.type_of(own) == self.plan.type_of(other)
                    && other.variables().iter().all(|col| col.atom != member.atom)
            })
        };
        !table.key.is_empty() && table.key.iter().all(is_given)
    }
}
