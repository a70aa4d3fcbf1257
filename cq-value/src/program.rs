//! A typed expression, in which every conversion is spelled out.

use cq_syntax::{Comparison, Op};

use crate::conversion::Conversion;
use crate::types::ExprType;
use crate::{Type, Value};

/// A typed expression over numbered inputs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Program {
    pub(crate) code: Code,
    pub(crate) ty: ExprType,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Code {
    Input(usize),
    Constant(Value),
    Convert(Conversion, Box<Program>),
    Call(Op, Vec<Program>),
}

#[expect(missing_docs, reason = "the names say it all")]
impl Program {
    /// Reads the input at this position.
    pub fn input(position: usize, ty: ExprType) -> Self {
        Self { code: Code::Input(position), ty }
    }

    /// The position that it reads, if it does nothing else.
    pub fn as_input(&self) -> Option<usize> {
        if let Code::Input(position) = self.code { Some(position) } else { None }
    }

    /// The position that it reads, if different values there give different results, or NULL.
    pub fn as_lossless_input(&self) -> Option<usize> {
        match &self.code {
            Code::Convert(Conversion::Equivalent(_), operand) => {
                let is_alike = operand.ty.is_number() && self.ty.is_number()
                    || operand.ty.is_time() && self.ty.is_time();
                if is_alike { operand.as_input() } else { None }
            }
            Code::Convert(Conversion::To(Type::Timestamp), operand) if operand.ty.is_time() => {
                operand.as_input()
            }
            _ => self.as_input(),
        }
    }

    /// For a condition, the position at which only one value lets it hold.
    pub fn fixed_input(&self) -> Option<usize> {
        let Code::Call(Op::Compare(Comparison::Eq), sides) = &self.code else { return None };
        let other = match &sides[..] {
            [constant, other] | [other, constant] if constant.as_constant().is_some() => other,
            _ => return None,
        };
        // Cells that are spelled differently can compare as equal numbers.
        if other.ty == ExprType::Cell { None } else { other.as_lossless_input() }
    }

    pub fn as_constant(&self) -> Option<&Value> {
        if let Code::Constant(value) = &self.code { Some(value) } else { None }
    }

    pub fn code(&self) -> &Code {
        &self.code
    }

    pub fn ty(&self) -> ExprType {
        self.ty
    }

    pub(crate) fn operands(&self) -> &[Self] {
        match &self.code {
            Code::Input(_) | Code::Constant(_) => &[],
            Code::Convert(_, operand) => std::slice::from_ref(operand),
            Code::Call(_, operands) => operands,
        }
    }

    /// The positions that it reads, in order and each once.
    pub fn inputs(&self) -> Vec<usize> {
        let mut inputs: Vec<usize> = self.operands().iter().flat_map(Self::inputs).collect();
        inputs.extend(self.as_input());
        inputs.sort_unstable();
        inputs.dedup();
        inputs
    }

    /// The same expression, with a program of the same type in place of each input.
    pub fn substitute(&self, replacement: &impl Fn(usize) -> Self) -> Self {
        let code = match &self.code {
            Code::Input(position) => return replacement(*position),
            Code::Constant(_) => self.code.clone(),
            Code::Convert(conversion, operand) => {
                Code::Convert(*conversion, Box::new(operand.substitute(replacement)))
            }
            Code::Call(op, operands) => Code::Call(
                *op,
                operands.iter().map(|operand| operand.substitute(replacement)).collect(),
            ),
        };
        Self { code, ty: self.ty }
    }
}
