//! Reads a URL or `key=value` pairs as libpq does, and fills in from its variables.
//!
//! A mistake in quoting can put part of a password anywhere, so no error here repeats what it was given.

use std::collections::HashMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use percent_encoding::percent_decode_str;
use pgwire_replication::{SslMode, TlsConfig};

use crate::error::{Error, ErrorKind, Result};
use crate::passfile;

/// Each setting, with the variable that gives its default.
const KEYS: [(&str, &str); 17] = [
    ("host", "PGHOST"),
    ("hostaddr", "PGHOSTADDR"),
    ("port", "PGPORT"),
    ("dbname", "PGDATABASE"),
    ("user", "PGUSER"),
    ("password", "PGPASSWORD"),
    ("passfile", "PGPASSFILE"),
    ("options", "PGOPTIONS"),
    ("application_name", "PGAPPNAME"),
    ("connect_timeout", "PGCONNECT_TIMEOUT"),
    ("sslmode", "PGSSLMODE"),
    ("sslrootcert", "PGSSLROOTCERT"),
    ("sslcert", "PGSSLCERT"),
    ("sslkey", "PGSSLKEY"),
    ("service", "PGSERVICE"),
    ("channel_binding", "PGCHANNELBINDING"),
    ("gssencmode", "PGGSSENCMODE"),
];
const DEBIAN_SOCKETS: &str = "/var/run/postgresql";

pub(crate) struct Settings {
    /// A name, an address, or the folder of a socket.
    pub(crate) host: String,
    pub(crate) port: u16,
    pub(crate) database: String,
    pub(crate) user: String,
    pub(crate) password: Option<String>,
    pub(crate) options: Option<String>,
    pub(crate) application: String,
    pub(crate) timeout: Duration,
    pub(crate) tls: TlsConfig,
}

type Pairs = HashMap<String, String>;

fn wrong(message: impl fmt::Display) -> Error {
    Error::new(ErrorKind::Settings, message)
}

impl Settings {
    pub(crate) fn parse(text: &str, variable: impl Fn(&str) -> Option<String>) -> Result<Self> {
        let mut pairs =
            match text.strip_prefix("postgres://").or(text.strip_prefix("postgresql://")) {
                Some(rest) => url(rest)?,
                None if text.chars().all(|c| c.is_alphanumeric() || c == '_' || c == '-') => {
                    Pairs::from([("dbname".to_owned(), text.to_owned())])
                }
                None => keywords(text)?,
            };
        if pairs.keys().any(|key| KEYS.iter().all(|(known, _)| known != key)) {
            let known = KEYS.map(|(key, _)| key)[..14].join(", ");
            return Err(wrong(format!("one of its settings is unknown; there are {known}")));
        }
        pairs.retain(|_, value| !value.is_empty());
        for (key, name) in KEYS {
            if let Some(value) = variable(name).filter(|value| !value.is_empty()) {
                pairs.entry(key.to_owned()).or_insert(value);
            }
        }
        Self::from_pairs(pairs, variable("HOME").map(PathBuf::from))
    }

