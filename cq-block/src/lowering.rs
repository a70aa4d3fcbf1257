//! Turns a typed expression into instructions, where it can be done.

use cq_storage::{Dictionary, NULL, Word, from_integer};
use cq_syntax::{Comparison, Op};
use cq_value::{Code, Conversion, ExprType, Program, Type};

use crate::codec::{Codec, Unit};
use crate::instruction::{Instruction, Register};
use crate::layout::Layout;
use crate::spelling::{MICROS_PER_DAY, POWERS_OF_TEN};

/// A longer program would take much memory for its registers.
const MAX_INSTRUCTIONS: usize = 512;

/// A register, with what its untagged words mean.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Operand {
    pub(crate) register: Register,
    pub(crate) unit: Unit,
}

pub(crate) struct Lowering<'a> {
    pub(crate) instructions: Vec<Instruction>,
    pub(crate) layout: &'a Layout,
    pub(crate) dictionary: &'a mut Dictionary,
}

pub(crate) fn scale_of(unit: Unit) -> Option<u8> {
    match unit {
        Unit::One => Some(0),
        Unit::Scaled(scale) => Some(scale),
        Unit::Day | Unit::Microsecond => None,
    }
}

fn unit_of(ty: ExprType) -> Unit {
    Codec::new(ty.declared()).unit
}

