//! `cq explain`, and each key of its JSON.

use serde_json::{Value, json};

use crate::folder::{cq, folder};
use crate::{EXP, HARD, LIN, PAIRS, TRIANGLE, assert_has, has, items, sorted};

fn plan(options: &str, query: &str) -> Value {
    cq(&format!("explain --format json {options}"), query).json()
}

/// The plan for the paper's example of a transition system.
fn papers_plan(options: &str) -> Value {
    let files = folder(&[("S.csv", "A,B\na1,b1\na1,b2\n"), ("R.csv", "A\na1\n")]);
    files.cq(&format!("explain --format json --data . {options}"), EXP).json()
}

fn is_in_format(format: &str, text: &str) -> bool {
    let json = serde_json::from_str::<Value>(text).is_ok();
    let [dot, svg, html] = ["digraph", "<svg", "<html"].map(|mark| text.contains(mark));
    match format {
        "json" => json,
        "dot" => dot,
        "svg" => svg && !html,
        "html" => html,
        _ => !(text.is_empty() || json || dot || svg || html),
    }
}

#[test]
fn there_are_five_formats_and_text_is_the_default() {
    for format in ["text", "json", "dot", "svg", "html"] {
        assert!(is_in_format(format, cq(&format!("explain --format {format}"), LIN).ok()));
    }
    assert!(is_in_format("text", cq("explain", LIN).ok()));
}

#[test]
fn an_output_file_has_the_format_of_its_extension_unless_one_is_given() {
    let files = folder(&[]);
    for format in ["json", "dot", "svg", "html"] {
        assert_eq!(files.cq(&format!("explain --output plan.{format}"), LIN).ok(), "");
        assert!(is_in_format(format, &files.read(&format!("plan.{format}"))), "{format}");
    }
    files.cq("explain -o plan.dot --format json", LIN).ok();
    assert!(is_in_format("json", &files.read("plan.dot")));
}

#[test]
fn a_query_in_lin_gets_a_linear_view_tree_with_constant_updates() {
    let expected = json!({
        "query": "Q(A,B,C) = R^d(A,D), S^d(A,B), T^s(B,C)",
        "strategy": "viewtree",
        "exponent": "1",
        "constant_update": {"R": true, "S": true},
        "keys": [],
        "states": null,
        "blocks": null,
        "systems": [],
    });
    assert_has(&plan("--require-constant --memory-limit 512M", LIN), expected);
}

#[test]
fn an_exponent_is_a_fraction_in_text() {
    assert_has(&plan("", TRIANGLE), json!({"exponent": "3/2"}));
}

#[test]
fn each_dynamic_relation_has_a_cost_and_paths_to_the_root() {
    let found = plan("", LIN);
    let updates = items(&found["updates"]);
    let relations = updates.iter().map(|update| update["relation"].clone()).collect();
    assert_eq!(sorted(&relations), json!(["R", "S"]));
    for update in updates {
        assert_has(update, json!({"cost": "constant", "bound": null}));
        let paths = items(&update["paths"]);
        assert!(update["reason"].is_string() && !paths.is_empty());
        assert!(paths.iter().flat_map(items).all(Value::is_string));
    }
}

#[test]
fn a_maximum_costs_a_logarithm() {
    let found = plan("", "SELECT MAX(a) FROM r");
    assert_has(&found["updates"][0], json!({"relation": "r", "cost": "logarithmic"}));
    assert_has(&found, json!({"constant_update": {"r": false}}));
}

#[test]
fn a_hard_query_walks_and_says_why() {
    let found = plan("", HARD);
    let walk = items(&found["updates"]).iter().find(|update| update["cost"] == "walk").unwrap();
    assert_has(walk, json!({"bound": null}));
    assert_ne!(walk["reason"].as_str().unwrap(), "");
    assert_eq!(found["constant_update"][walk["relation"].as_str().unwrap()], false);
}

