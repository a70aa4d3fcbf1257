//! Calls of scalar functions. Most are in the table of `cq-value`, and the others are made of those here.

use cq_syntax::{Comparison, Error, Expr, Op, Type};
use cq_value::function_name;

use crate::bind::binder::Binder;
use crate::bind::expression::call::{CLOCK, Call};
use crate::logical::block::quoted;
use crate::logical::block::{NULL, Scalar, apply, number};

const UNREPEATABLE: [&str; 12] = [
    "NOW",
    "GETDATE",
    "SYSDATE",
    "CURDATE",
    "CURRENT_DATE",
    "CURRENT_TIMESTAMP",
    "CLOCK_TIMESTAMP",
    "STATEMENT_TIMESTAMP",
    "TRANSACTION_TIMESTAMP",
    "RANDOM",
    "RAND",
    "GEN_RANDOM_UUID",
];

impl Binder<'_> {
    /// A call that is neither an aggregate nor over a window.
    pub(crate) fn builtin(&mut self, call: &Call<'_>) -> Result<Scalar, Error> {
        let name = call.name.as_str();
        if UNREPEATABLE.contains(&name) {
            return self.plan.source.refuse_at(call.span, CLOCK);
        }
        let arguments = call.arguments.iter().map(|argument| self.as_value(argument));
        let arguments: Vec<Scalar> = arguments.collect::<Result<_, _>>()?;
        let known = match self.time_function(call, &arguments)? {
            Some(known) => Some(known),
            None => self.named_function(name, arguments),
        };
        match known {
            Some(known) if !call.has_clauses() => Ok(known),
            _ => self.plan.source.refuse_at(
                call.span,
                format!("{name} is unknown, or does not take these arguments; docs/language.md lists the functions"),
            ),
        }
    }

    /// An operand of `CONCAT`, to which PostgreSQL's truth values are `t` and `f`.
    pub(crate) fn concatenated_part(&self, expr: Scalar) -> Scalar {
        match self.plan.type_of(&expr) {
            Type::Boolean => apply(self.plan.op("left"), [expr, number("1")]),
            Type::Bytes => self.plan.converted(expr, Type::Text),
            _ => self.plan.padded(expr),
        }
    }

    /// `None` if the dialect has no function with this name, which is in capitals.
    pub(crate) fn named_function(&self, name: &str, mut arguments: Vec<Scalar>) -> Option<Scalar> {
        match (name, &mut arguments[..]) {
            ("NULLIF", [value, other]) => {
                let value = self.plan.widened_to(value.clone(), other);
                return Some(apply(
                    Op::Case,
                    [
                        self.plan.comparison(value.clone(), Comparison::Eq, other.clone()),
                        NULL,
                        value,
                    ],
                ));
            }
            ("COALESCE", [_, ..]) | ("IFNULL" | "NVL", [_, _]) => {
                return Some(Expr::Call(Op::Coalesce, arguments));
            }
            ("IIF" | "IF", [_, _, _]) => return Some(Expr::Call(Op::Case, arguments)),
            ("PRINTF" | "FORMAT", [format, values @ ..]) => {
                return self.formatted(quoted(format)?, values);
            }
            ("CONCAT", parts) | ("CONCAT_WS", [_, parts @ ..]) => {
                for part in parts {
                    *part = self.concatenated_part(part.clone());
                }
            }
            ("OCTET_LENGTH", [whole]) => *whole = self.plan.padded(whole.clone()),
            ("GREATEST" | "LEAST", values) => {
                self.plan.coerce_alike(values.iter_mut().collect());
                for value in values {
                    *value = self.plan.with_collation(value.clone());
                }
            }
            _ => {}
        }
        Some(Expr::Call(
            self.plan.op(function_name(name, self.plan.schema.session.dialect)?),
            arguments,
        ))
    }
}
