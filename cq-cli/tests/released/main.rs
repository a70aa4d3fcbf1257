//! These tests hold the interface of release 0.1.0 (commit 0c8463e), and are only ever added to.
//!
//! They use every subcommand, option, exit code, row format and JSON key of `cq`. Later releases
//! may add more of each, so they look for what is promised and never for the absence of the rest.
//! Sentences, pictures, the names of views and the order of rows are left open.

mod classify;
mod debezium;
mod exit_codes;
mod explain;
mod folder;
mod hardness;
mod output;
mod queries;
mod tables;
mod updates;
#[cfg(feature = "timely")]
mod workers;

use serde_json::Value;

/// In the class lin.
const LIN: &str = "Q(A,B,C) = R(A,D), S(A,B), T^s(B,C)";
/// In the class exp.
const EXP: &str = "Q(A,B) = R(A), S^s(A,B), T(B)";
/// Hard whatever the preprocessing, so no planner can make all its updates constant.
const HARD: &str = "Q(A,B) = R(A), S(A,B), T(B)";
const TRIANGLE: &str = "Q(A,B,C) = R^s(A,B), S^s(B,C), T^s(A,C)";
const SINGLES: &str = "Q(A) = R(A)";
const PAIRS: &str = "Q(A,B) = R(A,B)";

/// Checks that `found` has each key of `expected`, at any depth, with its value. A null must be
/// there too, and is not the same as a missing key.
#[track_caller]
fn assert_has(found: &Value, expected: Value) {
    assert!(has(found, &expected), "{found:#}\nlacks some of\n{expected:#}");
}

fn has(found: &Value, expected: &Value) -> bool {
    match expected {
        Value::Object(keys) => {
            keys.iter().all(|(key, value)| found.get(key).is_some_and(|found| has(found, value)))
        }
        _ => found == expected,
    }
}

#[track_caller]
fn items(array: &Value) -> &[Value] {
    array.as_array().unwrap_or_else(|| panic!("{array} is not an array"))
}

/// The items of an array whose order is left open.
#[track_caller]
fn sorted(array: &Value) -> Value {
    let mut items = items(array).to_vec();
    items.sort_by_key(Value::to_string);
    items.into()
}
