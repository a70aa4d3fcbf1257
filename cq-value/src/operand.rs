//! Reads an operand as what its operator takes.

use cq_syntax::Op;

use crate::conversion::Conversion;
use crate::program::{Code, Program};
use crate::types::ExprType;
use crate::{Error, Type};

impl Program {
    /// It as a number. Text is read by its spelling.
    pub fn number(self) -> Result<Self, Error> {
        match self.ty {
            ExprType::Null => Ok(self),
            ty if ty.is_number() => Ok(self),
            ty if ty.is_time() => Err(Error::types(
                "a date or timestamp is not a number; dates can be subtracted, and both can be \
                 moved by an INTERVAL",
            )),
            _ => self.converted(Conversion::Number, ExprType::Number),
        }
    }

    /// It as a number that is zero for false.
    pub fn condition(self) -> Result<Self, Error> {
        match self.ty {
            ty if ty.is_time() => Err(Error::types("a date or timestamp is not a condition")),
            ty if ty.is_number() || ty == ExprType::Null => Ok(self),
            _ => self.converted(Conversion::Truth, ExprType::INTEGER),
        }
    }

    /// It as a date or a timestamp.
    pub(crate) fn time(self) -> Result<Self, Error> {
        if self.ty.is_time() {
            return Ok(self);
        }
        self.converted(Conversion::Moment, ExprType::Moment)
    }

    /// It as text.
    pub(crate) fn text(self) -> Result<Self, Error> {
        // These are what SQLite holds as floats. A DECIMAL column that is whole is an integer there.
        let real = matches!(self.ty, ExprType::Number | ExprType::Declared(Type::Float))
            || matches!(self.code, Code::Call(Op::Round, _) | Code::Constant(_));
        match self.ty {
            ty if ty.is_text() => Ok(self),
            ty if real && !ty.is_integer() => self.converted(Conversion::RealText, ExprType::TEXT),
            _ => self.converted_to(Type::Text),
        }
    }

    pub(crate) fn converted_to(self, ty: Type) -> Result<Self, Error> {
        if self.ty == ExprType::Declared(ty) {
            return Ok(self);
        }
        self.converted(Conversion::To(ty), ExprType::Declared(ty))
    }
}
