//! The conversions that PostgreSQL makes without being asked, where those differ from SQLite's.

use cq_syntax::{Comparison, Dialect, Expr, Literal, Op, Type};
use cq_value::{Program, common_type};

use crate::logical::block::Scalar;
use crate::logical::plan::LogicalPlan;

fn is_quoted(value: &Scalar) -> bool {
    matches!(value, Expr::Literal(Literal::Text(_)))
}

impl LogicalPlan<'_> {
    /// Text that is about to be sorted. If it has no collation, as a constant has none, it gets the database's.
    pub(crate) fn with_collation(&self, value: Scalar) -> Scalar {
        let Some(default) = self.schema.session.collation else { return value };
        let ty = self.type_of(&value);
        let is_bare = ty.is_text()
            && ty.collation().is_none()
            && self.native(&value).is_none_or(|native| !native.is_foreign());
        if is_bare {
            self.converted(value, Type::text(Some(default), ty.is_padded()))
        } else {
            value
        }
    }

    /// Gives the values of a `CASE`, a `COALESCE` or a column of a union their one type.
    pub(crate) fn coerce_alike(&self, values: Vec<&mut Scalar>) {
        if !self.is_postgres() || values.len() < 2 {
            return;
        }
        // What has no type is reported where the whole is checked.
        let Ok(programs) =
            values.iter().map(|value| self.program(value)).collect::<Result<Vec<Program>, _>>()
        else {
            return;
        };
        let Some(ty) = common_type(&Vec::from_iter(&programs), Dialect::Postgres)
            .ok()
            .and_then(Type::declared)
        else {
            return;
        };
        for (value, program) in values.into_iter().zip(programs) {
            let is_widened_anyway = program.ty().is_integer() && ty.is_integer();
            if program.ty() != ty && program.ty() != Type::Null && !is_widened_anyway {
                *value = self.converted(value.clone(), ty);
            }
        }
    }

    /// Compares two values, with those conversions.
    pub(crate) fn comparison(&self, left: Scalar, comparison: Comparison, right: Scalar) -> Scalar {
        let mut sides = vec![left, right];
        self.coerce_compared(Op::Compare(comparison), &mut sides);
        Expr::Call(Op::Compare(comparison), sides)
    }

    /// Converts the operands of a comparison or of `IN`.
    pub(crate) fn coerce_compared(&self, op: Op, operands: &mut [Scalar]) {
        if !self.is_postgres() {
            return;
        }
        let types = Vec::from_iter(operands.iter().map(|operand| self.type_of(operand)));
        let moments = types.iter().copied().filter(|ty| ty.is_moment());
        let widest_moment =
            moments.max_by_key(|ty| (matches!(ty, Type::Instant(_)), *ty == Type::Timestamp));
        // A list of several values is brought to one type first.
        let widens_reals = operands.len() == 2 && types.contains(&Type::Real);
        let has_unpadded = operands
            .iter()
            .zip(&types)
            .any(|(operand, ty)| ty.is_text() && !ty.is_padded() && self.is_of_type_text(operand));
        for (operand, ty) in operands.iter_mut().zip(types) {
            let wanted = match widest_moment {
                Some(moment) if is_quoted(operand) => moment,
                _ if widens_reals && ty.is_numeric() && !ty.is_float() => Type::Float,
                _ if has_unpadded && ty.is_padded() => Type::text(ty.collation(), false),
                _ => continue,
            };
            *operand = self.converted(operand.clone(), wanted);
        }
        if let (Op::Compare(comparison), [first, second]) = (op, operands)
            && !matches!(comparison, Comparison::Eq | Comparison::Ne)
            && self.type_of(second).is_text()
            && self.type_of(second).collation().is_none()
        {
            *first = self.with_collation(first.clone());
        }
    }

    /// Whether text is PostgreSQL's `text`. Beside a `varchar` or a constant, a `char(n)` stays padded.
    fn is_of_type_text(&self, value: &Scalar) -> bool {
        match value {
            Expr::Call(Op::Function(..), _) => true,
            Expr::Variable(_) => self.native(value).is_some_and(|native| native.name == "text"),
            _ => false,
        }
    }

    /// The first operand of `NULLIF`, which gives it in the type in which it is compared.
    pub(crate) fn widened_to(&self, value: Scalar, other: &Scalar) -> Scalar {
        let (own, other) = (self.type_of(&value), self.type_of(other));
        match () {
            () if !self.is_postgres()
                || !own.is_numeric()
                || own.is_float()
                || !other.is_numeric() =>
            {
                value
            }
            () if other.is_float() => self.converted(value, Type::Float),
            () if own.is_integer() && !other.is_integer() => {
                self.converted(value, Type::decimal(0))
            }
            () => value,
        }
    }
}
