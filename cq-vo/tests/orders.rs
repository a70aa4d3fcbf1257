//! Widths, orders, rewritings and plans, against the paper and against brute force.

use cq_classify::{Class, classify};
use cq_syntax::{AtomId, VarId};
use cq_testkit::{APPENDIX, Rng, Shape, cases, random_query, seeded};
use cq_vo::*;
use cq_vo::{Demands, Plan};
use proptest::prelude::*;

const Q2: &str = "Q(A,C,D) = R^d(A,D), S^s(A,B), T^s(B,C), U^d(D)";

fn plan(query: &Query) -> Plan {
    Plan::new(query, &Demands::default(), &())
}

fn set(query: &Query, names: &str) -> VarSet {
    names.chars().map(|name| query.find_variable(&name.to_string()).unwrap()).collect()
}

fn constant(plan: &Plan) -> Vec<&str> {
    plan.order
        .query()
        .relations()
        .filter(|(id, r)| r.is_dynamic() && plan.is_constant(*id))
        .map(|(_, r)| r.name())
        .collect()
}

/// Every variable order, by trying every choice of parents.
fn all_orders(query: &Query) -> Vec<VariableOrder> {
    let n = query.variables().len();
    let name = |v: usize| query.variable_name(VarId::new(v));
    (0..(n + 1).pow(n as u32))
        .filter_map(|code| {
            let parent = |v: usize| (code / (n + 1).pow(v as u32) % (n + 1)).checked_sub(1);
            let depth =
                |v: usize| std::iter::successors(Some(v), |&v| parent(v)).take(n + 1).count();
            let mut variables: Vec<usize> = (0..n).collect();
            variables.sort_by_key(|&v| depth(v));
            VariableOrder::from_parents(
                query,
                variables.iter().map(|&v| (name(v), parent(v).map(name))),
            )
            .ok()
        })
        .collect()
}

#[test]
fn reference_cases() {
    for (query, case) in cases() {
        let width = preprocessing_width(&query);
        assert_eq!(
            width.as_ref().map(|width| width.value.to_string()).as_deref(),
            case["width"].as_str(),
            "{query}"
        );
        if let Some(width) = width {
            assert!(
                width.exact
                    && width.order.is_well_structured()
                    && width.order.width() == width.value
            );
            assert_eq!(plan(&query).exponent().to_string(), case["exponent"], "{query}");
            assert_eq!(plan(&query).order.rewrite().violations(), [], "{query}");
        }
    }
}

#[test]
fn the_papers_figures() {
    let query: Query = "Q(A,B) = R^d(A,B), S^d(A,C), Y^s(A,D), Z^s(C,D)".parse().unwrap();
    let order = create_vo(&query).unwrap();
    assert_eq!(order.to_string(), "A(B, C(D))");
    let deps: Vec<VarSet> = query.variables().map(|v| order.dep(v)).collect();
    assert_eq!(deps, ["", "A", "A", "AC"].map(|names| set(&query, names)));
    let atom = |index| ViewTree::Atom(AtomId::new(index));
    let project = |names, view| ViewTree::Projection(set(&query, names), Box::new(view));
    let v_d = project("AC", ViewTree::Join(vec![atom(2), atom(3)]));
    assert_eq!(
        order.rewrite().trees(),
        [ViewTree::Join(vec![
            project("A", atom(0)),
            project("A", ViewTree::Join(vec![atom(1), v_d]))
        ])]
    );

    let order = create_vo(&APPENDIX.parse().unwrap()).unwrap();
    assert_eq!(order.to_string(), "A(B(D(P(N))), C(E, F(J(L, K), G)))");
    assert_eq!(order.rewrite().violations(), []);
}

