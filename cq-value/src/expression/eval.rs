//! Runs a typed expression on one row, with SQL's three-valued logic.

use std::cmp::Ordering;

use cq_syntax::{Comparison, Op, Type};
use smallvec::SmallVec;

use super::program::{Code, Program};
use crate::error::Error;
use crate::function::Call;
use crate::value::Value;

/// A value that an operation cannot take.
#[derive(Clone, Debug)]
pub struct EvalError {
    /// The input that it came from, if that is known.
    pub input: Option<usize>,
    /// What is wrong with it.
    pub cause: Error,
}

type Inputs<'a> = &'a dyn Fn(usize) -> Value;

impl Program {
    /// Its value, given each input's.
    pub fn eval(&self, inputs: Inputs<'_>) -> Result<Value, EvalError> {
        match &self.code {
            Code::Input(position) => match inputs(*position) {
                Value::Failed(cause) => Err(EvalError { input: None, cause }),
                value => Ok(value),
            },
            Code::Constant(value) => Ok(value.clone()),
            Code::Convert(conversion, operand) => conversion
                .apply(operand.eval(inputs)?, operand.ty, self.ty)
                .map_err(|cause| self.blame(cause)),
            Code::Call(op, operands) => eval_call(*op, operands, inputs),
            Code::Function(function, dialect, operands) => {
                let mut values = SmallVec::<[Value; 3]>::new();
                for operand in operands {
                    let value = operand.eval(inputs)?;
                    if value.is_null() && !function.takes_null() {
                        return Ok(value);
                    }
                    values.push(value);
                }
                let call = Call { values: &values, operands, result: self.ty, dialect: *dialect };
                function.apply(&call).map_err(|cause| self.blame(cause))
            }
        }
    }

    /// Whether it is true, rather than false or NULL. It must be a [condition](Self::condition).
    pub fn holds(&self, inputs: Inputs<'_>) -> Result<bool, EvalError> {
        Ok(self.truth(inputs)? == Some(true))
    }

    /// Its value as a constant, if its operands are constants.
    pub(super) fn folded(self) -> Result<Self, Error> {
        if self.operands().iter().any(|operand| operand.as_constant().is_none()) {
            return Ok(self);
        }
        let value = self.eval(&|_| Value::Null).map_err(|error| error.cause)?;
        // What would go by each cell's spelling is now known.
        let ty = match (self.ty, &value) {
            (Type::Number, Value::Int(_)) => Type::Integer,
            (Type::Number, Value::Decimal(_)) => Type::Numeric,
            (ty, _) => ty,
        };
        Ok(Self { code: Code::Constant(value), ty })
    }

    fn truth(&self, inputs: Inputs<'_>) -> Result<Option<bool>, EvalError> {
        let value = self.eval(inputs)?;
        Ok((!value.is_null()).then(|| value != Value::Int(0)))
    }

    /// An input is at fault if the operation reads no other.
    #[cold]
    fn blame(&self, cause: Error) -> EvalError {
        let input = match self.inputs()[..] {
            [only] => Some(only),
            _ => None,
        };
        EvalError { input, cause }
    }
}

fn eval_call(op: Op, operands: &[Program], inputs: Inputs<'_>) -> Result<Value, EvalError> {
    Ok(match (op, operands) {
        (Op::Compare(comparison), [left, right]) => {
            let order = compare(comparison, left.ty, &left.eval(inputs)?, &right.eval(inputs)?);
            order.map(|order| satisfies(order, comparison)).into()
        }
        (Op::In, [left, list @ ..]) => {
            let value = left.eval(inputs)?;
            let equals = |item: &Program| {
                Ok(compare(Comparison::Eq, left.ty, &value, &item.eval(inputs)?)
                    .map(Ordering::is_eq))
            };
            decided_by(true, list.iter().map(equals))?
        }
        (Op::And | Op::Or, _) => {
            decided_by(op == Op::Or, operands.iter().map(|operand| operand.truth(inputs)))?
        }
        (Op::Not, [operand]) => operand.truth(inputs)?.map(|truth| !truth).into(),
        (Op::IsNull, [operand]) => operand.eval(inputs)?.is_null().into(),
        (Op::Case, [branches @ .., default]) => {
            for [condition, value] in branches.as_chunks().0 {
                if condition.holds(inputs)? {
                    return value.eval(inputs);
                }
            }
            default.eval(inputs)?
        }
        (Op::Coalesce, _) => {
            let mut values = operands.iter().map(|operand| operand.eval(inputs));
            values.find(|value| !matches!(value, Ok(Value::Null))).transpose()?.into()
        }
        _ => {
            return Err(EvalError {
                input: None,
                cause: Error::other(format!("{op:?} does not take these operands")),
            });
        }
    })
}

/// The order of two values, the first of which has this type, as far as the comparison needs it.
fn compare(comparison: Comparison, ty: Type, left: &Value, right: &Value) -> Option<Ordering> {
    if left.is_null() || right.is_null() {
        return None;
    }
    // Under any collation, only the same text is equal.
    let needs_order = ty == Type::Cell || !matches!(comparison, Comparison::Eq | Comparison::Ne);
    Some(if needs_order { left.compare_as(right, ty) } else { left.compare(right) })
}

/// Whether a comparison holds between values in this order.
pub fn satisfies(order: Ordering, comparison: Comparison) -> bool {
    match comparison {
        Comparison::Eq => order.is_eq(),
        Comparison::Ne => order.is_ne(),
        Comparison::Lt => order.is_lt(),
        Comparison::Le => order.is_le(),
        Comparison::Gt => order.is_gt(),
        Comparison::Ge => order.is_ge(),
    }
}

/// `decisive` if any operand is; else NULL if any is; else the opposite. OR and AND are this.
fn decided_by(
    decisive: bool,
    operands: impl Iterator<Item = Result<Option<bool>, EvalError>>,
) -> Result<Value, EvalError> {
    let mut outcome = Some(!decisive);
    for operand in operands {
        match operand? {
            Some(truth) if truth == decisive => return Ok(decisive.into()),
            Some(_) => {}
            None => outcome = None,
        }
    }
    Ok(outcome.into())
}
