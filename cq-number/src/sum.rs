//! Exact sums and products of decimals and floats, which are machine integers for as long as they fit.
//!
//! Nothing is rounded until a sum is read. So to take a number out again leaves just what was there before.

use bigdecimal::num_bigint::{BigInt, Sign};
use bigdecimal::{BigDecimal, Pow, Signed, ToPrimitive, Zero};

use crate::decimal::Decimal;
use crate::error::Error;

/// An exact number for a running total. It has room for 38 digits before it widens.
#[derive(Debug)]
pub struct Sum(Repr);

#[derive(Debug)]
enum Repr {
    /// The mantissa is in halves, which need less alignment than an `i128`.
    Narrow {
        low: u64,
        high: i64,
        unit: Unit,
    },
    Wide(Box<Wide>),
}

/// `2^twos / 10^scale`. A float is a multiple of a power of two, and a decimal of a power of ten.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(align(4))]
struct Unit {
    twos: i16,
    scale: u16,
}

/// Two mantissas in one unit.
struct Aligned {
    left: i128,
    right: i128,
    unit: Unit,
}

/// `mantissa * 2^twos / 10^scale`, of any size.
#[derive(Clone, Debug, Default)]
struct Long {
    mantissa: BigInt,
    twos: i64,
    scale: i64,
}

/// The finite part, and then how often NaN, plus infinity and minus infinity have been added. Those are counted, so
/// that they can be taken out again. So are failures, in the parts from [`FAILURES`] on.
#[derive(Clone, Debug, Default)]
struct Wide([Long; 7]);

/// The position of the number of failures. The sum of their tickets follows, and then the sum of the squares.
const FAILURES: usize = 4;

/// What has failed among the things that a sum counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Culprit {
    /// The failure with this ticket, any number of times.
    Ticket(u32),
    /// Failures with different tickets.
    Several,
}

/// The bits that [`Sum::tally`] keeps for the count of each scale.
const TALLY_BITS: u16 = 48;

impl Sum {
    /// Zero.
    pub const ZERO: Self = Self::new(0, 0);
    /// One.
    pub const ONE: Self = Self::new(1, 0);

    /// `mantissa / 10^scale`.
    #[inline(always)]
    pub const fn new(mantissa: i128, scale: u8) -> Self {
        Self::in_unit(mantissa, Unit { twos: 0, scale: scale as u16 })
    }

    #[inline(always)]
    const fn in_unit(mantissa: i128, unit: Unit) -> Self {
        Self(Repr::Narrow { low: mantissa as u64, high: (mantissa >> 64) as i64, unit })
    }

    /// Becomes `mantissa / 10^scale`. That is faster than to be assigned a [new](Self::new) one.
    #[inline(always)]
    pub fn set(&mut self, mantissa: i64, scale: u8) {
        match &mut self.0 {
            Repr::Narrow { low, high, unit } => {
                *low = mantissa.cast_unsigned();
                *high = mantissa >> 63;
                *unit = Unit { twos: 0, scale: scale.into() };
            }
            Repr::Wide(_) => *self = Self::new(mantissa.into(), scale),
        }
    }

    /// Just the number that a float is.
    #[inline]
    pub fn of_float(number: f64) -> Self {
        if !number.is_finite() {
            let mut wide = Wide::default();
            wide.0[if number.is_nan() { 1 } else { 2 + usize::from(number < 0.0) }].mantissa =
                1.into();
            return Self(Repr::Wide(Box::new(wide)));
        }
        let exponent = (number.to_bits() >> 52 & 0x7ff) as i16;
        let mantissa = number.to_bits() & ((1 << 52) - 1) | u64::from(exponent > 0) << 52;
        if mantissa == 0 {
            return Self::ZERO;
        }
        let zeros = mantissa.trailing_zeros();
        let magnitude = i128::from(mantissa >> zeros);
        let unit = Unit { twos: exponent.max(1) - 1075 + zeros as i16, scale: 0 };
        Self::in_unit(if number < 0.0 { -magnitude } else { magnitude }, unit)
    }

    /// Counts one thing that has failed. Sums and products of counts then know of it, until it is taken out again.
    pub fn failed(ticket: u32) -> Self {
        let whole = |number: u64| Long { mantissa: number.into(), twos: 0, scale: 0 };
        let mut wide = Wide::of(whole(1));
        for (part, power) in wide.0[FAILURES..].iter_mut().zip(0..) {
            *part = whole(u64::from(ticket).pow(power));
        }
        Self(Repr::Wide(Box::new(wide)))
    }

