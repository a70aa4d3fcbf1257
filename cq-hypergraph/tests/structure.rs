//! Sets, edges and sub-queries. The witnesses are tested against the definitions in `cq-classify`.

use cq_hypergraph::{Hypergraph, VarSet};
use cq_syntax::{AtomId, Query, VarId};

const CHAIN: &str = "Q(A,B,C) = R(A,D), S(A,B), T^s(B,C)";

fn graph_of(rule: &str) -> (Query, Hypergraph) {
    let query = rule.parse().unwrap();
    let graph = Hypergraph::new(&query);
    (query, graph)
}

fn names(query: &Query, set: &VarSet) -> String {
    set.iter().map(|v| query.variable_name(v)).collect()
}

fn set(indices: &[usize]) -> VarSet {
    indices.iter().copied().map(VarId::new).collect()
}

fn sorted<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items = Vec::from_iter(items);
    items.sort();
    items
}

#[test]
fn sets_of_different_lengths_combine_and_compare() {
    let (left, right) = (set(&[0, 1]), set(&[200, 1, 200]));
    assert_eq!((right.len(), right.iter().collect()), (2, [1, 200].map(VarId::new).to_vec()));
    assert_eq!(&left | &right, set(&[0, 1, 200]));
    assert_eq!([&left & &right, &left - &right], [set(&[1]), set(&[0])]);
    assert_eq!(VarSet::from_iter([&left, &right]), &left | &right);
    assert!(set(&[1]).is_subset(&left) && !right.is_subset(&left));
    assert!(left.intersects(&right) && !left.intersects(&set(&[2])));
}

#[test]
fn there_is_an_edge_for_each_atom_and_no_trace_of_constants() {
    let (query, graph) = graph_of("Q(A) = R(A,7), S^s(A,B), B > 1");
    let edges = graph.edges().iter().map(|edge| (names(&query, &edge.variables), edge.dynamic));
    assert_eq!(Vec::from_iter(edges), [("A".into(), true), ("AB".into(), false)]);
    assert_eq!([graph.variables(), graph.free()].map(|set| names(&query, set)), ["AB", "A"]);
    assert!(graph.edges_with(query.find_variable("B").unwrap()).eq(&graph.edges()[1..]));
}

#[test]
fn neighbours_and_components_follow_shared_atoms() {
    let (query, graph) = graph_of(CHAIN);
    let a = VarSet::from(query.find_variable("A").unwrap());
    assert_eq!(names(&query, &graph.neighbours(&a)), "DB");
    let components = graph.components(&(graph.variables() - &a));
    assert_eq!(sorted(components.iter().map(|set| names(&query, set))), ["BC", "D"]);
}

#[test]
fn sub_queries_keep_the_places_of_their_atoms() {
    let (query, graph) = graph_of(CHAIN);
    for (part, atoms, variables, free) in [
        (graph.sub_query(|edge| edge.atom.index() == 1), &[1][..], "AB", "AB"),
        (graph.static_sub_query(), &[2], "BC", "BC"),
        (graph.dynamic_sub_query(), &[0, 1], "ADB", "AB"),
        (graph.reduced_dynamic_sub_query(), &[0, 1], "AD", "A"),
    ] {
        assert_eq!(Vec::from_iter(part.edges().iter().map(|edge| edge.atom.index())), atoms);
        assert_eq!(
            [part.variables(), part.free()].map(|set| names(&query, set)),
            [variables, free]
        );
    }
}

#[test]
fn unsafe_pairs_are_all_that_unsafe_paths_connect() {
    let (_, graph) = graph_of("Q(A) = R(A), S^s(A,B), T(B)");
    let [r, t] = [0, 2].map(AtomId::new);
    assert_eq!(sorted(graph.unsafe_pairs()), [(r, Some(t)), (t, None)]);
}

#[test]
fn static_parts_hang_on_the_variables_of_dynamic_atoms() {
    let (query, graph) = graph_of("Q(A) = R(A), S^s(A,B), T^s(B,C), U^s(A)");
    let parts = graph.static_parts().into_iter().map(|part| {
        let atoms = sorted(part.atoms.iter().map(|atom| atom.index()));
        format!("{atoms:?} {}/{}", names(&query, &part.own), names(&query, &part.intersection))
    });
    assert_eq!(sorted(parts), ["[1, 2] BC/A", "[3] /A"]);
}
