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
