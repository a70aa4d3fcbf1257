//! `generate_series` in `FROM`, as an expression over a static table of the numbers from 0.

use cq_syntax::{Comparison, Error, ErrorKind, Op, Type, Zone};
use sqlparser::ast::{self, FunctionArg, FunctionArgExpr, TableFunctionArgs};
use sqlparser::tokenizer::Span;

use crate::bind::binder::Binder;
use crate::logical::block::{
    Item, NULL, OrderKey, QueryBlock, Scalar, apply, compare, equal, number, text,
};
use crate::logical::derived_table::Kind;

pub(crate) const SERIES: &str = "generate_series";
const MAX_LENGTH: u32 = 1 << 20;
const USAGE: &str = "generate_series takes a constant start and end, and a step that is not zero";

fn plain(argument: &FunctionArg) -> Option<&ast::Expr> {
    let FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) = argument else { return None };
    Some(expr)
}

impl Binder<'_> {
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
            _ => return self.plan.source.refuse_at(span, USAGE),
        };
        let mut start = self.scalar(start)?;
        let stop = self.scalar(stop)?;
        let interval = step.map(|step| self.constant_interval(step)).transpose()?.flatten();
        let mut step = step.map_or(Ok(number("1")), |step| self.scalar(step))?;
        let types = [&start, &stop].map(|end| self.plan.type_of(end));
        // PostgreSQL makes instants of dates.
        let is_zoned = types.iter().any(|ty| matches!(ty, Type::Instant(_)))
            || self.plan.is_postgres() && !types.contains(&Type::Timestamp);
        let zone = if is_zoned { self.plan.schema.session.zone } else { Zone::UTC };
        if interval.is_some() {
            start = self
                .plan
                .converted(start, if is_zoned { Type::Instant(zone) } else { Type::Timestamp });
            step = self.plan.converted(step, Type::Interval);
        }
        // The positions have the narrowest type, so that they widen nothing.
        let value = |own: &Self, position: Scalar| {
            apply(
                own.plan.op("+"),
                [start.clone(), apply(own.plan.op("*"), [position, step.clone()])],
            )
        };
        let holds = |left: Scalar, comparison: Comparison, right: &Scalar| {
            let test = self.plan.program(&compare(left, comparison, right.clone())).ok()?;
            Some(test.as_constant()?.as_i64() == Some(1))
        };

        let [first, second] = [value(self, number("0")), value(self, number("1"))];
        // An infinite step makes NaN of the first value.
        let is_constant = holds(first.clone(), Comparison::Eq, &stop).is_some()
            && holds(first.clone(), Comparison::Eq, &start) == Some(true);
        let within = match holds(second.clone(), Comparison::Gt, &first) {
            Some(true) if is_constant => Comparison::Le,
            _ if is_constant && holds(second, Comparison::Lt, &first) == Some(true) => {
                Comparison::Ge
            }
            _ => return self.plan.source.refuse_at(span, USAGE),
        };
        // Added up, steps of months would lose the days that some month lacks.
        if let Some(interval) = interval {
            if zone != Zone::UTC && interval.days != 0 && interval.micros != 0 {
                return self.plan.source.refuse_at(
                    span,
                    "in a time zone, a series steps by whole days, or else by a time",
                );
            }
            let day = apply(self.plan.lenient_op("extract"), [text("day"), start.clone()]);
            let is_of_months = interval.days == 0 && interval.micros == 0;
            if interval.months != 0
                && (!is_of_months || holds(day, Comparison::Le, &number("28")) != Some(true))
            {
                return self.plan.source.refuse_at(
                    span,
                    "a series of months takes whole months, from a day up to the 28th",
                );
            }
        }
        // The values only move one way, so the length is found bit by bit.
        let mut length = 0;
        for bit in (0..=MAX_LENGTH.ilog2()).rev().map(|place| 1 << place) {
            let last = value(self, number(&(length + bit - 1).to_string()));
            if holds(last, within, &stop) == Some(true) {
                length += bit;
            }
        }
        if length > MAX_LENGTH {
            let message = format!("a series may have {MAX_LENGTH} values; this limit is fixed");
            return Err(self.plan.source.error(ErrorKind::Limit, span, message));
        }

        let atom = self.plan.derive("series", Kind::Series { length }, Vec::new(), span)?;
        let position = self.plan.declare_column(
            atom,
            &Item::new("position", NULL, span),
            Type::SmallInteger,
        )?;
        let mut shown = value(self, position.clone());
        if zone != Zone::UTC && interval.is_some_and(|interval| interval.micros == 0) {
            // PostgreSQL adds up the steps, so an hour that the clocks skip would move all later values.
            let [own, first] =
                [&shown, &start].map(|moment| self.plan.converted(moment.clone(), Type::Time));
            let keeps_time = self
                .plan
                .program(&equal(own, first))
                .map_err(|cause| self.plan.type_error(span, cause))?;
            if !(0..length)
                .all(|position| keeps_time.holds(&|_| position.into()).is_ok_and(|holds| holds))
            {
                return self
                    .plan
                    .source
                    .refuse_at(span, "this series meets a time that the clocks of the zone skip");
            }
        } else if self.plan.is_postgres()
            && interval.is_none()
            && self.plan.type_of(&shown) != self.plan.type_of(&start)
            && !self.plan.type_of(&shown).is_integer()
        {
            // The first value has only its own places.
            self.plan.coerce_alike(vec![&mut start, &mut shown]);
            shown = apply(Op::Case, [equal(position.clone(), number("0")), start, shown]);
        }
        let outputs = vec![Item::new(column, shown, span)];
        let item = Item::new("position", position, span);
        let order = vec![OrderKey { item, descending: false, nulls_first: false }];
        Ok(QueryBlock { outputs, order, ..QueryBlock::over(atom) })
    }
}
