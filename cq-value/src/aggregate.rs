//! The types of aggregates and window functions.

use cq_syntax::{Function, WindowFunction};

use crate::program::Program;
use crate::types::ExprType;
use crate::{Error, Type};

/// An aggregate's factor as the aggregate reads it: a sum takes numbers.
pub fn aggregate_factor(function: Function, factor: Program) -> Result<Program, Error> {
    match function {
        Function::Sum | Function::Avg => factor.number(),
        Function::Count | Function::Min | Function::Max => Ok(factor),
    }
}

/// The type of an aggregate over a sum of products, given that of each [`aggregate_factor`].
pub fn aggregate_type(function: Function, terms: &[Vec<ExprType>]) -> ExprType {
    let product = |factors: &Vec<ExprType>| {
        factors.iter().fold(ExprType::INTEGER, |ty, &factor| ty.widened(factor, u8::saturating_add))
    };
    match function {
        Function::Count => ExprType::INTEGER,
        Function::Avg => ExprType::Declared(Type::Float),
        Function::Min | Function::Max => terms[0][0],
        Function::Sum => {
            terms.iter().map(product).fold(ExprType::INTEGER, |ty, term| ty.widened(term, u8::max))
        }
    }
}

/// The type of a window function, given that of its first argument.
pub fn window_type(function: WindowFunction, argument: ExprType) -> Result<ExprType, Error> {
    use WindowFunction as W;
    Ok(match function {
        W::RowNumber | W::Rank | W::DenseRank | W::Ntile => ExprType::INTEGER,
        W::PercentRank | W::CumeDist => ExprType::Declared(Type::Float),
        W::Lag | W::Lead | W::FirstValue | W::LastValue | W::NthValue => argument,
        W::DiscretePercentile => argument,
        W::ContinuousPercentile => {
            // This refuses a date or a timestamp.
            Program::input(0, argument).number()?;
            ExprType::Declared(Type::Float)
        }
        W::Concat => ExprType::TEXT,
        W::Aggregate(function) => {
            let factor = aggregate_factor(function, Program::input(0, argument))?;
            aggregate_type(function, &[vec![factor.ty]])
        }
    })
}
