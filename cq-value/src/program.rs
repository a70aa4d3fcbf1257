//! Compiles an expression: infers its type, settles how each comparison reads its operands, and
//! folds constants.

use cq_syntax::internal::{Expr, Op};
use cq_syntax::{Literal, VarId};

use crate::{Error, Type, Value};

/// A compiled expression over numbered inputs.
#[doc(hidden)]
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Program {
    pub(crate) code: Code,
    ty: Option<Type>,
    /// What it is known to give, even if its exact type is not.
    pub(crate) reading: Reading,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Code {
    Input(usize),
    Constant(Value),
    Call(Op, Vec<Program>),
}

/// How a comparison reads its operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reading {
    /// As numbers where the cells are numbers, else as text.
    Either,
    Text,
    Number,
}

/// What an expression reads.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub enum Slot {
    Variable(VarId),
    Aggregate(usize),
}

/// Only the scale of a computed decimal matters.
const ANY_PRECISION: u8 = u8::MAX;

impl Program {
    /// `resolve` gives the program for each variable and aggregate, most often an [`Self::input`].
    pub fn compile(expr: &Expr, resolve: &impl Fn(Slot) -> Self) -> Result<Self, Error> {
        Ok(match expr {
            Expr::Variable(variable) => resolve(Slot::Variable(*variable)),
            Expr::Aggregate(index) => resolve(Slot::Aggregate(*index)),
            Expr::Literal(Literal::Number(text)) => match text.parse::<i64>() {
                Ok(number) => Self::typed(Code::Constant(number.into()), Some(Type::Integer)),
                Err(_) => {
                    let scale = text
                        .split_once('.')
                        .filter(|_| !text.contains(['e', 'E']))
                        .and_then(|(_, fraction)| fraction.len().try_into().ok());
                    let ty = scale.map_or(Type::Numeric, |scale| Type::Decimal {
                        precision: ANY_PRECISION,
                        scale,
                    });
                    Self::typed(Code::Constant(Value::Decimal(text.parse()?)), Some(ty))
                }
            },
            Expr::Literal(Literal::Text(text)) => {
                Self::typed(Code::Constant(text.into()), Some(Type::Text))
            }
            Expr::Literal(_) => Self::typed(Code::Constant(Value::Null), None),
            Expr::Call(op, arguments) => Self::call(
                *op,
                arguments
                    .iter()
                    .map(|argument| Self::compile(argument, resolve))
                    .collect::<Result<_, _>>()?,
            )?,
        })
    }

    /// Reads the input at this position.
    pub fn input(position: usize, ty: Option<Type>) -> Self {
        Self::typed(Code::Input(position), ty)
    }

    /// The position that it reads, if it does nothing else.
    pub fn as_input(&self) -> Option<usize> {
        if let Code::Input(position) = self.code { Some(position) } else { None }
    }

    /// The type of its value, if the declared types settle it.
    pub fn ty(&self) -> Option<Type> {
        self.ty
    }

    /// Says that it gives numbers, whatever their type.
    pub fn numeric(self) -> Self {
        Self { reading: Reading::Number, ..self }
    }

    fn typed(code: Code, ty: Option<Type>) -> Self {
        Self {
            code,
            ty,
            reading: ty.map_or(Reading::Either, |ty| {
                if ty.is_numeric() { Reading::Number } else { Reading::Text }
            }),
        }
    }

    fn is_constant(&self) -> bool {
        matches!(self.code, Code::Constant(_))
    }

    /// Applies an operator to compiled arguments.
    pub fn call(op: Op, mut arguments: Vec<Self>) -> Result<Self, Error> {
        if matches!(op, Op::Compare(_) | Op::In) {
            arguments = comparable(arguments)?;
        }
        let (ty, numeric) = result_type(op, &arguments);
        let constant = arguments.iter().all(Self::is_constant);
        let mut program = Self::typed(Code::Call(op, arguments), ty);
        if constant {
            program.code =
                Code::Constant(program.eval(&|_| Value::Null).map_err(|error| error.cause)?);
        }
        Ok(if numeric { program.numeric() } else { program })
    }
}