    /// What has [failed](Self::failed) among the things that it counts, if anything has.
    #[inline(always)]
    pub fn culprit(&self) -> Option<Culprit> {
        if let Repr::Wide(wide) = &self.0 { wide.culprit() } else { None }
    }

    /// Whether it may be that all the things that it counts have failed. In a product, one thing can fail twice.
    pub fn may_all_have_failed(&self) -> bool {
        matches!(&self.0, Repr::Wide(wide) if wide.0[FAILURES].mantissa >= wide.0[0].mantissa)
    }

    /// Its mantissa and some scale, if it is a short decimal.
    #[inline(always)]
    pub fn small(&self) -> Option<(i64, u8)> {
        let (mantissa, Unit { twos: 0, scale }) = self.narrow()? else { return None };
        Some((mantissa.try_into().ok()?, scale.try_into().ok()?))
    }

    /// Counts one number that shows this many places. Each scale has some bits of its own for its count. So sums of
    /// tallies count numbers, products of tallies count their products, and the highest bit gives the largest scale.
    #[inline]
    pub fn tally(scale: u16) -> Self {
        match scale.checked_mul(TALLY_BITS).and_then(|twos| i16::try_from(twos).ok()) {
            Some(twos) => Self::in_unit(1, Unit { twos, scale: 0 }),
            None => Self::of_long(Long {
                mantissa: 1.into(),
                twos: i64::from(scale) * i64::from(TALLY_BITS),
                scale: 0,
            }),
        }
    }

    /// The largest scale that a sum of [tallies](Self::tally) has counted.
    pub fn largest_scale(&self) -> u16 {
        let bits = match self.narrow() {
            Some((mantissa, unit)) => {
                mantissa.checked_ilog2().map_or(0, |bits| i64::from(bits) + i64::from(unit.twos))
            }
            None => {
                let [finite, ..] = self.wide().0;
                finite.mantissa.bits() as i64 - 1 + finite.twos
            }
        };
        u16::try_from(bits / i64::from(TALLY_BITS)).unwrap_or(0)
    }

    #[inline(always)]
    fn narrow(&self) -> Option<(i128, Unit)> {
        let Repr::Narrow { low, high, unit } = self.0 else { return None };
        Some((i128::from(high) << 64 | i128::from(low), unit))
    }

    /// `None` if the mantissas do not fit.
    #[inline(always)]
    fn aligned(&self, other: &Self) -> Option<Aligned> {
        let (left, unit) = self.narrow()?;
        let (right, other_unit) = other.narrow()?;
        if unit == other_unit {
            Some(Aligned { left, right, unit })
        } else {
            align(left, unit, right, other_unit)
        }
    }

    /// Adds another to it.
    #[inline(always)]
    pub fn add(&mut self, other: &Self) {
        if !self.change_in_place(other, i128::checked_add) {
            self.add_in_any_unit(other, 1);
        }
    }

    /// Takes another from it.
    #[inline(always)]
    pub fn subtract(&mut self, other: &Self) {
        if !self.change_in_place(other, i128::checked_sub) {
            self.add_in_any_unit(other, -1);
        }
    }

    /// Says whether that could be done: both have one unit, and the result fits.
    #[inline(always)]
    fn change_in_place(&mut self, other: &Self, operation: fn(i128, i128) -> Option<i128>) -> bool {
        if let Repr::Narrow { low, high, unit } = &mut self.0
            && let Some((operand, other_unit)) = other.narrow()
            && *unit == other_unit
            && let Some(result) = operation(i128::from(*high) << 64 | i128::from(*low), operand)
        {
            *low = result as u64;
            *high = (result >> 64) as i64;
            return true;
        }
        false
    }

    #[inline(never)]
    fn add_in_any_unit(&mut self, other: &Self, sign: i8) {
        if let Some(Aligned { left, right, unit }) = self.aligned(other)
            && let Some(mantissa) =
                if sign > 0 { left.checked_add(right) } else { left.checked_sub(right) }
        {
            *self = Self::in_unit(mantissa, unit);
        } else {
            self.add_widely(other, sign);
        }
    }

