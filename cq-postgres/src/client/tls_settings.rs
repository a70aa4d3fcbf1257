//! What libpq's `ssl*` settings mean.

use std::path::PathBuf;

use rustls::SupportedProtocolVersion;
use rustls::version::{TLS12, TLS13};

use super::conninfo::{Conninfo, wrong};
use super::keys;
use crate::error::Result;

/// The files are read for each connection, so that renewed ones take effect.
pub(super) struct TlsSettings {
    pub(super) mode: SslMode,
    /// Whether the handshake starts without asking the server first.
    pub(super) is_direct: bool,
    /// `None` if any certificate will do.
    pub(super) roots: Option<Roots>,
    pub(super) crl_file: Option<PathBuf>,
    pub(super) crl_folder: Option<PathBuf>,
    pub(super) client: Option<ClientFiles>,
    pub(super) sends_name: bool,
    pub(super) versions: Vec<&'static SupportedProtocolVersion>,
}

/// From the weakest to the strongest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum SslMode {
    Disable,
    Allow,
    Prefer,
    Require,
    VerifyCa,
    VerifyFull,
}

/// The authorities to trust.
pub(super) enum Roots {
    System,
    File(PathBuf),
}

/// What proves who we are.
pub(super) struct ClientFiles {
    pub(super) certificate: PathBuf,
    pub(super) key: Option<PathBuf>,
}

impl TlsSettings {
    pub(super) fn take(info: &mut Conninfo) -> Result<Self> {
        let mut mode = mode(info)?;
        let named = info.take("sslrootcert").map(PathBuf::from);
        let roots = match named.or_else(|| info.in_home(".postgresql/root.crt")) {
            Some(path) if path.as_os_str() == "system" => Some(Roots::System),
            Some(path) if mode >= SslMode::Require || path.exists() => Some(Roots::File(path)),
            _ if mode == SslMode::VerifyFull => Some(Roots::System),
            _ if mode == SslMode::VerifyCa => {
                return Err(wrong("sslmode=verify-ca needs sslrootcert=FILE"));
            }
            _ => None,
        };
        // Anyone can get a certificate from a public authority, so there the name must be checked.
        if matches!(roots, Some(Roots::System)) && mode != SslMode::Disable {
            mode = SslMode::VerifyFull;
        }
        let negotiations = [("postgres", false), ("direct", true)];
        let is_direct = info.take_choice("sslnegotiation", &negotiations)?.unwrap_or(false);
        if is_direct && mode < SslMode::Require {
            return Err(wrong("sslnegotiation=direct needs sslmode=require, or a stronger one"));
        }
        let crl_folder = info.take("sslcrldir").map(PathBuf::from);
        let mut crl_file = info.take("sslcrl").map(PathBuf::from);
        if crl_file.is_none() && crl_folder.is_none() && matches!(roots, Some(Roots::File(_))) {
            crl_file = info.in_home(".postgresql/root.crl");
        }
        Ok(Self {
            mode,
            is_direct,
            roots,
            crl_file,
            crl_folder,
            client: client(info)?,
            sends_name: info.take_choice("sslsni", &[("0", false), ("1", true)])?.unwrap_or(true),
            versions: versions(info)?,
        })
    }
}

fn mode(info: &mut Conninfo) -> Result<SslMode> {
    let modes = [
        ("disable", SslMode::Disable),
        ("allow", SslMode::Allow),
        ("prefer", SslMode::Prefer),
        ("require", SslMode::Require),
        ("verify-ca", SslMode::VerifyCa),
        ("verify-full", SslMode::VerifyFull),
    ];
    let mode = info.take_choice("sslmode", &modes)?;
    // The older setting can only strengthen the mode.
    let least =
        info.take_choice("requiressl", &[("0", SslMode::Disable), ("1", SslMode::Require)])?;
    Ok(mode.unwrap_or(SslMode::Prefer).max(least.unwrap_or(SslMode::Disable)))
}

fn client(info: &mut Conninfo) -> Result<Option<ClientFiles>> {
    let may_send =
        info.take_choice("sslcertmode", &[("allow", true), ("disable", false)])?.unwrap_or(true);
    let mut file = |key: &str, default: &str| {
        info.take(key).map(PathBuf::from).or_else(|| info.in_home(default))
    };
    let certificate = file("sslcert", ".postgresql/postgresql.crt");
    let key = file("sslkey", ".postgresql/postgresql.key");
    // Like libpq, go on without a certificate that is not there.
    let certificate = certificate.filter(|path| may_send && path.exists());
    Ok(certificate.map(|certificate| ClientFiles { certificate, key }))
}

fn versions(info: &mut Conninfo) -> Result<Vec<&'static SupportedProtocolVersion>> {
    let minors = [("TLSv1", 0), ("TLSv1.1", 1), ("TLSv1.2", 2), ("TLSv1.3", 3)];
    let least = info.take_choice("ssl_min_protocol_version", &minors)?.unwrap_or(0);
    let most = info.take_choice("ssl_max_protocol_version", &minors)?.unwrap_or(3);
    let known = [(2, &TLS12), (3, &TLS13)].into_iter();
    let allowed = known.filter(|(minor, _)| (least..=most).contains(minor));
    let versions = Vec::from_iter(allowed.map(|(_, version)| version));
    if versions.is_empty() {
        let key = keys::named("ssl_max_protocol_version");
        return Err(wrong(format!("its {key} leaves neither TLSv1.2 nor TLSv1.3")));
    }
    Ok(versions)
}