impl Lowering<'_> {
    /// Adds an instruction, unless an earlier one gives the same.
    fn emit(&mut self, instruction: Instruction, unit: Unit) -> Option<Operand> {
        let known = self.instructions.iter().position(|known| *known == instruction);
        let position = known.unwrap_or_else(|| {
            self.instructions.push(instruction);
            self.instructions.len() - 1
        });
        (position < MAX_INSTRUCTIONS).then_some(Operand { register: Register(position), unit })
    }

    fn constant(&mut self, word: Word) -> Option<Register> {
        self.emit(Instruction::Constant(word), Unit::One).map(|operand| operand.register)
    }

    /// The same value in a unit that is at least as fine. A tagged word becomes unknown, since it may
    /// stand for a value that the other unit has untagged.
    pub(crate) fn convert(&mut self, operand: Operand, unit: Unit) -> Option<Operand> {
        let factor = match (operand.unit, unit) {
            (from, to) if from == to => return Some(operand),
            (Unit::Day, Unit::Microsecond) => MICROS_PER_DAY,
            (from, to) => {
                *POWERS_OF_TEN.get(usize::from(scale_of(to)?.checked_sub(scale_of(from)?)?))?
            }
        };
        let factor = self.constant(from_integer(factor)?)?;
        self.emit(Instruction::Multiply(operand.register, factor), unit)
    }

    /// Two operands in one unit.
    fn aligned(&mut self, a: Operand, b: Operand) -> Option<[Operand; 2]> {
        let unit = if scale_of(b.unit) > scale_of(a.unit) { b.unit } else { a.unit };
        Some([self.convert(a, unit)?, self.convert(b, unit)?])
    }

    pub(crate) fn lower(&mut self, program: &Program) -> Option<Operand> {
        let unit = unit_of(program.ty());
        match program.code() {
            Code::Input(column) => {
                self.emit(Instruction::Column(self.layout.position(*column)?), unit)
            }
            Code::Constant(value) => {
                // A constant with a fraction is scaled whatever its type, so that it is an integer.
                let scale = value
                    .to_decimal()
                    .ok()
                    .filter(|_| program.ty().is_number())
                    .and_then(|number| number.parts());
                if let (Unit::One, Some((mantissa, scale @ 1..))) = (unit, scale) {
                    return self
                        .emit(Instruction::Constant(from_integer(mantissa)?), Unit::Scaled(scale));
                }
                let word = Codec::new(program.ty().declared()).encode(value, self.dictionary);
                self.dictionary.retain(&[word]);
                self.emit(Instruction::Constant(word), unit)
            }
            Code::Convert(conversion, operand) => self.conversion(*conversion, operand, unit),
            Code::Call(op, operands) => self.call(*op, operands, program.ty()),
        }
    }

    fn conversion(
        &mut self,
        conversion: Conversion,
        from: &Program,
        unit: Unit,
    ) -> Option<Operand> {
        let ty = from.ty();
        let operand = self.lower(from)?;
        let may_be_number = ty.is_number() || ty.is_text() || ty == ExprType::Cell;
        match conversion {
            // An untagged word is that integer, whatever its type. Only the others need reading.
            Conversion::Number
            | Conversion::Equivalent(
                Type::Integer
                | Type::BigInteger
                | Type::Numeric
                | Type::Float
                | Type::Decimal { .. },
            ) if may_be_number => {
                let zero = self.constant(0)?;
                let integer = self.emit(Instruction::Add(operand.register, zero), operand.unit)?;
                self.convert(integer, unit)
            }
            Conversion::To(Type::Timestamp) | Conversion::Equivalent(Type::Timestamp)
                if ty == ExprType::DATE =>
            {
                self.convert(operand, unit)
            }
            Conversion::To(Type::Text) | Conversion::Equivalent(Type::Text)
                if ty == ExprType::Cell && from.as_input().is_some() =>
            {
                Some(operand)
            }
            _ => None,
        }
    }

    fn call(&mut self, op: Op, operands: &[Program], ty: ExprType) -> Option<Operand> {
        let truth = Unit::One;
        match (op, operands) {
            (Op::Compare(comparison), [a, b]) => self.compare(comparison, a, b),
            (Op::In, [a, first, rest @ ..]) => {
                let first = self.compare(Comparison::Eq, a, first)?;
                rest.iter().try_fold(first, |any, item| {
                    let next = self.compare(Comparison::Eq, a, item)?;
                    self.emit(Instruction::Or(any.register, next.register), truth)
                })
            }
            (Op::And | Op::Or, [first, rest @ ..]) if !rest.is_empty() => {
                let join = if op == Op::And { Instruction::And } else { Instruction::Or };
                let first = self.lower(first)?;
                rest.iter().try_fold(first, |so_far, operand| {
                    let next = self.lower(operand)?;
                    self.emit(join(so_far.register, next.register), truth)
                })
            }
            (Op::Not, [a]) => {
                let a = self.lower(a)?;
                self.not(a)
            }
            (Op::IsNull, [a]) => {
                let a = self.lower(a)?;
                self.emit(Instruction::IsNull(a.register), truth)
            }
            (Op::Case, [branches @ .., default]) => {
                let default = self.branch(default, ty)?;
                branches.as_chunks().0.iter().rev().try_fold(
                    default,
                    |otherwise, [condition, value]| {
                        let condition = self.lower(condition)?;
                        let value = self.branch(value, ty)?;
                        self.emit(
                            Instruction::Select(
                                condition.register,
                                value.register,
                                otherwise.register,
                            ),
                            value.unit,
                        )
                    },
                )
            }
            (Op::Coalesce, [earlier @ .., last]) => {
                let last = self.branch(last, ty)?;
                earlier.iter().rev().try_fold(last, |otherwise, value| {
                    let value = self.branch(value, ty)?;
                    let absent = self.emit(Instruction::IsNull(value.register), truth)?;
                    self.emit(
                        Instruction::Select(absent.register, otherwise.register, value.register),
                        value.unit,
                    )
                })
            }
            (Op::Extract(field), [a]) if a.ty() == ExprType::DATE => {
                let a = self.lower(a)?;
                self.emit(Instruction::Extract(field, a.register), Unit::One)
            }
            (Op::Days, [a]) => self.lower(a).map(|date| Operand { unit: Unit::One, ..date }),
            _ => self.arithmetic(op, operands, ty),
        }
    }

    /// One of several values, in the unit of their common type. Where there is none, a word cannot
    /// tell 2 from 2.0, and they divide differently.
    fn branch(&mut self, value: &Program, ty: ExprType) -> Option<Operand> {
        let unit = Codec::new(Some(ty.declared()?)).unit;
        if value.ty() == ExprType::Null {
            return self
                .emit(Instruction::Constant(NULL), unit)
                .filter(|_| value.as_constant().is_some());
        }
        let value = self.lower(value)?;
        self.convert(value, unit)
    }

    fn not(&mut self, operand: Operand) -> Option<Operand> {
        let zero = self.constant(0)?;
        self.emit(Instruction::Compare(Comparison::Eq, operand.register, zero), Unit::One)
    }

    fn compare(&mut self, comparison: Comparison, a: &Program, b: &Program) -> Option<Operand> {
        let text = a.ty().is_text();
        let left = self.lower(a)?;
        let right = self.lower(b)?;
        let [left, right] = self.aligned(left, right)?.map(|operand| operand.register);
        if !text {
            return self.emit(Instruction::Compare(comparison, left, right), Unit::One);
        }
        // The words of text do not sort as it does.
        let same = self.emit(Instruction::Same(left, right), Unit::One)?;
        match comparison {
            Comparison::Eq => Some(same),
            Comparison::Ne => self.not(same),
            _ => None,
        }
    }

    fn arithmetic(&mut self, op: Op, operands: &[Program], ty: ExprType) -> Option<Operand> {
        let (a, b) = match (op, operands) {
            (Op::Negate, [a]) => (self.emit(Instruction::Constant(0), Unit::One)?, self.lower(a)?),
            (Op::Add | Op::Subtract | Op::Multiply | Op::Divide | Op::Remainder, [a, b]) => {
                (self.lower(a)?, self.lower(b)?)
            }
            _ => return None,
        };
        let whole = (ty.is_integer() || ty == ExprType::Number)
            && a.unit == Unit::One
            && b.unit == Unit::One;
        match op {
            Op::Multiply => {
                let scale = scale_of(a.unit)?.checked_add(scale_of(b.unit)?)?;
                let unit = if scale == 0 { Unit::One } else { Unit::Scaled(scale) };
                self.emit(Instruction::Multiply(a.register, b.register), unit)
            }
            Op::Divide if whole => {
                self.emit(Instruction::Divide(a.register, b.register), Unit::One)
            }
            Op::Remainder if whole => {
                self.emit(Instruction::Remainder(a.register, b.register), Unit::One)
            }
            Op::Divide | Op::Remainder => None,
            _ => {
                let [Operand { register: a, unit }, Operand { register: b, .. }] =
                    self.aligned(a, b)?;
                self.emit(
                    if op == Op::Add {
                        Instruction::Add(a, b)
                    } else {
                        Instruction::Subtract(a, b)
                    },
                    unit,
                )
            }
        }
    }
}
