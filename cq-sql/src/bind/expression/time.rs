//! The ways to write an interval, and the functions of time that the table of functions does not have as they are written.

use cq_syntax::{Error, Expr, Op, Type};
use cq_value::{Decimal, Interval, Value, function_name};
use sqlparser::ast;

use crate::bind::binder::Binder;
use crate::bind::expression::call::{CLOCK, Call};
use crate::logical::block::quoted;
use crate::logical::block::{Scalar, apply, text};

fn is_number_format(format: &str) -> bool {
    let format = format.to_ascii_uppercase();
    let picture = format.strip_prefix("FM").unwrap_or(&format);
    picture.trim_start_matches('$').starts_with(['9', '0'])
        && picture.chars().all(|c| "90.,GD$%".contains(c))
}

impl Binder<'_> {
    /// `INTERVAL '1 day'`, `INTERVAL '3' MONTH`, or MySQL's `INTERVAL n DAY`.
    pub(crate) fn interval(&mut self, interval: &ast::Interval) -> Result<Scalar, Error> {
        let ast::Interval {
            value,
            leading_field,
            leading_precision,
            last_field,
            fractional_seconds_precision,
        } = interval;
        let amount = self.scalar(value)?;
        let is_plain =
            last_field.is_none() && leading_precision.or(*fractional_seconds_precision).is_none();
        match (leading_field, quoted(&amount)) {
            (None, Some(_)) if is_plain => Ok(self.plan.converted(amount, Type::Interval)),
            (Some(unit), Some(count)) if is_plain && count.trim().parse::<i64>().is_ok() => {
                Ok(self.plan.converted(text(&format!("{count} {unit}")), Type::Interval))
            }
            (Some(unit), None) if is_plain => Ok(apply(
                self.plan.op("*"),
                [amount, self.plan.converted(text(&format!("1 {unit}")), Type::Interval)],
            )),
            _ => self.plan.source.refuse(
                &**value,
                "write an interval as INTERVAL '3' MONTH or as INTERVAL '1 day 12 hours'",
            ),
        }
    }

    /// The value of a constant, if it is an interval or spells one with a unit.
    pub(crate) fn constant_interval(
        &mut self,
        expr: &ast::Expr,
    ) -> Result<Option<Interval>, Error> {
        let scalar = self.scalar(expr)?;
        if let Some(spelled) = quoted(&scalar) {
            return Ok(Interval::parse(spelled).filter(|_| spelled.parse::<Decimal>().is_err()));
        }
        Ok(
            match self.plan.program(&scalar).ok().and_then(|program| program.as_constant().cloned())
            {
                Some(Value::Interval(interval)) => Some(interval),
                _ => None,
            },
        )
    }

    /// `None` leaves the call to the table of functions.
    pub(crate) fn time_function(
        &self,
        call: &Call<'_>,
        arguments: &[Scalar],
    ) -> Result<Option<Scalar>, Error> {
        let name = call.name.as_str();
        Ok(Some(match (name, arguments) {
            ("DATE", [moment]) if self.plan.is_postgres() => {
                self.plan.converted(moment.clone(), Type::Date)
            }
            ("AGE", [_]) => return self.plan.source.refuse_at(call.span, CLOCK),
            ("DATE" | "DATETIME" | "TIME" | "JULIANDAY" | "UNIXEPOCH" | "STRFTIME", _) => {
                let (format, rest) =
                    arguments.split_at(usize::from(name == "STRFTIME").min(arguments.len()));
                let operands = [format, &self.modified(call, rest)?].concat();
                return Ok(function_name(name, self.plan.schema.session.dialect)
                    .map(|name| Expr::Call(self.plan.op(name), operands)));
            }
            // A cell without a type goes by the format.
            ("TO_CHAR", [moment, format])
                if (self.plan.type_of(moment).is_text()
                    || self.plan.type_of(moment) == Type::Cell)
                    && !quoted(format).is_some_and(is_number_format) =>
            {
                apply(
                    self.plan.op("to_char"),
                    [apply(Op::Store(Type::Timestamp), [moment.clone()]), format.clone()],
                )
            }
            ("TO_DATE", [day, format])
                if quoted(format)
                    .is_some_and(|format| format.eq_ignore_ascii_case("YYYY-MM-DD")) =>
            {
                self.plan.converted(day.clone(), Type::Date)
            }
            ("YEAR" | "QUARTER" | "MONTH" | "DAY" | "HOUR" | "MINUTE" | "SECOND", [moment]) => {
                apply(self.plan.lenient_op("extract"), [text(name), moment.clone()])
            }
            _ => return Ok(None),
        }))
    }

    /// SQLite's time value, and then its modifiers. Without one, it means now.
    fn modified(&self, call: &Call<'_>, arguments: &[Scalar]) -> Result<Vec<Scalar>, Error> {
        let is_word = |expr: &Scalar, word: &str| {
            quoted(expr).is_some_and(|text| text.eq_ignore_ascii_case(word))
        };
        match arguments {
            [seconds, first, rest @ ..] if is_word(first, "unixepoch") => {
                Ok([&[apply(self.plan.lenient_op("to_timestamp"), [seconds.clone()])], rest]
                    .concat())
            }
            [moment, ..] if !is_word(moment, "now") => Ok(arguments.to_vec()),
            _ => self.plan.source.refuse_at(call.span, CLOCK),
        }
    }
}
