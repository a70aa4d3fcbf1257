//! Reads numbers and times that are spelled the usual way, and declines all else.

use cq_storage::Octet;
use cq_value::{Timestamp, Zone};

pub(crate) const MICROS_PER_DAY: i64 = 86_400 * 1_000_000;
/// The most digits that always fit a word.
pub(crate) const MAX_DIGITS: usize = 18;

pub(crate) const POWERS_OF_TEN: [i64; MAX_DIGITS + 1] = {
    let mut powers = [1; MAX_DIGITS + 1];
    let mut exponent = 1;
    while exponent <= MAX_DIGITS {
        powers[exponent] = 10 * powers[exponent - 1];
        exponent += 1;
    }
    powers
};

/// `mantissa / 10^scale`.
#[derive(Clone, Copy)]
pub(crate) struct Scaled {
    pub(crate) mantissa: i64,
    pub(crate) scale: u8,
}

fn digits(text: &[u8]) -> Option<i64> {
    text.iter()
        .try_fold(0, |sum, byte| byte.is_ascii_digit().then(|| sum * 10 + i64::from(byte - b'0')))
}

/// Text such as `-12.50`.
#[inline(always)]
pub(crate) fn parse_decimal(text: &[u8]) -> Option<Scaled> {
    let head = Octet::of(text);
    let whole = head.leading_digits();
    if text.len() > 8 || whole == 0 {
        return parse_long_decimal(text);
    }
    if whole == text.len() {
        return Some(Scaled { mantissa: head.number(whole), scale: 0 });
    }
    let joined = head.without(whole);
    let digits = text.len() - 1;
    (head.byte(whole) == b'.' && joined.leading_digits() == digits)
        .then(|| Scaled { mantissa: joined.number(digits), scale: (digits - whole) as u8 })
}

fn parse_long_decimal(text: &[u8]) -> Option<Scaled> {
    let unsigned = text.strip_prefix(b"-").unwrap_or(text);
    if !unsigned.first()?.is_ascii_digit() || unsigned.len() > MAX_DIGITS {
        return None;
    }
    let mut mantissa = 0_i64;
    let mut point = None;
    for (at, &byte) in unsigned.iter().enumerate() {
        match byte {
            b'0'..=b'9' => mantissa = mantissa * 10 + i64::from(byte - b'0'),
            b'.' if point.is_none() => point = Some(at),
            _ => return None,
        }
    }
    let sign = if unsigned.len() < text.len() { -1 } else { 1 };
    let scale = point.map_or(0, |point| unsigned.len() - point - 1);
    Some(Scaled { mantissa: sign * mantissa, scale: scale as u8 })
}

/// The days since 1970 of text such as `2024-02-29`. Building a calendar's date for this showed in the
/// profile of every load.
#[inline(always)]
pub(crate) fn parse_date(text: &[u8]) -> Option<i64> {
    const LENGTHS: [u32; 12] = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    /// Years are counted from March, so that the leap day is the last.
    const SINCE_MARCH: [u32; 12] = [306, 337, 0, 31, 61, 92, 122, 153, 184, 214, 245, 275];
    /// What the formula below gives for 1 January 1970.
    const EPOCH: i64 = 865_566;

    let &[a, b, c, d, b'-', m, n, b'-', x, y] = text else { return None };
    let digits = Octet::of(&[a, b, c, d, m, n, x, y]);
    if digits.leading_digits() < 8 {
        return None;
    }
    let [century, year, month, day] =
        [0, 16, 32, 48].map(|at| (digits.pairs() >> at) as u32 & 0xff);
    let year = 100 * century + year;
    let month = (month as usize).wrapping_sub(1);
    let is_leap = || year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    let exists = (1..=*LENGTHS.get(month)?).contains(&day) || month == 1 && day == 29 && is_leap();
    if !exists {
        return None;
    }
    // The calendar repeats after 400 years, and adding them keeps the year 0 positive.
    let years = year + 400 - u32::from(month < 2);
    let days = 365 * years + years / 4 - years / 100 + years / 400 + SINCE_MARCH[month] + day;
    Some(i64::from(days) - EPOCH)
}

/// The microseconds since 1970 in UTC of text such as `2024-02-29 12:00:00.5+01`. Without an offset it is in the zone.
pub(crate) fn parse_timestamp(text: &[u8], zone: Zone) -> Option<i64> {
    let (local, sign, hours, minutes) = match *text {
        [ref local @ .., b'Z'] => return parse_local(local),
        [ref local @ .., sign @ (b'+' | b'-'), h, i] => (local, sign, digits(&[h, i])?, 0),
        [ref local @ .., sign @ (b'+' | b'-'), h, i, b':', m, n] => {
            (local, sign, digits(&[h, i])?, digits(&[m, n])?)
        }
        _ => return Timestamp::from_stored(parse_local(text)?).to_instant(zone).ok()?.micros(),
    };
    let offset = (hours * 60 + minutes) * 60_000_000 * if sign == b'-' { -1 } else { 1 };
    (hours < 16 && minutes < 60).then_some(parse_local(local)? - offset)
}

#[inline(always)]
fn parse_local(text: &[u8]) -> Option<i64> {
    let (date, time) = text.split_at_checked(10)?;
    let &[b' ' | b'T', h, i, b':', m, n, b':', s, t, ref fraction @ ..] = time else { return None };
    let hour = digits(&[h, i])?;
    let minute = digits(&[m, n])?;
    let second = digits(&[s, t])?;
    let micros = match fraction {
        [] => 0,
        [b'.', fraction @ ..] if (1..=6).contains(&fraction.len()) => {
            digits(fraction)? * POWERS_OF_TEN[6 - fraction.len()]
        }
        _ => return None,
    };
    let within_day = ((hour * 60 + minute) * 60 + second) * 1_000_000 + micros;
    (hour < 24 && minute < 60 && second < 60)
        .then_some(parse_date(date)? * MICROS_PER_DAY + within_day)
}
