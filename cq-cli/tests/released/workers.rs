//! Several workers, and several processes on loopback.

use std::net::TcpListener;

use crate::folder::{Folder, Ran, Running, folder};

const JOIN: &str = "Q(A,B,C) = R(A,B), S^s(B,C)";
const GROUPED: &str = "CREATE TABLE r (a INT, b INT); CREATE TABLE s (b INT, c INT);
                       SELECT c, COUNT(*) FROM r JOIN s USING (b) GROUP BY c";

/// Tables, updates, and a host file with two ports that were free just now.
fn cluster() -> Folder {
    let listeners = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let hosts = listeners.map(|listener| format!("{}\n", listener.local_addr().unwrap()));
    folder(&[
        ("R.csv", "a,b\n1,1\n2,2\n"),
        ("S.csv", "b,c\n1,7\n2,7\n3,8\n4,8\n4,9\n"),
        ("u.csv", "+,R,3,3\n+,R,4,4\n-,R,1,1\n+,R,5,2\n"),
        ("hosts", &hosts.concat()),
    ])
}

/// Runs the two processes of a host file, each with its options and query.
fn two_processes(files: &Folder, jobs: [(&str, &str); 2]) -> [Ran; 2] {
    let running = [0, 1].map(|index| {
        let (options, query) = jobs[index];
        files.start(&format!("run --data . --hostfile hosts --process {index} {options}"), query)
    });
    running.map(Running::finish)
}

#[test]
fn several_workers_give_the_output_of_one() {
    let files = cluster();
    for query in [JOIN, GROUPED, "Q() = R(A,B), S^s(B,9)"] {
        for emit in ["result", "count", "changes", "changes --batch 3"] {
            let [one, three] = [1, 3].map(|workers| {
                let words = format!("run --data . --updates u.csv --emit {emit}");
                files.cq(&format!("{words} --workers {workers}"), query)
            });
            assert_eq!(three.ok().lines().next(), one.ok().lines().next(), "{query} {emit}");
            assert_eq!(three.rows(), one.rows(), "{query} {emit}");
        }
    }
}

#[test]
fn process_zero_reads_the_updates_and_writes_the_output() {
    let jobs = [("--emit count --updates u.csv", JOIN), ("--emit count", JOIN)];
    let [lead, other] = two_processes(&cluster(), jobs);
    assert_eq!([lead.ok(), other.ok()], ["5\n", ""]);
}

#[test]
fn processes_with_several_workers_each_give_the_feed_of_one() {
    let (files, feed) = (cluster(), "--updates u.csv --emit changes");
    let options = format!("{feed} --processes 2 --workers 2");
    let [lead, other] = two_processes(&files, [(&options, GROUPED); 2]);
    assert_eq!(lead.rows(), files.cq(&format!("run --data . {feed}"), GROUPED).rows());
    assert_eq!(other.ok(), "");
}

#[test]
fn processes_with_different_queries_refuse_to_start() {
    for ran in two_processes(&cluster(), [("", JOIN), ("", "Q(A,B,C) = R(A,B), S^s(C,B)")]) {
        ran.assert_fails(1, &[]);
        assert_eq!(ran.out, "");
    }
}
