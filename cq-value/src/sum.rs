//! Exact sums and products that are machine integers for as long as they fit.

use crate::Decimal;
use crate::decimal::Aligned;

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

#[expect(missing_docs, reason = "the names say it all")]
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
        Some((joined(low, high), scale))
    }

    /// Both mantissas at one scale, if they fit.
    #[inline(always)]
    fn aligned(&self, other: &Self) -> Option<Aligned> {
        let (a, a_scale) = self.narrow()?;
        let (b, b_scale) = other.narrow()?;
        if a_scale == b_scale {
            return Some(Aligned { left: a, right: b, scale: a_scale });
        }
        let scale = a_scale.max(b_scale);
        Some(Aligned { left: raise(a, scale - a_scale)?, right: raise(b, scale - b_scale)?, scale })
    }

    #[inline(always)]
    pub fn add(&mut self, other: &Self) {
        if let Some(Aligned { left, right, scale }) = self.aligned(other)
            && let Some(mantissa) = left.checked_add(right)
        {
            *self = Self::new(mantissa, scale);
        } else {
            self.widened(other, |a, b| a + b);
        }
    }

    #[inline(always)]
    pub fn subtract(&mut self, other: &Self) {
        if let Some(Aligned { left, right, scale }) = self.aligned(other)
            && let Some(mantissa) = left.checked_sub(right)
        {
            *self = Self::new(mantissa, scale);
        } else {
            self.widened(other, |a, b| a - b);
        }
    }

    #[inline]
    pub fn multiply(&mut self, other: &Self) {
        if let Some((a, a_scale)) = self.narrow()
            && let Some((b, b_scale)) = other.narrow()
            && let Some(mantissa) = a.checked_mul(b)
            && let Some(scale) = a_scale.checked_add(b_scale)
        {
            *self = Self::new(mantissa, scale);
        } else {
            self.widened(other, |a, b| a * b);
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
        match self.0 {
            Repr::Narrow { low, high, scale } => Decimal::new(joined(low, high), scale),
            Repr::Wide(ref wide) => (**wide).clone(),
        }
    }
}

#[inline(always)]
fn joined(low: u64, high: i64) -> i128 {
    i128::from(high) << 64 | i128::from(low)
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
        match self.aligned(other) {
            Some(Aligned { left, right, .. }) => left == right,
            None => self.to_decimal() == other.to_decimal(),
        }
    }
}

impl Eq for Sum {}
