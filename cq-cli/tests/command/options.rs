//! Options that say how to read, how to plan and how to write.

use serde_json::json;

use crate::{Ran, folder};

const ALL: &str = "SELECT * FROM t";

fn run(table: impl AsRef<[u8]>, options: &str, query: &str) -> Ran {
    let files = folder(&[]);
    files.write("t.csv", table);
    files.cq(&format!("run --data . {options}"), query)
}

#[test]
fn options_override_what_would_be_detected() {
    for (table, options, expected) in [
        (&b"a:b\n1:x\n"[..], "--delimiter :", "1,x"),
        (b"a\tb\n1\tx\n", "--delimiter tab", "1,x"),
        (b"a\tb\n1\tx\n", r"--delimiter \t", "1,x"),
        (b"a,b\n1,\xe9\n", "--encoding windows-1251", "1,й"),
        (b"a,b\n1,\xa35\n", "", "1,£5"),
        (b"a,b\nna\xefve,\xd1u\n", "", "naïve,Ñu"),
        (
            b"a,b\n1,\xcf\xf0\xe8\xe2\xe5\xf2 \xe8\xe7 \xcc\xee\xf1\xea\xe2\xfb\n",
            "",
            "1,Привет из Москвы",
        ),
        (b"p,q\na,b\n1,x\n", "--skip-lines 1", "1,x"),
        (b"1,2\n3,4\n", "--header", "3,4"),
        (b"a,b\n1,x\n,\n", "--keep-empty-rows", ", 1,x"),
        (b"a,b\n1,NA\n2,-\n", "--null NA --null -", "1, 2,"),
    ] {
        assert_eq!(run(table, options, ALL).rows(), expected, "{options}");
    }
    assert_eq!(run("1,2\n", "--no-header", "SELECT c2, c1 FROM t").rows(), "2,1");
    let numbers = "CREATE TABLE t (id INT, x NUMERIC); SELECT x FROM t";
    assert_eq!(run("id;x\n1;1,234\n", "--decimal-mark point", numbers).rows(), "1234");
}

#[test]
fn classify_and_explain_take_the_same_options_for_tables() {
    let files = folder(&[("t.csv", "title\nid:x\n1:NA\n")]);
    let options = "--table t=t.csv --key t=id --null NA --header --delimiter : --skip-lines 1 \
                   --keep-empty-rows --encoding utf-8 --date-order dmy --decimal-mark point \
                   --max-row-size 1M";
    for subcommand in ["classify", "explain"] {
        assert!(files.cq(&format!("{subcommand} {options}"), ALL).ok().contains("t^d(id,x)"));
    }
}

#[test]
#[cfg(feature = "parquet")]
fn a_table_may_be_parquet_that_another_library_wrote() {
    let files = folder(&[]);
    files.write("stores.parquet", include_bytes!("stores.parquet"));
    assert_eq!(files.cq("run --table t=stores.parquet", ALL).rows(), "1,Bern 2,Köln 3,");
}

#[test]
fn options_settle_how_debezium_has_encoded_a_value() {
    for (ty, value, options, expected) in [
        ("TIMESTAMP", json!(1000), "--timestamp-unit ms", "1970-01-01 00:00:01"),
        ("TIMESTAMP", json!(1_000_000), "--timestamp-unit us", "1970-01-01 00:00:01"),
        ("TIMESTAMP", json!(1_000_000_000), "--timestamp-unit ns", "1970-01-01 00:00:01"),
        ("DECIMAL(9,2)", json!("1234"), "--debezium-decimals string", "1234.00"),
        ("DECIMAL(9,2)", json!("1234"), "--debezium-decimals base64", "-26588.24"),
    ] {
        let event = json!({"op": "c", "after": {"x": value}, "source": {"table": "t"}});
        let ran = folder(&[("u.jsonl", &event.to_string())]).cq(
            &format!("run --updates u.jsonl {options}"),
            &format!("CREATE TABLE t (x {ty}); {ALL}"),
        );
        assert_eq!(ran.rows(), expected, "{options}");
    }
}

