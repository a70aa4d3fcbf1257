//! Who is let in, and how much a client may take.

use std::io::Read;
use std::net::TcpStream;

use super::{SALES, SHOP, Serving, command};
use crate::folder;

fn status(serving: &Serving, line: &str, headers: &str) -> String {
    let response =
        serving.client.raw(&format!("{line} HTTP/1.1\r\nConnection: close\r\n{headers}\r\n\r\n"));
    response.split(' ').nth(1).unwrap_or_default().to_owned()
}

#[test]
fn without_a_token_the_host_must_be_loopback() {
    let serving = Serving::start(&[SALES], "", SHOP);
    for host in ["localhost", "LOCALHOST:80", "127.0.0.1:7432", "[::1]:1"] {
        assert_eq!(status(&serving, "GET /views", &format!("Host: {host}")), "200", "{host}");
    }
    for host in [
        "shop.example",
        "localhost.shop.example",
        "127.0.0.1.example",
        "shop.example@localhost",
        "",
        "localhost\r\nHost: shop.example",
    ] {
        assert_eq!(status(&serving, "GET /views", &format!("Host: {host}")), "403", "{host}");
    }
    assert_eq!(status(&serving, "GET /", "Accept: */*"), "403");
}

/// The status that another user of the machine gets. Only root can become one, so anyone else poses as a proxy.
#[cfg(target_os = "linux")]
fn strangers_status(serving: &Serving, path: &str, header: &str) -> String {
    use std::os::unix::process::CommandExt;
    if !rustix::process::geteuid().is_root() {
        return status(
            serving,
            &format!("GET {path}"),
            &format!("Host: localhost\r\nVia: 1.1 proxy\r\n{header}"),
        );
    }
    let mut curl = std::process::Command::new("curl");
    curl.env_clear().uid(65534).args([
        "-s",
        "-m",
        "60",
        "-o",
        "/dev/null",
        "-w",
        "%{http_code}",
        "-H",
        header,
    ]);
    let output = curl.arg(format!("http://{}{path}", serving.client.address)).output().unwrap();
    String::from_utf8(output.stdout).unwrap()
}

#[test]
#[cfg(target_os = "linux")]
fn another_user_needs_the_token_that_is_made() {
    use std::os::unix::fs::MetadataExt;
    let mut serving = Serving::start(&[SALES], "", SHOP);
    for path in [
        "/",
        "/views",
        "/views/revenue",
        "/views/revenue/changes",
        "/views/revenue/plan",
        "/metrics",
    ] {
        assert_eq!(strangers_status(&serving, path, "Accept: */*"), "401", "{path}");
        assert_eq!(status(&serving, &format!("HEAD {path}"), "Host: localhost"), "200", "{path}");
    }
    // The owner's proxy may pass on anyone's request.
    for header in ["X-Forwarded-For", "X-Forwarded-Proto", "X-Real-IP", "CF-Connecting-IP"] {
        assert_eq!(
            status(&serving, "GET /views", &format!("Host: localhost\r\n{header}: x")),
            "401",
            "{header}"
        );
    }

    let (_, port) = serving.client.address.split_once(':').unwrap();
    let name = format!("cq-{}/token-{port}", rustix::process::geteuid().as_raw());
    let (token, path) = (serving.folder.read(&name), serving.folder.0.path().join(&name));
    assert_eq!(path.metadata().unwrap().mode() & 0o077, 0);
    assert_eq!(
        strangers_status(&serving, "/views", &format!("Authorization: Bearer {}", token.trim())),
        "200"
    );
    assert!(!serving.terminate().err.contains(token.trim()) && !path.exists());

    let open = Serving::start(&[SALES], "--no-token", SHOP);
    assert_eq!(strangers_status(&open, "/views", "Accept: */*"), "200");
}

