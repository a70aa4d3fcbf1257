//! TPC-H queries under a stream, against SQLite.

mod common;

use common::Pair;
use cq_engine::Value;
use cq_testkit::tpch;

#[test]
fn six_queries_equal_sqlite_and_are_constant_time() {
    let cells =
        |row: Vec<String>| row.iter().map(|cell| Value::from_cell(cell)).collect::<Vec<_>>();
    let mut tables: Vec<(String, Vec<Vec<Value>>)> = tpch::tables(0.004)
        .into_iter()
        .map(|(name, rows)| (name.to_owned(), rows.into_iter().map(cells).collect()))
        .collect();
    let mut stream = Vec::new();
    for (name, rows) in tables.iter_mut().filter(|(name, _)| name == "lineitem") {
        let later = rows.split_off(rows.len() / 2);
        stream.extend(later.into_iter().zip(rows.iter()).flat_map(|(new, old)| {
            [(true, name.clone(), new), (false, name.clone(), old.clone())]
        }));
    }
    let orders = tables.iter().find(|(name, _)| name == "orders").unwrap().1.clone();
    for (number, sql) in tpch::QUERIES {
        // SQLite has dates as text, and no intervals.
        let theirs = sql
            .replace("DATE '", "date('")
            .replace("' + INTERVAL '", "', '+")
            .replace("' - INTERVAL '", "', '-")
            .replace("' YEAR", " year')")
            .replace("' MONTH", " month')")
            .replace("' DAY", " day')")
            .replace("' /**/", "')");
        for fixed in [
            &["region", "nation", "supplier", "customer", "orders"][..],
            &["region", "nation", "supplier", "customer"],
            &[],
        ] {
            let mut pair =
                Pair::new(tpch::SCHEMA, &format!("{{{sql}|{theirs}}}"), fixed, &tables, false);
            assert!(pair.view.plan().is_constant() || !fixed.contains(&"orders"), "query {number}");
            for (round, updates) in stream.chunks(stream.len() / 3 + 1).enumerate() {
                pair.apply(updates);
                pair.apply(
                    &orders
                        .iter()
                        .step_by(7)
                        .map(|row| (round % 2 == 1, "orders".to_owned(), row.clone()))
                        .collect::<Vec<_>>(),
                );
                assert!(pair.check() > 0, "query {number}");
            }
        }
    }
}

#[test]
fn declared_keys_make_them_constant_without_data() {
    for (number, sql) in tpch::QUERIES {
        let mut query = cq_sql::parse(&format!("{} {sql}", tpch::SCHEMA)).unwrap();
        let fixed: Vec<_> = query
            .relations()
            .filter(|(_, relation)| relation.name() != "lineitem")
            .map(|(id, _)| id)
            .collect();
        fixed.into_iter().for_each(|id| query.set_mark(id, cq_engine::Mark::Static));
        assert!(cq_engine::View::builder(&query).plan().unwrap().is_constant(), "query {number}");
    }
}
