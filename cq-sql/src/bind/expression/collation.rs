//! `COLLATE` in a comparison or an order.

use cq_syntax::{Alphabet, Error, ErrorKind, LetterCase, Locale, Type};
use sqlparser::ast::{self, Spanned};
use sqlparser::tokenizer::Span;

use crate::bind::binder::Binder;
use crate::bind::select::bare;
use crate::catalog::schema::last_name;
use crate::logical::block::{Scalar, apply};
use crate::types::native::Use;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Collation {
    Bytes,
    /// One of the database's.
    Named(cq_syntax::Collation),
    /// SQLite's, which folds only ASCII letters.
    NoCase,
}

/// The rules of `COLLATE "C"`, to which only ASCII has letters.
struct Bytewise;

impl Locale for Bytewise {
    fn sort_key(&self, _: &str, _: &mut Vec<u8>) {}

    fn alphabet(&self) -> Alphabet {
        Alphabet::Ascii
    }

    fn in_case(&self, text: &str, case: LetterCase) -> Option<String> {
        let change = |c: char, is_capital: bool| {
            if is_capital { c.to_ascii_uppercase() } else { c.to_ascii_lowercase() }
        };
        Some(case.apply(text, |c| c.is_ascii_alphanumeric(), change))
    }
}

/// `COLLATE "C"`. `is_default` says whether text has it only because that is its database's.
pub fn bytewise(is_default: bool) -> cq_syntax::Collation {
    cq_syntax::Collation::new("C", is_default, Bytewise)
}

impl Binder<'_> {
    /// What compares as the value does under the collation. Only text has one.
    pub(crate) fn collation_key(
        &self,
        collation: Option<Collation>,
        value: Scalar,
        span: Span,
    ) -> Result<Scalar, Error> {
        let Some(collation) = collation else { return Ok(value) };
        let ty = self.plan.type_of(&value);
        let under = |collation| {
            self.plan.converted(value.clone(), Type::text(Some(collation), ty.is_padded()))
        };
        match ty {
            _ if ty.is_text()
                && let Collation::Named(named) = collation =>
            {
                Ok(under(named))
            }
            // Without a database, the mark is needed only where the text has another collation.
            _ if collation == Collation::Bytes => {
                let is_other = ty.is_text()
                    && (self.plan.is_postgres()
                        || self.plan.check_use(&value, span, Use::Ordered).is_err());
                Ok(if is_other { under(bytewise(false)) } else { value })
            }
            _ if ty.is_text() => Ok(apply(self.plan.lenient_op("lower"), [value])),
            Type::Cell => {
                let message =
                    "without a declared type, this could be a number; use LOWER() for text";
                self.plan.source.refuse_at(span, message)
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
            _ if let Some(host) = &self.plan.schema.host => {
                match host.collation_named(&last_name(collation)) {
                    Ok(named) => Ok((expr, Some(Collation::Named(named)))),
                    Err(reason) => Err(self.plan.source.error(
                        ErrorKind::Unsupported,
                        collation.span(),
                        reason,
                    )),
                }
            }
            _ => self.plan.source.refuse(collation, "the collations are BINARY, \"C\" and NOCASE"),
        }
    }
}
