//! Exact decimal numbers.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::ops::{Add, Mul, Neg, Sub};
use std::str::FromStr;

use bigdecimal::num_bigint::BigInt;
use bigdecimal::{BigDecimal, Pow, RoundingMode, Signed, ToPrimitive};

use crate::error::Error;

/// An exact decimal number. Sums and products never round and never overflow. `1.50` and `1.5` are
/// equal, and both print as `1.5`; `{:.2}` pads to two digits.
#[derive(Clone)]
pub struct Decimal(Repr);

#[derive(Clone)]
enum Repr {
    /// `mantissa / 10^scale`, with a scale of at most [`MAX_SCALE`].
    Small(i64, u8),
    /// Only what `Small` cannot hold, without trailing zeros.
    Big(Box<BigDecimal>),
}

/// Two numbers as mantissas at one scale.
struct Aligned {
    left: i128,
    right: i128,
    scale: u8,
}

/// The first four digits that are not all zero, counting in groups of four from the point. PostgreSQL stores numbers
/// in such groups, and picks the places of a result by them.
pub(crate) struct Group {
    /// It stands for its digits times 10,000 to this power.
    pub(crate) weight: i64,
    digits: u16,
}

/// What PostgreSQL aims at in a result that it must round, and the most places that it gives one.
pub(crate) const SIGNIFICANT_DIGITS: i64 = 16;
pub(crate) const MAX_RESULT_SCALE: u16 = 1000;
/// Any two small numbers can be brought to one scale within `i128`.
const MAX_SCALE: u8 = 18;
/// The most digits, and the largest exponent, of a number read from text. Every double fits.
const MAX_DIGITS: usize = 4000;

impl Decimal {
    /// Zero.
    pub const ZERO: Self = Self(Repr::Small(0, 0));
    /// One.
    pub const ONE: Self = Self(Repr::Small(1, 0));

    /// `mantissa / 10^scale`.
    #[inline]
    pub fn new(mantissa: i128, scale: u8) -> Self {
        match i64::try_from(mantissa) {
            Ok(small) if scale <= MAX_SCALE => Self(Repr::Small(small, scale)),
            _ => Self::from_big(BigDecimal::new(mantissa.into(), scale.into())),
        }
    }

    #[cold]
    pub(crate) fn from_big(big: BigDecimal) -> Self {
        let big = big.normalized();
        let scale = big.fractional_digit_count().max(0);
        match (big.with_scale(scale).into_bigint_and_exponent().0.to_i64(), u8::try_from(scale)) {
            (Some(mantissa), Ok(scale @ ..=MAX_SCALE)) => Self(Repr::Small(mantissa, scale)),
            _ => Self(Repr::Big(Box::new(big))),
        }
    }

    pub(crate) fn big(&self) -> BigDecimal {
        match &self.0 {
            Repr::Small(mantissa, scale) => BigDecimal::new((*mantissa).into(), (*scale).into()),
            Repr::Big(big) => (**big).clone(),
        }
    }

    /// Both mantissas at one scale, if both numbers are small.
    #[inline]
    fn aligned(&self, other: &Self) -> Option<Aligned> {
        let (&Repr::Small(a, a_scale), &Repr::Small(b, b_scale)) = (&self.0, &other.0) else {
            return None;
        };
        let raise =
            |mantissa: i64, by: u8| i128::from(mantissa) * i128::from(10_i64.pow(by.into()));
        Some(match a_scale.cmp(&b_scale) {
            Ordering::Equal => Aligned { left: a.into(), right: b.into(), scale: a_scale },
            Ordering::Less => {
                Aligned { left: raise(a, b_scale - a_scale), right: b.into(), scale: b_scale }
            }
            Ordering::Greater => {
                Aligned { left: a.into(), right: raise(b, a_scale - b_scale), scale: a_scale }
            }
        })
    }