    /// Multiplies it by another. Where either has NaN or an infinity in it, the other must be a count or a constant.
    #[inline]
    pub fn multiply(&mut self, other: &Self) {
        if let Some((a, a_unit)) = self.narrow()
            && let Some((b, b_unit)) = other.narrow()
            && let Some(mantissa) = a.checked_mul(b)
            && let Some(twos) = a_unit.twos.checked_add(b_unit.twos)
            && let Some(scale) = a_unit.scale.checked_add(b_unit.scale)
        {
            *self = Self::in_unit(mantissa, Unit { twos, scale });
        } else {
            self.multiply_widely(other);
        }
    }

    /// Its product with another.
    #[must_use]
    pub fn times(&self, other: &Self) -> Self {
        let mut product = self.clone();
        product.multiply(other);
        product
    }

    #[cold]
    fn add_widely(&mut self, other: &Self, sign: i8) {
        let mut sum = self.wide();
        for (part, mut added) in sum.0.iter_mut().zip(other.wide().0) {
            added.mantissa *= sign;
            part.add(added);
        }
        *self = Self::of_wide(sum);
    }

    #[cold]
    fn multiply_widely(&mut self, other: &Self) {
        let (Wide(left), Wide(right)) = (self.wide(), other.wide());
        let mut product = Wide(left.each_ref().map(|part| part.times(&right[0])));
        for (part, special) in product.0.iter_mut().zip(&right).skip(1) {
            part.add(special.times(&left[0]));
        }
        *self = Self::of_wide(product);
    }

    fn wide(&self) -> Wide {
        match (&self.0, self.narrow()) {
            (Repr::Wide(wide), _) => (**wide).clone(),
            (_, narrow) => {
                let (mantissa, unit) = narrow.unwrap_or_default();
                Wide::of(Long {
                    mantissa: mantissa.into(),
                    twos: unit.twos.into(),
                    scale: unit.scale.into(),
                })
            }
        }
    }

    fn of_long(finite: Long) -> Self {
        Self::of_wide(Wide::of(finite))
    }

    fn of_wide(mut wide: Wide) -> Self {
        let [finite, specials @ ..] = &mut wide.0;
        // A tiny float may have come and gone.
        let zeros = finite
            .mantissa
            .trailing_zeros()
            .unwrap_or(u64::MAX)
            .min(finite.twos.min(0).unsigned_abs());
        finite.mantissa >>= zeros;
        finite.twos += zeros.cast_signed();
        let narrow = || {
            let unit =
                Unit { twos: finite.twos.try_into().ok()?, scale: finite.scale.try_into().ok()? };
            Some(Self::in_unit(finite.mantissa.to_i128()?, unit))
        };
        let narrow = narrow().filter(|_| specials.iter().all(|count| count.mantissa.is_zero()));
        narrow.unwrap_or_else(|| Self(Repr::Wide(Box::new(wide))))
    }

    /// NaN or an infinity, if that is what it comes to.
    #[inline]
    pub fn special(&self) -> Option<f64> {
        let Repr::Wide(wide) = &self.0 else { return None };
        let counted = wide.0[1..].iter().zip([f64::NAN, f64::INFINITY, f64::NEG_INFINITY]);
        let present = counted.filter(|(count, _)| !count.mantissa.is_zero());
        present
            .map(|(count, special)| if count.mantissa.is_negative() { -special } else { special })
            .reduce(|a, b| a + b)
    }

    /// Its finite part.
    #[inline]
    pub fn to_decimal(&self) -> Decimal {
        match self.narrow() {
            Some((mantissa, Unit { twos: 0, scale: scale @ ..=255 })) => {
                Decimal::new(mantissa, scale as u8)
            }
            _ => self.wide().0[0].to_decimal(),
        }
    }

    /// The float that is nearest to its finite part.
    pub fn to_f64(&self) -> f64 {
        match self.narrow() {
            // The conversion rounds, and the product is exact.
            Some((mantissa, Unit { twos: twos @ -880..=880, scale: 0 })) => {
                mantissa as f64 * f64::from_bits(((1023 + twos) as u64) << 52)
            }
            _ => self.to_decimal().to_f64(),
        }
    }

    /// Its parts, with spaces between them.
    pub fn to_text(&self) -> String {
        self.wide().0.map(|part| part.to_decimal().to_string()).join(" ")
    }

