//! Past a limit the refusal is clear, and has exit code 3.

use crate::*;

fn table(rows: usize, row: impl Fn(usize) -> String) -> String {
    (0..rows).fold("a,b\n".to_owned(), |text, number| text + &row(number) + "\n")
}

/// Two tables whose join has 2 * 10^10 rows.
fn two_wide_fans() -> Folder {
    let left = table(200_000, |n| format!("{},{}", n / 2, n % 2));
    let right = table(200_000, |n| format!("{},{}", n % 2, n / 2));
    folder(&[("R.csv", &left), ("S.csv", &right)])
}

#[test]
fn a_view_of_ten_billion_rows_is_named() {
    let files = two_wide_fans();
    let refused = files.cq("run --data . --memory-limit 64M", "Q(A,C) = R^s(A,B), S^s(B,C)");
    refused.ends(
        3,
        &[
            "the static view V1(A,C)",
            "64 MiB",
            "put the variables that it joins on in the result",
            "--memory-limit",
        ],
    );
    let counted =
        files.cq("run --data . --memory-limit 256M --emit count", "Q(A,B,C) = R^s(A,B), S^s(B,C)");
    assert_eq!(counted.ok(), "20000000000\n");
}

#[test]
fn under_a_low_limit_the_view_is_named_before_the_process_is_stopped() {
    two_wide_fans()
        .cq("run --data . --memory-limit 16M", "Q(A,C) = R^s(A,B), S^s(B,C)")
        .ends(3, &["the static view", "16 MiB"]);
}

#[test]
fn rows_that_are_being_sorted_count_against_the_process() {
    let sorted = "SELECT r.a, r.b, s.b FROM R r JOIN S s ON r.b = s.a ORDER BY 1, 3";
    two_wide_fans()
        .cq("run --data . --memory-limit 64M", sorted)
        .ends(3, &["the process has grown", "--memory-limit"]);
}

#[test]
fn updates_that_outgrow_the_memory_are_refused_with_their_line() {
    let updates: String = (0..100_000).map(|row| format!("+,R,{row}\n")).collect();
    folder(&[("u.csv", &updates)])
        .cq("run --updates u.csv --memory-limit 1M", "Q(A) = R(A)")
        .ends(3, &["u.csv:", "--memory-limit"]);
}

#[test]
fn too_many_states_are_refused_before_any_is_built() {
    let files = folder(&[("S.csv", &table(99, |n| format!("0,{n}")))]);
    let refused =
        files.cq("run --data . --updates - --strategy expo", "Q(A,B) = R(A), S^s(A,B), T(B)");
    refused.ends(3, &["100 facts", "--strategy viewtree", "--max-states"]);
}

#[test]
fn huge_queries_and_rows_are_refused() {
    let files = folder(&[
        ("wide.cq", &format!("Q() = {}R(A)", "R(A), ".repeat(100_000))),
        ("deep.sql", &format!("SELECT {}1{} FROM r", "(".repeat(5000), ")".repeat(5000))),
        ("long.sql", &format!("SELECT a{} FROM r", "+a".repeat(5000))),
        ("R.csv", &format!("a\n{}\n", "x".repeat(5000))),
    ]);
    for query in ["wide.cq", "deep.sql", "long.sql"] {
        files.cq("classify", query).ends(3, &[query, "limit"]);
    }
    files
        .cq("run --data . --max-row-size 4K", "Q(A) = R(A)")
        .ends(3, &["R.csv:2", "--max-row-size"]);
}
