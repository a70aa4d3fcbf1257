//! Changes a view's table. Each statement takes all its rows at once, as an array of text per column.

use std::collections::HashMap;

use cq_engine::Value;
use postgres_types::ToSql;

use super::mailbox::Net;
use super::table::{Lookup, ViewTable};
use crate::client::Connection;
use crate::error::{Error, Result};

/// The most rows in one statement.
const ROWS: usize = 10_000;

#[derive(Debug)]
pub(super) struct Statements {
    delete: String,
    update: String,
    insert: String,
}

/// A row, and how many copies of it a statement is to change.
struct Copies<'a> {
    row: &'a [Value],
    count: u64,
}

impl Statements {
    pub(super) fn new(table: &ViewTable, lookup: Lookup) -> Self {
        let ViewTable { name, columns, .. } = table;
        let each = |part: &dyn Fn(usize) -> String| {
            Vec::from_iter((0..columns.len()).map(part)).join(", ")
        };
        let given = |column: usize| format!("given.c{column}::{}", columns[column].sql_type);
        let stored = |column: usize| format!("stored.{}", columns[column].name);
        let rows = format!(
            "unnest($1::bigint[], {}) given (copies, {})",
            each(&|column| format!("${}::text[]", column + 2)),
            each(&|column| format!("c{column}")),
        );
        let mut conditions = vec!["true".to_owned()];
        if lookup != Lookup::PrimaryKey {
            let hashes = table.hash_of(stored).zip(table.hash_of(given));
            conditions.extend(hashes.map(|(stored, given)| format!("{stored} = {given}")));
        }
        conditions.extend(table.identity().into_iter().map(|column| {
            let stored = stored(column);
            let given = given(column);
            match lookup {
                Lookup::PrimaryKey => format!("{stored} = {given}"),
                _ if columns[column].is_exact => format!("{stored} IS NOT DISTINCT FROM {given}"),
                _ => format!("{stored}::text IS NOT DISTINCT FROM {given}::text"),
            }
        }));
        let is_meant = conditions.join(" AND ");
        let names = table.column_list();
        let values = each(&given);
        Self {
            delete: format!(
                "DELETE FROM {name} WHERE ctid = ANY (ARRAY(SELECT found.ctid FROM {rows},
                     LATERAL (SELECT ctid FROM {name} stored WHERE {is_meant} LIMIT given.copies) found))"
            ),
            update: format!(
                "UPDATE {name} stored SET ({names}) = ROW({values}) FROM {rows} WHERE {is_meant}"
            ),
            insert: format!(
                "INSERT INTO {name} ({names}) SELECT {values} FROM {rows}, generate_series(1, given.copies)"
            ),
        }
    }

    pub(super) fn apply(
        &self,
        connection: &Connection,
        table: &ViewTable,
        net: &Net,
    ) -> Result<()> {
        let key_of = |row: &[Value]| {
            Vec::from_iter(table.identity().into_iter().map(|column| row[column].clone()))
        };
        let copies = |sign: i64| {
            let own = net.iter().filter(move |(_, count)| count.signum() == sign);
            own.map(|(row, count)| Copies { row, count: count.unsigned_abs() })
        };
        let mut gone: HashMap<_, _> = copies(-1).map(|own| (key_of(own.row), own)).collect();
        // A row that keeps its key is updated in place, which spares the indexes.
        let (updated, added): (Vec<_>, Vec<_>) =
            copies(1).partition(|own| gone.remove(&key_of(own.row)).is_some());
        execute(connection, &self.delete, table, &Vec::from_iter(gone.into_values()))?;
        execute(connection, &self.update, table, &updated)?;
        execute(connection, &self.insert, table, &added)
    }
}

fn execute(
    connection: &Connection,
    statement: &str,
    table: &ViewTable,
    rows: &[Copies<'_>],
) -> Result<()> {
    for rows in rows.chunks(ROWS) {
        let counts = Vec::from_iter(rows.iter().map(|own| own.count.cast_signed()));
        let mut columns = vec![Vec::with_capacity(rows.len()); table.columns.len()];
        for own in rows {
            for (column, cell) in columns.iter_mut().zip(table.cells(own.row)) {
                column.push(cell);
            }
        }
        let mut parameters: Vec<&(dyn ToSql + Sync)> = vec![&counts];
        parameters.extend(columns.iter().map(|column| column as &(dyn ToSql + Sync)));
        if connection.execute(statement, &parameters)?.count
            != rows.iter().map(|own| own.count).sum::<u64>()
        {
            return Err(Error::refused("someone else has changed its rows"));
        }
    }
    Ok(())
}
