//! The subcommands as a whole, and what each exit code means.

use std::io::{BufRead, BufReader};

use crate::folder::{cq, folder};
use crate::{EXP, HARD, PAIRS, SINGLES};

#[test]
fn help_lists_the_subcommands_and_each_has_its_own() {
    for flag in ["--help", "-h", "help"] {
        let help = cq(flag, "");
        for subcommand in ["classify", "explain", "run", "hardness", "completions"] {
            assert!(help.ok().contains(subcommand));
        }
    }
    for subcommand in ["classify", "explain", "run", "hardness"] {
        assert!(cq(&format!("{subcommand} --help"), "").ok().contains("--static"));
    }
}

#[test]
fn the_version_is_printed() {
    for flag in ["--version", "-V"] {
        assert!(cq(flag, "").ok().contains(env!("CARGO_PKG_VERSION")));
    }
}

#[test]
fn five_shells_have_completions() {
    for shell in ["bash", "zsh", "fish", "elvish", "powershell"] {
        assert!(cq("completions", shell).ok().contains("classify"), "{shell}");
    }
}

#[test]
fn zero_is_done_whatever_the_verdict() {
    for subcommand in ["classify", "explain", "run"] {
        assert_eq!(cq(subcommand, HARD).code, 0);
    }
}

#[test]
fn zero_is_also_for_a_reader_that_closed_the_pipe() {
    let rows: String = (0..100).map(|row| format!("{row}\n")).collect();
    let files = folder(&[("R.facts", &rows)]);
    let mut running = files.start("run --data .", "Q(A,B,C) = R(A), R(B), R(C)");
    let header = BufReader::new(running.0.stdout.take().unwrap()).lines().next();
    assert_eq!(header.unwrap().unwrap(), "A,B,C");
    assert_eq!(running.finish().code, 0);
}

#[test]
fn one_is_for_a_bad_query() {
    for subcommand in ["classify", "explain", "run", "hardness"] {
        for query in ["Q(A) = R(A", "Q(Z) = R(A)", "absent.cq", "SELECT CURRENT_DATE FROM r"] {
            let ran = cq(subcommand, query);
            ran.assert_fails(1, &[]);
            assert_eq!(ran.out, "");
        }
    }
}

#[test]
fn one_is_for_bad_data() {
    let files = folder(&[("R.csv", "a,b\n1,x\n")]);
    files.cq("run --data .", "Q(A) = R(A,B), B > 0").assert_fails(1, &["R.csv"]);
    files.cq("run --data .", SINGLES).assert_fails(1, &["R.csv"]);
    files.cq("run --table R=absent.csv", PAIRS).assert_fails(1, &["absent.csv"]);
}

#[test]
fn one_is_for_a_walk_when_constant_updates_are_required() {
    for subcommand in ["explain", "run"] {
        cq(&format!("{subcommand} --require-constant"), HARD).assert_fails(1, &[]);
    }
}

#[test]
fn two_is_for_bad_arguments() {
    cq("no-such-subcommand", "").assert_fails(2, &[]);
    cq("run", "").assert_fails(2, &[]);
    for options in [
        "--no-such-option",
        "--emit no-such-choice",
        "--batch 0",
        "--workers 0",
        "--memory-limit plenty",
        "--header --no-header",
    ] {
        cq(&format!("run {options}"), SINGLES).assert_fails(2, &[]);
    }
}

#[test]
fn three_is_for_the_memory_limit() {
    let rows: String = (0..200_000).map(|row| format!("{row}\n")).collect();
    let files = folder(&[("R.facts", &rows)]);
    files.cq("run --data . --memory-limit 64K", SINGLES).assert_fails(3, &[]);
    assert_eq!(files.cq("run --data . --memory-limit 1G --emit count", SINGLES).ok(), "200000\n");
}

#[test]
fn three_is_for_too_many_states() {
    let files = folder(&[("S.csv", "a,b\n1,1\n1,2\n")]);
    for subcommand in ["explain", "run"] {
        let words = format!("{subcommand} --data . --strategy expo --max-states 4");
        files.cq(&words, EXP).assert_fails(3, &[]);
    }
}

#[test]
fn three_is_for_a_row_that_is_too_long() {
    let files = folder(&[("R.csv", &format!("a\n{}\n", "x".repeat(5000)))]);
    files.cq("run --data . --max-row-size 4K", SINGLES).assert_fails(3, &[]);
    assert_eq!(files.cq("run --data . --max-row-size 1M --emit count", SINGLES).ok(), "1\n");
}

#[test]
fn three_is_for_a_query_or_a_matrix_far_past_its_limit() {
    let files = folder(&[("wide.cq", &format!("Q() = R(A){}", ", R(A)".repeat(50_000)))]);
    files.cq("classify", "wide.cq").assert_fails(3, &[]);
    files.cq("hardness --size 1000000", EXP).assert_fails(3, &[]);
}
