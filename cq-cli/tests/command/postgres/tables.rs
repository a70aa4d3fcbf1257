//! The tables of `--into`.

use super::{Site, script};

const ITEMS: &str = "CREATE TABLE items (id int PRIMARY KEY, kind text NOT NULL, tag text, n int);
    INSERT INTO items VALUES (1, 'a', NULL, 1), (2, 'a', 'x', 2), (3, 'b', NULL, 3);";
const KEYS: &str = "SELECT conrelid::regclass, pg_get_constraintdef(oid) FROM pg_constraint
    WHERE connamespace = 'live'::regnamespace AND contype IN ('p', 'u') ORDER BY conrelid::regclass::text";

#[test]
fn tables_have_their_views_keys_and_the_sources_position() {
    let Some(site) = Site::new(ITEMS) else { return };
    // Our own tables are then published too.
    site.sql("CREATE PUBLICATION cq FOR ALL TABLES");
    let views = [
        ("kinds", "SELECT kind, SUM(n) AS n FROM items GROUP BY kind"),
        ("tags", "SELECT tag, SUM(n) AS n FROM items GROUP BY tag"),
        ("bag", "SELECT kind FROM items"),
        ("top", "SELECT id, n FROM items ORDER BY n DESC LIMIT 2"),
    ];
    let mut live = site.serve("", &views);
    assert_eq!(
        site.sql(KEYS),
        "live.kinds|PRIMARY KEY (kind)\nlive.tags|UNIQUE (tag)\nlive.top|PRIMARY KEY (id)"
    );
    live.follows(&["UPDATE items SET n = 9 - n", "DELETE FROM items WHERE id <> 2"]);
    let position = site.sql("SELECT pg_current_wal_lsn()");
    live.sees(
        &format!(
            "SELECT source_lsn >= '{position}' AND source_time <= written_at FROM live.cq_status"
        ),
        "t",
    );
    // Neither of these rows fits a primary key.
    live.follows(&[
        "ALTER TABLE items ALTER kind DROP NOT NULL; INSERT INTO items VALUES (4, NULL, 'x', 1)",
        "INSERT INTO items SELECT 5, 'a', string_agg(md5(n::text), ''), 1 FROM generate_series(1, 200) n",
        "UPDATE items SET n = n + 1",
    ]);
    live.has_only_followed();
    assert_eq!(site.sql(KEYS), "live.top|PRIMARY KEY (id)");
}

#[test]
fn a_change_finds_its_rows_by_index() {
    let Some(site) = Site::new(ITEMS) else { return };
    site.sql("INSERT INTO items SELECT n, n, n, n FROM generate_series(4, 5000) n");
    let views = [
        ("keyed", "SELECT id, n FROM items"),
        ("tags", "SELECT tag, SUM(n) AS n FROM items GROUP BY tag"),
        ("bag", "SELECT tag, n FROM items"),
    ];
    let mut live = site.start_at(
        &site.server.url("postgres"),
        "serve --create-publication --into live",
        &views,
    );
    live.sees("SELECT to_regclass('live.cq_status') IS NOT NULL", "t");
    site.sql("UPDATE items SET n = 0 WHERE id IN (1, 77); DELETE FROM items WHERE id = 78");
    let position = site.sql("SELECT pg_current_wal_lsn()");
    live.sees(&format!("SELECT source_lsn >= '{position}' FROM live.cq_status"), "t");
    live.terminate().ok();
    let read = "SELECT SUM(n_tup_del + n_tup_upd), SUM(seq_tup_read + idx_tup_fetch) < 50 FROM pg_stat_user_tables
        WHERE schemaname = 'live' AND relname <> 'cq_status'";
    crate::eventually(|| Some(site.sql(read)).filter(|found| found != "9|t").map_or(Ok(()), Err));
    assert_eq!(site.differences(&views), "");
}

