//! Turns a typed expression into instructions, where it can be done.

use cq_storage::{Dictionary, NULL, UNKNOWN, Word, from_integer};
use cq_syntax::{Comparison, Op};
use cq_value::{Code, Conversion, Date, Dialect, Field, Program, Type, Zone};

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
        Unit::Day | Unit::Microsecond | Unit::Nanosecond | Unit::Float => None,
    }
}

fn unit_of(ty: Type) -> Unit {
    Codec::new(Some(ty)).unit
}

fn declared_scale(ty: Type) -> u8 {
    if let Type::Decimal { scale, .. } = ty { scale } else { 0 }
}

fn is_exact(ty: Type) -> bool {
    ty.is_numeric() && !ty.is_float()
}

/// The zone in which a value of this type is cut into days, if it has a time of day.
fn zone_of(ty: Type) -> Option<Zone> {
    match ty {
        Type::Timestamp => Some(Zone::UTC),
        Type::Instant(zone) => Some(zone),
        _ => None,
    }
}

fn sum_or_difference(name: &str) -> fn(Register, Register) -> Instruction {
    if name == "+" { Instruction::Add } else { Instruction::Subtract }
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
            Code::Input(column) => self.emit(
                Instruction::Column(self.layout.position(*column)?),
                self.layout.codec(*column).unit,
            ),
            Code::Constant(value) => {
                // A constant with a fraction is scaled whatever its type, so that it is an integer.
                let scale = value
                    .to_decimal()
                    .ok()
                    .filter(|_| is_exact(program.ty()) && !program.ty().has_spellings())
                    .and_then(|number| number.parts());
                if let (Unit::One, Some((mantissa, scale @ 1..))) = (unit, scale) {
                    return self
                        .emit(Instruction::Constant(from_integer(mantissa)?), Unit::Scaled(scale));
                }
                let word = Codec::new(program.ty().declared()).encode(value, self.dictionary);
                self.dictionary.retain(&[word]);
                self.emit(Instruction::Constant(word), unit)
            }
            Code::Convert(conversion, operand) => {
                self.conversion(*conversion, operand, program.ty())
            }
            Code::Call(op, operands) => self.call(*op, operands, program.ty()),
            Code::Function(function, dialect, operands) => {
                self.function(function.name(), *dialect, operands, program.ty())
            }
        }
    }

    fn conversion(&mut self, conversion: Conversion, from: &Program, to: Type) -> Option<Operand> {
        let ty = from.ty();
        let unit = unit_of(to);
        let operand = self.lower(from)?;
        let register = operand.register;
        let is_spelled = ty.is_text() || ty == Type::Cell;
        match conversion {
            Conversion::Same => Some(operand),
            Conversion::Key if to.is_float() => self.emit(Instruction::FloatKey(register), unit),
            Conversion::Spelled if ty.is_text() => Some(operand),
            Conversion::Spelled if operand.unit == Unit::One && !ty.has_spellings() => {
                self.emit(Instruction::Within(register, i64::MIN, i64::MAX), unit)
            }
            Conversion::Key | Conversion::Truth | Conversion::Cell | Conversion::Spelled => None,
            _ if to == Type::Float && (is_exact(ty) || is_spelled) => {
                self.emit(Instruction::ToFloat(register, scale_of(operand.unit)?), unit)
            }
            _ if to == Type::VaryingDecimal
                && is_exact(ty)
                && scale_of(operand.unit) == Some(declared_scale(ty)) =>
            {
                self.emit(Instruction::Tag(register, scale_of(operand.unit)?), unit)
            }
            _ if to == Type::VaryingDecimal => None,
            // An untagged word is that integer, whatever its type. Only the others need reading.
            Conversion::Number | Conversion::Equivalent
                if is_exact(to) && to != Type::Boolean && (is_exact(ty) || is_spelled) =>
            {
                let integer =
                    self.emit(Instruction::Within(register, i64::MIN, i64::MAX), operand.unit)?;
                self.convert(integer, unit)
            }
            Conversion::Cast(_) if to == Type::SmallInteger && ty.is_integer() => {
                self.emit(Instruction::Within(register, i32::MIN.into(), i32::MAX.into()), unit)
            }
            Conversion::Cast(_)
                if matches!(to, Type::Integer | Type::BigInteger) && ty.is_integer() =>
            {
                self.emit(Instruction::Within(register, i64::MIN, i64::MAX), unit)
            }
            Conversion::Cast(_) if to == Type::Date => {
                self.emit(Instruction::Day(zone_of(ty)?, register), unit)
            }
            _ if ty == Type::Date && zone_of(to) == Some(Zone::UTC) => self.convert(operand, unit),
            _ if to == Type::Text && ty == Type::Cell && from.as_input().is_some() => Some(operand),
            _ => None,
        }
    }

    fn call(&mut self, op: Op, operands: &[Program], ty: Type) -> Option<Operand> {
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
            _ => None,
        }
    }

    /// One of several values, in the unit of their common type. Where there is none, a word cannot
    /// tell 2 from 2.0, and they divide differently.
    fn branch(&mut self, value: &Program, ty: Type) -> Option<Operand> {
        let unit = Codec::new(Some(ty.declared()?)).unit;
        if value.ty() == Type::Null {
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
        let is_spelled =
            a.ty().is_text() || matches!(a.ty(), Type::Enum(_) | Type::Uuid | Type::Bytes);
        let left = self.key(a)?;
        let right = self.key(b)?;
        let [left, right] = self.aligned(left, right)?.map(|operand| operand.register);
        if !is_spelled {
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

    /// An operand whose untagged words are equal where its values are.
    fn key(&mut self, program: &Program) -> Option<Operand> {
        let operand = self.lower(program)?;
        if operand.unit == Unit::Float {
            self.emit(Instruction::FloatKey(operand.register), Unit::Float)
        } else {
            Some(operand)
        }
    }

    fn function(
        &mut self,
        name: &str,
        dialect: Dialect,
        operands: &[Program],
        ty: Type,
    ) -> Option<Operand> {
        let field = || Field::parse(operands[0].as_constant()?.as_str()?);
        match (name, operands) {
            ("extract" | "date_part", [_, moment])
                if unit_of(ty) != Unit::Float && !ty.has_spellings() =>
            {
                let field = field().filter(|field| field.of_date(Date::default()).is_some())?;
                let date = self.date(moment)?;
                self.emit(Instruction::Extract(field, date), Unit::One)
            }
            ("date_trunc", [_, moment]) if zone_of(ty) == Some(Zone::UTC) => {
                let moment = self.lower(moment)?;
                self.emit(Instruction::Start(field()?, moment.register), moment.unit)
            }
            ("+" | "-", [date, other]) if date.ty() == Type::Date => {
                self.days(name, date, other, ty)
            }
            (_, [a, b]) if ty == Type::Float && a.ty().is_float() && b.ty().is_float() => {
                let instruction = match name {
                    "+" => Instruction::AddFloats,
                    "-" => Instruction::SubtractFloats,
                    "*" => Instruction::MultiplyFloats,
                    _ => return None,
                };
                let (a, b) = (self.lower(a)?, self.lower(b)?);
                self.emit(instruction(a.register, b.register), Unit::Float)
            }
            // The places of a number that has spellings are no part of a unit.
            _ if is_exact(ty)
                && !ty.has_spellings()
                && operands.iter().all(|operand| is_exact(operand.ty())) =>
            {
                self.arithmetic(name, dialect, operands, ty)
            }
            _ => None,
        }
    }

    /// The day of a date, a timestamp or an instant.
    fn date(&mut self, moment: &Program) -> Option<Register> {
        let register = self.lower(moment)?.register;
        if moment.ty() == Type::Date {
            return Some(register);
        }
        Some(self.emit(Instruction::Day(zone_of(moment.ty())?, register), Unit::Day)?.register)
    }

    /// A date that is moved by a number of days, or the days between two.
    fn days(&mut self, name: &str, date: &Program, other: &Program, ty: Type) -> Option<Operand> {
        let finite = |days: Operand| {
            Instruction::Within(days.register, *Date::DAYS.start(), *Date::DAYS.end())
        };
        let instruction = sum_or_difference(name);
        let date = self.lower(date)?;
        let date = self.emit(finite(date), Unit::Day)?.register;
        let operand = self.lower(other)?;
        if other.ty().is_integer() {
            let moved = self.emit(instruction(date, operand.register), Unit::Day)?;
            return self.emit(finite(moved), Unit::Day);
        }
        let other = self.emit(finite(operand), Unit::Day).filter(|_| ty.is_integer())?;
        self.emit(instruction(date, other.register), Unit::One)
    }

    fn arithmetic(
        &mut self,
        name: &str,
        dialect: Dialect,
        operands: &[Program],
        ty: Type,
    ) -> Option<Operand> {
        let (a, b) = match (name, operands) {
            ("-", [a]) => (self.emit(Instruction::Constant(0), Unit::One)?, self.lower(a)?),
            ("+" | "-" | "*" | "/" | "%", [a, b]) => (self.lower(a)?, self.lower(b)?),
            _ => return None,
        };
        let whole =
            (ty.is_integer() || ty == Type::Number) && a.unit == Unit::One && b.unit == Unit::One;
        let by_zero = if dialect == Dialect::Sqlite { NULL } else { UNKNOWN };
        match name {
            "*" => {
                let scale = scale_of(a.unit)?.checked_add(scale_of(b.unit)?)?;
                let unit = if scale == 0 { Unit::One } else { Unit::Scaled(scale) };
                self.emit(Instruction::Multiply(a.register, b.register), unit)
            }
            "/" if whole => {
                self.emit(Instruction::Divide(a.register, b.register, by_zero), Unit::One)
            }
            "%" if whole => {
                self.emit(Instruction::Remainder(a.register, b.register, by_zero), Unit::One)
            }
            "/" | "%" => None,
            _ => {
                let [a, b] = self.aligned(a, b)?;
                let instruction = sum_or_difference(name);
                self.emit(instruction(a.register, b.register), a.unit)
            }
        }
    }
}
