//! Watches the catalog, since the log says nothing of a dropped table, a detached partition or a rewritten column.
//!
//! It is asked once the transactions that were received are visible, and before the views get them. So it sees each such
//! change that came in or before any of them, and the views never show a state that the database did not have.

use std::time::Duration;

use cq_run::Position;
use postgres_types::{Oid, PgLsn};

use crate::binding::Binding;
use crate::catalog::{Part, Table};
use crate::client::Connection;
use crate::decoder::Halt;
use crate::error::Result;
use crate::publication::Publication;

/// Each change of a catalog row gives it a new `xmin`, even one that is undone by the next. This is cheap enough to ask
/// fifty times a second.
///
/// A publication can have a table by its name or by its schema, or by those of a table above it. The last column has each
/// row on any of these ways. `pg_depend` ties tables and publications to schemas, in every version.
const STAMPS: &str = "
    SELECT (SELECT concat(count(*), ':', sum(hashtext(xmin::text))) FROM (
                SELECT xmin FROM pg_class WHERE oid = ANY($1)
                UNION ALL SELECT xmin FROM pg_attribute WHERE attrelid = ANY($1) AND attnum > 0
                UNION ALL SELECT xmin FROM pg_index WHERE indrelid = ANY($1)
                UNION ALL SELECT xmin FROM pg_inherits WHERE inhparent = ANY($1)
                UNION ALL SELECT xmin FROM pg_depend WHERE refclassid = 'pg_publication'::regclass) rows) AS tables,
           (SELECT concat(count(*), ':', sum(hashtext(xmin::text))) FROM (
                SELECT xmin FROM pg_enum WHERE enumtypid = ANY($2)
                UNION ALL SELECT a.xmin FROM pg_type t, LATERAL (SELECT xmin FROM pg_attribute WHERE attrelid = typrelid OFFSET 0) a
                WHERE t.oid = ANY($2)) rows) AS types,
           (SELECT concat(p.xmin::text, ':', count(*), ':', sum(hashtext(rows.xmin::text))) FROM pg_publication p LEFT JOIN LATERAL (
                SELECT xmin FROM pg_publication_rel WHERE prpubid = p.oid AND prrelid = ANY($4)
                UNION ALL SELECT xmin FROM pg_inherits WHERE inhrelid = ANY($4)
                UNION ALL SELECT xmin FROM pg_depend
                    WHERE classid = 'pg_class'::regclass AND objid = ANY($4) AND refclassid = 'pg_namespace'::regclass
                UNION ALL SELECT schema.xmin FROM pg_depend entry, LATERAL (
                    SELECT xmin, refobjid FROM pg_depend WHERE (classid, objid) = (entry.classid, entry.objid)
                        AND refclassid = 'pg_namespace'::regclass OFFSET 0) schema
                    WHERE entry.refclassid = 'pg_publication'::regclass AND entry.refobjid = p.oid
                        AND schema.refobjid = ANY(ARRAY(SELECT relnamespace FROM pg_class WHERE oid = ANY($4)))) rows ON true
            WHERE pubname = $3::text::name GROUP BY p.xmin::text) AS publication";

/// Some tables, and all of which they are partitions.
const LINEAGE: &str = "SELECT $1::oid[] || ARRAY(SELECT DISTINCT relid::oid FROM unnest($1::oid[]) part, pg_partition_ancestors(part))";

/// The enums and the composite types that some types are made of, at any depth. Their definitions decide how values are spelled.
const INNER_TYPES: &str = "
    WITH RECURSIVE used (oid) AS (
        SELECT unnest($1::oid[])
        UNION
        SELECT part FROM used JOIN pg_type t USING (oid), LATERAL (
            VALUES (typelem), (typbasetype)
            UNION ALL SELECT atttypid FROM pg_attribute WHERE attrelid = typrelid AND attnum > 0
            UNION ALL SELECT rngsubtype FROM pg_range WHERE t.oid IN (rngtypid, rngmultitypid)) parts (part)
    )
    SELECT ARRAY(SELECT oid FROM used JOIN pg_type USING (oid) WHERE typtype IN ('e', 'c'))";

#[derive(Debug, PartialEq, Eq)]
struct Stamps {
    /// If this changes, the tables are read again to see whether it matters.
    tables: String,
    types: String,
    publication: Option<String>,
}

/// The catalog, as the views have last agreed with it.
#[derive(Debug)]
pub(crate) struct Watch {
    /// Per binding.
    pub(crate) tables: Vec<Table>,
    publication: Option<Publication>,
    parts: Vec<Oid>,
    /// The parts, and the tables above them.
    lineage: Vec<Oid>,
    types: Vec<Oid>,
    stamps: Option<Stamps>,
}

/// The bindings' tables as they are now, if the views still fit them.
pub(crate) fn read_tables(connection: &Connection, bindings: &[Binding]) -> Result<Vec<Table>> {
    bindings.iter().map(|binding| binding.check(Table::read(connection, &binding.name)?)).collect()
}

impl Watch {
    /// It must be made within the snapshot.
    pub(crate) fn new(
        connection: &Connection,
        bindings: &[Binding],
        publication: Option<Publication>,
    ) -> Result<Self> {
        let tables = read_tables(connection, bindings)?;
        let parts =
            Vec::from_iter(tables.iter().flat_map(|table| &table.parts).map(|part| part.oid));
        let mut types = Vec::new();
        for (binding, table) in bindings.iter().zip(&tables) {
            let columns =
                binding.fields.iter().filter_map(|field| table.column(&field.column.name));
            types.extend(columns.map(|column| column.ty.oid));
        }
        let mut lineage = Vec::new();
        let mut inner_types = Vec::new();
        // Only a stream needs them, and a server that is too old for one cannot answer these.
        if publication.is_some() {
            lineage = connection.query_one(LINEAGE, &[&parts])?.get(0)?;
            inner_types = connection.query_one(INNER_TYPES, &[&types])?.get(0)?;
        }
        let mut watch =
            Self { tables, publication, parts, lineage, types: inner_types, stamps: None };
        watch.stamps = Some(watch.read_stamps(connection)?);
        Ok(watch)
    }

