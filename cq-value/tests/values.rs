//! Cells, decimals and declared types. Expressions are tested against SQLite in `cq-sql`.

use bigdecimal::BigDecimal;
use cq_value::{Decimal, Type, Value};
use proptest::prelude::*;

#[test]
fn only_canonical_integers_are_integers() {
    for cell in ["0", "7", "-12", "9223372036854775807", "-9223372036854775808"] {
        assert_eq!(Value::from_cell(cell), Value::Int(cell.parse().unwrap()));
    }
    for cell in
        ["007", "-0", "+7", "1.50", " 7", "", "-", "9223372036854775808", "99999999999999999999"]
    {
        assert_eq!(Value::from_cell(cell).as_str(), Some(cell));
    }
}

#[test]
fn declared_types_are_honoured() {
    let money = Type::Decimal { precision: 5, scale: 2 };
    for (cell, ty, expected) in [
        ("007", Type::Integer, Some("7")),
        ("7.0", Type::Integer, Some("7")),
        ("7.5", Type::Integer, None),
        ("1.5", money, Some("1.50")),
        ("-1.005", money, Some("-1.01")),
        ("3", money, Some("3.00")),
        ("1000", money, None),
        ("1e-3", Type::Float, Some("0.001")),
        ("NaN", Type::Float, None),
        ("1e999999", Type::Numeric, None),
        ("0.10000000000000001", Type::Float, Some("0.1")),
        ("2024-02-29", Type::Date, Some("2024-02-29")),
        ("2023-02-29", Type::Date, None),
        ("2024-02-29 00:00:00", Type::Date, Some("2024-02-29")),
        ("2024-02-29 10:00:00", Type::Date, None),
        ("2024-01-01T01:00:00+02:00", Type::Timestamp, Some("2023-12-31 23:00:00")),
        ("2024-01-01", Type::Timestamp, Some("2024-01-01 00:00:00")),
        ("YES", Type::Boolean, Some("true")),
        ("2", Type::Boolean, None),
        ("7", Type::Text, Some("7")),
    ] {
        let found =
            Value::from_cell(cell).cast(ty).map(|value| value.display_as(Some(ty)).to_string());
        assert_eq!(found.ok().as_deref(), expected, "{cell} as {ty}");
    }
}

proptest! {
    #![proptest_config(cq_testkit::seeded(2000))]

    #[test]
    fn arithmetic_is_exact(a in r"-?[0-9]{1,22}(\.[0-9]{1,20})?", b in r"-?[0-9]{1,12}(\.[0-9]{1,9})?(e-?[0-9])?") {
        let (x, y): (Decimal, Decimal) = (a.parse().unwrap(), b.parse().unwrap());
        let (a, b): (BigDecimal, BigDecimal) = (a.parse().unwrap(), b.parse().unwrap());
        for (found, expected) in [(&x + &y, &a + &b), (&x - &y, &a - &b), (&x * &y, &a * &b)] {
            prop_assert_eq!(found.to_string(), expected.normalized().to_plain_string());
        }
        prop_assert_eq!(x.cmp(&y), a.cmp(&b));
        prop_assert_eq!(&(&x + &y) - &x, y);
    }
}