#[test]
fn the_three_rewritings_of_q2() {
    use Property::*;
    let query: Query = Q2.parse().unwrap();
    let [r, s, t, u] = [0, 1, 2, 3].map(|index| move || ViewTree::Atom(AtomId::new(index)));
    let join = |a, b| ViewTree::Join(vec![a, b]);
    let project = |names, view| ViewTree::Projection(set(&query, names), Box::new(view));
    let violations = |trees| Rewriting::new(&query, trees).unwrap().violations();
    let judge =
        |trees| violations(trees).iter().map(|violation| violation.property).collect::<Vec<_>>();

    assert_eq!(judge(vec![join(u(), join(r(), join(s(), t())))]), [Update, Update, Enumeration]);
    let second = || vec![join(u(), join(r(), project("AC", join(s(), t()))))];
    assert_eq!(judge(second()), [Update, Update]);
    assert_eq!(
        violations(second())[1].to_string(),
        "the update property fails: the dynamic view R^d(A,D) lacks its siblings' C"
    );
    assert_eq!(
        judge(vec![join(
            u(),
            project("D", join(r(), project("A", project("AC", join(s(), t())))))
        )]),
        []
    );

    assert!(judge(vec![u(), join(r(), join(s(), t()))]).contains(&Components));
    assert!(judge(vec![join(u(), join(r(), join(project("A", s()), t())))]).contains(&Projections));
    assert_eq!(
        judge(vec![join(u(), project("D", join(r(), project("A", join(s(), t())))))]),
        [Enumeration]
    );
    assert_eq!(Rewriting::new(&query, vec![u()]).unwrap_err(), Error::Leaves);
    let refusal = |last| Rewriting::new(&query, vec![r(), s(), t(), last]).unwrap_err();
    assert_eq!(refusal(ViewTree::Join(vec![u()])), Error::Join);
    assert_eq!(refusal(project("B", u())), Error::Projection("B".into()));
}

#[test]
fn supplied_orders_are_checked() {
    let query: Query = Q2.parse().unwrap();
    let parse = |text| VariableOrder::parse(&query, text);
    assert_eq!(parse("D(A(C, B))").unwrap_err(), Error::SplitAtom("T^s(B,C)".into()));
    assert_eq!(parse("D(A(C))").unwrap_err(), Error::NotOnce("B".into()));
    assert_eq!(parse("D(A(C(B(A))))").unwrap_err(), Error::NotOnce("A".into()));
    assert_eq!(parse("D(A(C(X)))").unwrap_err(), Error::UnknownVariable("X".into()));
    assert_eq!(parse("D(A(C(B))").unwrap_err(), Error::Syntax);
    let judged =
        |text| parse(text).map(|order| (order.is_canonical(), order.is_free_top())).unwrap();
    assert_eq!([judged("D(A(B(C)))"), judged("A(D, C(B))")], [(true, false), (false, true)]);
}

#[test]
fn keys_make_a_snowflake_constant() {
    let query: Query =
        "Q(n,k) = Sales(s,i), Stores^s(s,r), Regions^s(r,n), Items^s(i,k)".parse().unwrap();
    assert!(constant(&plan(&query)).is_empty() || plan(&query).exponent() > Fraction::ONE);
    struct FirstIsKey<'a>(&'a Query);
    impl cq_vo::Statistics for FirstIsKey<'_> {
        fn determined(&self, atom: cq_syntax::AtomId, known: &VarSet) -> VarSet {
            let variables: Vec<VarId> = self.0.atom(atom).variables().collect();
            if known.contains(variables[0]) { variables[1].into() } else { VarSet::default() }
        }
    }
    let closed = Plan::new(&query, &Demands::default(), &FirstIsKey(&query));
    assert_eq!((closed.exponent(), constant(&closed)), (Fraction::ONE, vec!["Sales"]));
}

#[test]
fn small_views_come_before_constant_relations() {
    for (query, exponent, expected) in [
        ("Q(A,B) = R(A), S(A,B), T(B)", "1", &["R", "S"][..]),
        ("Q(A,B,C) = R(A,B), S(B,C), T(A,C)", "3/2", &[]),
        ("Q(A,B,C,D) = R(A,B), S(B,C), T(C,D), U(C)", "1", &["S", "T", "U"]),
    ] {
        let plan = plan(&query.parse().unwrap());
        assert_eq!(
            (plan.exponent().to_string().as_str(), constant(&plan).as_slice()),
            (exponent, expected),
            "{query}"
        );
    }
}

