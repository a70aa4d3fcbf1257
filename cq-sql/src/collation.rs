//! `COLLATE` in a comparison or an order.

use cq_syntax::{Error, Op, TextFunction};
use cq_value::ExprType;
use sqlparser::ast;
use sqlparser::tokenizer::Span;

use crate::block::{Scalar, apply};
use crate::builtin::of_text;
use crate::native::Use;
use crate::schema::last_name;
use crate::select::bare;
use crate::translator::Translator;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Collation {
    Bytes,
    /// SQLite's, which folds only ASCII letters.
    NoCase,
}

impl Translator<'_> {
    /// What compares by its bytes as the value does under the collation. Only text has one.
    pub(crate) fn collation_key(
        &self,
        collation: Option<Collation>,
        value: Scalar,
        span: Span,
    ) -> Result<Scalar, Error> {
        let Some(collation) = collation else { return Ok(value) };
        match self.type_of(&value) {
            // The mark is needed only where the text has another collation.
            ty if collation == Collation::Bytes => {
                let is_other = ty.is_text() && self.check_use(&value, span, Use::Ordered).is_err();
                Ok(if is_other { apply(of_text(TextFunction::Bytewise), [value]) } else { value })
            }
            ty if ty.is_text() => Ok(apply(Op::Lower, [value])),
            ExprType::Cell => {
                let message =
                    "without a declared type, this could be a number; use LOWER() for text";
                self.source.refuse_at(span, message)
            }
            _ => Ok(value),
        }
    }

    /// An expression without its `COLLATE`, and what that says.
    pub(crate) fn collated<'e>(
        &self,
        whole: &'e ast::Expr,
    ) -> Result<(&'e ast::Expr, Option<Collation>), Error> {
        let ast::Expr::Collate { expr, collation } = bare(whole) else { return Ok((whole, None)) };
        match last_name(collation).to_uppercase().as_str() {
            "BINARY" | "C" | "POSIX" => Ok((expr, Some(Collation::Bytes))),
            "NOCASE" => Ok((expr, Some(Collation::NoCase))),
            _ => self.source.refuse(collation, "the collations are BINARY, \"C\" and NOCASE"),
        }
    }
}
