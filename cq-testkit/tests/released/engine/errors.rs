//! Each kind of error, with its fields.

use cq_engine::{Batch, Error, ErrorKind, RelationId, Strategy};

use super::{R, S, builder, result};
use crate::{EXP, HARD, assert_is, listed};

const JOIN: &str = "Q(A) = R(A), S^s(A,B)";

fn owned<const N: usize>(names: [&str; N]) -> Vec<String> {
    names.map(String::from).into()
}

#[test]
fn an_error_made_from_a_kind_has_no_place() {
    let kind = ErrorKind::Unsupported(String::from("a reason"));
    let error = Error::from(kind.clone());
    assert_is::<&ErrorKind>(error.kind(), &kind);
    assert_is::<Option<RelationId>>(error.table(), None);
    assert_is::<Option<usize>>(error.position(), None);
    assert_is::<bool>(error.is_limit(), false);
    assert!(error.to_string().contains("a reason"));
}

#[test]
fn an_unknown_relation_is_the_first_mistake_and_lists_the_known_ones() {
    let error = builder(JOIN).table("X", [[1]]).table("Y", [[1]]).build().unwrap_err();
    let expected = ErrorKind::UnknownRelation { name: "X".into(), known: owned(["R", "S"]) };
    assert_eq!(error.kind(), &expected);
    let view = builder(JOIN).table("S", [[1, 2]]).build().unwrap();
    assert_eq!(view.relation("X").unwrap_err().kind(), &expected);
}

#[test]
fn an_unknown_column_lists_the_known_ones() {
    let error = builder("Q(x) = R(c: x)").columns("R", ["a", "b"]).build().unwrap_err();
    let (table, column) = (String::from("R"), String::from("c"));
    assert_eq!(error.kind(), &ErrorKind::UnknownColumn { table, column, known: owned(["a", "b"]) });

    let view = builder("Q(A) = R(A)").build().unwrap();
    let error = view.rows_where([("Z", 1)]).unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::UnknownColumn { .. }));
}

#[test]
fn a_row_of_the_wrong_width_is_placed_in_its_table() {
    let error = builder(JOIN).table("S", [vec![1, 2], vec![3]]).build().unwrap_err();
    let relation = String::from("S");
    assert_eq!(error.kind(), &ErrorKind::Arity { relation, expected: 2_usize, found: 1_usize });
    assert_eq!((error.table(), error.position()), (Some(S), Some(1)));
}

#[test]
fn a_static_relation_needs_a_table_and_takes_no_updates() {
    let error = builder(JOIN).build().unwrap_err();
    assert_eq!(error.kind(), &ErrorKind::MissingTable { relation: String::from("S") });
    let error = builder(JOIN).table("S", [[1, 2]]).build().unwrap().insert(S, [3, 4]).unwrap_err();
    assert_eq!(error.kind(), &ErrorKind::StaticUpdate { relation: String::from("S") });
}

#[test]
fn a_cell_that_is_no_number_is_refused_and_changes_nothing() {
    let mut view = builder("Q(A) = R(A), A > 0").table("R", [[1]]).build().unwrap();
    let error = view.insert(R, ["NA"]).unwrap_err();
    let ErrorKind::Value { place, cause } = error.kind().clone() else { panic!("{error}") };
    let (place, cause): (String, cq_value::Error) = (place, cause);
    assert!(!place.is_empty() && cause.value() == "NA");
    assert_eq!(result(&view), "(1)");
}

#[test]
fn a_declared_key_is_checked_at_load() {
    let error = builder(JOIN).key("S", ["1"]).table("S", [[1, 2], [1, 3]]).build().unwrap_err();
    let ErrorKind::DuplicateKey { relation, key } = error.kind().clone() else { panic!("{error}") };
    assert_is::<String>(relation, "S".into());
    assert!(!String::is_empty(&key) && error.table() == Some(S));
}

#[test]
fn constant_updates_cannot_be_had_for_a_hard_query() {
    let error = builder(HARD).require_constant_updates().build().unwrap_err();
    let ErrorKind::NotConstant { relation, reason } = error.kind().clone() else {
        panic!("{error}")
    };
    let (relation, reason): (String, String) = (relation, reason);
    assert!(owned(["R", "S", "T"]).contains(&relation) && !reason.is_empty());
    assert!(!error.is_limit());
}

#[test]
fn a_hard_query_has_no_transition_system() {
    let error = builder(HARD).strategy(Strategy::Expo).build().unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::Unsupported(_)));
}

#[test]
fn a_load_past_the_memory_limit_is_refused() {
    let limited = builder("Q(A) = R(A)").memory_limit(1_usize << 20);
    let error = limited.table("R", (0..1_000_000).map(|n| [n])).build().unwrap_err();
    let ErrorKind::MemoryLimit { what, advice, limit } = error.kind().clone() else {
        panic!("{error}")
    };
    let (what, advice): (String, String) = (what, advice);
    assert_is::<usize>(limit, 1 << 20);
    assert!(error.is_limit() && !what.is_empty() && !advice.is_empty());
}

#[test]
fn a_batch_past_the_memory_limit_leaves_the_view_as_it_was() {
    let mut view = builder("Q(A) = R(A)").memory_limit(1 << 20).table("R", [[0]]).build().unwrap();
    let mut batch = Batch::new();
    for n in 1..1_000_000 {
        batch.insert(R, [n]);
    }
    assert!(view.apply(&batch).unwrap_err().is_limit());
    assert_eq!(listed(view.rows()), "(0)");
}

#[test]
fn too_many_states_are_refused() {
    let expo = builder(EXP).strategy(Strategy::Expo).max_states(4);
    let error = expo.table("S", [[1, 1], [1, 2]]).build().unwrap_err();
    let ErrorKind::StateLimit { states, facts, limit } = error.kind().clone() else {
        panic!("{error}")
    };
    assert_is::<(usize, u64)>((facts, limit), (3, 4));
    assert!(error.is_limit() && !String::is_empty(&states));
}

#[test]
fn a_count_beyond_128_bits_is_an_error() {
    let names: Vec<String> = (0..13).map(|n| format!("X{n}")).collect();
    let product = builder(&format!("Q({}) = R({})", names.join(","), names.join("), R(")));
    let error = product.table("R", (0..1000).map(|n| [n])).build().unwrap().count().unwrap_err();
    let count: String = format!("1{}", "000".repeat(13));
    assert_eq!(error.kind(), &ErrorKind::CountOverflow { count });
}
