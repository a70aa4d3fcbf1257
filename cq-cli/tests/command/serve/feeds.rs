//! Server-sent events.

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::json;

use super::{SALES, SHOP, Serving, square};

#[test]
fn a_feed_has_the_result_and_then_each_step_that_changes_it() {
    let mut serving = Serving::start(&[SALES], "", SHOP);
    let mut feed = serving.client.subscribe("/views/best/changes");
    let row =
        |op: &str, id: i64, region: &str| json!({"op": op, "row": {"id": id, "region": region}});
    assert_eq!(
        feed.next(),
        json!({"step": 0, "whole": true, "changes": [row("+", 1, "north"), row("+", 2, "south")]})
    );
    serving.send("+,sales,5,west,0\n+,sales,6,\"a\n\ndata: b\",8\n");
    assert_eq!(
        feed.next(),
        json!({"step": 2, "changes": [row("-", 2, "south"), row("+", 6, "a\n\ndata: b")]})
    );
    serving.terminate().ok();
    assert_eq!(feed.reason(), "the server is stopping");
}

#[test]
fn a_hundred_subscribers_that_join_at_any_time_fold_to_the_result() {
    let mut serving = Serving::start(&[SALES], "", SHOP);
    let _stalled = serving.client.subscribe("/views/revenue/changes");
    let (mut random, mut readers) = (fastrand::Rng::with_seed(1), Vec::new());
    let (each, last) = (20, 99 * 20);
    for round in 0..99 {
        // Each sale is new, so each step changes the view.
        let sale = |id| {
            format!("+,sales,{},r{},{}\n", 10 + round * each + id, random.u8(..5), random.u8(1..))
        };
        serving.send(&(0..each).map(sale).collect::<String>());
        let mut feed = serving.client.subscribe("/views/revenue/changes");
        readers.push(std::thread::spawn(move || {
            feed.next();
            while let Some(step) = feed.step.filter(|&step| step < last) {
                assert_eq!(feed.next()["step"], step + 1);
            }
            feed.rows
        }));
    }
    serving.reaches(last);
    let result = serving.client.json("/views/revenue");
    let result = BTreeMap::from_iter(
        result["rows"].as_array().unwrap().iter().map(|row| (row.to_string(), 1)),
    );
    readers.into_iter().for_each(|reader| assert_eq!(reader.join().unwrap(), result));
}

#[test]
fn a_stalled_reader_is_cut_off_and_told_why() {
    let script = "CREATE TABLE t (k INT PRIMARY KEY, v INT); CREATE VIEW v AS SELECT v, REPEAT('x', 100000) AS pad FROM t";
    let mut serving = Serving::start(&[], "", script);
    let [mut stalled, mut keen] = [(); 2].map(|()| serving.client.subscribe("/views/v/changes"));
    keen.next();
    // These are 50 MB, which is more than the backlog and the sockets' buffers.
    for step in 1..=250 {
        serving.send(&format!("+,t,1,{step}\n"));
        assert_eq!(keen.next()["step"], step);
    }
    assert!(stalled.reason().contains("16 MiB behind"));
    assert!(stalled.rows.len() <= 1 && stalled.step < Some(250));
    drop(keen);
    crate::eventually(|| match serving.client.metric("cq_view_subscribers{view=\"v\"}") {
        0.0 => Ok(()),
        left => Err(format!("{left} are left")),
    });
}

#[test]
fn a_reader_that_reconnects_has_each_change_once() {
    let sale = |id: u32| format!("+,sales,{id},west,{id}\n");
    for path in ["/views/best/changes", "/views/best/changes?from=now"] {
        let mut serving = Serving::start(&[SALES], "", SHOP);
        let mut feed = serving.client.subscribe(path);
        feed.next();
        serving.send(&[50, 51, 52].map(sale).concat());
        serving.reaches(3);
        for step in 1..=3 {
            let event = feed.next();
            assert!(event["step"] == step && event["whole"].is_null(), "{event}");
            feed = serving.client.reconnect(path, feed);
        }

        // Another server counts the same steps, and has other rows.
        let mut other = Serving::start(&[SALES], "", SHOP);
        let _early = other.client.subscribe(path);
        other.send(&[60, 61, 62, 63].map(sale).concat());
        other.reaches(4);
        feed = other.client.reconnect(path, feed);
        assert_eq!(feed.next()["whole"], true);
        let best = [62, 63].map(|id| (json!({"id": id, "region": "west"}).to_string(), 1));
        assert_eq!(feed.rows, BTreeMap::from(best));
    }
}

#[test]
fn stalled_readers_of_large_results_leave_the_server_within_its_memory() {
    let numbers: String = (0..70).map(|number| format!("{number}\n")).collect();
    let query = "SELECT a, REPEAT('x', 100000) AS pad FROM t";
    let serving = Serving::start(
        &[("t.csv", &format!("a\n{numbers}"))],
        "--memory-limit 64M --max-hold 5000",
        query,
    );
    // Each result has 7 MB, and all together twice what the process may take.
    let mut stalled = Vec::new();
    for path in ["/views/Q/changes", "/views/Q"].repeat(40) {
        let mut socket = TcpStream::connect(&serving.client.address).unwrap();
        write!(socket, "GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n").unwrap();
        socket.read_exact(&mut [0]).unwrap();
        stalled.push(socket);
    }
    assert_eq!(serving.client.json("/views/Q")["rows"].as_array().unwrap().len(), 70);
    assert!(serving.client.metric("cq_memory_bytes") < 200e6);
}

#[test]
fn a_step_that_is_too_large_to_send_ends_the_feed_and_not_the_run() {
    let mut serving =
        square(100_000, "CREATE TABLE t (c INT); CREATE VIEW v AS SELECT a, b, c FROM r, s, t");
    let mut feed = serving.client.subscribe("/views/v/changes");
    serving.send("+,t,1\n");
    assert!(feed.reason().contains("one step has over"));
    assert!(feed.rows.is_empty());
    assert_eq!(serving.client.json("/views")[0]["rows"], 10_000_000_000_u64);
}

#[test]
fn a_failing_expression_ends_only_its_feeds() {
    let script = "CREATE TABLE t (a INT); SELECT 6 / SUM(a) AS share FROM t";
    let mut serving = Serving::start(&[], "--dialect postgres", script);
    let mut feed = serving.client.subscribe("/views/Q/changes");
    serving.send("+,t,0\n");
    assert!(feed.reason().contains("zero") && feed.step == Some(0));
    serving.client.refuses("/views/Q", 500, "zero");
    serving.send("+,t,2\n");
    serving.reaches(2);
    assert_eq!(serving.client.json("/views/Q")["rows"], json!([{"share": 3}]));
}

#[test]
fn a_bad_update_ends_the_run_after_the_feed_has_the_good_ones() {
    let mut watched = Serving::start(&[SALES], "", SHOP);
    let mut feed = watched.client.subscribe("/views/revenue/changes");
    watched.send("+,sales,5,west,1\n+,sales,x,west,1\n");
    assert!(feed.reason().contains("has failed"));
    assert_eq!(feed.step, Some(1));
    watched.end().ends(1, &["stdin:2"]);
}
