//! Declares a script's tables from the catalog, and starts to read them.

use std::sync::Arc;

use cq_engine::{Database, DatabaseBuilder, RelationId, Type};
use cq_sql::{Dialect, Script};
use postgres_protocol::escape::escape_identifier as quoted;

use crate::binding::Binding;
use crate::catalog::{Column, Table};
use crate::client::Connection;
use crate::client::Server;
use crate::collation::DEFAULT;
use crate::error::{Error, Result};
use crate::follower::Follower;
use crate::host::TypeHost;
use crate::loader::Loader;
use crate::publication::Publication;
use crate::types::{counterpart, native, refined};

/// The tables that a script reads, as the catalog had them.
#[derive(Debug)]
pub struct Tables {
    server: Server,
    host: Arc<TypeHost>,
    /// Each with the script's name for it.
    tables: Vec<(String, Table)>,
}

impl Tables {
    /// Gives a script the columns, types and keys of the tables that it reads, and PostgreSQL's dialect. It reads no row.
    pub fn declare(server: &Server, script: &mut Script) -> std::result::Result<Self, Error> {
        let connection = Connection::open(server)?;
        let host = Arc::new(TypeHost::new(&connection)?);
        script.set_dialect(Dialect::Postgres);
        script.set_host(host.clone()).map_err(Error::refused)?;
        let mut tables = Vec::new();
        for name in script.undeclared() {
            let table = find(&connection, script, &name)?;
            let declared = script.add_schema(&declaration(&name, &table));
            declared.map_err(|error| Error::refused(error.message()).during(&table.root().name))?;
            for (position, column) in table.columns.iter().enumerate() {
                let followed =
                    host.followed(column.ty.collation.as_ref().map_or(DEFAULT, |own| &own.name))?;
                script.set_native(
                    &name,
                    position,
                    native(column, &followed),
                    refined(&column.ty, &followed),
                );
            }
            tables.push((name, table));
        }
        Ok(Self { server: server.clone(), host, tables })
    }

    /// Builds the views on one snapshot. That needs no more than the right to read. The source has only a position.
    pub fn snapshot(
        self,
        views: DatabaseBuilder,
    ) -> std::result::Result<(Database, Follower), Error> {
        Follower::start(self.loader(views, None)?)
    }

    /// Builds the views on one snapshot, and gives a source of all transactions since then.
    pub fn follow(
        self,
        views: DatabaseBuilder,
        publication: Publication,
    ) -> std::result::Result<(Database, Follower), Error> {
        Follower::start(self.loader(views, Some(publication))?)
    }

    fn loader(self, views: DatabaseBuilder, publication: Option<Publication>) -> Result<Loader> {
        self.host.disconnect();
        let outline = views.outline()?;
        let mut bindings = Vec::new();
        for (id, info) in
            (0..).map(RelationId::new).zip(&outline.tables).filter(|(id, _)| outline.reads(*id))
        {
            let found = self.tables.iter().find(|(name, _)| *name == info.name);
            let (_, table) = found.ok_or_else(|| {
                Error::refused(format!("{} is not one of the script's tables", info.name))
            })?;
            let mut read =
                (0..info.columns.len()).filter(|&column| info.layout.position(column).is_some());
            if read.any(|column| matches!(info.columns[column].ty(), Some(Type::Instant(_)))) {
                let unknown = |cause| {
                    Error::refused(format!(
                        "the database's time zone cannot be followed: {cause}; set PGTZ"
                    ))
                };
                cq_value::find_zone(self.host.zone.name()).map_err(unknown)?;
            }
            bindings.push(Binding::new(id, info, table, &self.host)?);
        }
        Ok(Loader { server: self.server, views, bindings, publication })
    }
}

/// The one table that the script means by a name, with or without a schema.
fn find(connection: &Connection, script: &Script, name: &str) -> Result<Table> {
    let mut found: Option<Table> = None;
    for qualifier in script.qualifiers(name) {
        let schema = qualifier.as_ref().and_then(|qualifier| qualifier.rsplit('.').next());
        let table = Table::find(connection, schema, name)?;
        if let Some(other) = found.filter(|other| other.root().oid != table.root().oid) {
            let one = &other.root().name;
            let other = &table.root().name;
            return Err(Error::refused(format!(
                "the views read both {one} and {other}, and tables go by their name alone"
            )));
        }
        found = Some(table);
    }
    found.map_or_else(|| Table::find(connection, None, name), Ok)
}

/// The `CREATE TABLE` that tells `cq-sql` of a table.
fn declaration(name: &str, table: &Table) -> String {
    let key = Vec::from_iter(table.key().iter().map(|column| quoted(column)));
    let column = |column: &Column| {
        let plain = format!(
            "{} {}",
            quoted(&column.name),
            counterpart(&column.ty).unwrap_or("TEXT".into())
        );
        let expression = column.generated.as_ref().filter(|_| !table.key().contains(&column.name));
        let generated = expression.map(|expression| {
            format!(
                "{plain} GENERATED ALWAYS AS (CAST(({expression}) AS {})) STORED",
                column.ty.name
            )
        });
        // An expression that cannot be parsed must not cost the whole table. Its column is then read as it is stored.
        generated
            .filter(|own| Script::parse(&format!("CREATE TABLE t ({own})")).is_ok())
            .unwrap_or(plain)
    };
    let mut items = Vec::from_iter(table.columns.iter().map(column));
    if !key.is_empty() {
        items.push(format!("PRIMARY KEY ({})", key.join(", ")));
    }
    format!("CREATE TABLE {}.{} ({})", quoted(&table.schema), quoted(name), items.join(", "))
}
