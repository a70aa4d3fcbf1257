//! What libpq's settings mean: which servers to try, and as whom.

use std::fmt;
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use socket2::TcpKeepalive;

use super::authentication::Demands;
use super::conninfo::{Conninfo, Variables, wrong};
use super::tls_settings::TlsSettings;
use super::{keys, passfile};
use crate::error::Result;

const DEBIAN_SOCKETS: &str = "/var/run/postgresql";
const OTHER_SOCKETS: &str = "/tmp";

pub(crate) struct Settings {
    /// There is at least one.
    pub(super) hosts: Vec<Host>,
    pub(super) shuffles_hosts: bool,
    /// The kinds of server that will do, best first.
    pub(super) roles: &'static [Role],
    pub(crate) database: String,
    pub(crate) user: String,
    /// The rest of the startup message.
    pub(super) parameters: Vec<(&'static str, String)>,
    /// For each address, until the session is ready.
    pub(crate) timeout: Duration,
    pub(super) keepalive: Option<TcpKeepalive>,
    pub(super) tcp_user_timeout: Option<Duration>,
    pub(super) demands: Demands,
    pub(super) tls: TlsSettings,
}

#[derive(Clone)]
pub(super) struct Host {
    /// A name, an address, or the folder of a socket.
    pub(super) name: String,
    /// Spares looking the name up.
    pub(super) address: Option<IpAddr>,
    pub(super) port: u16,
    pub(super) password: Option<String>,
}

/// What `target_session_attrs` asks of a server.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Role {
    Any,
    ReadWrite,
    ReadOnly,
    Primary,
    Standby,
}

impl Settings {
    pub(super) fn parse(text: &str, variables: Variables<'_>) -> Result<Self> {
        let mut info = Conninfo::gather(text, variables)?;
        info.allow_only("gssencmode", &["disable", "prefer"])?;
        info.allow_only("client_encoding", &["UTF8", "UTF-8", "unicode", "auto"])?;
        info.allow_only("replication", &["0", "false", "off", "no"])?;
        info.allow_only("min_protocol_version", &["3.0"])?;
        info.allow_only("max_protocol_version", &["3.0", "3.2", "latest"])?;

        let user = info.take("user").or_else(|| whoami::username().ok());
        let user = user.ok_or_else(|| wrong("it names no user; give one, or set PGUSER"))?;
        let database = info.take("dbname").unwrap_or(user.clone());
        let roles: [(_, &[_]); _] = [
            ("any", &[Role::Any]),
            ("read-write", &[Role::ReadWrite]),
            ("read-only", &[Role::ReadOnly]),
            ("primary", &[Role::Primary]),
            ("standby", &[Role::Standby]),
            ("prefer-standby", &[Role::Standby, Role::Any]),
        ];
        let orders = [("disable", false), ("random", true)];
        let settings = Self {
            hosts: hosts(&mut info, &database, &user)?,
            shuffles_hosts: info.take_choice("load_balance_hosts", &orders)?.unwrap_or(false),
            roles: info.take_choice("target_session_attrs", &roles)?.unwrap_or(&[Role::Any]),
            database,
            user,
            parameters: parameters(&mut info, variables)?,
            timeout: match info.take_number::<i32>("connect_timeout")?.unwrap_or(10) {
                ..=0 => Duration::MAX,
                seconds => Duration::from_secs(seconds.unsigned_abs().into()),
            },
            keepalive: keepalive(&mut info)?,
            tcp_user_timeout: info.take_number("tcp_user_timeout")?.map(Duration::from_millis),
            demands: Demands::take(&mut info)?,
            tls: TlsSettings::take(&mut info)?,
        };
        info.finish()?;
        Ok(settings)
    }
}

impl Host {
    pub(super) fn is_socket(&self) -> bool {
        self.address.is_none() && self.name.starts_with(['/', '@'])
    }
}

/// Pairs up the lists of names, addresses and ports.
fn hosts(info: &mut Conninfo, database: &str, user: &str) -> Result<Vec<Host>> {
    let [names, addresses, ports] = ["host", "hostaddr", "port"].map(|key| match info.take(key) {
        Some(list) => Vec::from_iter(list.split(',').map(|item| item.trim().to_owned())),
        None => Vec::new(),
    });
    let count = names.len().max(addresses.len()).max(1);
    let fits = |list: &[String]| list.is_empty() || list.len() == count;
    if !(fits(&names) && fits(&addresses) && (fits(&ports) || ports.len() == 1)) {
        return Err(wrong("its lists of host, hostaddr and port differ in length"));
    }
    let password = info.take("password");
    let passfile = info.take("passfile").map(PathBuf::from).or_else(|| info.in_home(".pgpass"));
    let sockets = if Path::new(DEBIAN_SOCKETS).exists() { DEBIAN_SOCKETS } else { OTHER_SOCKETS };
    let mut hosts = Vec::new();
    for position in 0..count {
        let item = |list: &[String]| {
            list.get(position).or(list.first()).filter(|item| !item.is_empty()).cloned()
        };
        let name = item(&names).or(item(&addresses)).unwrap_or(sockets.to_owned());
        let address = item(&addresses).map(|text| text.parse()).transpose();
        let address = address
            .map_err(|_| wrong(format!("its {} is not an IP address", keys::named("hostaddr"))))?;
        let port = item(&ports).map_or(Ok(5432), |text| text.parse::<u16>());
        let port = port.map_err(|_| wrong("its port is not a number below 65536"))?;
        let password = password.clone().or_else(|| {
            let is_default = [DEBIAN_SOCKETS, OTHER_SOCKETS].contains(&name.as_str());
            let host = if is_default { "localhost" } else { &name };
            passfile::find(passfile.as_ref()?, [host, &port.to_string(), database, user])
        });
        hosts.push(Host { name, address, port, password });
    }
    Ok(hosts)
}

