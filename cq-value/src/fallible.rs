//! Which programs can fail on some row.

use cq_syntax::Op;

use crate::conversion::Conversion;
use crate::program::{Code, Program};
use crate::types::ExprType;
use crate::{Type, builtin};

impl Program {
    /// Whether some values of its inputs are an error.
    pub fn can_fail(&self) -> bool {
        let from = self.operands().first().map_or(ExprType::Null, Self::ty);
        let by_itself = match self.code {
            Code::Convert(Conversion::To(ty), _) | Code::Call(Op::Cast(ty) | Op::Store(ty), _) => {
                match ty {
                    Type::Text | Type::Char => false,
                    Type::Numeric | Type::Float => !from.is_number(),
                    Type::Timestamp => !from.is_time(),
                    _ => true,
                }
            }
            Code::Convert(Conversion::Number | Conversion::Truth | Conversion::Moment, _) => true,
            Code::Call(Op::Shift(_), _) => true,
            Code::Call(Op::Builtin(function), _) => builtin::can_fail(function, self.operands()),
            _ => false,
        };
        by_itself || self.operands().iter().any(Self::can_fail)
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
