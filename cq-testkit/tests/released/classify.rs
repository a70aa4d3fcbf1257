//! `cq-classify`: verdicts, their evidence, and their serialised form.

use std::fmt::{Debug, Display};
use std::hash::Hash;

use cq_classify::{
    AtomId, Class, Conjecture, CyclicCore, Freeze, HierarchyViolation, JoinTree, LowerBound,
    Outlook, Redundancy, RelationId, UnsafePath, VarId, Verdict, classify, freeze, redundancy,
};
use serde::Serialize;
use serde_json::{json, to_value};

use crate::{EXP, HARD, LIN, POLY, TRIANGLE, assert_is, atom, rule, var};

reexports!(cq_classify from cq_syntax: AtomId, Error, Mark, Query, RelationId, VarId);
reexports!(cq_classify from cq_hypergraph: CyclicCore, HierarchyViolation, JoinTree, UnsafePath);
implements!([Class, Outlook, LowerBound, Conjecture]: Copy + Debug + Display + Eq + Hash);
implements!([Class, Outlook, LowerBound, Conjecture]: Serialize + Send + Sync);
implements!([Class]: Ord);
implements!([Verdict, Freeze, Redundancy]: Clone + Debug + Eq + Serialize + Send + Sync);
implements!([CyclicCore, HierarchyViolation, JoinTree, UnsafePath]: Serialize);
implements!([AtomId, RelationId, VarId]: Serialize);

const Q4: &str = "Q(A,B,C) = R(A,B), S(A,C), T^s(B,C)";
const Q5: &str = "Q(B,C) = R(A,B), S(A,C), T^s(B,C)";
const Q6: &str = "Q(A,B) = R(A), S(A,B), T(B,C), U^s(C)";
const REDUNDANT: &str = "Q(A) = E(A,B), E(C,B)";

fn verdict(text: &str) -> Verdict {
    classify(&rule(text))
}

#[test]
fn the_four_classes_go_from_smallest_to_largest() {
    let classes: [Class; 4] = [LIN, POLY, EXP, HARD].map(|text| verdict(text).class);
    assert_eq!(classes, [Class::Lin, Class::Poly, Class::Exp, Class::Outside]);
    assert!(classes.is_sorted());
    for class in classes {
        let name = match class {
            Class::Lin => "lin",
            Class::Poly => "poly",
            Class::Exp => "exp",
            Class::Outside => "outside",
        };
        assert_eq!((class.to_string(), to_value(class).unwrap()), (name.into(), json!(name)));
    }
}

#[test]
fn only_a_query_outside_the_classes_has_an_outlook() {
    assert_is::<Option<Outlook>>(verdict(EXP).outlook, None);
    let outlooks = [Q4, Q5, Q6].map(|text| verdict(text).outlook.unwrap());
    assert_eq!(outlooks, [Outlook::Tractable, Outlook::Open, Outlook::Intractable]);
    for outlook in outlooks {
        let name = match outlook {
            Outlook::Tractable => "tractable",
            Outlook::Open => "open",
            Outlook::Intractable => "intractable",
        };
        assert_eq!((outlook.to_string(), to_value(outlook).unwrap()), (name.into(), json!(name)));
    }
}

#[test]
fn a_verdict_answers_five_questions() {
    for (text, answers) in [
        ("Q(A) = R(A,B), S(A)", [true, true, true, true, true]),
        ("Q(A) = S(A,B), T(B)", [false, true, true, true, false]),
        (POLY, [true, true, false, false, false]),
        (TRIANGLE, [true, false, false, false, false]),
    ] {
        let found = verdict(text);
        assert_is::<[bool; 5]>(
            [
                found.is_well_behaved(),
                found.is_acyclic(),
                found.is_free_connex(),
                found.is_hierarchical(),
                found.is_q_hierarchical(),
            ],
            answers,
        );
    }
}

#[test]
fn an_easy_query_has_its_trees_and_nothing_against_it() {
    let easy = verdict("Q(A) = R(A,B), S(A)");
    let trees: (Result<JoinTree, CyclicCore>, Option<JoinTree>) =
        (easy.join_tree, easy.free_connex_tree);
    assert!(trees.0.is_ok() && trees.1.is_some());
    assert_is::<Option<UnsafePath>>(easy.unsafe_path, None);
    assert_is::<Option<Vec<VarId>>>(easy.free_path, None);
    assert_is::<Option<HierarchyViolation>>(easy.hierarchy_violation, None);
    assert_is::<Option<HierarchyViolation>>(easy.reduced_violation, None);
    assert_is::<Option<VarId>>(easy.uncovered_variable, None);
    assert_is::<Vec<LowerBound>>(easy.lower_bounds, Vec::new());
}

