//! libpq's settings, against a server with TLS. Each outcome is also `psql`'s, where that knows the setting.

use std::process::Stdio;

use super::Site;
use crate::finish;

/// Makes an authority, a server's certificate in the way of PostgreSQL's manual, and others that differ in one respect.
const CERTIFICATES: &str = r#"
    set -e
    new="-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    for name in root stranger; do
        openssl req -x509 $new -subj /CN=$name -keyout $name.key -out $name.crt
    done
    openssl req -x509 $new -subj /CN=localhost -keyout own.key -out own.crt
    sign() {
        openssl req $new -subj /CN=$2 -keyout $1.key -out $1.csr
        printf '%s\n' "$4" > $1.ext
        openssl x509 -req -in $1.csr -CA $3.crt -CAkey $3.key -CAcreateserial -out $1.crt ${4:+-extfile $1.ext}
    }
    sign plain localhost root
    sign named localhost root subjectAltName=DNS:db.invalid
    sign forged localhost named
    cat named.crt >> forged.crt
    sign carol carol root

    printf '[ca]\ndefault_ca=own\n[own]\ndatabase=index\ndefault_md=sha256\ndefault_crl_days=1\n' > ca.conf
    ca="openssl ca -config ca.conf -cert root.crt -keyfile root.key"
    touch index
    $ca -gencrl -out empty.crl
    $ca -revoke plain.crt
    $ca -revoke named.crt
    $ca -gencrl -out full.crl
    mkdir crls
    cp full.crl crls/$(openssl crl -hash -noout -in full.crl).r0
    chmod 600 *.key
    install -m 644 carol.key open.key
"#;

/// Each user logs in by another method.
const RULES: &str = "
    local     all all   trust
    host      all ann   127.0.0.1/32 scram-sha-256
    host      all bare  127.0.0.1/32 password
    host      all open  127.0.0.1/32 trust
    hostssl   all carol 127.0.0.1/32 cert
    hostssl   all tight 127.0.0.1/32 trust
    hostnossl all loose 127.0.0.1/32 trust
";

/// Settings, and the words of the refusal if there must be one.
type Case<'a> = (&'a str, Option<&'a str>);

fn site_with_tls() -> Option<Site> {
    let site = Site::new(
        "CREATE TABLE t (v int); INSERT INTO t VALUES (7); GRANT SELECT ON t TO PUBLIC;
         CREATE USER ann PASSWORD 'fix 9'; CREATE USER bare PASSWORD 'fix 9';
         CREATE USER open; CREATE USER carol; CREATE USER tight; CREATE USER loose;
         ALTER SYSTEM SET ssl = on; ALTER SYSTEM SET ssl_ca_file = '../root.crt';
         ALTER SYSTEM SET listen_addresses = '127.0.0.1'",
    )?;
    let made = site.server.program("sh").args(["-c", CERTIFICATES]).output().unwrap();
    assert!(made.status.success(), "{}", String::from_utf8_lossy(&made.stderr));
    std::fs::write(site.server.folder().join("data/pg_hba.conf"), RULES).unwrap();
    present(&site, "plain");
    Some(site)
}

/// Gives the server this certificate.
fn present(site: &Site, name: &str) {
    site.sql(&format!(
        "ALTER SYSTEM SET ssl_cert_file = '../{name}.crt'; ALTER SYSTEM SET ssl_key_file = '../{name}.key'"
    ));
    site.restart();
}

