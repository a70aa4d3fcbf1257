//! The operators that stand between two operands.

use cq_syntax::{Comparison, Error, ErrorKind, Expr, Literal, Op, Type};
use sqlparser::ast::{self, BinaryOperator, Spanned};

use crate::bind::binder::Binder;
use crate::bind::conditions::chain;
use crate::logical::block::{NULL, Scalar, apply, not, same, text};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Like {
    Plain,
    AnyCase,
}

pub(crate) fn not_if(negated: bool, expr: Scalar) -> Scalar {
    if negated { not(expr) } else { expr }
}

impl Binder<'_> {
    pub(crate) fn is_not_distinct(
        &mut self,
        a: &ast::Expr,
        b: &ast::Expr,
    ) -> Result<Scalar, Error> {
        let mut sides = [self.compared(a)?, self.compared(b)?];
        self.plan.coerce_compared(Op::Compare(Comparison::Eq), &mut sides);
        let [a, b] = sides;
        Ok(same(a, b))
    }

    /// `sides` are the text and the pattern.
    pub(crate) fn like(
        &mut self,
        sides: [&ast::Expr; 2],
        escape: Option<&ast::Expr>,
        like: Like,
    ) -> Result<Scalar, Error> {
        let escape = match escape {
            None => self.plan.is_postgres().then_some('\\'),
            Some(escape) => match self.scalar(escape)? {
                Expr::Literal(Literal::Text(text)) if text.chars().count() <= 1 => {
                    text.chars().next()
                }
                _ => {
                    return self.plan.source.refuse(escape, "ESCAPE takes one character in quotes");
                }
            },
        };
        let [whole, pattern] = self.text_and_pattern(sides)?;
        let name =
            if like == Like::AnyCase && self.plan.is_postgres() { "$ilike" } else { "$like" };
        Ok(apply(self.plan.op(name), [whole, pattern, text(&String::from_iter(escape))]))
    }

    pub(crate) fn text_and_pattern(
        &mut self,
        [whole, pattern]: [&ast::Expr; 2],
    ) -> Result<[Scalar; 2], Error> {
        let whole = self.scalar(whole)?;
        Ok([self.plan.padded(whole), self.scalar(pattern)?])
    }

    pub(crate) fn binary(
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
            (B::PGLikeMatch | B::PGNotLikeMatch, ..) => {
                return Ok(not_if(
                    *operator == B::PGNotLikeMatch,
                    self.like([left, right], None, Like::Plain)?,
                ));
            }
            (B::PGILikeMatch | B::PGNotILikeMatch, ..) => {
                return Ok(not_if(
                    *operator == B::PGNotILikeMatch,
                    self.like([left, right], None, Like::AnyCase)?,
                ));
            }
            (B::Regexp | B::PGRegexMatch | B::PGRegexNotMatch, ..) => {
                return Ok(not_if(
                    *operator == B::PGRegexNotMatch,
                    apply(self.plan.op("regexp_like"), self.text_and_pattern([left, right])?),
                ));
            }
            (B::PGRegexIMatch | B::PGRegexNotIMatch, ..) => {
                let [whole, pattern] = self.text_and_pattern([left, right])?;
                let sides = [whole, pattern, text("i")];
                return Ok(not_if(
                    *operator == B::PGRegexNotIMatch,
                    apply(self.plan.op("regexp_like"), sides),
                ));
            }
            (B::Glob, ..) => self.plan.op("$glob"),
            (B::Is, ..) => return self.is_not_distinct(left, right),
            (B::IsNot, ..) => return Ok(not(self.is_not_distinct(left, right)?)),
            (B::Plus, ..) => self.plan.op("+"),
            (B::Minus, ..) => self.plan.op("-"),
            (B::Multiply, ..) => self.plan.op("*"),
            (B::Divide, ..) => self.plan.op("/"),
            (B::Modulo, ..) => self.plan.op("%"),
            (B::StringConcat, ..) => {
                return Ok(apply(
                    self.plan.op("||"),
                    [self.as_value(left)?, self.as_value(right)?],
                ));
            }
            (B::BitwiseAnd, ..) => self.plan.op("&"),
            (B::BitwiseOr, ..) => self.plan.op("|"),

            (B::PGBitwiseShiftLeft, ..) => self.plan.op("<<"),
            (B::PGBitwiseShiftRight, ..) => self.plan.op(">>"),
            // To MySQL, `^` is another operator.
            (B::BitwiseXor, ..) if self.plan.is_postgres() => self.plan.op("power"),
            (_, ast::Expr::Tuple(_), _) if let Some(comparison) = comparison(operator) => {
                return self.compare_rows(left, comparison, right);
            }
            _ if let Some(comparison) = comparison(operator) => Op::Compare(comparison),
            _ => {
                return self
                    .plan
                    .source
                    .refuse(whole, format!("the operator {operator} is not supported"));
            }
        };
        self.all(op, [left, right])
    }

    /// `ANY` or `ALL`, of a sub-query or an array.
    pub(crate) fn quantified(
        &mut self,
        whole: &ast::Expr,
        left: &ast::Expr,
        operator: &BinaryOperator,
        right: &ast::Expr,
    ) -> Result<Scalar, Error> {
        let is_all = matches!(whole, ast::Expr::AllOp { .. });
        // A dump writes IN as `= ANY ((ARRAY[...])::text[])`.
        let mut list = right;
        while let ast::Expr::Nested(inner) | ast::Expr::Cast { expr: inner, .. } = list {
            list = inner;
        }
        match (comparison(operator), list) {
            (Some(comparison), ast::Expr::Subquery(subquery)) => {
                let values = [self.scalar(left)?];
                if is_all {
                    self.all_rows(&values, comparison, subquery)
                } else {
                    self.any(&values, comparison, subquery)
                }
            }
            (Some(comparison), ast::Expr::Array(array)) => {
                // Constants in quotes make an array of text, beside which a `char(n)` is text too.
                let is_of_text = std::ptr::eq(list, right)
                    && array.elem.iter().all(|element| matches!(element, ast::Expr::Value(_)));
                let each = array.elem.iter().map(|element| {
                    let mut test = self.all(Op::Compare(comparison), [left, element])?;
                    if let Expr::Call(_, sides) = &mut test
                        && let ty = self.plan.type_of(&sides[0])
                        && is_of_text
                        && ty.is_padded()
                    {
                        sides[0] = self
                            .plan
                            .converted(sides[0].clone(), Type::text(ty.collation(), false));
                    }
                    Ok(test)
                });
                Ok(Expr::Call(
                    if is_all { Op::And } else { Op::Or },
                    each.collect::<Result<_, Error>>()?,
                ))
            }
            _ => self.plan.source.refuse(
                whole,
                "ANY and ALL compare with a sub-query, or with an ARRAY[...] that is written out",
            ),
        }
    }

    /// Two rows are equal if all their values are. Otherwise the first pair that differs decides.
    pub(crate) fn compare_rows(
        &mut self,
        left: &ast::Expr,
        comparison: Comparison,
        right: &ast::Expr,
    ) -> Result<Scalar, Error> {
        let ours = self.row_values(left)?;
        let theirs = self.row_values(right)?;
        if ours.len() != theirs.len() {
            return Err(self.plan.source.error(
                ErrorKind::Conflict,
                right.span(),
                "the rows differ in length",
            ));
        }
        let mut pairs = ours.into_iter().zip(theirs);
        let strict = match comparison {
            Comparison::Eq | Comparison::Ne => {
                let all = Expr::Call(
                    Op::And,
                    pairs
                        .map(|(one, other)| self.plan.comparison(one, Comparison::Eq, other))
                        .collect(),
                );
                return Ok(not_if(comparison == Comparison::Ne, all));
            }
            Comparison::Lt | Comparison::Le => Comparison::Lt,
            Comparison::Gt | Comparison::Ge => Comparison::Gt,
        };
        let last = pairs
            .next_back()
            .map_or(NULL, |(one, other)| self.plan.comparison(one, comparison, other));
        Ok(pairs.rfold(last, |rest, (one, other)| {
            let tied = self.plan.comparison(one.clone(), Comparison::Eq, other.clone());
            apply(Op::Case, [tied, rest, self.plan.comparison(one, strict, other)])
        }))
    }
}

fn comparison(operator: &BinaryOperator) -> Option<Comparison> {
    Some(match operator {
        BinaryOperator::Eq => Comparison::Eq,
        BinaryOperator::NotEq => Comparison::Ne,
        BinaryOperator::Lt => Comparison::Lt,
        BinaryOperator::LtEq => Comparison::Le,
        BinaryOperator::Gt => Comparison::Gt,
        BinaryOperator::GtEq => Comparison::Ge,
        _ => return None,
    })
}
