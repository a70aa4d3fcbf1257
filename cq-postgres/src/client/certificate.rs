//! Checks the server's certificate as libpq does.
//!
//! `rustls` judges the chain wherever it can. It follows the web's rules, and so refuses what the recipes in PostgreSQL's
//! own manual make: a certificate of version 1, one that is its own authority, one named only by its CN, and a CRL of
//! version 1. Those are checked here, and any constraint that is not understood refuses them.

use std::net::IpAddr;

use ring::digest;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::verify_server_cert_signed_by_trust_anchor;
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{
    CertificateDer, CertificateRevocationListDer, ServerName, SubjectPublicKeyInfoDer, UnixTime,
};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use x509_parser::oid_registry as oids;
use x509_parser::prelude::{
    ASN1Time, CertificateRevocationList, FromDer, GeneralName, ParsedExtension, X509Certificate,
    X509Version,
};
use x509_parser::signature_algorithm::SignatureAlgorithm;

/// The most certificates from the server's to a root.
const LONGEST_CHAIN: usize = 8;

type Result<T> = std::result::Result<T, Error>;

#[derive(Debug)]
pub(super) struct Verifier {
    /// `None` if any certificate will do.
    pub(super) trust: Option<Trust>,
    /// The name that the certificate must have, if any.
    pub(super) host: Option<String>,
    pub(super) algorithms: WebPkiSupportedAlgorithms,
}

#[derive(Debug)]
pub(super) struct Trust {
    pub(super) roots: Vec<CertificateDer<'static>>,
    /// If there are any, each authority of the chain must have one.
    pub(super) crls: Vec<CertificateRevocationListDer<'static>>,
}

fn fault(words: impl std::fmt::Display) -> Error {
    Error::General(format!("the server's certificate {words}"))
}

fn unknown_issuer() -> Error {
    fault("is not signed by a trusted authority; sslrootcert=FILE names the authority to trust")
}

