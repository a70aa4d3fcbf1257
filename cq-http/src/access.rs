//! Who may read.

use std::net::IpAddr;

use hyper::http::uri::Authority;
use hyper::{HeaderMap, StatusCode, header};
use subtle::ConstantTimeEq;

use crate::caller::{CAN_TELL, Caller};
use crate::reply::{Refusal, Result};

/// A proxy adds a header whose name has one of these. Its requests are other people's, whoever runs it.
const FORWARDING: [&str; 4] = ["forwarded", "-ip", "original", "via"];

/// Who may read.
pub enum Access {
    /// Every user of the machine. The address must be on loopback.
    Machine,
    /// The user who runs the server, and whoever has this token.
    OwnerOrToken(String),
    /// Only whoever has this token, since the owner's processes may include a proxy.
    Token(String),
}

impl Access {
    /// Whether this system says who is calling. If not, the owner needs the token too.
    pub const KNOWS_OWNER: bool = CAN_TELL;

    fn token(&self) -> Option<&str> {
        match self {
            Self::Machine => None,
            Self::OwnerOrToken(token) | Self::Token(token) => Some(token),
        }
    }

    /// A server that is meant for this machine alone shows nothing under another name, not even its page.
    pub(crate) fn check_host(&self, headers: &HeaderMap) -> Result<()> {
        if matches!(self, Self::Token(_)) || names_loopback(headers) || self.has_token(headers) {
            return Ok(());
        }
        Err(Refusal::new(
            StatusCode::FORBIDDEN,
            "the Host header must be localhost or a loopback address; any other name needs a token, in CQ_TOKEN",
        ))
    }

    pub(crate) async fn admit(&self, headers: &HeaderMap, caller: &Caller) -> Result<()> {
        let is_forwarded =
            headers.keys().any(|name| FORWARDING.iter().any(|part| name.as_str().contains(part)));
        let is_direct = names_loopback(headers) && !is_forwarded;
        let is_admitted = match self {
            Self::Machine => true,
            Self::OwnerOrToken(_) => {
                self.has_token(headers) || is_direct && caller.is_our_user().await
            }
            Self::Token(_) => self.has_token(headers),
        };
        if is_admitted {
            return Ok(());
        }
        Err(Refusal::new(
            StatusCode::UNAUTHORIZED,
            "send the server's token, as Authorization: Bearer TOKEN",
        ))
    }

    fn has_token(&self, headers: &HeaderMap) -> bool {
        let given = headers
            .get(header::AUTHORIZATION)
            .and_then(|value| value.to_str().ok()?.split_once(' '));
        given.zip(self.token()).is_some_and(|((scheme, given), token)| {
            scheme.eq_ignore_ascii_case("bearer")
                && given.trim().as_bytes().ct_eq(token.as_bytes()).into()
        })
    }
}

/// Without the token.
impl std::fmt::Debug for Access {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Access").finish_non_exhaustive()
    }
}

/// A foreign page can have its own name resolve to loopback, and so call from the owner's browser. That still sends the name.
fn names_loopback(headers: &HeaderMap) -> bool {
    let mut hosts = headers.get_all(header::HOST).iter();
    let (Some(host), None) = (hosts.next(), hosts.next()) else { return false };
    let Ok(authority) = Authority::try_from(host.as_bytes()) else { return false };
    let host = authority.host();
    let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
    !authority.as_str().contains('@')
        && (host.eq_ignore_ascii_case("localhost")
            || address.is_ok_and(|address| address.is_loopback()))
}
