//! Scalar expressions, reduced to the evaluator's few operators.

use cq_syntax::{Comparison, Error, ErrorKind, Expr, Literal, Op, Type};
use sqlparser::ast::{
    self, CastKind, CeilFloorKind, DateTimeField, InTarget, Spanned, TrimWhereField, UnaryOperator,
    Value,
};

use crate::bind::binder::{Binder, Checking};
use crate::bind::expression::aggregate::is_aggregate;
use crate::bind::expression::call::Call;
use crate::bind::expression::collation::Collation;
use crate::bind::expression::operator::{Like, not_if};
use crate::logical::block::{NULL, Scalar, apply, not, number, text};
use crate::types::native::peers;

/// The most levels and nodes in an expression, once `BETWEEN` and the like are written out.
const MAX_DEPTH: usize = 256;
const MAX_NODES: usize = 1_000_000;

/// Its depth and its number of nodes.
fn size(expr: &Scalar) -> (usize, usize) {
    let Expr::Call(_, arguments) = expr else { return (1, 1) };
    arguments
        .iter()
        .map(size)
        .fold((1, 1), |(depth, nodes), (below, more)| (depth.max(below + 1), nodes + more))
}

impl Binder<'_> {
    /// Translates an expression, and checks its types.
    pub(crate) fn scalar(&mut self, expr: &ast::Expr) -> Result<Scalar, Error> {
        if self.checking == Checking::Whole {
            self.checking = Checking::Later;
            let mut outcome = self.scalar(expr);
            if outcome.as_ref().is_ok_and(|scalar| self.plan.program(scalar).is_err()) {
                self.checking = Checking::Parts;
                outcome = self.scalar(expr);
            }
            self.checking = Checking::Whole;
            let mut scalar = outcome?;
            self.plan.respell(&mut scalar, expr.span())?;
            return Ok(scalar);
        }
        // A long chain of operators is refused on the way down, before it can fill the stack.
        if self.depth > 4 * MAX_DEPTH {
            return Err(self.too_large(expr));
        }
        self.depth += 1;
        let outcome = self.translate(expr);
        self.depth -= 1;
        let mut scalar = outcome?;
        if let Expr::Call(op @ (Op::Case | Op::Coalesce), operands) = &mut scalar {
            let positions = Vec::from_iter(peers(*op, operands.len()));
            let values = operands.iter_mut().enumerate().filter(|(at, _)| positions.contains(at));
            let mut values = Vec::from_iter(values.map(|(_, value)| value));
            // To PostgreSQL, `ELSE` comes first.
            values.rotate_right(usize::from(*op == Op::Case));
            self.plan.coerce_alike(values);
        }
        let (depth, nodes) = size(&scalar);
        if depth > MAX_DEPTH || nodes > MAX_NODES {
            return Err(self.too_large(expr));
        }
        if self.checking == Checking::Parts {
            // The parser gives REGEXP no place.
            let place = if let ast::Expr::RLike { pattern, .. } = expr { pattern } else { expr };
            self.plan
                .program(&scalar)
                .map_err(|cause| self.plan.type_error(place.span(), cause))?;
        }
        Ok(scalar)
    }

    fn too_large(&self, expr: &ast::Expr) -> Error {
        let message = format!(
            "an expression may be {MAX_DEPTH} operators deep and have {MAX_NODES} parts; these limits are fixed"
        );
        self.plan.source.error(ErrorKind::Limit, expr.span(), message)
    }

    /// An operand of a comparison. There `TRUE` is a truth value and not just 1, so that a column
    /// without a type may spell it `true`.
    pub(crate) fn compared(&mut self, expr: &ast::Expr) -> Result<Scalar, Error> {
        let scalar = self.scalar(expr)?;
        let is_truth =
            matches!(expr, ast::Expr::Value(value) if matches!(value.value, Value::Boolean(_)));
        Ok(if is_truth { self.plan.converted(scalar, Type::Boolean) } else { scalar })
    }

    pub(crate) fn all<'e>(
        &mut self,
        op: Op,
        operands: impl IntoIterator<Item = &'e ast::Expr>,
    ) -> Result<Scalar, Error> {
        if !matches!(op, Op::Compare(_) | Op::In) {
            let operands = operands.into_iter().map(|operand| self.scalar(operand));
            return Ok(Expr::Call(op, operands.collect::<Result<_, _>>()?));
        }
        let operands = operands.into_iter().map(|operand| self.collated(operand));
        let operands: Vec<_> = operands.collect::<Result<_, _>>()?;
        // The first collation holds for all operands.
        let collation = operands.iter().find_map(|&(_, collation)| collation);
        let mut keys = Vec::new();
        for (operand, _) in operands {
            let value = self.compared(operand)?;
            keys.push(match collation {
                Some(_) => self.collation_key(collation, value, operand.span())?,
                None => value,
            });
        }
        self.plan.coerce_compared(op, &mut keys);
        Ok(Expr::Call(op, keys))
    }

    fn translate(&mut self, expr: &ast::Expr) -> Result<Scalar, Error> {
        use ast::Expr as E;
        let source = self.plan.source;
        Ok(match expr {
            E::Identifier(name) => self.resolve(std::slice::from_ref(name))?,
            E::CompoundIdentifier(parts) => self.resolve(parts)?,
            E::Nested(inner) | E::UnaryOp { op: UnaryOperator::Plus, expr: inner } => {
                self.scalar(inner)?
            }
            E::Collate { .. }
                if let (inner, collation) = self.collated(expr)?
                    && collation != Some(Collation::NoCase) =>
            {
                let value = self.scalar(inner)?;
                self.collation_key(collation, value, inner.span())?
            }
            E::Value(value) => self.literal(value)?,
            // Unlike a cast to it, such a constant has any length.
            E::TypedString(typed)
                if matches!(
                    typed.data_type,
                    ast::DataType::Char(None) | ast::DataType::Character(None)
                ) =>
            {
                self.plan.converted(self.literal(&typed.value)?, cq_syntax::Type::Char)
            }
            E::TypedString(typed) => {
                self.cast(self.literal(&typed.value)?, &typed.data_type, expr)?
            }
            E::Cast {
                kind: CastKind::Cast | CastKind::DoubleColon,
                expr: operand,
                data_type,
                format: None,
            } => {
                let operand = self.as_value(operand)?;
                self.cast(operand, data_type, expr)?
            }
            E::UnaryOp { op: UnaryOperator::Minus, expr } => {
                self.all(self.plan.op("-"), [&**expr])?
            }
            E::UnaryOp { op: UnaryOperator::Not, expr } => self.all(Op::Not, [&**expr])?,
            E::UnaryOp { op: UnaryOperator::BitwiseNot, expr } => {
                apply(self.plan.op("~"), [self.scalar(expr)?])
            }
            E::BinaryOp { left, op, right } => self.binary(expr, left, op, right)?,
            E::IsNull(inner) | E::IsNotNull(inner) => {
                not_if(matches!(expr, E::IsNotNull(_)), self.all(Op::IsNull, [&**inner])?)
            }
            E::IsTrue(inner) | E::IsNotTrue(inner) | E::IsFalse(inner) | E::IsNotFalse(inner) => {
                let holds =
                    not_if(matches!(expr, E::IsFalse(_) | E::IsNotFalse(_)), self.scalar(inner)?);
                not_if(
                    matches!(expr, E::IsNotTrue(_) | E::IsNotFalse(_)),
                    apply(Op::Case, [holds, number("1"), number("0")]),
                )
            }
            E::IsDistinctFrom(a, b) => not(self.is_not_distinct(a, b)?),
            E::IsNotDistinctFrom(a, b) => self.is_not_distinct(a, b)?,
            E::Between { expr, negated, low, high } => {
                let sides = [
                    self.all(Op::Compare(Comparison::Ge), [&**expr, low])?,
                    self.all(Op::Compare(Comparison::Le), [&**expr, high])?,
                ];
                not_if(*negated, apply(Op::And, sides))
            }
            E::In { expr, target: InTarget::List(list), negated, .. }
                if matches!(**expr, E::Tuple(_)) =>
            {
                let each = list.iter().map(|row| self.compare_rows(expr, Comparison::Eq, row));
                not_if(*negated, Expr::Call(Op::Or, each.collect::<Result<_, _>>()?))
            }
            E::In { expr, target: InTarget::List(list), negated, .. } => {
                not_if(*negated, self.all(Op::In, [&**expr].into_iter().chain(list))?)
            }
            E::Like { negated, any: false, expr: operand, pattern, escape_char } => not_if(
                *negated,
                self.like([operand, pattern], escape_char.as_deref(), Like::Plain)?,
            ),
            E::ILike { negated, any: false, expr: operand, pattern, escape_char } => not_if(
                *negated,
                self.like([operand, pattern], escape_char.as_deref(), Like::AnyCase)?,
            ),
            E::SimilarTo { negated, expr, pattern, escape_char: None } => not_if(
                *negated,
                apply(self.plan.op("$similar"), self.text_and_pattern([expr, pattern])?),
            ),
            E::RLike { negated, expr, pattern, .. } => {
                not_if(*negated, self.all(self.plan.op("regexp_like"), [&**expr, pattern])?)
            }
            E::Case { operand, conditions, else_result, .. } => {
                let mut arguments = Vec::new();
                for branch in conditions {
                    let condition = match operand {
                        Some(operand) => {
                            self.all(Op::Compare(Comparison::Eq), [&**operand, &branch.condition])?
                        }
                        None => self.scalar(&branch.condition)?,
                    };
                    arguments.extend([condition, self.as_value(&branch.result)?]);
                }
                arguments
                    .push(else_result.as_ref().map_or(Ok(NULL), |default| self.as_value(default))?);
                Expr::Call(Op::Case, arguments)
            }
            E::Interval(interval) => self.interval(interval)?,
            E::AtTimeZone { timestamp, time_zone } => {
                self.all(self.plan.op("timezone"), [&**time_zone, timestamp])?
            }
            E::Extract { field, expr: moment, .. } => apply(
                self.plan.op("extract"),
                [text(field.to_string().trim_matches('\'')), self.scalar(moment)?],
            ),
            E::Substring {
                expr: whole,
                substring_from: Some(from),
                substring_for,
                shorthand,
                ..
            } => self.spelled_out(
                if *shorthand { "SUBSTR" } else { "SUBSTRING" },
                expr,
                [&**whole, from].into_iter().chain(substring_for.as_deref()),
            )?,
            E::Position { expr: part, r#in: whole } => {
                self.spelled_out("STRPOS", expr, [&**whole, part])?
            }
            E::Trim { expr: whole, trim_where, trim_what, trim_characters } => {
                let name = match trim_where {
                    Some(TrimWhereField::Leading) => "LTRIM",
                    Some(TrimWhereField::Trailing) => "RTRIM",
                    _ => "TRIM",
                };
                let characters =
                    trim_what.as_deref().into_iter().chain(trim_characters.iter().flatten());
                self.spelled_out(name, expr, [&**whole].into_iter().chain(characters))?
            }
            E::Floor {
                expr: operand,
                field: CeilFloorKind::DateTimeField(DateTimeField::NoDateTime),
            }
            | E::Ceil {
                expr: operand,
                field: CeilFloorKind::DateTimeField(DateTimeField::NoDateTime),
            } => self.all(
                self.plan.op(if matches!(expr, E::Floor { .. }) { "floor" } else { "ceil" }),
                [&**operand],
            )?,
            E::Function(function) => self.function(function)?,
            E::Exists { subquery, negated } => {
                let rows = self.rows_of(subquery)?;
                not_if(*negated, self.exists(rows, expr.span())?)
            }
            E::In { expr, target: InTarget::Subquery(subquery), negated, .. } => {
                let values = self.row_values(expr)?;
                not_if(*negated, self.any(&values, Comparison::Eq, subquery)?)
            }
            E::Subquery(subquery) => self.value(subquery)?,
            E::AnyOp { left, compare_op, right, .. } | E::AllOp { left, compare_op, right } => {
                self.quantified(expr, left, compare_op, right)?
            }
            _ => {
                return source.refuse(
                    expr,
                    format!("this kind of expression is not supported: {:.60}", expr.to_string()),
                );
            }
        })
    }

    /// A function of text that has a grammar of its own.
    fn spelled_out<'e>(
        &mut self,
        name: &str,
        whole: &ast::Expr,
        arguments: impl IntoIterator<Item = &'e ast::Expr>,
    ) -> Result<Scalar, Error> {
        let arguments: Vec<Scalar> = arguments
            .into_iter()
            .map(|argument| self.scalar(argument))
            .collect::<Result<_, _>>()?;
        match self.named_function(name, arguments) {
            Some(call) => Ok(call),
            None => self.plan.source.refuse(whole, format!("{name} does not take these arguments")),
        }
    }

    fn literal(&self, value: &ast::ValueWithSpan) -> Result<Scalar, Error> {
        Ok(match &value.value {
            // The query model wants a digit on both sides of a point.
            Value::Number(digits, _) => {
                let digits = digits.replace('_', "");
                let (mantissa, exponent) =
                    digits.split_at(digits.find(['e', 'E']).unwrap_or(digits.len()));
                let zero = if mantissa.starts_with('.') { "0" } else { "" };
                number(&match mantissa.strip_suffix('.') {
                    // To PostgreSQL it is a decimal without places, as a number with an exponent is.
                    Some(whole) if self.plan.is_postgres() && exponent.is_empty() => {
                        format!("{whole}e0")
                    }
                    Some(whole) if self.plan.is_postgres() => format!("{whole}{exponent}"),
                    Some(whole) => format!("{whole}.0{exponent}"),
                    None => format!("{zero}{mantissa}{exponent}"),
                })
            }
            Value::NationalStringLiteral(text) if self.plan.is_postgres() => self
                .plan
                .converted(Expr::Literal(Literal::Text(text.clone())), cq_syntax::Type::Char),
            Value::SingleQuotedString(text)
            | Value::NationalStringLiteral(text)
            | Value::EscapedStringLiteral(text) => Expr::Literal(Literal::Text(text.clone())),
            Value::Boolean(truth) => number(if *truth { "1" } else { "0" }),
            Value::Null => NULL,
            Value::Placeholder(_) => {
                let message =
                    "a view has no parameters; write the value, or keep it in a table of one row";
                return self.plan.source.refuse(value, message);
            }
            _ => return self.plan.source.refuse(value, "this kind of constant is not supported"),
        })
    }

    fn function(&mut self, function: &ast::Function) -> Result<Scalar, Error> {
        let call = Call::new(function, self.plan.source)?;
        match call.over {
            Some(over) => self.window_call(&call, over),
            None if is_aggregate(&call) => self.aggregate(&call),
            None => self.builtin(&call),
        }
    }
}
