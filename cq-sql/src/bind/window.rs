//! Window functions. Each stands in its expression as the column of a table that does not exist. Once the
//! rest of the `SELECT` is known, that is replaced by a column of a table that computes the window.

use cq_syntax::{Error, ErrorKind, Expr, FrameUnit, Type, WindowCall, WindowFunction, find_name};
use sqlparser::ast::{self, Ident, NamedWindowExpr, WindowSpec, WindowType};
use sqlparser::tokenizer::Span;

use crate::bind::binder::{Binder, Checking};
use crate::bind::expression::aggregate::is_aggregate;
use crate::bind::expression::call::Call;
use crate::logical::aggregate_call::AggregateKind;
use crate::logical::block::{Col, Item, NULL, OrderKey, QueryBlock, Scalar, number, rewrite};
use crate::logical::derived_table::Kind;
use crate::logical::window::{PendingWindow, WHOLE};
use crate::types::native::Use;

impl Binder<'_> {
    pub(crate) fn window_call(
        &mut self,
        call: &Call<'_>,
        over: &WindowType,
    ) -> Result<Scalar, Error> {
        let span = call.span;
        if !std::mem::take(&mut self.scope().takes_windows) {
            return self.plan.source.refuse_at(
                span,
                "window functions go in the select list and ORDER BY, and do not nest",
            );
        }
        let checking = std::mem::replace(&mut self.checking, Checking::Whole);
        let spec = self.window_spec(over, 0)?;
        let partition: Vec<Item> =
            spec.partition_by.iter().map(|expr| self.item(expr)).collect::<Result<_, _>>()?;
        let key = |key: &ast::OrderByExpr| {
            self.item(&key.expr).and_then(|item| self.order_key(key, item))
        };
        let mut order: Vec<OrderKey> = spec.order_by.iter().map(key).collect::<Result<_, _>>()?;
        for item in &partition {
            self.plan.check_use(&item.expr, item.span, Use::Equated)?;
        }
        let mut frame = self.frame(&spec, &mut order, span)?;
        // Without an order all rows tie. What then goes by their sequence follows that of the sub-query.
        let goes_by_sequence = match call.name.as_str() {
            "RANK" | "DENSE_RANK" | "PERCENT_RANK" | "CUME_DIST" => false,
            "STRING_AGG" | "GROUP_CONCAT" | "LISTAGG" => true,
            _ => !is_aggregate(call) || frame.unit == FrameUnit::Rows,
        };
        if order.is_empty() && goes_by_sequence && !self.scope().has_group_by {
            order.clone_from(&self.scope().inherited_order);
            let has_current_row =
                frame.start.is_none_or(|start| start <= 0) && frame.end.is_none_or(|end| end >= 0);
            if frame.unit != FrameUnit::Rows && has_current_row {
                frame = WHOLE;
            }
        }
        let add = |own: &mut Self, function: WindowFunction, arguments: Vec<Scalar>| {
            let arguments =
                arguments.into_iter().map(|expr| Item::new("argument", expr, span)).collect();
            let call = WindowCall { function, arguments, frame };
            own.placeholder(
                PendingWindow {
                    placeholder: None,
                    partition: partition.clone(),
                    order: order.clone(),
                    call,
                },
                span,
            )
        };
        let value = if is_aggregate(call) {
            self.composed(call, &mut |own, basic| {
                let argument = basic.argument.unwrap_or(number("1"));
                match basic.kind {
                    AggregateKind::Plain(function) if !basic.distinct => {
                        add(own, WindowFunction::Aggregate(function), vec![argument])
                    }
                    AggregateKind::Ordered(function)
                        if !basic.distinct && basic.order.is_empty() =>
                    {
                        add(own, function, vec![argument, basic.parameter])
                    }
                    _ => own.plan.source.refuse_at(
                        span,
                        "over a window, an aggregate takes no DISTINCT or ORDER BY",
                    ),
                }
            })?
        } else {
            let (function, arguments) = self.window_function(call)?;
            add(self, function, arguments)?
        };
        self.scope().takes_windows = true;
        self.checking = checking;
        Ok(value)
    }

    fn window_function(&mut self, call: &Call<'_>) -> Result<(WindowFunction, Vec<Scalar>), Error> {
        use WindowFunction as W;
        let mut items: Vec<Item> =
            call.arguments.iter().map(|expr| self.item(expr)).collect::<Result<_, _>>()?;
        let function = match (call.name.as_str(), items.len()) {
            _ if call.has_clauses() => None,
            ("ROW_NUMBER", 0) => Some(W::RowNumber),
            ("RANK", 0) => Some(W::Rank),
            ("DENSE_RANK", 0) => Some(W::DenseRank),
            ("PERCENT_RANK", 0) => Some(W::PercentRank),
            ("CUME_DIST", 0) => Some(W::CumeDist),
            ("NTILE", 1) => Some(W::Ntile),
            ("LAG", 1..=3) => Some(W::Lag),
            ("LEAD", 1..=3) => Some(W::Lead),
            ("FIRST_VALUE", 1) => Some(W::FirstValue),
            ("LAST_VALUE", 1) => Some(W::LastValue),
            ("NTH_VALUE", 2) => Some(W::NthValue),
            _ => None,
        };
        let Some(function) = function else {
            return self.plan.source.refuse_at(
                call.span,
                format!("{} is no window function, or does not take these arguments", call.name),
            );
        };
        if matches!(function, W::Lag | W::Lead) {
            let absent = [number("1"), NULL].map(|expr| Item::new("", expr, call.span));
            items.extend_from_slice(&absent[items.len() - 1..]);
            let mut values = [items[0].clone(), items[2].clone()];
            self.plan.unify(&mut values)?;
            self.plan.respell_alike(&mut values)?;
            [items[0], items[2]] = values;
        }
        let count = if function == W::Ntile { 0 } else { 1 };
        if let Some(item) = items.get_mut(count) {
            item.expr = self.plan.converted(item.expr.clone(), Type::Integer);
        }
        Ok((function, items.into_iter().map(|item| item.expr).collect()))
    }

    /// The window, with what it takes over from those that it names.
    fn window_spec(&self, over: &WindowType, depth: usize) -> Result<WindowSpec, Error> {
        let named = |name: &Ident| {
            let all = &self.scopes[self.scopes.len() - 1].named_windows;
            let found = find_name(all.iter().map(|own| &own.0.value), &name.value)
                .filter(|_| depth <= all.len());
            let unknown = || {
                self.plan.source.error(
                    ErrorKind::Name,
                    name.span,
                    format!("there is no window {}", name.value),
                )
            };
            let over = match all[found.ok_or_else(unknown)?].1.clone() {
                NamedWindowExpr::NamedWindow(name) => WindowType::NamedWindow(name),
                NamedWindowExpr::WindowSpec(spec) => WindowType::WindowSpec(spec),
            };
            self.window_spec(&over, depth + 1)
        };
        let mut spec = match over {
            WindowType::NamedWindow(name) => return named(name),
            WindowType::WindowSpec(spec) => spec.clone(),
        };
        if let Some(name) = spec.window_name.take() {
            let base = named(&name)?;
            spec.partition_by.splice(0..0, base.partition_by);
            spec.order_by.splice(0..0, base.order_by);
            spec.window_frame = spec.window_frame.or(base.window_frame);
        }
        Ok(spec)
    }

    fn placeholder(&mut self, mut window: PendingWindow, span: Span) -> Result<Scalar, Error> {
        let atom = self.plan.derive("window", Kind::Unit, Vec::new(), span)?;
        window.placeholder = Some(atom);
        let value = self.plan.declare_call(atom, "value", &window.call, span)?;
        self.scope().windows.push(window);
        Ok(value)
    }

    /// Puts a table for each distinct window under a block that is not grouped.
    pub(crate) fn apply_windows(
        &mut self,
        mut block: QueryBlock,
        mut pending: Vec<PendingWindow>,
        span: Span,
    ) -> Result<QueryBlock, Error> {
        while let Some(first) = pending.first().cloned() {
            let calls = Vec::from_iter(pending.extract_if(.., |own| own.has_window_of(&first)));
            let join = block.join();
            let atom = self.plan.window_table(join.clone(), &calls, span)?;
            for item in
                block.results_mut().chain(pending.iter_mut().flat_map(PendingWindow::items_mut))
            {
                item.expr = rewrite(&item.expr, &mut |expr| {
                    let columns = expr.variables();
                    if !columns.is_empty() && columns.iter().all(|col| join.has(col.atom)) {
                        return self.plan.export(atom, &item.with(expr.clone())).map(Some);
                    }
                    let Expr::Variable(col) = expr else { return Ok(None) };
                    let call = calls.iter().position(|call| call.placeholder == Some(col.atom));
                    Ok(call.map(|column| Expr::Variable(Col { atom, column })))
                })?;
            }
            block = block.moved_onto(QueryBlock::over(atom));
        }
        Ok(block)
    }
}
