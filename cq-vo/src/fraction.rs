//! Exact fractions.

use std::fmt;

use num_rational::Ratio;
use num_traits::CheckedMul;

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

    /// The product, or a very large number if that has too many digits.
    pub fn times(self, other: Self) -> Self {
        Self(self.0.checked_mul(&other.0).unwrap_or(Ratio::from_integer(i32::MAX.into())))
    }

    /// The sum with a whole number.
    pub fn plus_whole(self, number: usize) -> Self {
        Self(self.0 + Self::whole(number).0)
    }
}

impl fmt::Display for Fraction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.to_string())
    }
}
