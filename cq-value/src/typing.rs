//! Gives an expression its type, converts its operands, and folds its constants.

use cq_syntax::{Builtin, Comparison, DateField, Expr, Literal, MathFunction, Op, VarId};

use crate::compare::Domain;
use crate::conversion::Conversion;
use crate::program::{Code, Program};
use crate::types::ExprType;
use crate::{Error, Type, Value, builtin};

/// What an expression reads.
#[derive(Clone, Copy, Debug)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Slot<V = VarId> {
    Variable(V),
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
    pub fn call(op: Op, operands: Vec<Self>) -> Result<Self, Error> {
        match op {
            Op::Compare(_) | Op::In => comparison(op, operands),
            Op::And | Op::Or | Op::Not => {
                node(op, each(operands, |_, operand| operand.condition())?, ExprType::INTEGER)
            }
            Op::IsNull => node(op, operands, ExprType::INTEGER),
            Op::Like(_) | Op::Length => {
                node(op, each(operands, |_, operand| operand.text())?, ExprType::INTEGER)
            }
            Op::Concat | Op::Lower | Op::Upper => {
                node(op, each(operands, |_, operand| operand.text())?, ExprType::TEXT)
            }
            Op::Substring => {
                let read =
                    |at, operand: Self| if at == 0 { operand.text() } else { operand.number() };
                node(op, each(operands, read)?, ExprType::TEXT)
            }
            Op::Add | Op::Subtract if operands.iter().any(|operand| operand.ty.is_time()) => {
                date_arithmetic(op, operands)
            }
            Op::Add
            | Op::Subtract
            | Op::Multiply
            | Op::Divide
            | Op::Remainder
            | Op::Negate
            | Op::Abs
            | Op::Round => arithmetic(op, operands),
            Op::Case | Op::Coalesce => choice(op, operands),
            Op::Extract(_) => {
                node(op, each(operands, |_, operand| operand.time())?, ExprType::INTEGER)
            }
            Op::Days => {
                let dates = each(operands, |_, operand| operand.converted_to(Type::Date))?;
                node(op, dates, ExprType::INTEGER)
            }
            Op::Shift(field) => shift(field, operands),
            Op::Builtin(Builtin::Math(MathFunction::AsBigInt | MathFunction::AsDouble))
                if let [operand] = &operands[..] =>
            {
                Ok(operand.clone())
            }
            Op::Builtin(function) => {
                let operands = each(operands, |at, operand| builtin::read(function, at, operand))?;
                let ty = builtin::result_type(function, &operands)?;
                node(op, operands, ty)
            }
            Op::Cast(ty) | Op::Store(ty) => {
                let read = |_, operand: Self| match ty {
                    Type::Text | Type::Char => operand.text(),
                    _ if ty.is_numeric() && operand.ty.is_time() => operand.number(),
                    _ => Ok(operand),
                };
                node(op, each(operands, read)?, ExprType::Declared(ty))
            }
        }
    }
}

fn node(op: Op, operands: Vec<Program>, ty: ExprType) -> Result<Program, Error> {
    Program { code: Code::Call(op, operands), ty }.folded()
}

/// Converts each operand, given its position.
fn each(
    operands: Vec<Program>,
    convert: impl Fn(usize, Program) -> Result<Program, Error>,
) -> Result<Vec<Program>, Error> {
    operands.into_iter().enumerate().map(|(at, operand)| convert(at, operand)).collect()
}

fn constant(literal: &Literal) -> Result<Program, Error> {
    let (value, ty) = match literal {
        Literal::Number(digits) if let Ok(number) = digits.parse::<i64>() => {
            (number.into(), ExprType::INTEGER)
        }
        Literal::Number(digits) => {
            let scale = digits.split_once('.').map(|(_, fraction)| u8::try_from(fraction.len()));
            let ty = match scale {
                _ if digits.contains(['e', 'E']) => ExprType::Declared(Type::Numeric),
                Some(Ok(scale)) => ExprType::decimal(scale),
                _ => ExprType::Declared(Type::Numeric),
            };
            (Value::Decimal(digits.parse()?), ty)
        }
        Literal::Text(text) => (text.into(), ExprType::TEXT),
        _ => (Value::Null, ExprType::Null),
    };
    Ok(Program { code: Code::Constant(value), ty })
}

fn comparison(op: Op, operands: Vec<Program>) -> Result<Program, Error> {
    // As text, '03' is neither 3 nor above 2.
    let is_formatted_time = |operand: &Program| {
        matches!(operand.code, Code::Call(Op::Builtin(Builtin::Time(_)), _)) && operand.ty.is_text()
    };
    if operands.iter().any(is_formatted_time)
        && operands.iter().any(|operand| operand.ty.is_number())
    {
        return Err(Error::types(
            "a formatted time is text; compare it with text such as '03', or CAST it to INT",
        ));
    }
    let domain = Domain::of(&operands)?;
    node(op, each(operands, |_, operand| domain.read(operand))?, ExprType::INTEGER)
}

