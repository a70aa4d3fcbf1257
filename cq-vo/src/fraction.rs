//! Exact fractions.

use std::fmt;

use num_rational::Ratio;

/// An exact fraction in lowest terms. It prints as `1` or `3/2`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Fraction(pub(crate) Ratio<i64>);

impl Fraction {
    /// One, the exponent of linear time.
    pub const ONE: Self = Self(Ratio::ONE);

    /// The numerator.
    pub fn numerator(self) -> i64 {
        *self.0.numer()
    }

    /// The denominator, which is positive.
    pub fn denominator(self) -> i64 {
        *self.0.denom()
    }

    pub(crate) fn whole(number: usize) -> Self {
        Self(Ratio::from_integer(number as i64))
    }
}

impl fmt::Display for Fraction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.to_string())
    }
}
