//! The types that PostgreSQL gives numbers, where ours do not tell them apart.
//!
//! Two things depend on them. A sum of `bigint` is no integer, so its quotient keeps a fraction. And a half goes to the
//! even side only in a float, which a quotient or an average of exact numbers is to us, and not to PostgreSQL.

use cq_syntax::{Builtin, Expr, Function, Literal, MathFunction, Op, Type, WindowFunction};
use cq_value::ExprType;

use crate::aggregate_call::AggregateKind;
use crate::block::{Scalar, apply};
use crate::schema::NumberKind;
use crate::translator::Translator;

fn of_type(ty: ExprType) -> NumberKind {
    match ty {
        ExprType::Declared(Type::Float) => NumberKind::Double,
        ExprType::Declared(Type::Decimal { .. } | Type::Numeric) => NumberKind::Numeric,
        _ => NumberKind::Int,
    }
}

/// Of an aggregate or a window function, given that of its argument.
pub(crate) fn over_rows(function: WindowFunction, argument: NumberKind) -> NumberKind {
    use WindowFunction as W;
    match function {
        W::Aggregate(Function::Count) | W::RowNumber | W::Rank | W::DenseRank => NumberKind::BigInt,
        W::Aggregate(Function::Sum) => argument.max(NumberKind::BigInt),
        W::Aggregate(Function::Avg) => argument.max(NumberKind::Numeric),
        W::PercentRank | W::CumeDist | W::ContinuousPercentile => NumberKind::Double,
        W::Ntile | W::Concat => NumberKind::Int,
        _ => argument,
    }
}

impl Translator<'_> {
    pub(crate) fn number_kind(&self, expr: &Scalar) -> NumberKind {
        match expr {
            Expr::Literal(Literal::Number(digits))
                if digits.parse::<i64>().is_ok() && digits.parse::<i32>().is_err() =>
            {
                NumberKind::BigInt
            }
            Expr::Variable(col)
                if let Some(kind) = self.traits(*col).and_then(|traits| traits.number_kind) =>
            {
                kind
            }
            Expr::Aggregate(index) => {
                let call = &self.aggregates[*index];
                let function = match call.kind {
                    AggregateKind::Plain(function) => WindowFunction::Aggregate(function),
                    AggregateKind::Ordered(function) => function,
                    AggregateKind::Grouping => return NumberKind::Int,
                };
                over_rows(function, self.widest_kind(&call.argument))
            }
            Expr::Call(op, operands) if let Some(kind) = self.kind_of_call(*op, operands) => kind,
            _ => of_type(self.type_of(expr)),
        }
    }

    pub(crate) fn widest_kind<'e>(
        &self,
        exprs: impl IntoIterator<Item = &'e Scalar>,
    ) -> NumberKind {
        exprs.into_iter().map(|expr| self.number_kind(expr)).max().unwrap_or(NumberKind::Int)
    }

    /// `None` where our own type tells.
    fn kind_of_call(&self, op: Op, operands: &[Scalar]) -> Option<NumberKind> {
        use MathFunction as M;
        let widest = || self.widest_kind(operands);
        Some(match op {
            Op::Case => self.widest_kind(operands.iter().skip(1).step_by(2).chain(operands.last())),
            Op::Add | Op::Subtract | Op::Multiply | Op::Divide | Op::Remainder => widest(),
            Op::Negate | Op::Abs | Op::Coalesce | Op::Store(_) => widest(),
            Op::Builtin(Builtin::Math(function)) => match function {
                M::AsBigInt => NumberKind::BigInt,
                M::AsDouble => NumberKind::Double,
                M::Floor | M::Ceil | M::Round | M::Trunc | M::Mod | M::Divisor => widest(),
                M::BitAnd | M::BitOr | M::BitXor | M::ShiftLeft | M::ShiftRight => widest(),
                M::Log => NumberKind::Numeric,
                // These take whole numbers as floats.
                M::Sqrt | M::Power | M::Exp | M::Ln | M::Log10 => widest_or_double(widest()),
                _ => return None,
            },
            _ => return None,
        })
    }

    /// In PostgreSQL's dialect, the same value, known to be a `double precision` there.
    pub(crate) fn as_double(&self, value: Scalar) -> Scalar {
        let mark = Op::Builtin(Builtin::Math(MathFunction::AsDouble));
        if self.is_postgres() { apply(mark, [value]) } else { value }
    }

    /// In PostgreSQL's dialect, a number in the type in which it is compared with another. `NULLIF` gives that type.
    pub(crate) fn widened_to(&self, value: Scalar, other: &Scalar) -> Scalar {
        if !self.is_postgres() || !self.type_of(&value).is_number() {
            return value;
        }
        match self.number_kind(other) {
            kind if kind <= self.number_kind(&value) => value,
            NumberKind::Numeric => apply(Op::Cast(Type::Numeric), [value]),
            NumberKind::Double => apply(Op::Cast(Type::Float), [value]),
            NumberKind::Int | NumberKind::BigInt => value,
        }
    }

    /// The whole number that PostgreSQL rounds a value to.
    pub(crate) fn nearest(&self, value: Scalar) -> Scalar {
        // The function goes by our type of its operand.
        let is_double = self.number_kind(&value) == NumberKind::Double;
        let value = if is_double == (self.type_of(&value) == ExprType::Declared(Type::Float)) {
            value
        } else {
            apply(Op::Cast(if is_double { Type::Float } else { Type::Numeric }), [value])
        };
        apply(Op::Builtin(Builtin::Math(MathFunction::Nearest)), [value])
    }
}

fn widest_or_double(widest: NumberKind) -> NumberKind {
    if widest == NumberKind::Numeric { widest } else { NumberKind::Double }
}
