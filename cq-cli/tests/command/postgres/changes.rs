//! Whatever can happen to the source's tables.

use super::{Site, View};

const SHOP: &str = "
    CREATE TABLE stores (id int PRIMARY KEY, region text NOT NULL, phone text);
    CREATE TABLE sales (id int PRIMARY KEY, store int, amount numeric(9,2), remark text);
    INSERT INTO stores VALUES (1, 'north'), (2, 'south'), (3, 'north');
    INSERT INTO sales SELECT n, n % 4, n * 1.25 FROM generate_series(1, 20) n;";
const REVENUE: View<'_> = (
    "revenue",
    "SELECT region, SUM(amount) AS total FROM sales JOIN stores ON store = stores.id GROUP BY region",
);

#[test]
fn keys_change_and_tables_are_truncated() {
    let Some(site) = Site::new(SHOP) else { return };
    site.sql(
        "CREATE TABLE bag (a int, b text); ALTER TABLE bag REPLICA IDENTITY FULL;
         CREATE TABLE pairs (a int, b int, PRIMARY KEY (b, a));
         CREATE TABLE coded (id int PRIMARY KEY, code text NOT NULL UNIQUE, n int);
         ALTER TABLE coded REPLICA IDENTITY USING INDEX coded_code_key;",
    );
    let views = [
        REVENUE,
        ("rows", "SELECT id, store FROM sales WHERE amount > 5"),
        ("copies", "SELECT b FROM bag"),
        ("both_", "SELECT a, b FROM pairs"),
        ("codes", "SELECT id, n FROM coded"),
    ];
    let mut live = site.serve("", &views);
    live.follows(&[
        "UPDATE sales SET id = id + 100 WHERE id < 9",
        "UPDATE stores SET id = 0 WHERE id = 2",
        "UPDATE sales SET amount = 1 WHERE id % 2 = 0; DELETE FROM sales WHERE id > 106",
        "BEGIN; DELETE FROM sales WHERE id = 11; SAVEPOINT s; DELETE FROM sales; ROLLBACK TO s; COMMIT",
        "INSERT INTO bag VALUES (1, 'x'), (1, 'x'), (2, 'x'), (NULL, NULL), (NULL, NULL), (3, '')",
        "DELETE FROM bag WHERE ctid IN ('(0,1)', '(0,4)')",
        "UPDATE bag SET b = 'y' WHERE a = 1 OR a IS NULL",
        "INSERT INTO pairs VALUES (1, 2), (2, 1), (3, 4)",
        "UPDATE pairs SET a = 9 WHERE b = 2; DELETE FROM pairs WHERE a = 3",
        "INSERT INTO coded VALUES (1, 'a', 1), (2, 'b', 2)",
        "UPDATE coded SET id = 5 WHERE code = 'a'; UPDATE coded SET code = 'c', n = 7 WHERE id = 2",
        "DELETE FROM coded WHERE id = 5",
        "BEGIN; INSERT INTO sales VALUES (50, 1, 9); TRUNCATE sales, bag; INSERT INTO sales VALUES (51, 1, 6); COMMIT",
        "VACUUM FULL sales; INSERT INTO sales VALUES (52, 3, 7)",
    ]);
    live.has_only_followed();
}

#[test]
fn large_values_that_an_update_leaves_out_are_kept() {
    let Some(site) = Site::new(
        "CREATE FUNCTION noise(n int) RETURNS text LANGUAGE sql AS $$ SELECT string_agg(md5(random()::text), '') FROM generate_series(1, n) $$;
         CREATE TABLE docs (id int PRIMARY KEY, body text, stars int);
         CREATE TABLE loose (body text, stars int); ALTER TABLE loose REPLICA IDENTITY FULL;
         CREATE TABLE named (name text PRIMARY KEY, body text, stars int);
         INSERT INTO docs VALUES (1, noise(500), 0), (2, noise(500), 1);
         INSERT INTO loose SELECT body, stars FROM docs;
         INSERT INTO named VALUES (noise(70), noise(500), 1);",
    ) else {
        return;
    };
    let views = [
        ("starred", "SELECT id, body, stars FROM docs WHERE stars > 0"),
        ("loosely", "SELECT body, stars FROM loose"),
        ("by_name", "SELECT name, body, stars FROM named"),
        ("by_body", "SELECT body, SUM(stars) AS stars FROM docs GROUP BY body"),
    ];
    let mut live = site.serve("", &views);
    live.follows(&[
        "UPDATE docs SET stars = stars + 1; UPDATE loose SET stars = stars + 1; UPDATE named SET stars = 2",
        "UPDATE docs SET id = id + 10",
        "INSERT INTO docs VALUES (3, noise(900), 0); UPDATE docs SET stars = 5",
        "UPDATE docs SET body = 'short' WHERE id = 3; UPDATE docs SET stars = 6",
        "UPDATE named SET name = 'n'; UPDATE named SET stars = 3; DELETE FROM loose WHERE stars = 1",
    ]);
    live.has_only_followed();
}

