//! Debezium's events as its connectors send them, and live pipes.

use serde_json::{Value, json};

use crate::{Ran, folder};

const NULL: Value = Value::Null;

fn event(op: &str, before: Value, after: Value) -> Value {
    json!({"op": op, "before": before, "after": after, "source": {"table": "t"}})
}

fn create(id: i64, x: impl Into<Value>) -> Value {
    event("c", NULL, json!({"id": id, "x": x.into()}))
}

fn with_source(mut event: Value, field: &str, value: impl Into<Value>) -> Value {
    event["source"][field] = value.into();
    event
}

/// The event with a schema, which has this for `x`.
fn described(event: Value, mut x: Value) -> Value {
    x["field"] = "x".into();
    json!({"schema": {"fields": [{"field": "after", "fields": [{"field": "id", "type": "int32"}, x]}]}, "payload": event})
}

fn lines(events: &[Value]) -> String {
    events.iter().map(|event| format!("{event}\n")).collect()
}

fn run(events: &[Value], options: &str, query: &str) -> Ran {
    folder(&[("u.jsonl", &lines(events))]).cq(&format!("run --updates u.jsonl {options}"), query)
}

fn keyed(ty: &str, columns: &str) -> String {
    format!("CREATE TABLE t (id INT PRIMARY KEY, x {ty}); SELECT {columns} FROM t")
}

#[test]
fn the_events_schema_gives_undeclared_columns_their_types() {
    for (ty, name, value, expr, expected) in [
        ("double", "", json!(20), "x / 8", "2.5"),
        ("boolean", "", json!(true), "x AND 1", "1"),
        ("string", "", json!("10"), "x < '9' AND x < 9", "1"),
        ("string", "", json!("10.50"), "x < 9", "0"),
        ("int32", "Date", json!(19754), "x + 1", "2024-02-02"),
        ("string", "IsoDate", json!("2024-03-01Z"), "x + 1", "2024-03-02"),
        ("string", "IsoTime", json!("04:05:11.500Z"), "x", "04:05:11.5"),
        ("string", "IsoTimestamp", json!("2024-03-01T08:00:00Z"), "x", "2024-03-01 08:00:00"),
        (
            "string",
            "ZonedTimestamp",
            json!("2024-03-01T08:00:00+02:00"),
            "x < '2024-03-01 07:00'",
            "1",
        ),
        ("int64", "MicroDuration", json!(90_000_000), "x", "00:01:30"),
        ("int64", "MicroTime", json!(360_000_000_000_i64), "x", "100:00:00"),
        ("int32", "Year", json!(2024), "x + 1", "2025"),
        ("bytes", "Bits", json!("BQE="), "x", "0100000101"),
        ("bytes", "Decimal", json!("AJY="), "x", "1.50"),
        ("struct", "VariableScaleDecimal", json!({"scale": 3, "value": "Bdw="}), "x", "1.5"),
    ] {
        let name = if name.is_empty() { NULL } else { format!("io.debezium.{name}").into() };
        let field = json!({"type": ty, "name": name, "parameters": {"scale": "2", "length": "10"}});
        assert_eq!(
            run(&[described(create(1, value), field)], "", &format!("SELECT {expr} FROM t")).rows(),
            expected,
            "{name}"
        );
    }
}

#[test]
fn an_array_is_decoded_and_what_cannot_be_is_noted() {
    let days =
        json!({"type": "array", "items": {"type": "int32", "name": "io.debezium.time.Date"}});
    assert_eq!(
        run(
            &[described(create(1, json!([1])), days)],
            "",
            "SELECT x LIKE '[\"1970-01-02\"]' FROM t"
        )
        .rows(),
        "1"
    );
    let amounts =
        [create(1, NULL), create(2, "9.50")].map(|own| described(own, json!({"type": "string"})));
    assert_eq!(run(&amounts, "", "SELECT id FROM t WHERE x < 20").rows(), "2");
    run(&[create(1, "AJY=")], "", "SELECT x FROM t").ends(0, &["x of t has no type"]);
}

