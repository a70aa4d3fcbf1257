//! `generate_series` in `FROM`, as an expression over a static table of the numbers from 0.

use cq_syntax::{Comparison, DateField, Error, ErrorKind, Op, Type};
use cq_value::ExprType;
use sqlparser::ast::{self, BinaryOperator, FunctionArg, FunctionArgExpr, TableFunctionArgs};
use sqlparser::tokenizer::Span;

use crate::block::{Item, NULL, OrderKey, QueryBlock, Scalar, apply, compare, number};
use crate::derived_table::Kind;
use crate::time::Interval;
use crate::translator::Translator;

pub(crate) const SERIES: &str = "generate_series";
const MAX_LENGTH: u32 = 1 << 20;
const USAGE: &str = "generate_series takes a constant start and end, and a step that is not zero";

fn plain(argument: &FunctionArg) -> Option<&ast::Expr> {
    let FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) = argument else { return None };
    Some(expr)
}

impl Translator<'_> {
    pub(crate) fn series(
        &mut self,
        arguments: &TableFunctionArgs,
        column: &str,
        span: Span,
    ) -> Result<QueryBlock, Error> {
        let arguments: Option<Vec<_>> = arguments.args.iter().map(plain).collect();
        let (start, stop, step) = match arguments.as_deref() {
            Some(&[start, stop]) => (start, stop, None),
            Some(&[start, stop, step]) => (start, stop, Some(step)),
            _ => return self.source.refuse_at(span, USAGE),
        };
        let start = self.scalar(start)?;
        let stop = self.scalar(stop)?;
        let interval = step.and_then(Interval::of_any);
        let step = match step.filter(|_| interval.is_none()) {
            Some(step) => self.scalar(step)?,
            None => number("1"),
        };
        let value = |own: &Self, position: Scalar| match &interval {
            Some(interval) => {
                let start = apply(Op::Cast(Type::Timestamp), [start.clone()]);
                own.shifted(start, &BinaryOperator::Plus, interval, Some(position))
            }
            None => {
                Ok(apply(Op::Add, [start.clone(), apply(Op::Multiply, [position, step.clone()])]))
            }
        };
        let holds = |left: Scalar, comparison: Comparison, right: &Scalar| {
            let test = self.program(&compare(left, comparison, right.clone())).ok()?;
            Some(test.as_constant()?.as_i64() == Some(1))
        };

        let [first, second] = [value(self, number("0"))?, value(self, number("1"))?];
        let is_constant = holds(first.clone(), Comparison::Eq, &stop).is_some();
        let within = match holds(second.clone(), Comparison::Gt, &first) {
            Some(true) if is_constant => Comparison::Le,
            _ if is_constant && holds(second, Comparison::Lt, &first) == Some(true) => {
                Comparison::Ge
            }
            _ => return self.source.refuse_at(span, USAGE),
        };
        // Added up, steps of months would lose the days that some month lacks.
        if interval.as_ref().is_some_and(|own| own.seconds().is_none()) {
            let day = apply(Op::Extract(DateField::Day), [start.clone()]);
            if holds(day, Comparison::Le, &number("28")) != Some(true)
                || !interval.as_ref().is_some_and(Interval::is_of_months)
            {
                return self.source.refuse_at(
                    span,
                    "a series of months takes whole months, from a day up to the 28th",
                );
            }
        }
        // The values only move one way, so the length is found bit by bit.
        let mut length = 0;
        for bit in (0..=MAX_LENGTH.ilog2()).rev().map(|place| 1 << place) {
            let last = value(self, number(&(length + bit - 1).to_string()))?;
            if holds(last, within, &stop) == Some(true) {
                length += bit;
            }
        }
        if length > MAX_LENGTH {
            let message = format!("a series may have {MAX_LENGTH} values; this limit is fixed");
            return Err(self.source.error(ErrorKind::Limit, span, message));
        }

        let atom = self.derive("series", Kind::Series { length }, Vec::new(), span)?;
        let position =
            self.declare_column(atom, &Item::new("position", NULL, span), ExprType::INTEGER)?;
        let outputs = vec![Item::new(column, value(self, position.clone())?, span)];
        let item = Item::new("position", position, span);
        let order = vec![OrderKey { item, descending: false, nulls_first: false }];
        Ok(QueryBlock { outputs, order, ..QueryBlock::over(atom) })
    }
}
