//! Debezium's change events.

use serde_json::{Value, json};

use crate::folder::{Ran, folder};

const PLAIN: &str = "CREATE TABLE r (id INT, x TEXT); SELECT x FROM r";
const KEYED: &str = "CREATE TABLE r (id INT PRIMARY KEY, x TEXT); SELECT x FROM r";

fn event(op: &str, before: Value, after: Value) -> Value {
    json!({"op": op, "before": before, "after": after, "source": {"table": "r"}})
}

fn row(x: impl Into<Value>) -> Value {
    json!({"id": 1, "x": x.into()})
}

fn create(x: impl Into<Value>) -> Value {
    event("c", Value::Null, row(x))
}

fn feed(events: &[Value], options: &str, query: &str) -> Ran {
    let stream: String = events.iter().map(|event| format!("{event}\n")).collect();
    let words = format!("run --updates u.jsonl --emit changes {options}");
    folder(&[("u.jsonl", &stream)]).cq(&words, query)
}

/// The feed after one event has put this value into a column of this type.
fn decoded(ty: &str, value: impl Into<Value>, options: &str) -> Ran {
    feed(&[create(value)], options, &format!("CREATE TABLE r (id INT, x {ty}); SELECT x FROM r"))
}

#[test]
fn each_op_is_one_step_with_or_without_the_wrapper() {
    let bare = [
        event("r", Value::Null, row("a")),
        event("u", row("a"), row("b")),
        event("d", row("b"), Value::Null),
        create("c"),
        event("t", Value::Null, Value::Null),
    ];
    let wrapped = bare.clone().map(|event| json!({"payload": event}));
    for events in [bare, wrapped] {
        assert_eq!(feed(&events, "", PLAIN).rows(), "1,+,a 2,+,b 2,-,a 3,-,b 4,+,c 5,-,c");
    }
}

#[test]
fn what_changes_no_row_of_the_query_takes_no_step() {
    let events = [
        Value::Null,
        json!({"schema": null, "payload": null}),
        json!({"ts_ms": 1}),
        json!({"op": "m", "message": {"prefix": "p"}}),
        json!({"ddl": "CREATE TABLE other (id INT)"}),
        json!({"status": "BEGIN", "id": "1"}),
        json!({"op": "c", "after": {"id": 1}, "source": {"table": "other"}}),
        create("a"),
    ];
    assert_eq!(feed(&events, "", PLAIN).rows(), "1,+,a");
}

#[test]
fn an_incomplete_before_needs_a_declared_key() {
    let events =
        [create("a"), event("u", Value::Null, row("b")), event("d", json!({"id": 1}), Value::Null)];
    for (options, query) in [("", KEYED), ("--key r=id", PLAIN)] {
        assert_eq!(feed(&events, options, query).rows(), "1,+,a 2,+,b 2,-,a 3,-,b");
    }
    feed(&events, "", PLAIN).assert_fails(1, &["u.jsonl:2"]);
}

#[test]
fn a_delete_that_finds_no_row_changes_nothing() {
    let events = [create("a"), event("d", row("b"), Value::Null)];
    assert_eq!(feed(&events, "", PLAIN).rows(), "1,+,a");
}

#[test]
fn the_events_schema_decodes_dates_times_and_decimals() {
    for (name, value, expected) in [
        ("io.debezium.time.Date", json!(19754), "2024-02-01"),
        ("io.debezium.time.Timestamp", json!(1000), "1970-01-01 00:00:01"),
        ("io.debezium.time.MicroTimestamp", json!(1_000_000), "1970-01-01 00:00:01"),
        ("org.apache.kafka.connect.data.Decimal", json!("BNI="), "12.34"),
    ] {
        let field = json!({"field": "x", "name": name, "parameters": {"scale": "2"}});
        let schema = json!({"fields": [{"field": "after", "fields": [field]}]});
        let events = [json!({"schema": schema, "payload": create(value)})];
        assert_eq!(feed(&events, "", "SELECT x FROM r").rows(), format!("1,+,{expected}"));
    }
}

#[test]
fn without_a_schema_the_declared_type_decides() {
    assert_eq!(decoded("DATE", 19754, "").rows(), "1,+,2024-02-01");
    assert_eq!(decoded("TIMESTAMP", 1_706_745_600_000_i64, "").rows(), "1,+,2024-02-01 00:00:00");
    assert_eq!(decoded("DECIMAL(9,2)", "BNI=", "").rows(), "1,+,12.34");
}

#[test]
fn an_option_settles_the_unit_of_timestamps() {
    for (unit, count) in [("ms", 1000), ("us", 1_000_000), ("ns", 1_000_000_000)] {
        let ran = decoded("TIMESTAMP", count, &format!("--timestamp-unit {unit}"));
        assert_eq!(ran.rows(), "1,+,1970-01-01 00:00:01");
    }
}

#[test]
fn an_option_settles_the_form_of_decimals() {
    let read = |options: &str| decoded("DECIMAL(9,2)", "1234", options);
    read("").assert_fails(1, &["--debezium-decimals"]);
    assert_eq!(read("--debezium-decimals string").rows(), "1,+,1234.00");
    assert_eq!(read("--debezium-decimals base64").rows(), "1,+,-26588.24");
}