fn parse<'a>(der: &'a CertificateDer<'_>) -> Result<X509Certificate<'a>> {
    X509Certificate::from_der(der)
        .map(|(_, certificate)| certificate)
        .map_err(|_| fault("cannot be read"))
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        der: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified> {
        let Some(trust) = &self.trust else { return Ok(ServerCertVerified::assertion()) };
        let leaf = parse(der)?;
        if leaf.version() == X509Version::V3 && !leaf.is_ca() {
            let mut store = RootCertStore::empty();
            store.add_parsable_certificates(trust.roots.iter().cloned());
            let parsed = ParsedCertificate::try_from(der)?;
            match verify_server_cert_signed_by_trust_anchor(
                &parsed,
                &store,
                intermediates,
                now,
                self.algorithms.all,
            ) {
                Err(Error::InvalidCertificate(CertificateError::UnknownIssuer)) => {
                    return Err(unknown_issuer());
                }
                outcome => outcome?,
            }
        } else {
            check_chain(&trust.chain(&leaf, intermediates)?)?;
        }
        if !trust.crls.is_empty() {
            trust.check_revocation(&trust.chain(&leaf, intermediates)?)?;
        }
        match &self.host {
            Some(host) if !is_named(&leaf, host) => {
                Err(fault(format!("is not for the host {host}")))
            }
            _ => Ok(ServerCertVerified::assertion()),
        }
    }

    // These two go by the bare key, since `rustls` cannot read a certificate of version 1.
    fn verify_tls12_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid> {
        let key = public_key(der)?;
        let key = webpki::RawPublicKeyEntity::try_from(&key)
            .map_err(|_| fault("has a key that cannot be read"))?;
        let of_scheme =
            self.algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        let mut algorithms = of_scheme.flat_map(|(_, algorithms)| *algorithms);
        if algorithms
            .any(|&algorithm| key.verify_signature(algorithm, message, signed.signature()).is_ok())
        {
            Ok(HandshakeSignatureValid::assertion())
        } else {
            Err(CertificateError::BadSignature.into())
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        der: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid> {
        verify_tls13_signature_with_raw_key(message, &public_key(der)?, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

fn public_key(der: &CertificateDer<'_>) -> Result<SubjectPublicKeyInfoDer<'static>> {
    Ok(parse(der)?.public_key().raw.to_vec().into())
}

impl Trust {
    /// The certificates from the leaf to a root, each signed by the next. The leaf may be a root itself.
    fn chain<'a>(
        &'a self,
        leaf: &X509Certificate<'a>,
        intermediates: &'a [CertificateDer<'_>],
    ) -> Result<Vec<X509Certificate<'a>>> {
        let candidates = Vec::from_iter(self.roots.iter().chain(intermediates).flat_map(parse));
        let mut chain = Vec::new();
        let mut last = leaf;
        while chain.len() < LONGEST_CHAIN {
            chain.push(last.clone());
            if self.roots.iter().any(|root| root.as_ref() == last.as_raw()) {
                return Ok(chain);
            }
            let has_signed = |issuer: &&X509Certificate<'_>| {
                issuer.subject() == last.issuer()
                    && last.verify_signature(Some(issuer.public_key())).is_ok()
            };
            // An authority that was renewed may be there twice. Of equals, this takes the first, which is a root.
            let issuers = candidates.iter().filter(has_signed);
            last = issuers
                .min_by_key(|issuer| !issuer.validity().is_valid())
                .ok_or_else(unknown_issuer)?;
        }
        Err(unknown_issuer())
    }

    fn check_revocation(&self, chain: &[X509Certificate<'_>]) -> Result<()> {
        let mut crls = Vec::new();
        for der in &self.crls {
            let parsed = CertificateRevocationList::from_der(der);
            crls.push(
                parsed.map_err(|_| fault("cannot be checked, since a CRL cannot be read"))?.1,
            );
        }
        let root = chain.last().filter(|root| root.subject() == root.issuer());
        for (certificate, issuer) in chain.iter().zip(chain[1..].iter().chain(root)) {
            let is_issuers = |crl: &&CertificateRevocationList<'_>| {
                crl.issuer() == issuer.subject()
                    && crl.verify_signature(issuer.public_key()).is_ok()
            };
            let mut has_current = false;
            for crl in crls.iter().filter(is_issuers) {
                if crl
                    .iter_revoked_certificates()
                    .any(|entry| *entry.serial() == certificate.serial)
                {
                    return Err(fault(format!(
                        "is not trusted: the CRL has revoked {}",
                        certificate.subject()
                    )));
                }
                has_current |= crl.next_update().is_none_or(|end| end >= ASN1Time::now());
            }
            if !has_current {
                return Err(fault(format!(
                    "cannot be checked, since there is no current CRL of {}",
                    issuer.subject()
                )));
            }
        }
        Ok(())
    }
}

/// Holds a chain to the rules of RFC 5280 that its signatures leave open.
fn check_chain(chain: &[X509Certificate<'_>]) -> Result<()> {
    for (depth, certificate) in chain.iter().enumerate() {
        let is_root = depth + 1 == chain.len();
        let refuse =
            |why: &str| Err(fault(format!("is not trusted: {} {why}", certificate.subject())));
        if !certificate.validity().is_valid() {
            return refuse("has expired, or is not valid yet");
        }
        if !is_root && certificate.signature_algorithm.algorithm == oids::OID_PKCS1_SHA1WITHRSA {
            return refuse("is signed with SHA-1");
        }
        // Version 1 cannot say that it is an authority, which only a root may leave unsaid.
        let may_sign = certificate.is_ca() || is_root && certificate.version() == X509Version::V1;
        if depth > 0 && !may_sign {
            return refuse("is no authority");
        }
        for extension in certificate.extensions() {
            let allows = match extension.parsed_extension() {
                ParsedExtension::BasicConstraints(constraints) => constraints
                    .path_len_constraint
                    .is_none_or(|most| depth.saturating_sub(1) <= most as usize),
                ParsedExtension::KeyUsage(usage) => depth == 0 || usage.key_cert_sign(),
                ParsedExtension::ExtendedKeyUsage(usage) => usage.server_auth,
                ParsedExtension::SubjectAlternativeName(_) => true,
                ParsedExtension::NameConstraints(_) | ParsedExtension::ParseError { .. } => false,
                _ => !extension.critical,
            };
            if !allows {
                return refuse(&format!(
                    "has the extension {}, which does not allow this use",
                    extension.oid
                ));
            }
        }
    }
    Ok(())
}

/// libpq's rule: any alternative name may match, and the CN only if none is of the host's kind.
fn is_named(certificate: &X509Certificate<'_>, host: &str) -> bool {
    let address = host.parse::<IpAddr>().ok();
    let Ok(alternatives) = certificate.subject_alternative_name() else { return false };
    let mut has_hosts_kind = false;
    for name in alternatives.iter().flat_map(|names| &names.value.general_names) {
        match (name, address) {
            (GeneralName::DNSName(pattern), _) if matches(pattern, host) => return true,
            (GeneralName::IPAddress(bytes), Some(IpAddr::V4(own))) if *bytes == own.octets() => {
                return true;
            }
            (GeneralName::IPAddress(bytes), Some(IpAddr::V6(own))) if *bytes == own.octets() => {
                return true;
            }
            (GeneralName::DNSName(_), None) | (GeneralName::IPAddress(_), Some(_)) => {
                has_hosts_kind = true
            }
            _ => {}
        }
    }
    let common =
        certificate.subject().iter_common_name().next().and_then(|name| name.as_str().ok());
    !has_hosts_kind && common.is_some_and(|pattern| matches(pattern, host))
}

/// A leading `*` stands for one label.
fn matches(pattern: &str, host: &str) -> bool {
    match (pattern.strip_prefix("*."), host.split_once('.')) {
        (Some(domain), Some((label, rest))) => {
            !label.is_empty() && domain.eq_ignore_ascii_case(rest)
        }
        _ => pattern.eq_ignore_ascii_case(host),
    }
}

/// What ties a login to this certificate: `tls-server-end-point` of RFC 5929. `None` if its signature names no hash.
pub(super) fn end_point(der: &CertificateDer<'_>) -> Option<Vec<u8>> {
    let certificate = parse(der).ok()?;
    let algorithm = match SignatureAlgorithm::try_from(&certificate.signature_algorithm) {
        Ok(SignatureAlgorithm::RSASSA_PSS(parameters)) => {
            parameters.hash_algorithm_oid().to_owned()
        }
        _ => certificate.signature_algorithm.algorithm.clone(),
    };
    let hashes = [
        (
            &digest::SHA256,
            vec![
                oids::OID_PKCS1_SHA1WITHRSA,
                oids::OID_PKCS1_SHA256WITHRSA,
                oids::OID_SIG_ECDSA_WITH_SHA256,
                oids::OID_NIST_HASH_SHA256,
            ],
        ),
        (
            &digest::SHA384,
            vec![
                oids::OID_PKCS1_SHA384WITHRSA,
                oids::OID_SIG_ECDSA_WITH_SHA384,
                oids::OID_NIST_HASH_SHA384,
            ],
        ),
        (
            &digest::SHA512,
            vec![
                oids::OID_PKCS1_SHA512WITHRSA,
                oids::OID_SIG_ECDSA_WITH_SHA512,
                oids::OID_NIST_HASH_SHA512,
            ],
        ),
    ];
    let (hash, _) = hashes.iter().find(|(_, algorithms)| algorithms.contains(&algorithm))?;
    Some(digest::digest(hash, der).as_ref().to_vec())
}
