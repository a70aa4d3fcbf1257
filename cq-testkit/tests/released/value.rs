//! `cq-value`: cells, exact numbers and casts.

use std::collections::HashSet;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::ops::Deref;
use std::str::FromStr;

use cq_value::{Action, Decimal, Error, Text, Type, Value};

use crate::assert_is;

reexports!(cq_value from cq_syntax: Column, Type);
implements!([Value, Decimal]: Clone + Debug + Default + Display + Ord + Hash + Send + Sync);
implements!([Text]: Clone + Debug + Ord + Hash + Deref<Target = str> + Send + Sync);
implements!([Action]: Copy + Debug + Eq + Hash + Send + Sync);
implements!([Error]: Clone + Eq + std::error::Error + Send + Sync);
implements!([Decimal]: From<i64> + TryFrom<f64, Error = Error> + FromStr<Err = Error>);

const MONEY: Type = Type::Decimal { precision: 9, scale: 2 };

fn number(text: &str) -> Decimal {
    text.parse().unwrap()
}

#[test]
fn there_are_three_actions() {
    let takes_a_row = |action: Action| match action {
        Action::Insert | Action::Delete => true,
        Action::Truncate => false,
    };
    let actions = [Action::Insert, Action::Delete, Action::Truncate];
    assert_eq!(actions.map(takes_a_row), [true, true, false]);
}

#[test]
fn a_cell_is_an_integer_only_if_it_is_written_the_plain_way() {
    assert!(matches!(Value::from_cell("7"), Value::Int(7_i64)));
    assert!(matches!(Value::from_cell("-12"), Value::Int(-12)));
    for cell in ["007", "7.0", "1.50", "x"] {
        assert_is::<Option<&str>>(Value::from_cell(cell).as_str(), Some(cell));
    }
}

#[test]
fn integers_and_truth_values_convert_to_integers() {
    let values = [Value::from(1_i64), Value::from(1_i32), Value::from(1_u32), Value::from(true)];
    assert!(values.iter().all(|value| matches!(value, Value::Int(1))));
    assert_eq!(Value::from(false), Value::Int(0));
    assert_eq!(Value::from(&Value::Int(3)), Value::Int(3));
    assert!(matches!(Value::from(Decimal::ONE), Value::Decimal(one) if one == Decimal::ONE));
}

#[test]
fn strings_convert_to_text() {
    let owned = String::from("7");
    for value in [Value::from("7"), Value::from(&owned), Value::from(owned)] {
        let Value::Text(text) = value else { panic!("{value:?} is not text") };
        assert_is::<&str>(&text, "7");
        assert_eq!(Value::Text(Text::clone(&text)).to_string(), "7");
    }
}

#[test]
fn null_is_the_default_and_none_and_prints_as_nothing() {
    assert_eq!([Value::default(), Value::from(None::<i64>)], [Value::Null, Value::Null]);
    assert_eq!(Value::from(Some("x")), Value::from("x"));
    assert_is::<[bool; 2]>([Value::Null.is_null(), Value::from("").is_null()], [true, false]);
    assert_eq!(Value::Null.to_string(), "");
}

#[test]
fn numbers_are_equal_if_their_values_are() {
    let (whole, exact) = (Value::Int(7), Value::Decimal(number("7.00")));
    assert_eq!(whole, exact);
    assert!(HashSet::from([whole]).contains(&exact));
    assert!(HashSet::from([number("1.5")]).contains(&number("1.50")));
}

#[test]
fn the_order_is_null_then_numbers_then_text() {
    let values: [Value; 6] =
        [Value::Null, 2.into(), number("2.5").into(), 10.into(), "B".into(), "a".into()];
    assert!(values.is_sorted_by(|a, b| a < b));
    assert!(number("9.5") < number("10"));
}

