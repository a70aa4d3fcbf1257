//! A typed expression, in which every conversion is spelled out.

use cq_syntax::{Comparison, Dialect, Op, Type};

use super::conversion::Conversion;
use crate::function::Function;
use crate::value::Value;

/// A typed expression over numbered inputs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Program {
    pub(crate) code: Code,
    pub(crate) ty: Type,
}

/// What a program does last.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Code {
    /// Reads the input at this position.
    Input(usize),
    /// Gives this value.
    Constant(Value),
    /// Converts an operand to the program's type.
    Convert(Conversion, Box<Program>),
    /// A comparison, or an operator that may pass over some of its operands.
    Call(Op, Vec<Program>),
    /// An entry of the table of functions.
    Function(&'static Function, Dialect, Vec<Program>),
}

impl Program {
    /// Reads the input at this position.
    pub fn input(position: usize, ty: Type) -> Self {
        Self { code: Code::Input(position), ty }
    }

    /// The position that it reads, if it does nothing else.
    pub fn as_input(&self) -> Option<usize> {
        if let Code::Input(position) = self.code { Some(position) } else { None }
    }

    /// The position that it reads, if different values there give different results, or NULL.
    pub fn as_lossless_input(&self) -> Option<usize> {
        let Code::Convert(conversion, operand) = &self.code else { return self.as_input() };
        let (from, to) = (operand.ty, self.ty);
        let is_exact = |ty: Type| ty.is_numeric() && !ty.is_float();
        // The clocks of a zone skip an hour, so two timestamps can be one instant.
        let is_unzoned = |ty: Type| matches!(ty, Type::Date | Type::Timestamp);
        let is_lossless = match conversion {
            Conversion::Same | Conversion::Key => true,
            Conversion::Equivalent => {
                is_exact(from) && is_exact(to) || is_unzoned(from) && is_unzoned(to)
            }
            Conversion::Read | Conversion::Cast(_) => from == Type::Date && to.is_moment(),
            _ => false,
        };
        operand.as_lossless_input().filter(|_| is_lossless)
    }

    /// For a condition, the position at which only one value lets it hold.
    pub fn fixed_input(&self) -> Option<usize> {
        let Code::Call(Op::Compare(Comparison::Eq), sides) = &self.code else { return None };
        let other = match &sides[..] {
            [constant, other] | [other, constant] if constant.as_constant().is_some() => other,
            _ => return None,
        };
        // Cells that are spelled differently can compare as equal numbers.
        if other.ty == Type::Cell { None } else { other.as_lossless_input() }
    }

    /// Its value, if it reads nothing.
    pub fn as_constant(&self) -> Option<&Value> {
        if let Code::Constant(value) = &self.code { Some(value) } else { None }
    }

    /// The text of a constant in quotes, which takes the type of whatever it meets.
    pub fn as_quoted(&self) -> Option<&str> {
        self.as_constant().filter(|_| self.ty == Type::Text)?.as_str()
    }

    /// What it does last.
    pub fn code(&self) -> &Code {
        &self.code
    }

    /// The type of its values.
    pub fn ty(&self) -> Type {
        self.ty
    }

    pub(crate) fn operands(&self) -> &[Self] {
        match &self.code {
            Code::Input(_) | Code::Constant(_) => &[],
            Code::Convert(_, operand) => std::slice::from_ref(operand),
            Code::Call(_, operands) | Code::Function(_, _, operands) => operands,
        }
    }

    /// Whether what it does last is the function with this name.
    pub(crate) fn is_call_of(&self, name: &str) -> bool {
        matches!(self.code, Code::Function(function, ..) if function.name() == name)
    }

    /// The positions that it reads, in order and each once.
    pub fn inputs(&self) -> Vec<usize> {
        let mut inputs: Vec<usize> = self.operands().iter().flat_map(Self::inputs).collect();
        inputs.extend(self.as_input());
        inputs.sort_unstable();
        inputs.dedup();
        inputs
    }

    /// The same expression, with a program of the same values in place of each input.
    #[must_use]
    pub fn substitute(&self, replacement: &impl Fn(usize) -> Self) -> Self {
        let all = |operands: &[Self]| {
            operands.iter().map(|operand| operand.substitute(replacement)).collect()
        };
        let code = match &self.code {
            Code::Input(position) => return replacement(*position).retyped(self.ty),
            Code::Constant(_) => self.code.clone(),
            Code::Convert(conversion, operand) => {
                Code::Convert(*conversion, Box::new(operand.substitute(replacement)))
            }
            Code::Call(op, operands) => Code::Call(*op, all(operands)),
            Code::Function(function, dialect, operands) => {
                Code::Function(function, *dialect, all(operands))
            }
        };
        Self { code, ty: self.ty }
    }

    /// How many of its divisions cut the fraction off a quotient of integers.
    pub fn integer_divisions(&self) -> usize {
        let is_one = self.is_call_of("/") && (self.ty.is_integer() || self.ty == Type::Number);
        usize::from(is_one) + self.operands().iter().map(Self::integer_divisions).sum::<usize>()
    }

    /// Whether some values of its inputs are an error.
    pub fn can_fail(&self) -> bool {
        self.can_fail_by_itself() || self.operands().iter().any(Self::can_fail)
    }

    fn can_fail_by_itself(&self) -> bool {
        match &self.code {
            Code::Convert(conversion, operand) => conversion.can_fail(operand.ty, self.ty),
            Code::Function(function, dialect, operands) => function.can_fail(*dialect, operands),
            _ => false,
        }
    }

    /// Whether it can fail even if each undeclared cell is what it is read as.
    pub fn can_fail_on_sound_cells(&self) -> bool {
        match &self.code {
            Code::Convert(Conversion::Number | Conversion::Truth | Conversion::Read, cell)
                if cell.ty == Type::Cell =>
            {
                cell.can_fail_on_sound_cells()
            }
            _ => {
                self.can_fail_by_itself()
                    || self.operands().iter().any(Self::can_fail_on_sound_cells)
            }
        }
    }

    /// The largest parts that read one input each, can fail, and are not under a condition. Where
    /// such a part fails on a value, the whole would fail whatever that value is combined with.
    pub fn fallible_parts(&self) -> Vec<&Self> {
        if !self.can_fail() {
            return Vec::new();
        }
        if self.inputs().len() == 1 {
            return vec![self];
        }
        let always_evaluated = match self.code {
            Code::Call(Op::And | Op::Or | Op::Case | Op::Coalesce | Op::In, _) => 1,
            _ => usize::MAX,
        };
        self.operands().iter().take(always_evaluated).flat_map(Self::fallible_parts).collect()
    }
}
