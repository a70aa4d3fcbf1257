//! A row of TPC-H's `lineitem`, as the peers compute with it.

use cq_engine::Value;

/// The columns of `lineitem` that queries 1, 3 and 6 read. Decimals are in hundredths, and dates are `yyyymmdd`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[expect(missing_docs, reason = "the names are TPC-H's")]
pub struct LineItem {
    pub orderkey: i64,
    pub quantity: i64,
    pub extendedprice: i64,
    pub discount: i64,
    pub tax: i64,
    pub returnflag: u8,
    pub linestatus: u8,
    pub shipdate: i64,
}

impl LineItem {
    /// `None` if some cell is not of its type.
    pub(crate) fn parse(row: &[Value]) -> Option<Self> {
        let letter = |column: usize| row[column].as_str()?.bytes().next();
        Some(Self {
            orderkey: row[0].as_i64()?,
            quantity: hundredths(&row[4])?,
            extendedprice: hundredths(&row[5])?,
            discount: hundredths(&row[6])?,
            tax: hundredths(&row[7])?,
            returnflag: letter(8)?,
            linestatus: letter(9)?,
            shipdate: date(&row[10])?,
        })
    }
}

fn digits(text: &[u8]) -> Option<i64> {
    let mut number = 0_i64;
    for byte in text {
        if !byte.is_ascii_digit() {
            return None;
        }
        number = number.checked_mul(10)?.checked_add(i64::from(byte - b'0'))?;
    }
    Some(number)
}

fn hundredths(cell: &Value) -> Option<i64> {
    if let Some(whole) = cell.as_i64() {
        return whole.checked_mul(100);
    }
    let [whole @ .., b'.', tenths, hundredths] = cell.as_str()?.as_bytes() else { return None };
    digits(whole)?.checked_mul(100)?.checked_add(digits(&[*tenths, *hundredths])?)
}

fn date(cell: &Value) -> Option<i64> {
    let text = cell.as_str()?.as_bytes();
    let [_, _, _, _, b'-', _, _, b'-', _, _] = text else { return None };
    let month = digits(&text[5..7]).filter(|month| (1..=12).contains(month))?;
    let day = digits(&text[8..]).filter(|day| (1..=31).contains(day))?;
    Some(digits(&text[..4])? * 10_000 + month * 100 + day)
}