    /// Reads a number, or what [`to_text`](Self::to_text) has written.
    pub fn from_text(text: &str) -> Result<Self, Error> {
        let mut wide = Wide::default();
        for (part, digits) in wide.0.iter_mut().zip(text.split(' ')) {
            let number =
                Decimal::from_digits(digits).ok_or_else(|| Error::new(text, "a number"))?;
            *part = Long::of(&number);
        }
        Ok(Self::of_wide(wide))
    }
}

/// Brings two mantissas to the finer of their units. Zero fits any.
#[inline(never)]
fn align(left: i128, left_unit: Unit, right: i128, right_unit: Unit) -> Option<Aligned> {
    if left == 0 || right == 0 {
        return Some(Aligned { left, right, unit: if left == 0 { right_unit } else { left_unit } });
    }
    let unit = Unit {
        twos: left_unit.twos.min(right_unit.twos),
        scale: left_unit.scale.max(right_unit.scale),
    };
    let raise = |mut mantissa: i128, from: Unit| {
        if from.scale < unit.scale {
            mantissa =
                mantissa.checked_mul(10_i128.checked_pow((unit.scale - from.scale).into())?)?;
        }
        let bits = u32::from(from.twos.abs_diff(unit.twos));
        mantissa.checked_shl(bits).filter(|shifted| shifted >> bits == mantissa)
    };
    Some(Aligned { left: raise(left, left_unit)?, right: raise(right, right_unit)?, unit })
}

impl Wide {
    #[cold]
    fn culprit(&self) -> Option<Culprit> {
        let [.., count, tickets, squares] = self.0.each_ref().map(|part| &part.mantissa);
        if count.is_zero() {
            return None;
        }
        // The tickets are all the same just if they have no variance.
        let only = (tickets / count).to_u32().filter(|_| count * squares == tickets * tickets);
        Some(only.map_or(Culprit::Several, Culprit::Ticket))
    }

    fn of(finite: Long) -> Self {
        let mut wide = Self::default();
        wide.0[0] = finite;
        wide
    }
}

impl Long {
    fn of(number: &Decimal) -> Self {
        let big = number.big();
        let (mantissa, scale) =
            big.with_scale(big.fractional_digit_count().max(0)).into_bigint_and_exponent();
        Self { mantissa, twos: 0, scale }
    }

    fn add(&mut self, mut other: Self) {
        if other.mantissa.sign() == Sign::NoSign {
            return;
        }
        let (twos, scale) = (self.twos.min(other.twos), self.scale.max(other.scale));
        for part in [&mut *self, &mut other] {
            part.mantissa <<= part.twos - twos;
            if part.scale < scale {
                part.mantissa *= BigInt::from(10).pow(scale.abs_diff(part.scale));
            }
        }
        *self = Self { mantissa: other.mantissa + &self.mantissa, twos, scale };
    }

    fn times(&self, other: &Self) -> Self {
        Self {
            mantissa: &self.mantissa * &other.mantissa,
            twos: self.twos + other.twos,
            scale: self.scale + other.scale,
        }
    }

    fn to_decimal(&self) -> Decimal {
        // A half is five tenths.
        let halves = (-self.twos).max(0);
        let mantissa =
            (&self.mantissa << self.twos.max(0)) * BigInt::from(5).pow(halves.unsigned_abs());
        Decimal::from_big(BigDecimal::new(mantissa, self.scale + halves))
    }
}

impl Clone for Sum {
    #[inline(always)]
    fn clone(&self) -> Self {
        #[cold]
        fn clone_wide(wide: &Wide) -> Sum {
            Sum(Repr::Wide(Box::new(wide.clone())))
        }
        match self.0 {
            Repr::Narrow { low, high, unit } => Self(Repr::Narrow { low, high, unit }),
            Repr::Wide(ref wide) => clone_wide(wide),
        }
    }
}

impl Default for Sum {
    fn default() -> Self {
        Self::ZERO
    }
}

impl From<&Decimal> for Sum {
    fn from(number: &Decimal) -> Self {
        match number.small() {
            Some((mantissa, scale)) => Self::new(mantissa.into(), scale),
            None => Self::of_long(Long::of(number)),
        }
    }
}

impl PartialEq for Sum {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        #[cold]
        fn are_equal_widely(one: &Sum, other: &Sum) -> bool {
            let mut difference = one.clone();
            difference.add_widely(other, -1);
            matches!(difference.narrow(), Some((0, _)))
        }
        match self.aligned(other) {
            Some(Aligned { left, right, .. }) => left == right,
            None => are_equal_widely(self, other),
        }
    }
}

impl Eq for Sum {}
