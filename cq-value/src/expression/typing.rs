//! Gives an expression its type, converts its operands, and folds its constants.

use cq_number::written_scale;
use cq_syntax::{Comparison, Dialect, Expr, Literal, Op, Type, VarId};

use super::common::common_type;
use super::compare::comparison_type;
use super::program::{Code, Program};
use crate::error::Error;
use crate::function;
use crate::value::Value;

/// What an expression reads.
#[derive(Clone, Copy, Debug)]
pub enum Slot<V = VarId> {
    /// A variable.
    Variable(V),
    /// The query's aggregate at this position.
    Aggregate(usize),
}

impl Program {
    /// `resolve` gives the program for each variable and aggregate, most often an [`Self::input`].
    pub fn compile<V: Copy>(
        expr: &Expr<V>,
        resolve: &impl Fn(Slot<V>) -> Self,
    ) -> Result<Self, Error> {
        match expr {
            Expr::Variable(variable) => Ok(resolve(Slot::Variable(*variable))),
            Expr::Aggregate(index) => Ok(resolve(Slot::Aggregate(*index))),
            Expr::Literal(literal) => constant(literal),
            Expr::Call(op, operands) => {
                let operands = operands.iter().map(|operand| Self::compile(operand, resolve));
                Self::call(*op, operands.collect::<Result<_, _>>()?)
            }
        }
    }

    /// Whether two values are equal, or both NULL.
    pub fn is_same(self, other: Self) -> Result<Self, Error> {
        let nulls = [&self, &other].map(|side| Self::call(Op::IsNull, vec![side.clone()]));
        let both_null = Self::call(Op::And, nulls.into_iter().collect::<Result<_, _>>()?)?;
        let equal = Self::call(Op::Compare(Comparison::Eq), vec![self, other])?;
        Self::call(Op::Coalesce, vec![equal, both_null])
    }

    /// Applies an operator to typed operands.
    pub fn call(op: Op, mut operands: Vec<Self>) -> Result<Self, Error> {
        let mut only = || operands.pop().ok_or_else(|| Error::other("a cast takes one operand"));
        match op {
            Op::Cast(ty, dialect) => only()?.cast(ty, dialect),
            Op::Store(ty) => only()?.read_as(ty),
            Op::Compare(_) | Op::In => comparison(op, operands),
            Op::And | Op::Or | Op::Not => {
                node(op, each(operands, |_, operand| operand.condition())?, Type::Boolean)
            }
            Op::IsNull => node(op, operands, Type::Boolean),
            Op::Case | Op::Coalesce => choice(op, operands),
            Op::Function(name, session) => function::call(name, session, operands)?.folded(),
        }
    }
}

fn node(op: Op, operands: Vec<Program>, ty: Type) -> Result<Program, Error> {
    Program { code: Code::Call(op, operands), ty }.folded()
}

/// Converts each operand, given its position.
fn each(
    operands: Vec<Program>,
    convert: impl Fn(usize, Program) -> Result<Program, Error>,
) -> Result<Vec<Program>, Error> {
    operands.into_iter().enumerate().map(|(position, operand)| convert(position, operand)).collect()
}

fn constant(literal: &Literal) -> Result<Program, Error> {
    let (value, ty) = match literal {
        Literal::Number(digits) if let Ok(number) = digits.parse::<i32>() => {
            (number.into(), Type::SmallInteger)
        }
        Literal::Number(digits) if let Ok(number) = digits.parse::<i64>() => {
            (number.into(), Type::Integer)
        }
        Literal::Number(digits) => match u8::try_from(written_scale(digits)) {
            Ok(scale) => (Value::Decimal(digits.parse()?), Type::decimal(scale)),
            Err(_) => (Value::from(digits).cast(Type::VaryingDecimal)?, Type::VaryingDecimal),
        },
        Literal::Text(text) => (text.into(), Type::Text),
        _ => (Value::Null, Type::Null),
    };
    Ok(Program { code: Code::Constant(value), ty })
}

fn comparison(op: Op, operands: Vec<Program>) -> Result<Program, Error> {
    // As text, '03' is neither 3 nor above 2.
    let is_formatted_time = |operand: &Program| {
        ["strftime", "time"].iter().any(|name| operand.is_call_of(name))
            || operand.is_call_of("to_char") && operand.operands()[0].ty.is_moment()
    };
    if operands.iter().any(is_formatted_time)
        && operands.iter().any(|operand| operand.ty.is_numeric())
    {
        return Err(Error::other(
            "a formatted time is text; compare it with text such as '03', or CAST it to INT",
        ));
    }
    let ty = comparison_type(&operands)?;
    node(op, each(operands, |_, operand| operand.compared_as(ty))?, Type::Boolean)
}

/// `CASE` and `COALESCE`, whose values are brought to one type. For PostgreSQL's rules, they must have it already.
fn choice(op: Op, operands: Vec<Program>) -> Result<Program, Error> {
    let last = operands.len().saturating_sub(1);
    let is_value = |position: usize| op == Op::Coalesce || position % 2 == 1 || position == last;
    let values = operands.iter().enumerate().filter(|(position, _)| is_value(*position));
    let ty = common_type(&Vec::from_iter(values.map(|(_, value)| value)), Dialect::Sqlite)?;
    let convert = |position, operand: Program| {
        if is_value(position) { operand.among(ty, Dialect::Sqlite) } else { operand.condition() }
    };
    node(op, each(operands, convert)?, ty)
}
