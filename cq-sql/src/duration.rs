//! The difference of two timestamps. No type holds it, so it is read only where it becomes a number.

use cq_syntax::{Comparison, Error, MathFunction, Op, Type};
use cq_value::ExprType;
use sqlparser::ast::{self, BinaryOperator};

use crate::block::{Scalar, apply, compare, number};
use crate::builtin::math;
use crate::select::bare;
use crate::time::{Interval, SECONDS_PER_DAY, epoch};
use crate::translator::Translator;

/// An operand that may have been a duration.
enum Operand {
    Seconds(Scalar),
    Other(Scalar),
}

impl Translator<'_> {
    /// A difference of times and an interval of fixed length give their seconds.
    fn operand(&mut self, expr: &ast::Expr) -> Result<Operand, Error> {
        if let Some(seconds) = Interval::of(expr).and_then(|interval| interval.seconds()) {
            return Ok(Operand::Seconds(number(&seconds.to_string())));
        }
        let sides = match bare(expr) {
            ast::Expr::BinaryOp { left, op: BinaryOperator::Minus, right }
                if Interval::of(right).is_none() =>
            {
                [self.scalar(left)?, self.scalar(right)?]
            }
            _ => return self.scalar(expr).map(Operand::Other),
        };
        let types = sides.each_ref().map(|side| self.type_of(side));
        // A date less a date is a number, and less a number it is a date. A cell could be either.
        let is_unclear = |ty: &ExprType| *ty == ExprType::DATE || *ty == ExprType::Cell;
        if types.iter().any(|ty| ty.is_number()) || types.iter().all(is_unclear) {
            return Ok(Operand::Other(apply(Op::Subtract, sides)));
        }
        Ok(Operand::Seconds(apply(Op::Subtract, sides.map(epoch))))
    }

    /// `EXTRACT`, if a duration has that part.
    pub(crate) fn duration_part(
        &mut self,
        part: &str,
        expr: &ast::Expr,
    ) -> Result<Option<Scalar>, Error> {
        // Each part is what the next larger one leaves.
        let (unit, larger) = match part.trim_matches('\'').to_lowercase().trim_end_matches('s') {
            "epoch" => (1, None),
            "day" => (SECONDS_PER_DAY, None),
            "hour" => (3600, Some(SECONDS_PER_DAY)),
            "minute" => (60, Some(3600)),
            _ => return Ok(None),
        };
        // An interval keeps the units that it was written in.
        if unit > 1 && Interval::of(expr).is_some() {
            return Ok(None);
        }
        let seconds = match self.operand(expr)? {
            Operand::Other(moment) => return Ok(self.date_part(part, moment)),
            Operand::Seconds(seconds) if unit == 1 => return Ok(Some(seconds)),
            Operand::Seconds(seconds) => seconds,
        };
        let mut whole =
            apply(Op::Cast(Type::Integer), [apply(math(MathFunction::Trunc), [seconds])]);
        if let Some(larger) = larger {
            whole = apply(Op::Remainder, [whole, number(&larger.to_string())]);
        }
        let count = apply(Op::Divide, [whole, number(&unit.to_string())]);
        Ok(Some(apply(Op::Cast(Type::Numeric), [count])))
    }

    /// A comparison, if it is of a duration with an interval.
    pub(crate) fn compare_durations(
        &mut self,
        left: &ast::Expr,
        comparison: Comparison,
        right: &ast::Expr,
    ) -> Result<Option<Scalar>, Error> {
        if Interval::of(left).is_none() && Interval::of(right).is_none() {
            return Ok(None);
        }
        Ok(match (self.operand(left)?, self.operand(right)?) {
            (Operand::Seconds(left), Operand::Seconds(right)) => {
                Some(compare(left, comparison, right))
            }
            _ => None,
        })
    }
}
