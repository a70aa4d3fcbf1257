//! Claims the schema, makes its tables, and records which of them are ours.

use postgres_protocol::escape::escape_identifier as quoted;
use postgres_types::Oid;

use super::columns::fit_columns;
use super::table::ViewTable;
use crate::client::Connection;
use crate::error::{Error, LOCK_TIMEOUT, NO_PRIVILEGE, Result};
use crate::names::check_name;

/// The table with the source's position.
const STATUS: &str = "cq_status";
/// The version of its columns, and of the way in which views are kept.
const FORMAT: i32 = 1;
/// The first half of each advisory lock's key: `cq` in ASCII.
const LOCK_CLASS: i32 = 0x6371;

#[derive(Debug)]
pub(super) struct Schema {
    pub(super) name: String,
    /// With the schema, and quoted.
    pub(super) status: String,
}

impl Schema {
    pub(super) fn new(name: &str) -> Result<Self> {
        check_name(name)?;
        Ok(Self { name: name.to_owned(), status: format!("{}.{STATUS}", quoted(name)) })
    }

    /// Keeps other `cq`s out until the connection ends. It waits a little, for one that has just been killed.
    pub(super) fn lock(&self, connection: &Connection) -> Result<()> {
        match connection
            .query("SELECT pg_advisory_lock($1, hashtext($2))", &[&LOCK_CLASS, &self.name])
        {
            Err(error) if error.has_state(LOCK_TIMEOUT) => Err(Error::unavailable(format!(
                "another cq keeps its views in the schema {}; stop it, or name another schema",
                self.name
            ))),
            outcome => outcome.map(drop),
        }
    }

    /// Gives each view a table with its columns, within the caller's transaction. Returns what the user should know.
    pub(super) fn make_tables(
        &self,
        connection: &Connection,
        tables: &[ViewTable],
    ) -> Result<Vec<String>> {
        self.make_schema(connection)?;
        let mut ours = self.make_status(connection)?;
        self.add_errors_column(connection)?;
        let mut kept = Vec::new();
        let mut notes = Vec::new();
        for table in tables {
            let oid = find(connection, &table.name)?;
            if oid.is_some_and(|oid| !ours.contains(&oid)) || table.view == STATUS {
                return Err(not_ours(&table.name));
            }
            if let Some(oid) = oid {
                check_can_be_rewritten(connection, oid, &table.name)?;
                notes.extend(fit_columns(connection, table)?);
            } else {
                let columns =
                    table.columns.iter().map(|own| format!("{} {}", own.name, own.sql_type));
                self.create(connection, &table.name, &Vec::from_iter(columns).join(", "))?;
            }
            kept.extend(find(connection, &table.name)?);
        }
        ours.retain(|oid| !kept.contains(oid));
        for row in connection
            .query("SELECT oid, oid::regclass::text FROM pg_class WHERE oid = ANY($1)", &[&ours])?
        {
            kept.push(row.get(0)?);
            notes.push(format!("{} has no view now, so it stays as it is", row.get::<&str>(1)?));
        }
        connection.query(
            &format!("UPDATE {} SET tables = $1::oid[]::regclass[]", self.status),
            &[&kept],
        )?;
        Ok(notes)
    }

    fn make_schema(&self, connection: &Connection) -> Result<()> {
        // IF NOT EXISTS would need the right to make one, even where there is one.
        if !connection
            .query("SELECT FROM pg_namespace WHERE nspname::text = $1", &[&self.name])?
            .is_empty()
        {
            return Ok(());
        }
        let name = quoted(&self.name);
        let user = quoted(&connection.server.settings.user);
        let remedy =
            format!("have the database's owner run: CREATE SCHEMA {name} AUTHORIZATION {user};");
        connection
            .run(&format!("CREATE SCHEMA {name}"))
            .map_err(|error| error.advise(NO_PRIVILEGE, remedy))?;
        Ok(())
    }

