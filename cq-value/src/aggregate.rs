//! The types and the values of aggregates, in a group or over a window.

use cq_number::{Decimal, Sum};
use cq_syntax::{Function, Type, WindowFunction};

use crate::error::Error;
use crate::expression::{Program, product_type, widest_type};
use crate::value::Value;

/// An aggregate's factor as the aggregate reads it: a sum takes numbers.
pub fn aggregate_factor(function: Function, factor: Program) -> Result<Program, Error> {
    match function {
        Function::Sum | Function::Avg | Function::DecimalAvg => factor.number(),
        Function::Count | Function::Min | Function::Max => Ok(factor),
    }
}

/// The type of a sum of products, given that of each [`aggregate_factor`].
pub fn sum_type(terms: &[Vec<Type>]) -> Type {
    let product = |factors: &Vec<Type>| factors.iter().copied().reduce(product_type);
    match terms.iter().filter_map(product).reduce(widest_type) {
        Some(Type::Decimal { scale, .. }) => Type::decimal(scale),
        Some(Type::Boolean | Type::SmallInteger | Type::Null) | None => Type::Integer,
        Some(ty) => ty,
    }
}

/// The type of an aggregate over such a sum.
pub fn aggregate_type(function: Function, terms: &[Vec<Type>]) -> Type {
    match function {
        Function::Count => Type::Integer,
        Function::Avg => Type::Float,
        Function::DecimalAvg => Type::VaryingDecimal,
        Function::Min | Function::Max => terms[0][0],
        Function::Sum => sum_type(terms),
    }
}

/// The type of a window function, given that of its first argument.
pub fn window_type(function: WindowFunction, argument: Type) -> Result<Type, Error> {
    use WindowFunction as W;
    Ok(match function {
        W::RowNumber | W::Rank | W::DenseRank => Type::Integer,
        W::Ntile => Type::SmallInteger,
        W::PercentRank | W::CumeDist => Type::Float,
        W::Lag | W::Lead | W::FirstValue | W::LastValue | W::NthValue => argument,
        W::DiscretePercentile => argument,
        W::ContinuousPercentile if argument == Type::Interval => argument,
        W::ContinuousPercentile => {
            // This refuses a date or a timestamp.
            Program::input(0, argument).number()?;
            Type::Float
        }
        W::Concat => Type::text(argument.collation(), false),
        W::Aggregate(function) => {
            let factor = aggregate_factor(function, Program::input(0, argument))?;
            aggregate_type(function, &[vec![factor.ty()]])
        }
    })
}

/// What a sum or an average is read from.
#[derive(Debug)]
pub struct Total {
    /// The [`sum_type`].
    pub ty: Type,
    /// Of the values that are not NULL.
    pub sum: Sum,
    /// Their number.
    pub count: Decimal,
    /// The most places that any of them shows, if they vary in that. Among cells, zero if all are integers.
    pub scale: u16,
}

impl Total {
    /// The value of `SUM` or of an average.
    pub fn value(&self, function: Function) -> Value {
        if self.count == Decimal::ZERO {
            return Value::Null;
        }
        if let Some(special) = self.sum.special() {
            return special.into();
        }
        if self.ty.is_float() {
            let sum = self.sum.to_f64();
            return match (function, self.ty) {
                (Function::Sum, Type::Real) => f64::from(sum as f32).into(),
                (Function::Sum, _) => sum.into(),
                _ => (sum / self.count.to_f64()).into(),
            };
        }
        let sum = self.sum.to_decimal();
        match (function, self.ty) {
            (Function::Avg, _) => sum.float_quotient(&self.count).into(),
            (Function::DecimalAvg, _) => {
                let declared = if let Type::Decimal { scale, .. } = self.ty {
                    scale.into()
                } else {
                    self.scale
                };
                let scale = sum.quotient_scale(&self.count).max(declared);
                Value::Scaled(sum.quotient(&self.count, scale), scale)
            }
            (_, Type::VaryingDecimal) => Value::Scaled(sum, self.scale),
            (_, ty) if ty.is_integer() || ty == Type::Number && self.scale == 0 => {
                Value::whole(sum)
            }
            _ => sum.into(),
        }
    }
}

impl Value {
    /// The number or the interval that lies this part of the way to another, for `PERCENTILE_CONT`.
    pub fn interpolated(&self, other: &Self, part: f64) -> Result<Self, Error> {
        if let (Self::Interval(start), Self::Interval(end)) = (self, other) {
            return Ok(end
                .plus(*start, -1)?
                .scaled(|length| length * part)?
                .plus(*start, 1)?
                .into());
        }
        let [start, end] = [self, other]
            .map(|number| number.cast(Type::Float).map(|float| float.as_f64().unwrap_or_default()));
        let (start, end) = (start?, end?);
        Ok(if part == 0.0 { start } else { start + part * (end - start) }.into())
    }
}
