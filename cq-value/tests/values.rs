//! Cells, decimals and declared types. Expressions are tested against SQLite in `cq-sql`.

use std::collections::HashSet;

use bigdecimal::BigDecimal;
use cq_value::{Decimal, Type, Value};
use proptest::prelude::*;

fn number(text: &str) -> Decimal {
    text.parse().unwrap()
}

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
        ("NaN", Type::Float, Some("NaN")),
        ("1e999", Type::Float, None),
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

#[test]
fn a_failed_cast_gives_the_value_cut_to_eighty_bytes() {
    let error = Value::from("x".repeat(100)).cast(Type::Integer).unwrap_err();
    assert_eq!(error.value(), "x".repeat(80));
}

#[test]
fn equal_numbers_hash_alike() {
    assert!(HashSet::from([Value::Int(7)]).contains(&Value::Decimal(number("7.00"))));
    assert!(HashSet::from([Decimal::new(150, 2)]).contains(&number("1.5")));
}

#[test]
fn the_order_is_null_then_numbers_then_text() {
    let values = [Value::Null, 2.into(), number("2.5").into(), 10.into(), "B".into(), "a".into()];
    assert!(values.is_sorted_by(|a, b| a < b));
}

#[test]
fn decimals_come_from_text_and_doubles() {
    let printed = ["+1.50", ".5", "1e3"].map(|text| number(text).to_string());
    assert_eq!(printed, ["1.5", "0.5", "1000"]);
    assert_eq!(format!("{:.2}", number("1.5")), "1.50");
    assert_eq!(Decimal::try_from(0.1), Ok(number("0.1")));
    assert!(Decimal::try_from(f64::NAN).is_err() && "x".parse::<Decimal>().is_err());
}

#[test]
fn a_conversion_gives_a_number_only_if_it_fits() {
    let whole = ["-3.0", "1.5", "1e30"].map(|text| Value::from(number(text)).as_i64());
    assert_eq!(whole, [Some(-3), None, None]);
    assert_eq!(["1e30", "-1"].map(|text| number(text).to_u128()), [Some(10_u128.pow(30)), None]);
    assert_eq!(Value::from("1.50").to_decimal(), Ok(number("1.5")));
    assert!(Value::from("x").to_decimal().is_err() && Value::Null.to_decimal().is_err());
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

#[test]
fn floats_print_as_in_postgresql() {
    for (number, printed) in [
        (0.1 + 0.2, "0.30000000000000004"),
        (1e15, "1e+15"),
        (1e22, "1e+22"),
        (1e23, "9.999999999999999e+22"),
        (-0.0, "-0"),
        (1e-5, "1e-05"),
    ] {
        assert_eq!(Value::Float(number).to_string(), printed);
    }
}
