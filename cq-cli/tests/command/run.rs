//! `cq run` with one worker.

use crate::*;

const EXAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/flights");

/// Runs a query on these updates, which are separated by spaces.
fn updated(query: &str, updates: &str, options: &str) -> Ran {
    folder(&[("u.csv", &updates.replace(' ', "\n"))])
        .cq(&format!("run --updates u.csv {options}"), query)
}

#[test]
fn the_example_runs() {
    let run = |query: &str, options: &str| {
        folder(&[]).cq(
            &format!("run --data {EXAMPLE}/data --updates {EXAMPLE}/updates.csv {options}"),
            &format!("{EXAMPLE}/{query}"),
        )
    };
    let late = run("late.cq", "--require-constant");
    assert_eq!((late.ok().lines().count(), &late.err[..]), (16, ""));
    assert_eq!(run("late.cq", "--emit count").ok(), "15\n");
    assert_eq!(run("delays.sql", "--require-constant").ok().lines().count(), 4);
}

#[test]
fn what_other_systems_tripped_over() {
    let sql = |select: &str| format!("CREATE TABLE r (a DECIMAL(30,1)); SELECT {select} FROM r");
    for (query, updates, options, rows) in [
        ("Q(A) = R(A)", "+,R,1 +,R,1 -,R,1", "", ""),
        (&sql("a"), "+,R,1 +,R,1 -,R,1", "", "1.0"),
        ("Q(A) = R(A)", "-,R,1 +,R,1", "", "1"),
        (&sql("a"), "-,R,1 +,R,1", "", "1.0"),
        ("Q(A) = P(A), C(A,B)", "+,P,1 +,C,1,1 +,C,1,2 -,C,1,1", "--emit changes", "2,+,1"),
        ("Q(A,B) = R(A,B)", "+,R,1, -,R,1,", "", ""),
        ("Q(A,C) = E(A,B), E(C,B)", "+,E,1, +,E,2,", "", ""),
        ("Q(A,B,C) = E(A,B), E(B,C)", "+,E,1,1", "--emit changes", "1,+,1,1,1"),
        ("Q(A) = R(A)", "+,R,1 -,R,1 +,R,2", "--emit changes --batch 2", "2,+,2"),
        (&sql("COUNT(*), SUM(a)"), "+,R,1 -,R,1", "", "0,"),
        (&sql("SUM(a)"), "+,R,0.1 +,R,1e15 -,R,1e15", "", "0.1"),
    ] {
        assert_eq!(updated(query, updates, options).rows(), rows, "{query} {updates}");
    }
    let files = folder(&[("R.csv", "a,b\n1,p\n"), ("u.csv", "+,R,1,q\n-,R,1,p\n")]);
    assert_eq!(files.cq("run --data . --updates u.csv", "Q(x) = R(a: x)").rows(), "1");
}

#[test]
fn each_form_of_output() {
    let files =
        folder(&[("r.csv", "a,b\n007,\"x, y\"\n"), ("u.csv", "-,R,007,\"x, y\"\n+,R,1.50,\n")]);
    let run = |options: &str, query: &str| {
        files.cq(&format!("run --data . --updates u.csv {options}"), query).ok().to_owned()
    };
    let all = "Q(A,B) = R(A,B)";
    assert_eq!(run("", all), "A,B\n1.50,\n");
    assert_eq!(
        run("--emit changes", all),
        "step,op,A,B\n0,+,007,\"x, y\"\n1,-,007,\"x, y\"\n2,+,1.50,\n"
    );
    assert_eq!(run("--format jsonl", all), "{\"A\":\"1.50\",\"B\":null}\n");
    assert_eq!([run("", "Q() = R(A,B)"), run("", "Q() = R(7,B)")], ["true\n", "false\n"]);
    assert_eq!(
        run("--emit changes", "SELECT COUNT(*) AS n FROM r"),
        "step,op,n\n0,+,1\n1,-,1\n1,+,0\n2,-,0\n2,+,1\n"
    );
}