#[test]
fn a_harder_query_has_the_evidence_against_it() {
    assert_eq!(verdict(EXP).unsafe_path.unwrap().variables.len(), 2);
    assert_eq!(verdict(POLY).free_path.unwrap()[1], var(&rule(POLY), "B"));
    assert_eq!(verdict(TRIANGLE).join_tree.unwrap_err().atoms.len(), 3);
    assert_eq!(verdict(Q4).uncovered_variable, Some(var(&rule(Q4), "A")));
    assert!(matches!(verdict(EXP).hierarchy_violation, Some(HierarchyViolation::Overlap(..))));
    assert!(matches!(verdict(Q6).reduced_violation, Some(HierarchyViolation::Overlap(..))));
}

#[test]
fn each_lower_bound_rests_on_a_conjecture() {
    for (text, bound, conjecture) in [
        (EXP, LowerBound::NotBodySafe, Conjecture::OuMv),
        ("Q(A) = S^s(A,B), T(B)", LowerBound::NotHeadSafe, Conjecture::OMv),
        (POLY, LowerBound::NotFreeConnex, Conjecture::Bmm),
        (TRIANGLE, LowerBound::Cyclic, Conjecture::Hyperclique),
        (Q6, LowerBound::NotQHierarchical, Conjecture::OMv),
    ] {
        assert!(verdict(text).lower_bounds.contains(&bound), "{text}");
        assert_is::<Conjecture>(bound.conjecture(), conjecture);
        assert!(!bound.to_string().is_empty() && !conjecture.to_string().is_empty());
    }
}

#[test]
fn no_lower_bound_is_claimed_if_a_relation_repeats() {
    assert_eq!(verdict("Q() = R(A), S^s(A,B), R(B)").lower_bounds, []);
}

#[test]
fn the_sets_to_freeze_come_smallest_first_and_then_by_name() {
    let found: Freeze = freeze(&rule("Q(A,B) = T(A), S^s(A,B), R(B)"));
    let [t, r] = [0, 2].map(RelationId::new);
    assert_is::<Vec<Vec<RelationId>>>(found.sets, vec![vec![r], vec![t]]);
    assert_is::<(Class, bool)>((found.class, found.complete), (Class::Lin, true));

    let uneven = freeze(&rule("Q(A,B) = P(A), R(A), S^s(A,B), T(B)"));
    assert_eq!(uneven.sets.iter().map(Vec::len).collect::<Vec<_>>(), [1, 2]);
    assert!(freeze(&rule(LIN)).sets.is_empty());
}

#[test]
fn redundant_atoms_are_reported_if_dropping_them_helps() {
    let found: Redundancy = redundancy(&rule(REDUNDANT)).unwrap();
    assert_is::<(Vec<AtomId>, Class)>((found.atoms, found.class), (vec![atom(1)], Class::Lin));
    assert_is::<Option<Redundancy>>(redundancy(&rule("Q(A) = E(A,B), E(B,C)")), None);
}

#[test]
fn a_verdict_serialises_by_its_fields_with_ids_as_positions() {
    let found = to_value(verdict("Q(A) = S(A,B), T(B)")).unwrap();
    for (pointer, expected) in [
        ("/class", json!("outside")),
        ("/outlook", json!("intractable")),
        ("/unsafe_path/from", json!(1)),
        ("/unsafe_path/to", json!(null)),
        ("/unsafe_path/variables", json!([1, 0])),
        ("/free_path", json!(null)),
        ("/hierarchy_violation/bound_above_free/bound", json!(1)),
        ("/reduced_violation/bound_above_free/free", json!(0)),
    ] {
        assert_eq!(found.pointer(pointer), Some(&expected), "{pointer}");
    }
    assert!(found["join_tree"]["Ok"]["parents"].is_array());
    assert!(found["free_connex_tree"]["parents"].is_array());
    assert!(found["uncovered_variable"].is_u64() && found["lower_bounds"].is_array());

    let cyclic = to_value(verdict(TRIANGLE)).unwrap();
    let core = &cyclic["join_tree"]["Err"];
    assert!(core["atoms"].is_array() && core["variables"].is_array());
    assert!(cyclic["hierarchy_violation"]["overlap"].is_array());
}

#[test]
fn advice_serialises_by_its_fields() {
    let sets = to_value(freeze(&rule(EXP))).unwrap();
    assert_eq!(sets["sets"], json!([[0], [2]]));
    assert_eq!([&sets["class"], &sets["complete"]], [&json!("lin"), &json!(true)]);
    let dropped = to_value(redundancy(&rule(REDUNDANT))).unwrap();
    assert_eq!([&dropped["atoms"], &dropped["class"]], [&json!([1]), &json!("lin")]);
}

#[test]
fn bounds_and_conjectures_serialise_by_name() {
    for (bound, name, conjecture) in [
        (LowerBound::NotBodySafe, "not_body_safe", "oumv"),
        (LowerBound::NotHeadSafe, "not_head_safe", "omv"),
        (LowerBound::NotFreeConnex, "not_free_connex", "bmm"),
        (LowerBound::Cyclic, "cyclic", "hyperclique"),
        (LowerBound::NotQHierarchical, "not_q_hierarchical", "omv"),
    ] {
        assert_eq!(to_value((bound, bound.conjecture())).unwrap(), json!([name, conjecture]));
    }
}