#[test]
fn twelve_variables_are_exact_and_larger_queries_end() {
    let query = |rng: &mut Rng, variables: usize, atoms: usize| -> Query {
        let body: Vec<String> = (0..atoms)
            .map(|i| {
                let terms: Vec<String> =
                    (0..rng.usize(2..=4)).map(|_| format!("X{}", rng.usize(..variables))).collect();
                format!("R{i}^s({})", terms.join(","))
            })
            .collect();
        format!("Q() = {}", body.join(",")).parse().unwrap()
    };
    let mut rng = Rng::with_seed(12);
    for atoms in [8, 12, 16, 24, 40, 66] {
        assert!(preprocessing_width(&query(&mut rng, 12, atoms)).unwrap().exact, "{atoms} atoms");
    }
    let large = preprocessing_width(&query(&mut rng, 60, 100)).unwrap();
    assert!(!large.exact && large.order.is_well_structured());
}

#[test]
fn an_atom_hangs_under_its_lowest_variable() {
    let query: Query = "Q(A) = R(A,B), S(A), U()".parse().unwrap();
    let order = VariableOrder::parse(&query, "A(B)").unwrap();
    let under = |name| Vec::from_iter(order.atoms_under(query.find_variable(name)));
    assert_eq!(["B", "A", "none"].map(under), [0, 1, 2].map(|index| [AtomId::new(index)]));
}

#[test]
fn a_variable_in_no_atom_has_no_cover() {
    let query: Query = Q2.parse().unwrap();
    assert_eq!(edge_cover(&Hypergraph::new(&query).static_sub_query(), &set(&query, "D")), None);
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn width_is_the_least_over_all_orders(seed: u64) {
        let query = random_query(&mut Rng::with_seed(seed), Shape { atoms: 7, variables: 5, self_joins: false, selections: false });
        let mut orders = all_orders(&query);
        orders.retain(VariableOrder::is_well_structured);
        prop_assert_eq!(preprocessing_width(&query).map(|width| width.value), orders.iter().map(VariableOrder::width).min(), "{}", query);
        for order in orders.iter().take(20) {
            prop_assert_eq!(order.rewrite().violations(), []);
            prop_assert_eq!(VariableOrder::parse(&query, &order.to_string()).unwrap().to_string(), order.to_string());
        }
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn plans_keep_the_papers_promises(seed: u64) {
        let query = random_query(&mut Rng::with_seed(seed), Shape { atoms: 9, variables: 9, self_joins: true, selections: true });
        let (verdict, plan, width) = (classify(&query), plan(&query), preprocessing_width(&query));
        prop_assert_eq!(width.is_some(), verdict.is_well_behaved());
        prop_assert_eq!(plan.order.rewrite().violations().is_empty(), verdict.is_well_behaved());
        prop_assert!(plan.order.is_free_top());
        prop_assert_eq!(plan.exponent() == Fraction::ONE, verdict.is_free_connex(), "{}", query);
        if let Some(width) = width {
            prop_assert!(plan.exponent() <= width.value);
            prop_assert_eq!(width.value == Fraction::ONE, verdict.class == Class::Lin);
            prop_assert!(query.relations().all(|(id, relation)| !relation.is_dynamic() || plan.is_constant(id)));
        }
    }

    #[test]
    fn covers_come_with_a_proof(seed: u64) {
        let graph = Hypergraph::new(&random_query(&mut Rng::with_seed(seed), Shape { atoms: 14, variables: 9, self_joins: false, selections: false }));
        let cover = edge_cover(&graph, graph.variables()).unwrap();
        const WHOLE: i64 = 720_720;
        let units = |weight: Fraction| weight.numerator() * WHOLE / weight.denominator();
        for v in graph.variables().iter() {
            let over = cover.weights.iter().filter(|(atom, _)| graph.edges()[atom.index()].variables.contains(v));
            prop_assert!(over.map(|(_, w)| units(*w)).sum::<i64>() >= WHOLE);
        }
        for edge in graph.edges() {
            prop_assert!(cover.dual.iter().filter(|(v, _)| edge.variables.contains(*v)).map(|(_, w)| units(*w)).sum::<i64>() <= WHOLE);
        }
        prop_assert_eq!(cover.weights.iter().map(|(_, w)| units(*w)).sum::<i64>(), units(cover.value));
        prop_assert_eq!(cover.dual.iter().map(|(_, w)| units(*w)).sum::<i64>(), units(cover.value));
    }
}
