//! What the catalog says of a table.

use crate::client::Row;
use postgres_protocol::escape::escape_identifier as quoted;
use postgres_types::Oid;

use crate::client::Connection;
use crate::error::{Error, Result};

#[derive(Clone, Debug)]
pub(crate) struct Table {
    pub(crate) schema: String,
    pub(crate) columns: Vec<Column>,
    /// Itself, and then all its partitions.
    pub(crate) parts: Vec<Part>,
    /// Whether other tables `INHERIT` from it.
    pub(crate) has_heirs: bool,
}

/// A table, or one of its partitions.
#[derive(Clone, Debug)]
pub(crate) struct Part {
    pub(crate) oid: Oid,
    /// With its schema, and quoted as SQL needs it.
    pub(crate) name: String,
    pub(crate) parent: Option<Oid>,
    pub(crate) kind: Kind,
    /// Its storage, which `TRUNCATE` and each rewrite replace.
    pub(crate) file: Oid,
    /// The transaction that made it a partition.
    pub(crate) attached_by: Option<String>,
    /// None unless it has one that is checked after each row.
    pub(crate) primary_key: Vec<String>,
    pub(crate) identity: Identity,
    /// The indexes of those two. Between one and the next, rows may have shared a key.
    pub(crate) key_indexes: Vec<Oid>,
    /// The entries by which publications name it. While there is one, it cannot be made unlogged.
    pub(crate) listings: Vec<Oid>,
    /// Whether it has a `DEFERRABLE` primary key, which cannot be its replica identity.
    pub(crate) has_deferrable_key: bool,
    /// The names of its columns, in its own order.
    pub(crate) column_order: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Logged,
    /// Its rows are those of its partitions.
    Partitioned,
    /// Its changes are not in the log, as for a view. The words say what it is.
    Other(&'static str),
}

/// What the log says of a row that is updated or deleted.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Identity {
    Nothing,
    Columns(Vec<String>),
    Full,
}

#[derive(Clone, Debug)]
pub(crate) struct Column {
    pub(crate) name: String,
    pub(crate) number: i16,
    /// The transaction that last changed its definition.
    pub(crate) changed_by: String,
    pub(crate) is_not_null: bool,
    pub(crate) generated: Option<String>,
    /// Whether it is generated when it is read, so that the log can never have it.
    pub(crate) is_virtual: bool,
    pub(crate) ty: ColumnType,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ColumnType {
    /// As it is declared.
    pub(crate) declared: String,
    pub(crate) declared_oid: Oid,
    /// The rest is of the type under any domains.
    pub(crate) oid: Oid,
    pub(crate) modifier: i32,
    pub(crate) name: String,
    /// That name without a length or a precision.
    pub(crate) bare_name: String,
    /// Of an enum, in their order.
    pub(crate) labels: Option<Vec<String>>,
    /// Of an array.
    pub(crate) element: Option<Oid>,
    pub(crate) element_is_enum: bool,
    pub(crate) collation: Option<Collation>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Collation {
    pub(crate) name: String,
    /// Whether text is equal only if its bytes are.
    pub(crate) is_deterministic: bool,
}

/// A partition's own partitions follow it. The JSON reads a column that only some versions have.
const PARTS: &str = "
    WITH RECURSIVE tree (oid, parent, attached_by, depth) AS (
        SELECT $1::oid, NULL::oid, NULL::text, 0
        UNION ALL
        SELECT inhrelid, inhparent, i.xmin::text || COALESCE(to_jsonb(i) ->> 'inhdetachpending', ''), depth + 1
        FROM tree JOIN pg_inherits i ON inhparent = tree.oid JOIN pg_class c ON c.oid = inhrelid AND relispartition
    ), keys AS (
        SELECT indrelid, indexrelid, indisprimary, indisreplident, ARRAY(
            SELECT attname::text FROM unnest(indkey::int2[]) WITH ORDINALITY k (attnum, position)
            JOIN pg_attribute a ON attrelid = indrelid AND a.attnum = k.attnum WHERE position <= indnkeyatts ORDER BY position
        ) AS columns
        FROM pg_index WHERE indrelid IN (SELECT oid FROM tree) AND indisvalid AND indimmediate
    )
    SELECT c.oid, format('%I.%I', nspname, relname) AS name, nspname::text, parent, attached_by, relkind::text,
        relpersistence = 'p' AS is_logged, relfilenode, relreplident::text,
        (SELECT columns FROM keys WHERE indrelid = c.oid AND indisprimary) AS primary_key,
        (SELECT columns FROM keys WHERE indrelid = c.oid AND indisreplident) AS identity_key,
        ARRAY(SELECT indexrelid FROM keys WHERE indrelid = c.oid AND (indisprimary OR indisreplident) ORDER BY 1) AS key_indexes,
        ARRAY(SELECT oid FROM pg_publication_rel WHERE prrelid = c.oid) AS listings,
        EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary AND NOT indimmediate) AS has_deferrable_key,
        ARRAY(SELECT attname::text FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum) AS column_order,
        relkind <> 'p' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid) AS has_heirs
    FROM tree JOIN pg_class c USING (oid) JOIN pg_namespace n ON n.oid = relnamespace ORDER BY depth, c.oid";

