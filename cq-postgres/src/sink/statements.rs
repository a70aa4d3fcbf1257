//! Changes a view's table. Each statement takes all its rows at once, as an array of text per column.

use std::collections::HashMap;

use bytes::Bytes;
use cq_engine::Value;
use futures_util::SinkExt;
use tokio_postgres::Statement;
use tokio_postgres::types::ToSql;

use super::mailbox::Net;
use super::table::{Lookup, ViewTable};
use crate::connection::Connection;
use crate::error::{Error, Result};

/// The most rows in one statement.
const ROWS: usize = 10_000;
/// The most bytes in one message of `COPY`.
const PIECE: usize = 1 << 20;

#[derive(Debug)]
pub(super) struct Statements {
    pub(super) lookup: Lookup,
    delete: Statement,
    update: Statement,
    insert: Statement,
}

/// A row, and how many copies of it a statement is to change.
struct Copies<'a> {
    row: &'a [Value],
    count: u64,
}

/// The hash by which rows are found, of these values of the columns. `None` if there is nothing to hash.
pub(super) fn hash_of(table: &ViewTable, value: impl Fn(usize) -> String) -> Option<String> {
    let hashed = table.identity().into_iter().filter(|&column| table.columns[column].is_hashable);
    let values = Vec::from_iter(hashed.map(value));
    (!values.is_empty()).then(|| format!("hash_record_extended(ROW({}), 0)", values.join(", ")))
}

impl Statements {
    pub(super) fn prepare(
        connection: &Connection,
        table: &ViewTable,
        lookup: Lookup,
    ) -> Result<Self> {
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
            let hashes = hash_of(table, stored).zip(hash_of(table, given));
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
        let names = each(&|column| columns[column].name.clone());
        let values = each(&given);
        let prepare = |sql: String| connection.wait(connection.client.prepare(&sql));
        Ok(Self {
            lookup,
            delete: prepare(format!(
                "DELETE FROM {name} WHERE ctid = ANY (ARRAY(SELECT found.ctid FROM {rows},
                     LATERAL (SELECT ctid FROM {name} stored WHERE {is_meant} LIMIT given.copies) found))"
            ))?,
            update: prepare(format!(
                "UPDATE {name} stored SET ({names}) = ROW({values}) FROM {rows} WHERE {is_meant}"
            ))?,
            insert: prepare(format!(
                "INSERT INTO {name} ({names}) SELECT {values} FROM {rows}, generate_series(1, given.copies)"
            ))?,
        })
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
    statement: &Statement,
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
        if connection.execute(statement, &parameters)?
            != rows.iter().map(|own| own.count).sum::<u64>()
        {
            return Err(Error::refused("someone else has changed its rows"));
        }
    }
    Ok(())
}

pub(super) fn copy_in(connection: &Connection, table: &ViewTable, lines: String) -> Result<()> {
    connection.wait(async {
        let sql = format!("COPY {} FROM STDIN", table.name);
        let mut sink = std::pin::pin!(connection.client.copy_in(&sql).await?);
        let mut rest = Bytes::from(lines);
        while !rest.is_empty() {
            sink.send(rest.split_to(PIECE.min(rest.len()))).await?;
        }
        sink.finish().await.map(drop)
    })
}
