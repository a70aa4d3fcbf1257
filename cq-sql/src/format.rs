//! SQLite's `printf` and `format`, and PostgreSQL's `format`, as a concatenation of their parts.

use cq_syntax::{Comparison, Op, TextFunction};

use crate::block::{Scalar, apply, compare, number, text};
use crate::builtin::{concatenated, of_text};
use crate::translator::Translator;

impl Translator<'_> {
    /// `None` if a conversion is unknown, or has no argument.
    pub(crate) fn formatted(&self, mut format: &str, arguments: &[Scalar]) -> Option<Scalar> {
        let mut arguments = arguments.iter();
        let mut whole = text("");
        while let Some(start) = format.find('%') {
            let rest = &format[start..];
            let length = rest[1..].find(|c: char| c == '%' || c.is_ascii_alphabetic())? + 2;
            let part = match &rest[..length] {
                "%%" => text("%"),
                conversion => self.converted(conversion, arguments.next()?.clone())?,
            };
            let before = apply(Op::Concat, [whole, text(&format[..start])]);
            whole = apply(Op::Concat, [before, part]);
            format = &rest[length..];
        }
        Some(apply(Op::Concat, [whole, text(format)]))
    }

    /// NULL is written as nothing, or as zero.
    fn converted(&self, conversion: &str, value: Scalar) -> Option<Scalar> {
        let Some(width) = conversion[1..].strip_suffix('s') else {
            let value = apply(Op::Coalesce, [value, number("0")]);
            return Some(apply(of_text(TextFunction::Printf), [value, text(conversion)]));
        };
        let value = concatenated([self.concatenated_part(&value)].into_iter());
        if width.is_empty() {
            return Some(value);
        }
        let width: i8 = width.parse().ok()?;
        let pad = if width < 0 { TextFunction::PadEnd } else { TextFunction::PadStart };
        let width = number(&width.unsigned_abs().to_string());
        let is_short = compare(apply(Op::Length, [value.clone()]), Comparison::Lt, width.clone());
        let padded = apply(of_text(pad), [value.clone(), width, text(" ")]);
        Some(apply(Op::Case, [is_short, padded, value]))
    }
}
