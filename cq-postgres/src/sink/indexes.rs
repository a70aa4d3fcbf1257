//! Our own indexes on a view's table. Those that users have added are left alone.

use std::hash::{DefaultHasher, Hash, Hasher};

use postgres_protocol::escape::escape_identifier as quoted;

use super::table::{Lookup, ViewTable};
use crate::client::Connection;
use crate::error::Result;

/// Matches the names of ours.
pub(super) const OUR_INDEXES: &str = "^cq_(key|hash)_[0-9a-f]{16}$";

/// Its name is made from its definition.
pub(super) struct Index {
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

fn indexes_of(table: &ViewTable, lookup: Lookup) -> Vec<Index> {
    let name = &table.name;
    let column = |position: usize| table.columns[position].name.clone();
    let key = Vec::from_iter(table.identity().into_iter().map(column)).join(", ");
    let constraint = |kind: &str| {
        Index::new("cq_key_", |index| {
            format!("ALTER TABLE {name} ADD CONSTRAINT {index} {kind} ({key})")
        })
    };
    let hash = table.hash_of(column).map(|hash| {
        Index::new("cq_hash_", |index| format!("CREATE INDEX {index} ON {name} ({hash})"))
    });
    match lookup {
        Lookup::PrimaryKey => vec![constraint("PRIMARY KEY")],
        Lookup::UniqueAndHash => [constraint("UNIQUE")].into_iter().chain(hash).collect(),
        Lookup::Hash => Vec::from_iter(hash),
    }
}

/// Gives a table the indexes of this lookup in place of our others.
pub(super) fn make_indexes(
    connection: &Connection,
    table: &ViewTable,
    lookup: Lookup,
) -> Result<()> {
    let wanted = indexes_of(table, lookup);
    let kept = drop_others(connection, table, &wanted)?;
    for index in wanted.iter().filter(|index| !kept.contains(&index.name)) {
        connection.run(&index.statement)?;
    }
    Ok(())
}

/// Drops our indexes but these, and returns the names of those that are left.
pub(super) fn drop_others(
    connection: &Connection,
    table: &ViewTable,
    wanted: &[Index],
) -> Result<Vec<String>> {
    let name = &table.name;
    let existing = connection.query(
        "SELECT relname::text, indexrelid::regclass::text AS qualified, indisunique, ARRAY(
             SELECT attname::text FROM pg_attribute WHERE indisprimary AND attrelid = indrelid AND attnum = ANY(indkey)) AS not_null
         FROM pg_index JOIN pg_class c ON c.oid = indexrelid WHERE indrelid = to_regclass($1) AND relname ~ $2",
        &[name, &OUR_INDEXES],
    )?;
    let mut kept = Vec::new();
    for row in existing {
        let index: String = row.get("relname")?;
        if wanted.iter().any(|wanted| wanted.name == index) {
            kept.push(index);
        } else if row.get("indisunique")? {
            connection.run(&format!("ALTER TABLE {name} DROP CONSTRAINT {index}"))?;
            // A primary key leaves these behind.
            for column in row.get::<Vec<&str>>("not_null")? {
                connection
                    .run(&format!("ALTER TABLE {name} ALTER {} DROP NOT NULL", quoted(column)))?;
            }
        } else {
            connection.run(&format!("DROP INDEX {}", row.get::<&str>("qualified")?))?;
        }
    }
    Ok(kept)
}