    /// The mantissa and some scale, if they are small.
    #[inline]
    pub fn small(&self) -> Option<(i64, u8)> {
        if let Repr::Small(mantissa, scale) = self.0 { Some((mantissa, scale)) } else { None }
    }

    /// The digits that it needs after the point.
    pub fn least_scale(&self) -> u16 {
        match &self.0 {
            Repr::Small(..) => self.parts().map_or(0, |(_, scale)| scale.into()),
            Repr::Big(big) => big.fractional_digit_count().clamp(0, u16::MAX.into()) as u16,
        }
    }

    /// Its value, if it is a whole number that fits.
    #[inline]
    pub fn to_i64(&self) -> Option<i64> {
        self.parts().and_then(|(mantissa, scale)| (scale == 0).then_some(mantissa))
    }

    /// Its value, if it is a whole number that fits.
    pub fn to_u128(&self) -> Option<u128> {
        match &self.0 {
            Repr::Small(..) => self.to_i64()?.try_into().ok(),
            Repr::Big(big) => big.to_u128().filter(|_| big.is_integer()),
        }
    }

    /// The nearest double.
    pub fn to_f64(&self) -> f64 {
        match self.0 {
            // Both operands are exact, so the one division rounds correctly.
            Repr::Small(mantissa, scale) if mantissa.unsigned_abs() < 1 << 53 => {
                mantissa as f64 / 10_i64.pow(scale.into()) as f64
            }
            _ => self.to_string().parse().unwrap_or(f64::NAN),
        }
    }

    /// What is left when the divisor is taken out as often as it fits. `None` if that is zero.
    pub fn remainder(&self, divisor: &Self) -> Option<Self> {
        (*divisor != Self::ZERO).then(|| Self::from_big(self.big() % divisor.big()))
    }

    /// The places that PostgreSQL gives its quotient, unless an operand has more.
    pub fn quotient_scale(&self, divisor: &Self) -> u16 {
        let [dividend, divisor] = [self, divisor].map(Self::leading_group);
        let weight =
            dividend.weight - divisor.weight - i64::from(dividend.digits <= divisor.digits);
        (SIGNIFICANT_DIGITS - 4 * weight).clamp(0, MAX_RESULT_SCALE.into()) as u16
    }

    pub(crate) fn leading_group(&self) -> Group {
        let (digits, scale) = match self.0 {
            Repr::Small(0, _) => return Group { weight: 0, digits: 0 },
            Repr::Small(mantissa, scale) => (mantissa.unsigned_abs().to_string(), scale.into()),
            Repr::Big(ref big) => {
                (big.as_bigint_and_scale().0.magnitude().to_string(), big.fractional_digit_count())
            }
        };
        let exponent = digits.len() as i64 - 1 - scale;
        let group = digits.bytes().chain([b'0'; 3]).take(exponent.rem_euclid(4) as usize + 1);
        Group {
            weight: exponent.div_euclid(4),
            digits: group.fold(0, |sum, digit| sum * 10 + u16::from(digit - b'0')),
        }
    }

    /// Rounded to this many places, halves away from zero. The divisor is not zero.
    pub fn quotient(&self, divisor: &Self, scale: u16) -> Self {
        Self::from_big(divide(&self.big(), &divisor.big(), scale.into()))
    }

    /// The float that is nearest to the quotient. The divisor is not zero.
    pub fn float_quotient(&self, divisor: &Self) -> f64 {
        // Where floats hold both operands exactly, their one division rounds correctly.
        let exact = |number: i128| (number.unsigned_abs() < 1 << 53).then_some(number as f64);
        let quick =
            self.aligned(divisor).and_then(|both| Some(exact(both.left)? / exact(both.right)?));
        // The sum makes zero of minus zero.
        quick.unwrap_or_else(|| Self::from_big(self.big() / divisor.big()).to_f64()) + 0.0
    }