#[test]
fn a_unit_is_decided_once_for_a_column() {
    let decoded = |ty: &str, values: &[i64], options: &str| {
        run(
            &Vec::from_iter((1..).zip(values).map(|(id, &x)| create(id, x))),
            options,
            &keyed(ty, "x"),
        )
    };
    let never = 253_402_214_400_000;
    let millis = decoded("DATETIME", &[1_714_953_600_000, never], "");
    assert_eq!(millis.ends(0, &["milliseconds"]).rows(), "2024-05-06 00:00:00 9999-12-31 00:00:00");
    assert_eq!(
        decoded("TIMESTAMP", &[578_880_000_000_000, 3_456_000_000_000], "").rows(),
        "1970-02-10 00:00:00 1988-05-06 00:00:00"
    );
    for unclear in [&[never][..], &[3_456_000_000_000, 578_880_000_000_000]] {
        decoded("TIMESTAMP", unclear, "").ends(1, &["unclear; give --timestamp-unit"]);
    }
    assert_eq!(
        decoded("TIME", &[0, 3_723_000_000, 5_000_000], "").rows(),
        "00:00:00 00:00:05 01:02:03"
    );
    assert_eq!(decoded("TIME", &[5_000_000], "--timestamp-unit us").rows(), "00:00:05");
    assert_eq!(run(&[create(1, "Kg==")], "", &keyed("INTEGER", "x")).rows(), "42");
}

#[test]
fn bytes_are_decoded_or_refused() {
    let bytes = |cell: &str, options: &str| run(&[create(1, cell)], options, &keyed("BYTEA", "x"));
    assert_eq!(bytes("AQID", "--dialect postgres").rows(), "\\x010203");
    assert_eq!(bytes("AQID", "--dialect sqlite").rows(), "AQID");
    bytes("0102030a", "--dialect postgres").ends(1, &["binary.handling.mode"]);
}

#[test]
fn a_column_that_no_view_reads_stops_nothing_and_nan_and_infinity_are_values() {
    for (ty, value, marker) in [
        ("FLOAT", json!("NaN"), "NaN"),
        ("TIMESTAMP", json!(9_223_372_036_825_200_000_i64), "infinity"),
        ("DECIMAL(9,2)", json!("NAN"), "NAN"),
    ] {
        let events = [create(1, value)];
        assert_eq!(run(&events, "", &keyed(ty, "id")).rows(), "1");
        let shown = run(&events, "", &keyed(ty, "id, x")).rows();
        assert!(shown.eq_ignore_ascii_case(&format!("1,{marker}")), "{shown}");
        assert_eq!(run(&events, &format!("--null {marker}"), &keyed(ty, "id, x")).rows(), "1,");
    }
    for (row, said) in
        [(json!({"id": 2}), "was it dropped?"), (json!({"id": 2, "y": 0}), "was x renamed to y?")]
    {
        let events = [create(1, 5), event("c", NULL, row)];
        assert_eq!(run(&events, "", "SELECT id FROM t").rows(), "1 2");
        run(&events, "", "SELECT x FROM t").ends(1, &["u.jsonl:2", said]);
    }
}

#[test]
fn a_value_that_was_not_sent_is_the_one_that_the_row_had() {
    const TEXT: &str = "__debezium_unavailable_value";
    let query =
        "CREATE TABLE t (id INT PRIMARY KEY, n INT, x TEXT); SELECT id, x FROM t WHERE n > 0";
    for placeholder in [
        json!(TEXT),
        json!([TEXT]),
        json!("X19kZWJleml1bV91bmF2YWlsYWJsZV92YWx1ZQ=="),
        json!(TEXT.as_bytes()),
        json!(["b68a35a7-17ad-35b3-af2a-ae46edb4545a"]),
        json!(json!({TEXT: TEXT}).to_string()),
    ] {
        let row = |id: i64| json!({"id": id, "n": 1, "x": placeholder});
        // No view has accepted the first row, and the key of the second changes.
        let events = [
            event("u", NULL, row(1)),
            event("d", json!({"id": 2}), NULL),
            NULL,
            event("c", NULL, row(3)),
        ];
        let files = folder(&[
            ("t.csv", "id,n,x\n1,0,a long first value\n2,1,b\n"),
            ("u.jsonl", &lines(&events)),
        ]);
        assert_eq!(
            files.cq("run --data . --updates u.jsonl", query).rows(),
            "1,a long first value 3,b"
        );
        run(&events, "", query).ends(1, &["u.jsonl:1", "was not sent"]);
        assert_eq!(run(&events, "", &query.replace("id, x FROM", "id FROM")).rows(), "1 3");
    }
}

