//! Verdicts against the reference cases and against the definitions.

use std::collections::BTreeSet;

use cq_classify::*;
use cq_hypergraph::Hypergraph;
use cq_testkit::{APPENDIX, Shape, cases, random_query, seeded};
use proptest::prelude::*;
use serde_json::{json, to_value};

type Set = BTreeSet<VarId>;

const SHAPE: Shape = Shape { atoms: 7, variables: 6, self_joins: true, selections: false };

fn atoms(query: &Query) -> Vec<Set> {
    query.atoms().map(|(_, atom)| atom.variables().collect()).collect()
}

fn head(query: &Query) -> Set {
    query.head().iter().copied().collect()
}

fn adjacent(query: &Query, a: VarId, b: VarId) -> bool {
    atoms(query).iter().any(|atom| atom.contains(&a) && atom.contains(&b))
}

fn is_unsafe(query: &Query, path: &[VarId], from: AtomId, to: Option<AtomId>) -> bool {
    let (x, y) = (
        &atoms(query)[from.index()],
        to.map_or(head(query), |to| atoms(query)[to.index()].clone()),
    );
    [Some(from), to].iter().flatten().all(|&atom| query.relation_of(atom).is_dynamic())
        && x.contains(&path[0])
        && y.contains(path.last().unwrap())
        && path.windows(2).all(|pair| adjacent(query, pair[0], pair[1]))
        && !path.iter().any(|v| x.contains(v) && y.contains(v))
}

/// The length of a shortest unsafe path, by trying every path.
fn brute_force(query: &Query) -> Option<usize> {
    let ids: Vec<AtomId> = query.atoms().map(|(id, _)| id).collect();
    let mut paths: Vec<Vec<VarId>> = query.variables().map(|v| vec![v]).collect();
    while let Some(length) = paths.first().map(Vec::len) {
        let targets = || ids.iter().copied().map(Some).chain([None]);
        if paths.iter().any(|path| {
            ids.iter().any(|&from| targets().any(|to| is_unsafe(query, path, from, to)))
        }) {
            return Some(length);
        }
        paths = paths
            .iter()
            .flat_map(|path| {
                let next = query
                    .variables()
                    .filter(|v| !path.contains(v) && adjacent(query, path[length - 1], *v));
                next.map(|v| [&path[..], &[v]].concat())
            })
            .collect();
    }
    None
}

/// In a tree, a variable's nodes are connected exactly if they are one more than its edges.
fn check_tree(query: &Query, tree: &JoinTree, root: &Set) {
    let atoms = atoms(query);
    assert_eq!(tree.parents.len(), atoms.len());
    for (at, (atom, parent)) in tree.parents.iter().enumerate() {
        assert!(tree.parents[..=at].iter().all(|(earlier, _)| Some(*earlier) != *parent));
        assert!(tree.parents[..at].iter().all(|(earlier, _)| earlier != atom));
    }
    for v in query.variables() {
        let has =
            |atom: Option<AtomId>| atom.map_or(root, |atom| &atoms[atom.index()]).contains(&v);
        let edges =
            tree.parents.iter().filter(|(atom, parent)| has(Some(*atom)) && has(*parent)).count();
        assert_eq!(
            atoms.iter().chain([root]).filter(|atom| atom.contains(&v)).count(),
            edges + 1,
            "{query}"
        );
    }
}

fn check_core(query: &Query, core: &CyclicCore) {
    let kept: Set = core.variables.iter().copied().collect();
    let cut: Vec<Set> = atoms(query).iter().map(|atom| atom & &kept).collect();
    let left: Vec<&Set> = core.atoms.iter().map(|atom| &cut[atom.index()]).collect();
    assert!(left.len() >= 3);
    assert!(kept.iter().all(|v| left.iter().filter(|atom| atom.contains(v)).count() >= 2));
    assert!(left.iter().all(|a| left.iter().filter(|b| a.is_subset(b)).count() == 1));
    assert!(cut.iter().all(|a| left.iter().any(|b| a.is_subset(b))), "{query}");
}

