//! The workers of timely: those of one process that a host file names, and several processes on loopback.

use std::io::Read;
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

/// A folder whose file `alone` names one process, which listens nowhere.
fn folder(files: &[(&str, &str)]) -> Folder {
    crate::folder(&[files, &[("alone", "127.0.0.1:9\n")]].concat())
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
            let [one, three] = ["--workers 1", "--hostfile alone --workers 3"].map(|workers| {
                files.cq(&format!("run --data . --updates u.csv --emit {emit} {workers}"), query)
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
fn a_process_with_another_token_is_turned_away_and_the_run_goes_on() {
    let files = cluster();
    files.write("ours", "one\n");
    files.write("theirs", "two\n");
    let lead = process(&files, 0, "--token-file ours", JOIN);
    for options in ["--token-file theirs", ""] {
        finish(process(&files, 1, options, JOIN)).ends(1, &["has another token"]);
    }
    let other = process(&files, 1, "--token-file ours", JOIN);
    assert_eq!(
        finish(lead).ends(0, &["is turned away"]).rows(),
        files.cq("run --data .", JOIN).rows()
    );
    finish(other).ok();
}

#[test]
fn a_listener_without_the_token_learns_neither_it_nor_the_job() {
    let files = cluster();
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    files.write("hosts", format!("{}\n127.0.0.1:9\n", listener.local_addr().unwrap()));
    files.write("token", "s3cret");
    let child = process(&files, 1, "--token-file token", JOIN);
    // An echo returns the caller's own challenge and proof, which must not pass for the listener's.
    let mut socket = listener.accept().unwrap().0;
    let (mut heard, mut buffer) = (Vec::new(), [0; 4096]);
    while let Ok(count @ 1..) = socket.read(&mut buffer) {
        heard.extend(&buffer[..count]);
        _ = socket.write_all(&buffer[..count]);
    }
    finish(child).ends(1, &["has another token"]);
    let heard = String::from_utf8_lossy(&heard);
    assert!(!heard.contains("s3cret") && !heard.contains("R(A"), "{heard}");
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
        .cq("run --hostfile alone --data . --workers 3", "Q(A) = R(A,B), B > 0")
        .ends(1, &["R.csv:52: column b of R"]);
}

#[test]
fn a_bad_update_stops_all_workers_after_the_earlier_changes() {
    let ran = folder(&[("u.csv", "+,R,1\n+,R,2,2\n+,R,3\n")])
        .cq("run --hostfile alone --updates u.csv --emit changes --workers 2", "Q(A) = R(A)");
    assert_eq!(ran.ends(1, &["u.csv:2:"]).out, "step,op,A\n1,+,1\n");
}

#[test]
fn a_duplicate_key_is_found_whichever_workers_have_its_rows() {
    let rows: String = (0..20).map(|id| format!("{id},{id}\n")).collect();
    for other in [21, 22, 23, 24] {
        let files = folder(&[("t.csv", &format!("id,k\n{rows}3,{other}\n")), ("u.csv", "k\n1\n")]);
        for options in ["--workers 2", "--workers 3 --static t"] {
            files
                .cq(
                    &format!("run --hostfile alone --data . --key t=id {options}"),
                    "SELECT k FROM t JOIN u USING (k)",
                )
                .ends(1, &["t.csv:22", "id = 3"]);
        }
    }
}

#[test]
fn the_first_bad_row_is_named_whichever_worker_has_it() {
    let query = "CREATE TABLE t (id INT, v INT); SELECT v FROM t";
    for [first, second] in [["oops", "z"], ["z", "oops"], ["a", "b"], ["b", "a"]] {
        let files = folder(&[("t.csv", &format!("id,v\n1,1\n2,{first}\n3,3\n4,{second}\n"))]);
        for workers in [2, 3] {
            files
                .cq(&format!("run --hostfile alone --data . --workers {workers}"), query)
                .ends(1, &["t.csv:3"]);
        }
    }
}

#[test]
fn processes_that_would_give_a_wrong_result_refuse_to_start() {
    for (options, code, words) in [
        ("--null NA", 1, "options for reading"),
        ("--workers 2", 1, "--workers"),
        ("--emit count", 1, "--emit"),
        ("--table R=other.csv", 1, "the rows of R"),
        ("--updates u.csv", 2, "--updates"),
        ("--output out.csv", 2, "--output"),
    ] {
        let files = cluster();
        std::fs::write(files.0.path().join("other.csv"), "a,b\n1,3\n").unwrap();
        for child in [process(&files, 0, "", JOIN), process(&files, 1, options, JOIN)] {
            assert_eq!(finish(child).ends(code, &[words]).out, "");
        }
    }
}

#[test]
fn a_process_that_cannot_load_ends_the_others() {
    let files = cluster();
    std::fs::write(files.0.path().join("other.csv"), "a,b\n1,2\n3\n").unwrap();
    let [lead, other] =
        [process(&files, 0, "", JOIN), process(&files, 1, "--table R=other.csv", JOIN)].map(finish);
    lead.ends(1, &["process 1 has ended"]);
    other.ends(1, &["other.csv"]);
}

#[test]
fn a_bad_host_file_is_named_with_its_line() {
    for line in ["127.0.0.1", "127.0.0.1:port", "127.0.0.1:70000", "127.0.0.1:0", "127.0.0.1:9"] {
        let files = folder(&[("hosts", &format!("127.0.0.1:9\n\n{line}\n"))]);
        files.cq("run --hostfile hosts --process 1", "Q(A) = R(A)").ends(1, &["hosts:3"]);
    }
}

#[test]
fn stats_give_the_memory_after_the_updates() {
    let updates: String = (0..50_000).map(|row| format!("+,R,{row},{row}\n")).collect();
    let ran = folder(&[("u.csv", &updates)]).cq(
        "run --hostfile alone --updates u.csv --emit count --workers 2 --stats",
        "Q(A,B) = R(A,B)",
    );
    let mebibytes = ran.err.split("view ").nth(1).and_then(|rest| rest.split(' ').next());
    assert!(mebibytes.unwrap().parse::<f64>().unwrap() > 0.7, "{}", ran.err);
}

#[test]
fn joins_across_types_meet_on_one_worker() {
    let table = |name: &str, cell: &dyn Fn(usize) -> String| {
        (1..=20).fold(format!("{name}\n"), |text, day| text + &cell(day) + "\n")
    };
    let files = folder(&[
        (
            "types.sql",
            "CREATE TABLE d (day DATE); CREATE TABLE t (at TIMESTAMP); CREATE TABLE n (n INT)",
        ),
        ("d.csv", &table("day", &|day| format!("2024-03-{day:02}"))),
        ("t.csv", &table("at", &|day| format!("2024-03-{day:02} {:02}:00:00", day % 2))),
        ("n.csv", &table("n", &|day| day.to_string())),
        ("c.csv", &table("c", &|day| format!("{day}.{}", day % 2))),
    ]);
    for query in ["Q(A) = d(A), t(A)", "Q(A) = c(A), n(A)", "SELECT day FROM t JOIN d ON at = day"]
    {
        for workers in [1, 3] {
            let options = format!(
                "run --hostfile alone --data . --schema types.sql --emit count --workers {workers}"
            );
            assert_eq!(files.cq(&options, query).ok(), "10\n", "{query}");
        }
    }
}
