//! Spells constants and padded text as the database that declares the tables would.

use cq_syntax::{Error, ErrorKind, Expr, Literal, Native, NativeKind, Op, TextFunction, Type};
use cq_value::{Decimal, ExprType};
use sqlparser::tokenizer::Span;

use crate::block::{Item, Scalar, apply, number, text};
use crate::builtin::{of_text, quoted};
use crate::native::{Use, peers};
use crate::translator::Translator;

impl Translator<'_> {
    /// Spells each constant as the type of the value beside it does, so that `'9:30'` finds the time `09:30:00`.
    pub(crate) fn respell(&self, expr: &mut Scalar, span: Span) -> Result<(), Error> {
        let (Some(_), Expr::Call(op, operands)) = (&self.schema.host, expr) else { return Ok(()) };
        operands.iter_mut().try_for_each(|operand| self.respell(operand, span))?;
        let peers = Vec::from_iter(peers(*op, operands.len()));
        let natives = Vec::from_iter(peers.iter().filter_map(|&at| self.native(&operands[at])));
        let has_type = |ty: &Type| {
            peers.iter().any(|&at| self.type_of(&operands[at]) == ExprType::Declared(*ty))
        };
        let is_zoned = natives.iter().any(|native| native.kind == NativeKind::Instant);
        let unzoned =
            [Type::Timestamp, Type::Date].into_iter().find(has_type).filter(|_| !is_zoned);
        let foreign = natives.into_iter().find(Native::is_foreign);
        for position in peers {
            let operand = &mut operands[position];
            if let Some((foreign, constant)) = foreign.as_ref().zip(quoted(operand)) {
                *operand = text(&self.spell(&foreign.name, constant, span)?);
            } else if let Some(ty) = unzoned {
                self.drop_offset(operand, ty, span)?;
            }
        }
        Ok(())
    }

    /// The same for values that are to share a column.
    pub(crate) fn respell_alike(&self, items: &mut [Item]) -> Result<(), Error> {
        let Some(span) = items.first().map(|item| item.span).filter(|_| self.schema.host.is_some())
        else {
            return Ok(());
        };
        let mut all =
            Expr::Call(Op::Coalesce, items.iter().map(|item| item.expr.clone()).collect());
        self.respell(&mut all, span)?;
        self.check_use(&all, span, Use::Shown)?;
        if let Expr::Call(_, respelled) = all {
            for (item, own) in items.iter_mut().zip(respelled) {
                item.expr = own;
            }
        }
        Ok(())
    }

    /// Among values of which one is taken, PostgreSQL reads a quoted constant as a number or a truth value if the others are such.
    pub(crate) fn type_constants(&self, mut values: Vec<&mut Scalar>) {
        let is_quoted = |value: &Scalar| matches!(value, Expr::Literal(Literal::Text(_)));
        if !self.is_postgres() || !values.iter().any(|value| is_quoted(value)) {
            return;
        }
        let mut types =
            values.iter().filter(|value| !is_quoted(value)).map(|value| self.type_of(value));
        let Some(ty) = types.find(|&ty| ty != ExprType::Null) else { return };
        for value in values.iter_mut().filter(|value| is_quoted(value)) {
            let digits = quoted(value).map(str::trim).filter(|own| own.parse::<Decimal>().is_ok());
            **value = match digits {
                _ if ty == ExprType::Declared(Type::Boolean) => {
                    apply(Op::Cast(Type::Boolean), [value.clone()])
                }
                Some(digits) if ty.is_number() => number(digits),
                _ => continue,
            };
        }
    }

    /// To a date or a timestamp without a zone, a constant's offset means nothing. We would move it to UTC.
    pub(crate) fn drop_offset(
        &self,
        operand: &mut Scalar,
        ty: Type,
        span: Span,
    ) -> Result<(), Error> {
        if let Some(constant) = quoted(operand).filter(|constant| constant.contains(':')) {
            *operand = text(&self.spell(
                if ty == Type::Date { "date" } else { "timestamp" },
                constant,
                span,
            )?);
        }
        Ok(())
    }

    pub(crate) fn spell(
        &self,
        type_name: &str,
        constant: &str,
        span: Span,
    ) -> Result<String, Error> {
        let Some(host) = &self.schema.host else { return Ok(constant.to_owned()) };
        host.spell(type_name, constant)
            .map_err(|reason| self.source.error(ErrorKind::Conflict, span, reason))
    }

    /// A `char(n)` is held without its padding, which patterns and a few functions do see.
    pub(crate) fn padded(&self, expr: Scalar) -> Scalar {
        let name = self.native(&expr).map(|native| native.name).unwrap_or_default();
        match name.strip_prefix("character(").and_then(|rest| rest.strip_suffix(')')) {
            Some(length) => apply(of_text(TextFunction::PadEnd), [expr, number(length), text(" ")]),
            None => expr,
        }
    }
}
