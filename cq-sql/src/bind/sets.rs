//! Set operations, and `VALUES`.

use cq_syntax::{
    Comparison, Error, ErrorKind, Expr, Function, Op, Type, WindowCall, WindowFunction,
};
use sqlparser::ast::{self, SetExpr, SetOperator, SetQuantifier, Spanned};
use sqlparser::keywords::Keyword;
use sqlparser::tokenizer::Span;

use crate::bind::binder::Binder;
use crate::bind::scope::Scope;
use crate::logical::aggregate_call::AggregateCall;
use crate::logical::block::{Col, Item, QueryBlock, Scalar, apply, compare, number};
use crate::logical::derived_table::Kind;
use crate::logical::window::PendingWindow;
use crate::logical::window::WHOLE;
use crate::types::native::Use;

impl Binder<'_> {
    pub(crate) fn set_expr(&mut self, body: &SetExpr) -> Result<QueryBlock, Error> {
        if let Some(regrouped) = self.left_to_right(body) {
            return self.set_expr(&regrouped);
        }
        match body {
            SetExpr::Select(select) => self.select(select, None),
            SetExpr::Query(query) => self.query(query),
            SetExpr::Values(values) => {
                let rows = values.rows.iter().map(|row| self.values_row(&row.content, body.span()));
                let blocks = rows.collect::<Result<_, _>>()?;
                self.union(blocks, Use::Shown, body.span())
            }
            SetExpr::SetOperation { left, op, set_quantifier, right } => {
                let keywords =
                    [Keyword::UNION, Keyword::INTERSECT, Keyword::EXCEPT, Keyword::MINUS];
                let span = self
                    .plan
                    .source
                    .next_keyword(&keywords, self.plan.source.led_by(&keywords, right.span()));
                match (op, set_quantifier) {
                    (SetOperator::Union, SetQuantifier::All) => {
                        let blocks = self.united(body)?;
                        self.union(blocks, Use::Shown, span)
                    }
                    (_, SetQuantifier::None | SetQuantifier::Distinct | SetQuantifier::All) => {
                        let blocks = vec![self.set_expr(left)?, self.set_expr(right)?];
                        self.set_operation(*op, *set_quantifier, blocks, span)
                    }
                    _ => self
                        .plan
                        .source
                        .refuse_at(span, format!("{op} {set_quantifier} is not supported")),
                }
            }
            other => self.plan.source.refuse(other, "only SELECT and VALUES can be maintained"),
        }
    }

    /// The parser lets `INTERSECT` bind tighter, where SQLite goes from left to right. `None` if that makes no difference.
    fn left_to_right(&self, body: &SetExpr) -> Option<SetExpr> {
        // Brackets make a query of their own, so only precedence puts an operation on the right.
        let SetExpr::SetOperation { left, op, set_quantifier, right } = body else { return None };
        if self.plan.is_postgres() || !matches!(**right, SetExpr::SetOperation { .. }) {
            return None;
        }
        let mut regrouped = (**right).clone();
        if let SetExpr::SetOperation { left: middle, .. } = &mut regrouped {
            **middle = SetExpr::SetOperation {
                left: left.clone(),
                op: *op,
                set_quantifier: *set_quantifier,
                right: middle.clone(),
            };
        }
        Some(regrouped)
    }

    /// The blocks of a chain of `UNION ALL`.
    fn united(&mut self, body: &SetExpr) -> Result<Vec<QueryBlock>, Error> {
        match body {
            SetExpr::SetOperation {
                left,
                op: SetOperator::Union,
                set_quantifier: SetQuantifier::All,
                right,
            } if self.left_to_right(body).is_none() => {
                let mut blocks = self.united(left)?;
                blocks.extend(self.united(right)?);
                Ok(blocks)
            }
            _ => Ok(vec![self.set_expr(body)?]),
        }
    }

    fn values_row(&mut self, row: &[ast::Expr], span: Span) -> Result<QueryBlock, Error> {
        let one_row = self.plan.one_row(span)?;
        self.scopes.push(Scope::default());
        let (block, outputs) = self.within(one_row, |own| {
            let item = |(position, expr): (usize, &ast::Expr)| {
                Ok(Item::new(&format!("column{}", position + 1), own.as_value(expr)?, expr.span()))
            };
            row.iter().enumerate().map(item).collect()
        })?;
        self.scopes.pop();
        Ok(QueryBlock { outputs, ..block })
    }

    /// All rows of all blocks, under the names of the first.
    fn union(
        &mut self,
        mut blocks: Vec<QueryBlock>,
        usage: Use,
        span: Span,
    ) -> Result<QueryBlock, Error> {
        let first = blocks.first().map(|block| block.outputs.clone()).unwrap_or_default();
        if let Some(other) = blocks.iter().find(|block| block.outputs.len() != first.len()) {
            let message = format!(
                "one side has {} columns, and another has {}",
                first.len(),
                other.outputs.len()
            );
            return Err(self.plan.source.error(ErrorKind::Conflict, span, message));
        }
        for column in 0..first.len() {
            let values = blocks.iter_mut().map(|own| &mut own.outputs[column].expr);
            self.type_cells(&mut Vec::from_iter(values), usage);
        }
        let atom = self.plan.derive("union", Kind::Union, blocks, span)?;
        let outputs = first
            .iter()
            .zip(self.plan.items_of(atom, span)?)
            .map(|(named, own)| named.with(own.expr));
        Ok(QueryBlock { outputs: outputs.collect(), ..QueryBlock::over(atom) })
    }

    /// Gives equal values of a union's column one form. Cells without a type are read as a column beside them is
    /// declared, as in a join, and as numbers if they are compared with fractions. Else those are spelled as cells.
    fn type_cells(&self, values: &mut [&mut Scalar], usage: Use) {
        let columns = values.iter().filter(|own| matches!(own, Expr::Variable(_)));
        let mut types = columns.filter_map(|own| self.plan.type_of(own).declared());
        let is_fraction = |ty: Type| ty.is_numeric() && !ty.is_integer();
        let compares_fractions =
            usage == Use::Equated && values.iter().any(|own| is_fraction(self.plan.type_of(own)));
        let declared = types.find(|ty| !ty.is_text());
        let declared = declared.or(compares_fractions.then_some(Type::Numeric));
        if values.iter().all(|own| self.plan.type_of(own) != Type::Cell) {
            return;
        }
        for value in values {
            let own = self.plan.type_of(value);
            let ty = match declared {
                Some(Type::Decimal { .. }) if own == Type::Cell => Type::Numeric,
                Some(ty) if own == Type::Cell => ty,
                None if is_fraction(own) => Type::Text,
                _ => continue,
            };
            **value = apply(Op::Store(ty), [value.clone()]);
        }
    }

    /// `INTERSECT` and `EXCEPT` mark each row with its side, and count the sides of each distinct row.
    fn set_operation(
        &mut self,
        op: SetOperator,
        quantifier: SetQuantifier,
        blocks: Vec<QueryBlock>,
        span: Span,
    ) -> Result<QueryBlock, Error> {
        let mut block = match op {
            SetOperator::Union => {
                QueryBlock { distinct: true, ..self.union(blocks, Use::Equated, span)? }
            }
            _ => {
                let mut marked = Vec::new();
                for (mut block, side) in blocks.into_iter().zip(["0", "1"]) {
                    block.outputs.push(Item::new("side", number(side), span));
                    marked.push(block);
                }
                self.union(marked, Use::Equated, span)?
            }
        };
        for item in &block.outputs {
            self.plan.check_use(&item.expr, item.span, Use::Equated)?;
        }
        if op == SetOperator::Union {
            return Ok(block);
        }
        let mut copy = None;
        if quantifier == SetQuantifier::All {
            // Numbered within their side, the copies of a row are distinct rows.
            let numbering = PendingWindow {
                placeholder: None,
                partition: block.outputs.clone(),
                order: Vec::new(),
                call: WindowCall {
                    function: WindowFunction::RowNumber,
                    arguments: Vec::new(),
                    frame: WHOLE,
                },
            };
            let atom = self.plan.window_table(block.join(), &[numbering], span)?;
            for item in &mut block.outputs {
                item.expr = self.plan.export(atom, item)?;
            }
            block = block.moved_onto(QueryBlock::over(atom));
            copy = Some(Item::new("copy", Expr::Variable(Col { atom, column: 0 }), span));
        }
        let side = block.outputs.pop().map(|side| side.expr);
        let right = self.plan.add_aggregate(AggregateCall::plain(Function::Sum, side, span))?;
        let all = self.plan.add_aggregate(AggregateCall::plain(Function::Count, None, span))?;
        let having = match op {
            SetOperator::Intersect => {
                let has_left = compare(right.clone(), Comparison::Lt, all);
                apply(Op::And, [has_left, compare(right, Comparison::Gt, number("0"))])
            }
            _ => compare(right, Comparison::Eq, number("0")),
        };
        Ok(QueryBlock {
            groups: Some(block.outputs.iter().cloned().chain(copy).collect()),
            having: Some(Item::new("", having, span)),
            ..block
        })
    }
}
