//! Writes a number by SQLite's `printf` and by PostgreSQL's `to_char`.

use cq_syntax::Type;

use crate::error::Error;
use crate::value::Value;
use cq_number::Decimal;

/// The digits of a number that has been rounded to some places.
struct Digits {
    is_negative: bool,
    whole: String,
    fraction: String,
}

impl Digits {
    fn new(number: &Decimal, places: u8) -> Self {
        let text = format!("{:.1$}", number.round(places.into()), places.into());
        let digits = text.trim_start_matches('-');
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        Self { is_negative: text.starts_with('-'), whole: whole.into(), fraction: fraction.into() }
    }

    /// The whole part, with a comma before each three digits.
    fn whole_in_groups(&self) -> String {
        let mut text = String::new();
        for (position, digit) in self.whole.char_indices() {
            if position > 0 && (self.whole.len() - position).is_multiple_of(3) {
                text.push(',');
            }
            text.push(digit);
        }
        text
    }
}

/// `conversion` is such as `%03d`, `%,d` or `%8.2f`.
pub(crate) fn printf(number: &Decimal, conversion: &str) -> Result<String, Error> {
    let unknown = || Error::new(conversion, "a conversion of printf, such as %s, %03d or %.2f");
    let body = conversion.strip_prefix('%').and_then(|rest| rest.strip_suffix(['d', 'i', 'f']));
    let body = body.ok_or_else(unknown)?;
    let sizes = body.trim_start_matches(['-', '+', '0', ',']);
    let flags = &body[..body.len() - sizes.len()];
    let size = |digits: &str| if digits.is_empty() { Ok(0) } else { digits.parse::<u8>() };
    let (width, digits) = match (sizes.split_once('.'), conversion.ends_with('f')) {
        (Some((width, places)), true) => {
            (width, Digits::new(number, size(places).map_err(|_| unknown())?))
        }
        (None, true) => (sizes, Digits::new(number, 6)),
        (None, false) => (sizes, Digits::new(&number.truncate(), 0)),
        (Some(_), false) => return Err(unknown()),
    };
    let width = usize::from(size(width).map_err(|_| unknown())?);
    if flags.contains('0') && flags.contains(['-', ',']) {
        return Err(unknown());
    }

    let mut text = if flags.contains(',') { digits.whole_in_groups() } else { digits.whole };
    if !digits.fraction.is_empty() {
        text = format!("{text}.{}", digits.fraction);
    }
    let plus = if flags.contains('+') { "+" } else { "" };
    let sign = if digits.is_negative { "-" } else { plus };
    Ok(if flags.contains('0') {
        format!("{sign}{text:0>0$}", width.saturating_sub(sign.len()))
    } else if flags.contains('-') {
        format!("{:<width$}", format!("{sign}{text}"))
    } else {
        format!("{:>width$}", format!("{sign}{text}"))
    })
}

/// `format` is such as `FM$999,990.00`. A 9 is a digit or else a space, and a 0 is always a digit.
pub(crate) fn to_char(number: &Value, ty: Type, format: &str) -> Result<String, Error> {
    let unknown =
        || Error::new(format, "a format of to_char that is supported, such as 'FM999,990.00'");
    let upper = format.to_ascii_uppercase().replace('G', ",").replace('D', ".");
    let is_padded = !upper.starts_with("FM");
    let rest = upper.strip_prefix("FM").unwrap_or(&upper);
    let (before, rest) = rest.split_at(usize::from(rest.starts_with('$')));
    let (picture, after) = rest.split_at(rest.len() - usize::from(rest.ends_with('%')));
    let (whole, fraction) = picture.split_once('.').unwrap_or((picture, ""));

    let is_known = whole.starts_with(is_place)
        && whole.chars().all(|c| is_place(c) || c == ',')
        && fraction.chars().all(is_place)
        && !picture.ends_with('.');
    if !is_known {
        return Err(unknown());
    }
    let places = u8::try_from(fraction.len()).map_err(|_| unknown())?;

    let digits = Digits::new(&in_places(number, ty, places)?, places);
    // Before a fraction, a lone zero is a leading one.
    let is_zero = digits.whole == "0" && places > 0;
    let shown = if is_zero { "" } else { &digits.whole };
    let text = match fill_whole(whole, shown) {
        None => picture.replace(is_place, "#"),
        Some(text) if places == 0 => text,
        Some(text) => {
            // FM drops the trailing zeros that the picture does not ask for.
            let needed = fraction.rfind('0').map_or(0, |last| last + 1);
            let kept = if is_padded { fraction.len() } else { needed };
            let kept = kept.max(digits.fraction.trim_end_matches('0').len());
            let zero = if text.is_empty() && kept == 0 { "0" } else { "" };
            format!("{text}{zero}.{}", &digits.fraction[..kept])
        }
    };
    let is_minus_zero =
        matches!(number, Value::Float(float) if *float == 0.0 && float.is_sign_negative());
    let sign = if digits.is_negative || is_minus_zero { "-" } else { "" };
    let width = if is_padded { picture.len() + 1 } else { 0 };
    Ok(format!("{before}{:>width$}{after}", format!("{sign}{text}")))
}

/// A float is rounded by its exact value. PostgreSQL drops places that it does not vouch for, which is not followed here.
fn in_places(number: &Value, ty: Type, places: u8) -> Result<Decimal, Error> {
    let Value::Float(float) = number else { return number.to_decimal() };
    let known_digits = if ty == Type::Real { f32::DIGITS } else { f64::DIGITS };
    if !float.is_finite()
        || format!("{:.0}", float.abs()).len() + usize::from(places) > known_digits as usize
    {
        return Err(Error::new(
            &number.to_text(),
            "a float with as many digits as this format of to_char shows; cast it to numeric",
        ));
    }
    Ok(format!("{float:.0$}", places.into()).parse()?)
}

/// Whether a character of a picture stands for a digit.
fn is_place(c: char) -> bool {
    matches!(c, '9' | '0')
}

/// Writes digits into the last places of a picture, without leading spaces. `None` if they do not fit.
fn fill_whole(picture: &str, digits: &str) -> Option<String> {
    let mut unused = picture.matches(is_place).count().checked_sub(digits.len())?;
    let mut digits = digits.chars();
    let mut text = String::new();
    for place in picture.chars() {
        match place {
            ',' if text.is_empty() => {}
            ',' => text.push(','),
            _ if unused == 0 => text.extend(digits.next()),
            _ => {
                unused -= 1;
                if place == '0' || !text.is_empty() {
                    text.push('0');
                }
            }
        }
    }
    Some(text)
}
