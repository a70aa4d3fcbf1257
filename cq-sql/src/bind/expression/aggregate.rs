//! Aggregate functions. Most are made of a few sums and counts.

use cq_syntax::{Comparison, Error, Expr, Function, Op, Type, WindowFunction};
use sqlparser::ast;

use crate::bind::binder::{Binder, Checking};
use crate::bind::expression::call::Call;
use crate::bind::expression::statistics::Statistic;
use crate::logical::aggregate_call::{AggregateCall, AggregateKind};
use crate::logical::block::{
    Item, NULL, OrderKey, Scalar, apply, compare, has_aggregate, not, number, rewrite, text,
};
use crate::types::native::Use;

/// Makes one of the basic aggregates, in a group or over a window.
pub(crate) type Basic<'t, 'a> =
    &'t mut dyn FnMut(&mut Binder<'a>, AggregateCall) -> Result<Scalar, Error>;

const NAMES: &str = "COUNT COUNT_IF SUM TOTAL AVG MIN MAX ANY_VALUE BOOL_AND BOOL_OR EVERY STRING_AGG \
                     GROUP_CONCAT LISTAGG MEDIAN PERCENTILE_CONT PERCENTILE_DISC GROUPING";

/// With several arguments, SQLite's `MIN` and `MAX` are not.
pub(crate) fn is_aggregate(call: &Call<'_>) -> bool {
    match call.name.as_str() {
        "MIN" | "MAX" => call.arguments.len() < 2,
        name => NAMES.split(' ').any(|own| own == name) || Statistic::named(name).is_some(),
    }
}

impl<'a> Binder<'a> {
    /// The constant that an expression over aggregates is where there is no row.
    pub(crate) fn without_rows(&self, expr: &Scalar) -> Result<Scalar, Error> {
        rewrite(expr, &mut |part| {
            let Expr::Aggregate(index) = part else { return Ok(None) };
            let AggregateCall { kind, ty, .. } = self.plan.aggregates[*index];
            // The NULL keeps its type, since that of a CASE or a COALESCE around it depends on it.
            let null = ty.declared().map_or(NULL, |ty| self.plan.converted(NULL, ty));
            Ok(Some(if kind == AggregateKind::Plain(Function::Count) { number("0") } else { null }))
        })
    }

    /// An aggregate of the current `SELECT`.
    pub(crate) fn aggregate(&mut self, call: &Call<'_>) -> Result<Scalar, Error> {
        if !std::mem::take(&mut self.scope().takes_aggregates) {
            let message = format!(
                "{} cannot stand here; aggregates go in the select list, HAVING and ORDER BY, and do not nest",
                call.name
            );
            return self.plan.source.refuse_at(call.span, message);
        }
        // A sub-query in the argument is joined before the groups are made.
        let late = self.open.pop().expect("the later clauses have a block of their own");
        let takes_windows = std::mem::take(&mut self.scope().takes_windows);
        let references =
            |binder: &Self| Vec::from_iter(binder.scopes.iter().map(|scope| scope.references));
        let before = references(self);
        let value = self.composed(call, &mut |own, basic| {
            let columns: Vec<_> = basic.exprs().flat_map(Expr::variables).collect();
            if basic.exprs().any(has_aggregate) {
                return own.plan.source.refuse_at(call.span, "aggregates do not nest");
            }
            // It would belong to an outer query. A sub-query's value is a column of this one, so there the names tell.
            let after = references(own);
            let names_only_outer = after != before && after.last() == before.last();
            let reads_only_outer = !columns.is_empty()
                && columns.iter().all(|col| !own.current().has(col.atom) && !late.has(col.atom));
            if names_only_outer || reads_only_outer {
                return own
                    .plan
                    .source
                    .refuse_at(call.span, "an aggregate must read some column of its own query");
            }
            own.plan.add_aggregate(basic)
        })?;
        self.scope().takes_aggregates = true;
        self.scope().takes_windows = takes_windows;
        self.open.push(late);
        Ok(value)
    }

