//! No reader sees a state that the database never had, whatever fails.

use std::net::Shutdown;
use std::os::unix::net::{UnixListener, UnixStream};
use std::process::Stdio;
use std::sync::{Arc, Mutex};

use serde_json::json;

use super::{Site, View};
use crate::eventually;
use crate::serve::client::Client;

const BANK: [View<'_>; 3] = [
    (
        "accounts",
        "SELECT b.bid, SUM(abalance) AS total FROM pgbench_accounts a JOIN pgbench_branches b ON a.bid = b.bid GROUP BY b.bid",
    ),
    ("tellers", "SELECT tid, tbalance FROM pgbench_tellers"),
    (
        "history",
        "SELECT COUNT(*) AS transfers, COALESCE(SUM(delta), 0) AS total FROM pgbench_history",
    ),
];

const SLOTS: &str = "SELECT COUNT(*) FROM pg_replication_slots";
const ASLEEP: &str = "wait_event = 'PgSleep'";

/// A deferred trigger sees each state that the tables ever commit, so none slips between two polls.
const AUDIT: &str = "
    CREATE TABLE states (accounts numeric, tellers numeric, history numeric);
    CREATE FUNCTION audit() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO public.states SELECT (SELECT SUM(total) FROM live.accounts), (SELECT SUM(tbalance) FROM live.tellers),
            (SELECT SUM(total) FROM live.history);
        RETURN NULL;
    END $$;
    CREATE CONSTRAINT TRIGGER audit AFTER INSERT OR UPDATE ON live.history INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION audit();
    CREATE CONSTRAINT TRIGGER audit AFTER INSERT OR UPDATE ON live.accounts INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION audit();";

/// Passes connections on to the server, until they are cut.
struct Relay {
    url: String,
    sockets: Arc<Mutex<Vec<UnixStream>>>,
}

impl Relay {
    fn new(site: &Site) -> Self {
        let (folder, port) = (site.server.folder(), site.server.port());
        let server = folder.join(format!(".s.PGSQL.{port}"));
        let listener = UnixListener::bind(folder.join(".s.PGSQL.1")).unwrap();
        let sockets = Arc::<Mutex<Vec<UnixStream>>>::default();
        let relay = Self {
            url: format!("{}&port=1", site.server.url("postgres")),
            sockets: sockets.clone(),
        };
        std::thread::spawn(move || {
            for near in listener.incoming().flatten() {
                let Ok(far) = UnixStream::connect(&server) else { continue };
                for (from, to) in [(&near, &far), (&far, &near)] {
                    let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
                    std::thread::spawn(move || {
                        _ = std::io::copy(&mut from, &mut to);
                        _ = to.shutdown(Shutdown::Both);
                    });
                }
                sockets.lock().unwrap().extend([near, far]);
            }
        });
        relay
    }

    fn cut(&self) {
        self.sockets
            .lock()
            .unwrap()
            .drain(..)
            .for_each(|socket| _ = socket.shutdown(Shutdown::Both));
    }
}

/// Runs pgbench's transfers while `trouble` happens, and waits until the tables have them all.
fn transfer(site: &Site, trouble: impl FnOnce()) {
    let count = || site.sql("SELECT COUNT(*) FROM pgbench_history").parse::<u64>().unwrap();
    let before = count();
    let mut pgbench = site.server.program("pgbench");
    pgbench.args(["-n", "-c", "3", "-T", "3"]).stdout(Stdio::null()).stderr(Stdio::null());
    let mut pgbench = pgbench.spawn().unwrap();
    eventually(|| if count() > before + 50 { Ok(()) } else { Err("pgbench does nothing".into()) });
    trouble();
    pgbench.wait().unwrap();
}

#[test]
fn transfers_balance_in_every_state_across_all_failures() {
    let Some(site) = Site::new("") else { return };
    assert!(site.server.program("pgbench").args(["-i", "-q"]).output().unwrap().status.success());
    site.sql("ALTER TABLE pgbench_history REPLICA IDENTITY FULL");
    let relay = Relay::new(&site);
    let mut live = site.serve_at(&relay.url, "", &BANK);
    site.sql(AUDIT);

    transfer(&site, || {});
    live.agrees();
    live.has_only_followed();

    transfer(&site, || relay.cut());
    live.says("follow the database again");
    live.agrees();

    for mode in ["fast", "immediate"] {
        transfer(&site, || site.server.stop(mode));
        site.server.resume();
        transfer(&site, || {});
        live.agrees();
    }

    let mut next = None;
    transfer(&site, || {
        drop(live);
        next = Some(site.start_at(&relay.url, "serve --into live", &BANK));
    });
    let mut live = next.unwrap();
    live.agrees();

    let states = "SELECT COUNT(DISTINCT accounts) > 50, COUNT(*) FILTER (WHERE NOT COALESCE(accounts = tellers AND tellers = history, false)) FROM states";
    assert_eq!(site.sql(states), "t|0");
    assert_eq!(site.sql(SLOTS), "1");
    drop(live);
    site.waits_for(SLOTS, "0");
}