#[test]
fn without_a_key_an_old_row_that_was_filled_in_is_refused() {
    let query = "CREATE TABLE t (id INT, x TEXT DEFAULT 'new'); SELECT id FROM t";
    let events =
        |first: &str, old: &str| [create(1, first), event("d", json!({"id": 1, "x": old}), NULL)];
    for old in ["new", "__debezium_unavailable_value"] {
        run(&events("paid", old), "", query).ends(1, &["u.jsonl:2", "PRIMARY KEY"]);
    }
    assert_eq!(run(&events("new", "new"), "", query).ends(0, &["delivers again"]).rows(), "");
    let with_default = events("paid", "fresh")
        .map(|own| described(own, json!({"type": "string", "default": "fresh"})));
    run(&with_default, "", "SELECT id FROM t").ends(1, &["u.jsonl:2", "PRIMARY KEY"]);
}

#[test]
fn a_table_is_that_of_one_schema() {
    let of = |schema: &str, event: Value| with_source(event, "schema", schema);
    let events = [
        of("shop", create(1, 5)),
        of("staging", event("t", NULL, NULL)),
        of("staging", create(2, 6)),
    ];
    assert_eq!(
        run(&events, "", "SELECT x FROM shop.t").ends(0, &["staging.t are passed over"]).rows(),
        "5"
    );
    assert_eq!(
        run(&events, "", "CREATE TABLE staging.t (id INT, x INT); SELECT x FROM t").rows(),
        "6"
    );
    run(&events, "", "SELECT x FROM t").ends(1, &["both shop.t and staging.t"]);
    let databases = ["a", "b"].map(|db| with_source(of("public", create(1, db)), "db", db));
    run(&databases, "", "SELECT x FROM public.t").ends(1, &["both a.public.t and b.public.t"]);
    assert_eq!(run(&databases, "", "SELECT x FROM b.public.t").rows(), "b");
}

#[test]
fn a_records_key_is_passed_over_and_a_flattened_event_refused() {
    let read = |text: String| folder(&[("u", &text)]).cq("run --updates u", &keyed("INT", "x"));
    let [one, two, three] = [1, 2, 3].map(|id| create(id, id));
    assert_eq!(read(format!("{{\"id\":1}}\t{one}\n{{\"id\":1}}\tnull\n{{\"id\":1}}\t\nnull|{two}\nCreateTime:5\tStruct{{id=3}}\t{three}\n")).rows(), "1 2 3");
    assert_eq!(read(json!([one, two]).to_string()).rows(), "1 2");
    assert_eq!(read(json!({"topic": "t", "payload": one.to_string()}).to_string()).rows(), "1");
    run(&[json!({"id": 1, "__deleted": "false"})], "", "SELECT * FROM t").ends(1, &["flattened"]);
    read(format!("{one}{two}\n")).ends(1, &["u:1"]);
    for row in [
        json!({"id": 1, "status": "END"}),
        json!({"id": 1, "payload": null}),
        json!({"id": 1, "ddl": "x"}),
    ] {
        read(lines(&[row])).ends(1, &["flattened"]);
    }
}

#[test]
fn a_transaction_is_applied_whole_or_not_at_all() {
    let marker = |status: &str| json!({"status": status, "id": "7:100", "event_count": null});
    let of = |id: i64, event: Value| with_source(event, "txId", id);
    let feed = |events: &[Value]| {
        run(events, "--emit changes --batch transaction", &keyed("INT", "COUNT(x)"))
    };
    let by_id = [
        of(1, create(1, 0)),
        of(1, create(2, 0)),
        of(2, create(3, 0)),
        create(4, 0),
        of(3, create(5, 0)),
    ];
    assert_eq!(
        feed(&by_id).ends(0, &["name no transaction"]).rows(),
        "0,+,0 1,+,2 1,-,0 2,+,3 2,-,2 3,+,4 3,-,3 4,+,5 4,-,4"
    );
    let marked =
        [marker("BEGIN"), create(1, 0), create(2, 0), marker("END"), marker("BEGIN"), create(3, 0)];
    assert_eq!(feed(&marked).ends(0, &["from line 6 on has no end"]).rows(), "0,+,0 1,+,2 1,-,0");
    let restarted =
        [marker("BEGIN"), create(1, 0), marker("BEGIN"), create(1, 0), create(2, 0), marker("END")];
    assert_eq!(feed(&restarted).rows(), "0,+,0 1,+,2 1,-,0");
    let spoiled = feed(&[of(1, create(1, 0)), of(1, create(2, "bad"))]);
    assert_eq!(spoiled.ends(1, &["u.jsonl:2"]).out.lines().count(), 2);
    folder(&[("u.csv", "+,t,1,2\n")])
        .cq("run --updates u.csv --batch transaction", &keyed("INT", "x"))
        .ends(1, &["no transactions"]);
}

