//! `cq-vo`: covers, variable orders, widths and rewritings.

use std::fmt::{Debug, Display};
use std::hash::Hash;

use cq_syntax::{AtomId, VarId};
use cq_vo::{
    EdgeCover, Error, Fraction, Hypergraph, Property, Query, Rewriting, VarSet, VariableOrder,
    ViewTree, Violation, Width, create_vo, edge_cover, preprocessing_width,
};

use crate::{EXP, LIN, POLY, TRIANGLE, assert_is, atom, listed, rule, sorted, var, vars};

reexports!(cq_vo from cq_syntax: Query);
reexports!(cq_vo from cq_hypergraph: Hypergraph, VarSet);
implements!([EdgeCover, Error, ViewTree, Violation]: Clone + Debug + Eq + Send + Sync);
implements!([Rewriting, VariableOrder, Width]: Clone + Debug + Send + Sync);
implements!([Fraction]: Copy + Debug + Ord + Hash + Send + Sync);
implements!([Property]: Copy + Debug + Eq + Hash + Send + Sync);
implements!([Fraction, VariableOrder, Violation]: Display);
implements!([Error]: std::error::Error);

const PAIR: &str = "Q(A) = R(A,B), S^s(A,B)";

fn order(query: &str, text: &str) -> VariableOrder {
    VariableOrder::parse(&rule(query), text).unwrap()
}

fn leaf(index: usize) -> ViewTree {
    ViewTree::Atom(atom(index))
}

fn join(left: ViewTree, right: ViewTree) -> ViewTree {
    ViewTree::Join(vec![left, right])
}

fn project(query: &Query, letters: &str, view: ViewTree) -> ViewTree {
    ViewTree::Projection(vars(query, letters), Box::new(view))
}

#[test]
fn a_triangle_is_covered_by_three_halves_with_a_proof() {
    let graph = Hypergraph::new(&rule(TRIANGLE));
    let cover: EdgeCover = edge_cover(&graph, graph.variables()).unwrap();
    let (value, exact): (Fraction, bool) = (cover.value, cover.exact);
    assert!(exact && value > Fraction::ONE);
    assert_is::<(i64, i64)>((value.numerator(), value.denominator()), (3, 2));
    assert_eq!([value.to_string(), Fraction::ONE.to_string()], ["3/2", "1"]);

    let weights: Vec<(AtomId, Fraction)> = cover.weights;
    let dual: Vec<(VarId, Fraction)> = cover.dual;
    assert_eq!(listed(weights.iter().map(|(_, weight)| weight)), "1/2 1/2 1/2");
    assert_eq!(listed(dual.iter().map(|(_, weight)| weight)), "1/2 1/2 1/2");
}

#[test]
fn a_variable_in_no_atom_has_no_cover() {
    let query = rule(LIN);
    let fixed = Hypergraph::new(&query).static_sub_query();
    assert_is::<Option<EdgeCover>>(edge_cover(&fixed, &vars(&query, "A")), None);
}

#[test]
fn an_order_prints_what_it_reads() {
    let query = rule(POLY);
    let parents = [("D", None), ("A", Some("D")), ("C", Some("A")), ("B", Some("C"))];
    let orders: [Result<VariableOrder, Error>; 2] =
        [VariableOrder::parse(&query, "D(A(C(B)))"), VariableOrder::from_parents(&query, parents)];
    assert_eq!(orders.map(|order| order.unwrap().to_string()), ["D(A(C(B)))"; 2]);
}

#[test]
fn an_order_is_a_forest_with_atoms_under_their_lowest_variables() {
    let text = format!("{LIN}, U()");
    let (query, order) = (rule(&text), order(&text, "A(B(C), D)"));
    let [a, b, c, d] = ["A", "B", "C", "D"].map(|name| var(&query, name));
    assert_is::<&Query>(order.query(), &query);
    assert_is::<[bool; 2]>([order.is_free(a), order.is_free(d)], [true, false]);
    assert_is::<[Option<VarId>; 2]>([order.parent(a), order.parent(c)], [None, Some(b)]);
    assert_is::<Vec<VarId>>(order.children(None).collect(), vec![a]);
    assert_eq!(sorted(order.children(Some(a))), sorted([b, d]));
    assert_is::<Vec<AtomId>>(order.atoms_under(Some(b)).collect(), vec![atom(1)]);
    assert_eq!(order.atoms_under(None).collect::<Vec<_>>(), [atom(3)]);
    assert_is::<VarSet>(order.dep(c), vars(&query, "B"));
}

#[test]
fn a_well_structured_order_is_canonical_and_free_top() {
    for (query, text, expected) in [
        (LIN, "A(B(C), D)", [true, true, true]),
        (LIN, "B(A(D), C)", [false, true, false]),
        (PAIR, "B(A)", [true, false, false]),
    ] {
        let order = order(query, text);
        let found = [order.is_canonical(), order.is_free_top(), order.is_well_structured()];
        assert_is::<[bool; 3]>(found, expected);
    }
}

