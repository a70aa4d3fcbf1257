//! How floats are read, printed and ordered, which is as in PostgreSQL.

use std::cmp::Ordering;
use std::fmt;

use cq_syntax::Type;
use smol_str::{SmolStr, format_smolstr};

use crate::error::Error;
use cq_number::Decimal;
use cq_number::Sum;

/// NaN equals itself, and is greater than all else.
#[inline]
pub(crate) fn compare_floats(a: f64, b: f64) -> Ordering {
    a.partial_cmp(&b).unwrap_or_else(|| a.is_nan().cmp(&b.is_nan()))
}

/// NaN or an infinity, if the text names one.
pub(crate) fn special_number(text: &str) -> Option<f64> {
    let text = text.trim();
    text.ends_with(char::is_alphabetic).then(|| text.parse().ok())?
}

/// The nearest float of this type.
pub(crate) fn parse_float(text: &str, ty: Type) -> Result<f64, Error> {
    let digits = text.trim();
    let parsed =
        if ty == Type::Real { digits.parse::<f32>().map(f64::from) } else { digits.parse() };
    match parsed {
        Ok(number) if number.is_finite() || special_number(digits).is_some() => Ok(number),
        Ok(_) => Err(Error::new(text, "within the range of its float; it overflows")),
        Err(_) => Err(Error::new(text, "a number")),
    }
}

/// The fewest digits that denote it. It has an exponent if it is below 0.0001, or has more whole digits than these.
pub(crate) fn write_float<F>(f: &mut fmt::Formatter<'_>, number: F, digits: u32) -> fmt::Result
where
    F: Copy + Into<f64> + fmt::Display + fmt::LowerExp + std::str::FromStr,
{
    let magnitude = number.into().abs();
    if magnitude.is_infinite() {
        return f.write_str(if number.into() < 0.0 { "-Infinity" } else { "Infinity" });
    }
    // This spares most numbers the second formatting.
    if (0.001..100_000.0).contains(&magnitude) && !may_tie(magnitude) {
        return write!(f, "{number}");
    }
    let mut scientific = format_smolstr!("{number:e}");
    // Of two spellings that are as short and as near, the one that ends in an even digit counts.
    let places =
        scientific.find('e').unwrap_or(0).saturating_sub(2 + usize::from(number.into() < 0.0));
    let even = format_smolstr!("{number:.places$e}");
    if even.parse::<F>().is_ok_and(|parsed| parsed.into() == number.into()) {
        scientific = even;
    }
    // Among large floats, the fewest digits may lie just between two, as 1e23 does. PostgreSQL then takes more.
    if magnitude >= 10_f64.powi(digits.cast_signed())
        && is_halfway(&scientific, number.into(), digits)
    {
        let is_same =
            |longer: &SmolStr| longer.parse::<F>().is_ok_and(|own| own.into() == number.into());
        let mut longer =
            (0..17).map(|places| format_smolstr!("{number:.places$e}")).filter(is_same);
        scientific =
            longer.find(|own| !is_halfway(own, number.into(), digits)).unwrap_or(scientific);
    }
    match scientific.split_once('e').map(|(mantissa, exponent)| (mantissa, exponent.parse::<i32>()))
    {
        Some((mantissa, Ok(exponent))) if !(-4..digits.cast_signed()).contains(&exponent) => {
            write!(f, "{mantissa}e{exponent:+03}")
        }
        Some((_, Ok(exponent))) if may_tie(magnitude) => {
            let places = places.saturating_add_signed(-exponent as isize);
            write!(f, "{:.places$}", scientific.parse::<f64>().unwrap_or(number.into()))
        }
        _ => write!(f, "{number}"),
    }
}

/// Whether a number ends after a few binary places, so that its last decimal digit is a 5.
fn may_tie(number: f64) -> bool {
    number.fract() != 0.0 && (number * 4096.0).fract() == 0.0
}

/// Whether some digits are as near to a neighbour of this float as they are to it. `digits` tells its width.
fn is_halfway(spelled: &str, number: f64, digits: u32) -> bool {
    let neighbours = match digits {
        f32::DIGITS => [(number as f32).next_down(), (number as f32).next_up()].map(f64::from),
        _ => [number.next_down(), number.next_up()],
    };
    let Ok(exact) = spelled.parse::<Decimal>() else { return false };
    let mut mirrored = Sum::from(&(&exact + &exact));
    mirrored.subtract(&Sum::of_float(number));
    neighbours.into_iter().any(|neighbour| mirrored == Sum::of_float(neighbour))
}
