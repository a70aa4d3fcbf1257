//! A row on which an expression fails gives its view an error, and ends nothing.

use super::Site;
use crate::serve::client::Client;

const ERRORS: &str = "SELECT errors FROM live.cq_status";
const TABLES: &str =
    "CREATE TABLE t (id int PRIMARY KEY, a int, b int); CREATE TABLE u (id int PRIMARY KEY);
    INSERT INTO t VALUES (1, 6, 2); INSERT INTO u VALUES (1), (2);";

#[test]
fn a_view_with_an_error_keeps_its_table_and_recovers() {
    let Some(site) = Site::new(TABLES) else { return };
    let failing = [
        ("alone", "SELECT id, a / b AS q FROM t"),
        ("joined", "SELECT SUM(a / b) AS q FROM t JOIN u USING (id)"),
        ("late", "SELECT SUM(a) / MIN(b) AS q FROM t"),
    ];
    let mut live =
        site.serve("", &[&failing[..], &[("counted", "SELECT COUNT(*) AS n FROM t")]].concat());
    let client = Client::announced(&live.err());
    live.sees(ERRORS, "{}");
    for _ in 0..2 {
        site.sql("INSERT INTO t VALUES (2, 4, 0), (3, 9, 3)");
        live.sees("TABLE live.counted", "3");
        live.sees("SELECT COUNT(*) FROM live.cq_status, jsonb_each_text(errors) WHERE value LIKE '%division by zero%'", "3");
        for (view, _) in failing {
            assert_eq!(site.sql(&format!("SELECT q FROM live.{view}")), "3");
            client.refuses(&format!("/views/{view}"), 500, "division by zero");
        }
        assert_eq!(client.get("/views/counted").status, 200);

        live.follows(&["UPDATE t SET b = 1 WHERE id = 2"]);
        live.sees(ERRORS, "{}");
        assert_eq!(client.get("/views/alone").status, 200);
        live.follows(&["DELETE FROM t WHERE id > 1"]);
    }
    live.has_only_followed();
}

#[test]
fn a_start_and_a_new_snapshot_get_past_an_error() {
    let Some(site) = Site::new(TABLES) else { return };
    let views =
        [("quotients", "SELECT id, a / b AS q FROM t"), ("counted", "SELECT COUNT(*) AS n FROM t")];
    site.serve("", &views).terminate();
    site.sql("INSERT INTO t VALUES (2, 4, 0)");
    let mut live = site.start_at(&site.server.url("postgres"), "serve --into live", &views);
    live.sees("TABLE live.counted", "2");
    assert_eq!(
        site.sql("SELECT left(errors->>'quotients', 19) FROM live.cq_status"),
        "t: division by zero"
    );

    site.sql("ALTER TABLE t REPLICA IDENTITY FULL; INSERT INTO t VALUES (3, 4, 1)");
    live.says("new snapshot");
    live.sees("TABLE live.counted", "3");
    assert_eq!(site.sql("SELECT q FROM live.quotients"), "3");
    live.follows(&["DELETE FROM t WHERE b = 0"]);
    live.sees(ERRORS, "{}");
}