#[test]
fn a_value_gives_its_number_if_it_has_one() {
    assert_is::<Option<i64>>(Value::Int(7).as_i64(), Some(7));
    assert_eq!(Value::from(number("7.0")).as_i64(), Some(7));
    assert_eq!(Value::from(number("7.5")).as_i64(), None);
    assert_eq!(Value::Int(7).as_str(), None);
    assert_is::<Result<Decimal, Error>>(Value::from("1.50").to_decimal(), Ok(number("1.5")));
    assert!(Value::from("x").to_decimal().is_err() && Value::Null.to_decimal().is_err());
}

#[test]
fn a_cast_gives_the_value_as_a_column_holds_it() {
    for (cell, ty, held) in [
        ("7", Type::Integer, Value::Int(7)),
        ("1.50", Type::Numeric, number("1.5").into()),
        ("1.239", MONEY, number("1.24").into()),
        ("0.10000000000000000001", Type::Float, number("0.1").into()),
        ("007", Type::Text, "007".into()),
        ("2024-12-31", Type::Date, "2024-12-31".into()),
        ("2024-12-31T23:00:00+02:00", Type::Timestamp, "2024-12-31 21:00:00".into()),
        ("true", Type::Boolean, Value::Int(1)),
    ] {
        assert_is::<Result<Value, Error>>(Value::from(cell).cast(ty), Ok(held));
        assert_eq!(Value::Null.cast(ty), Ok(Value::Null));
    }
}

#[test]
fn a_failed_cast_gives_the_value_cut_to_eighty_bytes() {
    for ty in [Type::Integer, Type::Numeric, MONEY, Type::Date, Type::Timestamp, Type::Boolean] {
        assert_is::<&str>(Value::from("x").cast(ty).unwrap_err().value(), "x");
    }
    let long = Value::from("x".repeat(100)).cast(Type::Integer).unwrap_err();
    assert_eq!(long.value(), "x".repeat(80));
}

#[test]
fn a_value_prints_as_its_column_does() {
    let price = Value::from(number("1.5"));
    assert_eq!(price.display_as(Some(MONEY)).to_string(), "1.50");
    assert_eq!(price.display_as(None).to_string(), "1.5");
    assert_eq!(Value::Int(1).display_as(Some(Type::Boolean)).to_string(), "true");
}

#[test]
fn decimals_come_from_parts_text_integers_and_doubles() {
    const CONSTANTS: [Decimal; 2] = [Decimal::ZERO, Decimal::ONE];
    assert_eq!(CONSTANTS, [Decimal::default(), Decimal::from(1_i64)]);
    assert_is::<Decimal>(Decimal::new(150_i128, 2_u8), number("1.5"));
    let printed = ["-12", "+1.50", ".5", "1e3"].map(|text| number(text).to_string());
    assert_eq!(printed, ["-12", "1.5", "0.5", "1000"]);
    assert_eq!(format!("{:.2}", number("1.5")), "1.50");
    assert_eq!(Decimal::try_from(0.1_f64), Ok(number("0.1")));
    assert!(Decimal::try_from(f64::NAN).is_err() && "x".parse::<Decimal>().is_err());
}

#[test]
fn decimals_convert_to_machine_numbers_that_fit() {
    assert_is::<Option<i64>>(number("-3.0").to_i64(), Some(-3));
    assert_eq!([number("1.5").to_i64(), number("1e30").to_i64()], [None, None]);
    assert_is::<Option<u128>>(number("1e30").to_u128(), Some(10_u128.pow(30)));
    assert_eq!(number("-1").to_u128(), None);
    assert_is::<f64>(number("0.25").to_f64(), 0.25);
}

#[test]
fn decimal_arithmetic_never_rounds_or_overflows() {
    let (tenth, huge) = (number("0.1"), number("1e40"));
    assert_is::<Decimal>(&tenth + &number("0.2"), number("0.3"));
    assert_is::<Decimal>(&(&huge + &tenth) - &huge, number("0.1"));
    assert_is::<Decimal>(&huge * &huge, number("1e80"));
    assert_is::<Decimal>(-&tenth, number("-0.1"));
}
