//! Refuses a table whose changes the log cannot give, or whose own updates and deletes would fail once it is published.

use postgres_protocol::escape::escape_identifier as quoted;

use crate::binding::Binding;
use crate::catalog::{Column, Identity, Kind, Part, Table};
use crate::client::Connection;
use crate::error::{Error, Result};

/// What a publication does with generated columns. From version 18 on, a table cannot be updated if its replica
/// identity has one that is not sent.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Generated {
    /// The server is older than that.
    Unchecked,
    NoneSent,
    StoredSent,
}

impl Generated {
    /// For a new publication. It also keeps a generated column that is added later from doing harm.
    pub(crate) fn best(connection: &Connection) -> Result<Self> {
        let sql = "SELECT current_setting('server_version_num')::int >= 180000";
        Ok(if connection.query_one(sql, &[])?.get(0)? { Self::StoredSent } else { Self::Unchecked })
    }

    /// By `pg_publication.pubgencols`.
    pub(crate) fn of_setting(setting: Option<&str>) -> Self {
        match setting {
            None => Self::Unchecked,
            Some("s") => Self::StoredSent,
            Some(_) => Self::NoneSent,
        }
    }

    /// The end of the `CREATE PUBLICATION`.
    pub(crate) fn options(self) -> &'static str {
        if self == Self::StoredSent { " WITH (publish_generated_columns = stored)" } else { "" }
    }
}

/// Refuses to add a part of a table to a publication that would leave out a column of its replica identity.
pub(crate) fn check_writes_survive(
    table: &Table,
    part: &Part,
    generated: Generated,
    publication: &str,
) -> Result<()> {
    let is_in_identity = |column: &&Column| match &part.identity {
        Identity::Nothing => false,
        Identity::Columns(names) => names.contains(&column.name),
        Identity::Full => true,
    };
    for column in table.columns.iter().filter(is_in_identity) {
        let remedy = if column.is_virtual {
            format!(
                "give it a primary key, and run: ALTER TABLE {} REPLICA IDENTITY DEFAULT;",
                part.name
            )
        } else if column.generated.is_some() && generated == Generated::NoneSent {
            // That would also change what its other subscribers get, so it is the user's to decide.
            format!(
                "name a new one with --publication, or run: ALTER PUBLICATION {} SET (publish_generated_columns = stored);",
                quoted(publication)
            )
        } else {
            continue;
        };
        return Err(Error::mendable(format!(
            "the replica identity of {} has the generated column {}, which the publication would not send, and the \
             application's own updates and deletes would then fail; {remedy}",
            part.name, column.name
        )));
    }
    Ok(())
}

pub(crate) fn check_tables(bindings: &[Binding], tables: &[Table]) -> Result<()> {
    let mut unknown: Vec<&Part> = Vec::new();
    for (binding, table) in bindings.iter().zip(tables) {
        let cannot = |why: String| {
            Err(Error::refused(format!("{} cannot be followed: {why}", binding.name)))
        };
        for part in table.leaves() {
            match part.kind {
                Kind::Other("a view") => {
                    return cannot("it is a view; put its CREATE VIEW in the script".into());
                }
                Kind::Other(what) => {
                    return cannot(format!(
                        "{} is {what}, whose changes are not in the log",
                        part.name
                    ));
                }
                _ if part.is_known_by(&binding.key) => {}
                // The whole row is no identity then, since it is never sent whole.
                _ if table.columns.iter().any(|column| column.is_virtual) => {
                    return cannot(
                        "it has a virtual column, so its replica identity must be a primary key"
                            .into(),
                    );
                }
                _ => unknown.push(part),
            }
        }
        if table.has_heirs {
            return cannot(
                "other tables inherit from it; use partitions, or read those tables with UNION ALL"
                    .into(),
            );
        }
        if let Some(field) = binding.fields.iter().find(|field| field.column.generated.is_some()) {
            return cannot(format!(
                "its column {} is generated, and the log leaves that out",
                field.column.name
            ));
        }
    }
    if unknown.is_empty() {
        return Ok(());
    }
    let mend = |part: &&Part| {
        let identity = if part.identity == Identity::Nothing && !part.primary_key.is_empty() {
            "DEFAULT"
        } else {
            "FULL"
        };
        format!("ALTER TABLE {} REPLICA IDENTITY {identity};", part.name)
    };
    let better_key = if unknown[0].has_deferrable_key {
        "make its primary key NOT DEFERRABLE"
    } else {
        "add a primary key"
    };
    Err(Error::mendable(format!(
        "{} has no replica identity that cq can use, and publishing a table without one makes the application's own \
         updates and deletes fail; {better_key}, or run: {}",
        unknown[0].name,
        Vec::from_iter(unknown.iter().map(mend)).join(" ")
    )))
}
