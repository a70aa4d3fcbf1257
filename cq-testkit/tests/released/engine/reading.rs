//! Building a view, and reading its result.

use std::sync::RwLock;

use cq_engine::{Column, Decimal, Error, Query, RelationId, Row, RowRef, Rows, Type, Value, View};

use super::{NO_ROWS, R, S, builder, result, sql_builder};
use crate::{LIN, assert_is, listed, rule, sorted};

fn pairs() -> View {
    builder("Q(A,B) = R(A,B)").table("R", [[1, 10], [1, 11], [2, 20]]).build().unwrap()
}

#[test]
fn a_view_starts_with_the_join_of_its_tables() {
    let view: Result<View, Error> = builder(LIN)
        .table("r", [[1, 8], [1, 9]])
        .table("S", vec![vec![Value::Int(1), Value::Int(2)]])
        .table("T", [[2, 3]])
        .table("T", (4..6).map(|c| [2, c]))
        .build();
    assert_eq!(result(&view.unwrap()), "(1, 2, 3) (1, 2, 4) (1, 2, 5)");
}

#[test]
fn a_dynamic_relation_starts_empty_and_a_static_one_may_be_given_so() {
    let view = builder(LIN).table("T", NO_ROWS).build().unwrap();
    assert_is::<bool>(view.is_empty(), true);
    assert_is::<Result<u128, Error>>(view.count(), Ok(0));
}

#[test]
fn a_view_describes_its_query_and_relations() {
    let text = "Q(n) = R(id: k), S(id: k, name: n)";
    let declared = [Column::new("name", Some(Type::Text)), Column::new("id", Some(Type::Integer))];
    let view = builder(text)
        .columns("R", [Column::new("id", Some(Type::Integer))])
        .columns("S", declared.clone())
        .key("S", ["id"])
        .build()
        .unwrap();
    assert_is::<&Query>(view.query(), &rule(text));
    assert_is::<&[Column]>(view.columns(), &[Column::new("n", Some(Type::Text))]);
    assert_is::<Result<RelationId, Error>>(view.relation("s"), Ok(S));
    assert_is::<&[Column]>(view.columns_of(S), &declared);
    assert_eq!(view.columns_of(RelationId::new(9)), []);
    assert_is::<[Option<&[usize]>; 2]>([view.key_of(R), view.key_of(S)], [None, Some(&[1])]);
}

#[test]
fn a_true_boolean_query_has_one_empty_row() {
    let view = builder("Q() = R(A)").table("R", [[1], [2]]).build().unwrap();
    assert!(view.columns().is_empty() && !view.is_empty());
    assert_eq!(view.rows().collect::<Vec<_>>(), [Row::default()]);
}

