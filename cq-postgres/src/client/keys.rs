//! Every setting of libpq 18, with its variable and what `cq` does with it.

use std::fmt;

pub(super) struct Key {
    pub(super) name: &'static str,
    pub(super) variable: Option<&'static str>,
    pub(super) support: Support,
}

#[derive(Clone, Copy)]
pub(super) enum Support {
    /// It is taken into the settings, or else refused there by its value.
    Honoured,
    /// It only tunes something that is refused by name where a server asks for it, or that no server has any more.
    Moot,
    /// The words say what to do in its place.
    Refused(&'static str),
}

const fn honoured(name: &'static str, variable: Option<&'static str>) -> Key {
    Key { name, variable, support: Support::Honoured }
}

const fn moot(name: &'static str, variable: Option<&'static str>) -> Key {
    Key { name, variable, support: Support::Moot }
}

const fn refused(name: &'static str, variable: Option<&'static str>, remedy: &'static str) -> Key {
    Key { name, variable, support: Support::Refused(remedy) }
}

pub(super) const KEYS: &[Key] = &[
    honoured("service", Some("PGSERVICE")),
    honoured("host", Some("PGHOST")),
    honoured("hostaddr", Some("PGHOSTADDR")),
    honoured("port", Some("PGPORT")),
    honoured("load_balance_hosts", Some("PGLOADBALANCEHOSTS")),
    honoured("target_session_attrs", Some("PGTARGETSESSIONATTRS")),
    honoured("connect_timeout", Some("PGCONNECT_TIMEOUT")),
    honoured("keepalives", None),
    honoured("keepalives_idle", None),
    honoured("keepalives_interval", None),
    honoured("keepalives_count", None),
    honoured("tcp_user_timeout", None),
    honoured("min_protocol_version", Some("PGMINPROTOCOLVERSION")),
    honoured("max_protocol_version", Some("PGMAXPROTOCOLVERSION")),
    honoured("replication", None),
    // The session.
    honoured("dbname", Some("PGDATABASE")),
    honoured("options", Some("PGOPTIONS")),
    honoured("application_name", Some("PGAPPNAME")),
    honoured("fallback_application_name", None),
    honoured("client_encoding", Some("PGCLIENTENCODING")),
    // Logging in.
    honoured("user", Some("PGUSER")),
    honoured("password", Some("PGPASSWORD")),
    honoured("passfile", Some("PGPASSFILE")),
    honoured("require_auth", Some("PGREQUIREAUTH")),
    honoured("channel_binding", Some("PGCHANNELBINDING")),
    refused(
        "requirepeer",
        Some("PGREQUIREPEER"),
        "use a socket in a folder that only the server's user can write",
    ),
    refused("scram_client_key", None, "give the password"),
    refused("scram_server_key", None, "give the password"),
    honoured("gssencmode", Some("PGGSSENCMODE")),
    moot("krbsrvname", Some("PGKRBSRVNAME")),
    moot("gsslib", Some("PGGSSLIB")),
    moot("gssdelegation", Some("PGGSSDELEGATION")),
    moot("oauth_issuer", None),
    moot("oauth_client_id", None),
    moot("oauth_client_secret", None),
    moot("oauth_scope", None),
    // TLS.
    honoured("sslmode", Some("PGSSLMODE")),
    honoured("requiressl", Some("PGREQUIRESSL")),
    honoured("sslnegotiation", Some("PGSSLNEGOTIATION")),
    honoured("sslrootcert", Some("PGSSLROOTCERT")),
    honoured("sslcrl", Some("PGSSLCRL")),
    honoured("sslcrldir", Some("PGSSLCRLDIR")),
    honoured("sslcert", Some("PGSSLCERT")),
    honoured("sslkey", Some("PGSSLKEY")),
    honoured("sslcertmode", Some("PGSSLCERTMODE")),
    honoured("sslsni", Some("PGSSLSNI")),
    honoured("ssl_min_protocol_version", Some("PGSSLMINPROTOCOLVERSION")),
    honoured("ssl_max_protocol_version", Some("PGSSLMAXPROTOCOLVERSION")),
    moot("sslcompression", Some("PGSSLCOMPRESSION")),
    moot("sslpassword", None),
    refused("sslkeylogfile", None, "leave it out"),
];

pub(super) fn find(name: &str) -> Option<&'static Key> {
    KEYS.iter().find(|key| key.name == name)
}

/// What a message calls a setting, which may have come from its variable.
pub(super) fn named(name: &str) -> String {
    find(name).map_or(name.to_owned(), Key::to_string)
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.variable {
            Some(variable) => write!(f, "{} ({variable})", self.name),
            None => f.write_str(self.name),
        }
    }
}