#[test]
fn a_mistake_names_its_place_and_the_remedy() {
    let files = folder(&[
        ("S.csv", "a,b\n1,2\n\n3,NA\n"),
        ("bad.cq", "# a comment\nQ(A) = R(A"),
        ("arity.csv", "+,R,1\n+,R,1,2\n"),
        ("static.csv", "+,S,1,2\n"),
    ]);
    let join = "Q(A) = R(A), S^s(A,B)";
    for (options, query, code, saying) in [
        ("", "bad.cq", 1, &["bad.cq: line 2"][..]),
        ("", "absent.txt", 1, &["absent.txt: No such file"]),
        ("--data S.csv", "Q(A) = S(A,B)", 1, &["--table S=FILE"]),
        ("--data . --output absent/out.csv", "Q(A) = S(A,B)", 1, &["its directory does not exist"]),
        ("", join, 1, &["static relation S has no table", "--table S=FILE"]),
        ("--data . --updates arity.csv", join, 1, &["arity.csv:2: R has 1 column, not 2"]),
        ("--data . --updates static.csv", join, 1, &["static.csv:1: S is static", "reload"]),
        ("--data .", "Q(x) = S(c: x)", 1, &["S.csv", "no column c; the file has a, b"]),
        ("--data .", "Q(A) = S(A)", 1, &["S.csv: S has 2 columns here, and the query lists 1"]),
        ("--data .", "Q(A) = S(A,B), B > 1", 1, &["S.csv:4: column b of S", "--null \"NA\""]),
        ("--data . --static T", join, 1, &["--static", "T"]),
        (
            "--data . --require-constant --strategy viewtree",
            "Q(A) = R(A,B), T(B)",
            1,
            &["not constant time"],
        ),
        ("--data .", "SELECT a, NOW() FROM s", 1, &["clock", "^^^"]),
        ("--data .", join, 1, &["R has no file, and no updates can come"]),
        ("--batch 0", join, 2, &["--batch"]),
        ("--data . --updates - --output out.xlsx", join, 2, &["cannot write .xlsx"]),
    ] {
        assert_eq!(files.cq(&format!("run {options}"), query).ends(code, saying).out, "");
    }
}

#[test]
fn a_bad_update_stops_the_run_after_the_earlier_changes_or_is_skipped() {
    let updates = "+,R,1 +,R,2,2 +,X,3 +,R,4";
    for batch in [1, 10] {
        let stopped = updated("Q(A) = R(A)", updates, &format!("--emit changes --batch {batch}"));
        assert_eq!(stopped.ends(1, &["u.csv:2:"]).out, "step,op,A\n1,+,1\n");
    }
    let skipped = updated("Q(A) = R(A)", updates, "--emit changes --on-error skip");
    assert_eq!(
        skipped.ends(0, &["u.csv:2:", "u.csv:3:", "skipped 2 bad updates"]).rows(),
        "1,+,1 4,+,4"
    );
    assert_eq!(updated("Q(A) = R(A)", updates, "--on-error skip").rows(), "1 4");
}

#[test]
fn no_row_replaces_another_by_a_null_key() {
    let query = "CREATE TABLE t (a INT, b TEXT, v INT, PRIMARY KEY (a, b)); SELECT SUM(v) FROM t";
    updated(query, "+,t,1,x,1 +,t,1,,2", "").ends(1, &["u.csv:2", "b", "NULL"]);
    assert_eq!(updated(query, "+,t,1,x,1 -,t,1,,2", "").rows(), "1");
    for options in ["", "--static t"] {
        let files = folder(&[("t.csv", "a,b,v\n,x,1\n,x,2\n")]);
        files.cq(&format!("run --data . {options}"), query).ends(1, &["t.csv:3", "two rows"]);
    }
}

