//! Runs a compiled expression, with SQL's three-valued logic.

use std::cmp::Ordering;

use cq_syntax::Comparison;
use cq_syntax::internal::Op;

use crate::program::{Code, Program, Reading};
use crate::value::Ordered;
use crate::{Decimal, Error, Value, functions};

/// A value that an operation cannot take.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct EvalError {
    /// The input that it came from, if it came straight from one.
    pub input: Option<usize>,
    pub cause: Error,
}

type Inputs<'a> = &'a dyn Fn(usize) -> Value;

impl Program {
    /// Its value, given each input's.
    pub fn eval(&self, inputs: Inputs<'_>) -> Result<Value, EvalError> {
        let (op, arguments) = match &self.code {
            Code::Input(position) => return Ok(inputs(*position)),
            Code::Constant(value) => return Ok(value.clone()),
            Code::Call(op, arguments) => (*op, arguments.as_slice()),
        };
        Ok(match (op, arguments) {
            (Op::Compare(comparison), [left, right]) => {
                let order = left.compare(&left.eval(inputs)?, right, inputs)?;
                order
                    .map(|order| match comparison {
                        Comparison::Eq => order.is_eq(),
                        Comparison::Ne => order.is_ne(),
                        Comparison::Lt => order.is_lt(),
                        Comparison::Le => order.is_le(),
                        Comparison::Gt => order.is_gt(),
                        Comparison::Ge => order.is_ge(),
                    })
                    .into()
            }
            (Op::In, [left, list @ ..]) => {
                let value = left.eval(inputs)?;
                decided_by(
                    true,
                    list.iter()
                        .map(|item| Ok(left.compare(&value, item, inputs)?.map(Ordering::is_eq))),
                )?
            }
            (Op::And | Op::Or, _) => {
                decided_by(op == Op::Or, arguments.iter().map(|argument| argument.truth(inputs)))?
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
                let mut values = arguments.iter().map(|argument| argument.eval(inputs));
                values.find(|value| !matches!(value, Ok(Value::Null))).transpose()?.into()
            }
            // Every other operator takes at most three operands, and gives NULL if one is.
            _ => {
                let mut values = [const { Value::Null }; 3];
                for (value, argument) in values.iter_mut().zip(arguments) {
                    *value = argument.eval(inputs)?;
                    if value.is_null() {
                        return Ok(Value::Null);
                    }
                }
                functions::apply(op, &values[..arguments.len().min(3)]).map_err(|cause| {
                    let culprit = arguments
                        .iter()
                        .zip(&values)
                        .find(|(_, value)| value.to_text().starts_with(cause.value()));
                    EvalError {
                        input: culprit.and_then(|(argument, _)| argument.as_input()),
                        cause,
                    }
                })?
            }
        })
    }

    /// Whether it is true, rather than false or NULL.
    pub fn holds(&self, inputs: Inputs<'_>) -> Result<bool, EvalError> {
        Ok(self.truth(inputs)? == Some(true))
    }

    fn truth(&self, inputs: Inputs<'_>) -> Result<Option<bool>, EvalError> {
        Ok(match self.eval(inputs)? {
            Value::Null => None,
            Value::Int(number) => Some(number != 0),
            other => Some(
                self.number(&other).or_else(|error| {
                    other
                        .cast(crate::Type::Boolean)
                        .and_then(|truth| truth.to_decimal())
                        .or(Err(error))
                })? != Decimal::ZERO,
            ),
        })
    }

    /// Reads one of its own values as a number.
    #[inline]
    pub fn number(&self, value: &Value) -> Result<Decimal, EvalError> {
        value.to_decimal().map_err(|cause| EvalError { input: self.as_input(), cause })
    }

    fn compare(
        &self,
        left: &Value,
        other: &Self,
        inputs: Inputs<'_>,
    ) -> Result<Option<Ordering>, EvalError> {
        let right = other.eval(inputs)?;
        Ok(Some(match (self.reading, left, &right) {
            (_, Value::Null, _) | (_, _, Value::Null) => return Ok(None),
            (Reading::Text, Value::Text(a), Value::Text(b)) => a.cmp(b),
            (Reading::Text, ..) => left.to_text().cmp(&right.to_text()),
            (_, Value::Int(a), Value::Int(b)) => a.cmp(b),
            (Reading::Number, ..) => self.number(left)?.cmp(&other.number(&right)?),
            (Reading::Either, ..) => {
                Ordered::new(left.clone(), None).rank.cmp(&Ordered::new(right, None).rank)
            }
        }))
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