#[test]
fn no_slot_outlives_a_kill_while_the_snapshot_waits() {
    let Some(site) =
        Site::new("CREATE TABLE t (k int PRIMARY KEY); CREATE PUBLICATION cq FOR TABLE t")
    else {
        return;
    };
    let _writer = site.hold("INSERT INTO t VALUES (1); SELECT pg_sleep(600)", ASLEEP);
    let mut live =
        site.start_at(&site.server.url("postgres"), "serve", &[("v", "SELECT k FROM t")]);
    live.says("waits for open transactions");
    assert_eq!(site.sql(SLOTS), "1");
    drop(live);
    site.waits_for(SLOTS, "0");
}

#[test]
fn a_commit_is_not_shown_before_the_database_shows_it() {
    let Some(site) = Site::new(
        "CREATE TABLE t (k int PRIMARY KEY, n int) PARTITION BY LIST (k);
         CREATE TABLE one PARTITION OF t FOR VALUES IN (1); CREATE TABLE two PARTITION OF t FOR VALUES IN (2);
         INSERT INTO t VALUES (1, 5), (2, -5)",
    ) else {
        return;
    };
    let view = [("v", "SELECT SUM(n) AS total FROM t")];
    let mut live = site.start_at(
        &site.server.url("postgres"),
        "run --emit changes --create-publication",
        &view,
    );
    live.waits_for("step,op,total\n0,+,0\n", |live| live.out());
    // No standby answers, so a commit is in the log and stays unseen. The checkpointer must have read the setting.
    site.sql("ALTER SYSTEM SET synchronous_standby_names = absent; SELECT pg_reload_conf(); CHECKPOINT; CHECKPOINT");
    let commit = site.hold(
        "UPDATE t SET n = 0 WHERE k = 1; ALTER TABLE t DETACH PARTITION two",
        "wait_event = 'SyncRep'",
    );
    let end = site.sql("SELECT pg_current_wal_flush_lsn()");
    live.sees(&format!("SELECT sent_lsn >= '{end}' FROM pg_stat_replication"), "t");
    drop(commit);
    live.says("follow the database again");
    assert_eq!(live.terminate().rows(), "0,+,0");
}

#[test]
fn no_commit_takes_it_for_a_synchronous_standby_and_the_log_is_still_released() {
    let Some(site) = Site::new("CREATE TABLE t (k int PRIMARY KEY)") else { return };
    let view = [("v", "SELECT k FROM t")];
    let mut live = site.start_at(
        &site.server.url("postgres"),
        "run --emit changes --create-publication",
        &view,
    );
    live.waits_for("step,op,k\n", |live| live.out());
    site.sql("ALTER SYSTEM SET synchronous_standby_names = '*'; SELECT pg_reload_conf(); CHECKPOINT; CHECKPOINT");

    // Only a commit that asks for no standby can end, and the slot moves past it.
    site.sql("SET synchronous_commit = local; INSERT INTO t VALUES (1)");
    let end = site.sql("SELECT pg_current_wal_flush_lsn()");
    live.sees(&format!("SELECT confirmed_flush_lsn >= '{end}' FROM pg_replication_slots"), "t");

    let _commit = site.hold("CREATE TABLE unwatched ()", "wait_event = 'SyncRep'");
    let end = site.sql("SELECT pg_current_wal_flush_lsn()");
    live.sees(&format!("SELECT write_lsn >= '{end}' FROM pg_stat_replication"), "t");
    // A position is confirmed within two heartbeats, if at all.
    std::thread::sleep(std::time::Duration::from_secs(4));
    assert_eq!(
        site.sql("SELECT wait_event FROM pg_stat_activity WHERE application_name = 'held'"),
        "SyncRep"
    );
    assert_eq!(site.sql("SELECT sync_state FROM pg_stat_replication"), "async");
}

#[test]
fn stuck_tables_make_it_unhealthy() {
    let Some(site) =
        Site::new("CREATE TABLE t (k int PRIMARY KEY, v int); INSERT INTO t VALUES (1, 1)")
    else {
        return;
    };
    let mut live = site.serve("", &[("v", "SELECT k, v FROM t")]);
    let client = Client::announced(&live.err());
    assert_eq!(client.get("/healthz").status, 200);

    let locker = site.hold("LOCK live.v; SELECT pg_sleep(600)", ASLEEP);
    site.sql("UPDATE t SET v = 2");
    live.waits_for("503", |_| client.get("/healthz").status.to_string());
    client.refuses("/healthz", 503, "the tables of --into are");
    assert!(client.metric("cq_into_lag_seconds") > 5.0);
    assert_eq!(client.json("/views/v")["rows"], json!([{"k": 1, "v": 2}]));

    drop(locker);
    live.agrees();
    live.waits_for("200", |_| client.get("/healthz").status.to_string());
}

