//! Integers in their one plain spelling.

/// The integer that is printed as just these bytes, if there is one.
#[inline]
pub fn canonical_integer(cell: &[u8]) -> Option<i64> {
    let digits = cell.strip_prefix(b"-").unwrap_or(cell);
    if !matches!(digits, [b'1'..=b'9', ..]) || digits.len() > 19 {
        return (cell == b"0").then_some(0);
    }
    // Nineteen digits cannot overflow a `u64`.
    let magnitude = digits.iter().try_fold(0_u64, |sum, digit| {
        digit.is_ascii_digit().then(|| sum * 10 + u64::from(digit - b'0'))
    })?;
    if digits.len() < cell.len() {
        0_i64.checked_sub_unsigned(magnitude)
    } else {
        magnitude.try_into().ok()
    }
}

/// Whether text starts as a number does that would not be printed so, such as `007` or `+49`.
#[inline]
pub fn is_code(text: &[u8]) -> bool {
    matches!(
        text.trim_ascii_start(),
        [b'0', b'0'..=b'9', ..] | [b'-', b'0', b'0'..=b'9', ..] | [b'+', b'0'..=b'9', ..]
    )
}
