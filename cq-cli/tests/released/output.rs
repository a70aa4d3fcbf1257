//! What `cq run` writes, and where.

use serde_json::json;

use crate::folder::{Folder, Ran, folder};
use crate::{PAIRS, SINGLES, assert_has};

const TYPED: &str = "CREATE TABLE r (n INT, d DECIMAL(9,2), ok BOOLEAN, day DATE, s TEXT);
                     SELECT * FROM r";

fn one_pair() -> Folder {
    folder(&[("R.csv", "a,b\n1,north\n")])
}

fn written(table: &str, options: &str, query: &str) -> Ran {
    folder(&[("R.csv", table)]).cq(&format!("run --data . {options}"), query)
}

#[test]
fn csv_is_the_default_on_a_pipe_and_quotes_what_it_must() {
    for options in ["", "--format csv"] {
        let ran = written("a;b\nx,y;\"say \"\"hi\"\"\"\n", options, PAIRS);
        assert_eq!(ran.ok(), "A,B\n\"x,y\",\"say \"\"hi\"\"\"\n");
    }
}

#[test]
fn in_json_a_cell_without_a_type_is_a_number_only_if_it_is_an_integer() {
    for format in ["jsonl", "ndjson"] {
        let options = format!("--format {format}");
        let ran = written("a,b,c,d\n7,1.50,007,\n", &options, "Q(A,B,C,D) = R(A,B,C,D)");
        assert_eq!(ran.json_lines(), [json!({"A": 7, "B": "1.50", "C": "007", "D": null})]);
    }
}

#[test]
fn declared_types_decide_how_cells_are_written() {
    let table = "n,d,ok,day,s\n7,1.5,true,2024-02-01,7\n";
    assert_eq!(written(table, "", TYPED).rows(), "7,1.50,true,2024-02-01,7");
    assert_eq!(
        written(table, "--format jsonl", TYPED).json_lines(),
        [json!({"n": 7, "d": 1.5, "ok": true, "day": "2024-02-01", "s": "7"})]
    );
}

#[test]
fn a_table_aligns_cells_under_their_names() {
    let ran = written("a,b\nZurich,north\n", "--format table", "Q(city,region) = R(city,region)");
    let offset = |word: &str| ran.ok().lines().find_map(|line| line.find(word)).unwrap();
    assert_eq!([offset("city"), offset("region")], [offset("Zurich"), offset("north")]);
}

#[test]
fn the_feed_in_json_has_a_step_and_an_op() {
    let ran = one_pair().cq("run --data . --emit changes --format jsonl", PAIRS);
    assert_has(&ran.json(), json!({"step": 0, "op": "+", "A": 1, "B": "north"}));
}

#[test]
fn a_count_is_one_number() {
    let ran = written("a\n1\n2\n3\n", "--emit count", "Q(A,B) = R(A), R(B)");
    assert_eq!(ran.ok(), "9\n");
}

#[test]
fn a_boolean_query_is_true_or_false() {
    assert_eq!(one_pair().cq("run --data .", "Q() = R(1,_)").ok(), "true\n");
    assert_eq!(one_pair().cq("run --data .", "Q() = R(2,_)").ok(), "false\n");
}

#[test]
fn the_feed_of_a_boolean_query_has_rows_without_cells() {
    let files = folder(&[("u.csv", "+,R,1\n+,R,2\n-,R,1\n-,R,2\n")]);
    let ran = files.cq("run --updates u.csv --emit changes", "Q() = R(A)");
    assert_eq!(ran.ok(), "step,op\n1,+\n4,-\n");
}

#[test]
fn safe_csv_disarms_formulas_and_leaves_numbers() {
    let table = "a,b\n=1+1,-5\n";
    assert_eq!(written(table, "", PAIRS).rows(), "=1+1,-5");
    assert_eq!(written(table, "--safe-csv", PAIRS).rows().replace('"', ""), "'=1+1,-5");
}

#[test]
fn an_output_file_has_the_format_of_its_extension_unless_one_is_given() {
    let files = one_pair();
    for options in ["--output out.csv", "-o out.jsonl", "--output forced.jsonl --format csv"] {
        assert_eq!(files.cq(&format!("run --data . {options}"), PAIRS).ok(), "");
    }
    assert_eq!([files.read("out.csv"), files.read("forced.jsonl")], ["A,B\n1,north\n"; 2]);
    let line: serde_json::Value = serde_json::from_str(&files.read("out.jsonl")).unwrap();
    assert_eq!(line, json!({"A": 1, "B": "north"}));
}

#[test]
fn a_run_that_fails_leaves_its_output_file_as_it_was() {
    let files = folder(&[("out.csv", "old"), ("u.csv", "+,R,1\n+,R,2,2\n")]);
    files.cq("run --updates u.csv --emit changes --output out.csv", SINGLES).assert_fails(1, &[]);
    assert_eq!(files.read("out.csv"), "old");
}

#[test]
fn statistics_go_to_standard_error() {
    let [quiet, counted] =
        ["", "--stats"].map(|option| one_pair().cq(&format!("run --data . {option}"), PAIRS));
    assert_eq!(counted.ok(), quiet.ok());
    assert!(counted.err.len() > quiet.err.len());
}
