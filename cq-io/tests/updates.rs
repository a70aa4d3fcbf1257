//! Update streams: CSV lines, JSON lines and Debezium events.

use std::io::{Cursor, Read, Write};

use cq_io::*;

/// Each event as its line and changes, such as `2: -1/a +1/b`, or as its error.
fn events_of(stream: impl Read + Send + 'static, target: Target, options: &Options) -> Vec<String> {
    let (mut reader, mut events) = (UpdateReader::new(stream, "u", options).unwrap(), Vec::new());
    reader.set_targets(vec![target]);
    loop {
        match reader.read() {
            Ok(Next::Event(event)) => {
                let line = event.line();
                let changes = event.changes().map(|(_, action, row)| {
                    let sign = match action {
                        Action::Insert => "+",
                        Action::Delete => "-",
                        Action::Truncate => "truncate",
                    };
                    format!(
                        " {sign}{}",
                        row.iter().map(Value::to_string).collect::<Vec<_>>().join("/")
                    )
                });
                events.push(format!("{line}:{}", changes.collect::<String>()));
            }
            Ok(Next::End) => return events,
            Ok(_) => {}
            Err(error) => events.push(error.to_string()),
        }
    }
}

fn events(text: &str, target: Target) -> Vec<String> {
    events_of(Cursor::new(text.to_owned()), target, &Options::default())
}

fn r() -> Target {
    Target::new("R", vec!["id".into(), "x".into()])
}