#[test]
fn no_transaction_is_torn_unless_the_steps_are_given() {
    let transfer = [create(1, -30), create(2, 30)].map(|event| with_source(event, "txId", 7));
    let feed = |events: &[Value], options: &str| {
        run(events, &format!("--emit changes {options}"), &keyed("INT", "COALESCE(SUM(x), 0)"))
            .rows()
    };
    let torn = "0,+,0 1,+,-30 1,-,0 2,+,0 2,-,-30";
    assert_eq!(feed(&transfer, ""), "0,+,0");
    assert_eq!(feed(&transfer, "--batch 1"), torn);
    assert_eq!(feed(&[create(1, -30), create(2, 30)], ""), torn);
    let marker = |status: &str| json!({"status": status, "id": "7:100", "event_count": null});
    assert_eq!(feed(&[marker("BEGIN"), create(1, -30), create(2, 30), marker("END")], ""), "0,+,0");
}

#[test]
#[cfg(unix)]
fn an_interrupt_ends_a_pipe_after_its_last_whole_line() {
    let files = folder(&[]);
    let mut child = files.start("run --updates - --emit changes --batch 2", "Q(A) = R(A)");
    assert_eq!(crate::ask(&mut child, "+,R,1\n+,R,2\n+,R,3\n+,R,4", 3).len(), 3);
    // The pipe stays open.
    let _pipe = child.stdin.take();
    assert!(
        std::process::Command::new("sh")
            .args(["-c", &format!("kill -INT {}", child.id())])
            .status()
            .unwrap()
            .success()
    );
    assert_eq!(crate::finish(child).ends(0, &["interrupted"]).out, "2,+,3\n");
}

#[test]
fn deletes_that_find_no_row_are_counted_alike_on_any_number_of_workers() {
    let rng = &mut cq_testkit::Rng::with_seed(3);
    // Per table, the second column by the first, which is the key.
    let (mut tables, mut stream, mut missed) = ([[None; 8]; 2], String::new(), 0);
    for _ in 0..300 {
        let (table, key, other) = (rng.usize(..2), rng.usize(..8), rng.u8(..3));
        let (row, name) = (&mut tables[table][key], ["r", "s"][table]);
        stream += &match rng.u8(..4) {
            0 => {
                missed += usize::from(row.take().is_none());
                format!("-,{name},{key}\n")
            }
            1 => {
                missed += usize::from(row.take_if(|own| *own == other).is_none());
                format!("-,{name},{key},{other}\n")
            }
            _ => {
                *row = Some(other);
                format!("+,{name},{key},{other}\n")
            }
        };
    }
    let files = folder(&[("u.csv", &stream)]);
    let workers = if cfg!(feature = "timely") { &[1, 3][..] } else { &[1] };
    for select in [
        "* FROM r JOIN s USING (b)",
        "COUNT(*) FROM r, s",
        "x.a FROM r x, r y, s WHERE x.a = y.b",
        "r.a FROM r UNION SELECT b FROM s",
    ] {
        let query = format!(
            "CREATE TABLE r (a INT PRIMARY KEY, b INT); CREATE TABLE s (a INT PRIMARY KEY, b INT); SELECT {select}"
        );
        for (workers, emit) in
            workers.iter().flat_map(|workers| [(workers, "result"), (workers, "changes")])
        {
            let ran =
                files.cq(&format!("run --updates u.csv --workers {workers} --emit {emit}"), &query);
            ran.ends(0, &[&format!("warning: {missed} deletes found no row")]);
        }
    }
    // The row of this key was never stored, so its delete is no miss.
    let filtered = folder(&[("r.csv", "a,b\n1,0\n"), ("u.csv", "-,r,1\n")]);
    assert_eq!(
        filtered.cq("run --data . --updates u.csv --key r=a", "SELECT a FROM r WHERE b > 0").err,
        ""
    );
}
