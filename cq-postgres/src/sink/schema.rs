//! Claims the schema, makes its tables and their indexes, and records which of them are ours.

use std::hash::{DefaultHasher, Hash, Hasher};

use postgres_protocol::escape::escape_identifier as quoted;
use tokio_postgres::types::Oid;

use super::statements::hash_of;
use super::table::{Lookup, ViewTable, check_name};
use crate::connection::Connection;
use crate::error::{Error, LOCK_TIMEOUT, NO_PRIVILEGE, Result};

/// The table with the source's position.
const STATUS: &str = "cq_status";
/// The version of its columns, and of the way in which views are kept.
const FORMAT: i32 = 1;
/// The first half of each advisory lock's key: `cq` in ASCII.
const LOCK_CLASS: i32 = 0x6371;
const HAS_DEPENDENTS: &str = "2BP01";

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
        let mut kept = Vec::new();
        let mut notes = Vec::new();
        for table in tables {
            let mut oid = find(connection, &table.name)?;
            if oid.is_some_and(|oid| !ours.contains(&oid)) || table.view == STATUS {
                return Err(not_ours(&table.name));
            }
            if oid.is_some() && !has_columns(connection, table)? {
                connection.run(&format!("DROP TABLE {}", table.name)).map_err(|error| {
                    error.advise(
                        HAS_DEPENDENTS,
                        "its view's columns have changed, so drop those objects first",
                    )
                })?;
                notes.push(format!(
                    "{} is made anew, since its view's columns have changed; give its grants again",
                    table.name
                ));
                oid = None;
            }
            if oid.is_none() {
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
            kept.push(row.try_get(0)?);
            notes.push(format!(
                "{} has no view now, so it stays as it is",
                row.try_get::<_, &str>(1)?
            ));
        }
        connection.execute(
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
            .map_err(|error| error.advise(NO_PRIVILEGE, remedy))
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
            [row] if row.try_get::<_, i32>(0)? == FORMAT => Ok(row.try_get(1)?),
            [_] => Err(Error::refused(format!("{status} was written by a later version of cq"))),
            _ => Err(Error::refused(format!(
                "{status} must have one row; drop it, and the views' tables"
            ))),
        }
    }

    /// A publication of all tables refuses deletes from one that has no replica identity.
    fn create(&self, connection: &Connection, name: &str, columns: &str) -> Result<()> {
        let sql =
            format!("CREATE TABLE {name} ({columns}); ALTER TABLE {name} REPLICA IDENTITY FULL");
        connection.run(&sql).map_err(|error| self.advise_grant(connection, error))
    }

    fn advise_grant(&self, connection: &Connection, error: Error) -> Error {
        let name = quoted(&self.name);
        let user = quoted(&connection.server.settings.user);
        error.advise(NO_PRIVILEGE, format!("run: GRANT USAGE, CREATE ON SCHEMA {name} TO {user};"))
    }
}

fn not_ours(table: &str) -> Error {
    Error::refused(format!(
        "{table} was not made by cq for a view, so it is left alone; rename the view, or name another schema"
    ))
}

fn find(connection: &Connection, name: &str) -> Result<Option<Oid>> {
    Ok(connection.query_one("SELECT to_regclass($1)::oid", &[&name])?.try_get(0)?)
}

/// The server describes both lists of columns, so that the names of types need not be compared.
fn has_columns(connection: &Connection, table: &ViewTable) -> Result<bool> {
    let wanted = table.columns.iter().map(|own| format!("NULL::{} AS {}", own.sql_type, own.name));
    let describe = |sql: String| -> Result<Vec<String>> {
        let statement = connection.wait(connection.client.prepare(&sql))?;
        let columns = statement.columns().iter();
        Ok(columns
            .map(|own| format!("{} {} {}", own.name(), own.type_().oid(), own.type_modifier()))
            .collect())
    };
    Ok(describe(format!("SELECT * FROM {}", table.name))?
        == describe(format!("SELECT {}", Vec::from_iter(wanted).join(", ")))?)
}

/// One of our indexes, whose name is made from its definition.
struct Index {
    name: String,
    statement: String,
}

impl Index {
    fn new(prefix: &str, statement: impl Fn(&str) -> String) -> Self {
        let mut hasher = DefaultHasher::new();
        statement("").hash(&mut hasher);
        let name = format!("{prefix}{:016x}", hasher.finish());
        Self { statement: statement(&name), name }
    }
}

/// Gives a table the indexes of this lookup in place of our others. Those that users have added stay.
pub(super) fn make_indexes(
    connection: &Connection,
    table: &ViewTable,
    lookup: Lookup,
) -> Result<()> {
    let name = &table.name;
    let column = |position: usize| table.columns[position].name.clone();
    let key = Vec::from_iter(table.identity().into_iter().map(column)).join(", ");
    let constraint = |kind: &str| {
        Index::new("cq_key_", |own| {
            format!("ALTER TABLE {name} ADD CONSTRAINT {own} {kind} ({key})")
        })
    };
    let hash = hash_of(table, column)
        .map(|hash| Index::new("cq_hash_", |own| format!("CREATE INDEX {own} ON {name} ({hash})")));
    let mut missing = match lookup {
        Lookup::PrimaryKey => vec![constraint("PRIMARY KEY")],
        Lookup::UniqueAndHash => [constraint("UNIQUE")].into_iter().chain(hash).collect(),
        Lookup::Hash => Vec::from_iter(hash),
    };
    let existing = connection.query(
        "SELECT relname::text, indexrelid::regclass::text, indisunique, ARRAY(
             SELECT attname::text FROM pg_attribute WHERE indisprimary AND attrelid = indrelid AND attnum = ANY(indkey))
         FROM pg_index JOIN pg_class c ON c.oid = indexrelid
         WHERE indrelid = to_regclass($1) AND relname ~ '^cq_(key|hash)_[0-9a-f]{16}$'",
        &[name],
    )?;
    for index in existing {
        let own: &str = index.try_get(0)?;
        if let Some(position) = missing.iter().position(|wanted| wanted.name == own) {
            missing.remove(position);
        } else if index.try_get(2)? {
            connection.run(&format!("ALTER TABLE {name} DROP CONSTRAINT {own}"))?;
            // A primary key leaves these behind.
            for column in index.try_get::<_, Vec<&str>>(3)? {
                connection
                    .run(&format!("ALTER TABLE {name} ALTER {} DROP NOT NULL", quoted(column)))?;
            }
        } else {
            connection.run(&format!("DROP INDEX {}", index.try_get::<_, &str>(1)?))?;
        }
    }
    missing.iter().try_for_each(|index| connection.run(&index.statement))
}
