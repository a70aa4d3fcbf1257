//! Keeps a view and SQLite side by side.

use std::collections::BTreeMap;

use cq_engine::{Action, Batch, Op, Row, Value, View};
use rusqlite::types::Value as Sql;
use rusqlite::{Connection, params_from_iter};

pub(crate) struct Pair {
    pub(crate) view: View,
    sqlite: Connection,
    sql: String,
}

pub(crate) type Update = (bool, String, Vec<Value>);

fn parameters(row: &[Value]) -> impl rusqlite::Params {
    params_from_iter(row.iter().map(|value| match value {
        Value::Null => Sql::Null,
        Value::Int(number) => Sql::Integer(*number),
        other if other.as_str().is_some_and(|text| text.contains('.')) => {
            other.to_string().parse().map_or_else(|_| Sql::Text(other.to_string()), Sql::Real)
        }
        other => Sql::Text(other.to_string()),
    }))
}

/// A cell of no declared type stays text here, and is a float there.
fn as_number(value: &Value) -> Value {
    let real =
        value.as_str().filter(|text| text.contains('.')).and_then(|_| value.to_decimal().ok());
    real.map_or_else(|| value.clone(), Value::Decimal)
}

fn close(a: &Value, b: &Value) -> bool {
    match (a, b) {
        _ if let (Some(a), Some(b)) = (a.as_f64(), b.as_f64()) => {
            (a - b).abs() <= 1e-9 * a.abs().max(1.0)
        }
        _ => a == b,
    }
}

/// Where the dialects differ, SQL in the tests reads `{ours|theirs}`. This picks side 0 or 1.
fn in_dialect(sql: &str, side: usize) -> String {
    let Some((before, rest)) = sql.rsplit_once('{') else { return sql.to_owned() };
    let (choices, after) = rest.split_once('}').unwrap();
    in_dialect(&format!("{before}{}{after}", choices.split('|').nth(side).unwrap()), side)
}

