//! Variance and its kin, which are made of exact sums, and percentiles.

use cq_syntax::{Dialect, Error, Function, Op, Type, WindowFunction};
use cq_value::Decimal;

use crate::bind::binder::Binder;
use crate::bind::expression::call::Call;
use crate::logical::aggregate_call::{AggregateCall, AggregateKind};
use crate::logical::block::{Item, NULL, OrderKey, Scalar, apply, equal, number};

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
type Total<'t, 'a> = &'t mut dyn FnMut(&mut Binder<'a>, Function, Scalar) -> Result<Scalar, Error>;

impl<'a> Binder<'a> {
    /// It is NULL with too few rows. Exact sums make the textbook formulas safe.
    pub(crate) fn statistic(
        &mut self,
        statistic: Statistic,
        arguments: &[Scalar],
        total: Total<'_, 'a>,
    ) -> Result<Scalar, Error> {
        // PostgreSQL has those of two arguments only for floats.
        let is_exact = self.plan.is_postgres()
            && arguments.len() == 1
            && !self.plan.type_of(&arguments[0]).is_float();
        let [times, minus, over] = ["*", "-", "/"]
            .map(|name| if is_exact { self.plan.op(name) } else { self.plan.lenient_op(name) });
        let root =
            if is_exact { self.plan.op("$root_in_places") } else { self.plan.lenient_op("sqrt") };
        let times = |left: &Scalar, right: &Scalar| apply(times, [left.clone(), right.clone()]);
        // Unlike PostgreSQL's cast, SQLite's keeps all digits of a float.
        let to_exact = |value: Scalar| {
            apply(
                Op::Cast(
                    if is_exact { Type::VaryingDecimal } else { Type::Numeric },
                    Dialect::Sqlite,
                ),
                [value],
            )
        };
        let exact = |value: &Scalar| {
            if self.plan.type_of(value).is_float() {
                // The fewest digits of a 32-bit float are too far from its value.
                to_exact(self.plan.converted(value.clone(), Type::Float))
            } else {
                value.clone()
            }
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
            Ok::<_, Error>(to_exact(apply(minus, [products, sums])))
        };
        let divisor = |rows: Rows| match rows {
            Rows::Population => times(&count, &count),
            Rows::Sample => times(&count, &apply(minus, [count.clone(), number("1")])),
        };
        let joint = excess(&x, &y)?;
        let variance = |rows: Rows| {
            let quotient = apply(over, [joint.clone(), divisor(rows)]);
            if !is_exact {
                return apply(Op::Case, [equal(divisor(rows), number("0")), NULL, quotient]);
            }
            // PostgreSQL's zero has no places.
            let zero = to_exact(number("0"));
            apply(
                Op::Case,
                [
                    equal(divisor(rows), number("0")),
                    NULL,
                    equal(joint.clone(), number("0")),
                    zero,
                    quotient,
                ],
            )
        };
        Ok(match statistic {
            Statistic::Variance(rows) | Statistic::Covariance(rows) => variance(rows),
            Statistic::Deviation(rows) => apply(root, [variance(rows)]),
            Statistic::Correlation => apply(
                over,
                [joint.clone(), apply(root, [times(&excess(&x, &x)?, &excess(&y, &y)?)])],
            ),
        })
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
                self.plan.program(expr).ok().and_then(|own| own.as_constant()?.to_decimal().ok());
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
                return self.plan.source.refuse_at(call.span, message);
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
