//! The keys in the JSON of `cq classify` and `cq explain`.

use serde_json::{Value, json};

use crate::folder;

const LIN: &str = "Q(A,B,C) = R(A,D), S(A,B), T^s(B,C)";
const POLY: &str = "Q(A,C,D) = R(A,D), S^s(A,B), T^s(B,C), U(D)";
const EXP: &str = "Q(A,B) = R(A), S^s(A,B), T(B)";
const HARD: &str = "Q(A,B) = R(A), S(A,B), T(B)";
const TO_THE_HEAD: &str = "Q(A) = S(A,B), T(B)";
const TRIANGLE: &str = "Q(A,B,C) = R^s(A,B), S^s(B,C), T^s(A,C)";

fn verdict(query: &str) -> Value {
    folder(&[]).cq("classify --json", query).json()
}

fn plan(options: &str, query: &str) -> Value {
    let files = folder(&[("S.csv", "A,B\na1,b1\na1,b2\n")]);
    files.cq(&format!("explain --format json {options}"), query).json()
}

/// Whether each expected key is there with its value, at any depth. A missing key is not null.
fn has(found: &Value, expected: &Value) -> bool {
    match (found, expected) {
        (_, Value::Object(keys)) => {
            keys.iter().all(|(key, value)| found.get(key).is_some_and(|own| has(own, value)))
        }
        (Value::Array(found), Value::Array(expected)) => {
            found.len() == expected.len() && found.iter().zip(expected).all(|(a, b)| has(a, b))
        }
        _ => found == expected,
    }
}

#[track_caller]
fn assert_has(found: &Value, expected: Value) {
    assert!(has(found, &expected), "{found}\nlacks some of\n{expected}");
}

#[test]
fn a_key_of_a_verdict_that_does_not_apply_is_null() {
    let easy = json!({
        "name": "Late", "query": "Late(A) = R^d(A,B), S^s(A)", "hierarchical": true,
        "width_exact": true, "freeze_class": null, "redundant": null, "unsafe_path": null,
        "cyclic_core": null, "free_path": null, "hierarchy_violation": null,
        "reduced_violation": null, "uncovered_variable": null,
    });
    assert_has(&verdict("Late(A) :- R(A,B), S^s(A)."), easy);
    let cyclic = json!({
        "hierarchical": false, "uncovered_variable": "A", "join_tree": null,
        "free_connex_tree": null, "width_order": null, "width_covers": null,
    });
    assert_has(&verdict("Q(A,B,C) = R(A,B), S(A,C), T^s(B,C)"), cyclic);
}

#[test]
fn advice_comes_with_the_class_that_it_leads_to() {
    assert_has(&verdict(EXP), json!({"freeze_class": "lin", "freeze_complete": true}));
    assert_eq!(verdict("Q(B,C) = R(A,B), S(A,C), T^s(B,C)")["freeze_class"], "poly");
    assert_eq!(
        verdict("Q(A) = E(A,B), E(C,B)")["redundant"],
        json!({"atoms": [1], "class": "lin"})
    );
}

#[test]
fn each_lower_bound_has_a_statement_and_a_conjecture() {
    for (query, conjecture) in
        [(EXP, "oumv"), (TO_THE_HEAD, "omv"), (POLY, "bmm"), (TRIANGLE, "hyperclique")]
    {
        let bound = &verdict(query)["lower_bounds"][0];
        assert!(bound["conjecture"] == conjecture && bound["statement"].is_string(), "{bound}");
    }
    assert_eq!(verdict("Q() = R(A), S^s(A,B), R(B)")["lower_bounds"], json!([]));
}

#[test]
fn evidence_has_atoms_by_position_and_variables_by_name() {
    let above = json!({"kind": "bound_above_free", "variables": ["B", "A"]});
    let overlap = json!({"kind": "overlap", "variables": ["A", "B"]});
    let core = json!({"atoms": [0, 1, 2], "variables": ["A", "B", "C"]});
    for (query, expected) in [
        (TO_THE_HEAD, json!({"unsafe_path": {"from": 1, "to": null, "variables": ["B", "A"]}})),
        (TO_THE_HEAD, json!({"hierarchy_violation": above, "reduced_violation": above})),
        (HARD, json!({"hierarchy_violation": overlap, "reduced_violation": overlap})),
        (POLY, json!({"free_path": ["A", "B", "C"]})),
        (&format!("{TRIANGLE}, U(C,D)"), json!({"cyclic_core": core})),
    ] {
        assert_has(&verdict(query), expected);
    }
    let trees = verdict("Q(A) = R(A,B), S(B,C)");
    assert!([json!([null, 0]), json!([1, null])].contains(&trees["join_tree"]));
    assert_eq!(trees["free_connex_tree"], json!([null, 0]));
}

