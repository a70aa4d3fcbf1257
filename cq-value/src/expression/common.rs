//! The one type of several values: of the operands of a sum, the branches of a `CASE`, or the parts of a union.

use cq_syntax::{Collation, Dialect, Type};

use super::conversion::Conversion;
use super::program::Program;
use crate::error::Error;

/// The type of the sum of two numbers.
pub(crate) fn widest_type(a: Type, b: Type) -> Type {
    widened(a, b, |a, b| Some(a.max(b)))
}

/// The type of their product.
pub(crate) fn product_type(a: Type, b: Type) -> Type {
    widened(a, b, u8::checked_add)
}

fn scale_of(ty: Type) -> Option<u8> {
    if let Type::Decimal { scale, .. } = ty { Some(scale) } else { None }
}

fn widened(a: Type, b: Type, scales: fn(u8, u8) -> Option<u8>) -> Type {
    let either = |ty: Type| a == ty || b == ty;
    let has_decimal = scale_of(a).or(scale_of(b)).is_some();
    match (a, b) {
        (Type::Real | Type::Null, Type::Real) | (Type::Real, Type::Null) => Type::Real,
        _ if a.is_float() || b.is_float() => Type::Float,
        _ if either(Type::VaryingDecimal) => Type::VaryingDecimal,
        _ if either(Type::Numeric) || has_decimal && either(Type::Number) => Type::Numeric,
        _ if has_decimal => scales(scale_of(a).unwrap_or(0), scale_of(b).unwrap_or(0))
            .map_or(Type::VaryingDecimal, Type::decimal),
        _ => [Type::Number, Type::BigInteger, Type::Integer]
            .into_iter()
            .find(|&ty| either(ty))
            .unwrap_or(Type::SmallInteger),
    }
}

/// Text under the collation that these types agree on, or else under the given one.
pub(crate) fn text_type(
    types: impl Iterator<Item = Type>,
    otherwise: Option<Collation>,
    is_padded: bool,
) -> Result<Type, Error> {
    let mut chosen: Option<Collation> = None;
    for collation in types.filter_map(Type::collation) {
        match chosen {
            Some(known) if known == collation || collation.is_default() => {}
            Some(known) if !known.is_default() => {
                let names = format!("{} and {}", known.name(), collation.name());
                return Err(Error::other(format!(
                    "the collations {names} differ; give both sides one with COLLATE"
                )));
            }
            _ => chosen = Some(collation),
        }
    }
    Ok(Type::text(chosen.or(otherwise), is_padded))
}

/// The latest of date, timestamp and instant among some types.
pub(super) fn widest_moment(types: impl Iterator<Item = Type>) -> Type {
    let width = |ty: &Type| u8::from(*ty != Type::Date) + u8::from(matches!(ty, Type::Instant(_)));
    types.filter(|ty| ty.is_moment()).max_by_key(width).unwrap_or(Type::Date)
}

/// The type that holds all these values. In SQLite, those that have none stay as they are, and go by their spelling.
pub fn common_type(values: &[&Program], dialect: Dialect) -> Result<Type, Error> {
    let all = || values.iter().map(|value| value.ty).filter(|&ty| ty != Type::Null);
    let typed = || {
        values
            .iter()
            .filter(|value| value.as_quoted().is_none())
            .map(|value| value.ty)
            .filter(|&ty| ty != Type::Null)
    };
    let quoted = || values.iter().filter(|value| value.as_quoted().is_some());
    let Some(first) = typed().next() else { return Ok(all().next().unwrap_or(Type::Null)) };
    let is_postgres = dialect == Dialect::Postgres;
    let has_quoted = quoted().next().is_some();

    let own = if typed().all(Type::is_text) {
        // To PostgreSQL, the first decides whether spaces count.
        let is_padded = if is_postgres { first.is_padded() } else { all().all(Type::is_padded) };
        return text_type(all(), None, is_padded);
    } else if typed().all(Type::is_moment) {
        let has_time =
            quoted().any(|value| value.as_quoted().is_some_and(|text| text.contains(':')));
        Some(widest_moment(typed().chain((has_time && !is_postgres).then_some(Type::Timestamp))))
    } else if typed().all(Type::is_numeric) {
        (is_postgres || !has_quoted)
            .then(|| common_number(&Vec::from_iter(typed()), is_postgres, has_quoted))
    } else {
        typed().all(|ty| ty == first).then_some(first)
    };
    // Beside a date, a constant in quotes is a date if it can be.
    let takes_quoted =
        |ty: &Type| is_postgres || quoted().all(|value| (*value).clone().read_as(*ty).is_ok());
    Ok(match own.filter(takes_quoted) {
        Some(ty) => ty,
        None if all().any(|ty| ty.is_numeric() || ty == Type::Cell) => Type::Cell,
        None => Type::Text,
    })
}

fn common_number(types: &[Type], is_postgres: bool, has_quoted: bool) -> Type {
    let widest = types
        .iter()
        .copied()
        .reduce(|a, b| if a == b { a } else { widest_type(a, b) })
        .unwrap_or(Type::Null);
    let scale = |ty: &Type| if ty.is_integer() { Some(0) } else { scale_of(*ty) };
    match widest {
        Type::Float if !types.contains(&Type::Float) => Type::Real,
        // In PostgreSQL, each value keeps its own places.
        Type::Decimal { scale: widest, .. }
            if is_postgres && (has_quoted || types.iter().any(|ty| scale(ty) != Some(widest))) =>
        {
            Type::VaryingDecimal
        }
        _ => widest,
    }
}

impl Program {
    /// It as one of several values whose [`common_type`] this is.
    pub fn among(self, ty: Type, dialect: Dialect) -> Result<Self, Error> {
        match ty {
            _ if self.ty == ty || self.ty == Type::Null => Ok(self),
            // An exact number keeps its kind, which decides how it divides.
            Type::Cell | Type::Number
                if self.ty.is_numeric() && !self.ty.is_float() && !self.ty.has_spellings() =>
            {
                Ok(self)
            }
            Type::Cell if self.ty.is_text() => Ok(self),
            Type::Cell if self.ty.is_numeric() => self.cast(Type::Numeric, Dialect::Sqlite),
            Type::Cell => self.converted(Conversion::Cell, ty),
            // A wider type of exact number holds each value as it is, however many digits that has.
            _ if self.ty.is_numeric() && !ty.is_float() && !ty.has_spellings() => {
                self.equivalent_in(ty)
            }
            _ if dialect == Dialect::Sqlite && !self.ty.is_numeric() => self.read_as(ty),
            _ => self.cast(ty, dialect),
        }
    }
}