#[test]
fn an_orders_width_is_its_largest_cover() {
    let order = order(POLY, "D(A(C(B)))");
    let cover: EdgeCover = order.cover(var(order.query(), "B"));
    assert_eq!(cover.value.to_string(), "2");
    assert_is::<Fraction>(order.width(), cover.value);
}

#[test]
fn what_is_no_order_is_refused_with_the_reason() {
    let error = |text: &str| VariableOrder::parse(&rule(PAIR), text).unwrap_err();
    assert_eq!(error("A(B"), Error::Syntax);
    assert_eq!(error("A(B(Z))"), Error::UnknownVariable(String::from("Z")));
    assert_eq!(error("A"), Error::NotOnce(String::from("B")));
    assert_eq!(error("A(B(A))"), Error::NotOnce(String::from("A")));
    let Error::SplitAtom(split) = error("A, B") else { panic!("the atoms are split") };
    assert!(!String::is_empty(&split));
}

#[test]
fn a_well_behaved_query_has_a_width_and_an_order_that_attains_it() {
    for (text, expected) in [(LIN, "1"), (POLY, "2")] {
        let width: Width = preprocessing_width(&rule(text)).unwrap();
        let (value, exact, order): (Fraction, bool, VariableOrder) =
            (width.value, width.exact, width.order);
        assert_eq!(value.to_string(), expected);
        assert!(exact && order.is_well_structured() && order.width() == value);
    }
    assert!(preprocessing_width(&rule(EXP)).is_none());
}

#[test]
fn a_well_behaved_query_gets_an_order_whose_rewriting_is_safe() {
    for text in [LIN, POLY, TRIANGLE] {
        let order: VariableOrder = create_vo(&rule(text)).unwrap();
        let rewriting: Rewriting = order.rewrite();
        assert!(order.is_well_structured());
        assert_is::<Vec<Violation>>(rewriting.violations(), Vec::new());
    }
    assert!(create_vo(&rule(EXP)).is_none());
}

#[test]
fn a_view_is_an_atom_a_projection_or_a_join() {
    for view in [leaf(0), project(&rule(PAIR), "A", leaf(0)), join(leaf(0), leaf(1))] {
        let below: Vec<ViewTree> = match view.clone() {
            ViewTree::Atom(_) => Vec::new(),
            ViewTree::Projection(_, child) => vec![*child],
            ViewTree::Join(children) => children,
        };
        assert_is::<&[ViewTree]>(view.children(), &below);
    }
}

#[test]
fn a_rewriting_knows_the_variables_of_its_views_and_which_change() {
    let query = rule(PAIR);
    let tree = project(&query, "A", join(leaf(0), leaf(1)));
    let rewriting: Result<Rewriting, Error> = Rewriting::new(&query, vec![tree.clone()]);
    let rewriting = rewriting.unwrap();
    assert_is::<&[ViewTree]>(rewriting.trees(), std::slice::from_ref(&tree));
    assert_is::<VarSet>(rewriting.variables(&tree), vars(&query, "A"));
    assert_eq!(rewriting.variables(&tree.children()[0]), vars(&query, "AB"));
    let dynamic = [&tree, &leaf(1)].map(|view| rewriting.is_dynamic(view));
    assert_is::<[bool; 2]>(dynamic, [true, false]);
}

#[test]
fn what_is_no_rewriting_is_refused_with_the_reason() {
    let query = rule("Q(A) = R(A), S(A,B)");
    let error = |trees: Vec<ViewTree>| Rewriting::new(&query, trees).unwrap_err();
    assert_eq!(error(vec![leaf(0)]), Error::Leaves);
    assert_eq!(error(vec![ViewTree::Join(vec![leaf(0)]), leaf(1)]), Error::Join);
    let widened = project(&query, "B", leaf(0));
    assert_eq!(error(vec![widened, leaf(1)]), Error::Projection(String::from("B")));
}

#[test]
fn each_of_the_four_safety_properties_can_be_broken() {
    use Property::{Components, Enumeration, Projections, Update};
    let query = rule("Q(A) = R(A,B), S^s(A,B)");
    let narrow = |index: usize| project(&query, "A", leaf(index));
    for property in [Components, Projections, Update, Enumeration] {
        let trees = match property {
            Components => vec![leaf(0), leaf(1)],
            Projections => vec![join(narrow(0), narrow(1))],
            Update => vec![join(narrow(0), leaf(1))],
            Enumeration => vec![join(leaf(0), leaf(1))],
        };
        let violations = Rewriting::new(&query, trees).unwrap().violations();
        let found: &Violation = violations.iter().find(|found| found.property == property).unwrap();
        let variables: &VarSet = &found.variables;
        assert!(variables.contains(var(&query, "B")) && !found.to_string().is_empty());
    }
}
