//! Help, and the exit codes that the subcommands share.

use crate::folder;

const SUBCOMMANDS: [&str; 4] = ["classify", "explain", "run", "hardness"];
const RST: &str = "Q(A,B) = R(A), S^s(A,B), T(B)";

#[test]
fn there_is_help_a_version_and_a_completion_for_each_shell() {
    let files = folder(&[]);
    for subcommand in SUBCOMMANDS {
        assert!(files.cq("", "--help").ok().contains(subcommand));
        assert!(files.cq(subcommand, "--help").ok().contains("--static"));
    }
    assert!(files.cq("", "--version").ok().contains(env!("CARGO_PKG_VERSION")));
    for shell in ["zsh", "fish", "elvish", "powershell"] {
        assert!(files.cq("completions", shell).ok().contains("classify"), "{shell}");
    }
}

#[test]
fn a_bad_query_or_a_missing_table_exits_with_one() {
    let files = folder(&[]);
    for subcommand in SUBCOMMANDS {
        for query in ["Q(A) = R(A", "Q(Z) = R(A)", "absent.cq", "SELECT CURRENT_DATE FROM r"] {
            assert_eq!(files.cq(subcommand, query).ends(1, &["error"]).out, "");
        }
    }
    files.cq("run", "Q(A) = R(A)").ends(1, &["R has no file"]);
    files.cq("run --table R=absent.csv", "Q(A) = R(A)").ends(1, &["absent.csv"]);
}

#[test]
fn a_hard_query_exits_with_one_only_if_constant_updates_are_required() {
    let files = folder(&[("u.csv", "+,R,1\n")]);
    for words in ["explain", "run --updates u.csv"] {
        let run = |option| files.cq(&format!("{words} {option}"), "Q(A,B) = R(A), S(A,B), T(B)");
        run("").ok();
        run("--require-constant").ends(1, &["not constant time"]);
    }
}

#[test]
fn bad_arguments_exit_with_two() {
    let files = folder(&[]);
    files.cq("", "walk").ends(2, &["walk"]);
    files.cq("", "run").ends(2, &["QUERY"]);
    for options in
        ["--colour", "--emit all", "--workers 0", "--memory-limit plenty", "--header --no-header"]
    {
        let option = options.split(' ').next().unwrap();
        files.cq(&format!("run {options}"), RST).ends(2, &[option]);
    }
}

#[test]
fn too_many_states_or_too_large_a_matrix_exit_with_three() {
    let files = folder(&[("S.csv", "a,b\n1,1\n1,2\n")]);
    files.cq("explain --data . --strategy expo --max-states 4", RST).ends(3, &["--max-states"]);
    files.cq("hardness --size 1000000", RST).ends(3, &["error"]);
}