/// The query for the types of some values. `values` gives their `attnum`, `atttypid`, `atttypmod` and `attcollation`,
/// and any other columns, which are passed on.
fn types_of(values: &str) -> String {
    format!("
    WITH RECURSIVE a AS ({values}), base (attnum, oid, modifier) AS (
        SELECT attnum, atttypid, atttypmod FROM a
        UNION ALL
        SELECT attnum, typbasetype, typtypmod FROM base JOIN pg_type USING (oid) WHERE typtype = 'd'
    )
    SELECT a.*, format_type(atttypid, atttypmod) AS declared, t.oid, modifier,
        format_type(t.oid, modifier) AS name, format_type(t.oid, -1) AS bare_name,
        CASE WHEN t.typtype = 'e' THEN ARRAY(SELECT enumlabel::text FROM pg_enum WHERE enumtypid = t.oid ORDER BY enumsortorder) END AS labels,
        e.oid AS element, COALESCE(e.typtype = 'e', false) AS element_is_enum, collname::text, collisdeterministic
    FROM a JOIN base USING (attnum) JOIN pg_type t ON t.oid = base.oid AND t.typtype <> 'd'
    LEFT JOIN pg_type e ON e.oid = t.typelem AND t.typcategory = 'A'
    LEFT JOIN pg_collation c ON c.oid = attcollation ORDER BY attnum")
}

const COLUMNS: &str = "
    SELECT attnum, atttypid, atttypmod, attcollation, attname::text, a.xmin::text AS changed_by, attnotnull,
        CASE WHEN attgenerated <> '' THEN pg_get_expr(adbin, adrelid) END AS generated, attgenerated = 'v' AS is_virtual
    FROM pg_attribute a LEFT JOIN pg_attrdef ON adrelid = attrelid AND adnum = attnum
    WHERE attrelid = $1 AND attnum > 0 AND NOT attisdropped";

impl Table {
    /// `name` has its schema, and is quoted as SQL needs it. `None` if there is no such table.
    pub(crate) fn read(connection: &Connection, name: &str) -> Result<Option<Self>> {
        // Unlike to_regclass, this needs no right to the schema.
        let sql = "SELECT (SELECT c.oid FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
                       WHERE nspname = (parse_ident($1))[1]::name AND relname = (parse_ident($1))[2]::name)";
        let oid: Option<Oid> = connection.query_one(sql, &[&name])?.get(0)?;
        let parts = connection.query(PARTS, &[&oid])?;
        let Some(root) = parts.first() else { return Ok(None) };
        Ok(Some(Self {
            schema: root.get("nspname")?,
            has_heirs: root.get("has_heirs")?,
            parts: parts.iter().map(Part::new).collect::<Result<_>>()?,
            columns: connection
                .query(&types_of(COLUMNS), &[&oid])?
                .iter()
                .map(Column::new)
                .collect::<Result<_>>()?,
        }))
    }

    /// The table that a query means by a name. As everywhere in `cq`, the letter case need not match.
    pub(crate) fn find(connection: &Connection, schema: Option<&str>, name: &str) -> Result<Self> {
        let candidates = connection.query(
            "SELECT format('%I.%I', nspname, relname), COALESCE(lower(nspname) = $2, pg_table_is_visible(c.oid))
             FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
             WHERE (lower(relname::text) = lower($1) OR relname::text = $1) AND relkind IN ('r', 'p', 'v', 'm', 'f') ORDER BY 1",
            &[&name, &schema],
        )?;
        let mut meant = Vec::<String>::new();
        let mut elsewhere = Vec::new();
        for candidate in candidates {
            (if candidate.get(1)? { &mut meant } else { &mut elsewhere }).push(candidate.get(0)?);
        }
        if let [one, other, ..] = &meant[..] {
            return Err(Error::refused(format!(
                "{one} and {other} differ only in letter case, which cq does not tell apart"
            )));
        }
        let table = meant.first().map(|name| Self::read(connection, name)).transpose()?.flatten();
        table.ok_or_else(|| {
            let place = &connection.server.settings.database;
            let user = quoted(&connection.server.settings.user);
            let written = schema.map_or(name.to_owned(), |schema| format!("{schema}.{name}"));
            let hint = elsewhere
                .first()
                .map(|other| format!("; did you mean {other}? {user} needs USAGE on its schema"));
            Error::refused(format!(
                "the database {place} has no table {written}{}",
                hint.unwrap_or_default()
            ))
        })
    }

    pub(crate) fn root(&self) -> &Part {
        &self.parts[0]
    }

    /// The parts that hold rows.
    pub(crate) fn leaves(&self) -> impl Iterator<Item = &Part> {
        self.parts.iter().filter(|part| part.kind != Kind::Partitioned)
    }

    pub(crate) fn column(&self, name: &str) -> Option<&Column> {
        self.columns.iter().find(|column| column.name == name)
    }

    /// The columns by which its rows are known: the primary key, unless the log names them by another index.
    pub(crate) fn key(&self) -> &[String] {
        let root = self.root();
        match &root.identity {
            _ if self.has_heirs => &[],
            Identity::Columns(index)
                if root.primary_key.is_empty() || !root.is_known_by(&root.primary_key) =>
            {
                index
            }
            _ => &root.primary_key,
        }
    }
}

