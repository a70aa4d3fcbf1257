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
    F: Copy + Into<f64> + fmt::LowerExp + std::str::FromStr + zmij::Float,
{
    let double: f64 = number.into();
    if double.is_infinite() {
        return f.write_str(if double < 0.0 { "-Infinity" } else { "Infinity" });
    }
    // Unlike the standard library, this one breaks a tie between two spellings toward the even digit.
    let mut buffer = zmij::Buffer::new();
    let shortest = buffer.format(number);
    let (figures, exponent) = match split_figures(shortest) {
        Some((figures, exponent)) if !(-4..digits.cast_signed()).contains(&exponent) => {
            (figures, exponent)
        }
        _ => return f.write_str(shortest.strip_suffix(".0").unwrap_or(shortest)),
    };
    // Among large floats, the fewest digits may lie just between two, as 1e23 does. PostgreSQL then takes more.
    let is_clear = |spelled: &SmolStr| {
        spelled.parse::<F>().is_ok_and(|parsed| parsed.into() == double)
            && !is_halfway(spelled, double, digits)
    };
    let longer = (exponent > 0 && is_halfway(shortest, double, digits))
        .then(|| (0..17).map(|places| format_smolstr!("{number:.places$e}")).find(is_clear))
        .flatten();
    let (figures, exponent) =
        longer.and_then(|longer| split_figures(&longer)).unwrap_or((figures, exponent));
    let (first, rest) = figures.split_at(1);
    let sign = if double < 0.0 { "-" } else { "" };
    let point = if rest.is_empty() { "" } else { "." };
    write!(f, "{sign}{first}{point}{rest}e{exponent:+03}")
}

/// The significant figures of a number, and the power of ten at which the first stands. `None` for zero and NaN.
fn split_figures(spelled: &str) -> Option<(SmolStr, i32)> {
    let (mantissa, exponent) = spelled.split_once('e').unwrap_or((spelled, "0"));
    let is_figure = |c: char| matches!(c, '1'..='9');
    let (first, last) = (mantissa.find(is_figure)?, mantissa.rfind(is_figure)?);
    let point = mantissa.find('.').unwrap_or(mantissa.len());
    let place = point as i32 - first as i32 - i32::from(first < point);
    let figures = mantissa[first..=last].chars().filter(char::is_ascii_digit).collect();
    Some((figures, exponent.parse::<i32>().ok()? + place))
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
