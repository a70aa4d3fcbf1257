//! Scripts with several views, and tables large enough to load on several threads.

use crate::folder;

const SCRIPT: &str = "CREATE TABLE r (a INT, b INT, note TEXT); CREATE TABLE s (a INT);
    CREATE VIEW sums AS SELECT a, SUM(b) AS total FROM r GROUP BY a;
    CREATE MATERIALIZED VIEW matched AS SELECT b FROM r JOIN s USING (a);";
const FILES: [(&str, &str); 3] = [
    ("r.csv", "a,b,note\n1,2,x\n"),
    ("s.csv", "a\n2\n"),
    ("u.csv", "+,r,2,5,y\n+,s,1\n-,r,1,2,other\n"),
];
const WORKERS: &[&str] = if cfg!(feature = "timely") { &["1", "3"] } else { &["1"] };

#[test]
fn one_view_is_picked_by_name_or_is_the_final_select() {
    let (folder, run) = (folder(&FILES), "run --data . --updates u.csv");
    assert_eq!(folder.cq(&format!("{run} --view SUMS"), SCRIPT).rows(), "1,2 2,5");
    assert_eq!(folder.cq(&format!("{run} --view matched"), SCRIPT).rows(), "2 5");
    assert_eq!(folder.cq(run, &format!("{SCRIPT} SELECT a FROM s")).rows(), "1 2");
    assert_eq!(
        folder.cq(&format!("{run} --view B"), "A(x) = r(x,_,_). B(x) = s(x).").rows(),
        "1 2"
    );
    assert!(folder.cq("explain --view matched", SCRIPT).ok().contains("\nmatched("));
    folder.cq(run, SCRIPT).ends(1, &["sums, matched", "--view", "--output-dir"]);
    folder.cq("run --view other", SCRIPT).ends(1, &["there is no view other"]);
    assert_eq!(folder.cq(run, &format!("{SCRIPT} SELECT total FROM sums")).rows(), "2 5");
    assert_eq!(
        folder
            .cq(&format!("{run} --view B"), "A(x) = r(x,_,_). B(x) = A(x), x > 1. C(x) = s(x).")
            .rows(),
        "2"
    );
}

#[test]
fn stages_are_explained_and_cost_as_a_whole() {
    let (folder, top) = (
        folder(&FILES),
        format!(
            "{SCRIPT} SELECT s.a FROM s JOIN (SELECT a FROM sums ORDER BY total LIMIT 1) best USING (a)"
        ),
    );
    let words = folder.cq("explain --data .", &top).ok().to_owned();
    assert!(
        words.contains("\n  best: ")
            && words.contains("r: updates are not constant time: best keeps its rows in order"),
        "{words}"
    );
    assert!(folder.cq("explain --data . --format dot", &top).ok().contains("Stages"));
    assert!(folder.cq("explain --data . --format json", &top).ok().contains("\"name\": \"best\""));
    folder.cq("run --data . --require-constant", &top).ends(1, &["not constant time"]);
    assert_eq!(folder.cq("run --data . --require-constant --static r", &top).rows(), "");
    for workers in WORKERS {
        let run = format!("run --data . --updates u.csv --emit changes --workers {workers}");
        assert_eq!(folder.cq(&run, &top).ok(), "step,op,a\n2,+,1\n");
    }
}

#[test]
fn a_directory_gets_every_view() {
    for workers in WORKERS {
        let (folder, run) =
            (folder(&FILES), format!("run --data . --updates u.csv --workers {workers}"));
        folder.cq(&format!("{run} --output-dir out --emit changes"), SCRIPT).ok();
        assert_eq!(folder.read("out/sums.csv"), "step,op,a,total\n0,+,1,2\n1,+,2,5\n");
        assert_eq!(folder.read("out/matched.csv"), "step,op,b\n1,+,5\n2,+,2\n");
        folder.cq(&format!("{run} --output-dir out --emit count --format jsonl"), SCRIPT).ok();
        assert_eq!(folder.read("out/sums.jsonl"), "2\n");
        let escaping = format!("{SCRIPT} CREATE VIEW \"../x\" AS SELECT a FROM s");
        folder.cq(&format!("{run} --output-dir out"), &escaping).ends(1, &["cannot have a file"]);
    }
}

#[test]
fn a_view_of_the_schema_is_translated_only_if_it_is_wanted() {
    let schema = format!("{SCRIPT} CREATE VIEW hard AS SELECT a, NOW() FROM r;");
    let folder = folder(&[FILES[0], FILES[1], ("schema.sql", &schema)]);
    let run = "run --data . --schema schema.sql";
    assert_eq!(folder.cq(run, "SELECT a FROM s").rows(), "2");
    assert_eq!(folder.cq(&format!("{run} --view sums"), "SELECT a FROM s").rows(), "1,2");
    folder.cq(&format!("{run} --view hard"), "SELECT a FROM s").ends(1, &["schema.sql"]);
}

#[test]
fn a_large_table_keeps_its_rows_and_its_lines() {
    let rows: String =
        (0..60_000).map(|row| format!("{},{row},\"on two\nlines\"\n", row % 2)).collect();
    let (good, bad) = (format!("a,b,note\n{rows}"), format!("a,b,note\n{rows}1,x,y\n{rows}"));
    // An old row with a zero is whole only if the table is known to have it.
    let event =
        r#"{"op":"d","before":{"a":0,"b":50000,"note":"on two\nlines"},"source":{"table":"r"}}"#;
    let folder = folder(&[("r.csv", &good), ("bad.csv", &bad), ("u.jsonl", event)]);
    for workers in WORKERS {
        let run = format!("run --view sums --workers {workers}");
        let ran = folder.cq(&format!("{run} --table r=r.csv --updates u.jsonl"), SCRIPT);
        assert_eq!(ran.rows(), "0,899920000 1,900000000");
        folder.cq(&format!("{run} --table r=bad.csv"), SCRIPT).ends(1, &["bad.csv:120002: "]);
    }
}
