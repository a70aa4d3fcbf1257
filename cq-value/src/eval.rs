//! Runs a typed expression on one row, with SQL's three-valued logic.

use std::cmp::Ordering;

use cq_syntax::{Comparison, Op};

use crate::conversion::Conversion;
use crate::ordered::Ordered;
use crate::program::{Code, Program};
use crate::types::ExprType;
use crate::{Error, Value, builtin, functions};

/// A value that an operation cannot take.
#[derive(Clone, Debug)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct EvalError {
    /// The input that it came from, if it came straight from one.
    pub input: Option<usize>,
    pub cause: Error,
}

type Inputs<'a> = &'a dyn Fn(usize) -> Value;

impl Program {
    /// Its value, given each input's.
    pub fn eval(&self, inputs: Inputs<'_>) -> Result<Value, EvalError> {
        match &self.code {
            Code::Input(position) => Ok(inputs(*position)),
            Code::Constant(value) => Ok(value.clone()),
            Code::Convert(conversion, operand) => {
                conversion.apply(operand.eval(inputs)?).map_err(|cause| self.blame(cause))
            }
            Code::Call(op, operands) => self.eval_call(*op, operands, inputs),
        }
    }

    /// Whether it is true, rather than false or NULL. It must be a [condition](Self::condition).
    pub fn holds(&self, inputs: Inputs<'_>) -> Result<bool, EvalError> {
        Ok(self.truth(inputs)? == Some(true))
    }

    /// Puts a conversion on top of it.
    pub(crate) fn converted(self, conversion: Conversion, ty: ExprType) -> Result<Self, Error> {
        Self { code: Code::Convert(conversion, Box::new(self)), ty }.folded()
    }

    /// Its value as a constant, if its operands are constants.
    pub(crate) fn folded(self) -> Result<Self, Error> {
        if self.operands().iter().any(|operand| operand.as_constant().is_none()) {
            return Ok(self);
        }
        let value = self.eval(&|_| Value::Null).map_err(|error| error.cause)?;
        // What would go by each cell's spelling is now known.
        let ty = match (self.ty, &value) {
            (ExprType::Number, Value::Int(_)) => ExprType::INTEGER,
            (ExprType::Number, Value::Decimal(_)) => ExprType::Declared(crate::Type::Numeric),
            (ExprType::Moment, Value::Text(text)) if text.contains(':') => ExprType::TIMESTAMP,
            (ExprType::Moment, _) => ExprType::DATE,
            (ty, _) => ty,
        };
        Ok(Self { code: Code::Constant(value), ty })
    }

    fn eval_call(&self, op: Op, operands: &[Self], inputs: Inputs<'_>) -> Result<Value, EvalError> {
        Ok(match (op, operands) {
            (Op::Compare(comparison), [left, right]) => {
                let order = compare(left.ty, &left.eval(inputs)?, &right.eval(inputs)?);
                order.map(|order| satisfies(order, comparison)).into()
            }
            (Op::In, [left, list @ ..]) => {
                let value = left.eval(inputs)?;
                let equals = |item: &Self| {
                    Ok(compare(left.ty, &value, &item.eval(inputs)?).map(Ordering::is_eq))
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
            // Every other operator takes at most three operands, and gives NULL if one is.
            _ => {
                let mut values = [const { Value::Null }; 3];
                for (value, operand) in values.iter_mut().zip(operands) {
                    *value = operand.eval(inputs)?;
                    if value.is_null() {
                        return Ok(Value::Null);
                    }
                }
                let values = &values[..operands.len().min(3)];
                let outcome = match op {
                    Op::Builtin(function) => builtin::apply(function, operands, values),
                    _ => functions::apply(op, self.ty, values),
                };
                outcome.map_err(|cause| self.blame(cause))?.restored(self.ty.declared())
            }
        })
    }

    fn truth(&self, inputs: Inputs<'_>) -> Result<Option<bool>, EvalError> {
        let value = self.eval(inputs)?;
        Ok((!value.is_null()).then(|| value != Value::Int(0)))
    }

    /// Whatever can fail does so on its first operand.
    #[cold]
    fn blame(&self, cause: Error) -> EvalError {
        let mut operand = self.operands().first();
        while let Some(Self { code: Code::Convert(_, below), .. }) = operand {
            operand = Some(below);
        }
        EvalError { input: operand.and_then(Self::as_input), cause }
    }
}

/// The order of two values of one domain, the first of which has this type.
fn compare(ty: ExprType, left: &Value, right: &Value) -> Option<Ordering> {
    if left.is_null() || right.is_null() {
        return None;
    }
    if ty == ExprType::Cell {
        let rank = |cell: &Value| Ordered::new(cell.clone(), None).rank;
        return Some(rank(left).cmp(&rank(right)));
    }
    Some(left.cmp(right))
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