    /// Returns the tables that are ours.
    fn make_status(&self, connection: &Connection) -> Result<Vec<Oid>> {
        let status = &self.status;
        let Some(oid) =
            find(connection, status).map_err(|error| self.advise_grant(connection, error))?
        else {
            let columns = "format integer NOT NULL, source_lsn pg_lsn, source_time timestamptz, \
                           written_at timestamptz, tables regclass[] NOT NULL";
            self.create(connection, status, columns)?;
            connection
                .run(&format!("INSERT INTO {status} (format, tables) VALUES ({FORMAT}, '{{}}')"))?;
            return Ok(Vec::new());
        };
        let marks = "SELECT FROM pg_attribute WHERE attrelid = $1 AND (attname, atttypid) IN
                         (('format', 'integer'::regtype), ('tables', 'regclass[]'::regtype))";
        if connection.query(marks, &[&oid])?.len() < 2 {
            return Err(not_ours(status));
        }
        let rows = connection.query(&format!("SELECT format, tables::oid[] FROM {status}"), &[]);
        match &rows.map_err(|error| error.advise(NO_PRIVILEGE, "run cq as the user who owns it"))?[..]
        {
            [row] if row.get::<i32>(0)? == FORMAT => Ok(row.get(1)?),
            [_] => Err(Error::refused(format!("{status} was written by a later version of cq"))),
            _ => Err(Error::refused(format!(
                "{status} must have one row; drop it, and the views' tables"
            ))),
        }
    }

    /// An earlier release has made the status without it, and passes over it.
    fn add_errors_column(&self, connection: &Connection) -> Result<()> {
        // IF NOT EXISTS would lock readers out even where there is nothing to do.
        let sql =
            "SELECT FROM pg_attribute WHERE attrelid = to_regclass($1) AND attname = 'errors'";
        if connection.query(sql, &[&self.status])?.is_empty() {
            connection.run(&format!(
                "ALTER TABLE {} ADD COLUMN errors jsonb NOT NULL DEFAULT '{{}}'",
                self.status
            ))?;
        }
        Ok(())
    }

    /// A publication of all tables refuses deletes from one that has no replica identity.
    fn create(&self, connection: &Connection, name: &str, columns: &str) -> Result<()> {
        let sql =
            format!("CREATE TABLE {name} ({columns}); ALTER TABLE {name} REPLICA IDENTITY FULL");
        connection.run(&sql).map_err(|error| self.advise_grant(connection, error))?;
        Ok(())
    }

    fn advise_grant(&self, connection: &Connection, error: Error) -> Error {
        let name = quoted(&self.name);
        let user = quoted(&connection.server.settings.user);
        error.advise(NO_PRIVILEGE, format!("run: GRANT USAGE, CREATE ON SCHEMA {name} TO {user};"))
    }
}

/// All rows are deleted and written anew at each start. That must neither reach other tables nor pass over any row.
fn check_can_be_rewritten(connection: &Connection, oid: Oid, name: &str) -> Result<()> {
    let row = connection.query_one(
        "SELECT ARRAY(SELECT pg_describe_object('pg_constraint'::regclass, oid, 0) FROM pg_constraint WHERE confrelid = $1),
             row_security_active($1)",
        &[&oid],
    )?;
    let foreign_keys: Vec<String> = row.get(0)?;
    if !foreign_keys.is_empty() {
        return Err(Error::refused(format!(
            "the rows of {name} are written anew at each start, so no foreign key can refer to them; drop {}",
            foreign_keys.join(", ")
        )));
    }
    if row.get(1)? {
        let user = quoted(&connection.server.settings.user);
        return Err(Error::refused(format!(
            "row security could hide rows of {name} from cq; run ALTER ROLE {user} BYPASSRLS; \
             or ALTER TABLE {name} NO FORCE ROW LEVEL SECURITY;"
        )));
    }
    Ok(())
}

fn not_ours(table: &str) -> Error {
    Error::refused(format!(
        "{table} was not made by cq for a view, so it is left alone; rename the view, or name another schema"
    ))
}

fn find(connection: &Connection, name: &str) -> Result<Option<Oid>> {
    connection.query_one("SELECT to_regclass($1)::oid", &[&name])?.get(0)
}