#[test]
fn partitions_come_and_go() {
    let Some(site) = Site::new(
        "CREATE TABLE events (id int, day int, n int, PRIMARY KEY (id, day)) PARTITION BY RANGE (day);
         CREATE TABLE early PARTITION OF events FOR VALUES FROM (0) TO (10);
         CREATE TABLE late (n int, day int NOT NULL, id int NOT NULL);
         ALTER TABLE events ATTACH PARTITION late FOR VALUES FROM (10) TO (20);
         INSERT INTO events SELECT n, n, n FROM generate_series(0, 19) n;",
    ) else {
        return;
    };
    let views = [
        ("all_events", "SELECT id, day, n FROM events"),
        ("late_sum", "SELECT SUM(n) AS n FROM late"),
    ];
    let mut live = site.serve("", &views);
    live.follows(&[
        "UPDATE events SET n = n * 2",
        "UPDATE events SET day = 19 - day WHERE id % 3 = 0",
        "INSERT INTO late VALUES (7, 12, 99); DELETE FROM early WHERE id = 1",
    ]);
    live.has_only_followed();
    live.follows(&[
        "CREATE TABLE later (LIKE events); INSERT INTO later VALUES (1, 25, 3); ALTER TABLE events ATTACH PARTITION later DEFAULT",
        "INSERT INTO events VALUES (2, 26, 4)",
        "TRUNCATE early",
        "ALTER TABLE events DETACH PARTITION later",
        "TRUNCATE events; INSERT INTO events VALUES (1, 1, 1)",
        "DROP TABLE early",
    ]);
    drop(live);
    site.sql("DROP PUBLICATION cq; CREATE PUBLICATION cq FOR TABLE events WITH (publish_via_partition_root)");
    let mut live = site.serve("", &views[..1]);
    live.follows(&[
        "INSERT INTO events VALUES (1, 11, 5), (2, 12, 6)",
        "UPDATE late SET n = 0 WHERE id = 1",
    ]);
    live.has_only_followed();
    live.follows(&["TRUNCATE late"]);
    site.cq("run --emit changes --create-publication", "SELECT n FROM late")
        .ends(1, &["as those of events"]);
    assert_eq!(site.sql("SELECT COUNT(*) FROM pg_publication_rel"), "1");
}

#[test]
fn a_new_partition_without_an_identity_is_waited_for() {
    let Some(site) = Site::new(
        "CREATE TABLE events (day int) PARTITION BY LIST (day);
         CREATE TABLE one PARTITION OF events FOR VALUES IN (1); ALTER TABLE one REPLICA IDENTITY FULL",
    ) else {
        return;
    };
    let mut live = site.serve("", &[("v", "SELECT day FROM events")]);
    site.sql("CREATE TABLE two PARTITION OF events FOR VALUES IN (2); INSERT INTO events VALUES (1), (2), (2)");
    live.says("ALTER TABLE public.two REPLICA IDENTITY FULL;");
    live.follows(&["ALTER TABLE two REPLICA IDENTITY FULL", "DELETE FROM events WHERE day = 2"]);
}

#[test]
fn a_transaction_of_a_million_rows_is_one_step() {
    let Some(site) = Site::new("CREATE TABLE t (k int PRIMARY KEY, v int)") else { return };
    let view = [("v", "SELECT COUNT(*) AS n, SUM(v) AS total FROM t")];
    let mut live = site.start_at(
        &site.server.url("postgres"),
        "run --emit changes --create-publication",
        &view,
    );
    live.waits_for("step,op,n,total\n0,+,0,\n", |live| live.out());
    site.sql("INSERT INTO t SELECT n, 2 FROM generate_series(1, 1000000) n");
    live.waits_for("step,op,n,total\n0,+,0,\n1,-,0,\n1,+,1000000,2000000\n", |live| live.out());
}

#[test]
fn a_static_or_append_only_table_that_changes_is_loaded_again() {
    let Some(site) = Site::new(SHOP) else { return };
    let mut live = site.serve("--static stores --append-only sales", &[REVENUE]);
    live.follows(&["INSERT INTO sales VALUES (21, 1, 3)"]);
    live.has_only_followed();
    live.follows(&[
        "UPDATE stores SET region = 'west' WHERE id = 1",
        "UPDATE sales SET amount = 0 WHERE id = 2",
        "DELETE FROM sales WHERE id = 3",
    ]);
    live.says("the static table public.stores has changed");
    live.says("the append-only table public.sales has lost a row");
}

