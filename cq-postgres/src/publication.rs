//! Makes sure that the log has all changes of the tables, and that putting them there harms nobody.

use postgres_protocol::escape::escape_identifier as quoted;
use postgres_types::Oid;

use crate::binding::Binding;
use crate::catalog::{Part, Table};
use crate::client::Connection;
use crate::error::{Error, NO_PRIVILEGE, Result};
use crate::names::check_name;
use crate::publishable::{Generated, check_tables, check_writes_survive};

/// The publication to follow.
#[derive(Clone, Debug)]
pub struct Publication {
    pub(crate) name: String,
    may_change: bool,
}

/// What an existing publication sends.
struct Contents {
    listed: Vec<Listed>,
    generated: Generated,
}

/// A table whose changes are sent under its own name.
struct Listed {
    oid: Oid,
    has_filter: bool,
    /// `None` if the server sends all.
    columns: Option<Vec<String>>,
}

impl Publication {
    /// One that has the tables already.
    pub fn existing(name: impl Into<String>) -> Self {
        Self { name: name.into(), may_change: false }
    }

    /// One that is made, or extended, to have them.
    pub fn create(name: impl Into<String>) -> Self {
        Self { name: name.into(), may_change: true }
    }

    /// Refuses tables that cannot be followed. Only then, and if it may, it publishes those that are missing.
    pub(crate) fn prepare(
        &self,
        connection: &Connection,
        bindings: &[Binding],
        tables: &[Table],
    ) -> Result<()> {
        if let Some(statement) =
            self.lacks(connection, bindings, tables)?.filter(|_| self.may_change)
        {
            connection.run(&statement).map_err(|error| {
                let settings = &connection.server.settings;
                let remedy = if error.to_string().contains("for database") {
                    let user = quoted(&settings.user);
                    let database = quoted(&settings.database);
                    format!(
                        "have a superuser run: {statement}; or, if {user} owns the tables: \
                         GRANT CREATE ON DATABASE {database} TO {user};"
                    )
                } else {
                    format!("have the tables' owner run: {statement};")
                };
                error.advise(NO_PRIVILEGE, remedy).during("cannot publish the tables")
            })?;
            connection.server.note(format!("ran {statement}"));
        }
        self.check(connection, bindings, tables)
    }

    pub(crate) fn check(
        &self,
        connection: &Connection,
        bindings: &[Binding],
        tables: &[Table],
    ) -> Result<()> {
        let Some(statement) = self.lacks(connection, bindings, tables)? else { return Ok(()) };
        let remedy = if self.may_change { "" } else { "give --create-publication, or " };
        Err(Error::mendable(format!(
            "the publication {} does not send all tables of the views; {remedy}run: {statement};",
            self.name
        )))
    }

    /// The statement that would publish the missing tables.
    fn lacks(
        &self,
        connection: &Connection,
        bindings: &[Binding],
        tables: &[Table],
    ) -> Result<Option<String>> {
        check_name(&self.name).map_err(|error| error.during("the publication"))?;
        check_tables(bindings, tables)?;
        let name = quoted(&self.name);
        let contents = self.contents(connection)?;
        let listed = contents.as_ref().map_or(&[][..], |contents| &contents.listed);
        let generated = match &contents {
            Some(contents) => contents.generated,
            None => Generated::best(connection)?,
        };
        let mut missing: Vec<String> = Vec::new();
        for (binding, table) in bindings.iter().zip(tables) {
            self.check_is_not_covered(connection, table, listed)?;
            for leaf in table.leaves() {
                let mut lineage = std::iter::successors(Some(leaf), |part| {
                    table.parts.iter().find(|own| Some(own.oid) == part.parent)
                });
                if let Some(entry) =
                    lineage.find_map(|part| listed.iter().find(|entry| entry.oid == part.oid))
                {
                    self.check_is_whole(entry, binding)?;
                    continue;
                }
                check_writes_survive(table, leaf, generated, &self.name)?;
                // Future partitions inherit a primary key, and no other replica identity. Publishing their parent
                // without one would make the application's writes to them fail.
                let published: &Part =
                    if table.root().primary_key.is_empty() { leaf } else { table.root() };
                missing.push(format!("ONLY {}", published.name));
            }
        }
        missing.sort();
        missing.dedup();
        let options = generated.options();
        Ok(match (contents, missing.join(", ")) {
            (Some(_), _) if missing.is_empty() => None,
            (Some(_), missing) => Some(format!("ALTER PUBLICATION {name} ADD TABLE {missing}")),
            (None, _) if missing.is_empty() => Some(format!("CREATE PUBLICATION {name}{options}")),
            (None, missing) => {
                Some(format!("CREATE PUBLICATION {name} FOR TABLE {missing}{options}"))
            }
        })
    }

