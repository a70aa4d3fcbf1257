//! `CAST`, and constants that are given a type.

use cq_syntax::{Error, Expr, MathFunction, NativeKind, Op, TextFunction, TimeFunction, Type};
use sqlparser::ast::{self, DataType, Spanned};

use crate::block::{NULL, Scalar, apply, number, text};
use crate::builtin::{math, of_text, quoted};
use crate::time::of_time;
use crate::translator::Translator;
use crate::types::{Named, named};

/// What PostgreSQL reads in a type's name, beyond our [`Type`].
struct Spelling {
    /// In lower case, and without its schema and its brackets.
    name: String,
    /// The length, or the digits, in brackets.
    size: Option<u32>,
}

impl Spelling {
    fn new(data_type: &DataType) -> Self {
        let whole = data_type.to_string().to_lowercase();
        let (start, rest) = whole.split_once('(').unwrap_or((&whole, ""));
        let (size, end) = rest.split_once(')').unwrap_or_default();
        Self {
            name: format!("{}{end}", start.trim_start_matches("pg_catalog.")),
            size: size.parse().ok(),
        }
    }

    fn is_any(&self, names: &[&str]) -> bool {
        names.contains(&self.name.as_str())
    }
}

impl Translator<'_> {
    pub(crate) fn cast(
        &self,
        operand: Scalar,
        data_type: &DataType,
        place: &ast::Expr,
    ) -> Result<Scalar, Error> {
        let spelling = Spelling::new(data_type);
        let target = named(data_type);
        let is_foreign = matches!(target, Named::Foreign | Named::Unknown)
            || spelling.is_any(&["uuid", "json", "jsonb", "money"]);
        if is_foreign && self.schema.host.is_some() {
            return self.cast_to_foreign(operand, data_type, place);
        }
        let ty = match target {
            // MySQL writes CAST(a AS CHAR) for text of any length.
            Named::Type(Type::Char) if spelling.size.is_none() && !self.is_postgres() => Type::Text,
            Named::Type(ty) => ty,
            Named::Unsupported(reason) => return self.source.refuse(place, reason),
            // Columns of such a type are text, and so is a constant of it.
            Named::Foreign | Named::Unknown if matches!(operand, Expr::Literal(_)) => Type::Text,
            _ => return self.refuse_cast(data_type, place),
        };
        if !self.is_postgres() {
            return Ok(apply(Op::Cast(ty), [operand]));
        }
        let value = apply(Op::Cast(ty), [self.fitted(operand, ty, &spelling, place)?]);
        let is_bigint = spelling.is_any(&["bigint", "int8"]);
        Ok(if is_bigint { apply(math(MathFunction::AsBigInt), [value]) } else { value })
    }

    fn refuse_cast(&self, data_type: &DataType, place: &ast::Expr) -> Result<Scalar, Error> {
        self.source.refuse(place, format!("a value cannot be converted to the type {data_type}"))
    }

    /// Only the database can read such a value, so it must be a constant.
    fn cast_to_foreign(
        &self,
        operand: Scalar,
        data_type: &DataType,
        place: &ast::Expr,
    ) -> Result<Scalar, Error> {
        let name = data_type.to_string();
        if operand == NULL
            || self.native(&operand).is_some_and(|own| own.name.eq_ignore_ascii_case(&name))
        {
            return Ok(operand);
        }
        match quoted(&operand) {
            Some(constant) => Ok(text(&self.spell(&name, constant, place.span())?)),
            None => self.refuse_cast(data_type, place),
        }
    }

    /// The operand, rounded or cut as PostgreSQL's type would hold it.
    fn fitted(
        &self,
        mut operand: Scalar,
        ty: Type,
        spelling: &Spelling,
        place: &ast::Expr,
    ) -> Result<Scalar, Error> {
        let from = self.type_of(&operand);
        Ok(match ty {
            Type::Integer | Type::BigInteger if !from.is_integer() && !from.is_text() => {
                self.nearest(operand)
            }
            Type::Float
                if spelling.is_any(&["real", "float4"])
                    || spelling.size.is_some_and(|bits| bits <= 24) =>
            {
                apply(math(MathFunction::Single), [apply(Op::Cast(ty), [operand])])
            }
            Type::Text | Type::Char => {
                let whole = self.spelled(operand);
                match spelling
                    .size
                    .or(spelling.is_any(&["char", "character", "\"char\""]).then_some(1))
                {
                    Some(length) => {
                        let whole = apply(Op::Cast(Type::Text), [whole]);
                        apply(of_text(TextFunction::Left), [whole, number(&length.to_string())])
                    }
                    None => whole,
                }
            }
            Type::Timestamp if spelling.size.is_some_and(|digits| digits < 6) => {
                return self
                    .source
                    .refuse(place, "a timestamp cannot be rounded; DATE_TRUNC cuts it off");
            }
            Type::Timestamp | Type::Date if self.schema.host.is_some() => {
                if spelling.is_any(&["timestamptz", "timestamp with time zone"]) {
                    return Ok(apply(
                        of_time(TimeFunction::Zoned),
                        [apply(Op::Cast(ty), [operand])],
                    ));
                }
                self.drop_offset(&mut operand, ty, place.span())?;
                match self.native(&operand) {
                    Some(own) if own.kind == NativeKind::Instant && ty == Type::Timestamp => {
                        apply(of_time(TimeFunction::Unzoned), [operand])
                    }
                    _ => operand,
                }
            }
            _ => operand,
        })
    }
}