fn arithmetic(op: Op, operands: Vec<Program>) -> Result<Program, Error> {
    let operands = each(operands, |_, operand| operand.number())?;
    let scales = if op == Op::Multiply { u8::saturating_add } else { u8::max };
    let widest =
        operands.iter().fold(ExprType::INTEGER, |ty, operand| ty.widened(operand.ty, scales));
    let ty = match op {
        Op::Round => ExprType::Declared(Type::Numeric),
        Op::Divide if !widest.is_integer() && widest != ExprType::Number => {
            ExprType::Declared(Type::Float)
        }
        _ => widest,
    };
    node(op, operands, ty)
}

/// As in PostgreSQL: a date moves by a number of days, and two dates differ by one.
fn date_arithmetic(op: Op, operands: Vec<Program>) -> Result<Program, Error> {
    let unsupported = || {
        Error::types(
            "only a DATE can be subtracted from a DATE, or moved by a whole number of days; add \
             an INTERVAL, or write EXTRACT(EPOCH FROM a - b) for the seconds between two timestamps",
        )
    };
    let is_day = |operand: &Program| matches!(operand.ty, ExprType::DATE | ExprType::Moment);
    let is_quoted = |operand: &Program| operand.ty.is_text() && operand.as_constant().is_some();
    let [left, right]: [Program; 2] = operands.try_into().map_err(|_| unsupported())?;
    let reads_as_day = |operand: &Program| is_day(operand) || is_quoted(operand);
    if op == Op::Subtract
        && (reads_as_day(&left) || left.ty == ExprType::Cell)
        && reads_as_day(&right)
    {
        let days = |date: Program| Program::call(Op::Days, vec![date]);
        return arithmetic(op, vec![days(left)?, days(right)?]);
    }
    let (date, days) = if op == Op::Add && is_day(&right) { (right, left) } else { (left, right) };
    // A cell that is taken from a date could be a date or a number, and the results differ in type.
    let is_count = days.ty.is_integer()
        || matches!(days.ty, ExprType::Number | ExprType::Null)
        || op == Op::Add && days.ty == ExprType::Cell;
    if !is_day(&date) || !is_count {
        return Err(unsupported());
    }
    let days = if op == Op::Subtract { arithmetic(Op::Negate, vec![days])? } else { days };
    shift(DateField::Day, vec![date, days])
}

/// A date that is moved by whole days stays a date.
fn shift(field: DateField, operands: Vec<Program>) -> Result<Program, Error> {
    let operands = each(operands, |at, operand| match at {
        0 if field.is_time_of_day() => operand.converted_to(Type::Timestamp),
        0 => operand.time(),
        _ => operand.converted_to(Type::Integer),
    })?;
    let ty = operands.first().map_or(ExprType::Null, Program::ty);
    node(Op::Shift(field), operands, ty)
}

/// `CASE` and `COALESCE`, whose values are brought to one type.
fn choice(op: Op, operands: Vec<Program>) -> Result<Program, Error> {
    let last = operands.len().saturating_sub(1);
    let is_value = |at: usize| op == Op::Coalesce || at % 2 == 1 || at == last;
    let values = operands.iter().enumerate().filter(|(at, _)| is_value(*at));
    let values: Vec<&Program> =
        values.map(|(_, value)| value).filter(|value| value.ty != ExprType::Null).collect();
    let ty = common_type(&values);
    let operands = each(operands, |at, operand| match ty.declared() {
        _ if !is_value(at) => operand.condition(),
        _ if operand.ty == ty || operand.ty == ExprType::Null => Ok(operand),
        // A wider type of number holds each value as it is, and only its form may change.
        Some(wider) if wider.is_numeric() => operand.converted(Conversion::Equivalent(wider), ty),
        Some(other) => operand.converted_to(other),
        None => Ok(operand),
    })?;
    node(op, operands, ty)
}

/// Values that have no type in common stay as they are, and then go by their spelling.
fn common_type(values: &[&Program]) -> ExprType {
    let Some(first) = values.first() else { return ExprType::Null };
    let types = || values.iter().map(|value| value.ty);
    // Beside a date, a quoted constant is a date if it can be.
    let as_time = |value: &Program| match value.as_constant() {
        _ if value.ty.is_time() => Some(value.ty),
        Some(_) if value.ty.is_text() => value.clone().time().ok().map(|time| time.ty),
        _ => None,
    };
    let times: Option<Vec<ExprType>> = values.iter().copied().map(as_time).collect();
    if types().all(|ty| ty == first.ty) {
        first.ty
    } else if types().all(ExprType::is_number) {
        types().fold(ExprType::INTEGER, |widest, ty| widest.widened(ty, u8::max))
    } else if types().any(ExprType::is_time)
        && let Some(times) = times
    {
        let widest =
            [ExprType::TIMESTAMP, ExprType::Moment].into_iter().find(|ty| times.contains(ty));
        widest.unwrap_or(ExprType::DATE)
    } else if types().all(|ty| ty.is_text() || ty.is_time()) {
        ExprType::TEXT
    } else {
        ExprType::Cell
    }
}
