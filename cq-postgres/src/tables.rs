//! Declares a script's tables from the catalog, and starts to read them.

use std::sync::Arc;

use cq_engine::{Database, DatabaseBuilder, RelationId};
use cq_sql::{Dialect, Script};
use cq_syntax::NativeKind;
use postgres_protocol::escape::escape_identifier as quoted;

use crate::binding::Binding;
use crate::catalog::{Column, Table};
use crate::client::Connection;
use crate::client::Server;
use crate::error::{Error, Result};
use crate::follower::Follower;
use crate::host::TypeHost;
use crate::loader::Loader;
use crate::publication::Publication;
use crate::types::{counterpart, native};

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
            script.set_natives(
                &name,
                table.columns.iter().map(|column| native(column, &host.collation)).collect(),
            );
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
            bindings.push(Binding::new(id, info, table, &self.host)?);
        }
        let fields = bindings.iter().flat_map(|binding| &binding.fields);
        if fields
            .into_iter()
            .any(|field| native(&field.column, &self.host.collation).kind == NativeKind::Instant)
        {
            self.check_time_zone()?;
        }
        Ok(Loader { server: self.server, views, bindings, publication })
    }

    fn check_time_zone(&self) -> Result<()> {
        let row = Connection::open(&self.server)?
            .query_one("SELECT reset_val FROM pg_settings WHERE name = 'TimeZone'", &[])?;
        let zone: String = row.get(0)?;
        if ["UTC", "GMT"].contains(&zone.trim_start_matches("Etc/")) {
            return Ok(());
        }
        if self.server.settings.time_zone().is_some() {
            return Err(Error::refused(format!(
                "PGTZ asks for {zone}, and the views compute in UTC; unset it"
            )));
        }
        self.server
            .note(format!("the database's time zone is {zone}, and the views compute in UTC"));
        Ok(())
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
