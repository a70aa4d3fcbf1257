//! PostgreSQL has a type for truth values, where SQLite has 1 and 0.

use cq_syntax::{Error, Type};
use sqlparser::ast::{self, UnaryOperator};

use crate::bind::binder::Binder;
use crate::bind::select::bare;
use crate::catalog::schema::last_name;
use crate::logical::block::Scalar;

impl Binder<'_> {
    /// An expression that is used as a value, rather than tested.
    pub(crate) fn as_value(&mut self, expr: &ast::Expr) -> Result<Scalar, Error> {
        let scalar = self.scalar(expr)?;
        let ty = if self.plan.is_postgres() { Type::Boolean } else { Type::SmallInteger };
        Ok(if is_condition(expr) { self.plan.converted(scalar, ty) } else { scalar })
    }
}

fn is_condition(expr: &ast::Expr) -> bool {
    use ast::{BinaryOperator as B, Expr as E};
    match bare(expr) {
        E::BinaryOp { op, .. } => !matches!(
            op,
            B::Plus
                | B::Minus
                | B::Multiply
                | B::Divide
                | B::Modulo
                | B::StringConcat
                | B::BitwiseAnd
                | B::BitwiseOr
                | B::BitwiseXor
                | B::PGBitwiseShiftLeft
                | B::PGBitwiseShiftRight
        ),
        E::UnaryOp { op, .. } => *op == UnaryOperator::Not,
        E::Function(function) => {
            matches!(
                last_name(&function.name).to_uppercase().as_str(),
                "STARTS_WITH" | "REGEXP_LIKE"
            )
        }
        E::Value(value) => matches!(value.value, ast::Value::Boolean(_)),
        other => matches!(
            other,
            E::IsNull(_)
                | E::IsNotNull(_)
                | E::IsTrue(_)
                | E::IsNotTrue(_)
                | E::IsFalse(_)
                | E::IsNotFalse(_)
                | E::IsDistinctFrom(..)
                | E::IsNotDistinctFrom(..)
                | E::Between { .. }
                | E::In { .. }
                | E::Like { .. }
                | E::ILike { .. }
                | E::SimilarTo { .. }
                | E::RLike { .. }
                | E::Exists { .. }
                | E::AnyOp { .. }
                | E::AllOp { .. }
        ),
    }
}
