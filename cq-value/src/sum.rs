//! Exact sums and products that are machine integers for as long as they fit.

use crate::Decimal;

/// An exact number for a running total. It has room for 38 digits before it widens to a [`Decimal`].
#[derive(Clone, Debug)]
pub struct Sum(Repr);

#[derive(Clone, Debug)]
enum Repr {
    /// `mantissa / 10^scale`. The mantissa is in halves, which need less alignment than an `i128`.
    Narrow {
        low: u64,
        high: i64,
        scale: u8,
    },
    Wide(Box<Decimal>),
}

#[expect(missing_docs, reason = "only the other cq crates see these")]
impl Sum {
    pub const ZERO: Self = Self::new(0, 0);
    pub const ONE: Self = Self::new(1, 0);

    /// `mantissa / 10^scale`.
    #[inline(always)]
    pub const fn new(mantissa: i128, scale: u8) -> Self {
        Self(Repr::Narrow { low: mantissa as u64, high: (mantissa >> 64) as i64, scale })
    }

    #[inline(always)]
    fn narrow(&self) -> Option<(i128, u8)> {
        let Repr::Narrow { low, high, scale } = self.0 else { return None };
        Some((i128::from(high) << 64 | i128::from(low), scale))
    }

    /// Both mantissas at one scale, if they fit.
    #[inline(always)]
    fn aligned(&self, other: &Self) -> Option<(i128, i128, u8)> {
        let ((a, a_scale), (b, b_scale)) = (self.narrow()?, other.narrow()?);
        if a_scale == b_scale {
            return Some((a, b, a_scale));
        }
        let scale = a_scale.max(b_scale);
        Some((raise(a, scale - a_scale)?, raise(b, scale - b_scale)?, scale))
    }

    #[inline(always)]
    pub fn add(&mut self, other: &Self) {
        match self.aligned(other).and_then(|(a, b, scale)| Some((a.checked_add(b)?, scale))) {
            Some((mantissa, scale)) => *self = Self::new(mantissa, scale),
            None => self.widened(other, |a, b| a + b),
        }
    }

    #[inline(always)]
    pub fn subtract(&mut self, other: &Self) {
        match self.aligned(other).and_then(|(a, b, scale)| Some((a.checked_sub(b)?, scale))) {
            Some((mantissa, scale)) => *self = Self::new(mantissa, scale),
            None => self.widened(other, |a, b| a - b),
        }
    }

    #[inline]
    pub fn multiply(&mut self, other: &Self) {
        let product = self.narrow().zip(other.narrow()).and_then(|((a, a_scale), (b, b_scale))| {
            Some((a.checked_mul(b)?, a_scale.checked_add(b_scale)?))
        });
        match product {
            Some((mantissa, scale)) => *self = Self::new(mantissa, scale),
            None => self.widened(other, |a, b| a * b),
        }
    }

    pub fn times(&self, other: &Self) -> Self {
        let mut product = self.clone();
        product.multiply(other);
        product
    }

    #[cold]
    fn widened(&mut self, other: &Self, operation: fn(&Decimal, &Decimal) -> Decimal) {
        *self = Self::from(&operation(&self.to_decimal(), &other.to_decimal()));
    }

    pub fn to_decimal(&self) -> Decimal {
        match (&self.0, self.narrow()) {
            (Repr::Wide(wide), _) => (**wide).clone(),
            (_, narrow) => {
                narrow.map_or(Decimal::ZERO, |(mantissa, scale)| Decimal::new(mantissa, scale))
            }
        }
    }
}

#[inline(never)]
fn raise(mantissa: i128, digits: u8) -> Option<i128> {
    mantissa.checked_mul(10_i128.checked_pow(digits.into())?)
}

impl Default for Sum {
    fn default() -> Self {
        Self::ZERO
    }
}

impl From<&Decimal> for Sum {
    fn from(number: &Decimal) -> Self {
        match number.wide_parts() {
            Some((mantissa, scale)) => Self::new(mantissa, scale),
            None => Self(Repr::Wide(Box::new(number.clone()))),
        }
    }
}

impl PartialEq for Sum {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.aligned(other)
            .map_or_else(|| self.to_decimal() == other.to_decimal(), |(a, b, _)| a == b)
    }
}

impl Eq for Sum {}
