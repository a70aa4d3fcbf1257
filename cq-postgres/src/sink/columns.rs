//! Gives a table its view's columns, in place. A table that was made anew would lose its row security, its grants and all
//! else that users have hung on it.

use postgres_protocol::escape::escape_identifier as quoted;

use super::indexes::{OUR_INDEXES, drop_others};
use super::table::ViewTable;
use crate::client::Connection;
use crate::error::{Error, Result};

/// Alters an existing table, within the caller's transaction, and says what it has done. That may delete its rows.
pub(super) fn fit_columns(connection: &Connection, table: &ViewTable) -> Result<Option<String>> {
    let name = &table.name;
    // The server describes both lists of columns, so that the names of types need not be compared.
    let nulls =
        table.columns.iter().map(|column| format!("NULL::{} AS {}", column.sql_type, column.name));
    let wanted = connection.describe(&format!("SELECT {}", Vec::from_iter(nulls).join(", ")))?;
    let existing = connection.describe(&format!("SELECT * FROM {name}"))?;

    let mut changes = Vec::new();
    let mut only_adds = true;
    for old in existing.iter().filter(|old| wanted.iter().all(|new| new.name != old.name)) {
        check_is_unused(connection, table, &old.name)?;
        changes.push(format!("DROP COLUMN {}", quoted(&old.name)));
        only_adds = false;
    }
    for (new, column) in wanted.iter().zip(&table.columns) {
        match existing.iter().find(|old| old.name == new.name) {
            Some(old) if old.has_type_of(new) => {}
            Some(_) => {
                changes.push(format!(
                    "ALTER COLUMN {} TYPE {} USING NULL",
                    column.name, column.sql_type
                ));
                only_adds = false;
            }
            None => changes.push(format!("ADD COLUMN {} {}", column.name, column.sql_type)),
        }
    }
    if changes.is_empty() {
        return Ok(None);
    }
    let statement = format!("ALTER TABLE {name} {}", changes.join(", "));
    let alter = || {
        // The old rows and our own key need not fit what is left of the columns.
        if !only_adds {
            drop_others(connection, table, &[])?;
            connection.run(&format!("DELETE FROM {name}"))?;
        }
        connection.run(&statement)
    };
    alter().map_err(|error| {
        error.during(format!("the columns of its view have changed, and {name} cannot follow them"))
    })?;
    Ok(Some(format!("ran {statement}")))
}

/// The server would drop a user's index or constraint along with its column, without a word.
fn check_is_unused(connection: &Connection, table: &ViewTable, column: &str) -> Result<()> {
    // From version 18 on, NOT NULL is a constraint too.
    let sql = "SELECT ARRAY(
                   SELECT DISTINCT pg_describe_object(classid, objid, 0) FROM pg_attribute
                   JOIN pg_depend ON refclassid = 'pg_class'::regclass AND refobjid = attrelid AND refobjsubid = attnum
                   LEFT JOIN pg_class i ON classid = 'pg_class'::regclass AND i.oid = objid
                   LEFT JOIN pg_constraint c ON classid = 'pg_constraint'::regclass AND c.oid = objid
                   WHERE attrelid = to_regclass($1) AND attname::text = $2
                       AND COALESCE(relname, conname, '') !~ $3 AND contype IS DISTINCT FROM 'n' ORDER BY 1)";
    let users: Vec<String> =
        connection.query_one(sql, &[&table.name, &column, &OUR_INDEXES])?.get(0)?;
    if users.is_empty() {
        return Ok(());
    }
    Err(Error::refused(format!(
        "the view {} has no column {column} any more, and these depend on it: {}; keep the column, or drop those objects first",
        table.view,
        users.join(", ")
    )))
}