    /// `None` if there is no such publication.
    fn contents(&self, connection: &Connection) -> Result<Option<Contents>> {
        let sql = "SELECT pubinsert AND pubupdate AND pubdelete AND pubtruncate, to_jsonb(p) ->> 'pubgencols'
                   FROM pg_publication p WHERE pubname::text = $1";
        let Some(own) = connection.query(sql, &[&self.name])?.pop() else { return Ok(None) };
        if !own.get::<bool>(0)? {
            return Err(Error::refused(format!(
                "the publication {0} leaves out some kinds of changes; name another with --publication, or run: \
                 ALTER PUBLICATION {0} SET (publish = 'insert, update, delete, truncate');",
                quoted(&self.name)
            )));
        }
        // The JSON reads the columns that version 14 lacks.
        let rows = connection.query(
            "SELECT c.oid, own ->> 'rowfilter' IS NOT NULL,
                 CASE WHEN own ->> 'attnames' IS NOT NULL THEN ARRAY(SELECT jsonb_array_elements_text(own -> 'attnames')) END
             FROM (SELECT schemaname, tablename, to_jsonb(p) AS own FROM pg_publication_tables p WHERE pubname::text = $1) p
             JOIN pg_namespace n ON nspname = schemaname JOIN pg_class c ON relnamespace = n.oid AND relname = tablename",
            &[&self.name],
        )?;
        let listed = rows.iter().map(|row| {
            Ok(Listed { oid: row.get(0)?, has_filter: row.get(1)?, columns: row.get(2)? })
        });
        Ok(Some(Contents {
            listed: listed.collect::<Result<_>>()?,
            generated: Generated::of_setting(own.get(1)?),
        }))
    }

    /// Refuses a partition whose changes are sent under the name of a table above it. To add it would change nothing.
    fn check_is_not_covered(
        &self,
        connection: &Connection,
        table: &Table,
        listed: &[Listed],
    ) -> Result<()> {
        let root = table.root();
        let oids = Vec::from_iter(listed.iter().map(|own| own.oid));
        let sql = "SELECT relid::text FROM pg_partition_ancestors($1::oid) WHERE relid <> $1 AND relid = ANY($2::oid[])";
        let Some(above) = connection.query(sql, &[&root.oid, &oids])?.pop() else { return Ok(()) };
        Err(Error::refused(format!(
            "the publication {} sends the changes of {} as those of {}; name another with --publication",
            self.name,
            root.name,
            above.get::<&str>(0)?
        )))
    }

    fn check_is_whole(&self, listed: &Listed, binding: &Binding) -> Result<()> {
        let mut names = binding.fields.iter().map(|field| &field.column.name);
        let left_out = match names
            .find(|name| listed.columns.as_ref().is_some_and(|sent| !sent.contains(name)))
        {
            Some(column) => format!("the column {column}"),
            None if listed.has_filter => "some rows".into(),
            None => return Ok(()),
        };
        Err(Error::refused(format!(
            "the publication {} leaves out {left_out} of {}; name another with --publication",
            self.name, binding.name
        )))
    }
}