    fn from_pairs(mut pairs: Pairs, home: Option<PathBuf>) -> Result<Self> {
        if pairs.contains_key("service") {
            return Err(wrong(
                "service files are not read; give the host and the database, and unset PGSERVICE",
            ));
        }
        for key in ["channel_binding", "gssencmode"] {
            if pairs.get(key).is_some_and(|value| value == "require") {
                return Err(wrong(format!(
                    "{key}=require is not supported; use sslmode=verify-full in its place"
                )));
            }
        }
        let in_home =
            |name: &str| home.as_ref().map(|home| home.join(name)).filter(|path| path.exists());
        let mut tls = tls(&mut pairs, &in_home)?;
        let name = pairs.remove("host");
        let host = pairs.remove("hostaddr").or(name.clone()).unwrap_or_else(|| {
            (if Path::new(DEBIAN_SOCKETS).exists() { DEBIAN_SOCKETS } else { "/tmp" }).to_owned()
        });
        if host.contains(',') {
            return Err(wrong("it names several hosts, and cq takes one"));
        }
        let is_socket = host.starts_with('/');
        if is_socket {
            tls = TlsConfig::disabled();
        }
        let name = name.unwrap_or(host.clone());
        tls.sni_hostname = Some(name.clone());
        let port = pairs.get("port").map_or(Ok(5432), |port| port.parse());
        let port = port.map_err(|_| wrong("its port is not a number below 65536"))?;
        let seconds = pairs.get("connect_timeout").map_or(Ok(10), |seconds| seconds.parse::<u32>());
        let seconds =
            seconds.map_err(|_| wrong("its connect_timeout is not a number of seconds"))?;
        let user = pairs.remove("user").or_else(|| whoami::username().ok());
        let user = user.ok_or_else(|| wrong("it names no user; give one, or set PGUSER"))?;
        let database = pairs.remove("dbname").unwrap_or(user.clone());
        let passfile = pairs.remove("passfile").map(PathBuf::from).or_else(|| in_home(".pgpass"));
        let password = pairs.remove("password").or_else(|| {
            let host =
                if [DEBIAN_SOCKETS, "/tmp"].contains(&name.as_str()) { "localhost" } else { &name };
            passfile::find(&passfile?, [host, &port.to_string(), &database, &user])
        });
        Ok(Self {
            host,
            port,
            database,
            user,
            password,
            options: pairs.remove("options"),
            application: pairs.remove("application_name").unwrap_or("cq".into()),
            timeout: if seconds == 0 { Duration::MAX } else { Duration::from_secs(seconds.into()) },
            tls,
        })
    }
}

fn tls(pairs: &mut Pairs, in_home: &dyn Fn(&str) -> Option<PathBuf>) -> Result<TlsConfig> {
    let mut file = |key: &str, default: &str| {
        pairs.remove(key).map(PathBuf::from).or_else(|| in_home(default))
    };
    let mut tls = TlsConfig::disabled();
    let roots = file("sslrootcert", ".postgresql/root.crt");
    tls.client_cert_pem_path = file("sslcert", ".postgresql/postgresql.crt");
    tls.client_key_pem_path = file("sslkey", ".postgresql/postgresql.key");
    let trusts_public_roots = roots.as_deref() == Some(Path::new("system"));
    tls.ca_pem_path = roots.filter(|_| !trusts_public_roots);
    tls.mode = match pairs.get("sslmode").map(String::as_str) {
        Some("disable") => SslMode::Disable,
        Some("verify-full") => SslMode::VerifyFull,
        // Anyone can get a certificate from a public authority, so there the name must be checked.
        None | Some("allow" | "prefer" | "require" | "verify-ca") if trusts_public_roots => {
            SslMode::VerifyFull
        }
        None | Some("allow" | "prefer") => SslMode::Prefer,
        Some("require" | "verify-ca") if tls.ca_pem_path.is_some() => SslMode::VerifyCa,
        Some("require") => SslMode::Require,
        Some("verify-ca") => return Err(wrong("sslmode=verify-ca needs sslrootcert=FILE")),
        Some(_) => {
            return Err(wrong(
                "its sslmode is none of disable, prefer, require, verify-ca and verify-full",
            ));
        }
    };
    Ok(tls)
}

/// `user:password@host:port/database?key=value&...`, each part of which may be missing.
fn url(text: &str) -> Result<Pairs> {
    let (login, rest) = match text[..text.find('/').unwrap_or(text.len())].rfind('@') {
        Some(at) => (&text[..at], &text[at + 1..]),
        None => ("", text),
    };
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (address, database) = rest.split_once('/').unwrap_or((rest, ""));
    // An @ among the settings makes all before it look like a login.
    let has_settings = login.split_once('?').is_some_and(|(_, rest)| rest.contains('='));
    if database.contains('@') || user.contains('?') || has_settings {
        return Err(wrong("within a name or a password, write @ as %40, / as %2F and ? as %3F"));
    }
    if address.contains(',') {
        return Err(wrong("it names several hosts, and cq takes one"));
    }
    let (host, port) = match address.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((host, rest)) => (host, rest.strip_prefix(':').unwrap_or(rest)),
        None => address.split_once(':').unwrap_or((address, "")),
    };
    let mut parts = vec![
        ("user", user),
        ("password", password),
        ("host", host),
        ("port", port),
        ("dbname", database),
    ];
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        parts
            .push(pair.split_once('=').ok_or_else(|| wrong("after ?, each setting is key=value"))?);
    }
    let decoded = |text| match percent_decode_str(text).decode_utf8() {
        Ok(text) if !text.contains('\0') => Ok(text.into_owned()),
        _ => Err(wrong("its % codes are not UTF-8 text")),
    };
    parts.into_iter().map(|(key, value)| Ok((decoded(key)?, decoded(value)?))).collect()
}