fn violations(atoms: &[Set], head: &Set) -> Vec<HierarchyViolation> {
    let variables: Set = atoms.iter().flatten().copied().collect();
    let of =
        |v: VarId| (0..atoms.len()).filter(|&a| atoms[a].contains(&v)).collect::<BTreeSet<_>>();
    let pairs = variables.iter().flat_map(|&x| variables.iter().map(move |&y| (x, y)));
    pairs
        .filter_map(|(x, y)| match (of(x).is_subset(&of(y)), of(y).is_subset(&of(x))) {
            (false, false) if !of(x).is_disjoint(&of(y)) => Some(HierarchyViolation::Overlap(x, y)),
            (false, true) if head.contains(&y) && !head.contains(&x) => {
                Some(HierarchyViolation::BoundAboveFree { bound: x, free: y })
            }
            _ => None,
        })
        .collect()
}

#[test]
fn reference_cases() {
    for (query, case) in cases() {
        let verdict = classify(&query);
        let names = |set: &Vec<RelationId>| {
            set.iter().map(|&r| query.relation(r).name()).collect::<Vec<_>>()
        };
        let found = json!({
            "class": verdict.class.to_string(), "well_behaved": verdict.is_well_behaved(),
            "acyclic": verdict.is_acyclic(), "free_connex": verdict.is_free_connex(),
            "q_hierarchical": verdict.is_q_hierarchical(), "outlook": verdict.outlook.map(|o| o.to_string()),
            "freeze": freeze(&query).sets.iter().map(names).collect::<Vec<_>>(),
        });
        for (key, value) in found.as_object().unwrap() {
            assert_eq!(value, &case[key], "{key} of {query}");
        }
    }
}

#[test]
fn appendix_figure_has_its_four_static_parts() {
    let query: Query = APPENDIX.parse().unwrap();
    assert_eq!(classify(&query).class, Class::Poly);
    let parts = Hypergraph::new(&query).static_parts();
    let sets: Vec<String> = parts
        .iter()
        .map(|part| part.intersection.iter().map(|v| query.variable_name(v)).collect())
        .collect();
    assert_eq!(sets, ["BD", "F", "CF", "CE"]);
}

#[test]
fn lower_bounds_name_their_conjectures() {
    use Conjecture::*;
    for (query, expected) in [
        ("Q(A,B,C) = R(A,D), S(A,B), T^s(B,C)", &[][..]),
        ("Q() = R(A), S^s(A,B), T(B)", &[OuMv]),
        ("Q(A) = S^s(A,B), T(B)", &[OMv]),
        ("Q(A,C) = S^s(A,B), T^s(B,C)", &[Bmm]),
        ("Q() = R^s(A,B), S^s(B,C), T^s(A,C)", &[Hyperclique]),
        ("Q(A,B) = R(A), S(A,B), T(B,C), U^s(C)", &[OuMv, OMv]),
        ("Q() = R(A), S(A,B), R(B)", &[]),
    ] {
        let bounds = classify(&query.parse().unwrap()).lower_bounds;
        assert_eq!(
            bounds.iter().map(|bound| bound.conjecture()).collect::<Vec<_>>(),
            expected,
            "{query}"
        );
    }
}

#[test]
fn redundant_atoms_are_reported_only_if_they_help() {
    let found = |query: &str| {
        redundancy(&query.parse().unwrap())
            .map(|r| (r.atoms.iter().map(|a| a.index()).collect(), r.class))
    };
    assert_eq!(found("Q(A) = E(A,B), E(C,B)"), Some((vec![1], Class::Lin)));
    assert_eq!(found("Q(A) = E(x: A, y: B), E(y: B, x: C)"), Some((vec![1], Class::Lin)));
    assert_eq!(found("Q(A) = E(A,B), E(C,B), C > 3"), None);
    assert_eq!(found("Q(A) = E(A,B), E(B,C)"), None);
    assert_eq!(found("Q(A) = E(A,B), E(A,C)"), None);
}

#[test]
fn exponentially_many_freeze_sets_are_cut_short() {
    let body: Vec<String> =
        (0..30).map(|i| format!("R{i}(A{i}), S{i}^s(A{i},B{i}), T{i}(B{i})")).collect();
    let found = freeze(&format!("Q() = {}", body.join(",")).parse().unwrap());
    assert!(
        !found.complete && found.sets.len() == 4096 && found.sets.iter().all(|set| set.len() == 30)
    );
}

