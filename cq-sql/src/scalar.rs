//! Scalar expressions, reduced to the evaluator's few operators.

use cq_syntax::internal::{DateField, Expr, Op};
use cq_syntax::{Comparison, Error, ErrorKind, Literal, Type};
use sqlparser::ast::{
    self, BinaryOperator, CastKind, FunctionArg, FunctionArgExpr, FunctionArguments, InTarget,
    Spanned, UnaryOperator, Value,
};
use sqlparser::keywords::Keyword;

use crate::from::{chain, equal};
use crate::schema::{last_name, qualifier};
use crate::scope::{Checking, Scalar, Translator};
use crate::types::{Named, named};

/// The most levels and nodes in an expression, once `BETWEEN` and the like are written out.
const MAX_DEPTH: usize = 256;
const MAX_NODES: usize = 1_000_000;

pub(crate) fn number(digits: &str) -> Scalar {
    Expr::Literal(Literal::Number(digits.to_owned()))
}

fn call<const N: usize>(op: Op, arguments: [Scalar; N]) -> Scalar {
    Expr::Call(op, arguments.into())
}

fn not(negated: bool, expr: Scalar) -> Scalar {
    if negated { call(Op::Not, [expr]) } else { expr }
}

/// Its depth and its number of nodes.
fn size(expr: &Scalar) -> (usize, usize) {
    let Expr::Call(_, arguments) = expr else { return (1, 1) };
    arguments
        .iter()
        .map(size)
        .fold((1, 1), |(depth, nodes), (below, more)| (depth.max(below + 1), nodes + more))
}

fn date_field(name: &str) -> Option<DateField> {
    use DateField::*;
    [Year, Quarter, Month, Day, Hour, Minute, Second]
        .into_iter()
        .find(|field| format!("{field:?}").eq_ignore_ascii_case(name.trim_end_matches(['s', 'S'])))
}

