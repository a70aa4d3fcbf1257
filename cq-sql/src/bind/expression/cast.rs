//! `CAST`, and constants that are given a type.

use cq_syntax::{Error, Expr, Type};
use sqlparser::ast::{self, DataType, Spanned};

use crate::bind::binder::Binder;
use crate::catalog::types::{Named, named};
use crate::logical::block::quoted;
use crate::logical::block::{NULL, Scalar, apply, number};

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

impl Binder<'_> {
    pub(crate) fn cast(
        &self,
        operand: Scalar,
        data_type: &DataType,
        place: &ast::Expr,
    ) -> Result<Scalar, Error> {
        let spelling = Spelling::new(data_type);
        let target = named(data_type, self.plan.schema.session);
        let is_foreign = matches!(target, Named::Foreign | Named::Unknown)
            || spelling.is_any(&["json", "jsonb", "money", "\"char\""]);
        if let Some(host) = self.plan.schema.host.as_ref().filter(|_| is_foreign) {
            return match host.enum_named(&data_type.to_string()) {
                Some(ty) => Ok(self.plan.converted(operand, ty)),
                None => self.cast_to_foreign(operand, data_type, place),
            };
        }
        let ty = match target {
            // MySQL writes CAST(a AS CHAR) for text of any length.
            Named::Type(Type::Char) if spelling.size.is_none() && !self.plan.is_postgres() => {
                Type::Text
            }
            _ if self.plan.is_postgres() && spelling.is_any(&["money", "\"char\""]) => {
                return self.refuse_cast(data_type, place);
            }
            Named::Type(ty) => ty,
            Named::Unsupported(reason) => return self.plan.source.refuse(place, reason),
            // Columns of such a type are text, and so is a constant of it.
            Named::Foreign | Named::Unknown if matches!(operand, Expr::Literal(_)) => Type::Text,
            _ => return self.refuse_cast(data_type, place),
        };
        let is_rounded = match ty {
            Type::Interval => spelling.name != "interval" || spelling.size.is_some(),
            Type::Time | Type::Timestamp | Type::Instant(_) => {
                self.plan.is_postgres() && spelling.size.is_some_and(|digits| digits < 6)
            }
            _ => false,
        };
        if is_rounded {
            return self
                .plan
                .source
                .refuse(place, "a cast cannot round a time; DATE_TRUNC cuts it off");
        }
        Ok(if ty.is_text() && self.plan.is_postgres() {
            self.cast_to_text(operand, ty, &spelling)
        } else if self.plan.is_postgres() && spelling.is_any(&["int2", "smallint"]) {
            apply(self.plan.op("$in_16_bits"), [self.plan.converted(operand, ty)])
        } else if ty == Type::Bytes {
            self.plan.converted(self.plan.padded(operand), ty)
        } else {
            self.plan.converted(operand, ty)
        })
    }

    /// Text keeps its collation, and is cut to the type's length.
    fn cast_to_text(&self, mut operand: Scalar, ty: Type, spelling: &Spelling) -> Scalar {
        let collation = self.plan.type_of(&operand).collation();
        if let Some(length) = spelling.size.or(spelling.is_any(&["char", "character"]).then_some(1))
        {
            let whole = self.plan.converted(operand, Type::text(collation, false));
            operand = apply(self.plan.op("left"), [whole, number(&length.to_string())]);
        }
        self.plan.converted(operand, Type::text(collation, ty.is_padded()))
    }

    fn refuse_cast(&self, data_type: &DataType, place: &ast::Expr) -> Result<Scalar, Error> {
        self.plan
            .source
            .refuse(place, format!("a value cannot be converted to the type {data_type}"))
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
            || self.plan.native(&operand).is_some_and(|own| own.name.eq_ignore_ascii_case(&name))
        {
            return Ok(operand);
        }
        match quoted(&operand) {
            Some(constant) => self.plan.foreign_constant(&name, constant, place.span()),
            None => self.refuse_cast(data_type, place),
        }
    }
}
