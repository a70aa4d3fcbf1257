//! A publication never harms the application, and no row is lost while a table is out of it.

use super::{Site, View, script};

const ROWS: [View<'_>; 1] = [("v", "SELECT k, n FROM app.t")];

#[test]
fn a_change_of_the_catalog_that_is_undone_loses_no_rows() {
    let Some(site) = Site::new(
        "CREATE SCHEMA app; CREATE TABLE app.t (k int PRIMARY KEY, n int, other int NOT NULL DEFAULT 0);
         CREATE UNIQUE INDEX others ON app.t (other); INSERT INTO app.t VALUES (1, 1, 5)",
    ) else {
        return;
    };
    let swap = "ALTER TABLE app.t RENAME n TO x; ALTER TABLE app.t RENAME other TO n; ALTER TABLE app.t RENAME x TO other";
    let mut live = site.serve("", &ROWS);
    for (change, undo) in [
        ("ALTER PUBLICATION cq DROP TABLE app.t", "ALTER PUBLICATION cq ADD TABLE app.t"),
        (
            "ALTER PUBLICATION cq SET (publish = 'insert')",
            "ALTER PUBLICATION cq SET (publish = 'insert, update, delete, truncate')",
        ),
        (
            "ALTER TABLE app.t REPLICA IDENTITY USING INDEX others",
            "ALTER TABLE app.t REPLICA IDENTITY DEFAULT",
        ),
        (swap, swap),
    ] {
        live.misses(&format!("{change}; UPDATE app.t SET k = k + 1, n = n + 10; {undo}"));
    }
}

#[test]
fn a_table_that_leaves_a_published_schema_and_returns_loses_no_rows() {
    let Some(site) = Site::new("CREATE SCHEMA app; CREATE TABLE app.t (k int PRIMARY KEY, n int)")
    else {
        return;
    };
    // Version 14 cannot publish a schema. There, the moves must just do no harm.
    let (member, other) = match site.version() {
        14 => ("TABLE app.t", "TABLE app.u"),
        _ => ("TABLES IN SCHEMA app", "TABLES IN SCHEMA public"),
    };
    site.sql(&format!("CREATE TABLE app.u (); CREATE PUBLICATION cq FOR {member}"));
    let mut live = site.serve("", &ROWS);
    for script in [
        "ALTER TABLE app.t SET SCHEMA public; INSERT INTO t VALUES (1, 1); ALTER TABLE t SET SCHEMA app",
        &format!(
            "ALTER PUBLICATION cq DROP {member}; INSERT INTO app.t VALUES (2, 2); ALTER PUBLICATION cq ADD {member}"
        ),
        &format!(
            "ALTER PUBLICATION cq SET {other}; DELETE FROM app.t WHERE k = 1; ALTER PUBLICATION cq SET {member}"
        ),
    ] {
        live.misses(script);
    }
}

#[test]
fn a_partition_that_leaves_and_returns_loses_no_rows_and_a_visitor_leaves_none() {
    let Some(site) = Site::new(
        "CREATE SCHEMA app; CREATE TABLE whole (k int PRIMARY KEY, n int) PARTITION BY RANGE (k);
         CREATE TABLE app.t PARTITION OF whole FOR VALUES FROM (0) TO (10); CREATE TABLE visitor (k int PRIMARY KEY, n int);
         CREATE PUBLICATION cq FOR TABLE whole",
    ) else {
        return;
    };
    let absence =
        "ALTER TABLE whole DETACH PARTITION app.t; INSERT INTO app.t SELECT COUNT(*), 1 FROM app.t;
        ALTER TABLE whole ATTACH PARTITION app.t FOR VALUES FROM (0) TO (10)";
    site.serve("", &ROWS).misses(absence);

    site.sql("ALTER PUBLICATION cq SET (publish_via_partition_root)");
    let mut live = site.serve("", &[("all_rows", "SELECT k, n FROM whole")]);
    live.misses(absence);
    live.misses(
        "ALTER TABLE whole ATTACH PARTITION visitor FOR VALUES FROM (10) TO (20); INSERT INTO whole VALUES (11, 1);
         ALTER TABLE whole DETACH PARTITION visitor; INSERT INTO whole VALUES (9, 9)",
    );
}

#[test]
fn the_application_can_still_write_a_table_with_a_generated_column() {
    let Some(site) = Site::new(
        "CREATE SCHEMA app; CREATE TABLE app.t (k int, n int, twice int GENERATED ALWAYS AS (n * 2) STORED);
         ALTER TABLE app.t REPLICA IDENTITY FULL; INSERT INTO app.t VALUES (1, 1), (2, 2); CREATE PUBLICATION plain",
    ) else {
        return;
    };
    let writes = ["UPDATE app.t SET n = n + 1", "DELETE FROM app.t WHERE k = 1"];
    site.serve("", &ROWS).follows(&writes);
    if site.version() < 18 {
        return;
    }

    // From version 18 on, either of these would make the writes fail.
    let follow = "run --emit changes --create-publication --publication plain";
    site.cq(follow, &script(&ROWS)).ends(1, &["SET (publish_generated_columns = stored);"]);
    site.sql(&writes.join(";"));
    site.sql(
        "DROP PUBLICATION cq; ALTER TABLE app.t ADD thrice int GENERATED ALWAYS AS (n * 3) VIRTUAL",
    );
    site.cq("run --emit changes --create-publication", &script(&ROWS))
        .ends(1, &["generated column thrice"]);
    site.sql(&writes.join(";"));
}
