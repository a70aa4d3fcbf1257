//! `cq-hypergraph`: the structure of a query, with witnesses.

use std::fmt::Debug;
use std::hash::Hash;

use cq_hypergraph::{
    CyclicCore, Edge, HierarchyViolation, Hypergraph, JoinTree, StaticPart, UnsafePath, VarSet,
};
use cq_syntax::{AtomId, Query, VarId};

use crate::{EXP, HARD, LIN, POLY, TRIANGLE, assert_is, atom, rule, sorted, var, vars};

implements!([Hypergraph]: Clone + Debug + Send + Sync);
implements!([CyclicCore, Edge, JoinTree, StaticPart, UnsafePath]: Clone + Debug + Eq + Send + Sync);
implements!([HierarchyViolation]: Copy + Debug + Eq + Send + Sync);
implements!([VarSet]: Clone + Debug + Default + Ord + Hash + Send + Sync);
implements!([VarSet]: From<VarId> + FromIterator<VarId> + FromIterator<&'static VarSet>);

fn graph_of(text: &str) -> (Query, Hypergraph) {
    let query = rule(text);
    let graph = Hypergraph::new(&query);
    (query, graph)
}

fn set(indices: &[usize]) -> VarSet {
    indices.iter().copied().map(VarId::new).collect()
}

fn atoms(graph: &Hypergraph) -> Vec<usize> {
    graph.edges().iter().map(|edge| edge.atom.index()).collect()
}

#[test]
fn a_set_lists_its_variables_once_in_increasing_order() {
    let mut variables = VarSet::default();
    assert_is::<bool>(variables.is_empty(), true);
    for index in [200, 3, 200] {
        variables.insert(VarId::new(index));
    }
    assert_is::<usize>(variables.len(), 2);
    assert_is::<bool>(variables.contains(VarId::new(200)), true);
    assert!(!variables.contains(VarId::new(4)) && !variables.is_empty());
    assert_is::<Vec<VarId>>(variables.iter().collect(), vec![VarId::new(3), VarId::new(200)]);
}

#[test]
fn sets_combine_and_compare() {
    let (left, right) = (set(&[0, 1]), set(&[1, 200]));
    assert_is::<VarSet>(&left | &right, set(&[0, 1, 200]));
    assert_is::<VarSet>(&left & &right, VarSet::from(VarId::new(1)));
    assert_is::<VarSet>(&left - &right, set(&[0]));
    assert_is::<[bool; 2]>([set(&[1]).is_subset(&left), right.is_subset(&left)], [true, false]);
    assert_is::<[bool; 2]>([left.intersects(&right), left.intersects(&set(&[2]))], [true, false]);

    let mut union = left.clone();
    union |= &right;
    assert_eq!(union, set(&[0, 1, 200]));
    assert_eq!(VarSet::from_iter([&left, &right]), union);
}

#[test]
fn there_is_an_edge_for_each_atom_and_no_trace_of_constants() {
    let (query, graph) = graph_of("Q(A) = R(A,7), S^s(A,B), B > 1");
    let edges: &[Edge] = graph.edges();
    let parts = edges.iter().map(|edge| (edge.atom, edge.variables.clone(), edge.dynamic));
    assert_is::<Vec<(AtomId, VarSet, bool)>>(
        parts.collect(),
        vec![(atom(0), vars(&query, "A"), true), (atom(1), vars(&query, "AB"), false)],
    );
    assert_is::<&VarSet>(graph.variables(), &vars(&query, "AB"));
    assert_is::<&VarSet>(graph.free(), &vars(&query, "A"));
    assert_is::<Vec<&Edge>>(graph.edges_with(var(&query, "B")).collect(), vec![&edges[1]]);
}

#[test]
fn neighbours_and_components_follow_shared_atoms() {
    let (query, graph) = graph_of(LIN);
    assert_is::<VarSet>(graph.neighbours(&vars(&query, "A")), vars(&query, "BD"));
    let components: Vec<VarSet> = graph.components(&vars(&query, "BCD"));
    assert_eq!(sorted(components), sorted([vars(&query, "BC"), vars(&query, "D")]));
}

#[test]
fn sub_queries_keep_the_places_of_their_atoms() {
    let (query, graph) = graph_of(LIN);
    let picked: Hypergraph = graph.sub_query(|edge: &Edge| edge.atom == atom(1));
    assert_eq!((atoms(&picked), picked.free()), (vec![1], &vars(&query, "AB")));
    assert_eq!(atoms(&graph.static_sub_query()), [2]);
    assert_eq!(atoms(&graph.dynamic_sub_query()), [0, 1]);
    let reduced: Hypergraph = graph.reduced_dynamic_sub_query();
    assert_eq!((atoms(&reduced), reduced.variables()), (vec![0, 1], &vars(&query, "AD")));
}

#[test]
fn a_join_tree_lists_children_first() {
    let tree: Result<JoinTree, CyclicCore> = graph_of(LIN).1.join_tree();
    let parents: Vec<(AtomId, Option<AtomId>)> = tree.unwrap().parents;
    assert_eq!(sorted(parents.iter().map(|(child, _)| *child)), [0, 1, 2].map(atom));
    for (at, (_, parent)) in parents.iter().enumerate() {
        let later = &parents[at + 1..];
        assert!(parent.is_none_or(|parent| later.iter().any(|(other, _)| *other == parent)));
    }
}

#[test]
fn a_cyclic_query_has_a_core_without_its_ears() {
    let (query, graph) = graph_of(&format!("{TRIANGLE}, U(C,D)"));
    let core: CyclicCore = graph.join_tree().unwrap_err();
    assert_is::<Vec<AtomId>>(sorted(core.atoms), [0, 1, 2].map(atom).to_vec());
    assert_is::<Vec<VarId>>(sorted(core.variables), vars(&query, "ABC").iter().collect());
}

#[test]
fn an_acyclic_query_has_a_free_connex_tree_or_a_free_path() {
    let (_, connex) = graph_of(LIN);
    let tree: Option<JoinTree> = connex.free_connex_tree();
    assert_eq!((tree.unwrap().parents.len(), connex.free_path()), (3, None));

    let (query, graph) = graph_of(POLY);
    let path: Vec<VarId> = graph.free_path().unwrap();
    let [a, b, c] = ["A", "B", "C"].map(|name| var(&query, name));
    assert!(path == [a, b, c] || path == [c, b, a]);
    assert_eq!(graph.free_connex_tree(), None);
}

#[test]
fn an_unsafe_path_leads_to_another_atom_or_to_the_head() {
    let (query, graph) = graph_of("Q(A) = S^s(A,B), T(B)");
    let path: UnsafePath = graph.shortest_unsafe_path().unwrap();
    assert_is::<(AtomId, Option<AtomId>)>((path.from, path.to), (atom(1), None));
    assert_is::<Vec<VarId>>(path.variables, vec![var(&query, "B"), var(&query, "A")]);

    let between = graph_of(EXP).1.shortest_unsafe_path().unwrap();
    assert_eq!(sorted([between.from, between.to.unwrap()]), [atom(0), atom(2)]);
    assert_is::<Option<UnsafePath>>(graph_of(LIN).1.shortest_unsafe_path(), None);
}

#[test]
fn unsafe_pairs_are_all_that_such_paths_connect() {
    let (_, graph) = graph_of("Q(A) = R(A), S^s(A,B), T(B)");
    assert_is::<Vec<(AtomId, Option<AtomId>)>>(
        sorted(graph.unsafe_pairs()),
        vec![(atom(0), Some(atom(2))), (atom(2), None)],
    );
}

#[test]
fn a_hierarchy_is_broken_in_one_of_two_ways() {
    let judge = |text: &str| {
        let violation: Option<HierarchyViolation> = graph_of(text).1.hierarchy_violation();
        violation.map(|violation| match violation {
            HierarchyViolation::Overlap(a, b) => ("overlap", sorted([a, b])),
            HierarchyViolation::BoundAboveFree { bound, free } => ("above", vec![bound, free]),
        })
    };
    let [a, b] = [0, 1].map(VarId::new);
    assert_eq!(judge(HARD), Some(("overlap", vec![a, b])));
    assert_eq!(judge("Q(A) = S(A,B), T(B)"), Some(("above", vec![b, a])));
    assert_eq!(judge("Q(B) = S(A,B), T(B)"), None);
}

#[test]
fn static_parts_hang_on_the_variables_of_dynamic_atoms() {
    let (query, graph) = graph_of("Q(A) = R(A), S^s(A,B), T^s(B,C), U^s(A)");
    let parts: Vec<StaticPart> = graph.static_parts();
    let parts = parts.into_iter().map(|part| {
        let atoms: Vec<AtomId> = part.atoms;
        (sorted(atoms), part.own, part.intersection)
    });
    assert_is::<Vec<(Vec<AtomId>, VarSet, VarSet)>>(
        sorted(parts),
        vec![
            (vec![atom(1), atom(2)], vars(&query, "BC"), vars(&query, "A")),
            (vec![atom(3)], VarSet::default(), vars(&query, "A")),
        ],
    );
}
