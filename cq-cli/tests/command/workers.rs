//! Several workers, and several processes on loopback.

use std::net::TcpListener;

use crate::*;

/// Tables, updates, and a host file with two ports that were free just now.
fn cluster() -> Folder {
    let mut rng = cq_testkit::Rng::with_seed(9);
    let mut pair = || format!("{},{}", rng.u8(..9), rng.u8(..9));
    let table: String = (0..40).map(|_| pair() + "\n").collect();
    let updates: String =
        (0..300).map(|step| format!("{},R,{}\n", ["+", "-"][step % 2], pair())).collect();
    let listeners = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let hosts = listeners.map(|listener| format!("{}\n", listener.local_addr().unwrap())).concat();
    folder(&[
        ("R.csv", "a,b\n1,2\n"),
        ("S.csv", &format!("b,c\n{table}")),
        ("u.csv", &updates),
        ("hosts", &hosts),
    ])
}

fn process(files: &Folder, index: usize, options: &str, query: &str) -> Child {
    files.start(&format!("run --data . --hostfile hosts --process {index} {options}"), query)
}

const JOIN: &str = "Q(A,B,C) = R(A,B), S^s(B,C)";
const GROUPED: &str = "SELECT c, COUNT(*), MAX(a) FROM r JOIN s USING (b) GROUP BY c";

#[test]
fn workers_give_the_output_of_one() {
    let files = cluster();
    for query in [JOIN, GROUPED, "Q() = R(A,A), R(A,3)", "Q(A,C) = R(A,B), R(B,C)"] {
        for emit in ["result", "count", "changes", "changes --batch 7"] {
            let [one, three] = [1, 3].map(|workers| {
                files.cq(
                    &format!("run --data . --updates u.csv --emit {emit} --workers {workers}"),
                    query,
                )
            });
            assert_eq!(
                (one.ok().lines().next(), one.rows()),
                (three.ok().lines().next(), three.rows()),
                "{query} {emit}"
            );
        }
    }
}

#[test]
fn two_processes_give_the_output_of_one() {
    let options = "--updates u.csv --emit changes";
    for query in [JOIN, GROUPED] {
        let files = cluster();
        let [lead, other] = [0, 1]
            .map(|index| process(&files, index, &format!("{options} --workers 2"), query))
            .map(finish);
        assert_eq!(other.ok(), "");
        assert!(
            lead.rows().len() > 1000
                && lead.rows() == files.cq(&format!("run --data . {options}"), query).rows()
        );
    }
}

#[test]
fn processes_with_different_queries_refuse_to_start() {
    let files = cluster();
    for child in
        [process(&files, 0, "", JOIN), process(&files, 1, "", "Q(A,B,C) = R(A,B), S^s(C,B)")]
    {
        assert_eq!(finish(child).ends(1, &["not given the same query"]).out, "");
    }
}

#[test]
fn when_a_process_dies_the_other_fails() {
    for victim in [0, 1] {
        let (files, options) = (cluster(), "--updates - --emit changes");
        let mut children =
            Vec::from([0, 1].map(|index| process(&files, index, options, "Q(A,B) = R(A,B)")));
        assert_eq!(ask(&mut children[0], "+,R,3,4\n", 3), ["step,op,A,B", "0,+,1,2", "1,+,3,4"]);
        let mut dead = children.remove(victim);
        dead.kill().and_then(|()| dead.wait()).unwrap();
        assert_eq!(finish(children.remove(0)).ends(1, &["the result is not complete"]).out, "");
    }
}

#[test]
fn a_bad_cell_is_placed_whichever_worker_has_it() {
    let rows: String = (0..50).map(|row| format!("{row},1\n")).collect();
    let files = folder(&[("R.csv", &format!("a,b\n{rows}7,x\n"))]);
    files
        .cq("run --data . --workers 3", "Q(A) = R(A,B), B > 0")
        .ends(1, &["R.csv:52: column b of R"]);
}

#[test]
fn a_bad_update_stops_all_workers_after_the_earlier_changes() {
    let ran = folder(&[("u.csv", "+,R,1\n+,R,2,2\n+,R,3\n")])
        .cq("run --updates u.csv --emit changes --workers 2", "Q(A) = R(A)");
    assert_eq!(ran.ends(1, &["u.csv:2:"]).out, "step,op,A\n1,+,1\n");
}
