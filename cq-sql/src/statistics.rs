//! Variance and its kin, which are made of exact sums, and percentiles.

use cq_syntax::{Error, Function, MathFunction, Op, Type, WindowFunction};
use cq_value::{Decimal, ExprType};

use crate::aggregate_call::{AggregateCall, AggregateKind};
use crate::block::{Item, NULL, OrderKey, Scalar, apply, number};
use crate::builtin::math;
use crate::call::Call;
use crate::schema::NumberKind;
use crate::translator::Translator;

#[derive(Clone, Copy)]
pub(crate) enum Statistic {
    Variance(Rows),
    Deviation(Rows),
    Covariance(Rows),
    Correlation,
}

/// What the rows of a group are taken to be.
#[derive(Clone, Copy)]
pub(crate) enum Rows {
    Sample,
    Population,
}

impl Statistic {
    pub(crate) fn named(name: &str) -> Option<Self> {
        Some(match name {
            "VARIANCE" | "VAR_SAMP" => Self::Variance(Rows::Sample),
            "VAR_POP" => Self::Variance(Rows::Population),
            "STDDEV" | "STDDEV_SAMP" => Self::Deviation(Rows::Sample),
            "STDDEV_POP" => Self::Deviation(Rows::Population),
            "COVAR_SAMP" => Self::Covariance(Rows::Sample),
            "COVAR_POP" => Self::Covariance(Rows::Population),
            "CORR" => Self::Correlation,
            _ => return None,
        })
    }

    pub(crate) fn arity(self) -> usize {
        match self {
            Self::Variance(_) | Self::Deviation(_) => 1,
            Self::Covariance(_) | Self::Correlation => 2,
        }
    }
}

/// Makes a sum or a count of some value.
type Total<'t, 'a> =
    &'t mut dyn FnMut(&mut Translator<'a>, Function, Scalar) -> Result<Scalar, Error>;

fn times(left: &Scalar, right: &Scalar) -> Scalar {
    apply(Op::Multiply, [left.clone(), right.clone()])
}

impl<'a> Translator<'a> {
    /// It is NULL with too few rows. Exact sums make the textbook formulas safe.
    pub(crate) fn statistic(
        &mut self,
        statistic: Statistic,
        arguments: &[Scalar],
        total: Total<'_, 'a>,
    ) -> Result<Scalar, Error> {
        let exact = |value: &Scalar| match self.type_of(value) {
            ExprType::Declared(Type::Float) => apply(Op::Cast(Type::Numeric), [value.clone()]),
            _ => value.clone(),
        };
        // A row counts only if it has both values.
        let beside = |value: &Scalar, other: &Scalar| {
            apply(Op::Case, [apply(Op::IsNull, [other.clone()]), NULL, exact(value)])
        };
        let [x, y] = match arguments {
            [x, y] => [beside(x, y), beside(y, x)],
            _ => [exact(&arguments[0]), exact(&arguments[0])],
        };
        let count = total(self, Function::Count, x.clone())?;
        // The population's covariance, times the square of the count.
        let mut excess = |x: &Scalar, y: &Scalar| {
            let products = times(&count, &total(self, Function::Sum, times(x, y))?);
            let sum_of_x = total(self, Function::Sum, x.clone())?;
            let sums = times(&sum_of_x, &total(self, Function::Sum, y.clone())?);
            Ok::<_, Error>(apply(Op::Cast(Type::Numeric), [apply(Op::Subtract, [products, sums])]))
        };
        let divisor = |rows: Rows| match rows {
            Rows::Population => times(&count, &count),
            Rows::Sample => times(&count, &apply(Op::Subtract, [count.clone(), number("1")])),
        };
        let root = |value: Scalar| apply(math(MathFunction::Sqrt), [value]);
        let joint = excess(&x, &y)?;
        let value = match statistic {
            Statistic::Variance(rows) | Statistic::Covariance(rows) => {
                apply(Op::Divide, [joint, divisor(rows)])
            }
            Statistic::Deviation(rows) => root(apply(Op::Divide, [joint, divisor(rows)])),
            Statistic::Correlation => {
                apply(Op::Divide, [joint, root(times(&excess(&x, &x)?, &excess(&y, &y)?))])
            }
        };
        // PostgreSQL has those of two arguments only for floats.
        let is_double = arguments.len() == 2 || self.widest_kind(arguments) == NumberKind::Double;
        Ok(if is_double { self.as_double(value) } else { value })
    }

    /// `MEDIAN(x)`, or a percentile `WITHIN GROUP (ORDER BY x)`.
    pub(crate) fn percentile(
        &self,
        call: &Call<'_>,
        arguments: &[Scalar],
        order: &[OrderKey],
    ) -> Result<AggregateCall, Error> {
        let is_fraction = |expr: &Scalar| {
            let constant =
                self.program(expr).ok().and_then(|own| own.as_constant()?.to_decimal().ok());
            constant.is_some_and(|own| (Decimal::ZERO..=Decimal::ONE).contains(&own))
        };
        let (fraction, key) = match (call.name.as_str(), arguments, order) {
            ("MEDIAN", [value], []) if !call.distinct => {
                let item = Item::new("value", value.clone(), call.span);
                (number("0.5"), OrderKey { item, descending: false, nulls_first: false })
            }
            (name, [fraction], [key])
                if name != "MEDIAN" && !call.distinct && is_fraction(fraction) =>
            {
                (fraction.clone(), key.clone())
            }
            _ => {
                let message = "write MEDIAN(x), or a percentile with a constant from 0 to 1, as in \
                               PERCENTILE_CONT(0.95) WITHIN GROUP (ORDER BY x)";
                return self.source.refuse_at(call.span, message);
            }
        };
        let function = match call.name.as_str() {
            "PERCENTILE_DISC" => WindowFunction::DiscretePercentile,
            _ => WindowFunction::ContinuousPercentile,
        };
        let argument = Some(key.item.expr.clone());
        Ok(AggregateCall {
            kind: AggregateKind::Ordered(function),
            parameter: fraction,
            order: vec![key],
            ..AggregateCall::plain(Function::Count, argument, call.span)
        })
    }
}