#[test]
fn an_output_file_is_whole_or_untouched() {
    let files = folder(&[("out.csv", "old"), ("good.csv", "+,R,1\n"), ("bad.csv", "+,R,1\n?\n")]);
    files
        .cq("run --updates bad.csv --emit changes --output out.csv", "Q(A) = R(A)")
        .ends(1, &["bad.csv:2"]);
    assert_eq!((&files.read("out.csv")[..], files.files()), ("old", 3));
    assert_eq!(files.cq("run --updates good.csv --output out.csv", "Q(A) = R(A)").ok(), "");
    assert_eq!((&files.read("out.csv")[..], files.files()), ("A\n1\n", 3));
}

#[test]
fn the_feed_is_live_on_a_pipe() {
    for workers in 1..=if cfg!(feature = "timely") { 2 } else { 1 } {
        let files = folder(&[("R.csv", "a\n1\n")]);
        let mut child = files.start(
            &format!("run --data . --updates - --emit changes --workers {workers}"),
            "Q(A) = R(A)",
        );
        assert_eq!(ask(&mut child, "", 2), ["step,op,A", "0,+,1"]);
        assert_eq!(ask(&mut child, "+,R,2\n-,R", 1), ["1,+,2"]);
        assert_eq!(ask(&mut child, ",1\n", 1), ["2,-,1"]);
        assert_eq!(finish(child).ok(), "");
    }
}

#[test]
fn a_closed_pipe_is_no_failure() {
    let rows: String = (0..1000).map(|row| format!("{row}\n")).collect();
    let files = folder(&[("R.facts", &rows)]);
    let mut child = files.start("run --data .", "Q(A,B,C) = R(A), R(B), R(C)");
    assert_eq!(ask(&mut child, "", 1), ["A,B,C"]);
    drop(child.stdout.take());
    assert_eq!(finish(child).ends(0, &[]).err, "");
}

#[test]
fn notes_say_what_is_slow_empty_or_never_matches() {
    let files = folder(&[("S.csv", "a,b\n1,7\n2,7\n2,8\n"), ("T.csv", "b\nseven\n")]);
    let ran = files.cq("run --data . --updates - --stats", "Q(A) = R(A), S^s(A,B), T(B), U(A,_)");
    ran.ends(
        0,
        &["R has no file, so it starts empty", "such values never match", "rows loaded: R 0, S 3"],
    );
    let slow = files.cq("run --data . --strategy viewtree", "Q(A) = S^s(A,B), T(B)");
    slow.ends(0, &["updates to T are not constant time: each walks at most 2 rows of S"]);
}

#[test]
fn spellings_that_never_match_are_found_through_stages() {
    let files = folder(&[("u.txt", "+,r,7\n+,s,7.0\n")]);
    for query in [
        "SELECT r.a, s.b FROM r LEFT JOIN s ON r.a = s.b",
        "SELECT a FROM r WHERE NOT EXISTS (SELECT 1 FROM s WHERE r.a = s.b)",
        "SELECT a FROM r EXCEPT SELECT b FROM s",
    ] {
        files
            .cq("run --updates u.txt", query)
            .ends(0, &["column a of r, which has 7, with column b of s"]);
    }
    let union = files.cq("run --updates u.txt", "SELECT a FROM r UNION ALL SELECT b FROM s");
    assert!(!union.err.contains("warning"), "{}", union.err);
}

#[test]
fn padding_that_a_join_ignores_gets_no_warning() {
    let files = folder(&[("r.csv", "a\n7\n"), ("s.csv", "b\n7 \n")]);
    let query =
        "CREATE TABLE r (a CHAR(3)); CREATE TABLE s (b TEXT); SELECT a FROM r, s WHERE a = b";
    let ran = files.cq("run --data .", query);
    assert_eq!((ran.out.as_str(), ran.err.as_str()), ("a\n7\n", ""));
}

