//! What a plan promises, and the options that steer it.

use cq_engine::{
    Batch, Cost, Error, Fraction, Plan, PlannedView, Strategy, TransitionSystem, UpdatePlan, Value,
    VariableOrder, ViewBuilder,
};

use super::{R, builder, changes, result, sql_builder};
use crate::{EXP, HARD, LIN, POLY, assert_is, listed, rule};

const STAR: &str = "Q(r,k) = Sales(s,i,t), Stores^s(s,r), Items^s(i,k)";

fn papers_system() -> ViewBuilder {
    builder(EXP).table("S", [["a1", "b1"], ["a1", "b2"]]).strategy(Strategy::Expo)
}

#[test]
fn strategies_print_as_the_command_spells_them() {
    assert_eq!(Strategy::default(), Strategy::Auto);
    let names = [Strategy::Auto, Strategy::ViewTree, Strategy::Expo].map(|one| one.to_string());
    assert_eq!(names, ["auto", "viewtree", "expo"]);
}

#[test]
fn a_query_in_lin_is_planned_without_tables_in_linear_time() {
    let plan: Result<Plan, Error> = builder(LIN).require_constant_updates().plan();
    let plan = plan.unwrap();
    assert_is::<bool>(plan.is_constant(), true);
    assert_is::<Strategy>(plan.strategy, Strategy::ViewTree);
    assert_is::<Fraction>(plan.exponent, Fraction::ONE);
    assert_is::<Vec<String>>(plan.keys, Vec::new());
    assert_is::<Vec<usize>>(plan.blocks, Vec::new());
    let order: Option<VariableOrder> = plan.order;
    assert!(order.unwrap().is_free_top());
}

#[test]
fn a_query_in_poly_has_constant_updates_within_its_width() {
    let plan = builder(POLY).plan().unwrap();
    assert!(plan.is_constant() && plan.exponent.numerator() <= 2 * plan.exponent.denominator());
}

#[test]
fn each_dynamic_relation_has_an_update_plan() {
    let updates: Vec<UpdatePlan> = builder(LIN).plan().unwrap().updates;
    assert_eq!(listed(updates.iter().map(|update| &update.relation)), "R S");
    for update in updates {
        let sentence = update.to_string();
        let (relation, paths): (String, Vec<Vec<String>>) = (update.relation, update.paths);
        assert!(sentence.contains(&relation) && !paths.is_empty());
        assert_is::<(Cost, String)>((update.cost, update.reason), (Cost::Constant, String::new()));
    }
}

#[test]
fn a_hard_query_walks_without_a_bound_and_says_why() {
    let plan = builder(HARD).plan().unwrap();
    let unbounded = Cost::Walk { bound: None::<u64> };
    let walk = plan.updates.iter().find(|update| update.cost == unbounded);
    assert!(!plan.is_constant() && !walk.unwrap().reason.is_empty());
}

#[test]
fn a_maximum_costs_a_logarithm() {
    let plan = sql_builder("CREATE TABLE r (a INT); SELECT MAX(a) FROM r").plan().unwrap();
    assert_eq!(plan.updates[0].cost, Cost::Logarithmic);
}

#[test]
fn stored_views_come_before_their_parents() {
    let views: Vec<PlannedView> = builder(LIN).plan().unwrap().views;
    let enumerated: Vec<bool> = views.iter().map(|view| view.enumerated).collect();
    assert!(enumerated.contains(&true));
    assert_is::<Option<usize>>(views.last().unwrap().parent, None);
    for (position, view) in views.into_iter().enumerate() {
        let (name, exponent, dynamic): (String, Fraction, bool) =
            (view.name, view.exponent, view.dynamic);
        let (step, atoms): (Option<&'static str>, Vec<(String, bool)>) = (view.step, view.atoms);
        assert!(!name.is_empty() && exponent <= Fraction::ONE);
        assert!(view.parent.is_none_or(|parent| parent > position));
        assert!(step.is_none_or(|step| dynamic && ["probe", "scan", "join"].contains(&step)));
        assert!(atoms.iter().all(|(_, changes)| dynamic || !changes));
    }
}

#[test]
fn keys_that_are_declared_or_found_make_a_star_constant_and_linear() {
    let dimension = || (0..9).map(|n| [n, n % 3]);
    let declared = builder(STAR).key("Stores", ["1"]).key("Items", [String::from("1")]);
    let found = builder(STAR).table("Stores", dimension()).table("Items", dimension());
    for plan in [declared, found].map(|builder| builder.plan().unwrap()) {
        assert!(plan.is_constant() && plan.exponent == Fraction::ONE && !plan.keys.is_empty());
    }
}

#[test]
fn a_view_runs_on_a_given_order() {
    let order = VariableOrder::parse(&rule("Q(A,B) = R(A,B)"), "B(A)").unwrap();
    let view = builder("Q(A,B) = R(A,B)").order(order).table("R", [[1, 2]]).build().unwrap();
    let plan: &Plan = view.plan();
    assert_eq!(plan.order.as_ref().unwrap().to_string(), "B(A)");
    assert_eq!(result(&view), "(1, 2)");
}

#[test]
fn every_strategy_gives_the_same_changes() {
    for strategy in [Strategy::Auto, Strategy::ViewTree, Strategy::Expo] {
        let mut view = papers_system().strategy(strategy).table("T", [["b1"]]).build().unwrap();
        let chosen = view.plan().strategy;
        assert!(chosen != Strategy::Auto && [chosen, Strategy::Auto].contains(&strategy));
        assert_eq!(changes(&mut view, Batch::new().insert(R, ["a1"])), "+(a1, b1)");
    }
}

#[test]
fn transition_systems_have_blocks_and_constant_updates() {
    let plan = papers_system().max_states(8_u64).plan().unwrap();
    assert!(plan.is_constant() && plan.order.is_none());
    assert_eq!(plan.blocks, [3]);
}

#[test]
fn a_state_has_the_facts_whose_bits_are_set() {
    let view = papers_system().table("R", [["a1"]]).build().unwrap();
    let system: TransitionSystem = view.transition_system(0_usize).unwrap();
    let facts: Vec<(String, Vec<Option<Value>>)> = system.facts;
    let states: Vec<Vec<Vec<Option<Value>>>> = system.states;
    let bit = |relation: &str, cell: &str| -> usize {
        let wanted = (relation.to_owned(), vec![Some(Value::from(cell))]);
        1 << facts.iter().position(|fact| *fact == wanted).unwrap()
    };
    assert_eq!((facts.len(), states.len()), (3, 8));
    assert_is::<Option<usize>>(system.current, Some(bit("R", "a1")));
    assert!(states[bit("R", "a1")].is_empty());
    assert_eq!(states[bit("R", "a1") | bit("T", "b2")], [[Some("a1".into()), Some("b2".into())]]);
    assert_is::<Option<TransitionSystem>>(view.transition_system(1), None);
}

#[test]
fn a_variable_in_no_static_atom_has_no_cell_and_no_single_state() {
    let q4 = builder("Q(A,B,C) = R(A,B), S(A,C), T^s(B,C)").strategy(Strategy::Expo);
    let system = q4.table("T", [[1, 2]]).build().unwrap().transition_system(0).unwrap();
    assert!(system.facts.contains(&("R".to_owned(), vec![None, Some(1.into())])));
    assert_eq!(system.current, None);
}
