//! Streams of CSV and JSON updates, the change feed, and what a bad update does.

use std::io::{BufRead, BufReader, Write};
use std::sync::mpsc;
use std::time::Duration;

use crate::folder::{Ran, folder};
use crate::{PAIRS, SINGLES};

/// Runs a query on CSV updates, which are separated by spaces here.
fn updated(updates: &str, options: &str, query: &str) -> Ran {
    let files = folder(&[("u.csv", &updates.replace(' ', "\n"))]);
    files.cq(&format!("run --updates u.csv {options}"), query)
}

#[test]
fn the_result_is_that_after_the_last_update() {
    for options in ["", "--emit result"] {
        assert_eq!(updated("+,R,1 +,R,2 -,R,1 -,R,7", options, SINGLES).ok(), "A\n2\n");
    }
}

#[test]
fn step_zero_is_the_initial_result_and_each_update_is_a_step() {
    let files = folder(&[("R.csv", "a,b\n1,a\n"), ("u.csv", "+,R,1,b\n-,R,1,a\n-,R,1,b\n")]);
    let ran = files.cq("run --data . --updates u.csv --emit changes", "Q(A) = R(A,B)");
    assert_eq!(ran.ok(), "step,op,A\n0,+,1\n3,-,1\n");
}

#[test]
fn a_step_is_the_net_change_of_a_batch() {
    let ran = updated("+,R,1 -,R,1 +,R,2 +,R,3 -,R,2", "--emit changes --batch 2", SINGLES);
    assert_eq!(ran.rows(), "2,+,2 2,+,3 3,-,2");
}

#[test]
fn a_changed_aggregate_is_a_minus_and_a_plus() {
    let sums = "CREATE TABLE r (g TEXT, x INT); SELECT g, SUM(x) FROM r GROUP BY g";
    let ran = updated("+,r,north,20 +,r,north,5", "--emit changes", sums);
    assert_eq!(ran.rows(), "1,+,north,20 2,+,north,25 2,-,north,20");
}

#[test]
fn with_a_key_an_insert_replaces_and_a_delete_needs_only_the_key() {
    let ran = updated("+,R,1,a +,R,1,b -,R,1", "--emit changes --key R=k", "Q(v) = R(k: k, v: v)");
    assert_eq!(ran.rows(), "1,+,a 2,+,b 2,-,a 3,-,b");
}

#[test]
fn a_stream_is_json_by_its_name_or_by_its_first_character() {
    let lines = r#"{"table": "r", "insert": {"a": 1, "b": "x"}}
                   {"table": "r", "insert": {"b": "y", "a": 2}}
                   {"table": "r", "delete": {"a": 1, "b": "x"}}"#;
    for name in ["u.jsonl", "stream"] {
        let ran = folder(&[(name, lines)]).cq(&format!("run --updates {name}"), "SELECT * FROM r");
        assert_eq!(ran.ok(), "a,b\n2,y\n");
    }
}

#[test]
fn a_bad_update_stops_the_run_with_its_place_after_the_earlier_changes() {
    for options in ["", "--on-error stop"] {
        let ran = updated("+,R,1 +,R,2,2 +,R,3", &format!("--emit changes {options}"), SINGLES);
        ran.assert_fails(1, &["u.csv:2"]);
        assert_eq!(ran.out, "step,op,A\n1,+,1\n");
    }
}

#[test]
fn a_skipped_update_is_reported_and_keeps_its_step() {
    let ran = updated("+,R,1 +,R,2,2 +,R,3", "--emit changes --on-error skip", SINGLES);
    assert_eq!(ran.ok(), "step,op,A\n1,+,1\n3,+,3\n");
    assert!(ran.err.contains("u.csv:2"));
}

#[test]
fn a_static_relation_takes_no_updates() {
    let files = folder(&[("R.csv", "a,b\n1,2\n"), ("u.csv", "+,R,3,4\n")]);
    files.cq("run --data . --updates u.csv --static R", PAIRS).assert_fails(1, &["u.csv:1"]);
}

#[test]
fn the_feed_is_flushed_before_the_command_waits_for_standard_input() {
    let files = folder(&[]);
    let mut running = files.start("run --updates - --emit changes", SINGLES);
    let feed = BufReader::new(running.0.stdout.take().unwrap());
    let (sender, lines) = mpsc::channel();
    std::thread::spawn(move || feed.lines().map_while(Result::ok).try_for_each(|l| sender.send(l)));

    for (update, answers) in [("+,R,1\n", &["step,op,A", "1,+,1"][..]), ("-,R,1\n", &["2,-,1"])] {
        running.0.stdin.as_mut().unwrap().write_all(update.as_bytes()).unwrap();
        for answer in answers {
            assert_eq!(lines.recv_timeout(Duration::from_secs(60)).unwrap(), *answer);
        }
    }
    assert_eq!(running.finish().code, 0);
}