#[test]
fn constants_and_comparisons_filter_rows() {
    let rows = [["1", "x", "60.5"], ["2", "x", "7"], ["3", "y", "99"]];
    let view = builder(r#"Q(A) = R(A,"x",D), D > 60"#).table("R", rows).build().unwrap();
    assert_eq!(result(&view), "(1)");
}

#[test]
fn null_joins_nothing_and_passes_no_comparison() {
    for text in ["Q(A) = R(A,B), R(_,B)", "Q(A) = R(A,B), B != 7"] {
        let view = builder(text).table("R", [[Some(1), None], [Some(2), Some(5)]]).build().unwrap();
        assert_eq!(result(&view), "(2)");
    }
}

#[test]
fn rows_are_looked_up_whole_or_by_some_columns() {
    let view = pairs();
    let found: Result<Rows<'_>, Error> = view.rows_where([("A", 1)]);
    assert_eq!(listed(found.unwrap()), "(1, 10) (1, 11)");
    assert_eq!(listed(view.rows_where([("B", 11), ("A", 2)]).unwrap()), "");
    assert_is::<bool>(view.contains([2, 20]), true);
    assert!(!view.contains([2, 10]) && !view.contains([2]));
}

#[test]
fn in_a_look_up_null_matches_null() {
    let view = builder("Q(A,B) = R(A,B)").table("R", [[Some(1), None]]).build().unwrap();
    assert_eq!(listed(view.rows_where([("B", Value::Null)]).unwrap()), "(1, NULL)");
}

#[test]
fn an_index_and_a_maintained_count_change_no_answer() {
    let tuned = builder("Q(A,B) = R(A,B)").index(["B"]).maintain_count();
    let mut view = tuned.table("R", [[1, 10], [2, 20]]).build().unwrap();
    view.insert(R, [3, 10]).unwrap();
    assert_eq!(listed(view.rows_where([("B", 10)]).unwrap()), "(1, 10) (3, 10)");
    assert_eq!(view.count(), Ok(3));
}

#[test]
fn rows_are_counted_without_being_listed() {
    let product = builder("Q(A,B,C,D,E) = R(A), R(B), R(C), R(D), R(E)");
    let view = product.table("R", (0..10_000).map(|n| [n])).build().unwrap();
    assert_eq!(view.count(), Ok(10_u128.pow(20)));
}

#[test]
fn rows_are_read_in_place_one_by_one_or_all_that_remain() {
    let view = pairs();
    let mut rows: Rows<'_> = view.rows();
    let first: Option<RowRef<'_>> = rows.next_ref();
    let mut seen: Vec<Row> = vec![first.unwrap().to_row()];
    rows.for_each_ref(|row: RowRef<'_>| seen.push(row.to_row()));
    assert_is::<Option<&Error>>(rows.error(), None);
    assert_eq!(listed(seen), "(1, 10) (1, 11) (2, 20)");
}

#[test]
fn a_borrowed_row_gives_its_cells_in_their_declared_types() {
    let script = "CREATE TABLE r (n INT, d DECIMAL(9,2), s TEXT); SELECT n, d, s FROM r";
    let view = sql_builder(script).table("r", [["7", "1.50", "x"]]).build().unwrap();
    let mut rows = view.rows();
    let row = rows.next_ref().unwrap();
    assert_is::<[Option<Value>; 2]>([row.get(2_usize), row.get(3)], [Some("x".into()), None]);
    let numbers = [0_usize, 1, 2, 3].map(|column| row.get_i64(column));
    assert_is::<[Option<i64>; 4]>(numbers, [Some(7), None, None, None]);
    assert_eq!(row.values().len(), 3);
    let cells = vec![7.into(), Decimal::new(15, 1).into(), "x".into()];
    assert_is::<Vec<Value>>(row.values().collect(), cells);
}

#[test]
fn an_owned_row_is_a_slice_of_values() {
    let row = Row::from_iter([Some(1), None]);
    let cells = [Value::Int(1), Value::Null];
    assert_eq!(row.to_string(), "(1, NULL)");
    assert_is::<&[Value]>(&row, &cells);
    let borrowed: std::slice::Iter<'_, Value> = IntoIterator::into_iter(&row);
    assert!(borrowed.eq(&cells));
    let owned: std::vec::IntoIter<Value> = row.into_iter();
    assert!(owned.eq(cells));
    let rows = [[2, 1], [1, 10], [1, 9]].map(Row::from_iter);
    assert_eq!(sorted(rows), [[1, 9], [1, 10], [2, 1]].map(Row::from_iter));
}

#[test]
fn more_rows_use_more_memory() {
    let used = |rows: i64| -> usize {
        builder("Q(A) = R(A)").table("R", (0..rows).map(|n| [n])).build().unwrap().memory_used()
    };
    assert!(used(1) < used(50_000));
}

#[test]
fn readers_share_a_view_behind_a_lock() {
    let view = RwLock::new(pairs());
    std::thread::scope(|scope| {
        let readers = [(); 2].map(|()| scope.spawn(|| view.read().unwrap().rows().count()));
        assert_eq!(readers.map(|reader| reader.join().unwrap()), [3, 3]);
    });
}
