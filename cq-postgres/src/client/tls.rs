//! Sets up the TLS side of one connection, from the files that the settings name.

use std::fmt::Display;
use std::path::Path;
use std::sync::Arc;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer, ServerName};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, ClientConnection};

use super::certificate::{Trust, Verifier};
use super::keys;
use super::tls_settings::{ClientFiles, Roots, SslMode, TlsSettings};
use crate::error::{Error, Result};

/// A server wants this name of its protocol in a direct handshake.
const ALPN: &[u8] = b"postgresql";

/// The state of a handshake with `host` that has not begun.
pub(super) fn session(settings: &TlsSettings, host: &str) -> Result<ClientConnection> {
    #[expect(
        deprecated,
        reason = "the other provider is a far larger build, for key exchanges that no server offers by default"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let verifier = Verifier {
        trust: trust(settings)?,
        host: (settings.mode == SslMode::VerifyFull).then(|| host.to_owned()),
        algorithms: provider.signature_verification_algorithms,
    };
    let builder = ClientConfig::builder_with_provider(provider.clone())
        .with_protocol_versions(&settings.versions)
        .map_err(Error::refused)?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier));
    let mut config = match &settings.client {
        Some(files) => builder.with_client_cert_resolver(Arc::new(identity(files, &provider)?)),
        None => builder.with_no_client_auth(),
    };
    config.alpn_protocols = vec![ALPN.to_vec()];
    // The name serves only to be sent, and an address is never sent.
    let unsent = ServerName::from(std::net::Ipv4Addr::UNSPECIFIED);
    let name = ServerName::try_from(host.to_owned()).ok().filter(|_| settings.sends_name);
    ClientConnection::new(Arc::new(config), name.unwrap_or(unsent)).map_err(Error::refused)
}

fn in_file(key: &str, path: &Path, cause: impl Display) -> Error {
    Error::refused(format!("{}, {}: {cause}", keys::named(key), path.display()))
}

/// All items of one kind in a file, of which there must be some.
fn read<T: PemObject>(key: &str, path: &Path) -> Result<Vec<T>> {
    let items =
        T::pem_file_iter(path).and_then(Iterator::collect::<std::result::Result<Vec<_>, _>>);
    let items = items.map_err(|error| in_file(key, path, error))?;
    if items.is_empty() {
        Err(in_file(key, path, "it has nothing of that kind, in PEM"))
    } else {
        Ok(items)
    }
}

fn trust(settings: &TlsSettings) -> Result<Option<Trust>> {
    let crls = crls(settings)?;
    let roots = match &settings.roots {
        Some(Roots::System) => rustls_native_certs::load_native_certs().certs,
        Some(Roots::File(path)) => read("sslrootcert", path)?,
        None if crls.is_empty() => return Ok(None),
        None => {
            return Err(Error::refused(
                "sslcrl and sslcrldir need sslrootcert, the authority that signs the CRL",
            ));
        }
    };
    Ok(Some(Trust { roots, crls }))
}

fn crls(settings: &TlsSettings) -> Result<Vec<CertificateRevocationListDer<'static>>> {
    let mut crls = Vec::new();
    if let Some(path) = &settings.crl_file {
        crls = read("sslcrl", path)?;
    }
    let Some(folder) = &settings.crl_folder else { return Ok(crls) };
    let failed = |error| in_file("sslcrldir", folder, error);
    for entry in folder.read_dir().map_err(failed)? {
        let path = entry.map_err(failed)?.path();
        // `openssl rehash` names each CRL HASH.rN.
        let number = path.extension().and_then(|ending| ending.to_str()?.strip_prefix('r'));
        if number.is_some_and(|number| number.parse::<u32>().is_ok()) {
            crls.extend(read("sslcrldir", &path)?);
        }
    }
    if crls.is_empty() {
        return Err(in_file("sslcrldir", folder, "it has no CRL; prepare it with openssl rehash"));
    }
    Ok(crls)
}

fn identity(files: &ClientFiles, provider: &CryptoProvider) -> Result<SingleCertAndKey> {
    let chain: Vec<CertificateDer<'_>> = read("sslcert", &files.certificate)?;
    let path = files.key.as_ref().ok_or_else(|| Error::refused("sslcert needs its sslkey"))?;
    if is_open_to_others(path) {
        return Err(in_file("sslkey", path, "other users can read it; run chmod 600 on it"));
    }
    let key = PrivateKeyDer::from_pem_file(path).map_err(|error| match error {
        pem::Error::Io(cause) => in_file("sslkey", path, cause),
        _ => in_file("sslkey", path, "it has no plain key in PEM; sslpassword is not supported, so decrypt it with openssl pkey"),
    })?;
    let key = provider
        .key_provider
        .load_private_key(key)
        .map_err(|error| in_file("sslkey", path, error))?;
    // The usual constructor would refuse a certificate of version 1, which the server takes.
    Ok(CertifiedKey::new(chain, key).into())
}

/// libpq's rule: only root may let a group read its key.
#[cfg(unix)]
fn is_open_to_others(path: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    path.metadata().is_ok_and(|file| file.mode() & if file.uid() == 0 { 0o037 } else { 0o077 } != 0)
}

#[cfg(not(unix))]
fn is_open_to_others(_: &Path) -> bool {
    false
}