/// Makes the operands of a comparison agree. A declared type wins over a constant's, so that a date
/// column reads `'2024-01-01'` as a date and a text column reads `7` as text. Otherwise one number
/// makes all of them numbers.
fn comparable(operands: Vec<Program>) -> Result<Vec<Program>, Error> {
    let reading = |constants: bool| {
        operands
            .iter()
            .filter(|operand| constants || !operand.is_constant())
            .map(|operand| operand.reading)
            .max()
    };
    let reading = reading(false)
        .filter(|&reading| reading != Reading::Either)
        .or(reading(true))
        .unwrap_or(Reading::Either);
    let has = |ty: Type| operands.iter().any(|operand| operand.ty == Some(ty));
    let timed = |operand: &Program| matches!(&operand.code, Code::Constant(Value::Text(text)) if text.contains(':'));
    let common = match () {
        () if has(Type::Timestamp) || has(Type::Date) && operands.iter().any(timed) => {
            Some(Type::Timestamp)
        }
        () if has(Type::Date) => Some(Type::Date),
        () if has(Type::Boolean) => Some(Type::Boolean),
        () => None,
    };
    let number = operands.iter().find(|operand| operand.reading == Reading::Number);
    if let (Some(Type::Date | Type::Timestamp), Some(number)) = (common, number) {
        let shown = if let Code::Constant(value) = &number.code {
            value.to_string()
        } else {
            "a number".into()
        };
        return Err(Error::new(&shown, "a date; write one in quotes, as '2024-12-31'"));
    }
    let adapt = |operand: Program| {
        let truth = common == Some(Type::Boolean) && operand.reading == Reading::Either;
        let text = operand.is_constant() && operand.ty == Some(Type::Text);
        let cast = common.filter(|&ty| {
            operand.ty != Some(ty) && (text || truth || operand.ty == Some(Type::Date))
        });
        let mut operand = match cast {
            Some(ty) => Program::call(Op::Cast(ty), vec![operand])?,
            None => operand,
        };
        if let (Reading::Number, Code::Constant(value @ Value::Text(_))) =
            (reading, &mut operand.code)
        {
            *value = value.to_decimal()?.into();
        }
        Ok(Program { reading, ..operand })
    };
    operands.into_iter().map(adapt).collect()
}

/// The type of a call, and whether it gives numbers even if that is unknown.
fn result_type(op: Op, arguments: &[Program]) -> (Option<Type>, bool) {
    let first = arguments.first().and_then(Program::ty);
    match op {
        Op::Compare(_)
        | Op::And
        | Op::Or
        | Op::Not
        | Op::IsNull
        | Op::In
        | Op::Like(_)
        | Op::Length
        | Op::Extract(_) => (Some(Type::Integer), true),
        Op::Concat | Op::Lower | Op::Upper | Op::Substring => (Some(Type::Text), false),
        Op::Cast(ty) => (Some(ty), false),
        Op::Shift(_) => (first.filter(|ty| *ty == Type::Timestamp), false),
        Op::Round => (Some(Type::Numeric), true),
        Op::Multiply => (number_type(arguments, u8::saturating_add), true),
        Op::Divide => (
            number_type(arguments, u8::max)
                .map(|ty| if ty == Type::Integer { ty } else { Type::Float }),
            true,
        ),
        Op::Add | Op::Subtract | Op::Remainder | Op::Negate | Op::Abs => {
            (number_type(arguments, u8::max), true)
        }
        Op::Case | Op::Coalesce => {
            let is_value =
                |at: usize| op == Op::Coalesce || at % 2 == 1 || at + 1 == arguments.len();
            let values = arguments
                .iter()
                .enumerate()
                .filter(|(at, value)| is_value(*at) && value.code != Code::Constant(Value::Null));
            let values: Vec<Program> = values.map(|(_, value)| value.clone()).collect();
            let numeric = values.iter().all(|value| value.reading == Reading::Number);
            let same = values
                .first()
                .and_then(Program::ty)
                .filter(|&ty| values.iter().all(|value| value.ty == Some(ty)));
            (same.or_else(|| number_type(&values, u8::max).filter(|_| numeric)), numeric)
        }
    }
}

fn number_type(operands: &[Program], combine: fn(u8, u8) -> u8) -> Option<Type> {
    operands.iter().try_fold(Type::Integer, |so_far, operand| {
        let scale = |ty: Type| if let Type::Decimal { scale, .. } = ty { scale } else { 0 };
        Some(match (so_far, operand.ty.filter(|ty| ty.is_numeric())?) {
            (Type::Float, _) | (_, Type::Float) => Type::Float,
            (Type::Numeric, _) | (_, Type::Numeric) => Type::Numeric,
            (Type::Integer, Type::Integer | Type::Boolean) => Type::Integer,
            (a, b) => {
                Type::Decimal { precision: ANY_PRECISION, scale: combine(scale(a), scale(b)) }
            }
        })
    })
}