#[test]
fn only_its_own_tables_are_touched() {
    let Some(site) = Site::new(ITEMS) else { return };
    site.sql("CREATE SCHEMA live; CREATE TABLE live.taken (id int); INSERT INTO live.taken VALUES (7); CREATE SCHEMA other; CREATE TABLE other.cq_status (a int)");
    let before = site.server.schema();
    let (free, taken) = (("free", "SELECT id FROM items"), ("taken", "SELECT id FROM items"));
    site.cq("serve --create-publication --into live", &script(&[free, taken]))
        .ends(1, &["\"live\".\"taken\" was not made by cq"]);
    site.cq("run --into other", &script(&[free])).ends(1, &["cq_status was not made by cq"]);
    let without_key = |dump: &str| {
        Vec::from_iter(dump.lines().filter(|line| !line.starts_with('\\')).map(str::to_owned))
    };
    assert_eq!(without_key(&site.server.schema()), without_key(&before));

    let mut live = site.serve("", &[free]);
    site.cq("run --into live", &script(&[free]))
        .ends(1, &["another cq keeps its views in the schema live"]);
    live.follows(&["DELETE FROM live.free; DELETE FROM items WHERE id = 1"]);
    live.says("someone else has changed its rows");
    live.terminate().ok();

    // A table of the same name is not the same table.
    site.sql("DROP TABLE live.free; CREATE TABLE live.free (id int)");
    site.cq("run --into live", &script(&[free])).ends(1, &["was not made by cq"]);
    assert_eq!(site.sql("TABLE live.taken"), "7");
}

#[test]
fn a_table_outlives_runs_and_no_column_goes_while_it_is_used() {
    let Some(site) = Site::new(ITEMS) else { return };
    let views = [
        ("v", "SELECT id, kind::varchar(3) AS kind, n * 1.5 AS n FROM items"),
        ("old", "SELECT id FROM items"),
    ];
    site.cq("run --into live", &script(&views)).ok();
    site.sql("CREATE INDEX mine ON live.v (n); CREATE VIEW reader AS TABLE live.v; DELETE FROM items WHERE id = 1");
    site.cq("run --into live", &script(&views[..1])).ends(0, &["live.old has no view now"]);
    assert_eq!(site.differences(&views[..1]), "");
    assert_eq!(site.sql("SELECT to_regclass('live.mine')"), "live.mine");

    let changed = [("v", "SELECT id FROM items"), views[1]];
    site.cq("run --into live", &script(&changed))
        .ends(1, &["no column kind any more", "view reader"]);
    site.sql("DROP VIEW reader");
    site.cq("run --into live", &script(&changed))
        .ends(1, &["no column n any more", "index live.mine"]);
    assert_eq!(site.differences(&views[..1]), "");
    site.sql("DROP INDEX live.mine");
    site.cq("run --into live", &script(&changed)).ends(0, &["DROP COLUMN \"kind\""]);
    assert_eq!(site.differences(&changed), "");
}

#[test]
fn policies_grants_indexes_and_views_stay_when_the_columns_change() {
    let Some(site) = Site::new(ITEMS) else { return };
    site.cq("run --into live", &script(&[("v", "SELECT id, kind, tag FROM items")])).ok();
    site.sql(
        "CREATE ROLE a; GRANT USAGE ON SCHEMA live TO a; GRANT SELECT ON live.v TO a;
         ALTER TABLE live.v ENABLE ROW LEVEL SECURITY; CREATE POLICY own ON live.v USING (kind = current_user);
         CREATE INDEX mine ON live.v (kind); CREATE VIEW kinds AS SELECT DISTINCT kind FROM live.v",
    );
    let seen_by_a = "SET ROLE a; SELECT string_agg(kind, '') FROM live.v";
    for select in [
        "SELECT id, kind, tag, n FROM items",
        "SELECT n, kind, id FROM items",
        "SELECT id::text AS id, kind, n * 0.5 AS n FROM items",
        "SELECT kind FROM items",
    ] {
        site.cq("run --into live", &script(&[("v", select)])).ok();
        assert_eq!(site.differences(&[("v", select)]), "");
        assert_eq!(site.sql(seen_by_a), "aa", "{select}");
        assert_eq!(site.sql("SELECT to_regclass('live.mine'), COUNT(*) FROM kinds"), "live.mine|2");
    }
    for (select, message) in [
        ("SELECT id FROM items", "policy own"),
        ("SELECT n AS kind FROM items", "cannot alter type of a column used"),
        ("SELECT kind, n AS xmin FROM items", "xmin"),
    ] {
        site.cq("run --into live", &script(&[("v", select)])).ends(1, &[message]);
        assert_eq!(site.sql(seen_by_a), "aa", "{select}");
    }
}