#[test]
fn freeze_sets_come_smallest_first_and_then_by_name() {
    let sets = |rule: &str| to_value(freeze(&rule.parse().unwrap()).sets).unwrap();
    assert_eq!(sets("Q(A,B) = T(A), S^s(A,B), R(B)"), json!([[2], [0]]));
    assert_eq!(sets("Q(A,B) = P(A), R(A), S^s(A,B), T(B)"), json!([[3], [0, 1]]));
}

#[test]
fn verdicts_and_advice_serialise_by_their_fields_with_ids_as_positions() {
    let [to_head, triangle, rst, redundant]: [Query; 4] = [
        "Q(A) = S(A,B), T(B)",
        "Q(A,B,C) = R^s(A,B), S^s(B,C), T^s(A,C)",
        "Q(A,B) = R(A), S^s(A,B), T(B)",
        "Q(A) = E(A,B), E(C,B)",
    ]
    .map(|rule| rule.parse().unwrap());
    let found = to_value(classify(&to_head)).unwrap();
    for (key, expected) in [
        ("class", json!("outside")),
        ("outlook", json!("intractable")),
        ("unsafe_path", json!({"from": 1, "to": null, "variables": [1, 0]})),
        ("free_path", json!(null)),
        ("hierarchy_violation", json!({"bound_above_free": {"bound": 1, "free": 0}})),
        ("reduced_violation", json!({"bound_above_free": {"bound": 1, "free": 0}})),
    ] {
        assert_eq!(found.get(key), Some(&expected), "{key}");
    }
    assert!(found["join_tree"]["Ok"]["parents"].is_array());
    assert!(found["free_connex_tree"]["parents"].is_array());
    assert!(found["uncovered_variable"].is_u64() && found["lower_bounds"].is_array());

    let cyclic = to_value(classify(&triangle)).unwrap();
    assert_eq!(cyclic["join_tree"]["Err"], json!({"atoms": [0, 1, 2], "variables": [0, 1, 2]}));
    assert!(cyclic["hierarchy_violation"]["overlap"].is_array());
    assert_eq!(json!(freeze(&rst)), json!({"sets": [[0], [2]], "class": "lin", "complete": true}));
    assert_eq!(json!(redundancy(&redundant)), json!({"atoms": [1], "class": "lin"}));
}