#[test]
fn a_key_may_have_several_columns() {
    let (table, query) = ("a,b\n1,2\n1,3\n", "Q(A,B) = t(A,B)");
    run(table, "--key t=a", query).ends(1, &["t.csv:3"]);
    assert_eq!(run(table, "--key t=a,b", query).rows(), "1,2 1,3");
}

#[test]
fn every_plan_gives_the_same_result() {
    let files = folder(&[("S.csv", "a,b\n1,2\n1,3\n"), ("u.csv", "+,R,1\n+,T,2\n+,T,9\n")]);
    for options in ["--strategy viewtree", "--strategy expo --require-constant", "--order B(A)"] {
        let words = format!("run --data . --updates u.csv --on-error stop {options}");
        assert_eq!(files.cq(&words, "Q(A,B) = R(A), S^s(A,B), T(B)").ok(), "A,B\n1,2\n");
    }
}

#[test]
#[cfg(feature = "timely")]
fn the_number_of_processes_may_be_given_beside_the_host_file() {
    let listeners = [(); 2].map(|()| std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let hosts = listeners.map(|listener| format!("{}\n", listener.local_addr().unwrap())).concat();
    let files = folder(&[("t.csv", "a\n1\n2\n"), ("hosts", &hosts)]);
    let words = "run --data . --hostfile hosts --processes 2 --process";
    let [lead, other] =
        [0, 1].map(|index| files.start(&format!("{words} {index}"), ALL)).map(crate::finish);
    assert_eq!([&lead.rows(), other.ok()], ["1 2", ""]);
}

#[test]
fn declared_types_decide_how_cells_are_written() {
    let table = "n,d,ok,day,s\n7,1.5,true,2024-02-01,7\n";
    let typed =
        format!("CREATE TABLE t (n INT, d DECIMAL(9,2), ok BOOLEAN, day DATE, s TEXT); {ALL}");
    assert_eq!(run(table, "", &typed).rows(), "7,1.50,true,2024-02-01,7");
    assert_eq!(
        run(table, "--format ndjson", &typed).json(),
        json!({"n": 7, "d": 1.5, "ok": true, "day": "2024-02-01", "s": "7"})
    );
}

#[test]
fn each_format_writes_rows_and_changes() {
    let (table, pairs) = ("a,b\n=1+1,-5\n", "Q(a,b) = t(a,b)");
    for (options, query, expected) in [
        ("--format csv", pairs, "a,b\n=1+1,-5\n"),
        ("--safe-csv", pairs, "a,b\n\"'=1+1\",-5\n"),
        ("--format table", pairs, "a    │ b\n─────┼───\n=1+1 │ -5\n"),
        ("--emit changes --format jsonl", "Q(b) = t(a,b)", "{\"step\":0,\"op\":\"+\",\"b\":-5}\n"),
        ("--emit changes", "Q() = t(a,b)", "step,op\n0,+\n"),
    ] {
        assert_eq!(run(table, options, query).ok(), expected, "{options}");
    }
}

#[test]
fn an_output_file_has_the_format_of_its_extension_unless_one_is_given() {
    let files = folder(&[("t.csv", "a\n1\n")]);
    for (words, name, mark) in [
        ("run", "out.jsonl", "{\"a\":1}\n"),
        ("run --format csv", "out.jsonl", "a\n1\n"),
        ("explain", "plan.json", "\"strategy\""),
        ("explain", "plan.dot", "digraph"),
        ("explain", "plan.html", "<html"),
        ("explain --format text", "plan.html", "\nVariable order\n"),
    ] {
        assert_eq!(files.cq(&format!("{words} --data . -o {name}"), ALL).ok(), "");
        assert!(files.read(name).contains(mark), "{words} {name}");
    }
}

#[test]
fn options_of_postgresql_are_refused_beside_files() {
    let files = folder(&[("t.csv", "a\n1\n")]);
    for option in ["--into live", "--create-publication", "--publication p"] {
        files.cq(&format!("run --data . {option}"), "SELECT a FROM t").ends(2, &["cannot be used"]);
    }
}