#[test]
fn a_start_deletes_no_row_of_a_table_that_refers_to_ours() {
    let Some(site) = Site::new(ITEMS) else { return };
    let views = script(&[("v", "SELECT id, n FROM items")]);
    site.cq("run --into live", &views).ok();
    site.sql("CREATE TABLE notes (id int REFERENCES live.v ON DELETE CASCADE); INSERT INTO notes VALUES (1)");
    site.cq("run --into live", &views).ends(1, &["drop constraint notes_id_fkey"]);
    assert_eq!(site.sql("TABLE notes"), "1");
}

#[test]
fn a_key_returns_once_its_long_row_has_gone() {
    let Some(site) = Site::new(ITEMS) else { return };
    let views = [("v", "SELECT kind, SUM(n) AS n FROM items GROUP BY kind")];
    for (change, keys) in [
        (
            "INSERT INTO items SELECT 4, string_agg(md5(n::text), '') FROM generate_series(1, 200) n",
            "",
        ),
        ("UPDATE items SET n = 7", ""),
        ("DELETE FROM items WHERE id = 4", "live.v|PRIMARY KEY (kind)"),
    ] {
        site.sql(change);
        site.cq("run --into live", &script(&views)).ok();
        assert_eq!(site.differences(&views), "");
        assert_eq!(site.sql(KEYS), keys);
    }
}

/// What version 1 of the format has stored. Every later `cq` must take it over.
const FORMAT_1: &str = "
    CREATE SCHEMA live;
    CREATE TABLE live.v (id integer, n integer, CONSTRAINT cq_key_0123456789abcdef PRIMARY KEY (id));
    CREATE TABLE live.cq_status (format integer NOT NULL, source_lsn pg_lsn, source_time timestamptz, written_at timestamptz, tables regclass[] NOT NULL);
    INSERT INTO live.v VALUES (1, 1), (9, 9);
    INSERT INTO live.cq_status VALUES (1, '0/1', now(), now(), '{live.v}');
    CREATE VIEW reader AS TABLE live.v;";

#[test]
fn the_first_stored_format_opens_and_a_later_one_is_refused() {
    let Some(site) = Site::new(&format!("{ITEMS}{FORMAT_1}")) else { return };
    let views = [("v", "SELECT id, n FROM items")];
    site.cq("run --into live", &script(&views)).ok();
    assert_eq!(site.differences(&views), "");
    assert_eq!(site.sql("SELECT format, errors FROM live.cq_status"), "1|{}");
    site.sql("UPDATE live.cq_status SET format = 2");
    site.cq("run --into live", &script(&views)).ends(1, &["a later version of cq"]);
}

#[test]
fn names_are_quoted() {
    let table = r#""we;ird"."T ""x"" 'y' \z""#;
    let Some(site) = Site::new(&format!(
        r#"CREATE SCHEMA "we;ird"; CREATE TABLE {table} ("a"");--" int PRIMARY KEY, "select" text)"#
    )) else {
        return;
    };
    let select = format!(r#"SELECT "a"");--", "select" AS "é $1 %I" FROM {table}"#);
    let mut live = site.serve("--publication P'\"\\;,", &[(r#""V""; DROP""#, &select)]);
    live.follows(&[
        &format!("INSERT INTO {table} VALUES (1, 'x'), (2, 'y')"),
        &format!("DELETE FROM {table} WHERE \"select\" = 'x'"),
    ]);
    live.has_only_followed();
    site.cq("run --into A\"b'", &script(&[("v", &select)])).ok();
    assert_eq!(site.sql(r#"TABLE "A""b'".v"#), "2|y");
    site.cq("run --into x", &script(&[(&"v".repeat(64), &select)])).ends(1, &["1 to 63 bytes"]);
}
