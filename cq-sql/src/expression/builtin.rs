//! Calls of scalar functions. Most are in the table of `cq-value`, and the others are made of those here.

use cq_syntax::{Comparison, Error, Expr, Literal, Op, Type};
use cq_value::function_name;

use crate::block::{NULL, Scalar, apply, number};
use crate::expression::call::{CLOCK, Call};
use crate::translator::Translator;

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

/// The text of a constant in quotes, with or without a cast to text.
pub(crate) fn quoted(expr: &Scalar) -> Option<&str> {
    match expr {
        Expr::Literal(Literal::Text(text)) => Some(text),
        Expr::Call(Op::Cast(Type::Text | Type::Collated { is_padded: false, .. }, _), operands) => {
            quoted(operands.first()?)
        }
        _ => None,
    }
}

impl Translator<'_> {
    /// A call that is neither an aggregate nor over a window.
    pub(crate) fn builtin(&mut self, call: &Call<'_>) -> Result<Scalar, Error> {
        let name = call.name.as_str();
        if UNREPEATABLE.contains(&name) {
            return self.source.refuse_at(call.span, CLOCK);
        }
        let arguments = call.arguments.iter().map(|argument| self.as_value(argument));
        let arguments: Vec<Scalar> = arguments.collect::<Result<_, _>>()?;
        let known = match self.time_function(call, &arguments)? {
            Some(known) => Some(known),
            None => self.named_function(name, arguments),
        };
        match known {
            Some(known) if !call.has_clauses() => Ok(known),
            _ => self.source.refuse_at(
                call.span,
                format!("{name} is unknown, or does not take these arguments; docs/language.md lists the functions"),
            ),
        }
    }

    /// An operand of `CONCAT`, to which PostgreSQL's truth values are `t` and `f`.
    pub(crate) fn concatenated_part(&self, expr: Scalar) -> Scalar {
        match self.type_of(&expr) {
            Type::Boolean => apply(self.op("left"), [expr, number("1")]),
            Type::Bytes => self.converted(expr, Type::Text),
            _ => self.padded(expr),
        }
    }

    /// `None` if the dialect has no function with this name, which is in capitals.
    pub(crate) fn named_function(&self, name: &str, mut arguments: Vec<Scalar>) -> Option<Scalar> {
        match (name, &mut arguments[..]) {
            ("NULLIF", [value, other]) => {
                let value = self.widened_to(value.clone(), other);
                return Some(apply(
                    Op::Case,
                    [self.comparison(value.clone(), Comparison::Eq, other.clone()), NULL, value],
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
            ("OCTET_LENGTH", [whole]) => *whole = self.padded(whole.clone()),
            ("GREATEST" | "LEAST", values) => {
                self.coerce_alike(values.iter_mut().collect());
                for value in values {
                    *value = self.with_collation(value.clone());
                }
            }
            _ => {}
        }
        Some(Expr::Call(self.op(function_name(name, self.schema.session.dialect)?), arguments))
    }
}