    fn read_stamps(&self, connection: &Connection) -> Result<Stamps> {
        let publication = self.publication.as_ref().map(|own| &own.name);
        let row = connection
            .query_one(STAMPS, &[&self.parts, &self.types, &publication, &self.lineage])?;
        Ok(Stamps { tables: row.get(0)?, types: row.get(1)?, publication: row.get(2)? })
    }

    /// Whether each table still has the storage that the snapshot saw. A `TRUNCATE` or a rewrite in between leaves it
    /// looking empty to that snapshot.
    pub(crate) fn has_same_files(&self, connection: &Connection) -> Result<bool> {
        let sql = "SELECT FROM pg_class WHERE oid = ANY($1) AND relfilenode <> 0 AND relfilenode IS DISTINCT FROM pg_relation_filenode(oid)";
        Ok(connection.query(sql, &[&self.parts])?.is_empty())
    }

    pub(crate) fn check(
        &mut self,
        connection: &Connection,
        bindings: &[Binding],
    ) -> std::result::Result<(), Halt> {
        // The stamps are read first, so a change during what follows is seen the next time.
        let stamps = self.read_stamps(connection)?;
        let Some(known) = self.stamps.as_ref().filter(|known| **known != stamps) else {
            return Ok(());
        };
        let tables = read_tables(connection, bindings)?;
        if stamps.types != known.types {
            return Err(Halt::Reload("an enum or a composite type has changed".into()));
        }
        for ((binding, old), new) in bindings.iter().zip(&self.tables).zip(&tables) {
            if let Some(what) = unlogged_change(binding, old, new) {
                return Err(Halt::Reload(format!("{} {what}", binding.name)));
            }
        }
        if let Some(publication) = &self.publication {
            publication.check(connection, bindings, &tables)?;
            if stamps.publication != known.publication {
                return Err(Halt::Reload(format!(
                    "the publication {} has changed, or a table has moved within it",
                    publication.name
                )));
            }
        }
        self.tables = tables;
        self.stamps = Some(stamps);
        Ok(())
    }
}

/// Waits until other sessions see these transactions. The log has a commit before they do, and under a synchronous standby
/// long before.
pub(crate) fn await_visibility(connection: &Connection, transactions: &[u32]) -> Result<()> {
    const PAUSE: Duration = Duration::from_millis(5);
    while !transactions.is_empty() {
        let sql = "SELECT txid_snapshot_xmax(own), ARRAY(SELECT txid_snapshot_xip(own)) FROM txid_current_snapshot() own";
        let row = connection.query_one(sql, &[])?;
        // The log has only the low half of an id, which wraps around.
        let first_unfinished = row.get::<i64>(0)? as u32;
        let running: Vec<i64> = row.get(1)?;
        let is_visible = |&id: &u32| {
            id.wrapping_sub(first_unfinished).cast_signed() < 0
                && running.iter().all(|&other| other as u32 != id)
        };
        if transactions.iter().all(is_visible) {
            break;
        }
        connection.server.sleep(PAUSE)?;
    }
    Ok(())
}

/// Where the server's log ends just now.
pub(crate) fn end_of_log(connection: &Connection) -> Result<Position> {
    let sql = "SELECT CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() ELSE pg_current_wal_lsn() END, now()";
    let row = connection.query_one(sql, &[])?;
    Ok(Position::new(row.get::<PgLsn>(0)?.into(), row.get(1)?))
}

/// A difference after which the rows may have changed without the log saying so.
fn unlogged_change(binding: &Binding, old: &Table, new: &Table) -> Option<&'static str> {
    let differ = |is_same: fn(&Part, &Part) -> bool| {
        old.parts.len() != new.parts.len()
            || !old.parts.iter().zip(&new.parts).all(|(old, new)| is_same(old, new))
    };
    if old.root().oid != new.root().oid {
        return Some("has been replaced");
    }
    if differ(|old, new| old.oid == new.oid && old.attached_by == new.attached_by) {
        return Some("has gained or lost a partition");
    }
    if differ(|old, new| old.identity == new.identity) {
        return Some("has another replica identity");
    }
    if differ(|old, new| old.key_indexes == new.key_indexes) {
        return Some("has a new index for its key");
    }
    if differ(|old, new| {
        old.file == new.file || old.listings.iter().any(|row| new.listings.contains(row))
    }) {
        return Some("has new storage, and may have been unlogged meanwhile");
    }
    let has_new_files = differ(|old, new| old.file == new.file);
    // A publication may leave out the truncation of a partition.
    if has_new_files && old.parts.len() > 1 {
        return Some("has a partition that was truncated or rewritten");
    }
    // New storage alone is a TRUNCATE, which is logged, or a VACUUM FULL, which changes nothing.
    let mut columns = binding
        .fields
        .iter()
        .filter_map(|field| old.column(&field.column.name).zip(new.column(&field.column.name)));
    columns
        .any(|(old, new)| {
            old.number != new.number || has_new_files && old.changed_by != new.changed_by
        })
        .then_some("has a column that was rewritten")
}
