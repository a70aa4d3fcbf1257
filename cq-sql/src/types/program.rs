//! The types of translated expressions. The rules are those of `cq-value`, which the engine follows too.

use cq_syntax::{Dialect, Error, Expr, Op, Session, Type};
use cq_value::{Program, Slot};
use sqlparser::tokenizer::Span;

use crate::logical::block::{Scalar, apply};
use crate::logical::plan::LogicalPlan;
use crate::types::native::{Use, changes_case};

impl LogicalPlan<'_> {
    pub(crate) fn is_postgres(&self) -> bool {
        self.schema.session.dialect == Dialect::Postgres
    }

    /// The function or the operator with this name in the table of `cq-value`.
    pub(crate) fn op(&self, name: &'static str) -> Op {
        Op::Function(name, self.schema.session)
    }

    /// SQLite's, whatever the dialect. Those give NULL where they are undefined.
    pub(crate) fn lenient_op(&self, name: &'static str) -> Op {
        Op::Function(name, Session { dialect: Dialect::Sqlite, ..self.schema.session })
    }

    /// `CAST`.
    pub(crate) fn converted(&self, value: Scalar, ty: Type) -> Scalar {
        apply(Op::Cast(ty, self.schema.session.dialect), [value])
    }

    /// Whether the dialect shows a difference between equal values of this type. SQLite has no minus zero to show.
    pub(crate) fn shows_spellings(&self, ty: Type) -> bool {
        ty.has_spellings() || ty.is_float() && self.is_postgres()
    }

    /// What is stored alike for all values that are equal to this one.
    pub(crate) fn key_of(&self, value: &Scalar) -> Scalar {
        let is_key = matches!(value, Expr::Call(Op::Function("$key", _), _));
        if is_key || !self.shows_spellings(self.type_of(value)) {
            value.clone()
        } else {
            apply(self.op("$key"), [value.clone()])
        }
    }

    pub(crate) fn program(&self, expr: &Scalar) -> Result<Program, cq_value::Error> {
        Program::compile(expr, &|slot| match slot {
            Slot::Variable(col) => Program::input(0, Type::of_column(self.column(col).ty())),
            Slot::Aggregate(index) => Program::input(0, self.aggregates[index].ty),
        })
    }

    /// The type of an expression that has been checked.
    pub(crate) fn type_of(&self, expr: &Scalar) -> Type {
        self.program(expr).map_or(Type::Null, |program| program.ty())
    }

    pub(crate) fn type_error(&self, span: Span, cause: cq_value::Error) -> Error {
        self.source.error(cq_syntax::ErrorKind::Conflict, span, cause.to_string())
    }

    /// Checks that an expression can stand in WHERE or HAVING.
    pub(crate) fn check_condition(&self, expr: &Scalar, span: Span) -> Result<(), Error> {
        self.program(expr)
            .and_then(Program::condition)
            .map_err(|cause| self.type_error(span, cause))?;
        self.check_use(expr, span, Use::Equated)
    }

    /// Refuses to compare values that their own database would compare differently.
    pub(crate) fn check_use(&self, expr: &Scalar, span: Span, usage: Use) -> Result<(), Error> {
        match self.schema.host {
            Some(_) => self.check_native(expr, span, usage),
            None => self.check_collation(expr, span, usage),
        }
    }

    /// A `CREATE TABLE` gives just a collation's name, so no comparison under it is known to be safe.
    fn check_collation(&self, expr: &Scalar, span: Span, usage: Use) -> Result<(), Error> {
        let (op, operands) = match expr {
            Expr::Call(op, operands) => (op, operands),
            Expr::Variable(col) if usage != Use::Shown => {
                let Some(name) = self.traits(*col).and_then(|traits| traits.collation.as_ref())
                else {
                    return Ok(());
                };
                let message = format!(
                    "{} has the collation {name}, and text here compares by its bytes; compare \
                     LOWER() of it, or take the collation out of its declaration",
                    self.column(*col).name()
                );
                return self.source.refuse_at(span, message);
            }
            _ => return Ok(()),
        };
        let usage = match op {
            Op::Compare(_) | Op::In => Use::Equated,
            Op::IsNull
            | Op::Function("length" | "char_length" | "character_length" | "$like" | "$ilike", _) => {
                Use::Shown
            }
            Op::Cast(Type::Collated { .. }, _) => Use::Shown,
            _ if changes_case(*op) => Use::Shown,
            _ => usage,
        };
        operands.iter().try_for_each(|operand| self.check_collation(operand, span, usage))
    }
}
