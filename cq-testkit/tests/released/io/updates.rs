//! Reading streams of updates.

use std::io::{Cursor, Write};

use cq_io::{
    Action, Column, Error, ErrorKind, Event, Next, Options, Target, TimeUnit, Type, UpdateReader,
    Value,
};

use super::options;
use crate::assert_is;

fn reader(text: &str, options: &Options) -> UpdateReader {
    let reader: Result<UpdateReader, Error> =
        UpdateReader::new(Cursor::new(text.to_owned()), "u", options);
    reader.unwrap()
}

fn describe(event: &mut Event) -> String {
    let changes = event
        .changes()
        .map(|(_, action, row)| format!("{action:?}{}", cq_engine::Row::from_iter(row.iter())));
    changes.collect::<Vec<_>>().join(" ")
}

/// The changes of each event, or `bad` for one that is malformed.
fn drain(mut reader: UpdateReader, target: Target) -> Vec<String> {
    reader.set_targets(vec![target]);
    let mut events = Vec::new();
    loop {
        let next: Result<Next<'_>, Error> = reader.read();
        match next {
            Ok(Next::Event(event)) => events.push(describe(event)),
            Ok(Next::Idle) => {}
            Ok(Next::End) => return events,
            Err(error) => {
                assert_eq!(error.kind(), ErrorKind::Data);
                events.push("bad".into());
            }
        }
    }
}

fn events(text: &str, target: Target) -> Vec<String> {
    drain(reader(text, &Options::default()), target)
}

fn r() -> Target {
    Target::new("r", vec!["id".into(), "x".into()])
}

fn debezium(op: &str, before: &str, after: &str) -> String {
    format!(r#"{{"op":"{op}","before":{before},"after":{after},"source":{{"table":"r"}}}}"#) + "\n"
}

/// The event that inserts this JSON value into a column of this type.
fn decoded(ty: Type, value: &str, options: &Options) -> String {
    let event = debezium("c", "null", &format!(r#"{{"x":{value}}}"#));
    drain(reader(&event, options), Target::new("r", vec![Column::new("x", Some(ty))])).concat()
}

const OLD: &str = r#"{"id":1,"x":"a"}"#;
const NEW: &str = r#"{"id":1,"x":"b"}"#;

#[test]
fn an_event_has_a_line_and_changes_whose_rows_may_be_taken() {
    let mut reader = reader("\n-,S,7\n", &Options::default());
    reader.set_targets(vec![r(), Target::new(String::from("s"), vec!["a".into()])]);
    assert_is::<&str>(reader.name(), "u");
    let mut event: Event = loop {
        match reader.read().unwrap() {
            Next::Event(event) => break std::mem::take(event),
            other => assert!(matches!(other, Next::Idle)),
        }
    };
    assert_is::<u64>(event.line(), 2);
    assert_is::<Vec<(usize, Action, &mut [Value])>>(
        event.changes().collect(),
        vec![(1, Action::Delete, &mut [Value::Int(7)])],
    );
    assert_is::<Vec<String>>(reader.notes(), Vec::new());
}

#[test]
fn a_reader_is_idle_before_it_waits_for_input() {
    let (stream, mut feed) = std::io::pipe().unwrap();
    feed.write_all(b"+,r,1,a\n").unwrap();
    let mut reader = UpdateReader::new(stream, "-", &Options::default()).unwrap();
    reader.set_targets(vec![r()]);
    while !matches!(reader.read().unwrap(), Next::Event(_)) {}
    assert!(matches!(reader.read(), Ok(Next::Idle)));

    feed.write_all(b"-,r,1,a\n").unwrap();
    drop(feed);
    assert_eq!(drain(reader, r()), ["Delete(1, a)"]);
}

#[test]
fn reading_goes_on_after_a_bad_line() {
    let found = events("+,r,1,a\n?,r,1,a\n+,other,1\n-,r,1,\n", r());
    assert_eq!(found, ["Insert(1, a)", "bad", "bad", "Delete(1, NULL)"]);
}

#[test]
fn json_lines_name_their_columns_and_a_delete_may_give_the_key_alone() {
    let lines = r#"{"table": "r", "insert": {"x": "a", "id": 1}}
                   {"table": "r", "delete": {"id": 1}}"#;
    let keyed: Target = r().key(&[0_usize]);
    assert_eq!(events(lines, keyed), ["Insert(1, a)", "Delete(1)"]);
}

#[test]
fn other_fields_must_be_allowed_and_unnamed_columns_take_any_names() {
    let wide = r#"{"table": "r", "insert": {"id": 1, "x": "a", "y": 2}}"#;
    assert_eq!(events(wide, r()), ["bad"]);
    assert_eq!(events(wide, r().allow_other_fields()), ["Insert(1, a)"]);
    let renamed = r#"{"table": "r", "insert": {"p": 1, "q": "a"}}"#;
    assert_eq!(events(renamed, r().unnamed()), ["Insert(1, a)"]);
}

#[test]
fn looking_ahead_for_columns_loses_no_event() {
    let mut reader = reader(&debezium("c", "null", OLD), &Options::default());
    let found: Vec<Option<Vec<String>>> = reader.first_columns(&["r", "s"]).unwrap();
    assert_eq!(found, [Some(vec!["id".into(), "x".into()]), None]);
    assert_eq!(drain(reader, r()), ["Insert(1, a)"]);
}

#[test]
fn each_debezium_op_is_one_event() {
    let stream = [
        debezium("r", "null", OLD),
        debezium("u", OLD, NEW),
        "null\n".into(),
        debezium("d", NEW, "null"),
        debezium("c", "null", OLD),
        debezium("t", "null", "null"),
    ];
    assert_eq!(
        events(&stream.concat(), r()),
        ["Insert(1, a)", "Delete(1, a) Insert(1, b)", "Delete(1, b)", "Insert(1, a)", "Truncate()"]
    );
}

#[test]
fn an_old_row_with_a_blank_needs_a_key_or_must_be_remembered() {
    let delete = debezium("d", r#"{"id":1,"x":null}"#, "null");
    assert_eq!(events(&delete, r()), ["bad"]);
    assert_eq!(events(&delete, r().key(&[0])), ["Delete(1)"]);
    let mut target = r();
    target.remember(&[Value::Int(1), Value::Null]);
    assert_eq!(events(&delete, target), ["Delete(1, NULL)"]);
}

#[test]
fn options_settle_the_unit_of_timestamps() {
    for (unit, count) in
        [(TimeUnit::Millis, "1000"), (TimeUnit::Micros, "1000000"), (TimeUnit::Nanos, "1000000000")]
    {
        let settled = options(|options| options.timestamp_unit = Some(unit));
        assert_eq!(decoded(Type::Timestamp, count, &settled), "Insert(1970-01-01 00:00:01)");
    }
}

#[test]
fn options_settle_whether_decimals_are_in_base64() {
    let read = |base64: Option<bool>| {
        let settled = options(|options| options.base64_decimals = base64);
        decoded(Type::Decimal { precision: 9, scale: 0 }, "\"1234\"", &settled)
    };
    assert_eq!(
        [None, Some(false), Some(true)].map(read),
        ["bad", "Insert(1234)", "Insert(-2658824)"]
    );
}
