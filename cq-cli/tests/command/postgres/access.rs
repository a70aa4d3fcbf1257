//! Logging in, and what is said when a setting or a right is missing.

use super::{Site, View, script};

const TABLE: &str = "CREATE TABLE t (k int PRIMARY KEY, v int); INSERT INTO t VALUES (1, 2);";
const VIEW: [View<'_>; 1] = [("v", "SELECT k, v FROM t")];

#[test]
fn classify_and_explain_read_only_the_catalog() {
    let Some(site) = Site::new(TABLE) else { return };
    site.sql("CREATE TABLE u (k int, t int); CREATE ROLE ann LOGIN");
    let (url, query) = (site.server.url("ann"), "SELECT u.k, v FROM u JOIN t ON u.t = t.k");
    assert!(site.cq_at(&url, "classify --static t", query).ok().contains("by the key t(k)"));
    assert_eq!(
        site.cq_at(&url, "explain --static t --format json", query).json()["constant_update"]["u"],
        true
    );
    site.cq_at(&url, "explain", "SELECT k FROM nowhere").ends(1, &["has no table nowhere"]);
}

#[test]
fn each_remedy_that_a_message_gives_works() {
    let Some(site) = Site::new("CREATE SCHEMA app; CREATE TABLE app.t (k int, v int); INSERT INTO app.t VALUES (1, 2);
        ALTER TABLE app.t ENABLE ROW LEVEL SECURITY; CREATE ROLE ann LOGIN; ALTER SYSTEM SET wal_level = replica") else { return };
    site.restart();
    let (url, views) = (site.server.url("ann"), [("v", "SELECT k, v FROM app.t")]);
    let options = site.publication_options();
    let publish = format!(r#"CREATE PUBLICATION "cq" FOR TABLE ONLY app.t{options};"#);
    for remedies in [
        &[r#"CREATE SCHEMA "live" AUTHORIZATION "ann";"#][..],
        &[r#"GRANT USAGE ON SCHEMA "app" TO "ann";"#],
        &[r#"ALTER ROLE "ann" BYPASSRLS;"#],
        &[r#"GRANT SELECT ON app.t TO "ann";"#],
        &["ALTER SYSTEM SET wal_level = logical;", r#"ALTER ROLE "ann" REPLICATION;"#],
        &["ALTER TABLE app.t REPLICA IDENTITY FULL;"],
        &[&publish],
    ] {
        site.cq_at(&url, "serve --create-publication --into live", &script(&views))
            .ends(1, remedies);
        site.sql(&remedies.concat());
        if remedies.len() > 1 {
            site.restart();
        }
    }
    site.serve_at(&url, "", &views).follows(&["UPDATE app.t SET v = 3"]);
}

#[test]
fn the_owner_of_the_tables_is_told_which_right_is_missing() {
    let Some(site) = Site::new(TABLE) else { return };
    site.sql("CREATE ROLE ann LOGIN REPLICATION; ALTER TABLE t OWNER TO ann");
    let (url, remedy) =
        (site.server.url("ann"), r#"GRANT CREATE ON DATABASE "postgres" TO "ann";"#);
    site.cq_at(&url, "serve --create-publication", &script(&VIEW)).ends(1, &[remedy]);
    site.sql(remedy);
    site.serve_at(&url, "", &VIEW);
}

#[test]
fn a_stray_argument_with_a_password_is_not_repeated() {
    for stray in ["password=secret", "postgres://ann:secret@localhost"] {
        let ran = crate::folder(&[]).cq(&format!("run --postgres user=ann {stray}"), "q.sql");
        assert!(!ran.ends(2, &["a part of a connection string"]).err.contains("secret"), "{ran:?}");
    }
}

#[test]
fn nothing_is_published_unasked_or_to_the_applications_harm() {
    let Some(site) = Site::new(TABLE) else { return };
    site.sql("CREATE TABLE bag (a int); CREATE UNLOGGED TABLE scratch (a int PRIMARY KEY); CREATE VIEW seen AS TABLE t;
        CREATE PUBLICATION part FOR TABLE t WITH (publish = 'insert')");
    let follow =
        |options: &str, query: &str| site.cq(&format!("run --emit changes {options}"), query);
    assert_eq!(site.cq("run", "SELECT * FROM seen").rows(), "1,2");
    follow("", "SELECT * FROM t").ends(1, &["give --create-publication"]);
    follow("--publication part", "SELECT * FROM t").ends(1, &["leaves out some kinds of changes"]);
    follow("--create-publication", "SELECT * FROM t, bag")
        .ends(1, &["ALTER TABLE public.bag REPLICA IDENTITY FULL;"]);
    follow("--create-publication", "SELECT * FROM scratch").ends(1, &["an unlogged table"]);
    follow("--create-publication", "SELECT * FROM seen").ends(1, &["it is a view"]);
    assert_eq!(
        site.sql("SELECT pubname FROM pg_publication; SELECT COUNT(*) FROM pg_replication_slots"),
        "part\n0"
    );
}

#[test]
fn tls_and_scram_serve_both_connections_and_no_password_is_shown() {
    let Some(site) = Site::new(TABLE) else { return };
    let (server, folder) = (&site.server, site.server.folder());
    for name in ["data/server", "stranger"] {
        let request = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=localhost -keyout {name}.key -out {name}.crt \
             -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE"
        );
        assert!(
            server
                .program("openssl")
                .args(request.split_whitespace())
                .output()
                .unwrap()
                .status
                .success()
        );
    }
    let rules = "local all all trust\nhostssl all ann 127.0.0.1/32 scram-sha-256\n";
    std::fs::write(folder.join("data/pg_hba.conf"), rules).unwrap();
    site.sql("CREATE ROLE ann LOGIN SUPERUSER PASSWORD 'se:cr@et'; ALTER SYSTEM SET ssl = on; ALTER SYSTEM SET listen_addresses = '127.0.0.1'");
    site.restart();

    let url = |login: &str, settings: &str| {
        format!("postgres://{login}@127.0.0.1:{}/postgres?{settings}", server.port())
    };
    let verified = |name: &str| {
        format!(
            "sslmode=verify-full&host=localhost&hostaddr=127.0.0.1&sslrootcert={}/{name}.crt",
            folder.display()
        )
    };
    let mut live = site.serve_at(&url("ann:se:cr%40et", &verified("data/server")), "", &VIEW);
    live.follows(&["UPDATE t SET v = 3"]);
    assert_eq!(site.sql("SELECT COUNT(*), bool_and(ssl) FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE usename = 'ann'"), "3|t");

    for (url, message) in [
        (url("ann:se:cr%40et", &verified("stranger")), "certificate"),
        (
            url("ann:se:cr%40et", &verified("data/server").replace("host=localhost", "host=other")),
            "certificate",
        ),
        (url("ann:se:cr%40et", "sslmode=disable"), "no encryption"),
        (url("ann:se:cr%40", ""), "password authentication failed"),
        (url("ann", ""), "PGPASSWORD"),
    ] {
        let ran = site.cq_at(&url, "run", "SELECT v FROM t");
        assert!(!ran.ends(1, &[message]).err.contains("se:cr"), "{ran:?}");
    }
    site.folder.write(".pgpass", "*:*:*:bo:other\n127.0.0.1:*:*:ann:se\\:cr@et\n");
    let private = std::os::unix::fs::PermissionsExt::from_mode(0o600);
    std::fs::set_permissions(site.folder.0.path().join(".pgpass"), private).unwrap();
    assert_eq!(site.cq_at(&url("ann", ""), "run", "SELECT v FROM t").rows(), "3");
}