/// `host=localhost password='it\'s long'`.
fn keywords(mut text: &str) -> Result<Pairs> {
    let mut pairs = Pairs::new();
    while !text.trim().is_empty() {
        let expected =
            || wrong("expected a URL such as postgres://user@host/database, or key=value pairs");
        let (key, rest) = text.split_once('=').ok_or_else(expected)?;
        // After an empty shell variable, the next pair would be the value, and be shown as a user or a database.
        let is_pair = |text: &str| {
            text.split_once('=')
                .is_some_and(|(key, _)| KEYS.iter().any(|(known, _)| *known == key.trim()))
        };
        if rest.starts_with(char::is_whitespace) && is_pair(rest) {
            return Err(wrong("one of its settings has no value; write '' for an empty one"));
        }
        let rest = rest.trim_start();
        let quoted = rest.strip_prefix('\'');
        let mut chars = quoted.unwrap_or(rest).chars();
        let mut value = String::new();
        loop {
            match chars.next() {
                Some('\\') => value.extend(chars.next()),
                Some('\'') if quoted.is_some() => break,
                Some(c) if quoted.is_some() || !c.is_whitespace() => value.push(c),
                None if quoted.is_some() => return Err(wrong("a quote is not closed")),
                _ => break,
            }
        }
        pairs.insert(key.trim().to_owned(), value);
        text = chars.as_str();
    }
    Ok(pairs)
}

impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the database {} at {}:{} as {}", self.database, self.host, self.port, self.user)
    }
}

/// Without the password.
impl fmt::Debug for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Settings> {
        let variables = [("PGHOST", "fallback"), ("PGUSER", "ann"), ("PGPASSWORD", "other")];
        Settings::parse(text, |name| {
            variables.iter().find(|(own, _)| *own == name).map(|(_, value)| value.to_string())
        })
    }

    #[test]
    fn urls_and_pairs_win_over_variables() {
        for (text, place, password) in [
            ("", "ann at fallback:5432 as ann", "other"),
            ("shop", "shop at fallback:5432 as ann", "other"),
            ("postgres://bo:p%2Fw@d@[::1]:6/a%20b", "a b at ::1:6 as bo", "p/w@d"),
            ("postgresql:///shop?host=/run/x&port=7&user=a@b", "shop at /run/x:7 as a@b", "other"),
            ("postgres://%2Frun%2Fx", "ann at /run/x:5432 as ann", "other"),
            (r"host = h password='it\'s long' dbname=a\ b", "a b at h:5432 as ann", "it's long"),
        ] {
            let settings = parse(text).unwrap();
            assert_eq!(settings.to_string(), format!("the database {place}"));
            assert_eq!(settings.password.as_deref(), Some(password));
        }
    }

    #[test]
    fn no_mistake_shows_the_password() {
        for text in [
            "postgres://bo:secret/x@host/shop",
            "postgres://bo:12/secret@host/shop",
            "postgres://bo:secret/shop",
            "postgres://host?password=secret@x",
            "postgres://host/shop?password=a&secret=b",
            "mysql://bo:secret@host/shop",
            "bo:secret@host",
            "password=a secret=b",
            "password='secret",
            "user= password=secret",
            "dbname=  password = secret",
            "postgres://host:5432?password=a@secret",
            "password=secret sslmode=secret",
        ] {
            let error = parse(text).unwrap_err();
            assert!(!format!("{error} {error:?}").contains("secret"), "{text}: {error}");
        }
        assert!(!format!("{:?}", parse("password=secret").unwrap()).contains("secret"));
    }
}