fn parameters(
    info: &mut Conninfo,
    variables: Variables<'_>,
) -> Result<Vec<(&'static str, String)>> {
    let fallback = info.take("fallback_application_name");
    let application = info.take("application_name").or(fallback).unwrap_or("cq".into());
    let mut parameters =
        vec![("client_encoding", "UTF8".to_owned()), ("application_name", application)];
    parameters.extend(info.take("options").map(|options| ("options", options)));
    for (name, variable) in [("timezone", "PGTZ"), ("datestyle", "PGDATESTYLE"), ("geqo", "PGGEQO")]
    {
        let value = variables(variable)
            .filter(|value| !value.is_empty() && !value.eq_ignore_ascii_case("default"));
        let Some(value) = value else { continue };
        // The order of day and month goes to the server, which reads the constants. The style would change our text.
        let has_style = |style: &&str| value.to_lowercase().contains(style);
        if name == "datestyle" && ["sql", "postgres", "german"].iter().any(has_style) {
            return Err(wrong(
                "cq writes dates in the ISO style only, and PGDATESTYLE names another; unset it",
            ));
        }
        parameters.push((name, value));
    }
    Ok(parameters)
}

/// By default, a server that has vanished is noticed within a minute.
fn keepalive(info: &mut Conninfo) -> Result<Option<TcpKeepalive>> {
    let is_wanted = info.take_number::<u32>("keepalives")? != Some(0);
    let mut positive = |key: &str| {
        Ok::<_, crate::Error>(info.take_number::<u32>(key)?.filter(|&number| number > 0))
    };
    let keepalive = TcpKeepalive::new()
        .with_time(Duration::from_secs(positive("keepalives_idle")?.unwrap_or(15).into()))
        .with_interval(Duration::from_secs(positive("keepalives_interval")?.unwrap_or(5).into()))
        .with_retries(positive("keepalives_count")?.unwrap_or(9));
    Ok(is_wanted.then_some(keepalive))
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.address {
            Some(address) => write!(f, "{address}:{}", self.port),
            None => write!(f, "{}:{}", self.name, self.port),
        }
    }
}

impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hosts = Vec::from_iter(self.hosts.iter().map(Host::to_string)).join(", ");
        write!(f, "the database {} at {hosts} as {}", self.database, self.user)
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
        Settings::parse(text, &|name| {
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
            ("postgres://a:1,[::1],b:2/shop", "shop at a:1, ::1:5432, b:2 as ann", "other"),
            ("host=a,b port=7", "ann at a:7, b:7 as ann", "other"),
            ("postgres://%2Frun%2Fx", "ann at /run/x:5432 as ann", "other"),
            (r"host = h password='it\'s long' dbname=a\ b", "a b at h:5432 as ann", "it's long"),
        ] {
            let settings = parse(text).unwrap();
            assert_eq!(settings.to_string(), format!("the database {place}"));
            assert_eq!(settings.hosts[0].password.as_deref(), Some(password));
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

    #[test]
    fn no_setting_or_variable_is_passed_over() {
        // These take any text, and all others must refuse nonsense.
        let free = "host dbname options application_name fallback_application_name user password passfile \
                    sslrootcert sslcrl sslcrldir sslcert sslkey";
        for key in keys::KEYS {
            let takes_any = free.split(' ').any(|name| name == key.name)
                || matches!(key.support, keys::Support::Moot);
            let given = Settings::parse(&format!("user=ann {}=nonsense", key.name), &|_| None);
            let inherited = key.variable.map(|variable| {
                Settings::parse("user=ann", &|name| {
                    (name == variable).then(|| "nonsense".to_owned())
                })
            });
            for outcome in [given].into_iter().chain(inherited) {
                match outcome {
                    Ok(_) => assert!(takes_any, "{key} is ignored"),
                    Err(error) => assert!(
                        !takes_any && error.to_string().contains(key.name),
                        "{key}: {error}"
                    ),
                }
            }
        }
    }

    #[test]
    fn a_service_ranks_between_the_text_and_the_variables() {
        let home = tempfile::tempdir().unwrap();
        let services = "[other]\nport=1\n\n[shop]\r\n# the live one\nhost=db\nport=2\ndbname=a\n[last]\nuser=bo";
        std::fs::write(home.path().join(".pg_service.conf"), services).unwrap();
        let variables = |name: &str| match name {
            "HOME" => Some(home.path().display().to_string()),
            "PGHOST" | "PGUSER" => Some("inherited".to_owned()),
            _ => None,
        };
        let settings = Settings::parse("service=shop dbname=b", &variables).unwrap();
        assert_eq!(settings.to_string(), "the database b at db:2 as inherited");
    }
}
