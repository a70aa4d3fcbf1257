//! Spells constants and padded text as the database that declares the tables would.

use cq_syntax::{Error, ErrorKind, Expr, Op};
use sqlparser::tokenizer::Span;

use crate::logical::block::quoted;
use crate::logical::block::{Item, Scalar, apply, number, text};
use crate::logical::plan::LogicalPlan;
use crate::types::native::{Use, peers};

impl LogicalPlan<'_> {
    /// Spells each constant as the type of the value beside it does, so that `'{1, 2}'` finds the array `{1,2}`.
    pub(crate) fn respell(&self, expr: &mut Scalar, span: Span) -> Result<(), Error> {
        let (Some(_), Expr::Call(op, operands)) = (&self.schema.host, expr) else { return Ok(()) };
        operands.iter_mut().try_for_each(|operand| self.respell(operand, span))?;
        let peers = Vec::from_iter(peers(*op, operands.len()));
        let natives = Vec::from_iter(peers.iter().filter_map(|&at| self.native(&operands[at])));
        // A constant beside a `name` is cut to the length of one.
        let foreign =
            natives.into_iter().find(|native| native.is_foreign() || native.name == "name");
        for position in peers {
            let operand = &mut operands[position];
            if let Some((foreign, constant)) = foreign.as_ref().zip(quoted(operand)) {
                *operand = text(&self.spell(&foreign.name, constant, span)?);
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

    /// A constant that is cast to a type which only the database can read. It keeps that type, unless that is a
    /// domain over one of ours. There it is a constant in quotes like any other.
    pub(crate) fn foreign_constant(
        &self,
        type_name: &str,
        constant: &str,
        span: Span,
    ) -> Result<Scalar, Error> {
        let spelled = text(&self.spell(type_name, constant, span)?);
        let is_foreign =
            self.schema.host.as_ref().is_some_and(|host| host.foreign_named(type_name).is_some());
        Ok(if is_foreign {
            apply(self.op("$foreign"), [spelled, text(type_name)])
        } else {
            spelled
        })
    }

    fn spell(&self, type_name: &str, constant: &str, span: Span) -> Result<String, Error> {
        let Some(host) = &self.schema.host else { return Ok(constant.to_owned()) };
        host.spell(type_name, constant)
            .map_err(|reason| self.source.error(ErrorKind::Conflict, span, reason))
    }

    /// A `char(n)` is held without its padding, which patterns and a few functions do see.
    pub(crate) fn padded(&self, expr: Scalar) -> Scalar {
        // A cast has cut it to its length.
        if let Expr::Call(Op::Cast(ty, _), operands) = &expr
            && ty.is_padded()
            && let [Expr::Call(Op::Function("left", _), cut)] = &operands[..]
        {
            return apply(self.op("rpad"), [expr.clone(), cut[1].clone()]);
        }
        match self.native(&expr).and_then(|native| native.padded_length()) {
            Some(length) => apply(self.op("rpad"), [expr, number(&length.to_string())]),
            None => expr,
        }
    }
}