    /// Rounded to this many places. It is not negative.
    pub fn square_root(&self, scale: u16) -> Self {
        // One more digit, cut off, is enough to round by.
        let places = i64::from(scale) + 1;
        let (square, _) = self.big().with_scale(2 * places).into_bigint_and_exponent();
        Self::from_big(BigDecimal::new(square.sqrt(), places)).round(scale.into())
    }

    /// Rounds to this many digits after the point, or before it if negative. Halves go away from zero.
    pub fn round(&self, places: i64) -> Self {
        self.to_places(places, RoundingMode::HalfUp)
    }

    /// The same, in any direction.
    pub fn to_places(&self, places: i64, mode: RoundingMode) -> Self {
        let own = match &self.0 {
            Repr::Small(_, scale) => (*scale).into(),
            Repr::Big(big) => big.fractional_digit_count(),
        };
        if own <= places {
            self.clone()
        } else {
            Self::from_big(self.big().with_scale_round(places, mode))
        }
    }

    /// The greatest integer that is not above it, if that fits.
    pub fn floor(&self) -> Option<i64> {
        match self.0 {
            Repr::Small(mantissa, scale) => Some(mantissa.div_euclid(10_i64.pow(scale.into()))),
            Repr::Big(_) => self.to_places(0, RoundingMode::Floor).to_i64(),
        }
    }

    /// Its whole part.
    pub fn truncate(&self) -> Self {
        if let Repr::Small(mantissa, scale) = self.0 {
            return (mantissa / 10_i64.pow(scale.into())).into();
        }
        Self::from_big(self.big().with_scale_round(0, RoundingMode::Down))
    }

    /// Whether it has at most this many digits before the point.
    pub fn fits(&self, digits: i64) -> bool {
        match self.0 {
            Repr::Small(mantissa, scale) => mantissa
                .unsigned_abs()
                .checked_ilog10()
                .is_none_or(|log| i64::from(log) < digits + i64::from(scale)),
            Repr::Big(ref big) => big.digits() as i64 - big.fractional_digit_count() <= digits,
        }
    }

    /// Reads back what `Display` wrote, however long.
    pub fn from_digits(digits: &str) -> Option<Self> {
        // A product may have more digits than `from_str` takes.
        digits
            .parse::<Self>()
            .ok()
            .or_else(|| digits.parse::<BigDecimal>().ok().map(Self::from_big))
    }

    /// The mantissa and the least scale, if they are small.
    #[inline]
    pub fn parts(&self) -> Option<(i64, u8)> {
        let Repr::Small(mut mantissa, mut scale) = self.0 else { return None };
        while scale > 0 && mantissa % 10 == 0 {
            mantissa /= 10;
            scale -= 1;
        }
        Some((mantissa, scale))
    }
}

/// The quotient to this many places, halves away from zero. The divisor is not zero.
pub(crate) fn divide(dividend: &BigDecimal, divisor: &BigDecimal, places: i64) -> BigDecimal {
    let (mut dividend, dividend_scale) = dividend.as_bigint_and_exponent();
    let (mut divisor, divisor_scale) = divisor.as_bigint_and_exponent();
    let shift = places + divisor_scale - dividend_scale;
    let raised = if shift >= 0 { &mut dividend } else { &mut divisor };
    *raised *= BigInt::from(10).pow(shift.unsigned_abs());
    // Half of the divisor is added before the fraction is cut off.
    let half = divisor.abs() * dividend.signum();
    BigDecimal::new((dividend * 2 + half) / (divisor * 2), places)
}