#[track_caller]
fn check(site: &Site, cases: &[Case<'_>]) {
    let knows_require_auth = site.version() >= 16;
    for (settings, refusal) in cases {
        let settings = format!(
            "host=localhost hostaddr=127.0.0.1 port={} dbname=postgres user=ann password='fix 9' {settings}",
            site.server.port()
        );
        let mut command = site.command(&settings, "run", "SELECT v FROM t");
        let ran = finish(command.current_dir(site.server.folder()).spawn().unwrap());
        match refusal {
            Some(words) => {
                assert!(ran.code != Some(0) && ran.err.contains(words), "{settings}: {ran:#?}")
            }
            None => assert_eq!(ran.out, "v\n7\n", "{settings}: {}", ran.err),
        }
        if knows_require_auth || !settings.contains("require_auth") {
            let mut psql = site.server.program("psql");
            let theirs = psql
                .args(["-Xw", &settings, "-c", "TABLE t"])
                .stdin(Stdio::null())
                .output()
                .unwrap();
            assert_eq!(theirs.status.success(), refusal.is_none(), "psql {settings}: {theirs:?}");
        }
    }
}

#[test]
fn a_certificate_is_trusted_as_psql_trusts_it() {
    let Some(site) = site_with_tls() else { return };
    let revocations = [
        ("sslmode=verify-ca sslrootcert=root.crt sslcrl=empty.crl", None),
        ("sslmode=verify-ca sslrootcert=root.crt sslcrl=full.crl", Some("revoked")),
        ("sslmode=require sslrootcert=root.crt sslcrldir=crls", Some("revoked")),
    ];
    check(&site, &revocations);
    check(
        &site,
        &[
            ("sslmode=require", None),
            ("sslmode=require ssl_max_protocol_version=TLSv1.2", None),
            ("sslmode=require sslrootcert=stranger.crt", Some("not signed by a trusted authority")),
            ("sslmode=verify-full sslrootcert=root.crt", None),
            ("sslmode=verify-full sslrootcert=root.crt host=db.invalid", Some("not for the host")),
            ("sslmode=verify-ca sslrootcert=root.crt host=db.invalid", None),
        ],
    );

    present(&site, "named");
    check(&site, &revocations);
    check(
        &site,
        &[
            ("sslmode=verify-full sslrootcert=root.crt host=db.invalid", None),
            ("sslmode=verify-full sslrootcert=root.crt", Some("not for the host")),
        ],
    );

    present(&site, "own");
    check(
        &site,
        &[
            ("sslmode=verify-full sslrootcert=own.crt", None),
            ("sslmode=verify-full sslrootcert=root.crt", Some("not signed by a trusted authority")),
        ],
    );

    // Its issuer is signed by the root, and is no authority.
    present(&site, "forged");
    check(&site, &[("sslmode=verify-ca sslrootcert=root.crt", Some("certificate"))]);
}

#[test]
fn a_login_uses_no_method_that_is_ruled_out() {
    let Some(site) = site_with_tls() else { return };
    check(
        &site,
        &[
            ("require_auth=scram-sha-256", None),
            ("require_auth=!password,!none", None),
            ("require_auth=scram-sha-256 user=bare", Some("require_auth")),
            ("require_auth=!password user=bare", Some("require_auth")),
            ("require_auth=scram-sha-256 user=open", Some("require_auth")),
            ("user=bare", None),
            ("channel_binding=require", None),
            ("channel_binding=require sslmode=disable", Some("channel_binding")),
            ("channel_binding=require user=bare", Some("channel_binding")),
            ("channel_binding=require user=open", Some("channel_binding")),
            ("user=carol sslcert=carol.crt sslkey=carol.key", None),
            ("user=carol sslmode=require sslcert=carol.crt sslkey=open.key", Some("chmod")),
            ("user=carol sslmode=require", Some("certificate")),
            // SASLprep turns the ligature into two letters, and the space into a plain one.
            ("password='\u{fb01}x\u{a0}9'", None),
        ],
    );
}

#[test]
fn each_way_to_the_server_is_tried_that_psql_tries() {
    let Some(site) = site_with_tls() else { return };
    let socket = site.server.folder().display().to_string();
    check(
        &site,
        &[
            ("user=loose", None),
            ("user=loose sslmode=require", Some("pg_hba.conf")),
            ("user=tight sslmode=allow", None),
            ("user=tight sslmode=disable", Some("pg_hba.conf")),
            (&format!("hostaddr='' host={socket}/absent,{socket}"), None),
            ("target_session_attrs=read-write", None),
            ("target_session_attrs=prefer-standby", None),
            ("target_session_attrs=standby", Some("target_session_attrs")),
            (
                "keepalives_idle=30 connect_timeout=5 gssencmode=disable sslsni=0 options=-cwork_mem=8MB",
                None,
            ),
        ],
    );
}