#[test]
fn a_stream_that_misses_its_table_is_noted() {
    let event = r#"{"op":"d","before":{"id":1,"x":20.0},"source":{"table":"r"}}"#;
    let files = folder(&[
        ("r.csv", "id,x\n1,20\n0,many\n"),
        ("u.jsonl", event),
        ("s.sql", "CREATE TABLE r (id INT, x FLOAT)"),
    ]);
    let run = |options: &str, query: &str| {
        files.cq(&format!("run --data . --updates u.jsonl {options}"), query)
    };
    for emit in ["--emit result", "--emit changes"] {
        run(emit, "SELECT id FROM r").ends(0, &["a delete found no such row", "--schema"]);
        run(emit, "Q(a,b) = r(a,b)").ends(0, &["a delete found no such row"]);
    }
    for quiet in [
        run("--schema s.sql --null many", "SELECT id FROM r WHERE id > 0"),
        run("", "SELECT id FROM r WHERE id > 1"),
    ] {
        assert_eq!((quiet.ok(), quiet.err.contains("delete")), ("id\n", false));
    }
    run("", "Q(a) = other(a)")
        .ends(0, &["no event was for a table of the query; the first was for r"]);
}

#[test]
fn debezium_events_keep_a_keyed_table_right() {
    let event = |op: &str, before: &str, after: &str| {
        format!(
            r#"{{"payload":{{"op":"{op}","before":{before},"after":{after},"source":{{"table":"r"}}}}}}"#
        ) + "\n"
    };
    let stream = [
        event("c", "null", r#"{"id":1,"x":"a"}"#),
        event("u", "null", r#"{"id":1,"x":"b"}"#),
        event("d", r#"{"id":1,"x":null}"#, "null"),
        "null\n".into(),
        event("c", "null", r#"{"id":1,"x":"c"}"#),
        event("t", "null", "null"),
    ];
    let files = folder(&[("u.jsonl", &stream.concat())]);
    let run = |options: &str, query: &str| {
        files.cq(&format!("run --updates u.jsonl --emit changes {options}"), query)
    };
    let feed = "1,+,a 2,+,b 2,-,a 3,-,b 4,+,c 5,-,c";
    assert_eq!(
        run("", "CREATE TABLE r (id INT PRIMARY KEY, x TEXT); SELECT x FROM r").rows(),
        feed
    );
    assert_eq!(run("--key r=id", "SELECT x FROM r").rows(), feed);
    assert_eq!(run("--key R=id", "Q(v) = R(x: v)").rows(), feed);
    assert_eq!(run("--key R=id", "Q(v) = R(_, v)").rows(), feed);
    assert_eq!(
        run("", "SELECT x FROM r").ends(1, &["u.jsonl:2:", "no key"]).out,
        "step,op,x\n1,+,a\n"
    );
}

#[test]
fn an_update_that_an_expression_across_tables_cannot_take_is_a_bad_update() {
    let files = folder(&[
        ("r.csv", "k,x\n"),
        ("s.csv", "k,y\n1,5\n"),
        ("text.txt", "+,r,1,1\n+,r,1,abc\n+,r,1,2\n"),
        ("large.txt", "+,r,1,1\n+,r,1,95\n+,r,1,2\n"),
    ]);
    let sum = "SELECT x + y AS z FROM r JOIN s USING (k)";
    let narrow = "SELECT CAST(x + y AS DECIMAL(2,0)) AS z FROM r JOIN s USING (k)";
    let mut cases = vec![(sum, "text.txt", 1), (narrow, "large.txt", 1)];
    cases.extend(cfg!(feature = "timely").then_some((sum, "text.txt", 2)));
    for (query, updates, workers) in cases {
        let place = format!("{updates}:2");
        let run = |options: &str| {
            files.cq(
                &format!("run --data . --updates {updates} --workers {workers} {options}"),
                query,
            )
        };
        assert_eq!(run("--emit changes --on-error skip").ends(0, &[&place]).rows(), "1,+,6 3,+,7");
        assert_eq!(
            run("--emit changes --on-error skip --batch 3").ends(0, &[&place]).rows(),
            "1,+,6 1,+,7"
        );
        assert_eq!(run("--emit changes --batch 3").ends(1, &[&place]).out, "step,op,z\n1,+,6\n");
        if query == sum {
            assert_eq!(run("--on-error skip").ends(0, &[&place]).rows(), "6 7");
        } else {
            assert!(!run("").ends(1, &["100"]).out.contains("\n\n"));
        }
    }
}

#[test]
fn a_generated_column_is_computed_whether_or_not_it_is_given() {
    let files = folder(&[
        ("q.sql", "CREATE TABLE t (a INT, twice INT AS (total * 2), b INT, total INT GENERATED ALWAYS AS (a * b) STORED);
                   SELECT total, twice FROM t"),
        ("t.csv", "a,b\n1,1\n2,2\n"),
        ("u.txt", "+,t,2,3\n+,t,3,18,3,9\n-,t,1,2,1,1\n"),
        ("u.jsonl", "{\"table\":\"t\",\"insert\":{\"a\":2,\"b\":3}}\n{\"table\":\"t\",\"delete\":{\"a\":2,\"b\":2,\"total\":4}}\n"),
    ]);
    assert_eq!(files.cq("run --data . --updates u.txt", "q.sql").rows(), "4,8 6,12 9,18");
    assert_eq!(files.cq("run --data . --updates u.jsonl", "q.sql").rows(), "1,2 6,12");
    files.cq("run --schema q.sql", "Q(T) = t(total: T)").ends(1, &["generated"]);
}

#[test]
fn a_row_without_its_generated_columns_is_never_taken_for_another_key() {
    let files = folder(&[
        (
            "q.sql",
            "CREATE TABLE t (a INT, b INT, total INT AS (a + b), PRIMARY KEY (b, a)); SELECT a, b FROM t",
        ),
        ("short.txt", "+,t,1,2\n+,t,2,1\n-,t,1,2\n"),
        ("whole.txt", "+,t,1,2,\n+,t,2,1,\n+,t,3,4,\n-,t,1,2,\n-,t,4,3\n"),
    ]);
    files.cq("run --updates short.txt", "q.sql").ends(1, &["short.txt:1", "its key (b, a)"]);
    assert_eq!(files.cq("run --updates whole.txt", "q.sql").rows(), "2,1");
}

const QUOTIENTS: &str = "
    CREATE TABLE a (k INTEGER, x INTEGER); CREATE TABLE b (k INTEGER, y INTEGER);
    SELECT a.k, u, 100 / SUM(x) AS z
    FROM a JOIN (SELECT k, 100 / SUM(y) AS u FROM b GROUP BY k) q ON a.k = q.k
    WHERE u >= 0 GROUP BY a.k, u";

#[test]
fn a_failure_of_the_result_that_nobody_sees_blames_no_update() {
    // The result divides by zero from line 2 to line 5. The sub-query does at line 7.
    let updates = "+,b,1,1\n+,a,1,0\n+,a,9,1\n+,a,9,2\n+,a,9,3\n+,a,1,10\n+,b,1,-1\n";
    let files = folder(&[("u.txt", updates)]);
    let run = |options: &str| {
        files.cq(&format!("run --dialect postgres --updates u.txt {options}"), QUOTIENTS)
    };
    run("").ends(1, &["u.txt:7"]);
    assert_eq!(run("--on-error skip").ends(0, &["u.txt:7", "skipped 1 bad"]).rows(), "1,100,10");
}

#[test]
fn what_a_sub_query_skips_does_not_depend_on_where_steps_end() {
    let files = folder(&[("u.txt", "+,a,2,1\n+,b,2,5\n+,b,2,-5\n+,b,2,10\n")]);
    let ran = files.cq("run --dialect postgres --updates u.txt --on-error skip", QUOTIENTS);
    assert_eq!(ran.ends(0, &["u.txt:3"]).rows(), "2,6,100");
}