impl Pair {
    /// The SQL may be [in two dialects](in_dialect).
    pub(crate) fn new(
        schema: &str,
        sql: &str,
        fixed: &[&str],
        tables: &[(String, Vec<Vec<Value>>)],
        counted: bool,
    ) -> Self {
        let mut query = cq_sql::parse(&in_dialect(&format!("{schema} {sql}"), 0))
            .unwrap_or_else(|error| panic!("{sql}: {error}"));
        fixed
            .iter()
            .filter_map(|name| query.find_relation(name).ok())
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|id| query.set_mark(id, cq_engine::Mark::Static));
        let sqlite = Connection::open_in_memory().unwrap();
        sqlite.execute_batch(&in_dialect(schema, 1)).unwrap();
        let used = tables.iter().filter(|(name, _)| query.find_relation(name).is_ok());
        let builder = used
            .clone()
            .fold(View::builder(&query), |builder, (name, rows)| builder.table(name, rows))
            .workers(1 + sql.len() % 3)
            .fewest_sharded_rows(0);
        let pair = Self {
            view: if counted { builder.maintain_count() } else { builder }
                .build()
                .unwrap_or_else(|error| panic!("{sql}: {error}")),
            sqlite,
            sql: in_dialect(sql, 1),
        };
        used.for_each(|(name, rows)| rows.iter().for_each(|row| pair.tell_sqlite(true, name, row)));
        pair
    }

    fn tell_sqlite(&self, insert: bool, table: &str, row: &[Value]) {
        let sql = if insert {
            format!("INSERT OR REPLACE INTO {table} VALUES ({})", vec!["?"; row.len()].join(","))
        } else {
            let same: Vec<String> = self
                .view
                .columns_of(self.view.relation(table).unwrap())
                .iter()
                .map(|column| format!("{} IS ?", column.name()))
                .collect();
            format!(
                "DELETE FROM {table} WHERE rowid = (SELECT rowid FROM {table} WHERE {})",
                same.join(" AND ")
            )
        };
        self.sqlite.prepare_cached(&sql).unwrap().execute(parameters(row)).unwrap();
    }

    /// Applies the updates to the view alone, and takes them back.
    #[allow(dead_code, reason = "not every test file needs it")]
    pub(crate) fn attempt(&mut self, updates: &[Update]) {
        let batch = self.batch(updates);
        self.view.database_mut().apply_with_changes(&batch).unwrap().revert();
    }

    fn takes_updates(&self, table: &str) -> bool {
        self.view.relation(table).is_ok_and(|id| self.view.query().relation(id).is_dynamic())
    }

    fn batch(&self, updates: &[Update]) -> Batch {
        let mut batch = Batch::new();
        for (insert, table, row) in updates.iter().filter(|(_, table, _)| self.takes_updates(table))
        {
            let action = if *insert { Action::Insert } else { Action::Delete };
            batch.push(self.view.relation(table).unwrap(), action, row);
        }
        batch
    }

    /// Applies the updates to both. The change feed must be the difference of our results.
    pub(crate) fn apply(&mut self, updates: &[Update]) {
        let batch = self.batch(updates);
        for (insert, table, row) in updates.iter().filter(|(_, table, _)| self.takes_updates(table))
        {
            self.tell_sqlite(*insert, table, row);
        }
        let mut net: BTreeMap<Row, i64> = BTreeMap::new();
        self.view.rows().for_each(|row| *net.entry(row).or_default() -= 1);
        let mut changes: Vec<(Op, Row)> =
            self.view.apply_with_changes(&batch).unwrap().changes().collect();
        self.view.rows().for_each(|row| *net.entry(row).or_default() += 1);
        let mut expected: Vec<(Op, Row)> = net
            .into_iter()
            .flat_map(|(row, net)| {
                vec![
                    (if net > 0 { Op::Insert } else { Op::Delete }, row);
                    net.unsigned_abs() as usize
                ]
            })
            .collect();
        changes.sort();
        expected.sort();
        assert_eq!(changes, expected, "{}", self.sql);
    }

    /// Compares the results, and returns their size.
    pub(crate) fn check(&self) -> usize {
        assert_eq!(self.view.database().check_invariants(), Ok(()), "{}", self.sql);
        let mut statement = self.sqlite.prepare_cached(&self.sql).unwrap();
        let width = statement.column_count();
        let value = |value: Sql| match value {
            Sql::Integer(number) => Value::Int(number),
            Sql::Real(number) => Value::Decimal(number.try_into().unwrap()),
            Sql::Text(text) => text.into(),
            _ => Value::Null,
        };
        let mut theirs: Vec<Row> = statement
            .query_map([], |row| (0..width).map(|column| row.get(column).map(value)).collect())
            .unwrap()
            .map(Result::unwrap)
            .collect();
        let mut ours: Vec<Row> = self.view.rows().collect();
        assert!(ours.iter().take(3).all(|row| self.view.contains(row)), "{}", self.sql);
        let untyped = |column: usize| self.view.columns()[column].ty().is_none();
        for row in &mut ours {
            let cells = row.iter().enumerate();
            *row = cells
                .map(|(at, cell)| match cell {
                    _ if untyped(at) => as_number(cell),
                    // SQLite holds times as text.
                    Value::Date(_) | Value::Time(_) | Value::Timestamp(_) => {
                        cell.to_string().into()
                    }
                    _ => cell.clone(),
                })
                .collect();
        }
        if self.view.query().select().is_none_or(|select| select.order.is_empty()) {
            ours.sort();
            theirs.sort();
        }
        let same = ours.len() == theirs.len()
            && ours
                .iter()
                .zip(&theirs)
                .all(|(a, b)| a.len() == b.len() && a.iter().zip(b).all(|(a, b)| close(a, b)));
        assert!(same, "{}\nours: {ours:?}\ntheirs: {theirs:?}", self.sql);
        assert_eq!(
            (self.view.count(), self.view.is_empty()),
            (Ok(ours.len() as u128), ours.is_empty()),
            "{}",
            self.sql
        );
        ours.len()
    }
}