#[test]
fn classes_outlooks_and_bounds_serialise_by_name() {
    assert_eq!(json!([Class::Poly, Class::Exp]), json!(["poly", "exp"]));
    assert_eq!(json!([Outlook::Tractable, Outlook::Open]), json!(["tractable", "open"]));
    for (bound, name, conjecture) in [
        (LowerBound::NotBodySafe, "not_body_safe", "oumv"),
        (LowerBound::NotHeadSafe, "not_head_safe", "omv"),
        (LowerBound::NotFreeConnex, "not_free_connex", "bmm"),
        (LowerBound::Cyclic, "cyclic", "hyperclique"),
        (LowerBound::NotQHierarchical, "not_q_hierarchical", "omv"),
    ] {
        assert_eq!(json!((bound, bound.conjecture())), json!([name, conjecture]));
    }
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn evidence_stands_by_itself(seed: u64) {
        let query = random_query(&mut cq_testkit::Rng::with_seed(seed), SHAPE);
        let (verdict, head) = (classify(&query), head(&query));
        prop_assert_eq!(verdict.unsafe_path.as_ref().map(|path| path.variables.len()), brute_force(&query));
        if let Some(path) = &verdict.unsafe_path {
            prop_assert!(is_unsafe(&query, &path.variables, path.from, path.to));
        }
        match &verdict.join_tree {
            Ok(tree) => check_tree(&query, tree, &Set::new()),
            Err(core) => check_core(&query, core),
        }
        match (&verdict.free_connex_tree, verdict.free_path.as_deref()) {
            (Some(tree), None) => check_tree(&query, tree, &head),
            (None, Some(path @ [first, inner @ .., last])) => {
                prop_assert!(head.contains(first) && head.contains(last) && !adjacent(&query, *first, *last));
                prop_assert!(inner.iter().all(|v| !head.contains(v)));
                prop_assert!(path.windows(2).all(|pair| adjacent(&query, pair[0], pair[1])));
            }
            other => prop_assert!(other == (&None, None) && !verdict.is_acyclic()),
        }
        let all = violations(&atoms(&query), &head);
        prop_assert!(verdict.hierarchy_violation.map_or(all.is_empty(), |found| all.contains(&found)));
        prop_assert_eq!(verdict.is_hierarchical(), !all.iter().any(|v| matches!(v, HierarchyViolation::Overlap(..))));

        let fixed: Set = query.atoms().filter(|(id, _)| !query.relation_of(*id).is_dynamic()).flat_map(|(_, atom)| atom.variables()).collect();
        prop_assert_eq!(verdict.uncovered_variable.is_some_and(|v| !fixed.contains(&v)), verdict.class == Class::Outside);
        let reduced: Vec<Set> = atoms(&query).iter().map(|atom| atom - &fixed).collect();
        prop_assert!(verdict.reduced_violation.is_none_or(|found| violations(&reduced, &head).contains(&found)));
    }

    #[test]
    fn without_static_relations_well_behaved_is_q_hierarchical(seed: u64) {
        let mut query = random_query(&mut cq_testkit::Rng::with_seed(seed), SHAPE);
        if classify(&query).is_well_behaved() {
            prop_assert_eq!(Hypergraph::new(&query).dynamic_sub_query().hierarchy_violation(), None);
        }
        let count = query.relations().len();
(0..count).for_each(|r| query.set_mark(RelationId::new(r), Mark::Dynamic));
        prop_assert_eq!(classify(&query).is_well_behaved(), classify(&query).is_q_hierarchical());
    }

    #[test]
    fn freeze_equals_trying_every_subset(seed: u64) {
        let query = random_query(&mut cq_testkit::Rng::with_seed(seed), SHAPE);
        let class = |mask: u32| {
            let mut frozen = query.clone();
            query.relations().filter(|(r, _)| mask >> r.index() & 1 == 1).for_each(|(r, _)| frozen.set_mark(r, Mark::Static));
            classify(&frozen).class
        };
        let good: Vec<u32> = (0..1 << query.relations().len()).filter(|&mask| class(mask) <= Class::Poly).collect();
        let minimal: Vec<u32> = good.iter().copied().filter(|&a| a != 0 && good.iter().all(|&b| b == a || b & !a != 0)).collect();
        let found = freeze(&query);
        let mut masks: Vec<u32> = found.sets.iter().map(|set| set.iter().map(|r| 1 << r.index()).sum()).collect();
        masks.sort();
        prop_assert!(masks.iter().all(|&mask| class(mask) == found.class));
        prop_assert_eq!(masks, minimal);
    }
}

#[test]
fn keys_close_atoms_and_the_head() {
    let closed =
        |rule: &str, keys: &[Key]| close(&rule.parse().unwrap(), keys).map(|own| own.to_string());
    let chain = "Q(A) = R(A,B), S(B,C), T(to: D, from: C)";
    assert_eq!(
        closed(chain, &[Key::new("r", ["1"]), Key::new("S", ["1"]), Key::new("T", ["FROM"])])
            .unwrap(),
        "Q(A,B,C,D) = R^d(A,B,C,D), S^d(B,C,D), T^d(D,C)"
    );
    // A constant fixes its part of a key, and a key that the atom leaves out says nothing.
    assert_eq!(
        closed(
            "Q() = R(A), S(A,7,B), T(x: A, y: C)",
            &[Key::new("S", ["1", "2"]), Key::new("T", ["x", "z"])]
        )
        .unwrap(),
        "Q() = R^d(A,B), S^d(A,B), T^d(A,C,B)"
    );
    for key in [Key::new("U", ["1"]), Key::new("R", ["3"]), Key::new("R", ["name"])] {
        assert!(closed(chain, &[key]).is_err());
    }
}