#[test]
fn unused_columns_may_change_and_used_ones_are_named() {
    let Some(site) = Site::new(SHOP) else { return };
    let mut live = site.serve("", &[REVENUE]);
    live.follows(&[
        "ALTER TABLE sales ADD paid bool DEFAULT true; INSERT INTO sales VALUES (21, 1, 3)",
        "ALTER TABLE sales DROP remark; INSERT INTO sales VALUES (22, 1, 4)",
        "ALTER TABLE stores ALTER phone TYPE bigint USING 0; UPDATE stores SET region = 'east' WHERE id = 2",
        "CREATE INDEX ON sales (store); ALTER TABLE sales RENAME paid TO settled; DELETE FROM sales WHERE id = 1",
    ]);
    live.has_only_followed();
    // The log has nothing of a rewrite.
    live.follows(&["ALTER TABLE sales ALTER amount TYPE numeric(9,2) USING amount * 2"]);
    drop(live);
    for (change, undo, message) in [
        (
            "ALTER TABLE sales ALTER amount TYPE int",
            "",
            "column amount of public.sales has changed its type from numeric(9,2) to integer",
        ),
        (
            "ALTER TABLE sales RENAME store TO shop",
            "ALTER TABLE sales RENAME shop TO store",
            "column store of public.sales has been dropped or renamed",
        ),
        (
            "ALTER TABLE stores DROP region",
            "ALTER TABLE stores ADD region text",
            "column region of public.stores has been dropped",
        ),
        ("DROP TABLE stores", "", "table public.stores has been dropped"),
    ] {
        let live = site.serve("", &[REVENUE]);
        let before = site.sql("SELECT * FROM live.revenue ORDER BY 1");
        site.sql(&format!(
            "BEGIN; DELETE FROM sales WHERE id = (SELECT MAX(id) FROM sales); {change}; COMMIT"
        ));
        live.end().ends(1, &[message]);
        assert_eq!(site.sql("SELECT * FROM live.revenue ORDER BY 1"), before);
        site.sql(undo);
    }
}

#[test]
fn a_table_that_leaves_the_publication_stops_the_run() {
    let Some(site) = Site::new(SHOP) else { return };
    let live = site.serve("", &[REVENUE]);
    site.sql("ALTER PUBLICATION cq DROP TABLE stores");
    live.end().ends(1, &["does not send all tables", "ADD TABLE ONLY public.stores"]);
}

#[test]
fn what_the_log_does_not_tell_is_found_in_the_catalog() {
    let Some(site) = Site::new(
        "CREATE TYPE mood AS ENUM ('a'); CREATE DOMAIN own AS mood; CREATE TYPE pair AS (a int);
         CREATE TABLE t (id int PRIMARY KEY, x int, moods own[], pair pair,
             used int GENERATED ALWAYS AS (x * 2) STORED, unused int GENERATED ALWAYS AS (x) STORED);
         ALTER TABLE t REPLICA IDENTITY FULL;
         INSERT INTO t VALUES (1, 1, '{a}', ROW(1))",
    ) else {
        return;
    };
    site.sql(&format!("CREATE PUBLICATION cq FOR ALL TABLES{}", site.publication_options()));
    let mut live =
        site.serve("", &[("v", "SELECT x, used, moods::text AS moods, pair::text AS pair FROM t")]);
    live.follows(&["ALTER TABLE t DROP unused; UPDATE t SET x = 2"]);
    live.has_only_followed();
    live.follows(&[
        "BEGIN; ALTER TABLE t DROP CONSTRAINT t_pkey; INSERT INTO t VALUES (1, 50), (2, 2); DELETE FROM t WHERE x = 50;
         ALTER TABLE t ADD PRIMARY KEY (id); COMMIT",
        "BEGIN; ALTER TABLE t SET UNLOGGED; UPDATE t SET x = x + 100; ALTER TABLE t SET LOGGED; COMMIT",
        "ALTER TYPE mood RENAME VALUE 'a' TO 'z'",
        "ALTER TYPE pair ADD ATTRIBUTE b int",
    ]);
    site.sql("ALTER TABLE t DROP used, ADD used int GENERATED ALWAYS AS (x * 3) STORED");
    live.end().ends(1, &["column used of public.t is generated in another way"]);
}