#[test]
fn a_cover_has_weights_on_atoms_and_dual_weights_on_variables() {
    let cover = json!({"value": "1", "exact": true, "weights": [[0, "1"]]});
    let covers = json!([
        {"variable": "A", "dep": [], "cover": cover},
        {"variable": "B", "dep": ["A"], "cover": cover},
    ]);
    assert_has(&verdict("Q(A) = R(A,B)"), json!({"width_order": "A(B)", "width_covers": covers}));
    let mut found = verdict(&format!("{TRIANGLE}, U(A), V(B)"))["static_cover"].take();
    found["weights"].as_array_mut().unwrap().sort_by_key(Value::to_string);
    let halves = json!({
        "value": "3/2", "exact": true,
        "weights": [[0, "1/2"], [1, "1/2"], [2, "1/2"]],
        "dual": [["A", "1/2"], ["B", "1/2"], ["C", "1/2"]],
    });
    assert_has(&found, halves);
}

#[test]
fn a_view_tree_has_its_updates_its_views_and_its_sharding() {
    let found = plan("--strategy auto --require-constant", LIN);
    let expected = json!({
        "query": "Q(A,B,C) = R^d(A,D), S^d(A,B), T^s(B,C)", "strategy": "viewtree", "keys": [],
        "updates": [
            {"relation": "R", "cost": "constant", "bound": null, "reason": ""},
            {"relation": "S", "cost": "constant", "bound": null, "reason": ""},
        ],
        "states": null, "blocks": null, "systems": [],
        "sharding": {"variable": "A", "partitioned": ["R^d(A,D)", "S^d(A,B)"], "copied": ["T^s(B,C)"]},
    });
    assert_has(&found, expected);
    assert!(found["updates"][0]["paths"][0][0].is_string());

    let views = found["views"].as_array().unwrap();
    assert!(views.iter().all(|view| view["name"].is_string()));
    for expected in [
        json!({"parent": null, "enumerated": true}),
        json!({"atoms": ["R^d(A,D)"], "dynamic": true, "step": "probe", "enumerated": false}),
        json!({"atoms": ["T^s(B,C)"], "dynamic": false, "step": null, "exponent": "1"}),
    ] {
        assert!(views.iter().any(|view| has(view, &expected)), "{expected}");
    }
    assert!(views[0]["parent"].as_u64().unwrap() < views.len() as u64);
}

#[test]
fn a_cost_that_is_not_constant_has_its_kind_and_its_bound() {
    let most = json!({"updates": [{"cost": "logarithmic"}], "constant_update": {"r": false}});
    assert_has(&plan("", "SELECT MAX(a) FROM r"), most);
    let files = folder(&[("S.csv", "a,b\n1,1\n1,2\n2,1\n2,2\n")]);
    for (options, bound) in [("", json!(null)), ("--data .", json!(2))] {
        let words = format!("explain --format json --strategy viewtree {options}");
        let found = files.cq(&words, "Q(A) = S^s(A,B), T(B)").json();
        assert_has(&found["updates"][0], json!({"cost": "walk", "bound": bound}));
        assert!(found["updates"][0]["reason"].as_str().unwrap().contains("rows of S"));
    }
}

#[test]
fn a_plan_follows_the_given_order_keys_and_schema() {
    for order in ["A(B)", "B(A)"] {
        assert_eq!(plan(&format!("--order {order}"), "Q(A,B) = R(A,B)")["order"], order);
    }
    assert!(plan("--key S=1", "Q(B) = R(A), S^s(A,B)")["keys"][0].is_string());
    let files = folder(&[("s.sql", "CREATE TABLE S (a INT, b INT) WITH (static = true)")]);
    let found = files.cq("explain --format json --schema s.sql", "Q(B) = R(B), S(A,B)").json();
    assert_eq!(found["constant_update"], json!({"R": true}));
}

#[test]
fn a_transition_system_has_its_sizes_and_its_facts() {
    let expected = json!({
        "strategy": "expo", "states": 8, "blocks": 1, "order": null,
        "constant_update": {"R": true, "T": true},
        "systems": [{"block": 0, "facts": ["R(a1)", "T(b2)", "T(b1)"]}],
    });
    assert_has(&plan("--data . --strategy expo --max-states 8", EXP), expected);
}
