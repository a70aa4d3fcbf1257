//! `cq classify`, and each key of its JSON.

use serde_json::{Value, json};

use crate::folder::{cq, folder};
use crate::{EXP, HARD, LIN, TRIANGLE, assert_has, has, items, sorted};

const POLY: &str = "Q(A,C,D) = R(A,D), S^s(A,B), T^s(B,C), U(D)";
const Q4: &str = "Q(A,B,C) = R(A,B), S(A,C), T^s(B,C)";
const Q5: &str = "Q(B,C) = R(A,B), S(A,C), T^s(B,C)";
const TO_THE_HEAD: &str = "Q(A) = S(A,B), T(B)";

fn verdict(query: &str) -> Value {
    cq("classify --json", query).json()
}

#[test]
fn without_json_the_verdict_is_in_words() {
    assert!(cq("classify", EXP).ok().contains("exp"));
}

#[test]
fn a_file_of_queries_gets_a_row_or_a_line_for_each() {
    let files = folder(&[("two.cq", "First(A) = R(A).\nSecond(A,B) = R(A), S^s(A,B), T(B).\n")]);
    let lines = files.cq("classify --json", "two.cq").json_lines();
    let table = files.cq("classify", "two.cq");
    assert_eq!(lines.len(), 2);
    for (line, (name, class)) in lines.iter().zip([("First", "lin"), ("Second", "exp")]) {
        assert_has(line, json!({"name": name, "class": class}));
        assert!(table.ok().lines().any(|row| row.contains(name) && row.contains(class)));
    }
}

#[test]
fn the_query_is_given_back_as_a_rule() {
    let expected = json!({"name": "Late", "query": "Late(A) = R^d(A,B), S^s(B)"});
    assert_has(&verdict("Late(A) :- R(A,B), S^s(B)."), expected);
}

#[test]
fn each_query_gets_its_class_width_and_outlook() {
    for (query, expected) in [
        (LIN, json!({"class": "lin", "width": "1", "width_exact": true, "outlook": null})),
        (POLY, json!({"class": "poly", "width": "2", "width_exact": true, "outlook": null})),
        (EXP, json!({"class": "exp", "width": null, "outlook": null})),
        (Q4, json!({"class": "outside", "width": null, "outlook": "tractable"})),
        (Q5, json!({"class": "outside", "width": null, "outlook": "open"})),
        (HARD, json!({"class": "outside", "width": null, "outlook": "intractable"})),
    ] {
        assert_has(&verdict(query), expected);
    }
}

#[test]
fn five_properties_are_booleans() {
    let keys = ["well_behaved", "acyclic", "free_connex", "hierarchical", "q_hierarchical"];
    for (query, expected) in [
        ("Q(A) = R(A,B), S(A)", [true, true, true, true, true]),
        (TO_THE_HEAD, [false, true, true, true, false]),
        (POLY, [true, true, false, false, false]),
        (TRIANGLE, [true, false, false, false, false]),
    ] {
        let found = verdict(query);
        assert_eq!(keys.map(|key| found[key].as_bool()), expected.map(Some), "{query}");
    }
}

#[test]
fn a_key_that_does_not_apply_is_null() {
    let easy = json!({
        "freeze_class": null, "redundant": null, "unsafe_path": null, "cyclic_core": null,
        "free_path": null, "hierarchy_violation": null, "reduced_violation": null,
        "uncovered_variable": null,
    });
    assert_has(&verdict("Q(A) = R(A,B), S(A)"), easy);
    let cyclic = json!({
        "join_tree": null, "free_connex_tree": null, "width_order": null, "width_covers": null,
    });
    assert_has(&verdict(Q4), cyclic);
}

#[test]
fn freezing_a_listed_set_leads_to_the_listed_class() {
    let advice = json!({"freeze": [["R"], ["T"]], "freeze_class": "lin", "freeze_complete": true});
    assert_has(&verdict(EXP), advice);
    assert_has(&cq("classify --json --static R", EXP).json(), json!({"class": "lin"}));
    assert_has(&verdict(Q5), json!({"freeze": [["R", "S"]], "freeze_class": "poly"}));
    assert_has(&cq("classify --json --static R,S", Q5).json(), json!({"class": "poly"}));
    assert_has(&verdict(LIN), json!({"freeze": []}));
}

#[test]
fn redundant_atoms_come_with_the_better_class() {
    let expected = json!({"redundant": {"atoms": [1], "class": "lin"}});
    assert_has(&verdict("Q(A) = E(A,B), E(C,B)"), expected);
}