#[test]
fn a_token_that_is_given_is_asked_of_everyone() {
    let folder = folder(&[]);
    let refusal = |listen: &str, token: Option<&str>| {
        let mut command = command(&folder, &format!("--listen {listen}"), "Q(A) = R(A)");
        let output = command.envs(token.map(|token| ("CQ_TOKEN", token))).output().unwrap();
        assert_eq!(output.status.code(), Some(2));
        String::from_utf8(output.stderr).unwrap()
    };
    assert!(refusal("0.0.0.0:0 --no-token", None).contains("leave out --no-token"));
    assert!(refusal("127.0.0.1:0", Some("")).contains("one word"));
    assert!(!refusal("127.0.0.1:0", Some("top secret")).contains("secret"));

    let serving = Serving::start(&[SALES, ("token", "s3cret\r\n")], "--token-file token", SHOP);
    for path in [
        "/",
        "/views",
        "/views/revenue",
        "/views/revenue/changes",
        "/views/revenue/plan.svg",
        "/metrics",
        "/views?token=s3cret",
    ] {
        for given in ["Bearer s3cre", "Bearer s3crets", "Basic s3cret", "Bearer"] {
            let headers = format!("Host: localhost\r\nAuthorization: {given}");
            assert_eq!(status(&serving, &format!("GET {path}"), &headers), "401", "{path} {given}");
        }
    }
    assert_eq!(
        status(&serving, "GET /views", "Host: shop.example\r\nAuthorization: bearer s3cret"),
        "200"
    );
    assert_eq!(status(&serving, "GET /healthz", "Host: shop.example"), "200");
}

#[test]
fn requests_are_limited_in_kind_size_and_time() {
    let serving = Serving::start(&[SALES], "", SHOP);
    let mut silent = TcpStream::connect(&serving.client.address).unwrap();
    assert_eq!(status(&serving, "POST /views", "Host: localhost"), "405");
    assert_eq!(
        status(&serving, "GET /views", "Host: localhost\r\nContent-Length: 1000000000"),
        "413"
    );
    assert_eq!(
        status(&serving, "GET /views", &format!("Host: localhost\r\nX: {}", "x".repeat(17_000))),
        "431"
    );
    assert_eq!(status(&serving, "GET /../Cargo.toml", "Host: localhost"), "404");
    assert_eq!(status(&serving, "HEAD /views/revenue/changes", "Host: localhost"), "200");
    silent.set_read_timeout(Some(std::time::Duration::from_secs(60))).unwrap();
    silent.read_to_end(&mut Vec::new()).expect("the server closes a connection that says nothing");
}

#[test]
fn subscribers_and_connections_are_limited_in_number() {
    let serving = Serving::start(&[SALES], "", SHOP);
    let client = &serving.client;
    let feeds = Vec::from_iter((0..256).map(|_| client.subscribe("/views/best/changes")));
    client.refuses("/views/best/changes", 503, "256 subscribers");
    assert_eq!(client.get("/views").status, 200);
    let idle = Vec::from_iter((0..256).map(|_| TcpStream::connect(&client.address).unwrap()));
    assert!(
        client
            .raw("GET /views HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")
            .contains("512 connections")
    );
    drop((feeds, idle));
    crate::eventually(|| match status(&serving, "HEAD /views/best/changes", "Host: localhost") {
        status if status == "200" => Ok(()),
        other => Err(other),
    });
}

#[test]
fn it_is_unhealthy_while_it_loads_and_a_signal_ends_that_cleanly() {
    // The table's columns are to come from the first update, which never does.
    let mut serving = Serving::start(&[], "", "SELECT a FROM t");
    serving.client.refuses("/healthz", 503, "loading");
    let taken =
        command(&serving.folder, &format!("--listen {}", serving.client.address), "Q(A) = R(A)")
            .output()
            .unwrap();
    assert!(String::from_utf8_lossy(&taken.stderr).contains("--listen names another address"));
    serving.terminate().ok();
}

#[test]
fn its_help_leaves_out_the_option_that_it_refuses() {
    let folder = folder(&[]);
    let refused = folder.cq("serve --listen 127.0.0.1:0 --order A", "Q(A) = R(A)");
    assert_eq!(refused.code, Some(2));
    assert!(refused.err.contains("--order"), "{}", refused.err);
    assert!(!folder.cq("serve", "--help").ok().contains("--order"));
    assert!(folder.cq("run", "--help").ok().contains("--order"));
}