/// The digits after the point of a number as it is written, such as 2 for `1.50` and 0 for `1.5e1`.
pub fn written_scale(text: &str) -> u16 {
    let text = text.trim();
    let (digits, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let places = digits.split_once('.').map_or(0, |(_, fraction)| fraction.len());
    u16::try_from((places as i64).saturating_sub(exponent.parse().unwrap_or(0))).unwrap_or(0)
}

impl FromStr for Decimal {
    type Err = Error;

    /// Reads `-12`, `+1.50`, `.5` or `1e15`.
    fn from_str(text: &str) -> Result<Self, Error> {
        let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
        let (digits, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        let digits = || whole.bytes().chain(fraction.bytes());
        let count = whole.len() + fraction.len();
        if count == 0 || !digits().all(|digit| digit.is_ascii_digit()) {
            return Err(Error::new(text, "a number"));
        }
        match exponent.parse::<i64>().map_err(|_| Error::new(text, "a number"))? {
            // Eighteen digits always fit an `i64`.
            0 if count <= 18 => {
                let magnitude = digits().fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0'));
                Ok(Self(Repr::Small(
                    if text.starts_with('-') { -magnitude } else { magnitude },
                    fraction.len() as u8,
                )))
            }
            exponent if count <= MAX_DIGITS && exponent.unsigned_abs() <= MAX_DIGITS as u64 => {
                text.parse().map(Self::from_big).map_err(|_| Error::new(text, "a number"))
            }
            _ => Err(Error::new(text, "a number within the limit of 4,000 digits; it overflows")),
        }
    }
}

impl TryFrom<f64> for Decimal {
    type Error = Error;

    /// The shortest decimal that denotes a finite double.
    fn try_from(number: f64) -> Result<Self, Error> {
        number.to_string().parse()
    }
}

impl From<i64> for Decimal {
    #[inline]
    fn from(number: i64) -> Self {
        Self(Repr::Small(number, 0))
    }
}

impl Default for Decimal {
    fn default() -> Self {
        Self::ZERO
    }
}

impl Add for &Decimal {
    type Output = Decimal;
    #[inline]
    fn add(self, other: Self) -> Decimal {
        match self.aligned(other) {
            Some(Aligned { left, right, scale }) => Decimal::new(left + right, scale),
            None => Decimal::from_big(self.big() + other.big()),
        }
    }
}

impl Sub for &Decimal {
    type Output = Decimal;
    #[inline]
    fn sub(self, other: Self) -> Decimal {
        match self.aligned(other) {
            Some(Aligned { left, right, scale }) => Decimal::new(left - right, scale),
            None => Decimal::from_big(self.big() - other.big()),
        }
    }
}

impl Mul for &Decimal {
    type Output = Decimal;
    #[inline]
    fn mul(self, other: Self) -> Decimal {
        match (&self.0, &other.0) {
            (&Repr::Small(a, a_scale), &Repr::Small(b, b_scale)) => {
                Decimal::new(i128::from(a) * i128::from(b), a_scale + b_scale)
            }
            _ => Decimal::from_big(self.big() * other.big()),
        }
    }
}

impl Neg for &Decimal {
    type Output = Decimal;
    fn neg(self) -> Decimal {
        &Decimal::ZERO - self
    }
}

impl Ord for Decimal {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        match self.aligned(other) {
            Some(Aligned { left, right, .. }) => left.cmp(&right),
            None => self.big().cmp(&other.big()),
        }
    }
}

impl PartialOrd for Decimal {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Decimal {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Decimal {}

impl Hash for Decimal {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self.parts() {
            Some(parts) => parts.hash(state),
            None => self.to_string().hash(state),
        }
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = match self.parts() {
            Some((mantissa, 0)) => mantissa.to_string(),
            Some((mantissa, scale)) => {
                let sign = if mantissa < 0 { "-" } else { "" };
                let unit = 10_u64.pow(scale.into());
                let whole = mantissa.unsigned_abs() / unit;
                let fraction = mantissa.unsigned_abs() % unit;
                format!("{sign}{whole}.{fraction:0places$}", places = scale.into())
            }
            None => self.big().to_plain_string(),
        };
        let shown = text.split_once('.').map_or(0, |(_, fraction)| fraction.len());
        let missing = f.precision().unwrap_or(0).saturating_sub(shown);
        let point = if shown == 0 && missing > 0 { "." } else { "" };
        write!(f, "{text}{point}{:0<missing$}", "")
    }
}

impl fmt::Debug for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")
    }
}