fn change(op: &str, before: &str, after: &str) -> String {
    format!(r#"{{"op":"{op}","before":{before},"after":{after},"source":{{"table":"r"}}}}"#) + "\n"
}

const A: &str = r#"{"id":1,"x":"a"}"#;
const B: &str = r#"{"x":"b","id":1}"#;

#[test]
fn csv_lines_are_read_wherever_the_stream_is_cut() {
    struct Trickle(Cursor<&'static str>);
    impl Read for Trickle {
        fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
            self.0.read(&mut buffer[..1])
        }
    }
    let (text, expected) =
        ("+,R,1,\"a,\n\"\"b\"\r\n\r\n-,r,1,\r\n+,R,2,c", ["1: +1/a,\n\"b", "4: -1/", "5: +2/c"]);
    assert_eq!(events(text, r()), expected);
    assert_eq!(events_of(Trickle(Cursor::new(text)), r(), &Options::default()), expected);
    assert_eq!(events("sep=;\n+;R;1;a,b;;\n", r()), ["2: +1/a,b"]);
}

#[test]
fn a_reader_is_idle_before_it_waits_for_input() {
    let (stream, mut feed) = std::io::pipe().unwrap();
    feed.write_all(b"+,R,1,a\n").unwrap();
    let mut reader = UpdateReader::new(stream, "u", &Options::default()).unwrap();
    reader.set_targets(vec![r()]);
    while !matches!(reader.read().unwrap(), Next::Event(_)) {}
    assert!(matches!(reader.read(), Ok(Next::Idle)));
}

#[test]
fn a_bad_line_spoils_no_other() {
    let found = events("op,table,id,x\n+,S,1,2\n+,R,\"1\"x,2\n+,R,1,2\n", r());
    assert!(
        found[0].starts_with("u:1: an update is + or -")
            && found[2].starts_with("u:3: text follows"),
        "{found:?}"
    );
    assert_eq!([&found[1], &found[3]], ["u:2: the query has no relation S; it reads R", "4: +1/2"]);
    let found =
        events(&format!("{{\"table\":\n{{\"table\":\"R\"}}\n{}", change("c", "null", A)), r());
    assert!(
        found[0].starts_with("u:1: this is not a JSON object") && found[1].starts_with("u:2:"),
        "{found:?}"
    );
    assert_eq!(found[2], "3: +1/a");
}

#[test]
fn json_lines_name_their_columns() {
    let lines = format!(
        "{{\"table\":\"R\",\"insert\":{B}}}\n{{\"table\":\"R\",\"delete\":{{\"id\":1}}}}\n"
    );
    assert_eq!(events(&lines, r()), ["1: +1/b", "2: -1/"]);
    assert_eq!(events(&lines, r().key(&[0])), ["1: +1/b", "2: -1"]);
    let wide = Target::new("R", vec!["id".into(), "x".into(), "y".into()]).key(&[0]);
    assert_eq!(events(&format!("{{\"table\":\"R\",\"delete\":{A}}}"), wide), ["1: -1"]);
    assert_eq!(
        events(r#"{"table":"R","insert":{"id":1,"y":2}}"#, r()),
        ["u:1: R has no column y; its columns are id, x; was x renamed to y?"]
    );
}

#[test]
fn a_target_may_allow_other_fields_or_any_names() {
    let wide = r#"{"table":"R","insert":{"id":1,"x":"a","y":2}}"#;
    assert!(events(wide, r())[0].contains("no column y"));
    assert_eq!(events(wide, r().allow_other_fields()), ["1: +1/a"]);
    assert_eq!(events(r#"{"table":"R","insert":{"p":1,"q":"a"}}"#, r().unnamed()), ["1: +1/a"]);
}

#[test]
fn each_debezium_op_is_one_event_with_or_without_the_wrapper() {
    let bare = [
        change("r", "null", A),
        change("u", A, B),
        change("d", B, "null"),
        change("c", "null", A),
        change("t", "null", "null"),
    ];
    let wrapped =
        bare.clone().map(|event| format!("{{\"schema\":null,\"payload\":{}}}\n", event.trim()));
    for stream in [bare, wrapped] {
        assert_eq!(
            events(&stream.concat(), r()),
            ["1: +1/a", "2: -1/a +1/b", "3: -1/b", "4: +1/a", "5: truncate"]
        );
    }
    assert_eq!(
        events(&change("c", "null", A).replace('{', "{\n").repeat(2), r()),
        ["1: +1/a", "5: +1/a"]
    );
}

#[test]
fn what_changes_no_row_is_passed_over() {
    let other = change("c", "null", A).replace("\"r\"", "\"other\"");
    let stream = format!(
        "null\n{{\"schema\":null,\"payload\":null}}\n{other}{{\"op\":\"m\"}}\n{{\"ts_ms\":1}}\n{{\"ddl\":\"CREATE TABLE other (id INT)\"}}\n{{\"status\":\"BEGIN\"}}\n{}",
        change("c", "null", A)
    );
    assert_eq!(events(&stream, r()), ["8: +1/a"]);
}

#[test]
fn an_incomplete_before_needs_a_key() {
    let key_only = [r#"{"id":1}"#, r#"{"id":1,"x":null}"#, r#"{"id":1,"x":""}"#]
        .map(|before| change("d", before, "null"));
    for (event, by_key) in
        key_only.iter().map(|event| (event, "1: -1")).chain([(&change("u", "null", B), "1: +1/b")])
    {
        assert_eq!(events(event, r().key(&[0])), [by_key]);
        assert!(events(event, r())[0].contains("REPLICA IDENTITY FULL"), "{event}");
    }
    let really_null = change("c", "null", r#"{"id":1,"x":null}"#) + &key_only[1];
    assert_eq!(events(&really_null, r()), ["1: +1/", "2: -1/"]);
    let mut loaded = r();
    loaded.remember(&[Value::Int(1), Value::Null]);
    assert_eq!(events(&key_only[1], loaded), ["1: -1/"]);
}

#[test]
fn an_unchanged_large_value_comes_from_the_old_row() {
    let after = r#"{"id":2,"x":"__debezium_unavailable_value"}"#;
    assert_eq!(events(&change("u", A, after), r()), ["1: -1/a +2/a"]);
    assert!(events(&change("u", "null", after), r().key(&[0]))[0].contains("was not sent"));
}

#[test]
fn a_schema_tells_how_dates_and_decimals_are_encoded() {
    for (name, value, expected) in [
        ("io.debezium.time.Date", "19754", "2024-02-01"),
        ("io.debezium.time.Timestamp", "1500", "1970-01-01 00:00:01.5"),
        ("io.debezium.time.MicroTimestamp", "-1000000", "1969-12-31 23:59:59"),
        ("io.debezium.time.NanoTimestamp", "60000000000", "1970-01-01 00:01:00"),
        ("io.debezium.time.MicroTime", "3600000000", "01:00:00"),
        ("org.apache.kafka.connect.data.Decimal", "\"/2o=\"", "-1.50"),
        ("io.debezium.data.VariableScaleDecimal", r#"{"scale":3,"value":"BNI="}"#, "1.234"),
    ] {
        let schema = format!(
            r#"{{"fields":[{{"field":"after","fields":[{{"field":"x","name":"{name}","parameters":{{"scale":"2"}}}}]}}]}}"#
        );
        let event = format!(
            r#"{{"schema":{schema},"payload":{}}}"#,
            change("c", "null", &format!(r#"{{"id":1,"x":{value}}}"#)).trim()
        );
        assert_eq!(events(&event, r()), [format!("1: +1/{expected}")], "{name}");
    }
}

#[test]
fn without_a_schema_the_declared_type_tells() {
    let money = Type::Decimal { precision: 9, scale: 2 };
    for (ty, value, expected) in [
        (Type::Date, "19754", "+2024-02-01"),
        (Type::Timestamp, "1706745600000", "+2024-02-01 00:00:00"),
        (Type::Timestamp, "1706745600000000", "+2024-02-01 00:00:00"),
        (Type::Timestamp, "5", "--timestamp-unit"),
        (money, "\"BNI=\"", "+12.34"),
        (money, "\"12.34\"", "+12.34"),
        (money, "\"1234\"", "--debezium-decimals"),
    ] {
        let found = events(
            &change("c", "null", &format!("{{\"x\":{value}}}")),
            Target::new("R", vec![Column::new("x", Some(ty))]),
        );
        assert!(found[0].contains(expected), "{value}: {found:?}");
    }
}

#[test]
fn looking_ahead_for_columns_loses_no_event() {
    let stream = Cursor::new(change("c", "null", B) + &change("d", B, "null"));
    let mut reader = UpdateReader::new(stream, "u", &Options::default()).unwrap();
    assert_eq!(
        reader.first_columns(&["R", "S"]),
        Ok(vec![Some(vec!["x".into(), "id".into()]), None])
    );
    reader.set_targets(vec![r()]);
    for line in [1, 2] {
        assert!(matches!(reader.read(), Ok(Next::Event(event)) if event.line() == line));
    }
}

#[test]
fn a_bit_string_of_any_length_keeps_its_leading_zeros() {
    let bits = r#"{"field":"x","type":"bytes","name":"io.debezium.data.Bits","parameters":{"length":"72000"}}"#;
    let schema = format!(r#"{{"fields":[{{"field":"after","fields":[{bits}]}}]}}"#);
    let row = format!(r#"{{"id":1,"x":"AQAA{}"}}"#, "AAAA".repeat(2999));
    let text = format!(r#"{{"schema":{schema},"payload":{}}}"#, change("c", "null", &row).trim());
    assert_eq!(events(&text, r()), [format!("1: +1/{}1", "0".repeat(71_999))]);
}
