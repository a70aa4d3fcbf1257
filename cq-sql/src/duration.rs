//! The difference of two timestamps. No type holds it, so it is read only where it becomes a number.

use cq_syntax::internal::{MathFunction, Op};
use cq_syntax::{Comparison, Error, Type};
use cq_value::internal::ExprType;
use sqlparser::ast::{self, BinaryOperator};

use crate::block::{Scalar, apply, compare, number};
use crate::builtin::math;
use crate::select::bare;
use crate::time::{Interval, SECONDS_PER_DAY, epoch};
use crate::translator::Translator;

impl Translator<'_> {
    /// The seconds of a difference of times, or of an interval of fixed length. `None` for anything else.
    fn seconds(&mut self, expr: &ast::Expr) -> Result<Option<Scalar>, Error> {
        if let Some(interval) = Interval::of(expr) {
            return Ok(interval.seconds().map(|seconds| number(&seconds.to_string())));
        }
        let ast::Expr::BinaryOp { left, op: BinaryOperator::Minus, right } = bare(expr) else {
            return Ok(None);
        };
        if Interval::of(right).is_some() {
            return Ok(None);
        }
        let sides = [self.scalar(left)?, self.scalar(right)?];
        let types = sides.each_ref().map(|side| self.type_of(side));
        // A date less a date is a number, and less a number it is a date. A cell could be either.
        let is_unclear = |ty: &ExprType| *ty == ExprType::DATE || *ty == ExprType::Cell;
        if types.iter().any(|ty| ty.is_number()) || types.iter().all(is_unclear) {
            return Ok(None);
        }
        Ok(Some(apply(Op::Subtract, sides.map(epoch))))
    }

    /// `EXTRACT`, if it is of a duration.
    pub(crate) fn duration_part(
        &mut self,
        part: &str,
        expr: &ast::Expr,
    ) -> Result<Option<Scalar>, Error> {
        // Each part is what the next larger one leaves.
        let (unit, larger) = match part.trim_matches('\'').to_lowercase().trim_end_matches('s') {
            "epoch" => return self.seconds(expr),
            "day" => (SECONDS_PER_DAY, None),
            "hour" => (3600, Some(SECONDS_PER_DAY)),
            "minute" => (60, Some(3600)),
            _ => return Ok(None),
        };
        // An interval keeps the units that it was written in.
        if Interval::of(expr).is_some() {
            return Ok(None);
        }
        let Some(seconds) = self.seconds(expr)? else { return Ok(None) };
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
        let sides = self.seconds(left)?.zip(self.seconds(right)?);
        Ok(sides.map(|(left, right)| compare(left, comparison, right)))
    }
}
