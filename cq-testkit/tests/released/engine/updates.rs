//! Updates, batches and the change feed.

use cq_engine::{Action, Batch, Changes, Delta, Error, Op, Row, RowRef, Value};

use super::{R, S, builder, changes, result, sql_builder};
use crate::{HARD, assert_is};

#[test]
fn a_rules_relation_is_a_set() {
    let mut view = builder("Q(A) = R(A)").build().unwrap();
    assert_is::<Result<(), Error>>(view.delete(R, [1]), Ok(()));
    assert_is::<Result<(), Error>>(view.insert(R, [1]), Ok(()));
    view.insert(R, [1]).unwrap();
    assert_eq!(result(&view), "(1)");
    view.delete(R, [1]).unwrap();
    assert_eq!(result(&view), "");
}

#[test]
fn an_sql_table_keeps_copies_and_a_delete_removes_one() {
    let mut view = sql_builder("CREATE TABLE r (a INT); SELECT a FROM r").build().unwrap();
    assert_eq!(changes(&mut view, Batch::new().insert(R, [1]).insert(R, [1])), "+(1) +(1)");
    view.delete(R, [1]).unwrap();
    assert_eq!(result(&view), "(1)");
}

#[test]
fn a_row_is_known_by_all_its_columns_and_null_matches_in_a_delete() {
    let rows = [[Some(1), Some(5)], [Some(1), None]];
    let mut view =
        builder("Q(x) = R(a: x)").columns("R", ["a", "b"]).table("R", rows).build().unwrap();
    let found = rows.map(|row| changes(&mut view, Batch::new().delete(R, row)));
    assert_eq!(found, ["", "-(1)"]);
}

#[test]
fn with_a_key_an_insert_replaces_and_a_delete_needs_only_the_key() {
    let mut view = builder("Q(K,V) = R(K,V)").key("R", ["1"]).table("R", [[1, 5]]).build().unwrap();
    assert_eq!(changes(&mut view, Batch::new().insert(R, [1, 6])), "+(1, 6) -(1, 5)");
    assert_eq!(changes(&mut view, Batch::new().delete(R, [1, 5])), "");
    assert_eq!(changes(&mut view, Batch::new().delete(R, [1])), "-(1, 6)");
}

#[test]
fn a_query_without_constant_updates_runs_all_the_same() {
    let mut view =
        builder(HARD).table("S", [[1, 2], [1, 3]]).table("T", [[2], [3]]).build().unwrap();
    assert_eq!(changes(&mut view, Batch::new().insert(R, [1])), "+(1, 2) +(1, 3)");
}

#[test]
fn a_batch_counts_its_updates_and_can_be_cleared() {
    let mut batch: Batch = Batch::new();
    let filled: &mut Batch = batch.insert(R, [1]).delete(R, ["x"]).truncate(S);
    assert_is::<(usize, bool)>((filled.len(), filled.is_empty()), (3, false));

    let mut pushed = Batch::default();
    pushed.push(R, Action::Insert, [1]).push(R, Action::Delete, ["x"]);
    assert_is::<&mut Batch>(pushed.push(S, Action::Truncate, None::<Value>), &mut batch);
    batch.clear();
    assert!(batch.is_empty() && batch == Batch::new());
}

#[test]
fn a_batch_applies_in_order() {
    let mut view = builder("Q(A) = R(A)").table("R", [[1]]).build().unwrap();
    let mut batch = Batch::new();
    batch.insert(R, [2]).truncate(R).insert(R, [3]).insert(R, [4]).delete(R, [4]);
    assert_is::<Result<(), Error>>(view.apply(&batch), Ok(()));
    assert_eq!(result(&view), "(3)");
}

#[test]
fn a_batch_applies_whole_or_not_at_all() {
    let mut view = builder("Q(A) = R(A)").table("R", [[1]]).build().unwrap();
    let mut batch = Batch::new();
    batch.delete(R, [1]).insert(R, [2]).insert(R, [3, 3]);
    assert_is::<Option<usize>>(view.apply(&batch).unwrap_err().position(), Some(2));
    assert!(view.apply_with_changes(&batch).is_err());
    assert_eq!(result(&view), "(1)");
}

#[test]
fn the_changes_of_a_batch_are_net() {
    let mut view = builder("Q(A) = R(A,B)").table("R", [[1, 1]]).build().unwrap();
    let mut batch = Batch::new();
    batch.insert(R, [2, 1]).delete(R, [2, 1]).delete(R, [1, 1]).insert(R, [1, 2]).insert(R, [3, 1]);
    assert_eq!(changes(&mut view, &batch), "+(3)");
}

#[test]
fn changes_can_be_read_for_as_long_as_the_delta_is_held() {
    let mut view = builder("Q(A) = R(A)").build().unwrap();
    let delta: Result<Delta<'_>, Error> = view.apply_with_changes(Batch::new().insert(R, [1]));
    let delta = delta.unwrap();
    let (owned, mut in_place): (Changes<'_>, Changes<'_>) = (delta.changes(), delta.changes());
    assert_is::<Vec<(Op, Row)>>(owned.collect(), vec![(Op::Insert, Row::from_iter([1]))]);
    let first: Option<(Op, RowRef<'_>)> = in_place.next_ref();
    assert_eq!(first.map(|(op, row)| (op, row.get_i64(0))), Some((Op::Insert, Some(1))));
    assert!(in_place.next_ref().is_none());
    assert_is::<Option<&Error>>(in_place.error(), None);
}

#[test]
fn a_changed_aggregate_is_a_delete_and_then_an_insert() {
    let script = "CREATE TABLE r (g TEXT, x DECIMAL(9,2)); SELECT g, SUM(x) FROM r GROUP BY g";
    let mut view = sql_builder(script).table("r", [["north", "9.5"]]).build().unwrap();
    let delta = view.apply_with_changes(Batch::new().insert(R, ["north", "3"])).unwrap();
    let found: Vec<String> = delta.changes().map(|(op, row)| format!("{op}{row}")).collect();
    assert_eq!(found, ["-(north, 9.5)", "+(north, 12.5)"]);
}

#[test]
fn aggregates_do_not_drift_under_deletes() {
    let script = "CREATE TABLE r (x NUMERIC); SELECT COUNT(*), SUM(x), MAX(x) FROM r";
    let mut view = sql_builder(script).table("r", [["0.1"], ["1e30"]]).build().unwrap();
    view.delete(R, ["1e30"]).unwrap();
    assert_eq!(result(&view), "(1, 0.1, 0.1)");
    view.delete(R, ["0.1"]).unwrap();
    assert_eq!(result(&view), "(0, NULL, NULL)");
}

#[test]
fn the_two_ops_print_as_signs_and_deletes_sort_first() {
    for op in [Op::Delete, Op::Insert] {
        let sign = match op {
            Op::Delete => "-",
            Op::Insert => "+",
        };
        assert_eq!(op.to_string(), sign);
    }
    assert!(Op::Delete < Op::Insert);
}

#[test]
fn replacing_a_table_keeps_the_others_and_a_failure_keeps_all() {
    let mut view = builder("Q(B) = R(A), S^s(A,B)").table("S", [[1, 10]]).build().unwrap();
    view.insert(R, [1]).unwrap();
    assert_is::<Result<(), Error>>(view.replace_table("S", [[1, 11], [1, 12]]), Ok(()));
    assert_eq!(result(&view), "(11) (12)");
    assert!(view.replace_table("S", [[1]]).is_err());
    assert_eq!(result(&view), "(11) (12)");
}