impl Translator<'_> {
    /// Translates an expression, and checks its types.
    pub(crate) fn scalar(&mut self, expr: &ast::Expr) -> Result<Scalar, Error> {
        if self.checking == Checking::Whole {
            self.checking = Checking::Later;
            let mut outcome = self.scalar(expr);
            if outcome.as_ref().is_ok_and(|scalar| self.program(scalar).is_err()) {
                self.checking = Checking::Parts;
                outcome = self.scalar(expr);
            }
            self.checking = Checking::Whole;
            return outcome;
        }
        let scalar = self.translate(expr)?;
        let (depth, nodes) = size(&scalar);
        if depth > MAX_DEPTH || nodes > MAX_NODES {
            return Err(self.source.error(
                ErrorKind::Limit,
                expr.span(),
                format!(
                    "an expression may be {MAX_DEPTH} operators deep and have {MAX_NODES} parts; \
                     these limits are fixed"
                ),
            ));
        }
        if self.checking == Checking::Parts {
            self.program(&scalar).map_err(|cause| self.type_error(expr.span(), cause))?;
        }
        Ok(scalar)
    }

    /// An operand of a comparison. There `TRUE` is a truth value and not just 1, so that a column
    /// without a type may spell it `true`.
    fn compared(&mut self, expr: &ast::Expr) -> Result<Scalar, Error> {
        let scalar = self.scalar(expr)?;
        let is_truth =
            matches!(expr, ast::Expr::Value(value) if matches!(value.value, Value::Boolean(_)));
        Ok(if is_truth { call(Op::Cast(Type::Boolean), [scalar]) } else { scalar })
    }

    fn is_not_distinct(&mut self, a: &ast::Expr, b: &ast::Expr) -> Result<Scalar, Error> {
        let (a, b) = (self.compared(a)?, self.compared(b)?);
        let both_null =
            call(Op::And, [call(Op::IsNull, [a.clone()]), call(Op::IsNull, [b.clone()])]);
        Ok(call(Op::Coalesce, [equal(a, b), both_null]))
    }

    fn cast(
        &self,
        operand: Scalar,
        data_type: &ast::DataType,
        place: &ast::Expr,
    ) -> Result<Scalar, Error> {
        let quoted = matches!(operand, Expr::Literal(_));
        let ty = match named(data_type) {
            // MySQL writes CAST(a AS CHAR) for text of any length.
            Named::Type(Type::Char) if !data_type.to_string().contains('(') => Type::Text,
            Named::Type(ty) => ty,
            Named::Unsupported(reason) => return self.source.refuse(place, reason),
            // Columns of such a type are text, and so is a constant of it.
            Named::Foreign | Named::Unknown if quoted => Type::Text,
            _ => {
                return self
                    .source
                    .refuse(place, format!("a value cannot be converted to the type {data_type}"));
            }
        };
        Ok(call(Op::Cast(ty), [operand]))
    }

    fn all<'e>(
        &mut self,
        op: Op,
        operands: impl IntoIterator<Item = &'e ast::Expr>,
    ) -> Result<Scalar, Error> {
        let translate =
            if matches!(op, Op::Compare(_) | Op::In) { Self::compared } else { Self::scalar };
        let operands = operands.into_iter().map(|operand| translate(self, operand));
        Ok(Expr::Call(op, operands.collect::<Result<_, _>>()?))
    }

    fn translate(&mut self, expr: &ast::Expr) -> Result<Scalar, Error> {
        use ast::Expr as E;
        let source = self.source;
        Ok(match expr {
            E::Identifier(name) => self.resolve(std::slice::from_ref(name))?,
            E::CompoundIdentifier(parts) => self.resolve(parts)?,
            E::Nested(inner) | E::UnaryOp { op: UnaryOperator::Plus, expr: inner } => {
                self.scalar(inner)?
            }
            E::Value(value) => self.literal(value)?,
            E::TypedString(typed) => {
                self.cast(self.literal(&typed.value)?, &typed.data_type, expr)?
            }
            E::Cast {
                kind: CastKind::Cast | CastKind::DoubleColon,
                expr: operand,
                data_type,
                format: None,
            } => {
                let operand = self.scalar(operand)?;
                self.cast(operand, data_type, expr)?
            }
            E::UnaryOp { op: UnaryOperator::Minus, expr } => self.all(Op::Negate, [&**expr])?,
            E::UnaryOp { op: UnaryOperator::Not, expr } => self.all(Op::Not, [&**expr])?,
            E::BinaryOp { left, op, right } => self.binary(expr, left, op, right)?,
            E::IsNull(inner) | E::IsNotNull(inner) => {
                not(matches!(expr, E::IsNotNull(_)), self.all(Op::IsNull, [&**inner])?)
            }
            E::IsTrue(inner) | E::IsNotTrue(inner) | E::IsFalse(inner) | E::IsNotFalse(inner) => {
                let holds =
                    not(matches!(expr, E::IsFalse(_) | E::IsNotFalse(_)), self.scalar(inner)?);
                not(
                    matches!(expr, E::IsNotTrue(_) | E::IsNotFalse(_)),
                    call(Op::Case, [holds, number("1"), number("0")]),
                )
            }
            E::IsDistinctFrom(a, b) => not(true, self.is_not_distinct(a, b)?),
            E::IsNotDistinctFrom(a, b) => self.is_not_distinct(a, b)?,
            E::Between { expr, negated, low, high } => {
                let sides = [
                    self.all(Op::Compare(Comparison::Ge), [&**expr, low])?,
                    self.all(Op::Compare(Comparison::Le), [&**expr, high])?,
                ];
                not(*negated, call(Op::And, sides))
            }
            E::In { expr, target: InTarget::List(list), negated, .. } => {
                not(*negated, self.all(Op::In, [&**expr].into_iter().chain(list))?)
            }
            E::Like { negated, any: false, expr, pattern, escape_char }
            | E::ILike { negated, any: false, expr, pattern, escape_char } => {
                let escape = escape_char.as_deref().map(|escape| match self.scalar(escape)? {
                    Expr::Literal(Literal::Text(text)) if text.chars().count() == 1 => {
                        Ok(text.chars().next())
                    }
                    _ => source.refuse(escape, "ESCAPE takes one character in quotes"),
                });
                let escape = escape.transpose()?.flatten();
                not(*negated, self.all(Op::Like(escape), [&**expr, pattern])?)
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
                    arguments.extend([condition, self.scalar(&branch.result)?]);
                }
                arguments.push(
                    else_result
                        .as_ref()
                        .map_or(Ok(Expr::Literal(Literal::Null)), |default| self.scalar(default))?,
                );
                Expr::Call(Op::Case, arguments)
            }
            E::Extract { field, expr: inner, .. } => match date_field(&field.to_string()) {
                Some(field) => self.all(Op::Extract(field), [&**inner])?,
                None => {
                    return source.refuse_at(
                        source.led_by(&[Keyword::EXTRACT], expr.span()),
                        "EXTRACT takes YEAR, QUARTER, MONTH, DAY, HOUR, MINUTE or SECOND",
                    );
                }
            },
            E::Substring { expr, substring_from: Some(from), substring_for, .. } => self
                .all(Op::Substring, [&**expr, from].into_iter().chain(substring_for.as_deref()))?,
            E::Function(function) => self.function(function)?,
            E::Exists { negated: true, .. }
            | E::In { target: InTarget::Subquery(_), negated: true, .. } => {
                let not = if let E::In { expr, .. } = expr {
                    source.next_keyword(&[Keyword::NOT], expr.span())
                } else {
                    source.led_by(&[Keyword::NOT], expr.span())
                };
                return source.refuse_at(
                    not.union(&expr.span()),
                    "a negated sub-query cannot be maintained; keep one view with the sub-query \
                     and one without, and take their difference",
                );
            }
            E::Exists { .. } | E::In { target: InTarget::Subquery(_), .. } => {
                return source.refuse(
                    expr,
                    "a sub-query can be maintained only as a condition that WHERE requires, not \
                     under OR, NOT or CASE, nor in a select list",
                );
            }
            E::Subquery(_) | E::AnyOp { .. } | E::AllOp { .. } => {
                return source.refuse(
                    expr,
                    "a sub-query cannot be maintained as a value; use IN, EXISTS or a join",
                );
            }
            _ => {
                return source.refuse(
                    expr,
                    format!("this kind of expression is not supported: {:.60}", expr.to_string()),
                );
            }
        })
    }

    fn literal(&self, value: &ast::ValueWithSpan) -> Result<Scalar, Error> {
        Ok(match &value.value {
            // The query model wants a digit on both sides of a point.
            Value::Number(digits, _) => {
                let digits = digits.replace('_', "");
                let (mantissa, exponent) =
                    digits.split_at(digits.find(['e', 'E']).unwrap_or(digits.len()));
                let zero = |needed: bool| if needed { "0" } else { "" };
                number(&format!(
                    "{}{mantissa}{}{exponent}",
                    zero(mantissa.starts_with('.')),
                    zero(mantissa.ends_with('.'))
                ))
            }
            Value::SingleQuotedString(text) | Value::NationalStringLiteral(text) => {
                Expr::Literal(Literal::Text(text.clone()))
            }
            Value::Boolean(truth) => number(if *truth { "1" } else { "0" }),
            Value::Null => Expr::Literal(Literal::Null),
            _ => return self.source.refuse(value, "this kind of constant is not supported"),
        })
    }

    fn binary(
        &mut self,
        whole: &ast::Expr,
        left: &ast::Expr,
        operator: &BinaryOperator,
        right: &ast::Expr,
    ) -> Result<Scalar, Error> {
        use BinaryOperator as B;
        let op = match (operator, left, right) {
            (B::And, ..) => return self.all(Op::And, chain(whole, operator)),
            (B::Or, ..) => return self.all(Op::Or, chain(whole, operator)),
            (B::Plus | B::Minus, date, ast::Expr::Interval(interval))
            | (B::Plus, ast::Expr::Interval(interval), date) => {
                let spelled = format!(
                    "{} {}",
                    interval.value.to_string().trim_matches('\''),
                    interval.leading_field.as_ref().map(ToString::to_string).unwrap_or_default()
                );
                let parsed = spelled.trim().split_once(' ').and_then(|(amount, unit)| {
                    Some((amount.parse::<i32>().ok()?, date_field(unit.trim())?))
                });
                let Some((amount, field)) = parsed.filter(|_| interval.last_field.is_none()) else {
                    return self.source.refuse(
                        &*interval.value,
                        "an interval is a whole number of one unit, such as INTERVAL '3' MONTH",
                    );
                };
                let amount = i64::from(amount) * if *operator == B::Minus { -1 } else { 1 };
                return Ok(call(
                    Op::Shift(field),
                    [self.scalar(date)?, number(&amount.to_string())],
                ));
            }
            (B::Is, ..) => return self.is_not_distinct(left, right),
            (B::IsNot, ..) => return Ok(not(true, self.is_not_distinct(left, right)?)),
            (B::Plus, ..) => Op::Add,
            (B::Minus, ..) => Op::Subtract,
            (B::Multiply, ..) => Op::Multiply,
            (B::Divide, ..) => Op::Divide,
            (B::Modulo, ..) => Op::Remainder,
            (B::StringConcat, ..) => Op::Concat,
            (B::Eq, ..) => Op::Compare(Comparison::Eq),
            (B::NotEq, ..) => Op::Compare(Comparison::Ne),
            (B::Lt, ..) => Op::Compare(Comparison::Lt),
            (B::LtEq, ..) => Op::Compare(Comparison::Le),
            (B::Gt, ..) => Op::Compare(Comparison::Gt),
            (B::GtEq, ..) => Op::Compare(Comparison::Ge),
            _ => {
                return self
                    .source
                    .refuse(whole, format!("the operator {operator} is not supported"));
            }
        };
        self.all(op, [left, right])
    }

    fn function(&mut self, function: &ast::Function) -> Result<Scalar, Error> {
        let (source, name, span) =
            (self.source, last_name(&function.name).to_uppercase(), function.name.span());
        if qualifier(&function.name).is_some_and(|schema| schema != "pg_catalog") {
            return source.refuse_at(span, "only built-in functions can be called");
        }
        if function.over.is_some() {
            return source.refuse_at(
                span.union(&source.next_keyword(&[Keyword::OVER], span)),
                "window functions cannot be maintained; use GROUP BY, or apply the window to the \
                 result",
            );
        }
        if function.filter.is_some() {
            return source.refuse_at(
                source.next_keyword(&[Keyword::FILTER], span),
                "FILTER is not supported; write the argument as CASE WHEN condition THEN value END",
            );
        }
        let plain = function.within_group.is_empty()
            && function.null_treatment.is_none()
            && function.parameters == FunctionArguments::None;
        let list = match &function.args {
            FunctionArguments::List(list) if plain && list.clauses.is_empty() => list,
            _ => {
                return source.refuse_at(
                    span,
                    format!(
                        "this form of {name} is not supported; a result cannot depend on the \
                         clock or the session"
                    ),
                );
            }
        };
        let distinct = list.duplicate_treatment == Some(ast::DuplicateTreatment::Distinct);
        let arguments = list.args.iter().map(|argument| {
            if let FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) = argument {
                Some(expr)
            } else {
                None
            }
        });
        let arguments: Option<Vec<&ast::Expr>> = arguments.collect();
        let star = matches!(list.args[..], [FunctionArg::Unnamed(FunctionArgExpr::Wildcard)]);
        let op = match (name.as_str(), arguments.as_deref()) {
            ("COUNT", _) if star && !distinct => return self.aggregate(&name, None, span),
            ("COUNT" | "SUM" | "AVG", _) if distinct => {
                return source.refuse(
                    function,
                    format!(
                        "{name}(DISTINCT ...) cannot be maintained in one view; add the column to \
                         GROUP BY, and aggregate that result"
                    ),
                );
            }
            ("COUNT" | "SUM" | "AVG" | "MIN" | "MAX", Some([argument])) => {
                return self.aggregate(&name, Some(argument), function.span());
            }
            ("NULLIF", Some([a, b])) => {
                let (a, b) = (self.scalar(a)?, self.scalar(b)?);
                return Ok(call(Op::Case, [equal(a.clone(), b), Expr::Literal(Literal::Null), a]));
            }
            ("COALESCE", Some([_, ..])) | ("IFNULL", Some([_, _])) => Op::Coalesce,
            ("ABS", Some([_])) => Op::Abs,
            ("ROUND", Some([_] | [_, _])) => Op::Round,
            ("LOWER", Some([_])) => Op::Lower,
            ("UPPER", Some([_])) => Op::Upper,
            ("LENGTH", Some([_])) => Op::Length,
            ("DATE", Some([_])) => Op::Cast(Type::Date),
            (name, Some([_])) if let Some(field) = date_field(name) => Op::Extract(field),
            _ => {
                let known = "COUNT, SUM, AVG, MIN, MAX, ABS, ROUND, COALESCE, IFNULL, NULLIF, \
                             LOWER, UPPER, LENGTH, SUBSTR, DATE, EXTRACT and CAST";
                return source.refuse_at(
                    span,
                    format!(
                        "{name} is unknown, or does not take these arguments; there are || for \
                         text, and {known}"
                    ),
                );
            }
        };
        self.all(op, arguments.into_iter().flatten())
    }
}