impl Part {
    fn new(row: &Row) -> Result<Self> {
        let primary_key: Option<Vec<String>> = row.get("primary_key")?;
        let index: Option<Vec<String>> = row.get("identity_key")?;
        Ok(Self {
            oid: row.get("oid")?,
            name: row.get("name")?,
            parent: row.get("parent")?,
            kind: match row.get("relkind")? {
                "r" if row.get("is_logged")? => Kind::Logged,
                "r" => Kind::Other("an unlogged table"),
                "p" => Kind::Partitioned,
                "v" => Kind::Other("a view"),
                "m" => Kind::Other("a materialized view"),
                _ => Kind::Other("a foreign table"),
            },
            file: row.get("relfilenode")?,
            attached_by: row.get("attached_by")?,
            identity: match row.get("relreplident")? {
                "f" => Identity::Full,
                "d" => primary_key.clone().map_or(Identity::Nothing, Identity::Columns),
                "i" => index.map_or(Identity::Nothing, Identity::Columns),
                _ => Identity::Nothing,
            },
            primary_key: primary_key.unwrap_or_default(),
            key_indexes: row.get("key_indexes")?,
            listings: row.get("listings")?,
            has_deferrable_key: row.get("has_deferrable_key")?,
            column_order: row.get("column_order")?,
        })
    }

    /// Whether the log gives this key of each old row. With no key, it must give the whole row.
    pub(crate) fn is_known_by(&self, key: &[String]) -> bool {
        match &self.identity {
            Identity::Nothing => false,
            Identity::Columns(own) => {
                !key.is_empty() && key.iter().all(|column| own.contains(column))
            }
            Identity::Full => true,
        }
    }
}

impl Column {
    fn new(row: &Row) -> Result<Self> {
        Ok(Self {
            name: row.get("attname")?,
            number: row.get("attnum")?,
            changed_by: row.get("changed_by")?,
            is_not_null: row.get("attnotnull")?,
            generated: row.get("generated")?,
            is_virtual: row.get("is_virtual")?,
            ty: ColumnType::new(row)?,
        })
    }
}

impl ColumnType {
    /// The type that SQL means by a name.
    pub(crate) fn named(connection: &Connection, name: &str) -> Result<Self> {
        let value = "SELECT 1 AS attnum, to_regtype($1)::oid AS atttypid, -1 AS atttypmod, 0::oid AS attcollation";
        Self::new(&connection.query_one(&types_of(value), &[&name])?)
    }

    fn new(row: &Row) -> Result<Self> {
        let collation = match row.get("collname")? {
            Some(name) => {
                Some(Collation { name, is_deterministic: row.get("collisdeterministic")? })
            }
            None => None,
        };
        Ok(Self {
            declared: row.get("declared")?,
            declared_oid: row.get("atttypid")?,
            oid: row.get("oid")?,
            modifier: row.get("modifier")?,
            name: row.get("name")?,
            bare_name: row.get("bare_name")?,
            labels: row.get("labels")?,
            element: row.get("element")?,
            element_is_enum: row.get("element_is_enum")?,
            collation,
        })
    }
}