    /// Any aggregate function, in terms of the basic ones.
    pub(crate) fn composed(
        &mut self,
        call: &Call<'_>,
        basic: Basic<'_, 'a>,
    ) -> Result<Scalar, Error> {
        // The arguments are taken apart, so they must be checked before.
        let checking = std::mem::replace(&mut self.checking, Checking::Whole);
        let columns_before = self.plan.derived_columns();
        let mut arguments: Vec<Scalar> =
            call.arguments.iter().map(|own| self.as_value(own)).collect::<Result<_, _>>()?;
        if let ("COUNT", false, [ast::Expr::Identifier(_) | ast::Expr::CompoundIdentifier(_)]) =
            (call.name.as_str(), call.distinct, &call.arguments[..])
            && self.plan.derived_columns() == columns_before + 1
        {
            arguments[0] = self.plan.only_presence(arguments[0].clone())?;
        }
        let filter = call.filter.map(|filter| self.scalar(filter)).transpose()?;
        let order_key = |key: &ast::OrderByExpr| {
            let item: Item = self.item(&key.expr)?;
            self.order_key(key, item)
        };
        let mut order: Vec<OrderKey> =
            call.order.iter().map(order_key).collect::<Result<_, _>>()?;
        self.checking = checking;

        let name = call.name.as_str();
        let span = call.span;
        let is_concat = matches!(name, "STRING_AGG" | "GROUP_CONCAT" | "LISTAGG");
        if is_concat && order.is_empty() && call.over.is_none() {
            order.clone_from(&self.scope().inherited_order);
        }
        let usage = match name {
            "MIN" | "MAX" => Use::Ordered,
            _ if call.distinct => Use::Equated,
            _ => Use::Shown,
        };
        for argument in &mut arguments {
            if usage == Use::Ordered {
                *argument = self.plan.with_collation(argument.clone());
            }
            self.plan.check_use(argument, span, usage)?;
            if !matches!(name, "COUNT" | "MIN" | "MAX" | "ANY_VALUE") {
                self.plan.check_summand(argument, span)?;
            }
        }
        if let Some(filter) = &filter {
            self.plan.check_condition(filter, span)?;
        }
        let filtered = |argument: Scalar| match &filter {
            Some(filter) => apply(Op::Case, [filter.clone(), argument, NULL]),
            None => argument,
        };
        let of = |function: Function, argument: Scalar| AggregateCall {
            distinct: call.distinct && !matches!(function, Function::Min | Function::Max),
            ..AggregateCall::plain(function, Some(filtered(argument)), span)
        };
        match (name, &arguments[..]) {
            ("COUNT", []) if filter.is_none() && !call.distinct => {
                basic(self, AggregateCall::plain(Function::Count, None, span))
            }
            ("COUNT", []) if !call.distinct => basic(self, of(Function::Count, number("1"))),
            ("COUNT", [value]) => basic(self, of(Function::Count, value.clone())),
            ("COUNT_IF", [value]) if !call.distinct => basic(
                self,
                of(Function::Count, apply(Op::Case, [value.clone(), number("1"), NULL])),
            ),
            ("SUM" | "AVG", [value]) if self.plan.type_of(value) == Type::Interval => {
                if call.distinct {
                    return self.plan.source.refuse_at(span, "distinct intervals cannot be summed");
                }
                let mut parts = Vec::new();
                for part in ["$months", "$days", "$micros"] {
                    let part = apply(self.plan.op(part), [value.clone()]);
                    parts.push(basic(self, of(Function::Sum, part))?);
                }
                let sum = Expr::Call(self.plan.op("$interval"), parts);
                if name == "SUM" {
                    return Ok(sum);
                }
                let count = basic(self, of(Function::Count, value.clone()))?;
                Ok(apply(self.plan.lenient_op("/"), [sum, count]))
            }
            // PostgreSQL's sum of bigints is a numeric, so a quotient of it keeps its fraction.
            ("SUM", [value])
                if self.plan.is_postgres()
                    && matches!(self.plan.type_of(value), Type::Integer | Type::BigInteger) =>
            {
                let sum = basic(self, of(Function::Sum, value.clone()))?;
                Ok(self.plan.converted(sum, Type::decimal(0)))
            }
            ("SUM", [value]) => basic(self, of(Function::Sum, value.clone())),
            ("AVG", [value]) if self.plan.is_postgres() && !self.plan.type_of(value).is_float() => {
                basic(self, of(Function::DecimalAvg, value.clone()))
            }
            ("AVG", [value]) => basic(self, of(Function::Avg, value.clone())),
            ("MIN" | "ANY_VALUE", [value]) => basic(self, of(Function::Min, value.clone())),
            ("MAX", [value]) => basic(self, of(Function::Max, value.clone())),
            ("TOTAL", [value]) => {
                let sum = basic(self, of(Function::Sum, value.clone()))?;
                Ok(self.plan.converted(apply(Op::Coalesce, [sum, number("0")]), Type::Float))
            }
            ("BOOL_AND" | "EVERY" | "BOOL_OR", [value]) => {
                // These count the rows that would decide them, which unlike MIN and MAX takes constant time.
                let is_or = name == "BOOL_OR";
                let decides = if is_or { not(not(value.clone())) } else { not(value.clone()) };
                let deciding =
                    basic(self, AggregateCall { distinct: false, ..of(Function::Sum, decides) })?;
                let comparison = if is_or { Comparison::Gt } else { Comparison::Eq };
                Ok(compare(deciding, comparison, number("0")))
            }
            _ if let Some(statistic) = Statistic::named(name)
                && arguments.len() == statistic.arity()
                && !call.distinct =>
            {
                self.statistic(statistic, &arguments, &mut |own, function, value| {
                    basic(own, of(function, value))
                })
            }
            (_, [value, ..]) if is_concat && self.plan.type_of(value) == Type::Bytes => {
                self.plan.source.refuse_at(span, format!("{name} takes text, and not bytes"))
            }
            (_, [value, separator @ ..]) if is_concat && separator.len() < 2 => {
                let separator =
                    separator.first().cloned().or(call.separator.map(text)).unwrap_or(text(","));
                let as_text = |value: Scalar| apply(self.plan.op("||"), [value, text("")]);
                let concatenation = AggregateCall {
                    kind: AggregateKind::Ordered(WindowFunction::Concat),
                    parameter: as_text(separator),
                    order,
                    ..of(Function::Count, as_text(value.clone()))
                };
                basic(self, concatenation)
            }
            ("MEDIAN" | "PERCENTILE_CONT" | "PERCENTILE_DISC", _) => {
                let mut percentile = self.percentile(call, &arguments, &order)?;
                percentile.argument = percentile.argument.map(filtered);
                basic(self, percentile)
            }
            ("GROUPING", [_, ..]) => {
                let mut bits = number("0");
                for argument in arguments {
                    let own = AggregateCall::plain(Function::Count, Some(argument), span);
                    let bit = basic(self, AggregateCall { kind: AggregateKind::Grouping, ..own })?;
                    bits = apply(
                        self.plan.op("+"),
                        [apply(self.plan.op("*"), [bits, number("2")]), bit],
                    );
                }
                Ok(bits)
            }
            _ => self.plan.source.refuse_at(span, format!("{name} does not take these arguments")),
        }
    }
}
