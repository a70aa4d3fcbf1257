//! Writing rows.

use std::io;

use cq_io::{Column, Format, Type, Value, Writer};
use serde_json::json;

type Buffered<'a> = Writer<&'a mut Vec<u8>>;

fn written(
    format: Format,
    columns: Vec<Column>,
    adapt: fn(Buffered<'_>) -> Buffered<'_>,
    row: Vec<Value>,
) -> String {
    let mut bytes = Vec::new();
    let mut writer = adapt(Writer::new(&mut bytes, format, columns));
    let outcomes: [io::Result<()>; 2] = [writer.write_row(row), writer.flush()];
    assert!(outcomes.iter().all(Result::is_ok));
    String::from_utf8(bytes).unwrap()
}

fn named(names: &str) -> Vec<Column> {
    names.split(',').map(Column::from).collect()
}

#[test]
fn csv_tells_null_from_empty_text_and_quotes_what_it_must() {
    let row = vec![1.into(), Value::Null, "".into(), "x,\"y\"".into()];
    let text = written(Format::Csv, named("a,b,c,d"), |plain| plain, row);
    assert_eq!(text, "a,b,c,d\n1,,\"\",\"x,\"\"y\"\"\"\n");
}

#[test]
fn cells_are_written_as_their_columns_are_declared() {
    let money = Type::Decimal { precision: 9, scale: 2 };
    let columns = vec![Column::new("price", Some(money)), Column::new("paid", Some(Type::Boolean))];
    let row = vec![Value::from("1.5").cast(money).unwrap(), true.into()];
    assert_eq!(written(Format::Csv, columns, |plain| plain, row), "price,paid\n1.50,true\n");
}

#[test]
fn json_lines_number_a_repeated_name() {
    let row = vec![1.into(), "1.50".into(), Value::Null];
    let text = written(Format::JsonLines, named("a,a,a"), |plain| plain, row);
    let object: serde_json::Value = serde_json::from_str(&text).unwrap();
    assert_eq!(object, json!({"a": 1, "a_2": "1.50", "a_3": null}));
    assert_eq!(text.lines().count(), 1);
}

#[test]
fn a_table_aligns_cells_under_their_names() {
    let row = vec!["Zurich".into(), "north".into()];
    let text = written(Format::Table, named("a,region"), |plain| plain, row);
    let offset = |word: &str| text.lines().find_map(|line| line.find(word)).unwrap();
    assert_eq!(offset("region"), offset("north"));
}

#[test]
fn the_header_waits_for_the_first_row_or_flush() {
    let (mut untouched, mut flushed) = (Vec::new(), Vec::new());
    let _ = Writer::new(&mut untouched, Format::Csv, named("a"));
    Writer::new(&mut flushed, Format::Csv, named("a")).flush().unwrap();
    assert_eq!([untouched, flushed], [&b""[..], b"a\n"]);
}

#[test]
fn a_terminal_gets_no_control_characters() {
    let row = || vec!["\u{1b}[2J".into()];
    assert!(written(Format::Csv, named("a"), |plain| plain, row()).contains('\u{1b}'));
    for text in [
        written(Format::Csv, named("a"), |plain| plain.for_terminal(), row()),
        written(Format::JsonLines, named("a"), |plain| plain, row()),
        written(Format::Table, named("a"), |plain| plain, row()),
    ] {
        assert!(text.contains("[2J") && !text.contains('\u{1b}'), "{text:?}");
    }
}

#[test]
fn a_spreadsheet_gets_no_formulas() {
    let row = vec!["=1+1".into(), (-5).into()];
    let text = written(Format::Csv, named("a,b"), |plain| plain.for_spreadsheet(), row);
    assert_eq!(text.replace('"', ""), "a,b\n'=1+1,-5\n");
}
