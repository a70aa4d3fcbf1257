//! A condition on a static table keeps the rows that it rules out from every stage.

use cq_engine::{Batch, View, steps};

const TABLES: &str = "CREATE TABLE kind (id INT PRIMARY KEY, name TEXT) WITH (static = true);
    CREATE TABLE part (id INT PRIMARY KEY, kind INT) WITH (static = true);
    CREATE TABLE sale (id INT PRIMARY KEY, part INT, amount INT);";
const BELOW_AVERAGE: &str = "SELECT COUNT(*) FROM sale JOIN part ON part.id = sale.part JOIN kind ON kind.id = part.kind
    WHERE name = 'rare' AND amount < (SELECT AVG(amount) FROM sale other WHERE other.part = part.id)";

/// One part in a hundred is of the rare kind. Each has the amounts 0 to 9.
fn view() -> View {
    let query = cq_sql::parse(&format!("{TABLES} {BELOW_AVERAGE}")).unwrap();
    let kinds = (0..100).map(|id| [id.to_string(), if id == 0 { "rare" } else { "usual" }.into()]);
    let builder = View::builder(&query).table("kind", kinds);
    let builder = builder.table("part", (0..1000).map(|id| [id, id % 100]));
    builder.table("sale", (0..10_000).map(|id| [id, id / 10, id % 10])).build().unwrap()
}

fn count(view: &View) -> Option<i64> {
    view.rows().next().unwrap()[0].as_i64()
}

#[test]
fn a_row_that_can_join_nothing_costs_little_more_than_storing_it() {
    let mut view = view();
    let sale = view.relation("sale").unwrap();
    let mut batch = Batch::new();
    for part in (0..1000).filter(|part| part % 100 != 0) {
        batch.insert(sale, [10_000 + part, part, 5]);
    }
    let before = steps();
    view.apply(&batch).unwrap();
    let taken = steps() - before;
    assert!(taken < 2 * batch.len() as u64, "{taken}");
    assert_eq!(count(&view), Some(50));
}

#[test]
fn the_rows_are_still_there_when_the_static_table_is_replaced() {
    let mut view = view();
    view.insert(view.relation("sale").unwrap(), [10_000, 1, 0]).unwrap();
    view.replace_table("kind", [["1", "rare"], ["2", "rare"]]).unwrap();
    assert_eq!(count(&view), Some(101));
}
