//! SQLite's `printf` and `format`, and PostgreSQL's `format`, as a concatenation of their parts.

use cq_syntax::{Comparison, Expr, Op};

use crate::bind::binder::Binder;
use crate::logical::block::{Scalar, apply, compare, number, text};

impl Binder<'_> {
    /// `None` if a conversion is unknown, or has no argument.
    pub(crate) fn formatted(&self, mut format: &str, arguments: &[Scalar]) -> Option<Scalar> {
        let mut arguments = arguments.iter();
        let mut parts = Vec::new();
        while let Some(start) = format.find('%') {
            let rest = &format[start..];
            let length = rest[1..].find(|c: char| c == '%' || c.is_ascii_alphabetic())? + 2;
            let part = match &rest[..length] {
                "%%" => text("%"),
                conversion => self.formatted_part(conversion, arguments.next()?.clone())?,
            };
            parts.extend([text(&format[..start]), part]);
            format = &rest[length..];
        }
        parts.push(text(format));
        Some(Expr::Call(self.plan.op("concat"), parts))
    }

    /// NULL is written as nothing, or as zero.
    fn formatted_part(&self, conversion: &str, value: Scalar) -> Option<Scalar> {
        let Some(width) = conversion[1..].strip_suffix('s') else {
            let value = apply(Op::Coalesce, [value, number("0")]);
            return Some(apply(self.plan.op("$printf"), [value, text(conversion)]));
        };
        let value = apply(self.plan.op("concat"), [self.concatenated_part(value)]);
        if width.is_empty() {
            return Some(value);
        }
        let width: i8 = width.parse().ok()?;
        let pad = if width < 0 { "rpad" } else { "lpad" };
        let width = number(&width.unsigned_abs().to_string());
        let is_short =
            compare(apply(self.plan.op("length"), [value.clone()]), Comparison::Lt, width.clone());
        let padded = apply(self.plan.op(pad), [value.clone(), width, text(" ")]);
        Some(apply(Op::Case, [is_short, padded, value]))
    }
}