#[test]
fn static_rows_bound_a_walk() {
    let rows: String = (0..9).map(|n| format!("{},{}\n", n / 3, n % 3)).collect();
    let files = folder(&[("edges.csv", &format!("a,b\n{rows}"))]);
    let words = "explain --format json --strategy viewtree --table S=edges.csv";
    let found = files.cq(words, "Q(A) = S^s(A,B), T(B)").json();
    let update = &found["updates"][0];
    assert!(update["cost"] == "walk" && update["bound"].as_u64().unwrap() >= 3);
}

#[test]
fn keys_that_are_declared_or_found_make_a_star_constant_and_linear() {
    let dimension = "id,kind\n1,1\n2,1\n3,2\n";
    let files = folder(&[("Stores.csv", dimension), ("Items.csv", dimension)]);
    let star = "Q(r,k) = Sales(s,i,t), Stores(s,r), Items(i,k)";
    for keys in ["--data .", "--key Stores=1 --key Items=1"] {
        let words = format!("explain --format json --static Stores,Items {keys}");
        let found = files.cq(&words, star).json();
        assert_has(&found, json!({"exponent": "1", "constant_update": {"Sales": true}}));
        let keys = items(&found["keys"]);
        assert!(!keys.is_empty() && keys.iter().all(Value::is_string));
    }
}

#[test]
fn a_schema_says_which_tables_are_static() {
    let files = folder(&[("s.sql", "CREATE TABLE S (a INT, b INT) WITH (static = true)")]);
    let found = files.cq("explain --format json --schema s.sql", "Q(B) = R(B), S(A,B)").json();
    assert_eq!(found["constant_update"], json!({"R": true}));
}

#[test]
fn a_given_order_is_used() {
    for order in ["A(B)", "B(A)"] {
        assert_has(&plan(&format!("--order {order}"), PAIRS), json!({"order": order}));
    }
}

#[test]
fn each_stored_view_has_a_parent_a_step_and_an_exponent() {
    let found = plan("", LIN);
    let views = items(&found["views"]);
    assert!(views.iter().any(|view| has(view, &json!({"parent": null}))));
    for view in views {
        let (parent, step) = (view.get("parent").unwrap(), view.get("step").unwrap());
        assert!(parent.is_null() || parent.as_u64().unwrap() < views.len() as u64);
        assert!(step.is_null() || ["probe", "scan", "join"].contains(&step.as_str().unwrap()));
        assert!(view["name"].is_string() && view["exponent"].is_string());
        assert!(view["dynamic"].is_boolean() && view["enumerated"].is_boolean());
        assert!(items(&view["atoms"]).iter().all(Value::is_string));
    }
}

#[test]
fn the_strategy_is_the_one_asked_for() {
    for strategy in ["viewtree", "expo"] {
        assert_has(&papers_plan(&format!("--strategy {strategy}")), json!({"strategy": strategy}));
    }
    assert_has(&plan("--strategy auto", LIN), json!({"strategy": "viewtree"}));
}

#[test]
fn transition_systems_have_sizes_and_constant_updates() {
    let expected = json!({
        "states": 8, "blocks": 1, "order": null, "constant_update": {"R": true, "T": true},
    });
    assert_has(&papers_plan("--strategy expo --max-states 8"), expected);
}

#[test]
fn a_small_system_is_listed_with_each_states_facts_and_result() {
    let system = &papers_plan("--strategy expo")["systems"][0];
    let states = items(&system["states"]);
    assert_has(system, json!({"block": 0}));
    assert_eq!(sorted(&system["facts"]), json!(["R(a1)", "T(b1)", "T(b2)"]));
    assert_eq!(states.len(), 8);

    let initial = &states[system["initial"].as_u64().unwrap() as usize];
    assert_has(initial, json!({"facts": ["R(a1)"], "result": []}));
    let full = states.iter().find(|state| items(&state["facts"]).len() == 3).unwrap();
    assert_eq!(sorted(&full["result"]), json!(["(a1,b1)", "(a1,b2)"]));
}

#[test]
#[cfg(feature = "timely")]
fn sharding_names_the_variable_and_sorts_the_atoms_in_two() {
    let expected = json!({
        "variable": "A", "partitioned": ["R^d(A,D)", "S^d(A,B)"], "copied": ["T^s(B,C)"],
    });
    assert_has(&plan("--workers 2", LIN)["sharding"], expected);
}