#[test]
fn a_locked_table_is_reported_and_holds_up_neither_readers_nor_the_end() {
    let Some(site) =
        Site::new("CREATE TABLE t (k int PRIMARY KEY, v int); INSERT INTO t VALUES (1, 1)")
    else {
        return;
    };
    let mut live = site.serve("", &[("v", "SELECT k, v FROM t")]);
    let locker = site.hold("SELECT FROM live.v FOR SHARE; SELECT pg_sleep(600)", ASLEEP);
    site.sql("UPDATE t SET v = 2");
    live.says("another session holds a lock");
    live.terminate().ends(0, &["keep an earlier state"]);
    drop(locker);

    // With other columns the table must be altered, and every new reader queues behind that.
    let reader = site.hold("SELECT FROM live.v; SELECT pg_sleep(600)", ASLEEP);
    let views = [("v", "SELECT v FROM t")];
    let mut live = site.start_at(&site.server.url("postgres"), "serve --into live", &views);
    live.says("another session holds a lock");
    assert_eq!(site.sql("SET statement_timeout = '30s'; TABLE live.v"), "1|1");
    drop(reader);
    live.sees("TABLE live.v", "2");
}

#[test]
fn a_feed_has_a_step_per_transaction_and_the_net_change_of_a_gap() {
    let Some(site) = Site::new(
        "CREATE TABLE t (k int PRIMARY KEY, v int); INSERT INTO t VALUES (1, 1), (2, 2), (3, 3)",
    ) else {
        return;
    };
    let view = [("v", "SELECT k, v FROM t")];
    site.sql("CREATE PUBLICATION cq FOR TABLE t; CREATE ROLE ann LOGIN REPLICATION; GRANT SELECT ON t TO ann");
    let mut live = site.start_at(&site.server.url("ann"), "run --emit changes", &view);
    let lines = |live: &super::Live<'_>| live.out().lines().count().to_string();
    live.waits_for("4", lines);
    site.sql("BEGIN; UPDATE t SET v = 7 WHERE k = 1; UPDATE t SET v = 8 WHERE k = 1; COMMIT; BEGIN; DELETE FROM t; ROLLBACK;");
    live.waits_for("6", lines);

    site.sql("ALTER ROLE ann CONNECTION LIMIT 0; SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'ann'");
    live.says("too many connections");
    site.sql("UPDATE t SET v = 0; UPDATE t SET v = 8 WHERE k = 1; UPDATE t SET v = 2 WHERE k = 2; ALTER ROLE ann CONNECTION LIMIT -1");
    live.waits_for("8", lines);
    let ran = live.terminate();
    assert_eq!(ran.rows(), "0,+,1,1 0,+,2,2 0,+,3,3 1,+,1,8 1,-,1,1 2,+,3,0 2,-,3,3");
}

#[test]
fn a_signal_ends_it_cleanly_while_the_server_is_down() {
    let Some(site) = Site::new("CREATE TABLE t (k int PRIMARY KEY)") else { return };
    let mut live = site.serve("", &[("v", "SELECT k FROM t")]);
    site.server.stop("fast");
    live.says("cannot connect");
    live.terminate().ok();
}

#[test]
fn readers_over_http_keep_the_old_state_while_the_source_is_lost() {
    let Some(site) = Site::new("CREATE TABLE t (k int PRIMARY KEY); INSERT INTO t VALUES (1), (2)")
    else {
        return;
    };
    site.sql("CREATE PUBLICATION cq FOR TABLE t; CREATE ROLE ann LOGIN REPLICATION; GRANT SELECT ON t TO ann");
    let mut live =
        site.start_at(&site.server.url("ann"), "serve", &[("v", "SELECT k FROM t ORDER BY k")]);
    live.says("\n");
    let client = Client::announced(&live.err());
    let mut feed = client.subscribe("/views/v/changes");
    feed.next();
    assert_eq!(client.get("/healthz").status, 200);

    site.sql("ALTER ROLE ann CONNECTION LIMIT 0; SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'ann'");
    live.waits_for("503", |_| client.get("/healthz").status.to_string());
    site.sql("UPDATE t SET k = 3 WHERE k = 1");
    let answer = client.json("/views/v");
    assert_eq!((&answer["rows"], &answer["stale"]), (&json!([{"k": 1}, {"k": 2}]), &json!(true)));
    assert!(client.metric("cq_source_up") == 0.0 && client.metric("cq_lag_seconds") > 0.0);

    site.sql("ALTER ROLE ann CONNECTION LIMIT -1");
    assert_eq!(
        feed.next(),
        json!({"step": 1, "changes": [{"op": "-", "row": {"k": 1}}, {"op": "+", "row": {"k": 3}}]})
    );
    live.waits_for("200", |_| client.get("/healthz").status.to_string());
}