#[test]
fn each_lower_bound_has_a_statement_and_a_conjecture() {
    for (query, conjecture) in
        [(EXP, "oumv"), (TO_THE_HEAD, "omv"), (POLY, "bmm"), (TRIANGLE, "hyperclique")]
    {
        let found = verdict(query);
        let bounds = items(&found["lower_bounds"]);
        assert!(bounds.iter().any(|bound| bound["conjecture"] == conjecture), "{query}");
        assert!(bounds.iter().all(|bound| bound["statement"].is_string()));
    }
    assert_has(&verdict("Q() = R(A), S^s(A,B), R(B)"), json!({"lower_bounds": []}));
}

#[test]
fn an_unsafe_path_leads_from_an_atom_to_another_or_to_the_head() {
    let between = json!({"from": 0, "to": 2, "variables": ["A", "B"]});
    assert_has(&verdict(EXP)["unsafe_path"], between);
    let to_head = json!({"from": 1, "to": null, "variables": ["B", "A"]});
    assert_has(&verdict(TO_THE_HEAD)["unsafe_path"], to_head);
}

#[test]
fn join_trees_give_each_atoms_parent() {
    let found = verdict("Q(A) = R(A,B), S(B,C)");
    assert!([json!([null, 0]), json!([1, null])].contains(&found["join_tree"]));
    assert_has(&found, json!({"free_connex_tree": [null, 0]}));
}

#[test]
fn a_cyclic_core_leaves_out_the_ears() {
    let core = &verdict(&format!("{TRIANGLE}, U(C,D)"))["cyclic_core"];
    assert_eq!(sorted(&core["atoms"]), json!([0, 1, 2]));
    assert_eq!(sorted(&core["variables"]), json!(["A", "B", "C"]));
}

#[test]
fn a_free_path_goes_through_bound_variables() {
    let either_way = [json!(["A", "B", "C"]), json!(["C", "B", "A"])];
    assert!(either_way.contains(&verdict(POLY)["free_path"]));
}

#[test]
fn a_violation_has_a_kind_and_two_variables() {
    for (query, kind) in [(HARD, "overlap"), (TO_THE_HEAD, "bound_above_free")] {
        let found = verdict(query);
        for violation in [&found["hierarchy_violation"], &found["reduced_violation"]] {
            assert_eq!(violation["kind"], kind);
            assert_eq!(sorted(&violation["variables"]), json!(["A", "B"]));
        }
    }
}

#[test]
fn an_uncovered_variable_is_in_no_static_atom() {
    assert_has(&verdict(Q4), json!({"uncovered_variable": "A"}));
}

#[test]
fn the_width_comes_with_an_order_and_a_cover_for_each_variable() {
    let found = verdict("Q(A) = R(A,B)");
    let covers = items(&found["width_covers"]);
    assert_has(&found, json!({"width_order": "A(B)"}));
    assert_eq!(covers.len(), 2);
    for (variable, dep) in [("A", json!([])), ("B", json!(["A"]))] {
        let cover = json!({"value": "1", "exact": true, "weights": [[0, "1"]]});
        let expected = json!({"variable": variable, "dep": dep, "cover": cover});
        assert!(covers.iter().any(|found| has(found, &expected)), "{covers:?}");
    }
    assert!(covers.iter().all(|found| found["cover"]["dual"].is_array()));
}

#[test]
fn the_static_cover_has_weights_on_atoms_and_dual_weights_on_variables() {
    let cover = &verdict(&format!("{TRIANGLE}, U(A), V(B)"))["static_cover"];
    assert_has(cover, json!({"value": "3/2", "exact": true}));
    assert_eq!(sorted(&cover["weights"]), json!([[0, "1/2"], [1, "1/2"], [2, "1/2"]]));
    assert_eq!(sorted(&cover["dual"]), json!([["A", "1/2"], ["B", "1/2"], ["C", "1/2"]]));
}

#[test]
fn sql_takes_its_columns_from_a_schema_or_from_files() {
    let files = folder(&[
        ("r.csv", "a,b\n"),
        ("s.csv", "b,c\n"),
        ("schema.sql", "CREATE TABLE r (a INT, b INT); CREATE TABLE s (b INT, c INT);"),
    ]);
    for source in ["--schema schema.sql", "--data .", "--table r=r.csv --table s=s.csv"] {
        let ran = files.cq(&format!("classify --json {source}"), "SELECT * FROM r NATURAL JOIN s");
        assert_has(&ran.json(), json!({"class": "lin"}));
    }
}
